"""BIDS physiological recordings: a table without headings, which a JSON file describes."""

import json
import os
import re
from collections.abc import Iterator
from itertools import combinations
from typing import Any

from ecgtorch.errors import ECGError, refusing
from ecgtorch.io.files import File
from ecgtorch.io.text.decoding import decode
from ecgtorch.io.text.devices import JSON_FAULTS, Description

_NEEDED = ("SamplingFrequency", "Columns")
_MOST_ENTITIES = 6


def _is_physio(file: File) -> bool:
    """Whether a file is named as BIDS names such a table."""
    return file.name.lower().endswith(("_physio.tsv.gz", "_physio.tsv"))


def sidecars(file: File) -> list[File]:
    """The JSON files that may describe a table, the nearest first: its own, or else those that it inherits."""
    if not file.name.lower().endswith((".tsv.gz", ".tsv")):
        return []
    own = [found] if (found := file.companion(".json")) else []
    if not _is_physio(file) or (own and all(key.encode() in own[0].header_bytes() for key in _NEEDED)):
        return own
    return own + [other for other in _inherited(file) if other.stem != file.stem and other.exists()]


def _inherited(file: File) -> Iterator[File]:
    """The names with some of a file's entities, from its own folder up to the one above the subject's."""
    entities = file.stem.split("_")[:-1][:_MOST_ENTITIES]
    folders = [os.path.dirname(file.path)]
    while len(folders) < 4:
        folders.append(os.path.dirname(folders[-1]))
    depth = next((n + 2 for n, f in enumerate(folders[:3]) if os.path.basename(f).startswith("sub-")), 1)
    for folder in folders[:depth]:
        fitting = [
            e
            for e in entities
            if not re.match("sub-|ses-", e) or depth == 1 or e in re.split(r"[/\\]", folder)
        ]
        for count in range(len(fitting), -1, -1):
            for some in combinations(fitting, count):
                name = "_".join((*some, "physio.json"))
                yield File(f"{folder}/{name}" if folder else name, file.store)


def described(file: File, needs_rate: bool) -> Description | None:
    """The rate, the names and the units that a table's JSON states, if it has one that does."""
    about: dict[str, Any] = {}
    for sidecar in reversed(sidecars(file)):
        with refusing(f"{sidecar.name} is not valid JSON. Correct it, or remove it.", *JSON_FAULTS):
            about |= stated if isinstance(stated := json.loads(decode(sidecar.header_bytes())), dict) else {}
    if needs_rate and _is_physio(file) and "SamplingFrequency" not in about:
        raise ECGError(
            f"BIDS keeps its rate in a JSON file. Put {file.stem}.json beside it, or give --fs (fs= in Python)."
        )
    if not any(key in about for key in _NEEDED):
        return None
    with refusing(
        "Its JSON file needs a SamplingFrequency in Hz and a list of Columns. Correct it.", *JSON_FAULTS
    ):
        names = about.get("Columns", [])
        if not isinstance(names, list):
            raise TypeError
        units = [about.get(name, {}) for name in names]
        headings: list[tuple[str | None, str]] = [
            (name.strip(), str(unit.get("Units", "")) if isinstance(unit, dict) else "")
            for name, unit in zip(names, units, strict=True)
        ]
        rate = float(about["SamplingFrequency"]) if "SamplingFrequency" in about else None
    return Description(rate or None, headings=headings or None)
