package androidx.lifecycle

import kotlinx.coroutines.CoroutineScope
import kotlinx.coroutines.Job

// As much of AndroidX as the example in docs/android.md uses. The real one needs the Android SDK.

abstract class ViewModel {
    val job = Job()
}

val ViewModel.viewModelScope: CoroutineScope get() = CoroutineScope(job)
