"""The built-in distributions, each by its own parameters."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pfail.engine.probability.distribution import Distribution, Numbers, score

GUMBEL_STD = np.pi / np.sqrt(6)


@dataclass(frozen=True)
class Normal(Distribution):
    mean: Numbers
    std: Numbers

    def from_normal(self, z: Numbers) -> Numbers:
        return self.mean + self.std * z

    def to_normal(self, x: Numbers) -> Numbers:
        return (x - self.mean) / self.std

    def moments(self) -> tuple[Numbers, Numbers]:
        return self.mean, self.std


@dataclass(frozen=True)
class Lognormal(Distribution):
    log_mean: Numbers
    log_std: Numbers
    location: Numbers = 0.0

    def from_normal(self, z: Numbers) -> Numbers:
        return self.location + np.exp(self.log_mean + self.log_std * z)

    @np.errstate(divide="ignore")
    def to_normal(self, x: Numbers) -> Numbers:
        return (np.log(np.maximum(x - self.location, 0)) - self.log_mean) / self.log_std

    def moments(self) -> tuple[Numbers, Numbers]:
        mean = np.exp(self.log_mean + self.log_std**2 / 2)
        return self.location + mean, mean * np.sqrt(np.expm1(self.log_std**2))


@dataclass(frozen=True)
class Uniform(Distribution):
    lower: Numbers
    upper: Numbers

    def from_normal(self, z: Numbers) -> Numbers:
        inset = (self.upper - self.lower) * special.ndtr(-np.abs(z))
        return np.where(z < 0, self.lower + inset, self.upper - inset)

    def to_normal(self, x: Numbers) -> Numbers:
        x, width = np.clip(x, self.lower, self.upper), self.upper - self.lower
        return score((x - self.lower) / width, (self.upper - x) / width)

    def moments(self) -> tuple[Numbers, Numbers]:
        return (self.lower + self.upper) / 2, (self.upper - self.lower) / np.sqrt(12)

    def draw(self, count: int, rng: np.random.Generator) -> Numbers:
        return self.lower + (self.upper - self.lower) * rng.random(count)


@dataclass(frozen=True)
class Gumbel(Distribution):
    """For maxima with a positive `scale`, and for minima with a negative one."""

    location: Numbers
    scale: Numbers

    @np.errstate(divide="ignore")
    def from_normal(self, z: Numbers) -> Numbers:
        return self.location - self.scale * np.log(-special.log_ndtr(np.sign(self.scale) * z))

    @np.errstate(over="ignore")
    def to_normal(self, x: Numbers) -> Numbers:
        return np.sign(self.scale) * special.ndtri_exp(-np.exp((self.location - x) / self.scale))

    def moments(self) -> tuple[Numbers, Numbers]:
        return self.location + np.euler_gamma * self.scale, np.abs(self.scale) * GUMBEL_STD

    def draw(self, count: int, rng: np.random.Generator) -> Numbers:
        return self.location - self.scale * np.log(rng.standard_exponential(count))


@dataclass(frozen=True)
class Weibull(Distribution):
    """Also the exponential (`shape` 1), the Rayleigh (2) and the Frechet (a negative `shape`)."""

    shape: Numbers
    scale: Numbers
    location: Numbers = 0.0

    @np.errstate(divide="ignore")
    def from_normal(self, z: Numbers) -> Numbers:
        return self._from_exponential(-special.log_ndtr(-np.sign(self.shape) * z))

    @np.errstate(divide="ignore", over="ignore")
    def to_normal(self, x: Numbers) -> Numbers:
        exponential = (np.maximum(x - self.location, 0) / self.scale) ** self.shape
        return -np.sign(self.shape) * special.ndtri_exp(-exponential)

    @np.errstate(invalid="ignore")
    def moments(self) -> tuple[Numbers, Numbers]:
        power = 1 / self.shape
        mean = np.where(power > -1, self.scale * special.gamma(1 + power), np.inf)
        std = np.where(power > -0.5, mean * np.sqrt(np.expm1(weibull_spread(power))), np.inf)
        return self.location + mean, std

    def draw(self, count: int, rng: np.random.Generator) -> Numbers:
        return self._from_exponential(rng.standard_exponential(count))

    def _from_exponential(self, exponential: Numbers) -> Numbers:
        return self.location + self.scale * exponential ** (1 / self.shape)


def weibull_spread(power: Numbers) -> Numbers:
    """ln(1 + cov^2) of a standard exponential variable raised to `power`."""
    return special.gammaln(1 + 2 * power) - 2 * special.gammaln(1 + power)


@dataclass(frozen=True)
class Gamma(Distribution):
    shape: Numbers
    scale: Numbers
    location: Numbers = 0.0

    def from_normal(self, z: Numbers) -> Numbers:
        z, shape = np.broadcast_arrays(z, self.shape)
        low, tail, unit = z < 0, np.asarray(special.ndtr(-np.abs(z))), np.empty(z.shape)
        unit[low] = special.gammaincinv(shape[low], tail[low])
        unit[~low] = special.gammainccinv(shape[~low], tail[~low])
        return self.location + self.scale * unit

    def to_normal(self, x: Numbers) -> Numbers:
        unit = np.maximum(x - self.location, 0) / self.scale
        return score(special.gammainc(self.shape, unit), special.gammaincc(self.shape, unit))

    def moments(self) -> tuple[Numbers, Numbers]:
        return self.location + self.shape * self.scale, np.sqrt(self.shape) * self.scale

    def draw(self, count: int, rng: np.random.Generator) -> Numbers:
        return self.location + self.scale * rng.standard_gamma(self.shape, count)


@dataclass(frozen=True)
class Beta(Distribution):
    alpha: Numbers
    beta: Numbers
    lower: Numbers = 0.0
    upper: Numbers = 1.0

    def from_normal(self, z: Numbers) -> Numbers:
        low = z < 0
        near, far = np.where(low, self.alpha, self.beta), np.where(low, self.beta, self.alpha)
        tail = special.ndtr(-np.abs(z))
        unit = special.betaincinv(near, far, tail)
        # SciPy's root search can give up far out, where the series' first term is exact anyway.
        first_term = np.exp((np.log(near * tail + 1e-320) + special.betaln(near, far)) / near)
        inset = (self.upper - self.lower) * np.where(np.isnan(unit), first_term, unit)
        return np.where(low, self.lower + inset, self.upper - inset)

    def to_normal(self, x: Numbers) -> Numbers:
        x, width = np.clip(x, self.lower, self.upper), self.upper - self.lower
        below = special.betainc(self.alpha, self.beta, (x - self.lower) / width)
        return score(below, special.betainc(self.beta, self.alpha, (self.upper - x) / width))

    def moments(self) -> tuple[Numbers, Numbers]:
        total, width = self.alpha + self.beta, self.upper - self.lower
        std = np.sqrt(self.alpha * self.beta / (total + 1)) / total
        return self.lower + width * self.alpha / total, width * std

    def draw(self, count: int, rng: np.random.Generator) -> Numbers:
        return self.lower + (self.upper - self.lower) * rng.beta(self.alpha, self.beta, count)


class Truncated(Distribution):
    """`parent`, given that it lies between `lower` and `upper`."""

    def __init__(self, parent: Distribution, lower: Numbers, upper: Numbers) -> None:
        self.parent, self.lower, self.upper = parent, lower, upper
        self._first, self._last = parent.to_normal(lower), parent.to_normal(upper)
        self.probability = _between(self._first, self._last)

    def from_normal(self, z: Numbers) -> Numbers:
        below = special.ndtr(self._first) + self.probability * special.ndtr(z)
        above = special.ndtr(-self._last) + self.probability * special.ndtr(-z)
        return np.clip(self.parent.from_normal(score(below, above)), self.lower, self.upper)

    def to_normal(self, x: Numbers) -> Numbers:
        z = np.clip(self.parent.to_normal(x), self._first, self._last)
        below, above = _between(self._first, z), _between(z, self._last)
        return score(below / self.probability, above / self.probability)


def _between(first: Numbers, last: Numbers) -> Numbers:
    """The probability between two standard normal scores, taken from the nearer tail."""
    in_upper_tail = special.ndtr(-first) - special.ndtr(-last)
    return np.where(first > 0, in_upper_tail, special.ndtr(last) - special.ndtr(first))
