package ecgtorch

/**
 * What [EcgModel.analyze] finds. A list is null, not empty, if the file has no outputs for it.
 *
 * @property events In order of their start. They may overlap.
 * @property windows The rhythm of each 30 s, or of each window of a pipeline.
 * @property hrv The HRV of each 5 min.
 * @property unusable Where the signal is lost, flat or noisy.
 */
public data class Analysis(
    val summary: Summary,
    val beats: List<Beat>,
    val events: List<Event>?,
    val windows: List<Window>?,
    val hrv: List<HrvWindow>?,
    val unusable: List<Span>?,
) {
    override fun toString(): String = "Analysis($summary)"
}

/**
 * A recording in a few numbers, as Python's `summary` has them. What is undefined, or what the file cannot tell, is
 * null or left out of its map.
 *
 * @property heartRateBpm From the intervals that touch nothing unusable.
 * @property rhythmProbabilities The windows' mean, by duration.
 * @property afBurden The share of the time between usable beats that lies in AF.
 * @property notEcgProbability Over 0.5, the signal is probably no ECG, and the other results mean nothing.
 * @property hrv Of the whole recording: `sdnn_ms`, `rmssd_ms`, `sdann_ms`, `lf_hf` and more.
 * @property predictions The mean of what a multi-label or regression pipeline gives.
 */
public data class Summary(
    val durationS: Double,
    val beatCounts: Map<String, Int>,
    val heartRateBpm: Double?,
    val rhythm: String?,
    val rhythmProbabilities: Map<String, Double>,
    val afBurden: Double?,
    val usableFraction: Double?,
    val notEcgProbability: Double?,
    val hrv: Map<String, Double>,
    val predictions: Map<String, Double>,
)

/**
 * What an [EcgStream] knows after about one more second.
 *
 * @property timeS How much signal has been analysed, gaps included.
 * @property beats Those that have become final since the update before.
 * @property heartRateBpm Of the last 10 s; null if they hold no usable interval.
 * @property rhythm Of the last 30 s; null until that much has passed.
 * @property predictions Likewise, from a multi-label or regression pipeline.
 * @property events All so far; null if the file has none. One is listed as soon as it is recognized, and grows while it
 *   lasts. Until 10 s after its end it may still change or be withdrawn.
 */
public data class Update(
    val timeS: Double,
    val beats: List<Beat>,
    val heartRateBpm: Double?,
    val rhythm: String?,
    val predictions: Map<String, Double>,
    val events: List<Event>?,
)

/**
 * From the most serious to the least, as docs/analysis.md defines them. [UNKNOWN] is a kind that a later release
 * added.
 */
public enum class EventKind {
    VF, VT, PAUSE, AF, SVT, VENTRICULAR_RUN, BRADYCARDIA, TACHYCARDIA, COUPLET, BIGEMINY, TRIGEMINY, UNKNOWN,
}

/** An event. [beatCount] is 0 for fibrillation, a pause, and a tachycardia whose beats cannot be counted. */
public data class Event(
    val kind: EventKind,
    val startS: Double,
    val endS: Double,
    val beatCount: Int,
    val heartRateBpm: Double?,
)

/** A window with its rhythm, or with the [predictions] of a multi-label or regression pipeline. */
public data class Window(
    val startS: Double,
    val endS: Double,
    val rhythm: String?,
    val probabilities: Map<String, Double>,
    val predictions: Map<String, Double>,
)

/** The [features] of docs/hrv.md that are defined for a window, from its normal-to-normal intervals. */
public data class HrvWindow(
    val startS: Double,
    val endS: Double,
    val intervalCount: Int,
    val features: Map<String, Double>,
)

/** A stretch of time. */
public data class Span(val startS: Double, val endS: Double)
