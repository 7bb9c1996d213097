"""One random variable as the study states it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from pfail.engine.arrays import Values
from pfail.engine.errors import InputError, suggest
from pfail.engine.formulas import Formula
from pfail.engine.probability.distribution import Distribution, Numbers
from pfail.engine.probability.families import Family, find_family, require
from pfail.engine.probability.from_scipy import ScipyDistribution
from pfail.engine.probability.marginals import Normal, Truncated, Uniform

_MOMENTS = ("mean", "std", "cov")
_POSITIVE = ("std", "cov", "log_std", "scale", "rate", "shape", "alpha", "beta")


@dataclass(frozen=True)
class Variable:
    """A family with parameters, which may be formulas, or else a ready distribution."""

    family: Family | Distribution
    parameters: Mapping[str, float | Formula] = field(default_factory=dict)
    integer: bool = False
    """Values are rounded to whole numbers."""

    @classmethod
    def from_table(cls, table: Any) -> "Variable":
        """From a table like the study file's, or from a `scipy.stats` distribution."""
        if not isinstance(table, Mapping):
            distribution = ScipyDistribution(table)
            return cls(distribution, integer=distribution.discrete)
        if not isinstance(table.get("distribution"), str):
            raise InputError("distribution", 'must name a family, such as "normal"')
        family, truncated = find_family(table["distribution"])
        parameters = {
            key: _parameter(key, value)
            for key, value in table.items()
            if key not in ("distribution", "integer")
        }
        _check_keys(family, set(parameters))
        if truncated and not parameters.keys() & {"lower", "upper"}:
            raise InputError("", "a truncated distribution needs lower, upper or both")
        return cls(family, parameters, bool(table.get("integer", False)))

    @property
    def family_name(self) -> str:
        if isinstance(self.family, Distribution):
            return "scipy.stats"
        cut = self.family.truncates and self.parameters.keys() & {"lower", "upper"}
        return f"truncated {self.family.name}" if cut else self.family.name

    @property
    def names(self) -> set[str]:
        """The names that the parameters use."""
        formulas = (value for value in self.parameters.values() if isinstance(value, Formula))
        return {name for formula in formulas for name in formula.names}

    def distribution(self, values: Values) -> Distribution:
        """The distribution, given a value for each of `names`."""
        if isinstance(self.family, Distribution):
            return self.family
        numbers = self._numbers(values)
        bounds = _pop_truncation(self.family, numbers)
        make = self.family.by_moments if "mean" in numbers else self.family.by_own
        distribution = make(**numbers)
        if bounds is None:
            return distribution
        truncated = Truncated(distribution, *bounds)
        require(truncated.probability > 0, "", "lower and upper leave no probability between them")
        return truncated

    def with_moments(self, values: Values, mean: Numbers, std: Numbers) -> Distribution:
        """The distribution with another mean and std, of the same family and support if it can."""
        present = self.distribution(values)
        if isinstance(self.family, Family) and not isinstance(present, Truncated):
            numbers = self._numbers(values)
            kept = {key: numbers[key] for key in self.family.support if key in numbers}
            return self.family.by_moments(mean, std, **kept)
        return _Rescaled(present, Normal(mean, std))

    def _numbers(self, values: Values) -> dict[str, Numbers]:
        """The checked parameters, with `cov` turned into `std` and `rate` into `scale`."""
        assert isinstance(self.family, Family)
        numbers: dict[str, Numbers] = {}
        for key, parameter in self.parameters.items():
            stated = isinstance(parameter, Formula)
            number = numbers[key] = (
                parameter(values) if isinstance(parameter, Formula) else parameter
            )
            where = ", wherever its formula is evaluated" if stated else ""
            open_ended = key in ("lower", "upper") and self.family.truncates
            defined = ~np.isnan(number) if open_ended else np.isfinite(number)
            require(defined, key, f"must be a finite number{where}")
            require(key not in _POSITIVE or number > 0, key, f"must be above 0{where}")
        lower, upper = numbers.get("lower", -np.inf), numbers.get("upper", np.inf)
        require(lower < upper, "upper", "must be above lower")
        if "cov" in numbers:
            require(numbers["mean"] != 0, "cov", "means nothing for a mean of 0; give std")
            numbers["std"] = numbers.pop("cov") * np.abs(numbers["mean"])
        if "rate" in numbers:
            numbers["scale"] = 1 / numbers.pop("rate")
        if self.integer and self.family.by_own is Uniform and "lower" in numbers:
            # Rounding would give the two end values half the chance of the others.
            numbers["lower"] = np.ceil(lower) - 0.5 + 1e-9
            numbers["upper"] = np.floor(upper) + 0.5 - 1e-9
        return numbers


class _Rescaled(Distribution):
    """`source`, shifted and stretched to the moments of `target`."""

    def __init__(self, source: Distribution, target: Normal) -> None:
        self._source, self._before, self._after = source, Normal(*source.moments()), target

    def from_normal(self, z: Numbers) -> Numbers:
        return self._after.from_normal(self._before.to_normal(self._source.from_normal(z)))

    def to_normal(self, x: Numbers) -> Numbers:
        return self._source.to_normal(self._before.from_normal(self._after.to_normal(x)))


def _parameter(key: str, value: object) -> float | Formula:
    if isinstance(value, str):
        try:
            return Formula(value)
        except InputError as error:
            raise error.within(key) from None
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(key, "must be a number or a formula")
    return float(value)


def _pop_truncation(family: Family, numbers: dict[str, Numbers]) -> tuple[Numbers, Numbers] | None:
    if not (family.truncates and numbers.keys() & {"lower", "upper"}):
        return None
    return numbers.pop("lower", -np.inf), numbers.pop("upper", np.inf)


def _check_keys(family: Family, keys: set[str]) -> None:
    """Refuse all but one whole parametrisation."""
    rate = ("rate",) if family.name in ("exponential", "gamma") else ()
    optional = (*family.support, *(("lower", "upper") if family.truncates else ()))
    valid = (*_MOMENTS, *family.own, *rate, *optional)
    for key in sorted(keys - set(valid)):
        raise InputError(key, f"is no parameter of {family.name}. {suggest(key, valid)}")
    forms = "mean with std or cov" + (f", or {' and '.join(family.own)}" if family.own else "")
    moments, own = keys & set(_MOMENTS), keys & {*family.own, *rate}
    if (moments and own) or {"std", "cov"} <= keys or {"rate", "scale"} <= keys:
        mixed = ", ".join(sorted(moments | own))
        raise InputError("", f"mixes two parametrisations ({mixed}); give {forms}")
    if family.mean_is_enough and len(moments) == 2 and "location" in keys:
        raise InputError("location", "already follows from the mean and the spread; leave one out")
    by_moments = "mean" in keys and (len(moments) == 2 or family.mean_is_enough)
    if not by_moments and not (own and len(own) == len(family.own)):
        raise InputError("", f"{family.name} needs {forms}")
