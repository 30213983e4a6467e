package ecgtorch

import java.util.concurrent.CountDownLatch
import java.util.concurrent.Executors

/**
 * A live signal, from [EcgModel.stream]. Packets are analysed on the stream's own thread, which also gives the updates.
 *
 * Each beat comes once and is final, at most 3 s of signal after it happened. If the analysis or the listener throws,
 * the stream stops, and the next call of [push] or [finish] throws that as its cause.
 */
public class EcgStream internal constructor(
    private val runner: Runner,
    log: EventLog?,
    onUpdate: (Update) -> Unit,
) : AutoCloseable {
    @Volatile private var isClosed = false
    @Volatile private var failure: Throwable? = null
    @Volatile private var thread: Thread? = null
    private val clock = PacketClock(runner.file.fs)
    private var isTimed: Boolean? = null
    private val window = SlidingWindow(runner, log) { if (isClosed) throw Closed() else onUpdate(it) }
    private val worker = Executors.newSingleThreadExecutor { task ->
        Thread(task, "ecgtorch-stream").apply { isDaemon = true }.also { thread = it }
    }

    private class Closed : RuntimeException()

    /**
     * Adds the next packet, and returns at once. A gap in the timestamps becomes a gap in the signal.
     *
     * @param mv The samples, which are copied.
     * @param lastSampleNs The time of the last of them by the sensor's clock, from any origin, as a Polar H10 gives it.
     * @throws EcgException If the timestamps do not rise, or show after 10 s that the sensor has another rate. The
     *   stream then stays as it was.
     */
    public fun push(mv: FloatArray, lastSampleNs: Long): Unit = add(mv, lastSampleNs)

    /** Adds the next packet of a sensor without timestamps. Give one NaN for each sample that was lost. */
    public fun push(mv: FloatArray): Unit = add(mv, null)

    /** Ends the stream. Waits for all packets, and for a last update with the beats that were held back. */
    public fun finish() {
        demand(Thread.currentThread() != thread) {
            "finish() waits for the listener, so that cannot call it. Use close()."
        }
        val done = CountDownLatch(1)
        synchronized(clock) {
            submit(window::finish)
            worker.execute(done::countDown)
            worker.shutdown()
        }
        done.await()
        throwFailure()
    }

    /** Ends the stream without waiting, and drops the packets that are not yet analysed. */
    override fun close() {
        isClosed = true
        synchronized(clock) { worker.shutdown() }
    }

    private fun add(mv: FloatArray, timeNs: Long?): Unit = synchronized(clock) {
        throwFailure()
        val count = runner.count(mv)
        if (count == 0) return
        demand(isTimed != (timeNs == null)) { "Give a timestamp with every packet of a stream, or with none." }
        val lost = if (timeNs == null) 0 else clock.lostBefore(count, timeNs)
        isTimed = timeNs != null
        val packet = mv.copyOf()
        submit {
            window.addGap(lost)
            window.add(packet)
        }
    }

    private fun submit(work: () -> Unit) {
        demand(!worker.isShutdown) { "This stream has ended. Start another for more samples." }
        worker.execute {
            try {
                if (!isClosed && failure == null) work()
            } catch (error: Throwable) {
                if (!isClosed) failure = error
            }
        }
    }

    private fun throwFailure() {
        failure?.let { throw EcgException("This stream has stopped: ${it.message}", it) }
    }
}
