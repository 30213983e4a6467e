"""Many records among the arrays of a NumPy, HDF5 or MATLAB file, or among the columns of any matrix."""

import posixpath
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io import limits
from ecgtorch.io.arrays import MatrixSource, Stored, numbered_leads, shown_leads
from ecgtorch.io.collections import axes, ids
from ecgtorch.io.collections.channels import probes
from ecgtorch.io.collections.collection import Contents, Named
from ecgtorch.io.collections.rows import Rows
from ecgtorch.io.collections.stack import About, Axes, Stack, find_axes
from ecgtorch.io.collections.tables import one_or_many
from ecgtorch.io.formats.variables import Variables, describes
from ecgtorch.io.leads import STANDARD_LEADS, Rank, rank, words
from ecgtorch.io.source import Source
from ecgtorch.io.text.columns import Column, Table
from ecgtorch.io.text.devices import Description
from ecgtorch.io.text.headings import split_unit, tells_of_signal
from ecgtorch.io.units import amplitude_unit
from ecgtorch.spelling import lead_key

_BLOCK_ROWS = 2**18
_IS_VERSION = re.compile(
    r"raw|filt|clean|denois|smooth|proc|norm(?!al\b)|scaled|median|mask|label|target|^y(?![a-z])", re.I
)
_LENGTHS = ("length", "lengths", "nsamples", "numsamples", "siglen")


def from_matrix(name: str, matrix: Stored, rows: str | None) -> Contents:
    """The one record or the many of a bare array."""
    where = find_axes(matrix, rows, lambda _: False)
    return MatrixSource(name, matrix) if where is None else Stack(name, [matrix], where, About())


def from_variables(
    name: str, variables: Variables, rows: str | None, fs: float | None, units: str | None
) -> Contents:
    """The one record or the many of a file with named arrays."""
    signal, arrays = variables.signal(), variables.arrays
    leads = [n for n in variables.rivals() if arrays[n].shape == arrays[signal].shape and _is_lead(n, signal)]
    leads = leads if signal in leads else [signal]
    if len(records := variables.records()) > 1 and not set(records) <= set(leads):
        return _groups(name, variables, records, rows)

    sizes = [size for size in arrays[signal].shape if size != 1]
    is_named = len(sizes) == 2 and variables.lead_names(min(sizes), signal) is not None
    where = None if is_named else find_axes(arrays[signal], rows, lambda count: bool(_ids(variables, count)))
    if where is None:
        return one_or_many(_Columns(name, variables), rows, partial(variables.source, name, fs, units))

    def but_records(array: str) -> list[int]:
        return [size for axis, size in enumerate(arrays[array].shape) if axis != where.records]

    # More records, as x_test holds beside x_train; not the same ones again, as filtered holds beside raw.
    alike = [n for n in variables.rivals() if n not in leads and but_records(n) == but_records(signal)]
    are_versions = _IS_VERSION.search(signal) or _ids(variables, arrays[signal].shape[where.records])
    if more := [
        n
        for n in alike
        if arrays[n].size != arrays[signal].size or not (are_versions or _IS_VERSION.search(n))
    ]:
        return _groups(name, variables, sorted([*leads, *more]), rows)
    leads = leads if where.leads is None else [signal]
    return Stack(name, [arrays[n] for n in leads], where, _about(variables, leads, where))


