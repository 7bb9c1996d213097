"""The numbers that a Python or Tcl deck gives names to, and its recorders."""

import re
from collections.abc import Iterator
from typing import Any

from pfail.adapters.opensees.adapter import RECORDER
from pfail.starting.candidates import Candidate, place_of

_ASSIGNMENT = re.compile(
    r"^(?:[ \t]*set[ \t]+(?P<tcl>[A-Za-z]\w*)[ \t]+|(?P<python>[A-Za-z]\w*)[ \t]*=[ \t]*)"
    r"(?P<number>-?[\d.]+(?:[eE][-+]?\d+)?)(?=[ \t]*(?:[;#*\r\n]|\Z))",
    re.MULTILINE,
)
# Numbers that steer the analysis, and are no property of the structure.
_CONTROL = re.compile(r"(?i:tag|step|num|tol|iter|incr|^dt$|^pi$)|^n[A-Z_]|ID")
_SMALLEST_WHOLE = 100


def assignments(text: str, start: int = 0, end: int | None = None) -> Iterator[Candidate]:
    for found in _ASSIGNMENT.finditer(text, start, len(text) if end is None else end):
        name, place = found["tcl"] or found["python"], place_of(text, *found.span("number"))
        is_count = found["number"].isdigit() and int(found["number"]) < _SMALLEST_WHOLE
        if place and not is_count and not _CONTROL.search(name):
            yield Candidate(name, "", f"the value of {name}", [place])


def recorder_outputs(text: str) -> dict[str, dict[str, Any]]:
    return {
        "peak_" + re.sub(r"\W", "_", file.rpartition("/")[2].partition(".")[0]): {
            "file": file,
            "column": -1,
            "reduce": "max_abs",
        }
        for file in RECORDER.findall(text)
        if "." in file
    }
