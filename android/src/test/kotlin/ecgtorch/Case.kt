package ecgtorch

import java.io.File
import java.nio.ByteBuffer
import java.nio.ByteOrder
import kotlin.math.abs
import kotlin.math.roundToLong
import org.json.JSONArray
import org.json.JSONObject

typealias Row = Map<String, Any?>

/** Of [total] rows that either side has, [same] are in both and agree. [faults] describes the others. */
class Agreement(val same: Int, val total: Int, val faults: List<String>)

fun floats(bytes: ByteArray): FloatArray =
    ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN).asFloatBuffer()
        .let { buffer -> FloatArray(buffer.remaining()).also { buffer.get(it) } }

fun FloatArray.blocks(size: Int): Sequence<FloatArray> =
    (indices step size).asSequence().map { copyOfRange(it, minOf(it + size, this.size)) }

/**
 * The packets that are not NaN, with timestamps as from a real sensor: counted from the year 2000, by a clock that is
 * off by 20 ppm, and with up to a millisecond of jitter.
 */
fun FloatArray.packets(size: Int, fs: Double): Sequence<Pair<FloatArray, Long>> = blocks(size)
    .mapIndexed { at, mv ->
        val jitterNs = at * 7919 % 1000 * 1000
        mv to 599_616_000_000_000_000 + ((at * size + mv.size) * 1.00002e9 / fs).toLong() + jitterNs
    }
    .filter { (mv, _) -> !mv[0].isNaN() }

/** What android/cases.py wrote. */
class Case(private val folder: File, private val name: String) {
    private val json = JSONObject(File(folder, "$name.json").readText())
    val expected: JSONObject = json.getJSONObject("expected")
    val modelName: String = json.getString("model")
    val signal by lazy { floats(File(folder, "$name.f32").readBytes()) }

    /** The library's results, as tables with Python's column names. */
    fun results(model: EcgModel): Map<String, List<Row>?> {
        if (json.has("packet")) {
            val updates = ArrayList<Update>()
            model.stream(model.fs, onUpdate = updates::add).use { stream ->
                signal.packets(json.getInt("packet"), model.fs).forEach { (mv, timeNs) -> stream.push(mv, timeNs) }
                stream.finish()
            }
            val beats = updates.flatMap { it.beats }
            return mapOf("beats" to beats.lazily(::row), "events" to updates.last().events?.map(::row))
        }
        val covariates = json.optJSONObject("covariates")?.toMap().orEmpty()
            .mapValues { (it.value as Number).toDouble() }
        val found = model.analyze(signal.blocks(10_000), model.fs, covariates)
        return mapOf(
            "beats" to found.beats.lazily(::row),
            "events" to found.events?.map(::row),
            "windows" to found.windows?.map {
                span(it.startS, it.endS) + scores(it.rhythm, it.probabilities, it.predictions)
            },
            "rhythm" to found.windows?.let(::episodes),
            "hrv" to found.hrv?.map { span(it.startS, it.endS) + it.features + ("n_intervals" to it.intervalCount) },
            "unusable" to found.unusable?.map { span(it.startS, it.endS) },
            "summary" to listOf(row(found.summary)),
        )
    }

    /** Rows are matched by their position and kind, and compared in [columns]: by default all that Python has. */
    fun compare(table: String, found: List<Row>, columns: List<String>? = null): Agreement {
        fun key(row: Row) = listOf("sample", "start_s")
            .map { (row[it] as Number?)?.run { (toDouble() * 1e4).roundToLong() } } + row["kind"]
        val wanted = expected.get(table).let { if (it is JSONArray) it else JSONArray().put(it) }
        val places = found.indices.associateByTo(HashMap()) { key(found[it]) }
        val faults = wanted.mapNotNull { entry ->
            val theirs = flat((entry as JSONObject).toMap())
            val ours = places.remove(key(theirs))?.let(found::get) ?: return@mapNotNull "only Python has ${key(theirs)}"
            (columns ?: theirs.keys).filterNot { isClose(it, theirs[it], ours[it]) }.ifEmpty { null }
                ?.joinToString(prefix = "${key(theirs)}: ") { "$it is ${ours[it]}, not ${theirs[it]}" }
        }
        val extra = places.keys.map { "only Kotlin has $it" } +
            List(found.size - found.distinctBy(::key).size) { "a row comes twice" }
        return Agreement(wanted.length() - faults.size, wanted.length() + extra.size, faults + extra)
    }
}

/** Whole numbers and times must be equal, and others within the tolerance of an export's own check. */
private fun isClose(column: String, theirs: Any?, ours: Any?): Boolean = when {
    theirs !is Number || ours !is Number -> theirs == ours
    ours is Double -> abs(theirs.toDouble() - ours) <= if (column.endsWith("_s")) 6e-4 else 0.002 * (1 + abs(ours))
    else -> theirs.toLong() == ours.toLong()
}

/** With the entries of an inner map as `outer.inner`. */
private fun flat(row: Row): Row = buildMap {
    for ((name, value) in row) {
        if (value is Map<*, *>) value.forEach { put("$name.${it.key}", it.value) } else put(name, value)
    }
}

private fun <T> List<T>.lazily(row: (T) -> Row) = object : AbstractList<Row>() {
    override val size = this@lazily.size

    override fun get(index: Int) = row(this@lazily[index])
}

private fun span(startS: Double, endS: Double): Row = mapOf("start_s" to startS, "end_s" to endS)

/** Successive windows of one rhythm as one row, as in Python's `rhythm`. */
private fun episodes(windows: List<Window>): List<Row> {
    val starts = windows.filterIndexed { at, window -> at == 0 || window.rhythm != windows[at - 1].rhythm }
    return starts.zip(starts.drop(1).map { it.startS } + windows.last().endS) { first, endS ->
        span(first.startS, endS) + ("label" to first.rhythm)
    }
}

private fun scores(label: String?, probabilities: Map<String, Double>, predictions: Map<String, Double>): Row =
    probabilities.mapKeys { "prob_${it.key}" } + predictions.mapKeys { "predicted_${it.key}" } + ("label" to label)

private fun row(beat: Beat): Row = with(beat) {
    scores(label, probabilities, predictions) + mapOf(
        "sample" to sample, "time_s" to timeS, "rr_ms" to rrMs, "usable" to isUsable, "nn" to isNormalToNormal,
        "p_onset_sample" to pOnsetSample, "p_sample" to pSample, "qrs_onset_sample" to qrsOnsetSample,
        "qrs_offset_sample" to qrsOffsetSample, "t_sample" to tSample, "t_offset_sample" to tOffsetSample,
        "pq_ms" to pqMs, "qt_ms" to qtMs, "qtc_ms" to qtcMs,
    )
}

private fun row(event: Event): Row = with(event) {
    span(startS, endS) +
        mapOf("kind" to kind.name.lowercase(), "n_beats" to beatCount, "heart_rate_bpm" to heartRateBpm)
}

private fun row(summary: Summary): Row = with(summary) {
    flat(
        mapOf(
            "duration_s" to durationS, "beat_counts" to beatCounts, "heart_rate_bpm" to heartRateBpm,
            "rhythm" to rhythm,
            "rhythm_probs" to rhythmProbabilities, "af_burden" to afBurden, "usable_fraction" to usableFraction,
            "hrv" to hrv, "predictions" to predictions,
        ),
    )
}
