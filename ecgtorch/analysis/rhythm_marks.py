"""Events as the rhythm marks of a WFDB annotation file, in which one rhythm holds at a time."""

import numpy as np
import pandas as pd

# MIT-BIH's names. Where events overlap, the later one here wins.
_NOTES = {
    "trigeminy": "(T",
    "bigeminy": "(B",
    "af": "(AFIB",
    "svt": "(SVTA",
    "ventricular_run": "(IVR",
    "pause": "(ASYS",
    "vt": "(VT",
    "vf": "(VF",
}


def rhythm_marks(events: pd.DataFrame, fs: float, n_samples: int) -> tuple[np.ndarray, list[str]]:
    """The samples at which the rhythm changes, and its names. ``(N`` says only that none of the others holds."""
    events = events[events["kind"].isin(list(_NOTES))]
    start, stop = (np.rint(events[name].to_numpy() * fs).astype(np.int64) for name in ("start_s", "end_s"))
    has_beats = (
        events["n_beats"].to_numpy() > 0
    )  # such an event holds its ends, and a pause lies between them
    start, stop = start + ~has_beats, stop + has_beats
    edges = np.unique(np.r_[0, start, stop])
    names = np.full(len(edges), "(N", object)
    for kind, note in _NOTES.items():
        chosen = (events["kind"] == kind).to_numpy(bool)
        names[
            np.searchsorted(start[chosen], edges, "right") > np.searchsorted(stop[chosen], edges, "right")
        ] = note
    changes = np.r_[len(events) > 0, names[1:] != names[:-1]] & (edges < n_samples)
    return edges[changes], list(names[changes])
