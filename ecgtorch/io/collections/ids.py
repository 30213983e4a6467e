"""Which column or array names the records, and where each record's rows lie."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import count

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io.collections.collection import Member
from ecgtorch.io.leads import Rank, rank, words
from ecgtorch.io.limits import SHORTEST
from ecgtorch.io.people import is_fact, is_name_like, without_names
from ecgtorch.io.text.headings import is_plain, is_time, split_unit

INDEX = ("", "__index_level_0__")  # as pandas heads one without a name
_ID = r"(ids?|names?|no|nr|num|number|key|code|uid)"
# The best id first. The two in the middle may also count packets, or mark the parts of one recording.
_HEADINGS = (
    rf"(rec|record|recording|exam|study|file|strip)s?{_ID}?|(ecg|ekg)(ids?)",
    r"ids?|[su]id",
    r"(segment|window|signal|sample|series|unique)ids?|(visit|session|trial)(ids?|no)?",
    rf"(patient|pat|subject|subj|participant|person|case|user)s?{_ID}?|pid|names?|mrn",
)
_BARE, _OF_PARTS, _PERSONAL = 1, 2, 3
_FEWEST_ROWS = 5  # of a record of intervals. A table about records has fewer for each patient.
_PLAIN_WORDS = re.compile(
    r"(patient|pat|subject|subj|sub|participant|person|case|user|record|recording|rec|exam|study|strip|site|ecg|data"
    r"|signal|arr|x|train|test|val|valid|validation|dev|normal|abnormal|sinus|af|afib|other|noisy|control)(s|ing)?"
)
_MIXED = (
    "The rows of its records are mixed. Sort the table by its id, and then by time. "
    "If it is one recording, give --rows leads (rows= in Python)."
)

Ids = Sequence[np.ndarray]  # columns of equal length, the best first


@lru_cache(maxsize=1024)
def id_rank(heading: str) -> int | None:
    """How good an id a column or an array of this name is, from 0 for the best; None if it is no id."""
    name = "".join(words(heading[:100]))
    other = _OF_PARTS if words(heading[:100])[1:][-1:] in (["id"], ["key"]) else None
    return next((place for place, pattern in enumerate(_HEADINGS) if re.fullmatch(pattern, name)), other)


def may_mark_parts(heading: str) -> bool:
    """Whether such ids, as of trials, also change within one recording."""
    return id_rank(heading) == _OF_PARTS


def names_records(heading: str) -> bool:
    """Whether a column is headed as the ids of whole records or of people."""
    return id_rank(heading) not in (None, _OF_PARTS)


def may_count_rows(heading: str) -> bool:
    """Whether loggers also put this heading above their row numbers."""
    return words(heading) in (["id"], ["record"], ["rec"], ["record", "no"], ["record", "number"])


def may_be_id(heading: str) -> bool:
    """Whether a heading that is not known as an id's, such as ``mouse``, is not known as anything else either."""
    name, unit = split_unit(heading)
    if id_rank(heading) is not None or unit or is_time(name, unit):
        return False
    is_tag = words(name)[-1:] in (["no"], ["nr"], ["idx"], ["index"], ["label"])
    return (
        heading in INDEX or is_tag or (rank(name) == Rank.UNKNOWN and not (is_plain(name) or is_fact(name)))
    )


def is_code(name: str) -> bool:
    """Whether a name cannot be a person's: it has only usual words, or a number with a few letters."""
    own = [word for word in re.findall(r"[^\W\d_]+", name) if not _PLAIN_WORDS.fullmatch(word.lower())]
    are_letters = all(
        len(word) < 4 and word.isascii() and (len(word) < 2 or not word.istitle()) for word in own
    )
    is_numbered = re.search(r"\d", name) is not None
    return not own or (
        is_numbered and (are_letters or re.fullmatch(r"[\da-f-]{8,}", name.lower()) is not None)
    )


def _may_be_shown(heading: str, value: str) -> bool:
    """Under the heading of a person, or an unknown one, only a code may be; under a vague one, no lone name."""
    is_vague = id_rank(heading) == _BARE or heading in INDEX
    if id_rank(heading) in (_PERSONAL, None) and not is_vague:
        return is_code(value)
    return without_names(value) == value and not (is_vague and is_name_like(value))


def discreet(heading: str, values: np.ndarray) -> np.ndarray:
    """A column of ids, or their numbers in order if they may be people's names or hospital numbers."""
    names = () if values.dtype.kind in "iuf" else set(map(text, values))
    if words(heading) != ["mrn"] and all(_may_be_shown(heading, name) for name in names):
        return values
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(text(value), len(numbers)) for value in values])


def id_places(headings: Sequence[str]) -> list[int]:
    """The places of the headings that name ids, the best first."""
    ranked = ((id_rank(heading), place) for place, heading in enumerate(headings))
    return [place for _, place in sorted(pair for pair in ranked if pair[0] is not None)]


