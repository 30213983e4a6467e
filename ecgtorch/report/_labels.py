"""The name, colour and mark of each label, for the shipped models' labels and for anyone's own."""

from itertools import cycle
from typing import NamedTuple

import pandas as pd

from ecgtorch.report._canvas import AMBER, BLUE, GREEN, MUTED, PURPLE, RED, VERMILION, can_draw
from ecgtorch.report._words import printable
from ecgtorch.wording import EVENT_NAMES

_LONGEST_MARK = 3


class LabelStyle(NamedTuple):
    """How one label is shown.

    Attributes:
        name: In tables and keys.
        mark: Where room is short: above a beat, or beside a lane.
        ordinary: Whether it is the background against which the others stand out.
    """

    name: str
    mark: str
    color: str
    ordinary: bool = False


_BEATS = {
    "N": LabelStyle("Normal", "N", MUTED, True),
    "S": LabelStyle("Supraventricular", "S", BLUE),
    "V": LabelStyle("Ventricular", "V", VERMILION),
    "F": LabelStyle("Fusion", "F", PURPLE),
    "Q": LabelStyle("Paced or unknown", "Q", GREEN),
}
_RHYTHMS = {
    "normal": LabelStyle("Normal rhythm", "Normal", "#7fa8c9", True),
    "af": LabelStyle("Atrial fibrillation", "AF", VERMILION),
    "other": LabelStyle("Other rhythm", "Other", AMBER),
    "noisy": LabelStyle("Too noisy to tell", "Noisy", MUTED),
}
EVENT_STYLES = {
    kind: LabelStyle(EVENT_NAMES[kind], mark, color)
    for kind, mark, color in (
        ("vf", "VF", RED),
        ("vt", "VT", RED),
        ("pause", "Pause", PURPLE),
        ("af", "AF", VERMILION),
        ("svt", "SVT", BLUE),
        ("ventricular_run", "V run", VERMILION),
        ("bradycardia", "Slow", MUTED),
        ("tachycardia", "Fast", MUTED),
        ("couplet", "Couplet", AMBER),
        ("bigeminy", "Bigeminy", AMBER),
        ("trigeminy", "Trigeminy", AMBER),
    )
}


def _styles(table: pd.DataFrame, known: dict[str, LabelStyle]) -> dict[str, LabelStyle]:
    present = table["label"].value_counts().index
    declared = {name.removeprefix("prob_") for name in table.columns if name.startswith("prob_")}
    if declared.union(present) <= known.keys():
        return {label: style for label, style in known.items() if label in present}
    # Another model's "F" need not be a fusion beat, so its labels are not put into our words.
    usual = next((label for label in present if str(label).lower() in ("n", "normal")), None)
    colors = cycle((VERMILION, BLUE, PURPLE, GREEN, AMBER))
    styles = {}
    for label in present:
        name, ordinary = printable(label), label == usual
        styles[label] = LabelStyle(name, name, MUTED if ordinary else next(colors), ordinary)
    return styles


def beat_styles(beats: pd.DataFrame) -> dict[str, LabelStyle]:
    """The labels that occur. Their marks are numbers if their first letters cannot tell them apart."""
    styles = _styles(beats, _BEATS)
    marks = [style.mark[:_LONGEST_MARK].strip() for style in styles.values()]
    if len(set(marks) - {""}) < len(marks) or not can_draw("".join(marks), "bold"):
        marks = [str(place + 1) for place in range(len(marks))]
    return {label: styles[label]._replace(mark=mark) for label, mark in zip(styles, marks, strict=True)}


def rhythm_styles(episodes: pd.DataFrame) -> dict[str, LabelStyle]:
    """The rhythms that occur."""
    return _styles(episodes, _RHYTHMS)


def unusual(styles: dict[str, LabelStyle], most: int) -> list[tuple[str, LabelStyle]]:
    """The first few labels that are not the ordinary one."""
    return [(label, style) for label, style in styles.items() if not style.ordinary][:most]


def rhythm_name(label: str, episodes: pd.DataFrame) -> str:
    """The name of a rhythm, which need not be that of any one episode."""
    return (
        rhythm_styles(episodes.head(1).assign(label=label))[label].name if len(episodes) else printable(label)
    )
