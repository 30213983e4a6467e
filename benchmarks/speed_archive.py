"""``featurize`` on CinC 2017, reading and writing included, beside a loop that reads and calls NeuroKit2."""

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import wfdb

import ecgtorch
from benchmarks.peers import neurokit_analysis
from benchmarks.timing import Row, race

TITLE = "Archives"
PEER = "`wfdb` and NeuroKit2, `prominence`"
RECORDS, PEER_STEP = 1000, 10


def featurize(headers: list[Path], device: str) -> None:
    with tempfile.TemporaryDirectory() as out:
        done = ecgtorch.featurize(headers, out, device=device, progress=False).done
    if done != len(headers):
        raise RuntimeError(f"only {done} of {len(headers)} records were featurized")


def neurokit(headers: list[Path]) -> None:
    """It writes nothing."""
    for header in headers:
        signal, fields = wfdb.rdsamp(str(header.with_suffix("")))
        with suppress(ValueError, IndexError, ZeroDivisionError):  # some records it gives up on
            neurokit_analysis(signal[:, 0], fields["fs"])


def run(device: str, data: Path) -> Iterator[Row]:
    headers = sorted((data / "cinc2017").rglob("*.hea"))[:RECORDS]
    for name, chosen in (("one record of 30 s", headers[:1]), (f"{len(headers):,} records", headers)):
        sample = chosen[::PEER_STEP]
        peers = {PEER: partial(neurokit, sample)}
        ours = partial(featurize, chosen, device)
        yield race(f"`featurize`, {name}", ours, peers, turns=3, peer_share=len(sample) / len(chosen))
