package ecgtorch

import kotlin.math.abs

/**
 * A file from `ecgtorch export`, ready to run. Open it once and off the main thread; any thread may then use it.
 *
 * Signals are in mV, with NaN for lost samples. For several [leads], give the first sample of each, then the second,
 * and so on. Each call takes the signal's rate `fs`, and refuses one that the file is not for. `covariates` are
 * `age` in years and `sex` (female 0, male 1), for a pipeline that was trained with them; leave out what is unknown.
 *
 * @param content The bytes of a `.onnx` or `.ort` file.
 * @param threads How many ONNX Runtime may use for one run.
 * @throws EcgException If the file is damaged, is not from ecgtorch, or has a newer format.
 */
public class EcgModel @JvmOverloads constructor(content: ByteArray, threads: Int = 1) : AutoCloseable {
    private val graphs = mutableListOf(Graph(content, threads))
    private val graph = graphs[0]
    private val file = closingOnFailure { Metadata(graph.metadata) }
    private val eventsGraph = carried("events_graph")
    private val wholeHrvGraph = carried("whole_hrv_graph")

    /** The rate in Hz that the file is for. */
    public val fs: Double get() = file.fs

    /** The shortest signal that [analyze] and [run] take. */
    public val minSamples: Int get() = file.minSamples
    public val leads: Int get() = file.leads

    /** In the order in which the file takes them; empty if it does not know. */
    public val leadNames: List<String> get() = file.leadNames
    public val beatLabels: List<String> get() = file.beatLabels
    public val rhythmLabels: List<String> get() = file.rhythmLabels

    /** Analyses a recording that is in memory, on the caller's thread. */
    @JvmOverloads
    public fun analyze(mv: FloatArray, fs: Double, covariates: Map<String, Double> = emptyMap()): Analysis =
        analyze(sequenceOf(mv), fs, covariates)

    /**
     * Analyses a recording of any length, given in [blocks] of any size, with about eight minutes of it in memory.
     * A block's array may be used again for the next. To cancel, throw from the sequence.
     */
    @JvmOverloads
    public fun analyze(
        blocks: Sequence<FloatArray>,
        fs: Double,
        covariates: Map<String, Double> = emptyMap(),
    ): Analysis {
        val recording = Recording(beatRunner(fs, covariates), eventLog(isLive = false), wholeHrvGraph)
        blocks.forEach(recording::add)
        return recording.finish()
    }

    /** Starts a live stream, which calls [onUpdate] on its own thread after about every second of signal. */
    @JvmOverloads
    public fun stream(fs: Double, covariates: Map<String, Double> = emptyMap(), onUpdate: (Update) -> Unit): EcgStream =
        EcgStream(beatRunner(fs, covariates), eventLog(isLive = true), onUpdate)

    /** The file's outputs as they are, from one run on all of [mv]. This is the way to run a module of your own. */
    @JvmOverloads
    public fun run(mv: FloatArray, fs: Double, covariates: Map<String, Double> = emptyMap()): Map<String, Tensor> {
        val runner = runner(fs, covariates)
        demand(file.onlySamples == null || file.onlySamples == mv.size) {
            "This module takes exactly ${file.onlySamples} samples, not ${mv.size}. Cut the signal to that length."
        }
        demand(file.kind != "module" || mv.all { it.isFinite() }) {
            "This module takes no gaps. Give it a signal without NaN."
        }
        return runner.outputs(mv)
    }

    /** Frees the native memory. A run that is under way ends first. */
    override fun close(): Unit = graphs.forEach { it.close() }

    private fun runner(fs: Double, covariates: Map<String, Double>): Runner {
        demand(abs(fs / file.fs - 1) < 1e-4) {
            "This file is for ${file.fs} Hz, not $fs. Export one for the signal's rate with `ecgtorch export --fs`."
        }
        return Runner(graph, file, covariates.toMap())
    }

    private fun beatRunner(fs: Double, covariates: Map<String, Double>): Runner {
        demand(file.kind != "module") {
            "This file holds a plain module, whose outputs the library cannot join. Use run()."
        }
        demand("beat_sample" in graph.outputs && "beat_mask" in graph.outputs) {
            "This file has no beats. Export it with the outputs beat_sample and beat_mask too, or use run()."
        }
        return runner(fs, covariates)
    }

    private fun eventLog(isLive: Boolean) = eventsGraph?.let { EventLog(it, file, isLive) }

    private fun carried(key: String) = closingOnFailure { file.graph(key)?.let { Graph(it, 1) }?.also(graphs::add) }

    private inline fun <T> closingOnFailure(open: () -> T): T = runCatching(open).onFailure { close() }.getOrThrow()
}
