"""The prior covariance of `Process`: a constant, three trends, two kernels and a nugget."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pfail.engine.arrays import Flags, Floats, Integers
from pfail.engine.surrogates import kernels

CONSTANT = 4.0
JITTER = 1e-11

# Places in the vector of parameters. The log rates of the d inputs follow, then the ridges.
TRENDS, SMOOTH, ROUGH, NUGGET, ROUGH_RATE, BLEND, RATES = slice(0, 3), 3, 4, 5, 6, 7, 8
_RATE_SPREAD = 1.5


@dataclass(frozen=True)
class Features:
    """Two (n, d) views of the same points, each of about unit variance about zero.

    A response may be simple in either, such as normal scores and standardised physical values.
    """

    scores: Floats
    physical: Floats

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, rows: slice | Flags | Integers) -> "Features":
        return Features(self.scores[rows], self.physical[rows])

    def joined(self, other: "Features") -> "Features":
        return Features(
            np.vstack([self.scores, other.scores]), np.vstack([self.physical, other.physical])
        )

    @property
    def dimension(self) -> int:
        return int(self.scores.shape[1])

    @cached_property
    def trends(self) -> Floats:
        """(n, 3 d): linear in each view, and quadratic in each score."""
        terms = np.hstack([self.scores, self.physical, (self.scores**2 - 1) / 3])
        scaled: Floats = terms / np.sqrt(self.dimension)
        return scaled

    @cached_property
    def trend_products(self) -> Floats:
        """(3, n * n): each trend's covariance among these points, at unit variance."""
        return np.array([(part @ part.T).ravel() for part in np.hsplit(self.trends, 3)])


def usual_rate(dimension: int) -> float:
    """The log of the inverse length that is expected before any data."""
    return -float(np.log(4 * np.sqrt(dimension)))


def first_guess(dimension: int) -> Floats:
    return np.array([-2, -2, -5, -1, -3, -12, 0, 0.5, *[usual_rate(dimension)] * dimension])


def parameter_bounds(dimension: int, ridges: int) -> Floats:
    fixed = [*[(-20, 8)] * 4, (-14, 8), (-20, 1), (-1.5, 2), (0, 1)]
    return np.array(fixed + [(-8, 1.5)] * dimension + [(-4, 4)] * (dimension * ridges))


class Covariance:
    """A Gaussian and a Matern 3/2 kernel see a blend of the two views, through shared lengths.

    Ridges are fitted combinations of the inputs that the kernels see as well, for a response that
    varies along a few oblique directions.
    """

    def __init__(self, parameters: Floats, dimension: int) -> None:
        self.parameters, self._dimension = parameters, dimension
        self._variances = np.exp(parameters[:ROUGH_RATE])
        self._trend_variances = np.repeat(self._variances[TRENDS], dimension)
        self._roughness = np.exp(2 * parameters[ROUGH_RATE])
        self._log_rates = parameters[RATES : RATES + dimension]
        self._ridges = parameters[RATES + dimension :].reshape(dimension, -1)
        self.nugget = float(self._variances[NUGGET])

    def between(self, a: Features, b: Features) -> Floats:
        """Without the nugget. In place throughout, since integration spends its time here."""
        squared = kernels.squared_distances(self._embedded(a), self._embedded(b))
        np.minimum(squared, kernels.FARTHEST, out=squared)
        total: Floats = a.trends @ (b.trends * self._trend_variances).T
        total += CONSTANT
        work = -0.5 * squared
        work += self.parameters[SMOOTH]
        total += np.exp(work, out=work)
        squared *= 3 * self._roughness
        distance = np.sqrt(squared, out=squared)
        np.exp(np.subtract(self.parameters[ROUGH], distance, out=work), out=work)
        total += work
        total += np.multiply(work, distance, out=work)
        return total

    def variance(self, a: Features) -> Floats:
        stationary = CONSTANT + self._variances[SMOOTH] + self._variances[ROUGH]
        variance: Floats = stationary + a.trends**2 @ self._trend_variances
        return variance

    def among(self, a: Features) -> "Gram":
        points = self._embedded(a)
        squared = kernels.squared_distances(points, points)
        smooth = self._variances[SMOOTH] * kernels.gaussian(squared)[0]
        rough, slope = kernels.matern32(self._roughness * squared)
        rough *= self._variances[ROUGH]
        slope *= self._variances[ROUGH] * self._roughness
        matrix = (self._variances[TRENDS] @ a.trend_products).reshape(squared.shape)
        matrix += smooth + rough + CONSTANT
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + JITTER) + self.nugget)
        return Gram(a, matrix, points, squared, smooth, rough, slope)

    def cost(self) -> float:
        """The negative log of a weak prior, which keeps the lengths alike and the ridges short."""
        mean = self._log_rates.mean()
        squares = np.sum((self._log_rates - mean) ** 2) / _RATE_SPREAD**2
        squares += (mean - usual_rate(self._dimension)) ** 2 + self.parameters[ROUGH_RATE] ** 2
        return float(squares + self._dimension * np.sum(self._ridges**2)) / 2

    def gradient(self, gram: "Gram", pull: Floats) -> Floats:
        """Of `cost` plus a term whose derivative by `gram.matrix` is `pull`."""
        features, dimension = gram.features, self._dimension
        smooth, rough_slope = pull * gram.smooth, pull * gram.rough_slope
        by_point = kernels.pull_on_points(rough_slope - smooth / 2, gram.points)
        on_axes, on_ridges = by_point[:, :dimension], by_point[:, dimension:]
        by_blended = on_axes * np.exp(self._log_rates) + on_ridges @ self._ridges.T
        mean = self._log_rates.mean()
        rate_prior = (self._log_rates - mean) / _RATE_SPREAD**2
        rate_prior += (mean - usual_rate(dimension)) / dimension
        return np.concatenate(
            [
                self._variances[TRENDS] * (features.trend_products @ pull.ravel()),
                [smooth.sum(), np.vdot(pull, gram.rough), self.nugget * pull.trace()],
                [2 * np.vdot(rough_slope, gram.squared) + self.parameters[ROUGH_RATE]],
                [np.vdot(by_blended, features.physical - features.scores)],
                np.sum(on_axes * gram.points[:, :dimension], axis=0) + rate_prior,
                (self._blended(features).T @ on_ridges + dimension * self._ridges).ravel(),
            ]
        )

    def _blended(self, a: Features) -> Floats:
        blended: Floats = a.scores + self.parameters[BLEND] * (a.physical - a.scores)
        return blended

    def _embedded(self, a: Features) -> Floats:
        blended = self._blended(a)
        return np.hstack([blended * np.exp(self._log_rates), blended @ self._ridges])


@dataclass(frozen=True)
class Gram:
    """The covariance `matrix` of some points, nugget included, and the parts of its gradient."""

    features: Features
    matrix: Floats
    points: Floats
    squared: Floats
    smooth: Floats
    rough: Floats
    rough_slope: Floats
