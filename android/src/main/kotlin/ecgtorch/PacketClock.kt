package ecgtorch

import kotlin.math.abs
import kotlin.math.roundToLong

private const val MOST_JITTER_S = 0.1
private const val TRIAL_S = 10
private const val TRIAL_PACKETS = 8
private const val RATE_TOLERANCE = 0.01

/**
 * Tells from the timestamps of packets how many samples were lost between them.
 *
 * Each packet is compared with the one before, so a sensor whose rate is slightly off does not drift into false gaps.
 */
internal class PacketClock(private val fs: Double) {
    /** A packet's samples, and as many as its timestamp leaves time for. */
    private class Step(val samples: Int, val due: Double) {
        val stretch = due / samples
    }

    private var lastNs: Long? = null
    private var trial: ArrayList<Step>? = ArrayList() // until the rate is confirmed
    private var trialSamples = 0L

    /** The samples lost ahead of a packet of [samples] that ends at [timeNs]. A refused packet is not remembered. */
    fun lostBefore(samples: Int, timeNs: Long): Long {
        val before = lastNs
        if (before == null) {
            lastNs = timeNs
            return 0
        }
        demand(timeNs > before) {
            "This packet's timestamp, $timeNs ns, is not later than the one before, $before ns. Leave out a repeated " +
                "packet, or start a new stream if the sensor's clock was reset."
        }
        val step = Step(samples, (timeNs - before) * 1e-9 * fs)
        trial?.let { steps ->
            if (trialSamples >= TRIAL_S * fs && steps.size >= TRIAL_PACKETS) confirmRate(steps) else steps += step
            trialSamples += samples
        }
        lastNs = timeNs
        val late = step.due - samples
        return if (late > minOf(samples / 2.0, MOST_JITTER_S * fs)) late.roundToLong() else 0
    }

    /** By the packets that follow one another most closely, since the others come after a loss. */
    private fun confirmRate(steps: List<Step>) {
        val usual = steps.map { it.stretch }.sorted()[steps.size / 4]
        val unbroken = steps.filter { it.stretch < 1.5 * usual }
        val rate = fs * unbroken.sumOf { it.samples } / unbroken.sumOf { it.due }
        demand(abs(rate / fs - 1) < RATE_TOLERANCE) {
            "By its timestamps the sensor runs at ${rate.roundToLong()} Hz, but this file is for $fs Hz. Check that " +
                "they are in nanoseconds, or export a file with that rate as --fs."
        }
        trial = null
    }
}
