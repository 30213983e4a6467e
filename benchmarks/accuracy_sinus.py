"""Healthy hearts: steady marks, no false ectopy, and HRV beside the reference. No record here was trained on.

Run as ``python -m benchmarks.accuracy_sinus`` with ECGTORCH_DATA set.
"""

import warnings
from collections import Counter, defaultdict

import numpy as np
import torch

import ecgtorch
from benchmarks import peers
from benchmarks.tables import table
from ecgtorch.analysis.runner import Runner
from ecgtorch.datasets import DS2, open_database
from ecgtorch.features import HRV
from ecgtorch.training.data.matching import match_beats

ECTOPY = {"PAC", "PVC", "PRC(S)", "BIGU", "TRIGU", "SVARR", "PACE", "AFIB", "AFLT", "SVTAC", "PSVT"}


def ludb_sinus(ludb):
    """Even records in any sinus rhythm, without ectopy or pacing."""
    for record in ludb.records[1::2]:
        said = ludb.comments(record).lower()
        if "sinus" in said and not any(word in said for word in ("extrasystol", "pacing", "synchrony")):
            yield record


def partners(reference, found, tolerance):
    """For each reference time, that of its detection; NaN without one."""
    matched, partner = match_beats(reference, found, tolerance)
    times = np.full(len(reference), np.nan)
    times[matched] = np.asarray(found)[partner]
    return times


