package ecgtorch

/** The outputs that a beat keeps. Marks are kept as offsets from the R peak, which a float holds exactly. */
internal enum class Field(val output: String) {
    RR("rr_ms"), USABLE("beat_usable"), NN("beat_nn"), CLEAN("beat_clean"), AF("beat_af"), NOT_ECG("beat_not_ecg"),
    PQ("pq_ms"), QT("qt_ms"), QTC("qtc_ms"),
    P_ONSET("p_onset_sample"), P("p_sample"), QRS_ONSET("qrs_onset_sample"), QRS_OFFSET("qrs_offset_sample"),
    T("t_sample"), T_OFFSET("t_offset_sample");

    val isMark = output.endsWith("_sample")
}

/**
 * One beat. Positions count from the first sample of the recording or stream, lost samples included.
 *
 * A property is null or empty if this beat has no such thing, or if the file has no output for it.
 */
public class Beat internal constructor(
    /** The R peak. */
    public val sample: Long,
    // Each Field, then the probabilities or predictions, with NaN for null. A day of beats so takes 13 MB.
    private val row: FloatArray,
    private val file: Metadata,
) {
    public val timeS: Double get() = sample / file.fs

    /** The likeliest of [EcgModel.beatLabels]: N, S, V, F or Q from the analyser. */
    public val label: String? get() = probabilities.likeliest()
    public val probabilities: Map<String, Double> get() = scores(file.beatLabels)

    /** What a multi-label or regression pipeline gives for this beat. */
    public val predictions: Map<String, Double> get() = scores(file.predictionNames)

    /** Since the beat before; null for the first, and across a gap. */
    public val rrMs: Double? get() = get(Field.RR)

    /** False in noise. */
    public val isUsable: Boolean? get() = flag(Field.USABLE)

    /** Whether the interval before it counts in HRV. */
    public val isNormalToNormal: Boolean? get() = flag(Field.NN)
    public val isInAf: Boolean? get() = flag(Field.AF)

    /** That the signal here is no ECG, but a pulse wave or the like. */
    public val notEcgProbability: Double? get() = get(Field.NOT_ECG)

    public val pOnsetSample: Long? get() = mark(Field.P_ONSET)
    public val pSample: Long? get() = mark(Field.P)
    public val qrsOnsetSample: Long? get() = mark(Field.QRS_ONSET)
    public val qrsOffsetSample: Long? get() = mark(Field.QRS_OFFSET)
    public val tSample: Long? get() = mark(Field.T)
    public val tOffsetSample: Long? get() = mark(Field.T_OFFSET)
    public val pqMs: Double? get() = get(Field.PQ)
    public val qtMs: Double? get() = get(Field.QT)

    /** By Fridericia's formula. */
    public val qtcMs: Double? get() = get(Field.QTC)

    internal fun flag(field: Field): Boolean? = get(field)?.let { it != 0.0 }

    private fun get(field: Field) = row[field.ordinal].toDouble().takeUnless { it.isNaN() }

    private fun mark(field: Field) = get(field)?.let { sample + it.toLong() }

    private fun scores(names: List<String>) =
        if (row.size == Field.entries.size) emptyMap() else named(names) { row[Field.entries.size + it].toDouble() }

    override fun equals(other: Any?): Boolean = other is Beat && sample == other.sample && row.contentEquals(other.row)

    override fun hashCode(): Int = sample.hashCode()

    override fun toString(): String = "Beat(sample=$sample, label=$label, rrMs=$rrMs)"
}

/** The values that are defined, by their names. */
internal inline fun named(names: List<String>, valueAt: (Int) -> Double): Map<String, Double> =
    names.indices.associate { names[it] to valueAt(it) }.filterValues { it.isFinite() }

/** Null for probabilities that are all zero, which is how a pipeline says that it could not judge. */
internal fun Map<String, Double>.likeliest(): String? = maxByOrNull { it.value }?.takeIf { it.value > 0 }?.key
