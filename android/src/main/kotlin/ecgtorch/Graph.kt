package ecgtorch

import ai.onnxruntime.OnnxJavaType
import ai.onnxruntime.OnnxTensor
import ai.onnxruntime.OrtEnvironment
import ai.onnxruntime.OrtException
import ai.onnxruntime.OrtSession
import ai.onnxruntime.TensorInfo
import java.nio.ByteBuffer
import java.nio.ByteOrder

/** An output of a file: its [shape], and its [values] in row-major order, with 1 and 0 for true and false. */
public class Tensor internal constructor(public val shape: List<Int>, public val values: DoubleArray)

/** An input with one row: the [shape] after the batch axis, and the value at each flat index. */
internal class Feed(vararg val shape: Int, val valueAt: Values) {
    fun interface Values {
        fun at(index: Int): Double
    }
}

/** The items as one row. Zeros follow them, which the graphs take for unused slots, so no row is empty. */
internal fun <T> List<T>.asFeed(value: (T) -> Double): Feed = Feed(size + 4) { if (it < size) value(this[it]) else 0.0 }

internal fun Boolean?.toDouble(): Double = if (this == true) 1.0 else 0.0

/** One session of ONNX Runtime. Runs take turns, so they share their input memory and [close] cannot cut one short. */
internal class Graph(content: ByteArray, threads: Int) : AutoCloseable {
    private val environment = OrtEnvironment.getEnvironment()
    private val session = try {
        OrtSession.SessionOptions().use {
            it.setIntraOpNumThreads(threads)
            it.setOptimizationLevel(OrtSession.SessionOptions.OptLevel.NO_OPT) // the export has done that
            // In sequential mode, opening searches for buffers to reuse, in a time that is quadratic in the nodes.
            // Parallel mode skips that, if it has a second thread. On the CPU the nodes still run one at a time.
            it.setExecutionMode(OrtSession.SessionOptions.ExecutionMode.PARALLEL)
            it.setInterOpNumThreads(2)
            it.addConfigEntry("session.inter_op.allow_spinning", "0")
            // Both would hold on to the memory of the longest run for as long as the session lives.
            it.setCPUArenaAllocator(false)
            it.setMemoryPatternOptimization(false)
            environment.createSession(content, it)
        }
    } catch (error: OrtException) {
        throw EcgException(
            "ONNX Runtime cannot open this file. Give the whole of a .onnx or .ort file from `ecgtorch export`; " +
                "if it is one, update ONNX Runtime. It says: ${error.message}",
            error,
        )
    }
    private val inputs = session.inputInfo.mapValues { (it.value.info as? TensorInfo) }
    private val memory = HashMap<String, ByteBuffer>()
    private var isClosed = false

    val metadata: Map<String, String> = session.metadata.customMetadata
    val outputs: Set<String> = session.outputNames

    fun axesOf(input: String): Int? = inputs[input]?.shape?.size

    @Synchronized
    fun run(feeds: Map<String, Feed>): Map<String, Tensor> {
        demand(!isClosed) { "This EcgModel is closed. Keep it open while it is in use." }
        val tensors = HashMap<String, OnnxTensor>()
        try {
            feeds.forEach { (name, feed) -> tensors[name] = write(name, feed) }
            return session.run(tensors).use { result -> result.associate { it.key to read(it.value as OnnxTensor) } }
        } catch (error: OrtException) {
            throw EcgException("ONNX Runtime could not run this file: ${error.message}", error)
        } finally {
            tensors.values.forEach { it.close() }
        }
    }

    @Synchronized
    override fun close() {
        if (!isClosed) session.close()
        isClosed = true
        memory.clear()
    }

    /** Direct memory is freed only by a garbage collection, so each input keeps its own from run to run. */
    private fun write(name: String, feed: Feed): OnnxTensor {
        val type = inputs.getValue(name)!!.type
        val count = feed.shape.fold(1, Int::times)
        val bytes = Math.multiplyExact(count, type.size)
        val buffer = memory[name]?.takeIf { it.capacity() >= bytes }
            ?: ByteBuffer.allocateDirect(bytes + bytes / 4).order(ByteOrder.nativeOrder()).also { memory[name] = it }
        buffer.clear()
        for (index in 0 until count) {
            val value = feed.valueAt.at(index)
            when (type) {
                OnnxJavaType.INT64 -> buffer.putLong(value.toLong())
                OnnxJavaType.BOOL -> buffer.put(value.toInt().toByte())
                else -> buffer.putFloat(value.toFloat())
            }
        }
        buffer.flip()
        return OnnxTensor.createTensor(environment, buffer, longArrayOf(1) + feed.shape.map(Int::toLong), type)
    }

    private fun read(tensor: OnnxTensor): Tensor {
        val type = tensor.info.type
        val shape = tensor.info.shape.map(Long::toInt)
        val values = DoubleArray(shape.fold(1, Int::times))
        if (values.isEmpty()) return Tensor(shape, values)
        val bytes = tensor.byteBuffer.order(ByteOrder.nativeOrder())
        for (index in values.indices) {
            values[index] = when (type) {
                OnnxJavaType.FLOAT -> bytes.getFloat().toDouble()
                OnnxJavaType.DOUBLE -> bytes.getDouble()
                OnnxJavaType.INT64 -> bytes.getLong().toDouble()
                OnnxJavaType.INT32 -> bytes.getInt().toDouble()
                OnnxJavaType.BOOL, OnnxJavaType.UINT8 -> bytes.get().toUByte().toDouble()
                else -> throw EcgException("This file has an output of type $type. Make the module give float32.")
            }
        }
        return Tensor(shape, values)
    }
}