def worst_disagreements(leads):
    """For each lead, the ms by which an interval is furthest from the other leads' median."""
    beats = sorted(leads, key=len)[len(leads) // 2]
    rr_ms = 1000 * np.diff([partners(beats, times, 0.15) for times in leads])
    apart = [np.abs(rr - np.nanmedian(np.delete(rr_ms, n, 0), 0)) for n, rr in enumerate(rr_ms)]
    return np.nan_to_num(apart).max(1)


def marks():
    """Between LUDB's first and last marked complex, and with the beats at the edges, which are often cut short.

    A beat that is missed has no interval to be wrong, so leads with one are counted too.
    """
    ludb, worst, missed, runner = open_database("ludb"), defaultdict(list), Counter(), Runner(500)
    for record in ludb_sinus(ludb):
        signals, marked = list(ludb.read(record).signal.numpy()), ludb.waves(record).qrs.peak / 500
        for name, leads in (
            ("ecgtorch", [found.beats["sample"] / 500 for found in runner.batch(signals)]),
            *(
                (m, [peers.r_peaks(x.astype(float), 500, m) / 500 for x in signals])
                for m in peers.BEST_DETECTORS
            ),
        ):
            inside = [times[(times > marked[0] - 0.15) & (times < marked[-1] + 0.15)] for times in leads]
            worst[name].append((worst_disagreements(inside), worst_disagreements(leads)))
            missed[name] += sum(np.isnan(partners(marked, times, 0.15)).any() for times in leads)
    rows = []
    for name, records in worst.items():
        off = np.concatenate(records, 1) > 12.01
        rows.append(
            (name, off.shape[1], *(f"{leads.sum()} ({leads.mean():.2%})" for leads in off), missed[name])
        )
    table(
        ("Marks", "Leads", "With an interval over 12 ms off", "With the edge beats", "With a beat missed"),
        rows,
    )


def long_sinus_records():
    """Leads of records in which at least 99% of the reference beats are N, and no rhythm is AF."""
    qtdb, mitdb = open_database("qtdb"), open_database("mitdb")
    for database, records in ((qtdb, [r for r in qtdb.records if len(r) == 8]), (mitdb, DS2)):
        for record in records:
            beats = database.beats(record)
            if (beats.label == "N").mean() >= 0.99 and all(
                e.rhythm == "N" for e in database.episodes(record)
            ):
                recording = database.read(record)
                yield (
                    f"{database.name}/{record}",
                    beats,
                    [ecgtorch.analyze(recording, lead=n) for n in (0, 1)],
                )


def reference_hrv(beats, windows, times=None):
    """SDNN and RMSSD between the reference's N beats, at its own marks or else at ``times``."""
    rr_ms = torch.tensor(np.diff(beats.sample / beats.fs if times is None else times, prepend=np.nan) * 1000)
    normal, time = (beats.label == "N") & np.roll(beats.label == "N", 1), beats.sample / beats.fs
    inside = (time >= windows["start_s"].to_numpy()[:, None]) & (time < windows["end_s"].to_numpy()[:, None])
    return HRV(["sdnn_ms", "rmssd_ms"])(rr_ms.expand(len(inside), -1), torch.tensor(inside & normal)).numpy()


def fine_times(beats):
    """Each beat's time, from the intervals that are finer than a sample."""
    step = (beats["rr_ms"].astype(float) / 1000).fillna(beats["time_s"].diff()).fillna(beats["time_s"])
    return step.to_numpy(float).cumsum()


def long_records():
    rows, errors = [], defaultdict(list)
    for name, beats, leads in long_sinus_records():
        time, shares = beats.sample / beats.fs, []
        fine = [partners(time, fine_times(out.beats), 0.15) for out in leads]
        for number, out in enumerate(leads):
            matched, partner = match_beats(time, out.beats["time_s"], 0.15)
            labels = out.beats["label"].to_numpy()[partner][beats.label[matched] == "N"]
            shares += [len(labels), int((labels == "S").sum())]
            windows = out.hrv[out.hrv["end_s"] - out.hrv["start_s"] > 290]
            ours = windows[["sdnn_ms", "rmssd_ms"]].to_numpy(float)
            which = ("first", "second")[number]
            errors[which, "its own marks"] += [*ours / reference_hrv(beats, windows) - 1]
            retimed = np.where(np.isnan(fine[number]), time, fine[number])
            errors[which, "our marks"] += [*ours / reference_hrv(beats, windows, retimed) - 1]
        # With three clocks on the same beats, each one's jitter follows from their differences in pairs.
        rr = np.diff([time, *fine])[:, (beats.label[1:] == "N") & (beats.label[:-1] == "N")] * 1000
        to_first, to_second, between = (
            np.nanquantile(np.abs(rr[a] - rr[b]), 0.68) ** 2 for a, b in ((0, 1), (0, 2), (1, 2))
        )
        jitter = np.sqrt(
            np.clip([to_first + to_second - between, to_first + between - to_second], 0, None) / 2
        )
        rows.append((name, *shares, *(f"{ms:.1f}" for ms in jitter)))
    total = ("All", *np.sum([row[1:5] for row in rows], 0), "", "")
    table(
        ("Record", "N, first lead", "as S", "N, second", "as S", "RR jitter of the reference, ms", "of ours"),
        [*rows, total],
    )
    within = [
        (lead, against, len(e), *(f"{100 * share:.1f}" for share in (np.abs(e) <= 0.05).mean(0)))
        for (lead, against), e in errors.items()
    ]
    table(("Lead", "Reference beats at", "Windows", "SDNN within 5%", "RMSSD within 5%"), within)


def strips():
    """Short records whose diagnosis names no ectopy. Some have an ectopic beat all the same."""
    ptbxl, cinc, ludb, chapman = map(open_database, ("ptbxl", "cinc2017", "ludb", "chapman"))
    trained = {ptbxl.patient(r) for r in ptbxl.records[::2]}
    plain = [
        r for r in ptbxl.records if ptbxl.patient(r) not in trained and not ECTOPY & set(ptbxl.diagnoses(r))
    ]
    groups = {
        "ptbxl, sinus rhythm": (ptbxl, [r for r in plain if "SR" in ptbxl.diagnoses(r)]),
        "ptbxl, sinus arrhythmia": (ptbxl, [r for r in plain if "SARRH" in ptbxl.diagnoses(r)]),
        "ludb, sinus": (ludb, list(ludb_sinus(ludb))),
        "chapman, sinus rhythm alone": (
            chapman,
            [r for r in chapman.records if chapman.diagnoses(r) == ("426783006",)],
        ),
        "cinc2017, normal": (cinc, [r for r in cinc.records[1::2] if cinc.label(r) == "normal"]),
    }
    rows = []
    for name, (database, records) in groups.items():
        counts = np.array(
            [list(ecgtorch.analyze(database.read(r)).summary["beat_counts"].values()) for r in records]
        )
        rows.append(
            (
                name,
                len(records),
                (counts[:, 1] > 0).sum(),
                counts.sum(),
                f"{100 * counts[:, 1].sum() / counts.sum():.2f}",
            )
        )
    table(("Strips", "Records", "With an S", "Beats", "S, %"), rows)


def main():
    warnings.simplefilter("ignore")  # the peers' own
    marks()
    long_records()
    strips()


if __name__ == "__main__":
    main()
