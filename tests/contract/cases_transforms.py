import scipy.signal
import torch

from ecgtorch import detect, signal
from tests.contract.harness import Case


def pulses(batch, size, period=83):
    """Something like an ECG at 100 Hz, with R peaks at 40, 40 + period, ..."""
    lag = (torch.arange(size, dtype=torch.float64) + 1) % period - 41
    waves = [(0.2, -17, 2.5), (1.2, 0, 1.3), (0.35, 26, 4.0)]
    beat = sum(height * torch.exp(-(((lag - at) / width) ** 2) / 2) for height, at, width in waves)
    return (beat + 0.02 * torch.randn(batch, size, dtype=torch.float64),)


class Rescaled(torch.nn.Module):
    """IDWT of changed bands, which only DWT can give in matching sizes."""

    def __init__(self, wavelet, mode):
        super().__init__()
        self.dwt, self.idwt = signal.DWT(wavelet, 2, mode), signal.IDWT(wavelet, mode)

    def forward(self, x, lengths=None):
        bands = [band * gain for band, gain in zip(self.dwt(x, lengths), (0.5, 2, -1), strict=True)]
        return self.idwt(bands, lengths)[..., : x.shape[-1]]


def everything(afd, x):
    found = afd(x)
    return found, afd.reconstruct(found), afd.frequency(found), afd.picture(found, 8, 16)


def parts(module, x):
    return module.parts(x)


CASES = [
    Case("DWT", lambda: signal.DWT("db4", 3)),
    Case("DWT/periodization", lambda: signal.DWT("sym5", 2, "periodization")),
    Case("DWT/antireflect", lambda: signal.DWT("coif3", 1, "antireflect"), sizes=(30, 9)),
    Case("DWT/matrix", lambda: signal.DWT("dmey", 4, length=200), sizes=(200, 200), ragged=None),
    Case("IDWT", lambda: Rescaled("db4", "smooth")),
    Case("IDWT/periodization", lambda: Rescaled("bior2.4", "periodization")),
    Case("WaveletDenoise", lambda: signal.WaveletDenoise(100)),
    # The FrFT and the AFD are defined by the length of the row, so padding has no meaning for them.
    Case("FrFT", lambda: signal.FrFT(-0.7), call=parts, ragged=None),
    Case("FrFT/learnable", lambda: signal.FrFT(2.3, learnable=True), call=parts, ragged=None, sizes=(65, 90)),
    Case(
        "FramedFrFT",
        lambda: signal.FramedFrFT(100, 0.05, frame_s=3, learnable=True),
        call=parts,
        ragged=lambda module, inputs, lengths: module(*inputs, lengths),
    ),
    Case("AFD", lambda: signal.AFD(83, 3), pulses, everything, ragged=None, sizes=(83, 83)),
    Case(
        "BiquadCascade",
        lambda: signal.BiquadCascade(scipy.signal.butter(2, [0.01, 0.3], "band", output="sos")),
    ),
    Case("AzizDetector", lambda: detect.AzizDetector(100), pulses, smooth=lambda aziz, x: aziz.enhance(x)),
    Case("ElgendiDetector", lambda: detect.ElgendiDetector(100), pulses, smooth=lambda of, x: of.enhance(x)),
]
