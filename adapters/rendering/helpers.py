"""Functions that every template can call."""

import hashlib
import math
from collections.abc import Callable, Iterable
from typing import Any

from pfail.adapters.rendering.numbers import FormatError, whole_within, within

_LONGEST_RANGE = 10_000_000


def fit(value: Any, width: int) -> str:
    """`value` right-aligned in exactly `width` columns, with as many digits as they hold."""
    if isinstance(value, str):
        if len(value) > width:
            raise FormatError(f"'{value}' does not fit {width} columns")
        return value.rjust(width)
    if hasattr(value, "__index__"):
        return whole_within(int(value), width).rjust(width)
    return within(float(value), width).rjust(width)


def lost_welds(
    welds: Iterable[Any], seed: int, *, count: int | None = None, probability: float | None = None
) -> list[Any]:
    """A random few of `welds`: exactly `count`, or each one with `probability`."""
    return _sorted_out(welds, seed, count, probability)[0]


def kept_welds(
    welds: Iterable[Any], seed: int, *, count: int | None = None, probability: float | None = None
) -> list[Any]:
    """The welds that `lost_welds` leaves."""
    return _sorted_out(welds, seed, count, probability)[1]


def _sorted_out(
    welds: Iterable[Any], seed: int, count: int | None, probability: float | None
) -> tuple[list[Any], list[Any]]:
    every = list(welds)
    draws = [_uniform(int(seed), index) for index in range(len(every))]
    if count is not None and probability is None and 0 <= count <= len(every):
        lost = set(sorted(range(len(every)), key=draws.__getitem__)[: int(count)])
    elif probability is not None and count is None and 0 <= probability <= 1:
        lost = {index for index, draw in enumerate(draws) if draw < probability}
    else:
        raise FormatError(f"give count (0 to {len(every)}) or probability (0 to 1) of lost welds")
    kept = [weld for index, weld in enumerate(every) if index not in lost]
    return [every[index] for index in sorted(lost)], kept


def _uniform(seed: int, index: int) -> float:
    """From a hash, since a library's generator may give other numbers in its next version."""
    digest = hashlib.blake2b(b"%d:%d" % (seed, index), digest_size=6).digest()
    return int.from_bytes(digest) / 2**48


def _range(*limits: int) -> range:
    """Jinja's sandbox stops at 100,000, which is a small mesh."""
    numbers = range(*limits)
    if len(numbers) > _LONGEST_RANGE:
        raise FormatError(f"a range is longer than {_LONGEST_RANGE}")
    return numbers


_MATHEMATICS = "pi sqrt exp log log10 sin cos tan asin acos atan atan2 sinh cosh tanh hypot"
GLOBALS: dict[str, Callable[..., Any] | float] = {
    **{name: getattr(math, name) for name in _MATHEMATICS.split()},
    **{function.__name__: function for function in (math.floor, math.ceil, math.radians)},
    "abs": abs,
    "min": min,
    "max": max,
    "zip": zip,
    "range": _range,
    "lost_welds": lost_welds,
    "kept_welds": kept_welds,
}
