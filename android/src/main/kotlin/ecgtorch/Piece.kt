package ecgtorch

import kotlin.math.ceil

/** Samples [start] until [stop]. An event without counted beats has a [kind], and a pause a [ceiling]. */
internal data class Stretch(val start: Long, val stop: Long, val kind: Int = 0, val ceiling: Float = 0f)

internal fun List<Stretch>.clipped(start: Long, stop: Long): List<Stretch> =
    map { it.copy(start = maxOf(it.start, start), stop = minOf(it.stop, stop)) }.filter { it.start < it.stop }

/** Adds what follows, and makes one of two stretches that were cut apart. */
internal fun MutableList<Stretch>.extend(later: List<Stretch>, isBoundary: (Long) -> Boolean = { false }) {
    for (next in later) {
        val last = lastOrNull()?.takeIf { it.kind == next.kind && next.start <= it.stop && !isBoundary(next.start) }
        if (last == null) add(next) else this[lastIndex] = next.copy(start = last.start)
    }
}

/** The outputs of one run on samples [origin] until [end], with names, and with positions in the whole signal. */
internal class Piece(
    private val outputs: Map<String, Tensor>,
    val origin: Long,
    val end: Long,
    private val file: Metadata,
) {
    val beats: List<Beat> = run {
        val columns = Field.entries.map { get(it.output) }
        val scores = outputs["beat_probs"] ?: outputs["beat_predictions"]
        val width = scores?.shape?.last() ?: 0
        val samples = get("beat_sample")!!
        used("beat_mask").map { slot ->
            val row = FloatArray(columns.size + width) { Float.NaN }
            for (field in Field.entries) {
                val value = columns[field.ordinal]?.get(slot) ?: continue
                if (!field.isMark) row[field.ordinal] = value.toFloat()
                else if (value >= 0) row[field.ordinal] = (value - samples[slot]).toFloat()
            }
            for (at in 0 until width) row[columns.size + at] = scores!!.values[slot * width + at].toFloat()
            Beat(origin + samples[slot].toLong(), row, file)
        }
    }

    /** The events without counted beats, in rising order. */
    val beatless: List<Stretch> = ifHas("span_start", "span_stop", "span_kind", "span_ceiling") { columns ->
        val (start, stop, kind, ceiling) = columns
        used("span_stop").map {
            Stretch(origin + start[it].toLong(), origin + stop[it].toLong(), kind[it].toInt(), ceiling[it].toFloat())
        }
    }.orEmpty().sortedBy { it.start }

    val rhythm: String? get() = row("rhythm_probs", file.rhythmLabels, 0).likeliest()
    val predictions: Map<String, Double> get() = row("predictions", file.predictionNames, 0)

    /** Of the pause that goes on at [sample]; zero outside one. */
    fun ceilingAt(sample: Long): Float =
        beatless.filter { sample in it.start until it.stop }.maxOfOrNull { it.ceiling } ?: 0f

    fun windows(share: LongRange): List<Window>? = windowsIn(share, "window") { slot, startS, endS ->
        val probabilities = row("window_probs", file.rhythmLabels, slot)
        val predictions = row("window_predictions", file.predictionNames, slot)
        Window(startS, endS, probabilities.likeliest(), probabilities, predictions)
    }

    fun hrv(share: LongRange): List<HrvWindow>? = ifHas("hrv_intervals", "hrv") { (intervals) ->
        windowsIn(share, "hrv") { slot, startS, endS ->
            HrvWindow(startS, endS, intervals[slot].toInt(), row("hrv", file.featureNames, slot))
        }
    }

    /** One stretch for each cell. */
    fun unusable(): List<Stretch>? = ifHas("usable") { (usable) ->
        fun edge(cell: Int) = origin + ceil(cell * file.cellSamples!!).toLong()
        usable.indices.filter { usable[it] == 0.0 }.map { Stretch(edge(it), edge(it + 1)) }
    }

    /** A window belongs to the share that holds its middle, since rounding may move its start across the seam. */
    private fun <T> windowsIn(share: LongRange, prefix: String, make: (Int, Double, Double) -> T): List<T>? =
        ifHas("${prefix}_start", "${prefix}_stop") { (start, stop) ->
            used("${prefix}_stop")
                .filter { origin + (start[it] + stop[it]).toLong() / 2 in share }
                .map { make(it, (origin + start[it]) / file.fs, (origin + stop[it]) / file.fs) }
        }

    private fun get(name: String) = outputs[name]?.values

    private fun used(name: String) = get(name)!!.let { flags -> flags.indices.filter { flags[it] != 0.0 } }

    private fun row(name: String, columns: List<String>, slot: Int) =
        get(name)?.let { values -> named(columns) { values[slot * columns.size + it] } }.orEmpty()

    private fun <T> ifHas(vararg names: String, read: (List<DoubleArray>) -> T): T? =
        names.mapNotNull(::get).takeIf { it.size == names.size }?.let(read)
}
