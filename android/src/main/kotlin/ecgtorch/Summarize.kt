package ecgtorch

// Only counts and means. Which beats and intervals count is the file's word.

internal fun summarize(
    file: Metadata,
    durationS: Double,
    beats: List<Beat>,
    windows: List<Window>?,
    unusable: List<Span>?,
    hrv: Map<String, Double>,
): Summary {
    fun overWindows(names: List<String>, values: (Window) -> Map<String, Double>) = named(names) { at ->
        windows.orEmpty().mean({ it.endS - it.startS }) { values(it)[names[at]] } ?: Double.NaN
    }
    val rhythm = overWindows(file.rhythmLabels) { it.probabilities }
    val overBeats = named(file.predictionNames) { at ->
        beats.mean { it.predictions[file.predictionNames[at]] } ?: Double.NaN
    }
    val counts = beats.groupingBy { it.label }.eachCount()
    return Summary(
        durationS = durationS,
        beatCounts = if (null in counts) emptyMap() else file.beatLabels.associateWith { counts[it] ?: 0 },
        heartRateBpm = heartRate(beats),
        rhythm = rhythm.likeliest(),
        rhythmProbabilities = rhythm,
        afBurden = cleanIntervals(beats).takeIf { "af" in file.rhythmLabels }
            ?.mean({ beats[it].rrMs ?: 0.0 }) { at ->
                beats[at].isInAf?.let { (it && beats[at - 1].isInAf == true).toDouble() }
            },
        usableFraction = unusable?.let { spans -> 1 - spans.sumOf { it.endS - it.startS } / durationS },
        notEcgProbability = beats.mean { it.notEcgProbability },
        hrv = hrv,
        predictions = overBeats + overWindows(file.predictionNames) { it.predictions },
    )
}

/** From the intervals between successive [beats]. */
internal fun heartRate(beats: List<Beat>): Double? = cleanIntervals(beats).mean { beats[it].rrMs }?.let { 60_000 / it }

/** The places of the beats whose interval touches nothing unusable. A file of 0.1.0 only says so of the beats. */
private fun cleanIntervals(beats: List<Beat>): List<Int> = (1 until beats.size).filter {
    beats[it].flag(Field.CLEAN) ?: (beats[it].isUsable == true && beats[it - 1].isUsable == true)
}

/** Of the values that are known; null without any. */
private fun <T> List<T>.mean(weight: (T) -> Double = { 1.0 }, value: (T) -> Double?): Double? {
    var total = 0.0
    var weights = 0.0
    for (item in this) {
        total += weight(item) * (value(item) ?: continue)
        weights += weight(item)
    }
    return if (weights > 0) total / weights else null
}
