package ecgtorch

import app.EcgViewModel
import app.Packet
import java.util.concurrent.CountDownLatch
import kotlin.test.Test
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertNotEquals
import kotlin.test.assertNull
import kotlin.test.assertSame
import kotlin.test.assertTrue
import kotlinx.coroutines.flow.asFlow
import kotlinx.coroutines.runBlocking
import org.junit.jupiter.api.Timeout

@Timeout(120)
class StreamTest {
    private fun updates(name: String = "ecg.onnx", feed: EcgStream.() -> Unit) = ArrayList<Update>().also { updates ->
        model(name).stream(FS, onUpdate = updates::add).apply(feed).finish()
    }

    @Test
    fun `beats come in time, and the rhythm after 30 s, from every kind of file`() {
        val signal = plain(33)
        for (name in listOf("ecg.onnx", "0.1.0.onnx", "beats_only.onnx", "values.onnx")) {
            val updates = updates(name) { push(signal) }
            val offline = model(name).analyze(signal, FS).beats
            assertEquals(offline.map { it.sample }, updates.flatMap { it.beats }.map { it.sample }, name)
            assertTrue(updates.all { update -> update.beats.all { update.timeS - it.timeS <= 3 } })
            assertTrue(updates.take(29).all { it.rhythm == null && it.predictions.isEmpty() })
            with(updates[30]) {
                assertEquals(name == "ecg.onnx", events != null)
                assertEquals(name == "values.onnx", predictions.isNotEmpty())
                if (name in listOf("ecg.onnx", "0.1.0.onnx")) {
                    assertEquals(70.0, heartRateBpm!!, 6.0)
                    assertEquals(model(name).analyze(signal.copyOfRange(130, 31 * 130), FS).summary.rhythm, rhythm)
                }
            }
        }
    }

    @Test
    fun `push neither waits for the analysis nor keeps the caller's array`() {
        val gate = CountDownLatch(1)
        val beats = ArrayList<Beat>()
        val caller = Thread.currentThread()
        val stream = model().stream(FS) {
            assertNotEquals(caller, Thread.currentThread())
            gate.await()
            beats += it.beats
        }
        val reused = FloatArray(65)
        plain(6).blocks(65).forEach { stream.push(it.copyInto(reused)) }
        gate.countDown()
        stream.finish()
        assertEquals(updates { push(plain(6)) }.flatMap { it.beats }, beats)
    }

    @Test
    fun `a gap of years takes no time and moves what follows`() {
        val seconds = 200_000_000L
        val updates = updates {
            push(plain(6), 6_000_000_000)
            push(plain(6), (seconds + 6) * 1_000_000_000)
        }
        val (before, after) = updates.flatMap { it.beats }.partition { it.timeS < 6 }
        assertEquals(before.map { it.sample + seconds * 130 }, after.map { it.sample })
        assertNull(after[0].rrMs)
        assertNull(updates[20].heartRateBpm)
    }

    @Test
    fun `the clock tells losses from jitter and drift, and confirms the rate through heavy loss`() {
        val clock = PacketClock(FS)
        val numbers = (0..99).filter { it % 5 in setOf(0, 1, 3) }
        val lost = numbers.map { clock.lostBefore(73, (it * 73e9 / 129.8).toLong() + it % 2 * 3_000_000) }
        assertEquals(listOf(0L) + numbers.zipWithNext { a, b -> (b - a - 1) * 73L }, lost)
    }

    @Test
    fun `timestamps of another rate or unit are refused`() {
        for ((fs, shown) in listOf(125.0 to 125, 100.0 to 100, 250.0 to 250, 130e3 to 130_000)) {
            val clock = PacketClock(FS)
            assertRefused("runs at $shown Hz") { repeat(25) { clock.lostBefore(73, (it * 73e9 / fs).toLong()) } }
        }
    }

    @Test
    fun `a refused packet leaves the stream as it was`() {
        val (first, second) = plain(6).blocks(390).toList()
        val found = updates {
            push(first, 3_000_000_000)
            assertRefused("not later") { push(first, 3_000_000_000) }
            assertRefused("with every packet") { push(second) }
            push(FloatArray(0), 0)
            push(second, 6_000_000_000)
        }
        assertEquals(updates { push(plain(6)) }, found)
    }

    @Test
    fun `a failure on the stream's thread reaches the caller`() {
        val error = IllegalStateException("from the listener")
        val stream = model().stream(FS) { throw error }.apply { push(plain(2)) }
        assertSame(error, assertFailsWith<EcgException> { stream.finish() }.cause)
        assertRefused("from the listener") { stream.push(plain(1)) }
        val closed = EcgModel(bytes("values.onnx")).use { it.stream(FS) {} }
        assertRefused("is closed") { closed.finish() }
    }

    @Test
    fun `close drops what waits, and ends the thread`() {
        val threads = ArrayList<Thread>()
        val called = CountDownLatch(1)
        lateinit var stream: EcgStream
        stream = model().stream(FS) {
            assertRefused("Use close()") { stream.finish() }
            stream.close()
            threads += Thread.currentThread()
            called.countDown()
        }
        stream.push(plain(60))
        called.await()
        threads[0].join()
        assertEquals(1, threads.size)
        assertRefused("has ended") { stream.push(plain(1)) }
    }

    @Test
    fun `the example in the docs runs`() = runBlocking {
        val packets = plain(33).packets(73, FS).map { (mv, timeNs) -> Packet(mv.map { (it * 1000).toInt() }, timeNs) }
        val good = EcgViewModel({ bytes("ecg.onnx") }, packets.asFlow())
        val bad = EcgViewModel({ bytes("newer.onnx") }, packets.asFlow())
        (good.job.children + bad.job.children).toList().forEach { it.join() }
        with(good.state.value) {
            assertEquals(70.0, heartRateBpm!!, 6.0)
            assertEquals(model().analyze(plain(33), FS).beats.size, beats)
            assertNull(problem)
        }
        assertTrue("format 2" in bad.state.value.problem!!)
    }
}
