"""Finding the leads that a model takes among the channels of a recording."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io.arrays import numbered_leads
from ecgtorch.io.leads import STANDARD_LEADS, Rank, ranks
from ecgtorch.io.source import Source
from ecgtorch.spelling import lead_key

Leads = int | Sequence[str]  # how many, or their names in order
_MOST_BY_PLACE = 3


def _are_numbered(names: Sequence[str]) -> bool:
    return list(names) == numbered_leads(len(names)) or all(re.fullmatch(r"\d+", name) for name in names)


def has_leads(source: Source, wanted: Leads) -> bool:
    """Whether a recording has so many leads, or all of these names."""
    if isinstance(wanted, int):
        return len(source.leads) >= wanted
    return set(map(lead_key, wanted)) <= set(map(lead_key, source.leads))


def names_for(source: Source, count: int) -> list[str]:
    """The names of a recording's ``count`` best leads: in the standard order, or else in the file's."""
    names = [source.leads[number] for number in sorted(pick_leads(source, count)[0])]
    keys = set(map(lead_key, names))
    standard = [name for name in STANDARD_LEADS if lead_key(name) in keys]
    return standard if len(standard) == count else names


def usual_names(sources: Iterable[Source], count: int) -> list[str] | None:
    """The :func:`names_for` that most recordings share, if these are to be found by name in all.

    The few channels of Holter recordings differ between people by design. Among more leads, a recording with other
    names is a flaw, and taking it by place would mix its leads up.
    """
    found: dict[tuple[str, ...], list[list[str]]] = {}
    for source in sources:
        with suppress(ECGError):
            names = names_for(source, count)
            found.setdefault(tuple(map(lead_key, names)), []).append(names)
    keys = max(found, key=lambda keys: len(found[keys]), default=())
    is_usual = count > _MOST_BY_PLACE and 2 * len(found.get(keys, ())) > sum(map(len, found.values()))
    return found[keys][0] if is_usual and len(set(keys)) == count else None


def pick_leads(source: Source, wanted: Leads, strict: bool = False) -> tuple[list[int], list[str]]:
    """The channel for each of the ``wanted`` leads, and what had to be assumed.

    Names match in any case and usual spelling. Of a number of leads, the best comes first and the others follow.
    The best also stands in for a single named lead that is missing, unless ``strict`` is set.
    """
    have = ", ".join(source.leads)
    if isinstance(wanted, int):
        if len(source.leads) < wanted:
            raise ECGError(
                f"{source.name} has {len(source.leads)} lead(s) ({have}), and {wanted} are needed."
            )
        return list(dict.fromkeys([source.pick_lead(), *range(len(source.leads))]))[:wanted], []
    keys = [lead_key(name) for name in source.leads]
    if not (missing := [name for name in wanted if lead_key(name) not in keys]):
        return [keys.index(lead_key(name)) for name in wanted], []
    if len(wanted) == 1 and not strict:
        best = source.pick_lead()
        return [best], [f"The model was trained on lead {wanted[0]}, and is given {source.leads[best]}."]
    if len(wanted) == len(keys) and (_are_numbered(source.leads) or _are_numbered(wanted)):
        return list(range(len(keys))), [f"The channels are taken in their order as {', '.join(wanted)}."]
    raise ECGError(
        f"{source.name} lacks the lead(s) {', '.join(missing)}: it has {have}. Give a recording with "
        f"{', '.join(wanted)}."
    )


def ecg_leads(source: Source) -> list[int]:
    """The channels that are named like an ECG, or else those that are not named as something else."""
    judged = [max(rank, Rank.ECG) for rank in ranks(source.leads, source._stored_units)]
    if min(judged) == Rank.OTHER:
        source.pick_lead()  # says that none will do
    return [number for number, rank in enumerate(judged) if rank == min(judged)]


def read_leads(source: Source, leads: Sequence[int], start: int = 0, stop: int | None = None) -> np.ndarray:
    """Samples ``start:stop`` of some channels, ``(leads, time)``."""
    return np.stack([source.read(lead, start, stop) for lead in leads])
