"""Events as the rhythm marks of a WFDB annotation file, in which one rhythm holds at a time."""

from typing import TYPE_CHECKING

import numpy as np

from ecgtorch.analysis.findings import covered

if TYPE_CHECKING:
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


def rhythm_marks(events: "pd.DataFrame", fs: float, n_samples: int) -> tuple[np.ndarray, list[str]]:
    """The samples at which the rhythm changes, and its names. ``(N`` says only that none of the others holds."""
    events = events[events["kind"].isin(list(_NOTES))]
    start, stop = (np.rint(events[name].to_numpy() * fs).astype(np.int64) for name in ("start_s", "end_s"))
    # An event with beats holds its ends, and a pause lies between them.
    start, stop = (
        start + (events["kind"] == "pause").to_numpy(bool),
        stop + (events["n_beats"].to_numpy() > 0),
    )
    edges = np.unique(np.r_[0, start, stop])
    names = np.full(len(edges), "(N", object)
    for kind, note in _NOTES.items():
        chosen = (events["kind"] == kind).to_numpy(bool)
        names[covered(start[chosen], stop[chosen] - 1, edges)] = note
    is_sliver = (names == "(N") & (np.diff(edges, append=np.inf) < 0.25 * fs) & (edges > 0)
    edges, names = edges[~is_sliver], names[~is_sliver]
    changes = np.r_[len(events) > 0, names[1:] != names[:-1]] & (edges < n_samples)
    return edges[changes], list(names[changes])
