"""Numbers as solvers print them."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from pfail.adapters.readers.base import UnreadableError

Floats = NDArray[np.float64]

# Fortran writes 1.0D+03, drops the letter from 1.0-100, and fills a field that overflows with *.
_FINITE = (
    r"[-+]?(?:(?:\d+\.\d*|\.\d+)(?:[eEdD][-+]?\d+|[-+]\d{3}(?![\d.]))?|\d+(?:[eEdD][-+]?\d+)?)"
)
_NOT_FINITE = r"[-+]?(?:(?i:nan|inf|infinity)\b|1\.#(?:INF|IND|QNAN)\w*)|\*{4,}"
NUMBER = re.compile(rf"{_NOT_FINITE}|{_FINITE}", re.ASCII)
# A digit within a name, as in "S11", is no number; a minus sign may touch what stands before it.
_IN_TEXT = re.compile(rf"(?:(?<![\w.])|(?=[-+]))(?:{NUMBER.pattern})", re.ASCII)
_NO_NUMBER = re.compile(
    r"(?<=[A-Za-z)])(?:\^|\*\*)[({]?[-+]?\d+(?:\.\d+)?"  # mm^2
    r"|(?<=[\[(])10(?:\^|\*\*)[-+]?\d+"  # [10^3 N]
    r"|(?<![\w.+-])1/(?=[A-Za-z])"  # 1/s
    r"|(?:(?<=[A-Za-z_])(?<![\d.][eEdD]))[-+]\d++(?!\.\d|[eEdD][-+]?\d)",  # mm-2, PART-1
    re.ASCII,
)
"""The digits of units and of names."""
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+]\d)")
ONE_OR_MORE = re.compile(
    r"[-+]?(?:\d+,\d+|\d{1,3}(?:[,']\d{3})+(?:\.\d*)?|\d{1,3}(?:\.\d{3})+,\d+)(?:[eEdD][-+]?\d+)?"
)
"""A number with a decimal comma or with grouped digits, or else a list of several."""


def to_number(text: str) -> float:
    """The one number that `text` is; NaN if that is what the solver printed."""
    word = text.strip().replace("\u2212", "-")
    if not NUMBER.fullmatch(word):
        raise UnreadableError(f"'{text.strip()[:40]}' is not a number")
    return _value(word)


def numbers_in(line: str) -> list[re.Match[str]]:
    text = _NO_NUMBER.sub(lambda digits: "_" * len(digits[0]), line.replace("\u2212", "-"))
    return list(_IN_TEXT.finditer(text))


def to_array(words: list[str]) -> Floats:
    try:
        return np.array(words, dtype=float)
    except ValueError:
        return np.array([to_number(word) for word in words])


def _value(word: str) -> float:
    if "*" in word or "#" in word:
        return math.nan
    return float(_BARE_EXPONENT.sub("e", word.lower().replace("d", "e")))
