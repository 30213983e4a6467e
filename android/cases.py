"""A case for the Kotlin library is a signal, the name of an exported file, and the results that Python gets."""

import json

import numpy as np
import onnxruntime
import pandas as pd

import ecgtorch

PACKET = 73  # samples, as from a Polar H10
_DIFFERENCES = ["pr_ms", "rt_ms", "qrs_ms"]  # of two marks
_SUMMARY = (
    *("duration_s", "beat_counts", "heart_rate_bpm", "rhythm", "rhythm_probs"),
    *("af_burden", "usable_fraction", "hrv"),
)


def write(folder, name, model, signal, expected, **details):
    """``signal`` is ``(time,)`` or ``(time, leads)``. Of ``expected``, each table is a list of rows."""
    signal.astype("<f4").tofile(folder / f"{name}.f32")
    tables = {
        key: json.loads(x.to_json(orient="records")) if isinstance(x, pd.DataFrame) else x
        for key, x in expected.items()
    }
    (folder / f"{name}.json").write_text(json.dumps({"model": model, **details, "expected": tables}))


def by_analyze(signal, fs):
    """Without the figures that the library does not give."""
    out = ecgtorch.analyze(signal, fs)
    summary = {key: out.summary[key] for key in _SUMMARY}
    summary["hrv"] = {key: x for key, x in summary["hrv"].items() if key not in ("vlf_ms2", "dfa_alpha2")}
    return {
        "beats": out.beats.drop(columns=_DIFFERENCES),
        "events": out.events,
        "rhythm": out.rhythm[["start_s", "end_s", "label"]],
        "hrv": out.hrv[["start_s", "end_s", "n_intervals", *ecgtorch.features.HRV().names]],
        "unusable": out.unusable,
        "summary": summary,
    }


def with_losses(signal, share, seed):
    """``signal`` in whole packets, of which about ``share`` are NaN: single ones, and bursts of up to 11 s."""
    random, packets = (
        np.random.default_rng(seed),
        signal[: len(signal) // PACKET * PACKET].reshape(-1, PACKET).copy(),
    )
    for first in np.flatnonzero(random.random(len(packets) - 30) < share / 4):
        packets[first + 1 :][: random.choice([1, 1, 1, 2, 3, 5, 20])] = np.nan
    return packets.ravel()


def by_stream(signal, fs):
    stream = ecgtorch.Stream(fs)
    beats = pd.concat([stream.push(signal), stream.flush()])
    return {"beats": beats.drop(columns=_DIFFERENCES), "events": stream.events}


def by_one_run(file, signal, covariates=None):
    """What the file itself gives for the whole signal, for the kinds that ``analyze`` has no twin of."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(str(file), options)
    facts = session.get_modelmeta().custom_metadata_map
    inputs = {"ecg": signal.T[None]} | ({"covariates": np.float32([covariates])} if covariates else {})
    found = {y.name: x[0] for y, x in zip(session.get_outputs(), session.run(None, inputs), strict=True)}

    def named(output, key, prefix=""):
        if output not in found:
            return {}
        return {prefix + name: found[output][:, at] for at, name in enumerate(json.loads(facts[key]))}

    def windows(kind, columns):
        start, stop = (found[f"{kind}_{end}"] / float(facts["fs"]) for end in ("start", "stop"))
        return pd.DataFrame({"start_s": start, "end_s": stop, **columns})[stop > 0]

    beats = {"sample": found["beat_sample"], **named("beat_probs", "beat_labels", "prob_")}
    tables = {"beats": pd.DataFrame(beats)[found["beat_mask"]]}
    if "window_stop" in found:
        predicted = named("window_predictions", "prediction_names", "predicted_")
        tables["windows"] = windows("window", named("window_probs", "rhythm_labels", "prob_") | predicted)
    if "hrv" in found:
        tables["hrv"] = windows("hrv", named("hrv", "feature_names"))
    if "predictions" in found:
        names = json.loads(facts["prediction_names"])
        tables["summary"] = {"predictions": dict(zip(names, found["predictions"].tolist(), strict=True))}
    return tables
