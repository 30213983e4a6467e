package ecgtorch

/** A file or an input that cannot be used. The message names the cause and the fix. */
public class EcgException internal constructor(message: String, cause: Throwable? = null) :
    RuntimeException(message, cause)

internal inline fun demand(holds: Boolean, message: () -> String) {
    if (!holds) throw EcgException(message())
}
