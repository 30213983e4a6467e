package ecgtorch

private const val BEATS_PER_SEARCH = 5_000 // the graph of the events needs memory for each beat that it is given

/** Cuts a recording into pieces as it arrives, and joins their results. */
internal class Recording(private val runner: Runner, private val log: EventLog?, private val wholeHrv: Graph?) {
    private val file = runner.file
    private val buffer = SampleBuffer(file.pieceGrid + file.pieceStep + 2 * file.pieceContext, file.leads)
    private var start = 0L // of the next piece's share
    private var ceiling = 0f
    private var searchAt = BEATS_PER_SEARCH

    private val beats = ArrayList<Beat>()
    private var windows: ArrayList<Window>? = ArrayList()
    private var hrv: ArrayList<HrvWindow>? = ArrayList()
    private var unusable: ArrayList<Stretch>? = ArrayList()

    fun add(packet: FloatArray) {
        runner.count(packet)
        // One sample more shows that this piece is not the last, which would take all that is left.
        buffer.append(packet, { start + file.pieceStep + file.pieceContext + 1 }) {
            val piece = analyze(start + file.pieceStep, buffer.end - 1)
            buffer.dropBefore(maxOf(start - file.pieceContext, 0) / file.pieceGrid * file.pieceGrid)
            ceiling = piece.ceilingAt(buffer.origin)
            if (log != null && log.size >= searchAt) {
                log.forget()
                searchAt = log.size + BEATS_PER_SEARCH
            }
        }
    }

    fun finish(): Analysis {
        analyze(buffer.end, buffer.end)
        val spans = unusable?.map { Span(it.start / file.fs, it.stop / file.fs) }
        val summary = summarize(file, buffer.end / file.fs, beats, windows, spans, wholeHrv())
        return Analysis(summary, beats, log?.events(), windows, hrv, spans)
    }

    /** Runs the buffer until [end], for the results from [start] until [stop]. */
    private fun analyze(stop: Long, end: Long): Piece {
        val piece = runner.piece(buffer.copyUntil(end), buffer.origin, (start - buffer.origin).toInt(), ceiling)
        // Two runs may place a beat at their seam on either side of it.
        val earliest = maxOf(start - file.slack, beats.lastOrNull()?.let { it.sample + file.slack } ?: 0)
        val new = piece.beats.filter { it.sample in earliest until stop }
        beats += new
        log?.add(new, piece, stop)
        windows = piece.windows(start until stop)?.let { windows?.apply { addAll(it) } }
        hrv = piece.hrv(start until stop)?.let { hrv?.apply { addAll(it) } }
        unusable = piece.unusable()?.let { unusable?.apply { extend(it.clipped(start, stop)) } }
        start = stop
        return piece
    }

    private fun wholeHrv(): Map<String, Double> {
        val graph = wholeHrv ?: return emptyMap()
        val (windows, names) = hrv.orEmpty() to file.featureNames
        val feeds = mapOf(
            "rr_ms" to beats.asFeed { it.rrMs ?: Double.NaN },
            "beat_nn" to beats.asFeed { it.isNormalToNormal.toDouble() },
            "hrv" to Feed(windows.size, names.size) {
                windows[it / names.size].features[names[it % names.size]] ?: Double.NaN
            },
            "hrv_intervals" to Feed(windows.size) { windows[it].intervalCount.toDouble() },
        )
        val values = graph.run(feeds).getValue("whole_hrv").values
        return named(file.wholeHrvNames) { values[it] }
    }
}
