"""Events against annotations: dangerous rhythms by cross-validation, and AF, runs and pauses on DS2.

Run as ``python -m benchmarks.accuracy_events [RUN]`` with ECGTORCH_DATA set. RUN is the folder of
``ecgtorch train danger``; without it, that training is done first, which takes about a quarter of an hour.
"""

import json
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import ecgtorch
from benchmarks.accuracy_detection import SNR_DB, with_noise
from benchmarks.tables import table
from ecgtorch.analysis.findings import covered
from ecgtorch.analysis.runner import Runner
from ecgtorch.datasets import open_database
from ecgtorch.training.data.alarms import alarm_of
from ecgtorch.training.data.records import select_records
from ecgtorch.training.scoring.events import spans_of

FS, NEAR = 360, 54  # EC57's 150 ms
RUNS = {"Couplets": (2, 2), "Runs of 3 to 5": (3, 5), "Runs of 6 or more": (6, 10**9)}


def share(part, whole):
    return f"{100 * part / max(whole, 1):.1f} ({part:,} of {whole:,})"


def cross_validation(folds):
    (rest, false), (missed, found) = folds["vfdb"]["confusion"]
    rows = [("vfdb, seconds in VF or flutter", share(found, found + missed))]
    rows.append(("vfdb, other seconds outside VT", share(false, false + rest)))
    counts = Counter()
    alarms = {str(record): alarm_of(record) for record in select_records(["challenge2015"], None)}
    for record, scores in folds["challenge2015"]["records"].items():
        confusion, (kind, is_true) = np.array(scores["confusion"]), alarms[record]
        for name in (kind, "All three") if confusion.any() else ():
            counts[name, is_true, "all"] += 1
            counts[name, is_true, "event"] += int(confusion[:, 1].sum())
    for name, is_true in sorted({key[:2] for key in counts}):
        title = f"challenge2015, {name.replace('_', ' ')}, {'true' if is_true else 'false'} alarms"
        rows.append((title, share(counts[name, is_true, "event"], counts[name, is_true, "all"])))
    table(("Left-out patients", "With a matching event, %"), rows)


def runs_matched(sample, is_v, other, other_is_v):
    """As EC57's rxr: each run's length, beside that of the longest run of the other side within it."""
    for first, stop in np.flatnonzero(np.diff(is_v, prepend=False, append=False)).reshape(-1, 2):
        within = other_is_v[
            slice(*np.searchsorted(other, [sample[first] - NEAR, sample[stop - 1] + NEAR + 1]))
        ]
        edges = np.flatnonzero(np.diff(within, prepend=False, append=False))
        yield stop - first, np.diff(edges)[::2].max(initial=0)


def overlapping(spans, others):
    return sum(((others[:, 0] < stop) & (others[:, 1] > start)).any() for start, stop in spans), len(spans)


def on_ds2():
    runner, noise, totals, vf = Runner(FS), open_database("nstdb").read("em").read(0), {}, Counter()
    for record in select_records(["mitdb:DS2"], None):
        x, beats = record.database.read(record.name).read(0), record.database.beats(record.name)
        (found,) = runner.batch([x])
        vf["clean"] += len(spans_of(found, "vf"))
        vf["noise"] += len(spans_of(runner.batch([with_noise(x, beats.sample, noise, True)])[0], "vf"))

        sample = found.beats["sample"]
        in_event = covered(*spans_of(found, "couplet", "vt", "ventricular_run").T, sample)
        sides = (beats.sample, beats.label == "V"), (sample, in_event)
        counts = {}
        for name, (least, most) in RUNS.items():
            pairs = [np.reshape(list(runs_matched(*a, *b)), (-1, 2)) for a, b in (sides, sides[::-1])]
            lengths = [pair[(pair[:, 0] >= least) & (pair[:, 0] <= most), 1] for pair in pairs]
            counts[name] = [((matched >= least).sum(), len(matched)) for matched in lengths]
        long = np.flatnonzero(np.diff(beats.sample) >= 2 * FS)
        pauses = np.c_[beats.sample[long], beats.sample[long + 1]], spans_of(found, "pause")
        counts["Pauses"] = overlapping(*pauses), overlapping(*pauses[::-1])

        episodes, time = record.database.episodes(record.name), np.arange(0, len(x), FS // 4)
        af, flutter = (
            np.reshape([e[:2] for e in episodes if e[2] == name], (-1, 2)) for name in ("AFIB", "AFL")
        )
        truth, said = covered(*af.T, time), covered(*spans_of(found, "af").T, time)
        for name, kept in (
            ("AF, by time", time >= 0),
            ("The same without flutter", ~covered(*flutter.T, time)),
        ):
            counts[name] = [((truth & said).sum(), (side & kept).sum()) for side in (truth, said)]
        counts["AF episodes"] = overlapping(af, spans_of(found, "af")), overlapping(spans_of(found, "af"), af)
        totals = {name: totals.get(name, 0) + np.array(count) for name, count in counts.items()}
    rows = [
        (
            name,
            share(*se),
            share(*ppv),
            f"{200 / (se[1] / max(se[0], 1e-9) + ppv[1] / max(ppv[0], 1e-9)):.1f}",
        )
        for name, (se, ppv) in totals.items()
    ]
    table(("DS2; time is in quarters of a second", "Se", "+P", "F1"), rows)
    print(f"vf events in DS2: {vf['clean']} clean, and {vf['noise']} with noise at {SNR_DB} dB throughout.\n")


def on_strips():
    cinc, runner, counts = open_database("cinc2017"), Runner(300), Counter()
    signals = sorted((cinc.read(name).read(0) for name in cinc.records[1::2]), key=len)
    for first in range(0, len(signals), 64):
        for found in runner.batch(signals[first : first + 64]):
            counts.update(kind for kind in ("vf", "vt", "pause") if len(spans_of(found, kind)))
    print(
        f"Of {len(signals):,} even cinc2017 records:",
        ", ".join(f"{counts[k]} with {k}" for k in ("vf", "vt", "pause")),
    )


def main():
    if len(sys.argv) > 1:
        metrics = json.loads((Path(sys.argv[1]) / "metrics.json").read_text())
    else:
        with tempfile.TemporaryDirectory() as run:
            metrics = ecgtorch.train("danger", run)
    cross_validation(metrics["cross_validation"])
    on_ds2()
    on_strips()


if __name__ == "__main__":
    main()
