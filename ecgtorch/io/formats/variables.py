"""Which of a file's named arrays is the signal, and which give its rate, leads and units.

MATLAB, HDF5 and ``.npz`` files share these rules. A name is a path such as ``ECG/data``, and an attribute is named
below its owner. Files and variables are often named after people, so only plain names are ever shown.
"""

import math
import posixpath
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

from ecgtorch.errors import ECGError, NotARecording
from ecgtorch.io import limits
from ecgtorch.io.arrays import MatrixSource, Stored, matrix_shape
from ecgtorch.io.leads import STANDARD_LEADS, Rank, rank, standard_name
from ecgtorch.io.source import Intervals, Source
from ecgtorch.io.start import written_start
from ecgtorch.io.text.columns import Column, Table, interpret
from ecgtorch.io.text.devices import Description
from ecgtorch.io.text.headings import is_rr, is_time, split_unit, tells_of_signal
from ecgtorch.io.units import TO_SECONDS, amplitude_unit, canonical

_RATE = r"(fs|sr|sf|sfreq|srate|sampl(e|ing)(rate|freq|frequency))(hz)?"
_ANY_RATE = r"(freq|frequency|rate)(hz)?"  # may be the mains' or the heart's
_PERIOD = r"isi|dt|sampl(e|ing)(interval|period)"
_PERIOD_UNIT = rf"({_PERIOD})units?"
_LEADS = r"labels?|leads|channels|columns|(lead|ch|chan|channel|sig|signal)(names?|labels?)"
_UNITS = r"(physical|signal|ecg)?units?"
_START = r"start(time|datetime)?"
_DESCRIPTIONS = re.compile("|".join((_RATE, _ANY_RATE, _PERIOD, _PERIOD_UNIT, _LEADS, _UNITS, _START)))


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", posixpath.basename(name)).lower()


def describes(name: str) -> bool:
    """Whether a variable of this name could describe the signal. No other text needs to be read."""
    return bool(_DESCRIPTIONS.fullmatch(_key(name)))


def _telling(name: str) -> str:
    """The last part of a path that says what kind of signal it is, or else its very last."""
    parts = name.split("/")[::-1]
    if is_time(*split_unit(parts[0])):
        return parts[0]
    return next((p for p in parts if rank(p) != Rank.UNKNOWN or is_time(*split_unit(p))), parts[0])


