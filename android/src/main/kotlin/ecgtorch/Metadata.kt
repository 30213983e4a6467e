package ecgtorch

import kotlin.io.encoding.Base64
import kotlin.io.encoding.ExperimentalEncodingApi
import kotlin.math.ceil
import kotlin.math.roundToInt

private const val NEWEST_FORMAT = 1

/** What a file says about itself, as docs/export.md and docs/pieces.md list it. Lengths are in samples. */
internal class Metadata(private val text: Map<String, String>) {
    init {
        val version = text["format_version"]?.toIntOrNull()
        demand(version != null && "fs" in text) { "This file is not from ecgtorch. Write one with `ecgtorch export`." }
        demand(version!! <= NEWEST_FORMAT) {
            "This file has format $version, from ecgtorch ${text["ecgtorch_version"]}, and this library reads up to " +
                "$NEWEST_FORMAT. Build the library from the release that exported the file."
        }
    }

    val kind = text["kind"]
    val fs = text.getValue("fs").toDouble()
    val minSamples = whole("min_samples") ?: 1
    val onlySamples = whole("samples")
    val leads = whole("leads") ?: 1
    val cellSamples = number("cell_samples")
    val leadNames = names("lead_names")
    val covariates = names("covariates")
    val beatLabels = names("beat_labels")
    val rhythmLabels = names("rhythm_labels")
    val predictionNames = names("prediction_names")
    val featureNames = names("feature_names")
    val wholeHrvNames = names("whole_hrv_names")
    val eventKinds = names("event_kinds").map { name ->
        EventKind.entries.find { it.name.equals(name, ignoreCase = true) } ?: EventKind.UNKNOWN
    }

    // Pipelines and the files of 0.1.0 take no header, and their windows count from the start of their input.
    // So their pieces begin where one of their longest windows does.
    private val windowSamples = (fs * (number("window_s") ?: 1.0)).roundToInt()
    private val windowReach = maxOf(windowSamples, (2 * fs * (whole("window_intervals") ?: 0)).roundToInt())
    val pieceMark = number("piece_mark")?.toFloat()
    val pieceGrid = whole("piece_grid") ?: if (kind == "analyzer") 10 * (30 * fs).roundToInt() else windowSamples
    val pieceStep = whole("piece_step") ?: (maxOf(1, (300 * fs / pieceGrid).roundToInt()) * pieceGrid)
    val pieceContext = whole("piece_context") ?: maxOf(ceil(90 * fs).toInt(), windowReach)

    val hop = whole("stream_hop") ?: fs.toInt()
    val window = whole("stream_window") ?: maxOf(30 * hop, windowReach)
    val lookahead = whole("stream_lookahead") ?: (1.9 * fs).toInt()
    val slack = whole("stream_slack") ?: (0.1 * fs).toInt()
    val refractory = whole("stream_refractory") ?: (0.2 * fs).toInt()

    // Only files that have events use these.
    val onset = whole("stream_onset") ?: 0
    val revised = whole("stream_revised") ?: 0
    val history = whole("stream_history") ?: 0
    val historyBeats = whole("stream_history_beats") ?: 0

    /** A graph that the file carries. `java.util.Base64` would need API level 26. */
    @OptIn(ExperimentalEncodingApi::class)
    fun graph(key: String): ByteArray? = text[key]?.let { Base64.decode(it) }

    private fun number(key: String) = text[key]?.toDouble()

    private fun whole(key: String) = number(key)?.toInt()

    private fun names(key: String) = parseNames(text[key].orEmpty())
}

private val STRING = Regex(""""((?:[^"\\]|\\.)*)"""")
private val ESCAPE = Regex("""\\(u....|.)""")
private val CONTROLS = mapOf("b" to "\b", "f" to "\u000c", "n" to "\n", "r" to "\r", "t" to "\t")

/** The strings in a JSON list. */
private fun parseNames(json: String): List<String> = STRING.findAll(json).toList().map { string ->
    string.groupValues[1].replace(ESCAPE) { escape ->
        val code = escape.groupValues[1]
        if (code.length > 1) code.drop(1).toInt(16).toChar().toString() else CONTROLS[code] ?: code
    }
}
