package ecgtorch

/** A file's graph, for one person's signal. */
internal class Runner(private val graph: Graph, val file: Metadata, private val covariates: Map<String, Double>) {
    init {
        val unknown = covariates.keys - file.covariates.toSet()
        demand(unknown.isEmpty()) {
            "This file takes the covariates ${file.covariates}, not $unknown. Leave those out."
        }
    }

    /** The samples in [values], which must hold every lead of each. */
    fun count(values: FloatArray): Int {
        demand(values.size % file.leads == 0) {
            "This file takes ${file.leads} leads, and ${values.size} values do not divide among them. Give the first " +
                "sample of every lead, then the second, and so on."
        }
        return values.size / file.leads
    }

    fun outputs(signal: FloatArray): Map<String, Tensor> {
        val count = count(signal)
        demand(count >= file.minSamples) {
            "The signal is too short: it has $count samples, and this file needs ${file.minSamples}, which is " +
                "${(file.minSamples / file.fs).toFloat()} s. Give a longer one."
        }
        val shape = if (graph.axesOf("ecg") == 3) intArrayOf(file.leads, count) else intArrayOf(count)
        val feeds = mutableMapOf("ecg" to Feed(*shape) { signal[it % count * file.leads + it / count].toDouble() })
        if (file.covariates.isNotEmpty()) {
            feeds["covariates"] = Feed(file.covariates.size) { covariates[file.covariates[it]] ?: Double.NaN }
        }
        return graph.run(feeds)
    }

    /** Runs samples that begin at [origin]. The header, which docs/pieces.md explains, overwrites the first three. */
    fun piece(signal: FloatArray, origin: Long, skip: Int, ceiling: Float): Piece {
        if (file.pieceMark != null && (skip > 0 || ceiling > 0)) {
            floatArrayOf(file.pieceMark, skip.toFloat(), ceiling).copyInto(signal)
        }
        return Piece(outputs(signal), origin, origin + count(signal), file)
    }
}
