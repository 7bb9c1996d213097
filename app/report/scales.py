"""From values to places on an axis, and the ticks of that axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pfail.engine.arrays import Floats
from pfail.report.words import number

_LARGEST = 1e300
"""Beyond this, the width of a range could overflow."""


def drawable(values: ArrayLike | Sequence[float | None]) -> Floats:
    """`values` as floats, with NaN for None and for whatever has no place on an axis."""
    floats = np.asarray(values, dtype=float)
    return np.where(np.abs(floats) < _LARGEST, floats, np.nan)


def extent(values: Floats) -> tuple[float, float] | None:
    """The least and the greatest of drawable values; None if only rounding sets them apart."""
    known = values[~np.isnan(values)]
    if not len(known):
        return None
    low, high = float(known.min()), float(known.max())
    return (low, high) if high - low > max(1e-12 * abs(high), 1 / _LARGEST) else None


@dataclass(frozen=True)
class Scale:
    """With `log`, `low` and `high` are powers of ten."""

    low: float
    high: float
    log: bool = False
    whole: bool = False

    @classmethod
    def around(cls, values: Floats, *, log: bool = False, pad: float = 0.04) -> "Scale":
        """A scale that holds all `values`. It is logarithmic only if they span a decade."""
        values = values[~np.isnan(values)]
        positive = values[values > 1 / _LARGEST]
        log = log and len(positive) > 0 and positive.max() > 10 * positive.min()
        whole = bool(np.all(values == values.round()))
        if log:
            values = np.log10(positive)
        if ends := extent(values):
            margin = pad * (ends[1] - ends[0])
            return cls(ends[0] - margin, ends[1] + margin, log, whole)
        middle = float(values[0]) if len(values) else 0.0
        margin = abs(middle) / 10 if abs(middle) > 1 / _LARGEST else 1
        return cls(middle - margin, middle + margin, whole=whole)

    def place(self, values: ArrayLike) -> Floats:
        """From 0 to 1. What lies beyond the scale is put on its end."""
        floats = drawable(values)
        if self.log:
            floats = np.log10(np.maximum(floats, 1e-320))
        return (np.clip(floats, self.low, self.high) - self.low) / (self.high - self.low)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Round values, each with its label."""
        rough = (self.high - self.low) / most
        if self.log and rough < 0.45:
            powers = range(math.floor(self.low), math.ceil(self.high))
            values = [factor * 10.0**power for power in powers for factor in (1, 3)]
            return [(x, _logarithmic(x)) for x in values if self.low <= math.log10(x) <= self.high]
        if self.log or (self.whole and self.high - self.low > 1.5):
            rough = max(rough, 1)
        unit = 10.0 ** math.floor(math.log10(rough))
        step = next(unit * factor for factor in (1, 2, 5, 10, 20) if unit * factor >= rough)
        counts = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        marks = [count * step for count in counts]
        if self.log:
            return [(10.0**mark, _logarithmic(10.0**mark)) for mark in marks]
        size = max(abs(self.low), abs(self.high))
        digits = math.floor(math.log10(size)) - math.floor(math.log10(step)) + 1
        if size < 0.01:
            return [(mark, _with_exponent(mark, digits)) for mark in marks]
        return [(mark, number(mark, max(digits, 1))) for mark in marks]


def _logarithmic(value: float) -> str:
    return f"{value:,g}" if 0.005 < value < 5e5 else _with_exponent(value, 0)


def _with_exponent(value: float, digits: int) -> str:
    mantissa, exponent = f"{value:.{digits}e}".split("e")
    return f"{float(mantissa):.{digits + 1}g}e{int(exponent)}" if value else "0"
