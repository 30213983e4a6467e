"""A small database that needs no files."""

from functools import cache
from pathlib import Path

import numpy as np

from ecgtorch.datasets.database import Beats, Database, Episode
from ecgtorch.datasets.simulator import Simulation, simulate
from ecgtorch.io import Recording

_PEOPLE, _SECONDS, _FS = 24, 60, 250


@cache
def _person(number: int) -> Simulation:
    rate, noise, t_scale = np.random.default_rng(number).uniform([55, 0.02, 0.6], [100, 0.12, 1.4])
    af = number % 3 == 2
    return simulate(
        _SECONDS,
        _FS,
        rate,
        rhythm="af" if af else "normal",
        ventricular=0.12 * (number % 2),
        supraventricular=0.12 * (number % 3 == 1),
        noise=noise,
        t_scale=t_scale,
        seed=number,
    )


class Simulated(Database):
    """One minute from each of 24 simulated people, with N, S and V beats. A third are labelled af."""

    has_labels = True

    def __init__(self) -> None:
        super().__init__("simulated", {f"{n:02}": Path(f"{n:02}") for n in range(_PEOPLE)})

    def _simulation(self, record: str) -> Simulation:
        return _person(int(self.path(record).name))

    def _header(self, record: str) -> str:
        return ""

    def read(self, record: str) -> Recording:
        return Recording(self._simulation(record).signal.clone(), _FS, ["II"], name=record)

    def open(self, record: str) -> Recording:
        return self.read(record)

    def has_beats(self, record: str) -> bool:
        return True

    def beats(self, record: str) -> Beats:
        truth = self._simulation(record)
        return Beats(truth.r_sample.copy(), truth.labels.copy(), truth.labels.copy(), truth.fs)

    def label(self, record: str) -> str:
        return "af" if int(self.path(record).name) % 3 == 2 else "normal"

    def episodes(self, record: str) -> list[Episode]:
        return [Episode(0, _SECONDS * _FS, "AFIB" if self.label(record) == "af" else "N")]

    def fingerprint(self, record: str) -> str:
        return f"simulated {record}"
