"""Zero-phase Butterworth filtering, beside SciPy and, with a gradient, torchaudio."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import torch
from scipy.signal import butter, sosfiltfilt
from torch import Tensor
from torchaudio.functional import filtfilt

from benchmarks.timing import Row, race
from ecgtorch.signal import Butterworth

TITLE = "Zero-phase Butterworth"
FS, BAND_HZ = 360, (0.5, 40)
SHAPES = {"10 s": (1, 10 * FS), "30 min": (1, 1800 * FS), "A batch of 256 x 30 s": (256, 30 * FS)}


def by_sections(sections: Tensor, x: Tensor) -> Tensor:
    """As one polynomial this filter is unstable in float32."""
    for section in sections:
        x = filtfilt(x, section[3:], section[:3], clamp=False)
    return x


def with_gradient(function: Callable[[Tensor], Tensor], x: Tensor) -> None:
    function(x.detach().requires_grad_()).square().sum().backward()


def run(device: str, data: Path | None) -> Iterator[Row]:
    band, sections = Butterworth(FS, *BAND_HZ).to(device), butter(4, BAND_HZ, "bandpass", fs=FS, output="sos")
    signals = {name: torch.randn(shape, device=device) for name, shape in SHAPES.items()}
    for name, x in signals.items():
        peers = {
            f"`sosfiltfilt` in {kind.__name__}": partial(
                sosfiltfilt, sections.astype(kind), x.cpu().numpy().astype(kind)
            )
            for kind in (np.float32, np.float64)
        }
        yield race(name, partial(band, x), peers, turns=11)
    peer = partial(by_sections, torch.tensor(sections, dtype=torch.float32, device=device))
    for name, x in signals.items():
        peers = {"torchaudio's `filtfilt`": partial(with_gradient, peer, x)}
        yield race(f"{name}, with the gradient", partial(with_gradient, band, x), peers, turns=3)
