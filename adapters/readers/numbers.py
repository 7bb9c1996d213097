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
# A digit within a name, as in "S11", is no number; a minus sign may touch the number before it.
_IN_TEXT = re.compile(rf"(?:(?<![\w.])|(?=[-+])(?<![A-Za-z_]))(?:{NUMBER.pattern})", re.ASCII)
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+]\d)")
DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eEdD][-+]?\d+)?")


def to_number(text: str) -> float:
    """The one number that `text` is; NaN if that is what the solver printed."""
    word = text.strip().replace("\u2212", "-")
    if not NUMBER.fullmatch(word):
        raise UnreadableError(f"'{text.strip()[:40]}' is not a number")
    return _value(word)


def numbers_in(line: str) -> list[re.Match[str]]:
    return list(_IN_TEXT.finditer(line.replace("\u2212", "-")))


def to_array(words: list[str]) -> Floats:
    try:
        return np.array(words, dtype=float)
    except ValueError:
        return np.array([to_number(word) for word in words])


def _value(word: str) -> float:
    if "*" in word or "#" in word:
        return math.nan
    return float(_BARE_EXPONENT.sub("e", word.lower().replace("d", "e")))
