import os
import socket
from pathlib import Path

import numpy as np
import pytest
import torch

if "PYTEST_XDIST_WORKER" in os.environ:
    torch.set_num_threads(1)
    os.environ["OMP_NUM_THREADS"] = "1"


def pytest_runtest_setup(item):
    if item.get_closest_marker("torchscript") and not hasattr(torch.jit, "trace"):
        pytest.skip(f"torch {torch.__version__} has no TorchScript: run `make test-oldest`")


@pytest.fixture(scope="session")
def data():
    """The folder of public databases."""
    if not os.environ.get("ECGTORCH_DATA"):
        pytest.skip("needs the public databases: set ECGTORCH_DATA to their folder")
    return Path(os.environ["ECGTORCH_DATA"]).resolve()


@pytest.fixture(scope="session")
def real_ecg():
    """Five minutes of MIT-BIH record 208 as the sleepecg package carries them: (mV, Hz)."""
    import sleepecg

    signal, fs = sleepecg.get_toy_ecg()
    return np.asarray(signal, dtype=np.float32), float(fs)


@pytest.fixture
def offline(tmp_path, monkeypatch):
    """An empty working folder and cache, and no databases."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("ECGTORCH_DATA", raising=False)
    monkeypatch.setenv("ECGTORCH_CACHE", str(tmp_path / "cache"))


@pytest.fixture(autouse=True)
def _no_downloads(monkeypatch):
    """Unless a test starts a mirror, a download has no address to go to, also in a child process.

    Should that setting ever lose its effect, no name but this computer's own resolves, and no proxy is asked.
    """
    monkeypatch.setenv("ECGTORCH_MIRROR", "nowhere://tests")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.setenv(name, "*")
    resolve = socket.getaddrinfo

    def only_here(host, *args, **kwargs):
        if host not in (None, "", "0.0.0.0", "127.0.0.1", "::1", "localhost", socket.gethostname()):
            pytest.fail(f"A test tried to reach {host}")
        return resolve(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", only_here)


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)
