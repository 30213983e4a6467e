"""Wave marks and PQ, QRS and QT on the test halves of ludb and qtdb, beside each method of NeuroKit2.

Run as ``python -m benchmarks.accuracy_waves [--no-peers] [--model FOLDER]`` with ECGTORCH_DATA set.
"""

import argparse
import warnings
from collections import defaultdict
from types import SimpleNamespace

import neurokit2
import numpy as np
from scipy.signal import resample_poly

import ecgtorch
from benchmarks.tables import table
from ecgtorch.datasets import open_database
from ecgtorch.datasets.labels import NONE
from ecgtorch.datasets.noise import TRAINING_SHARE
from ecgtorch.training.data.records import select_records
from ecgtorch.training.data.wave_marks import R, marks_by_beat
from ecgtorch.training.recipes.noise import noise_gain, noise_rms
from ecgtorch.training.scoring.metrics import Predictions
from ecgtorch.training.scoring.stages import _waves as wave_cases
from ecgtorch.training.scoring.waves import INTERVALS, MARKS, interval_scores, share_within, wave_errors

WEARABLE_FS, SNR_DB, CONTEXT_S = 130, 15, 30
PEER_MARKS = {
    "p_onset_sample": "P_Onsets",
    "p_sample": "P_Peaks",
    "t_sample": "T_Peaks",
    "t_offset_sample": "T_Offsets",
}
# NeuroKit2 has two pairs of marks that can stand for the ends of the complex.
PEER_ENDS = {"R bounds": ("R_Onsets", "R_Offsets"), "Q and S": ("Q_Peaks", "S_Peaks")}


def ours(x, fs, model):
    beats = ecgtorch.analyze(x, fs, model=model).beats
    return {name: beats[name].to_numpy(float, na_value=np.nan) for name in ("sample", *MARKS, *INTERVALS)}


def by_beat(marks, r, name):
    """NeuroKit2's lists can be out of step with its beats, so each mark goes to the beat that it lies by."""
    marks, column = np.array(marks, float), np.full(len(r), np.nan)
    marks = marks[~np.isnan(marks)]
    edges = r[:-1] if name.startswith("p_") else r[1:] if name.startswith("t_") else (r[1:] + r[:-1]) / 2
    column[np.searchsorted(edges, marks)] = marks
    return column


def neurokit(x, fs):
    """The beats by each method. One that raises an error has found nothing."""
    clean = neurokit2.ecg_clean(x, fs)
    r = neurokit2.ecg_peaks(clean, fs)[1]["ECG_R_Peaks"]
    for method in ("dwt", "cwt", "peak", "prominence"):
        try:
            waves = neurokit2.ecg_delineate(clean, r, fs, method=method)[1]
        except (ValueError, IndexError, ZeroDivisionError):
            waves = {}
        for title, ends in PEER_ENDS.items():
            if (method, title) == ("peak", "R bounds"):  # it has none
                continue
            keys = PEER_MARKS | dict(zip(("qrs_onset_sample", "qrs_offset_sample"), ends, strict=True))
            beats = {name: by_beat(waves.get(f"ECG_{key}", []), r, name) for name, key in keys.items()}
            columns = {MARKS[name]: values for name, values in beats.items()}
            beats |= {name: (columns[b] - columns[a]) * 1000 / fs for name, (a, b) in INTERVALS.items()}
            yield f"NeuroKit2 {method}, {title}", beats | {"sample": r}


def unseen_noise():
    """Electrode motion and muscle noise in equal parts, of unit RMS at the wearable's rate."""
    signals = [open_database("nstdb").read(kind).signal[0].double().numpy() for kind in ("em", "ma")]
    unseen = [x[int(len(x) * TRAINING_SHARE) :] for x in signals]
    noise = resample_poly(sum(x / noise_rms(x, 360) for x in unseen), WEARABLE_FS, 360)
    return noise / noise_rms(noise, WEARABLE_FS)


def versions(record, noise, rng):
    """The title, signal, rate and reference marks of each way in which a record is scored."""
    recording = record.database.read(record.name)
    fs, is_ludb = recording.fs, record.database.name == "ludb"
    main = recording.pick_lead("ii") if is_ludb else 0
    for lead, name in enumerate(recording.leads):
        if not len(marks := marks_by_beat(record.database.waves(record.name, name), fs)):
            continue
        first = max(int(marks[0, R] - CONTEXT_S * fs), 0)
        x, marks = (
            recording.read(lead)[first : int(marks[-1, R] + CONTEXT_S * fs)].astype(float),
            marks - first,
        )
        if lead != main:
            yield "other leads", x, fs, marks
            continue
        yield "main lead", x, fs, marks
        slow, scaled = resample_poly(x, WEARABLE_FS, int(fs), padtype="edge"), marks * WEARABLE_FS / fs
        yield f"main lead at {WEARABLE_FS} Hz", slow, WEARABLE_FS, scaled
        around_r = (scaled[:, R, None].astype(int) + np.arange(-7, 8)).clip(0, len(slow) - 1)
        gain = noise_gain(np.median(np.ptp(slow[around_r], axis=1)), SNR_DB)
        start = rng.integers(len(noise) - len(slow))
        yield (
            f"the same with noise at {SNR_DB} dB",
            slow + gain * noise[start:][: len(slow)],
            WEARABLE_FS,
            scaled,
        )


def peak_f1(found):
    """The F1 of P and of T peaks as ``ecgtorch evaluate`` counts them, for pairs of a record and its beats."""
    cases = {}
    for record, beats in found:
        marks = {name: np.nan_to_num(values, nan=-1).astype(int) for name, values in beats.items()}
        cases[record.name] = wave_cases(
            record, SimpleNamespace(beats=marks, fs=record.database.beats(record.name).fs)
        )
    scores = Predictions(("P", "T", NONE), cases).scores()["classes"]
    return scores["P"]["f1"], scores["T"]["f1"]


def report(selection, model, with_peers):
    errors, whole, noise, rng = defaultdict(list), defaultdict(list), unseen_noise(), np.random.default_rng(0)
    for record in select_records([selection], None):
        for title, x, fs, marks in versions(record, noise, rng):
            others = neurokit(x, fs) if with_peers and title == "main lead" else ()
            for name, beats in ((f"ecgtorch, {title}", ours(x, fs, model)), *others):
                errors[name].append(wave_errors(marks, beats, fs))
                if title == "main lead" and record.database.name == "ludb":  # only these are analysed whole
                    whole[name].append((record, beats))
    cell = "{record_ms:.1f} / {beat_ms:.1f} ({found:.0f}%)"
    print("Intervals: error of a record / of a beat in ms (share given). Marks: percent within 40 ms.\n")
    table(
        [selection, *INTERVALS, *(name.removesuffix("_sample") for name in MARKS)],
        [
            [
                title,
                *(cell.format(**interval_scores(records, name)) for name in INTERVALS),
                *(f"{share_within(records, name):.1f}" for name in MARKS),
            ]
            for title, records in errors.items()
        ],
    )
    if whole:
        rows = [(name, *(f"{f1:.1f}" for f1 in peak_f1(found))) for name, found in whole.items()]
        table(("F1 within 150 ms", "P peaks", "T peaks"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("records", nargs="*", default=["ludb:even", "qtdb:even"])
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--model", type=ecgtorch.load_model, help="a retrained stage")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for records in options.records:
        report(records, options.model, not options.no_peers)
