package ecgtorch

/** The samples from [origin] until [end] of a longer signal, with the values of its [leads] in turn. */
internal class SampleBuffer(capacity: Int, private val leads: Int, var origin: Long = 0) {
    private val values = FloatArray(capacity * leads)
    private var filled = 0

    val end: Long get() = origin + filled / leads

    /** Takes [packet] in, and calls [onReached] each time that [end] reaches [target]. That call must make room. */
    fun append(packet: FloatArray, target: () -> Long, onReached: () -> Unit) {
        var taken = 0
        while (taken < packet.size) {
            val count = minOf(packet.size - taken, (target() - end).toInt() * leads)
            packet.copyInto(values, filled, taken, taken + count)
            filled += count
            taken += count
            if (end == target()) onReached()
        }
    }

    fun dropBefore(sample: Long) {
        val count = (sample - origin).toInt() * leads
        values.copyInto(values, 0, count, filled)
        filled -= count
        origin = sample
    }

    fun copyUntil(sample: Long): FloatArray = values.copyOf((sample - origin).toInt() * leads)
}
