package ecgtorch

import java.io.File
import kotlin.math.abs
import kotlin.test.Test
import kotlin.test.assertContains
import kotlin.test.assertEquals
import kotlin.test.assertTrue
import org.json.JSONObject
import org.junit.jupiter.api.Assumptions.assumeTrue
import org.junit.jupiter.api.DynamicTest.dynamicTest
import org.junit.jupiter.api.TestFactory

class AgreementTest {
    /** Every column of every table. Rounding decides near-ties, so one row in a hundred may differ, but no event. */
    private fun assertAgrees(name: String) {
        val case = Case(CASES, name)
        val results = case.results(model(case.modelName))
        for (table in case.expected.keySet()) {
            val agreement = case.compare(table, results[table]!!)
            val least = if (table == "events") agreement.total.toDouble() else 0.99 * agreement.total
            assertTrue(agreement.same >= least, "$table, of ${agreement.total}: ${agreement.faults.take(9)}")
        }
        val beats = case.compare("beats", results["beats"]!!, listOf("sample"))
        assertTrue(beats.same > 50 && beats.same >= 0.999 * beats.total, "${beats.faults}")
    }

    @TestFactory
    fun `the library gives what Python gives`() =
        listOf("recording", "hours", "plain", "stream", "0.1.0", "beats_only", "two_leads", "values")
            .map { dynamicTest(it) { assertAgrees(it) } }

    @TestFactory
    fun `also on real records`() = listOf("real_207", "real_232", "real_207_stream", "real_232_stream").map {
        dynamicTest(it) {
            assumeTrue(!System.getenv("ECGTORCH_DATA").isNullOrEmpty(), "needs the public databases: set ECGTORCH_DATA")
            assertAgrees(it)
        }
    }

    @Test
    fun `the cases hold events that outlast a piece or a window`() {
        fun longest(case: String, kind: String) = Case(CASES, case).expected.getJSONArray("events")
            .map { it as JSONObject }
            .filter { it["kind"] == kind }.maxOf { it.getDouble("end_s") - it.getDouble("start_s") }
        assertTrue(longest("recording", "pause") > 250 && longest("recording", "af") > 120)
        assertTrue(longest("hours", "af") > 5000)
        assertTrue(longest("stream", "pause") > 40 && longest("stream", "af") > 70)
    }

    @Test
    fun `a wrong or missing beat is noticed`() {
        val case = Case(CASES, "two_leads")
        val beats = case.results(model("beats.ort"))["beats"]!!.toMutableList()
        beats[3] = beats[3] + ("prob_N" to 2.0)
        beats.removeAt(0)
        val (missing, wrong) = case.compare("beats", beats).faults
        assertContains(missing, "only Python")
        assertContains(wrong, "prob_N is 2.0")
    }

    @TestFactory
    fun `a file gives its example`() = listOf("ecg.onnx", "values.onnx", "module.onnx").map { name ->
        dynamicTest(name) {
            val example = JSONObject(File(CASES, "$name.example.json").readText())
            fun JSONObject.numbers() = getJSONArray("values").map {
                if (it is Number) it.toDouble() else if (it is Boolean) it.toDouble() else Double.NaN
            }
            val ecg = example.getJSONObject("inputs").getJSONObject("ecg").numbers().map { it.toFloat() }
            val found = model(name).run(ecg.toFloatArray(), FS)
            val outputs = example.getJSONObject("outputs")
            assertEquals(outputs.keySet(), found.keys)
            for ((output, tensor) in found) {
                assertEquals(outputs.getJSONObject(output).getJSONArray("shape").toList(), tensor.shape, output)
                for ((wanted, given) in outputs.getJSONObject(output).numbers().zip(tensor.values.asList())) {
                    val isClose = wanted.equals(given) || abs(wanted - given) <= 0.002 * (1 + abs(wanted))
                    assertTrue(isClose, "$output: $given, not $wanted")
                }
            }
        }
    }

    @Test
    fun `labels keep their quotes and accents`() {
        assertEquals(listOf("N", "wide, \"odd\"", "früh\\"), model("beats.ort").beatLabels)
        assertContains(model().rhythmLabels, "af")
    }
}
