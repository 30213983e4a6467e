package ecgtorch

private const val HEART_RATE_S = 10
private const val RUNS_PER_FORGETTING = 100

/** Runs a file on the last seconds of a stream, as `ecgtorch.Stream` does. docs/pieces.md explains the numbers. */
internal class SlidingWindow(
    private val runner: Runner,
    private val log: EventLog?,
    private val onUpdate: (Update) -> Unit,
) {
    private val file = runner.file
    private val buffer = SampleBuffer(file.window, file.leads, origin = (file.hop - file.window).toLong())
    private var earliest = 0L // where the next beat may be
    private var ceiling = 0f // of a pause that is on early in the next window
    private var runs = 0

    init {
        addGap(-buffer.origin) // the time before the stream
    }

    fun add(packet: FloatArray) = buffer.append(packet, { buffer.origin + file.window }) {
        advance(buffer.end - file.lookahead)
        buffer.dropBefore(buffer.origin + file.hop)
    }

    /** Once the window holds nothing but gap, all runs are alike, so most of a long gap is skipped. */
    fun addGap(samples: Long) {
        val skipped = maxOf(samples - 2 * file.window, 0) / file.hop * file.hop
        val head = minOf(samples, file.window.toLong())
        add(lost(head))
        buffer.origin += skipped
        add(lost(samples - skipped - head))
    }

    /** Gives out the beats that were held back. */
    fun finish() = advance(buffer.end)

    private fun lost(samples: Long) = FloatArray(samples.toInt() * file.leads) { Float.NaN }

    private fun advance(limit: Long) {
        val signal = buffer.copyUntil(buffer.end)
        if (ceiling > 0) signal.fill(Float.NaN, 0, file.onset)
        val piece = runner.piece(signal, buffer.origin, 0, ceiling)
        ceiling = piece.ceilingAt(piece.origin + file.hop + file.onset)
        val new = piece.beats.filter { it.sample in earliest until limit }
        earliest = maxOf(new.lastOrNull()?.let { it.sample + file.refractory } ?: earliest, limit - file.slack)
        log?.add(new, piece, limit)
        if (++runs % RUNS_PER_FORGETTING == 0) log?.forget()

        val rate = heartRate(piece.beats.filter { it.sample < limit && it.sample >= limit - HEART_RATE_S * file.fs })
        val whole = piece.takeIf { it.origin >= 0 } // the gap ahead of the stream would pass for noise
        onUpdate(Update(piece.end / file.fs, new, rate, whole?.rhythm, whole?.predictions.orEmpty(), log?.events()))
    }
}
