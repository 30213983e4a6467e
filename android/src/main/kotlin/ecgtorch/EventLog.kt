package ecgtorch

import kotlin.math.abs

private const val LONG_EVENT_BEATS = 2_000

/**
 * Keeps the events that are over, and the beats since the first event that is not. The file's [graph] finds them.
 *
 * For a stream this keeps what `ecgtorch/analysis/event_log.py` keeps, so that both give the same events. But AF may
 * last for days, so of a long event only the first beat and the latest are kept, and its two ends are joined.
 */
internal class EventLog(private val graph: Graph, private val file: Metadata, private val isLive: Boolean) {
    /** A beat, with running totals of the beats and the clean intervals up to it. */
    private class Entry(val sample: Long, val label: Int, val isClean: Boolean, var isInAf: Boolean?, before: Entry?) {
        val number: Int = (before?.number ?: 0) + 1
        val cleanIntervals: Int = before?.let { it.cleanIntervals + if (isClean) 1 else 0 } ?: 0
        val cleanSamples: Long = before?.let { it.cleanSamples + if (isClean) sample - it.sample else 0 } ?: 0
    }

    private class Found(val start: Long, val stop: Long, val event: Event, val first: Entry?)

    private val over = ArrayList<Event>()
    private var begun = emptyList<Found>() // long events whose early beats are dropped
    private val beats = ArrayList<Entry>()
    private val beatless = ArrayList<Stretch>()
    private var latest = emptyList<Stretch>() // the last run's view of the seconds that are still revised
    private var since = 0L // events that start earlier are over, or are in begun
    private var settled = 0L // up to here, what has been seen stays

    val size: Int get() = beats.size

    /** Takes the [new] beats that were given out, and the view of [piece] until [limit]. */
    fun add(new: List<Beat>, piece: Piece, limit: Long) {
        for (beat in new) {
            val label = file.beatLabels.indexOf(beat.label)
            beats += Entry(beat.sample, label, beat.flag(Field.CLEAN) == true, beat.isInAf, beats.lastOrNull())
        }
        if (isLive) reviseAf(piece.beats)
        val next = maxOf(settled, if (isLive) limit - file.revised else limit)
        beatless.extend(piece.beatless.clipped(settled, next), ::isBeat)
        latest = piece.beatless.clipped(next, limit)
        settled = next
    }

    fun events(): List<Event> = (over + recent().map { it.event }).sortedWith(compareBy({ it.startS }, { it.kind }))

    /** Drops the beats that no event can need again. */
    fun forget() {
        val recent = recent()
        // A recording can afford to look further ahead of the cut, for a slow or fast run that is not yet an event.
        val history = file.history * if (isLive) 1L else 30L
        var cut = (beats.takeLast(file.historyBeats).map { it.sample } + (settled - history)).min()
        for (found in recent.asReversed()) {
            if (found.stop >= cut && found.event.beatCount < LONG_EVENT_BEATS) cut = minOf(cut, found.start)
        }
        recent.filter { it.stop < cut }.mapTo(over) { it.event }
        begun = recent.filter { it.start < maxOf(since, cut) && it.stop >= cut }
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

    private fun beatAt(sample: Long) = beats.getOrNull(beats.binarySearchBy(sample) { it.sample })

    private fun isBeat(sample: Long) = beatAt(sample) != null

    private fun recent(): List<Found> {
        val (tails, later) = search().partition { it.start < since }
        return begun.map { head ->
            tails.find { it.event.kind == head.event.kind && it.stop >= since }?.let { joined(head, it) } ?: head
        } + later
    }

    private fun joined(head: Found, tail: Found): Found {
        val first = head.first ?: return head
        val last = beatAt(tail.stop) ?: return head
        val cleanS = (last.cleanSamples - first.cleanSamples) / file.fs
        val rate = if (cleanS > 0) 60 * (last.cleanIntervals - first.cleanIntervals) / cleanS else null
        val count = last.number - first.number + 1
        val event = head.event.copy(endS = tail.event.endS, beatCount = count, heartRateBpm = rate)
        return Found(head.start, tail.stop, event, first)
    }

    private fun search(): List<Found> {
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
        return mask.indices.filter { mask[it] != 0.0 }.map { slot ->
            val rate = column("rate_bpm")[slot].takeUnless { it.isNaN() }
            val (startS, endS) = start[slot] / file.fs to stop[slot] / file.fs
            val event = Event(file.eventKinds[kind[slot].toInt()], startS, endS, column("beats")[slot].toInt(), rate)
            Found(start[slot].toLong(), stop[slot].toLong(), event, beatAt(start[slot].toLong()))
        }
    }
}
