package ecgtorch

import java.io.File

// The Kotlin halves of benchmarks/accuracy_android.py and benchmarks/scale_android.py.

/** Takes a folder and the names of cases in it. Prints for each measure: the case, the measure, rows alike, rows. */
object AgreementBenchmark {
    private val MEASURES = listOf(
        Triple("beats", "beats", listOf("sample")),
        Triple("labels", "beats", listOf("label")),
        Triple("events", "events", listOf("end_s", "n_beats", "heart_rate_bpm")),
        Triple("rhythm", "rhythm", listOf("end_s", "label")),
    )

    @JvmStatic
    fun main(arguments: Array<String>) {
        val folder = File(arguments[0])
        for (name in arguments.drop(1)) {
            val case = Case(folder, name)
            val results = EcgModel(File(folder, case.modelName).readBytes()).use(case::results)
            for ((measure, table, columns) in MEASURES) {
                val agreement = case.compare(table, results[table] ?: continue, columns)
                println("$name,$measure,${agreement.same},${agreement.total}")
                agreement.faults.forEach { System.err.println("$name, $measure: $it") }
            }
        }
    }
}

/** Takes a model and a file of samples. Prints the RSS in MB when idle and at its peak, and counts of results. */
object MemoryBenchmark {
    private fun megabytes(key: String) =
        File("/proc/self/status").readLines().first { it.startsWith(key) }.filter(Char::isDigit).toLong() * 1.024e-3

    @JvmStatic
    fun main(arguments: Array<String>) {
        val idle = megabytes("VmRSS") // before ONNX Runtime is loaded
        val found = EcgModel(File(arguments[0]).readBytes()).use { model ->
            File(arguments[1]).inputStream().use { input ->
                val blocks = generateSequence { input.readNBytes(1 shl 16).takeIf { it.isNotEmpty() } }
                model.analyze(blocks.map(::floats), model.fs)
            }
        }
        println("$idle,${megabytes("VmHWM")},${found.summary.durationS},${found.beats.size},${found.events!!.size}")
    }
}
