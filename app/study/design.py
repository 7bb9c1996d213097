"""`[design]`: ranges and catalogues."""

import math
from collections.abc import Mapping
from pathlib import Path

from pfail.engine.design_variables import DesignVariable
from pfail.engine.errors import InputError
from pfail.study.sections import DesignSection
from pfail.study.variables import column_of


def read_design(sections: Mapping[str, DesignSection], folder: Path) -> dict[str, DesignVariable]:
    design = {}
    for name, section in sections.items():
        key = f"design.{name}"
        try:
            listed = section.values is not None or section.file is not None
            design[name] = _catalogue(section, folder, key) if listed else _range(section)
        except InputError as error:
            raise error.within(key) from None
    return design


def _range(section: DesignSection) -> DesignVariable:
    lower, upper, start = section.lower, section.upper, section.start
    if lower is None or upper is None or section.column is not None:
        raise InputError("", "needs lower and upper, or values, or a file with its column")
    if section.integer:
        lower, upper = float(math.ceil(lower)), float(math.floor(upper))
    if not lower < upper:
        raise InputError("upper", "must be above lower; a fixed value belongs under [constants]")
    if start is None:
        start = (lower + upper) // 2 if section.integer else (lower + upper) / 2
    if not lower <= start <= upper:
        raise InputError("start", f"must lie between {lower:g} and {upper:g}")
    if section.integer and start != round(start):
        raise InputError("start", "must be a whole number")
    return DesignVariable(lower=lower, upper=upper, start=start, integer=section.integer)


def _catalogue(section: DesignSection, folder: Path, key: str) -> DesignVariable:
    in_place = section.values is not None
    for other in ("lower", "upper", *(("file", "column") if in_place else ())):
        if getattr(section, other) is not None:
            raise InputError(other, f"does not go with {'values' if in_place else 'file'}")
    values = sorted(set(section.values or column_of(section.file, section.column, folder, key)))
    if not values or not all(map(math.isfinite, values)):
        raise InputError("values", "must be finite numbers")
    whole = all(value == round(value) for value in values)
    if section.integer and not whole:
        raise InputError("integer", "is true, but the catalogue holds fractions")
    start = values[len(values) // 2] if section.start is None else section.start
    if start not in values:
        nearest = min(values, key=lambda value: abs(value - start))
        raise InputError("start", f"is not in the catalogue; the nearest entry is {nearest:g}")
    return DesignVariable(
        lower=values[0],
        upper=values[-1],
        start=start,
        integer=section.integer,
        values=tuple(values),
    )
