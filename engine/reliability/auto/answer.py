"""What each way of finding Pf hands back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import special

from pfail.engine.arrays import Columns, Floats
from pfail.engine.reliability.auto.mixture import Cloud

Margins: TypeAlias = Callable[[Floats], Columns]
"""From points to each limit state's margin, at no solver cost."""


@dataclass(frozen=True, kw_only=True)
class Answer:
    pf: float
    interval: tuple[float, float]
    without_crashes: float
    converged: bool
    reason: str
    warnings: tuple[str, ...] = ()
    failures: Cloud | None = None
    margins: Margins | None = None
    """With `failures`, what the design points are found from."""


def log_interval(pf: float, error: float) -> tuple[float, float]:
    """95 %, for an estimate whose log has the standard deviation `error`."""
    factor = float(np.exp(1.96 * min(error, 5)))
    return pf / factor, min(pf * factor, 1.0)


def count_interval(failures: int, count: int) -> tuple[float, float]:
    """95 %, by Clopper and Pearson; one-sided if there is no failure."""
    if not failures:
        return 0.0, 1 - 0.05 ** (1 / count) if count else 1.0
    low = special.betaincinv(failures, count - failures + 1, 0.025)
    high = special.betaincinv(failures + 1, count - failures, 0.975) if failures < count else 1
    return float(low), float(high)
