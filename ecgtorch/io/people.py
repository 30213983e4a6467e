"""Keeping people's names and details out of what is returned."""

import re
from itertools import pairwise

from ecgtorch.io.leads import words
from ecgtorch.io.text.headings import is_plain

_FACTS = re.compile(
    r"(patient|pat|subject)?(age|sex|gender|dob|birth\w*|height|weight|bmi|mrn)"
    r"|diagnos\w+|dx|labels?|alter|geschlecht|file(name|path)?s?|path|fold|split"
)
# Words that the names of channels and files begin with a capital for, besides those of any plain heading.
_NO_NAMES = re.compile(
    r"left|right|upper|lower|front|back|top|bottom|inner|outer|first|second|third|main|positive|negative|ground"
    r"|arm|leg|hand|foot|wrist|finger|thumb|ankle|chest|limb|neck|head|ear|body|skin|heart|blood|muscle|breath\w*"
    r"|atri\w+|ventric\w+|cardi\w+|sinus|rhythm|fetal|maternal|direct|(ant|post|inf|sup)erior|lateral|\w*polar"
    r"|strap|belt|patch|band|watch|vest|electrodes?|probe|device|monitor|input|output|aux|port|board|unit|holter"
    r"|dry|wet|gel|textile|single|dual|high|low|pass|mean|average|median|reference|ref|base\w*|differen\w+"
    r"|wave\w*|trace|reading|measure\w*|potential|current|level|gain|noise|noisy|volume|conductance|digital"
    r"|surface|standard|original|normal|test|rest|stress|control|study|site|ward|visit|session|record\w*|exam"
    r"|einthoven|goldberger|wilson|frank|nehb|brust\w*|herz\w*|link\w+|recht\w+|\w{3,}(ated|ized|ised|ered|ing)"
)
_WORD = r"[^\W\d_]{2,}(?:['-][^\W\d_]+)?"
_RUN = re.compile(rf"{_WORD}(?:[ ,_.^]+(?:[^\W\d_][ ._]+)?{_WORD})+")
_BEFORE_A_NAME = {"mr", "mrs", "ms", "miss", "dr", "herr", "frau", "patient", "subject"}


def is_fact(heading: str) -> bool:
    """Whether a column is headed as a detail of a patient or a record, such as the age or the file."""
    return any(map(_FACTS.fullmatch, words(heading[:100])))


def is_name_like(word: str) -> bool:
    """Whether a word is capitalized as a name is, and says nothing of signals."""
    is_capitalized = word.istitle() or (word.isupper() and len(word) > 3)
    is_word = re.fullmatch(_WORD, word) is not None
    return is_capitalized and is_word and not (is_plain(word) or _NO_NAMES.fullmatch(word.lower()))


def without_names(text: str) -> str:
    """A heading or an id as it is; or only its words about signals, if it has what looks like a person's name.

    That is two name-like words together, as in ``Smith, John``, or one after a title. One alone could be anything.
    """
    for run in _RUN.findall(text[:200]):
        parts = re.findall(_WORD, run)
        for first, second in pairwise(parts):
            if is_name_like(second) and (is_name_like(first) or first.lower() in _BEFORE_A_NAME):
                kept = (
                    word for word in re.findall(r"[^\W_]+", text) if len(word) > 1 and not word.isdecimal()
                )
                return " ".join(
                    word for word in kept if is_plain(word) and word.lower() not in _BEFORE_A_NAME
                )
    return text
