"""Ordinary kriging, interpolating or with a nugget."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pfail.engine.arrays import Floats
from pfail.engine.surrogates import kernels
from pfail.engine.surrogates.surrogate import Surrogate

_KERNELS: dict[str, kernels.Kernel] = {"gaussian": kernels.gaussian, "matern": kernels.matern52}
_JITTER = 1e-11
_LOG_LENGTHS = (np.log(0.01), np.log(100))
_LOG_NOISE = (np.log(1e-9), np.log(40))
_LARGEST_MISFIT = 1e-3


@dataclass(frozen=True)
class _Solution:
    """The best constant and variance for one correlation matrix R."""

    whitener: Floats
    white_ones: Floats
    level: float
    variance: float
    weights: Floats
    """R^-1 (y - level)."""

    @property
    def cost(self) -> float:
        """The negative log likelihood, up to a constant."""
        log_determinant = -2 * np.log(self.whitener.diagonal()).sum()
        return float(len(self.weights) * np.log(self.variance) + log_determinant) / 2


class Kriging(Surrogate):
    """A constant plus a stationary Gaussian process (Sacks, Welch, Mitchell and Wynn, 1989).

    The `kernel` is "gaussian", exp(-r^2 / 2), or the rougher "matern" (5/2), where r is measured
    in one of the `lengths` for each input. These come from maximum likelihood unless given.

    `nugget` is the share of the variance that is noise: False to pass through the data, True to
    fit it, or a number below 1.
    """

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        nugget: bool | float = False,
        kernel: Literal["gaussian", "matern"] = "gaussian",
        lengths: ArrayLike | None = None,
    ) -> None:
        super().__init__(x, y)
        if kernel not in _KERNELS:
            raise ValueError(f"kernel must be 'gaussian' or 'matern', not {kernel!r}")
        if nugget is not True and not 0 <= nugget < 1:
            raise ValueError(f"nugget must be True, False or a share below 1, not {nugget!r}")
        if not nugget:
            self._refuse_contradictions()
        self._kernel = _KERNELS[kernel]
        self._mean, self._unit = self._y.mean(), self._y.std() if np.ptp(self._y) else 0.0
        self._standard = (self._y - self._mean) / (self._unit or 1.0)
        parameters = self._most_likely(self._bounds(lengths, nugget))
        if not nugget and lengths is None:
            parameters = self._interpolating(parameters)
        solution = self._solve(parameters)[0]
        if solution is None:
            raise ValueError("the points are too close for these lengths; use nugget=True")
        self._solution = solution
        self._lengths, self._noise = np.exp(parameters[:-1]), float(np.exp(parameters[-1]))
        self.lengths: Floats = self._lengths * self._span
        """In the units of x. A long one marks an input that hardly matters."""
        self.nugget = self._noise / (1 + self._noise) if nugget else 0.0

    def std(self, x: ArrayLike, *, noise: bool = False) -> Floats:
        """The (m,) standard errors of `predict`; with `noise`, those of a new observation."""
        fit, shares = self._solution, []
        for block in self._blocks(x):
            white = self._correlations(block)[0] @ fit.whitener.T
            trend = (1 - white @ fit.white_ones) ** 2 / (fit.white_ones @ fit.white_ones)
            shares.append(1 - np.sum(white**2, axis=1) + trend + noise * self._noise)
        errors: Floats = self._unit * np.sqrt(fit.variance * np.concatenate(shares).clip(0))
        return errors

    def leave_one_out(self) -> Floats:
        """By Dubrule's (1983) formula: the constant is fitted again, the lengths are not."""
        fit = self._solution
        trend = (fit.white_ones @ fit.whitener) ** 2 / (fit.white_ones @ fit.white_ones)
        residuals: Floats = self._unit * fit.weights / (np.sum(fit.whitener**2, axis=0) - trend)
        return residuals

    def _predict(self, x: Floats) -> Floats:
        standard = self._solution.level + self._correlations(x)[0] @ self._solution.weights
        values: Floats = self._mean + self._unit * standard
        return values

    def _gradient(self, x: Floats) -> Floats:
        pull = self._correlations(x)[1] * self._solution.weights
        offsets = pull.sum(axis=1)[:, None] * x - pull @ self._x
        slopes: Floats = 2 * self._unit * offsets / self._lengths**2
        return slopes

    def _correlations(self, x: Floats) -> tuple[Floats, Floats]:
        return self._kernel(kernels.squared_distances(x / self._lengths, self._x / self._lengths))

    def _refuse_contradictions(self) -> None:
        _, first, group = np.unique(self._x, axis=0, return_index=True, return_inverse=True)
        if np.abs(self._y - self._y[first][group.ravel()]).max() > 1e-6 * np.ptp(self._y):
            raise ValueError("a repeated point has differing values; use nugget=True")

    def _bounds(self, lengths: ArrayLike | None, nugget: bool | float) -> Floats:
        """For the parameters: log lengths, then the log of noise over signal variance."""
        bounds = np.array([*[_LOG_LENGTHS] * len(self._span), _LOG_NOISE])
        if lengths is not None:
            given = np.asarray(lengths, dtype=float)
            if given.shape not in ((), self._span.shape) or not np.all(given > 0):
                raise ValueError("lengths must be above 0: one for all inputs, or one for each")
            bounds[:-1] = np.log(given / self._span)[:, None]
        if nugget is not True:
            bounds[-1] = np.log(nugget / (1 - nugget) + _JITTER)
        return bounds

    def _most_likely(self, bounds: Floats) -> Floats:
        """Scan equal lengths, then descend from the best two: the likelihood has several peaks."""
        from scipy.optimize import minimize

        dimension = len(self._span)
        scan = [
            np.log([*[length * np.sqrt(dimension)] * dimension, noise])
            for length in np.geomspace(0.02, 2.5, 8)
            for noise in (1e-6, 1e-3, 0.1)
        ]
        starts = list(np.unique(np.clip(scan, *bounds.T), axis=0))
        if len(starts) == 1 or not self._unit:
            return np.asarray(starts[0])
        starts.sort(key=lambda start: self._cost(start)[0])
        settings = {"jac": True, "bounds": bounds, "options": {"maxiter": 80, "ftol": 1e-6}}
        fits = [minimize(self._cost, start, method="L-BFGS-B", **settings) for start in starts[:2]]
        return np.asarray(min(fits, key=lambda fit: fit.fun).x)

    def _interpolating(self, parameters: Floats) -> Floats:
        """With long lengths even the jitter smooths, so shorten them until the data are met."""
        for _ in range(40):
            fit = self._solve(parameters)[0]
            if fit is not None and _JITTER * np.abs(fit.weights).max() < _LARGEST_MISFIT:
                break
            parameters = np.append(parameters[:-1] - 0.2, parameters[-1])
        return parameters

    def _solve(self, parameters: Floats) -> tuple[_Solution | None, Floats]:
        """The solution, and the kernel's derivatives."""
        points = self._x / np.exp(parameters[:-1])
        matrix, slopes = self._kernel(kernels.squared_distances(points, points))
        np.fill_diagonal(matrix, 1 + np.exp(parameters[-1]))
        whitener = kernels.whitener(matrix)
        if whitener is None:
            return None, slopes
        ones, white = whitener.sum(axis=1), whitener @ self._standard
        level = float(ones @ white / (ones @ ones))
        white -= level * ones
        return _Solution(whitener, ones, level, float(np.mean(white**2)), white @ whitener), slopes

    def _cost(self, parameters: Floats) -> tuple[float, Floats]:
        """Per point, so that the first step of the descent stays short."""
        fit, slopes = self._solve(parameters)
        if fit is None:
            return 1e3, np.zeros_like(parameters)
        pull = (
            fit.whitener.T @ fit.whitener - np.outer(fit.weights, fit.weights) / fit.variance
        ) / 2
        points = self._x / np.exp(parameters[:-1])
        by_length = -np.sum(kernels.pull_on_points(pull * slopes, points) * points, axis=0)
        by_noise = np.exp(parameters[-1]) * np.trace(pull)
        return fit.cost / len(points), np.append(by_length, by_noise) / len(points)
