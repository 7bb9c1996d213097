"""What all time-variant methods are told, and what they answer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pfail.engine.analysis import option
from pfail.engine.arrays import Floats
from pfail.engine.errors import InputError
from pfail.engine.fields.covariance import KernelName
from pfail.engine.formulas import Formula
from pfail.engine.reliability.estimate import Estimate

TIME = "time"


@dataclass(frozen=True, kw_only=True)
class Process:
    """How a variable changes in time. Its distribution is that at any one instant."""

    rate: float | Formula | None = option(
        "New independent values per unit of time, at random instants; may depend on time.", None
    )
    interval: float | None = option("A new independent value at these even steps.", None, gt=0)
    correlation_time: float | None = option(
        "A continuous process, whose normal scores have `kernel` with this length.", None, gt=0
    )
    kernel: KernelName | None = option(
        "As for a random field. Default: gaussian, the only one that can be differentiated.", None
    )
    slow: bool = option(
        "Passes through all its values within the duration, but far more slowly than the others.",
        False,
    )

    def __post_init__(self) -> None:
        if [self.rate, self.interval, self.correlation_time, self.slow or None].count(None) != 3:
            raise InputError("", "needs one of rate, interval, correlation_time and slow")
        if self.kernel and self.correlation_time is None:
            raise InputError("kernel", "goes with correlation_time")


@dataclass(frozen=True, kw_only=True)
class TimeOptions:
    duration: float = option("Failure counts from time 0 to this.", gt=0, lt=np.inf)
    processes: dict[str, Process] = option(
        "The variables that change in time; all others keep their value.", {}
    )
    steps: int = option("Of the reported curve.", 20, ge=1, le=1000)
    target_cov: float | None = option(
        "The coefficient of variation at which sampling stops.", None, gt=0, le=0.5
    )

    given: ClassVar[Mapping[str, float]] = {TIME: 0.0}

    @property
    def times(self) -> Floats:
        return np.linspace(0, self.duration, self.steps + 1)


@dataclass(frozen=True)
class Curve:
    time: Floats
    pf: Floats
    """Failure at any time up to this one."""
    hazard: Floats
    """The rate of first failure among survivors, over the step that ends here."""
    point_in_time: Floats
    """That g <= 0 at this instant, whatever came before."""

    @classmethod
    def of(cls, time: Floats, pf: Floats, point_in_time: Floats) -> "Curve":
        pf = np.minimum(pf, 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            hazard = np.diff(-np.log1p(-pf)) / np.diff(time)
        return cls(time, pf, np.append(np.nan, hazard), np.minimum(point_in_time, pf))


@dataclass(frozen=True, kw_only=True)
class TimeEstimate(Estimate):
    """`pf` is that of failure at any time within `duration`."""

    duration: float
    curve: Curve | None = None
    crossing_bounds: tuple[float, float] | None = None
    """The greatest point-in-time probability; and that at time 0 plus the mean number of exits."""
