"""Public databases, your own recordings, and simulated ones."""

from ecgtorch.datasets.database import Beats, Database, Episode, Waves
from ecgtorch.datasets.dataset import ECGDataset
from ecgtorch.datasets.labels import DS1, DS2, PACED
from ecgtorch.datasets.noise import recorded_noise
from ecgtorch.datasets.opening import open_database
from ecgtorch.datasets.simulator import Simulation, simulate
from ecgtorch.io.formats.wfdb.annotations import AAMI
from ecgtorch.io.remote.physionet import download, fetch

__all__ = [
    "AAMI",
    "DS1",
    "DS2",
    "PACED",
    "Beats",
    "Database",
    "ECGDataset",
    "Episode",
    "Simulation",
    "Waves",
    "download",
    "fetch",
    "open_database",
    "recorded_noise",
    "simulate",
]
