"""The parameters, materials, sections and loads of a RADIOSS starter deck."""

import re
from collections.abc import Iterator

from pfail.starting.candidates import Candidate, lines_of, place_of

_ELASTIC = [("density", 1, 0), ("modulus", 2, 0), ("poisson", 2, 20)]
# For each keyword: the kind of number, its line after the title, and the column where it begins.
_FIELDS = {
    r"/PARAMETER/GLOBAL/REAL": [("", 1, 10)],
    r"/MAT/(?:LAW1|ELAST|LAW36|PLAS_TAB)": _ELASTIC,
    r"/MAT/(?:LAW2|PLAS_JOHNS)": [*_ELASTIC, ("yield_stress", 3, 0), ("hardening", 3, 20)],
    r"/PROP/(?:TYPE1|SHELL)": [("thickness", 3, 20)],
    r"/PROP/(?:TYPE2|TRUSS)": [("area", 1, 0)],
    r"/CLOAD": [("load", 1, 80)],
    r"/PLOAD": [("pressure", 1, 80)],
    r"/INIVEL/TRA": [("velocity", 1, 0), ("velocity", 1, 20), ("velocity", 1, 40)],
}
_WIDTH = 20


def find_numbers(text: str) -> Iterator[Candidate]:
    lines = [line for line in lines_of(text) if not line[0].startswith(("#", "$"))]
    starts = [index for index, line in enumerate(lines) if line[0].startswith("/")]
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=False):
        keyword, block = lines[start][0].strip(), lines[start + 1 : end]
        fields = next((f for name, f in _FIELDS.items() if re.match(rf"{name}/\d", keyword)), [])
        for kind, row, column in (one for one in fields if one[1] < len(block)):
            line, title = block[row], block[0][0].strip()
            first = line.start() + column
            if place := place_of(text, first, min(first + _WIDTH, line.end())):
                name = kind or line[0][:column].strip()
                yield Candidate(name, title if kind else "", f"{keyword} {title}", [place])
