package ecgtorch

import kotlin.test.Test
import kotlin.test.assertEquals
import kotlin.test.assertNull
import kotlin.test.assertTrue

class ModelTest {
    @Test
    fun `the size of the blocks makes no difference, also just where a second piece begins`() {
        for (size in listOf(390 * 130, 390 * 130 + 1)) {
            val signal = plain(400).copyOf(size)
            val whole = model().analyze(signal, FS)
            assertEquals(whole, model().analyze(signal.blocks(7), FS))
            assertEquals(listOf(300.0, size / FS), whole.hrv!!.map { it.endS })
        }
    }

    @Test
    fun `no signal gives no heart rate and no calm rhythm`() {
        for (value in listOf(0f, Float.NaN)) {
            val found = model().analyze(FloatArray(650) { value }, FS)
            assertEquals(listOf(Span(0.0, 5.0)), found.unusable)
            val told = with(found.summary) { listOf(heartRateBpm, rhythm, usableFraction) }
            assertEquals(listOf(null, "noisy", 0.0), told)
            assertTrue(found.beats.isEmpty() && found.events!!.isEmpty())
        }
    }

    @Test
    fun `what a file cannot tell is null`() {
        val old = model("0.1.0.onnx").analyze(plain(60), FS)
        assertEquals(70.0, old.summary.heartRateBpm!!, 2.0)
        assertEquals(listOf(null, null, null), listOf(old.events, old.summary.afBurden, old.beats[5].qtMs))
        val bare = model("beats_only.onnx").analyze(plain(60), FS)
        assertEquals(old.beats.map { it.sample }, bare.beats.map { it.sample })
        val nothing = Summary(60.0, emptyMap(), null, null, emptyMap(), null, null, null, emptyMap(), emptyMap())
        assertEquals(nothing, bare.summary)
        assertNull(bare.beats[5].label)
    }

    @Test
    fun `bad signals are refused`() {
        assertRefused("has 649 samples, and this file needs 650") { model().analyze(FloatArray(649), FS) }
        assertRefused("too short") { model().analyze(emptySequence(), FS) }
        for (fs in listOf(128.0, 0.0, Double.NaN)) {
            assertRefused("is for 130.0 Hz, not $fs") { model().analyze(plain(9), fs) }
        }
        assertRefused("takes 2 leads") { model("beats.ort").analyze(FloatArray(2001), FS) }
        assertRefused("not [weight]") { model("beats.ort").analyze(plain(20), FS, mapOf("weight" to 70.0)) }
        assertRefused("exactly 650 samples") { model("module.onnx").run(plain(6), FS) }
        assertRefused("no gaps") { model("module.onnx").run(FloatArray(650) { Float.NaN }, FS) }
    }

    @Test
    fun `bad files are refused`() {
        assertRefused("has format 2") { EcgModel(bytes("newer.onnx")) }
        assertRefused("not from ecgtorch") { EcgModel(bytes("foreign.onnx")) }
        for (size in listOf(0, 5000)) {
            assertRefused("cannot open this file") { EcgModel(bytes("ecg.onnx").copyOf(size)) }
        }
        assertRefused("has no beats") { model("no_beats.onnx").analyze(plain(9), FS) }
        assertRefused("Use run()") { model("module.onnx").stream(FS) {} }
        assertRefused("is closed") { EcgModel(bytes("module.onnx")).apply { close() }.use { it.run(plain(5), FS) } }
    }
}
