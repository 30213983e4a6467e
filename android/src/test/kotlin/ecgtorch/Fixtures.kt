package ecgtorch

import java.io.File
import kotlin.test.assertContains
import kotlin.test.assertFailsWith

const val FS = 130.0
val CASES = File("target/cases")

private val opened = HashMap<String, EcgModel>()

fun bytes(name: String) = File(CASES, name).readBytes()

/** Shared by all tests, and so never closed. */
fun model(name: String = "ecg.onnx") = opened.getOrPut(name) { EcgModel(bytes(name)) }

/** Sinus rhythm at 70 bpm, with some ventricular beats. */
fun plain(seconds: Int) = floats(bytes("beats_only.f32")).copyOf(seconds * FS.toInt())

fun assertRefused(words: String, call: () -> Unit) =
    assertContains(assertFailsWith<EcgException>(block = call).message!!, words)
