"""A distribution from measurements, by maximum likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from pfail.engine.arrays import Floats
from pfail.engine.errors import InputError
from pfail.engine.probability.families import FAMILIES

FEWEST_MEASUREMENTS = 5
CANDIDATES = ("normal", "lognormal", "gumbel", "gumbel-min", "weibull", "gamma")

_POSITIVE = {
    "lognormal": stats.lognorm,
    "weibull": stats.weibull_min,
    "frechet": stats.invweibull,
    "gamma": stats.gamma,
    "exponential": stats.expon,
    "rayleigh": stats.rayleigh,
}
_UNBOUNDED = {"normal": stats.norm, "gumbel": stats.gumbel_r, "gumbel-min": stats.gumbel_l}
_PLOTTED = 200


@dataclass(frozen=True)
class Fit:
    family: str
    parameters: Mapping[str, float]
    """As a study file would give them."""
    count: int
    log_likelihood: float
    distance: float
    """Kolmogorov and Smirnov's: the largest gap between measured and fitted probabilities."""
    measured: Floats
    fitted: Floats
    """Matching quantiles, for a plot."""

    @property
    def poor(self) -> bool:
        """Beyond Lilliefors' 1 % limit for a normal fit, which is near that of the others."""
        return bool(
            self.distance > 1.035 / (np.sqrt(self.count) - 0.01 + 0.85 / np.sqrt(self.count))
        )


def fit(measurements: Floats, family: str | None) -> Fit:
    """Fit `family`; with None, the likeliest of `CANDIDATES`, which have two parameters each."""
    if len(measurements) < FEWEST_MEASUREMENTS:
        raise InputError("file", f"a fit needs at least {FEWEST_MEASUREMENTS} measurements")
    if np.ptp(measurements) == 0:
        raise InputError("file", "all measurements are equal; make the value a constant")
    ordered = np.sort(measurements)
    if family is not None:
        return _fit(ordered, family)
    possible = (name for name in CANDIDATES if ordered[0] > 0 or name not in _POSITIVE)
    return max((_fit(ordered, name) for name in possible), key=lambda one: one.log_likelihood)


def _fit(ordered: Floats, family: str) -> Fit:
    count = len(ordered)
    parameters, log_likelihood = _likeliest(ordered, family)
    distribution = FAMILIES[family].by_own(**parameters)
    positions = (np.arange(count) + 0.5) / count
    gap = np.abs(special.ndtr(distribution.to_normal(ordered)) - positions).max() + 0.5 / count
    shown = np.unique(np.linspace(0, count - 1, _PLOTTED).round().astype(int))
    fitted = distribution.from_normal(special.ndtri(positions[shown]))
    return Fit(family, parameters, count, log_likelihood, float(gap), ordered[shown], fitted)


def _likeliest(ordered: Floats, family: str) -> tuple[dict[str, float], float]:
    if family == "uniform":
        # The likeliest range is the data's own, which is surely too narrow; this one is unbiased.
        margin = np.ptp(ordered) / (len(ordered) - 1)
        lower, upper = float(ordered[0] - margin), float(ordered[-1] + margin)
        return {"lower": lower, "upper": upper}, -len(ordered) * float(np.log(upper - lower))
    if family not in _POSITIVE and family not in _UNBOUNDED:
        raise InputError("distribution", f"{family} cannot be fitted; give its parameters")
    if family in _POSITIVE and ordered[0] <= 0:
        raise InputError("distribution", f"{family} cannot fit the measurement {ordered[0]:g}")
    # SciPy's searches have absolute tolerances, so they get values near 1.
    unit = float(np.abs(ordered).mean())
    model = _POSITIVE.get(family) or _UNBOUNDED[family]
    *shape, location, scale = model.fit(
        ordered / unit, **({"floc": 0} if family in _POSITIVE else {})
    )
    location, scale = location * unit, scale * unit
    if family == "lognormal":
        values = [np.log(scale), *shape]
    else:
        values = [*shape, scale] if family in _POSITIVE else [location, scale]
    names = FAMILIES[family].own or ("mean", "std")
    log_likelihood = float(model.logpdf(ordered, *shape, location, scale).sum())
    return dict(zip(names, map(float, values), strict=True)), log_likelihood