def text(value: object) -> str:
    """An id as it is shown. A whole number has no decimals, even if it is stored with them."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def _distinct(columns: Ids) -> np.ndarray | None:
    """The best column whose values differ, or else all of them joined if those do."""
    for column in columns:
        if column.dtype.kind in "iu" and len(np.unique(column)) == len(column):
            return column
        if len(set(shown := list(map(text, column))) - {""}) == len(column):
            return np.array(shown, np.dtypes.StringDType())
    joined = ["/".join(map(text, row)) for row in zip(*columns[::-1], strict=True)]
    return np.array(joined, np.dtypes.StringDType()) if len(set(joined) - {""}) == len(joined) > 0 else None


def one_in_each_row(columns: Ids, rows: int) -> Iterator[Member]:
    """Records under their ids. Without any they have their row numbers, which also follow ids that repeat."""
    ids: Iterable[object] | None = _distinct(columns) if columns else range(rows)
    if ids is None:
        ids = (f"{text(value)}/{row}" for row, value in enumerate(columns[0]))
    return map(Member, map(text, ids), count(), count(1))


def _starts(columns: Ids) -> np.ndarray:
    """The rows at which any id changes, and the first."""
    return np.flatnonzero(np.r_[True, np.any([ids[1:] != ids[:-1] for ids in columns], 0)])


def telling(headings: Sequence[str], first_rows: Ids, is_sure: bool) -> list[int]:
    """Which of the id columns of a long table tell records apart, to judge by its first rows.

    Unless it ``is_sure`` to hold records, an id that changes sooner than any record could end is a counter.
    """
    chosen = []
    for place, (heading, ids) in enumerate(zip(headings, first_rows, strict=True)):
        starts, may_count = _starts([ids]), id_rank(heading) in (_BARE, _OF_PARTS) and not is_sure
        lengths = np.diff(starts, append=len(ids))
        if lengths.max() >= (_FEWEST_ROWS if is_sure else SHORTEST) and lengths.mean() >= 2:
            chosen.append(place)
        elif not may_count and _FEWEST_ROWS * len(set(ids.tolist())) < len(starts):
            raise ECGError(_MIXED)
    return chosen


def _is_filled(ids: np.ndarray) -> np.ndarray | bool:
    return ids != "" if ids.dtype == object else True


def first_change(blocks: Iterable[Ids]) -> int | None:
    """The row at which the ids first change, unless only a footer follows. It reads little further than that."""
    first, change, row = None, None, 0
    for block in blocks:
        first = first or [ids[np.argmax(_is_filled(ids))] for ids in block]
        differs = np.any(
            [(ids != value) & _is_filled(ids) for ids, value in zip(block, first, strict=True)], 0
        )
        if change is None and differs.any():
            change = row + int(differs.argmax())
        row += len(differs)
        if change is not None and row - change >= _FEWEST_ROWS:
            return change
    return None


def first_boundary(blocks: Iterable[Ids], shortest: int, before: int | None) -> int | None:
    """The row, ``before`` another, at which one column first changes, if it begins as the ids of records do.

    Its first two values each last for the ``shortest`` record, and the third is new again.
    """
    runs, row = list[tuple[int, str]](), 0
    for (ids,) in blocks:
        for start in _starts([ids]).tolist():
            if (value := text(ids[start])) and len(runs) < 3 and not (runs and value == runs[-1][1]):
                runs.append((row + start, value))
        row += len(ids)
        if len(runs) == 3 or (before is not None and len(runs) < 2 and row > before):
            break
    if len(runs) < 2 or len({value for _, value in runs}) < len(runs) or runs[1][0] >= (before or row):
        return None
    first, second, end = [*(start for start, _ in runs), row][:3]
    return second if min(second - first, end - second) >= shortest else None


def in_runs(headings: Sequence[str], blocks: Iterable[Ids]) -> Iterator[Member]:
    """A record for each run of rows with the same ids."""
    starts, keys, row = [], list[tuple](), 0
    seen: set[tuple] = set()
    for block in blocks:
        for start in _starts(block).tolist():
            key = tuple(text(ids[start]) for ids in block)
            if keys:  # a blank id goes on from above
                key = tuple(own or above for own, above in zip(key, keys[-1], strict=True))
            if key not in keys[-1:]:
                if key in seen:
                    raise ECGError(_MIXED)
                seen.add(key)
                keys.append(key)
                starts.append(row + start)
        row += len(block[0])
    ids = _distinct(list(map(discreet, headings, (np.array(ids, object) for ids in zip(*keys, strict=True)))))
    if ids is None:
        raise ECGError("Some of its rows have no id. Fill it in, or remove them.")
    return map(Member, map(text, ids), starts, [*starts[1:], row])
