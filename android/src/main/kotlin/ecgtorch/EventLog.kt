package ecgtorch

import kotlin.math.abs

/**
 * Keeps the events that are over, and the beats since the first event that is not. The file's [graph] finds them.
 *
 * For a stream this keeps what `ecgtorch/analysis/event_log.py` keeps, so that both give the same events.
 */
internal class EventLog(private val graph: Graph, private val file: Metadata, private val isLive: Boolean) {
    private class Entry(val sample: Long, val label: Int, val isClean: Boolean?, var isInAf: Boolean?)

    private class Found(val start: Long, val stop: Long, val event: Event)

    private val over = ArrayList<Event>()
    private val beats = ArrayList<Entry>()
    private val beatless = ArrayList<Stretch>()
    private var latest = emptyList<Stretch>() // the last run's view of the seconds that are still revised
    private var since = 0L // events that start earlier are over
    private var settled = 0L // up to here, what has been seen stays

    val size: Int get() = beats.size

    /** Takes the [new] beats that were given out, and the view of [piece] until [limit]. */
    fun add(new: List<Beat>, piece: Piece, limit: Long) {
        new.mapTo(beats) { Entry(it.sample, file.beatLabels.indexOf(it.label), it.flag(Field.CLEAN), it.isInAf) }
        if (isLive) reviseAf(piece.beats)
        val next = maxOf(settled, if (isLive) limit - file.revised else limit)
        beatless.extend(piece.beatless.clipped(settled, next), ::isBeat)
        latest = piece.beatless.clipped(next, limit)
        settled = next
    }

    fun events(): List<Event> = over + recent().map { it.event }

    /** Drops the beats that no event can need again. */
    fun forget() {
        val recent = recent()
        var cut = (beats.takeLast(file.historyBeats).map { it.sample } + (settled - file.history)).min()
        for (found in recent.asReversed()) if (found.stop >= cut) cut = minOf(cut, found.start)
        recent.filter { it.start < cut }.mapTo(over) { it.event }
        since = maxOf(since, cut)
        beats.subList(0, maxOf(beats.count { it.sample < cut } - file.historyBeats, 0)).clear()
        beatless.removeAll { it.stop < cut }
    }

    /** A beat that is not settled takes the word of the nearest beat in the newest run. */
    private fun reviseAf(seen: List<Beat>) {
        for (entry in beats.takeLastWhile { it.sample >= settled }) {
            val distance = seen.minOfOrNull { abs(it.sample - entry.sample) } ?: return
            entry.isInAf = seen.all { abs(it.sample - entry.sample) > distance || it.isInAf == true }
        }
    }

    private fun isBeat(sample: Long) = beats.binarySearchBy(sample) { it.sample } >= 0

    private fun recent(): List<Found> {
        val spans = ArrayList(beatless).apply { extend(latest, ::isBeat) }
        val outputs = graph.run(
            mapOf(
                "beat_sample" to beats.asFeed { it.sample.toDouble() },
                "beat_class" to beats.asFeed { it.label.toDouble() },
                "beat_clean" to beats.asFeed { it.isClean.toDouble() },
                "beat_af" to beats.asFeed { it.isInAf.toDouble() },
                "span_kind" to spans.asFeed { it.kind.toDouble() },
                "span_start" to spans.asFeed { it.start.toDouble() },
                "span_stop" to spans.asFeed { it.stop.toDouble() },
                "live" to Feed(1) { isLive.toDouble() },
            ),
        )
        fun column(name: String) = outputs.getValue("event_$name").values
        val (mask, kind, start, stop) = listOf("mask", "kind", "start", "stop").map(::column)
        return mask.indices.filter { mask[it] != 0.0 && start[it] >= since }.map { slot ->
            val rate = column("rate_bpm")[slot].takeUnless { it.isNaN() }
            val (startS, endS) = start[slot] / file.fs to stop[slot] / file.fs
            val event = Event(file.eventKinds[kind[slot].toInt()], startS, endS, column("beats")[slot].toInt(), rate)
            Found(start[slot].toLong(), stop[slot].toLong(), event)
        }
    }
}
