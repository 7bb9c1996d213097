"""Numbers as people type them and spreadsheets show them."""

import math
import re
from collections.abc import Iterable

_PLAIN = str.maketrans("\u2212\u2013\u2011dD", "---ee")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_NUMBER = {
    decimal: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)"
        r"(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}


def readings(cell: str) -> dict[str, float]:
    """What `cell` means with each decimal mark, "." and ",", under which it is a number."""
    text = _SPACED_THOUSANDS.sub("", cell.strip().translate(_PLAIN))
    divisor = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").rstrip()
    found = {
        decimal: float(text.replace(group, "").replace(decimal, ".")) / divisor
        for decimal, group in (".,", ",.")
        if _NUMBER[decimal].fullmatch(text)
    }
    return {decimal: value for decimal, value in found.items() if math.isfinite(value)}


def shown_decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell proves: "1,5" does, but "1,500" could be either."""
    marks: set[str] = set()
    for cell in cells:
        if ("," in cell or ("." in cell and "." not in marks)) and len(
            found := readings(cell)
        ) == 1:
            marks.update(found)
    return marks