def _about(variables: Variables, stacks: list[str], where: Axes) -> About:
    """What is stated beside one stack, or beside one for each lead."""
    signal, array = stacks[0], variables.arrays[stacks[0]]
    count, length = array.shape[where.records], array.shape[where.time]
    about = About(variables.rate(signal), ids=partial(_ids, variables, count))
    if len(stacks) > 1:
        about.leads = [split_unit(posixpath.basename(name))[0] for name in stacks]
        about.units = [amplitude_unit(variables.units(1, name)[0]) for name in stacks]
    else:
        labels, units = _headings(variables, signal, array.size // (count * length))
        about.leads, about.units = (
            shown_leads(labels) if labels[0] else None,
            list(map(amplitude_unit, units)),
        )
    others = (variables.arrays[name] for name in variables.rivals() if name not in stacks)
    if left := sum(other.size >= count * limits.SHORTEST for other in others):
        about.warnings = (f"One array is read. Others that could be signals: {left}.",)
    names = (
        name
        for name in (*variables.arrays, *variables.texts)
        if ids.id_rank(posixpath.basename(name)) is not None
    )
    if any(name in variables.texts or variables.arrays[name].size > 1 for name in names) and not about.ids():
        about.warnings = (
            *about.warnings,
            f"It has no list of {count:,} ids, so the records go by their rows.",
        )
    for key, values in _lists(variables, count):
        if describes(key) and limits.rate_fits(values.min()) and limits.rate_fits(values.max()):
            about.rates = values
        elif key in _LENGTHS and values.dtype.kind in "iu" and values.min() >= 0 and values.max() <= length:
            about.lengths = values
    return about


def _headings(variables: Variables, signal: str, count: int) -> tuple[list[str], list[str]]:
    """The stated names and units of the leads of an array; empty where there are none."""
    headings = [split_unit(label) for label in variables.lead_names(count, signal) or [""] * count]
    units = [own or unit for (_, own), unit in zip(headings, variables.units(count, signal), strict=True)]
    return [label for label, _ in headings], units


def _is_lead(name: str, signal: str) -> bool:
    is_standard = lead_key(split_unit(posixpath.basename(name))[0]) in map(lead_key, STANDARD_LEADS)
    return is_standard and posixpath.dirname(name) == posixpath.dirname(signal)


def _lists(variables: Variables, count: int) -> Iterator[tuple[str, np.ndarray]]:
    """The lists of ``count`` numbers that may give each record's rate or length."""
    for name, array in variables.arrays.items():
        key = "".join(words(posixpath.basename(name)))
        if array.size == count == max(array.shape, default=0) and (describes(key) or key in _LENGTHS):
            yield key, array.lead(0, 0, count)


def _ids(variables: Variables, count: int) -> list[np.ndarray]:
    """The lists of ``count`` ids, the best first."""
    names, found = [*variables.arrays, *variables.texts], []
    for name in (names[place] for place in ids.id_places(list(map(posixpath.basename, names)))):
        if name in variables.texts:
            texts = np.array(variables.texts[name](), np.dtypes.StringDType())
            found.append(ids.discreet(posixpath.basename(name), texts))
        elif (array := variables.arrays[name]).size == count == max(array.shape, default=0):
            found.append(ids.discreet(posixpath.basename(name), array.lead(0, 0, count)))
    return [values for values in found if len(values) == count]


class _Columns(Rows):
    """The signal and the lists of its length as a long table."""

    def __init__(self, name: str, variables: Variables) -> None:
        self.name, self._variables, self._signal = name, variables, variables.signal()
        self._length = max(variables.arrays[self._signal].shape)
        lists = (n for n, array in variables.arrays.items() if array.size == self._length in array.shape)
        self._names = [name for name in lists if name != self._signal]
        self._texts = {}
        for text, load in variables.texts.items():
            heading = posixpath.basename(text)
            if not describes(text) and (ids.id_rank(heading) is not None or ids.may_be_id(heading)):
                with suppress(ECGError):
                    if len(values := load()) == self._length:
                        self._texts[text] = np.array(values, object)
        self.headings, self.series = list(map(posixpath.basename, [*self._names, *self._texts])), {}

    def count(self, most: int | None = None) -> int:
        return self._length

    def keys(self, places: Sequence[int]) -> Iterator[ids.Ids]:
        names, arrays = [[*self._names, *self._texts][place] for place in places], self._variables.arrays
        for start in range(0, self._length, _BLOCK_ROWS):
            stop = min(start + _BLOCK_ROWS, self._length)
            yield [
                arrays[n].lead(0, start, stop) if n in arrays else self._texts[n][start:stop] for n in names
            ]

    def table(self, start: int, stop: int) -> Table:
        arrays, signal = self._variables.arrays, self._variables.arrays[self._signal]
        labels, units = _headings(self._variables, self._signal, signal.size // self._length)
        if len(labels) == 1 and rank(own := split_unit(posixpath.basename(self._signal))[0]) != Rank.UNKNOWN:
            labels = [labels[0] or own]
        columns = [
            Column(*heading, signal.lead(lead, start, stop))
            for lead, heading in enumerate(zip(labels, units, strict=True))
        ]
        for name, (label, unit) in zip(self._names, map(split_unit, self.headings), strict=False):
            if tells_of_signal(label):
                columns.append(Column(label, unit, arrays[name].lead(0, start, stop)))
        return Table(self.name, columns, Description(self._variables.rate()))


def _groups(name: str, variables: Variables, signals: list[str], rows: str | None) -> Named:
    """A record for each signal, with what lies in its own group and with the descriptions that all share."""
    groups = [posixpath.dirname(signal) for signal in signals]
    owners = groups if len(set(groups)) == len(groups) and all(groups) else signals
    owned: dict[str, list[str]] = {owner: [] for owner in ("", *owners)}
    for key in (*variables.arrays, *variables.texts):
        owner = key
        while owner not in owned:
            owner = posixpath.dirname(owner.strip("/"))
        if owner or describes(key):
            owned[owner].append(key)

    def opened(owner: str, label: str, fs: float | None, units: str | None) -> Contents:
        keys = owned[""] + owned[owner]
        own = Variables(
            {key: variables.arrays[key] for key in keys if key in variables.arrays},
            {key: variables.texts[key] for key in keys if key in variables.texts},
        )
        record = from_variables(f"{name}#{label}", own, rows, fs, units)
        if isinstance(record, Source) and list(record.leads) == numbered_leads(len(STANDARD_LEADS)):
            record.leads = tuple(
                axes.standard_leads(np.stack(list(probes(record, len(STANDARD_LEADS))))) or record.leads
            )
        return record

    length = sum(max(variables.arrays[signal].shape) for signal in signals) // len(signals)
    labels = owners if all(map(ids.is_code, owners)) else map(str, range(len(owners)))
    return Named(
        {label: partial(opened, owner, label) for owner, label in zip(owners, labels, strict=True)},
        4 * length,
    )
