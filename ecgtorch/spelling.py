"""Help with a misspelt name, and with the many spellings of a lead."""

import difflib
import re
from collections.abc import Iterable

from ecgtorch.errors import ECGError


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The sentence that follows a wrong name: the likely one, or else all of them."""
    known = list(choices)
    close = difflib.get_close_matches(str(word), known, 1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(known) or 'nothing'}."


def check_choice(word: object, choices: Iterable[str], problem: str) -> None:
    """Refuse a ``word`` that is not among the ``choices``, with the ``problem`` and a suggestion."""
    if word not in (known := list(choices)):
        raise ECGError(f"{problem}. {suggestion(word, known)}")


def lead_key(name: str) -> str:
    """What the spellings of one lead share: ``II``, ``MLII``, ``Lead II`` and ``ECG ii`` all give ``ii``."""
    plain = re.sub(r"[\W_]+", "", name.casefold())
    standard = re.fullmatch(r"(?:ecg|ekg)?(?:lead|ml|d)?(i{1,3}|av[rlf]|v\d)", plain)
    return standard[1] if standard else plain
