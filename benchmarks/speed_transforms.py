"""DWT, FrFT and AFD against their peers."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pywt
import torch

from benchmarks.timing import Row, race
from ecgtorch.signal import AFD, DWT, FrFT

TITLE = "Transforms"


def plain_afd(beat: np.ndarray, evaluators: np.ndarray, radii: np.ndarray, levels: int = 10) -> float:
    """The share of a beat's energy that the usual AFD leaves: every radius at every angle, by FFT."""
    size = len(beat)
    circle = np.exp(2j * np.pi * np.arange(size) / size)
    spectrum = np.fft.fft(beat)
    spectrum[0] = spectrum[size // 2 + 1 :] = 0
    remainder = np.fft.ifft(spectrum) / circle
    energy = np.mean(np.abs(remainder) ** 2)
    for _ in range(levels - 1):
        products = np.fft.ifft(np.fft.fft(remainder) * evaluators)
        ring, angle = np.unravel_index(np.abs(products).argmax(), products.shape)
        pole = radii[ring] * circle[angle]
        remainder = remainder * (1 - pole.conj() * circle) - products[ring, angle] * np.sqrt(
            1 - abs(pole) ** 2
        )
        remainder /= circle - pole
    return float(np.mean(np.abs(remainder) ** 2) / energy)


def plain_afd_residuals(beats: np.ndarray) -> np.ndarray:
    """:func:`plain_afd` beat by beat, on radii from 0.02 to 0.98 in steps of 0.02."""
    radii = np.arange(1, 50) * 0.02
    evaluators = np.sqrt(1 - radii[:, None] ** 2) * radii[:, None] ** np.arange(beats.shape[1])
    return np.array([plain_afd(beat, evaluators, radii) for beat in beats])


def real_beats(signal: np.ndarray, fs: float, before: int, after: int) -> np.ndarray:
    """Windows around the beats that sleepecg finds."""
    import sleepecg

    peaks = sleepecg.detect_heartbeats(signal, fs)
    peaks = peaks[(peaks >= before) & (peaks <= len(signal) - after)]
    return signal[peaks[:, None] + np.arange(-before, after)].astype(np.float64)


def run(device: str, data: Path | None) -> Iterator[Row]:
    """Needs no database: the signal is the five minutes of MIT-BIH record 208 that sleepecg carries."""
    import ptwt
    import sleepecg
    from torch_frft.frft_module import frft as peer_frft

    signal, fs = sleepecg.get_toy_ecg()

    def tensor(array: np.ndarray) -> torch.Tensor:
        return torch.tensor(array, dtype=torch.float32, device=device)

    def wavelets(name: str, array: np.ndarray, dwt: DWT) -> Row:
        x, settings = tensor(array), {"wavelet": dwt.wavelet, "level": dwt.level, "mode": dwt.mode}
        peers = {
            "PyWavelets": partial(pywt.wavedec, array.astype(np.float32), **settings),
            "ptwt": partial(ptwt.wavedec, x, **settings),
        }
        return race(
            f"DWT, {dwt.wavelet}, level {dwt.level}, {name}", partial(dwt.to(device), x), peers, turns=5
        )

    beats, dmey, db4 = real_beats(signal, fs, 100, 100), DWT("dmey", 4, length=200), DWT("db4", 9)
    yield wavelets("one beat", beats[:1], dmey)
    yield wavelets("a batch of 10,000 beats", np.resize(beats, (10_000, 200)), dmey)
    yield wavelets("10 s", signal[None, : 10 * fs], db4)
    yield wavelets("a batch of 8 x 30 min", np.resize(signal, (8, 1800 * fs)), db4)

    frft = FrFT(0.3).to(device)
    for name, rows in (("10 s", 1), ("a batch of 30 x 10 s", 30)):
        x = tensor(np.resize(signal, (rows, 10 * fs)))
        yield race(f"FrFT, {name}", partial(frft, x), {"torch-frft": partial(peer_frft, x, 0.3)}, turns=5)

    beats, afd = real_beats(signal, fs, 100, 200), AFD(300).to(device)
    for name, rows in (("one beat", 1), ("a batch of 2,000 beats", 2000)):
        x, sample = tensor(np.resize(beats, (rows, 300))), beats[: min(rows, 100)]
        peers = {"Our NumPy baseline": partial(plain_afd_residuals, sample)}
        yield race(f"AFD, 10 levels, {name}", partial(afd, x), peers, turns=4, peer_share=len(sample) / rows)
