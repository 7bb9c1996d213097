"""The families that a study can name, and how each follows from a mean and a standard deviation."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from pfail.engine.errors import InputError, suggest
from pfail.engine.probability import marginals
from pfail.engine.probability.distribution import Distribution, Numbers
from pfail.engine.probability.marginals import GUMBEL_STD, Weibull, weibull_spread


@dataclass(frozen=True)
class Family:
    name: str
    own: tuple[str, ...]
    """The family's own parameters, which stand instead of the moments."""
    by_own: Callable[..., Distribution]
    by_moments: Callable[..., Distribution]
    support: tuple[str, ...] = ()
    """Optional parameters that place the support. They go with either form."""
    mean_is_enough: bool = False
    """True for a family of one parameter, where a std beside the mean shifts the support."""

    @property
    def truncates(self) -> bool:
        """Whether `lower` and `upper` cut the distribution off, rather than define it."""
        return "lower" not in (*self.own, *self.support)


def require(holds: Numbers, key: str, cause: str) -> None:
    if not np.all(holds):
        raise InputError(key, cause)


def _excess(mean: Numbers, location: Numbers) -> Numbers:
    require(mean > location, "mean", "must be above this family's least value (location, or 0)")
    return mean - location


def _lognormal(mean: Numbers, std: Numbers, location: Numbers = 0.0) -> Distribution:
    excess = _excess(mean, location)
    variance = np.log1p((std / excess) ** 2)
    return marginals.Lognormal(np.log(excess) - variance / 2, np.sqrt(variance), location)


def _uniform(mean: Numbers, std: Numbers) -> Distribution:
    return marginals.Uniform(mean - np.sqrt(3) * std, mean + np.sqrt(3) * std)


def _gamma(mean: Numbers, std: Numbers, location: Numbers = 0.0) -> Distribution:
    excess = _excess(mean, location)
    return marginals.Gamma((excess / std) ** 2, std**2 / excess, location)


def _beta(mean: Numbers, std: Numbers, lower: Numbers = 0.0, upper: Numbers = 1.0) -> Distribution:
    require((lower < mean) & (mean < upper), "mean", "must lie between lower and upper (0 and 1)")
    widest = np.sqrt((mean - lower) * (upper - mean))
    require(std < widest, "std", f"must be below {np.min(widest):.6g} for this mean and range")
    total, share = (widest / std) ** 2 - 1, (mean - lower) / (upper - lower)
    return marginals.Beta(total * share, total * (1 - share), lower, upper)


def _gumbel(name: str, sign: int) -> Family:
    def by_moments(mean: Numbers, std: Numbers) -> Distribution:
        scale = sign * std / GUMBEL_STD
        return marginals.Gumbel(mean - np.euler_gamma * scale, scale)

    def by_own(location: Numbers, scale: Numbers) -> Distribution:
        return marginals.Gumbel(location, sign * scale)

    return Family(name, ("location", "scale"), by_own, by_moments)


def _free_shape(name: str, farthest_power: float) -> Family:
    """Weibull or Frechet: a standard exponential, raised to a power between 0 and the farthest."""

    def by_moments(mean: Numbers, std: Numbers, location: Numbers = 0.0) -> Distribution:
        excess = _excess(mean, location)
        spread = np.log1p((std / excess) ** 2)
        power, step = np.zeros_like(spread), farthest_power
        for _ in range(64):
            step /= 2
            power = power + step * (weibull_spread(power + step) < spread)
        return Weibull(1 / power, excess / special.gamma(1 + power), location)

    def by_own(shape: Numbers, scale: Numbers, location: Numbers = 0.0) -> Distribution:
        return Weibull(np.sign(farthest_power) * shape, scale, location)

    return Family(name, ("shape", "scale"), by_own, by_moments, ("location",))


def _fixed_shape(name: str, shape: float, stretch: float) -> Family:
    """Exponential or Rayleigh: a Weibull whose scale is `stretch` times the family's own."""
    unit_mean, unit_std = map(float, Weibull(shape, 1.0).moments())

    def by_moments(mean: Numbers, std: Numbers = None, location: Numbers = 0.0) -> Distribution:
        scale = _excess(mean, location) / unit_mean if std is None else std / unit_std
        return Weibull(shape, scale, location if std is None else mean - scale * unit_mean)

    def by_own(scale: Numbers, location: Numbers = 0.0) -> Distribution:
        return Weibull(shape, stretch * scale, location)

    return Family(name, ("scale",), by_own, by_moments, ("location",), mean_is_enough=True)


FAMILIES = {
    family.name: family
    for family in (
        Family("normal", (), marginals.Normal, marginals.Normal),
        Family(
            "lognormal", ("log_mean", "log_std"), marginals.Lognormal, _lognormal, ("location",)
        ),
        Family("uniform", ("lower", "upper"), marginals.Uniform, _uniform),
        _fixed_shape("exponential", 1.0, 1.0),
        _fixed_shape("rayleigh", 2.0, np.sqrt(2)),
        _gumbel("gumbel", 1),
        _gumbel("gumbel-min", -1),
        _free_shape("frechet", -0.5),
        _free_shape("weibull", 32.0),
        Family("gamma", ("shape", "scale"), marginals.Gamma, _gamma, ("location",)),
        Family("beta", ("alpha", "beta"), marginals.Beta, _beta, ("lower", "upper")),
    )
}
_SPELLINGS = {name.replace("-", ""): family for name, family in FAMILIES.items()} | {
    "gauss": FAMILIES["normal"],
    "gaussian": FAMILIES["normal"],
    "gumbelmax": FAMILIES["gumbel"],
    "fr\u00e9chet": FAMILIES["frechet"],
}


def find_family(name: str) -> tuple[Family, bool]:
    """The family called `name` in any letter case, and whether the name says "truncated"."""
    letters = re.sub(r"[\W_]", "", name.lower())
    family = _SPELLINGS.get(letters.removeprefix("truncated"))
    if family is None:
        raise InputError("distribution", f"unknown family '{name}'. {suggest(name, FAMILIES)}")
    return family, letters.startswith("truncated")