@dataclass
class Variables:
    """The arrays of real numbers in a file, and for each of its texts a function that loads the strings.

    It ``has_nested`` arrays if some lie in cells or objects, and are not among these.
    """

    arrays: dict[str, Stored] = field(default_factory=dict)
    texts: dict[str, Callable[[], list[str]]] = field(default_factory=dict)
    has_nested: bool = False

    def has_long_array(self) -> bool:
        """Whether any array is long enough for a signal, or named as intervals."""
        return any(not is_short for _, is_short, *_ in self._promises.values())

    @cached_property
    def _promises(self) -> dict[str, tuple[bool, bool, Rank, int, int]]:
        """For each array, the less the likelier it is the signal."""
        promises = {}
        for name, array in self.arrays.items():
            if array.size > 1:
                word, length = _telling(name), max(array.shape)
                kind = max(rank(word), Rank.ECG)
                is_short = length < limits.SHORTEST and not is_rr(word)
                promises[name] = is_time(*split_unit(word)), is_short, kind, -length, -array.size
        return promises

    def signal(self) -> str:
        """The name of the signal: the longest array that is named like an ECG, or else not as something else."""
        if self.has_nested and not self.has_long_array():
            raise ECGError(
                "Its arrays lie in cells, objects or rows of varying length, which are not read from this format. "
                "Save the records as one padded array, or each as an array of its own."
            )
        if not self._promises:
            raise NotARecording(
                "It holds no array of real numbers. Save the signal as a plain matrix.", "no array of numbers"
            )
        return min(self._promises, key=self._promises.__getitem__)

    def rivals(self) -> list[str]:
        """The arrays that could be the signal as well as :meth:`signal`, which is among them."""
        best = self._promises[self.signal()]
        return [name for name, promise in self._promises.items() if promise[:3] == best[:3]]

    def records(self) -> list[str]:
        """The signal of each record: several if they are numbered, or lie in groups that are not leads."""
        best, rivals = self.signal(), self.rivals()
        is_one_lead = self.arrays[best].size == max(self.arrays[best].shape)
        pattern = re.sub(r"\d+", "0", best)
        grouped = [n for n in rivals if posixpath.basename(n) == posixpath.basename(best)]
        for names in (grouped, [n for n in rivals if re.sub(r"\d+", "0", n) == pattern]):
            parts = [set(name.split("/")) for name in names]
            own = set.union(*parts) - set.intersection(*parts)
            are_leads = all(
                re.fullmatch(r"arr_\d", p) or (tells_of_signal(p) and not p.isdecimal()) for p in own
            )
            is_numbered = all(re.search(r"\d", part) for part in own)
            if len(names) > 1 and (not are_leads or (is_numbered and not is_one_lead)):
                return names
        return [best]

    def _stated(self, pattern: str, signal: str) -> Iterator[list[str]]:
        """The values of the variables of this name, the nearest to the signal first.

        Those in the attributes or the group of an array of another length describe that array.
        """
        found = []
        for name in self._descriptions:
            owner = posixpath.dirname(name)
            if re.fullmatch(pattern, _key(name)):
                if f"{signal}/".startswith(f"{owner}/") or not owner:
                    found.append((-len(owner), name))
                elif owner not in self.arrays and self._lengths.get(owner, set()) <= {
                    max(self.arrays[signal].shape)
                }:
                    found.append((1, name))
        for _, name in sorted(found):
            yield self.texts[name]() if name in self.texts else [str(self.arrays[name].lead(0, 0, 1)[0])]

    @cached_property
    def _descriptions(self) -> list[str]:
        scalars = (name for name, array in self.arrays.items() if array.size == 1)
        return list(filter(describes, (*scalars, *self.texts)))

    @cached_property
    def _lengths(self) -> dict[str, set[int]]:
        """The lengths of the long arrays in each group."""
        lengths: dict[str, set[int]] = {}
        for name, (_, is_short, _, length, _) in self._promises.items():
            if not is_short:
                lengths.setdefault(posixpath.dirname(name), set()).add(-length)
        return lengths

    def _number(self, pattern: str, signal: str) -> float | None:
        for values in self._stated(pattern, signal):
            with suppress(ValueError):
                (text,) = set(values)
                if 0 < (number := float(text.lower().removesuffix("hz"))) < math.inf:
                    return number
        return None

    def rate(self, signal: str | None = None) -> float | None:
        """The rate of an array, by default the signal: from ``fs`` and the like, or a period such as ``isi``."""
        signal = signal or self.signal()
        if (rate := self._number(_RATE, signal)) or not (period := self._number(_PERIOD, signal)):
            return rate or self._number(_ANY_RATE, signal)
        unit = canonical("".join(next(self._stated(_PERIOD_UNIT, signal), ["s"])))
        rate = 1 / period / TO_SECONDS.get(unit or "", math.nan)
        return round(rate, 4) if limits.rate_fits(rate) else self._number(_ANY_RATE, signal)

    def lead_names(self, count: int, signal: str | None = None) -> list[str] | None:
        """The stated names of so many leads. A list without a single name of a signal is something else."""
        for values in self._stated(_LEADS, signal or self.signal()):
            names = [name.strip() for name in (values[0].split(",") if len(values) == 1 else values)]
            if (
                len(names) == count
                and all(names)
                and any(tells_of_signal(n) and not n.isdecimal() for n in names)
            ):
                return names
        return None

    def units(self, count: int, signal: str | None = None) -> list[str]:
        """The unit of each of so many leads as it is written, from the array's name or a list; empty if unknown."""
        signal = signal or self.signal()
        if unit := split_unit(_telling(signal))[1]:
            return [unit] * count
        stated = (units for units in self._stated(_UNITS, signal) if len(units) in (1, count))
        return (next(stated, [""]) * count)[:count]

    def source(self, name: str, fs: float | None, units: str | None) -> Source | Intervals:
        """Open the file's one recording. Arrays of the signal's length join it."""
        if "dataend" in self.arrays and self.arrays["dataend"].size > 1:
            raise ECGError("It is LabChart's, with all channels and blocks in one vector. Export it as text.")
        signal = self.signal()
        array, rate = self.arrays[signal], self.rate(signal)
        count, length = sorted(matrix_shape(array.shape))
        alike = [n for n in self._promises if max(self.arrays[n].shape) == length]
        stated = Description(rate, start=written_start(" ".join(next(self._stated(_START, signal), []))))
        if left := len(set(self.rivals()).difference(alike)):
            stated.warnings.append(f"The longest array is read. Others that could be signals: {left}.")

        labels = self.lead_names(count, signal) or []
        may_hold_time = any(is_time(*split_unit(label)) for label in labels) or (
            rate is None and not fs and count == 2 and not labels
        )
        if len(alike) == 1 and not is_rr(_telling(signal)) and not may_hold_time:
            headings = self._headings(signal, is_alone=True)
            source = MatrixSource(name, array, rate, [(h[0], amplitude_unit(h[1])) for h in headings])
            source.warnings, source.start = tuple(stated.warnings), stated.start
            return source
        limits.check_values(sum(self.arrays[n].size for n in alike))
        limits.check_leads(sum(self.arrays[n].size for n in alike) // length)
        columns = [
            Column(label, unit, self.arrays[n].lead(lead, 0, length))
            for n in alike
            for lead, (label, unit) in enumerate(self._headings(n, len(alike) == 1, n == signal))
        ]
        return interpret(Table(name, columns, stated), fs, units)

    def _headings(self, name: str, is_alone: bool, is_signal: bool = True) -> list[tuple[str, str]]:
        """The name and the unit of each lead of an array. A name is empty if it has none that may be shown."""
        count, word = min(matrix_shape(self.arrays[name].shape)), _telling(name)
        units = self.units(count, name)
        if is_time(*split_unit(word)):
            units = [unit if canonical(unit) in TO_SECONDS else "" for unit in units]
        if is_signal and (labels := self.lead_names(count, name)):
            return [
                (label, own or unit)
                for (label, own), unit in zip(map(split_unit, labels), units, strict=True)
            ]
        label = split_unit(word)[0] if tells_of_signal(word) else ""
        if is_alone and not is_rr(label) and (count > 1 or standard_name(label) not in STANDARD_LEADS):
            label = ""
        return [(f"{label} {n}" if label and count > 1 else label, unit) for n, unit in enumerate(units)]
