"""Linear and quadratic least squares, over all points or about each query."""

import numpy as np
from numpy.typing import ArrayLike

from pfail.engine.arrays import Floats
from pfail.engine.surrogates.kernels import squared_distances
from pfail.engine.surrogates.surrogate import Surrogate

_RANK_TOLERANCE = 1e-10
_BANDWIDTHS = np.geomspace(0.01, 3, 14)
_LEAST_WEIGHT = 1e-10
_MOST_NUMBERS = 4_000_000


def polynomial_basis(x: Floats, degree: int) -> Floats:
    """1, each x_i and, for degree 2, each x_i x_j with i <= j, along the last axis."""
    if degree not in (1, 2):
        raise ValueError(f"degree must be 1 or 2, not {degree!r}")
    terms = [np.ones((*x.shape[:-1], 1)), x]
    if degree == 2:
        first, second = np.triu_indices(x.shape[-1])
        terms.append(x[..., first] * x[..., second])
    return np.concatenate(terms, axis=-1)


class Regression(Surrogate):
    """A polynomial of `degree` 1 or 2, by least squares with optional (n,) `weights`.

    Terms that the points cannot tell apart get the least norm; `rank` is then below `terms`.
    """

    def __init__(
        self, x: ArrayLike, y: ArrayLike, *, degree: int = 1, weights: ArrayLike | None = None
    ) -> None:
        super().__init__(x, y)
        self.degree = degree
        weight = np.ones_like(self._y) if weights is None else np.asarray(weights, dtype=float)
        if weight.shape != self._y.shape or not np.all((weight > 0) & np.isfinite(weight)):
            raise ValueError("weights must hold one number above 0 for each point")
        basis, root = polynomial_basis(self._x, degree), np.sqrt(weight)
        left, singular, right = np.linalg.svd(root[:, None] * basis, full_matrices=False)
        kept = singular > _RANK_TOLERANCE * singular[0]
        self.terms: int = basis.shape[1]
        self.rank = int(kept.sum())
        self._level = float(np.average(self._y, weights=weight))
        deviations = self._y - self._level
        projected = left[:, kept].T @ (root * deviations)
        self._coefficients: Floats = right[kept].T @ (projected / singular[kept])
        self._leverage = np.sum(left[:, kept] ** 2, axis=1)
        self._residuals = deviations - basis @ self._coefficients
        total = weight @ deviations**2
        self.r_squared = float(1 - weight @ self._residuals**2 / total) if total else 1.0
        spare = len(self._y) - self.rank
        self.adjusted_r_squared: float = (
            1 - (1 - self.r_squared) * (len(self._y) - 1) / spare if spare else np.nan
        )

    def leave_one_out(self) -> Floats:
        free = 1 - self._leverage
        return np.where(free > 1e-9, self._residuals / np.maximum(free, 1e-9), np.inf)

    def _predict(self, x: Floats) -> Floats:
        return self._level + polynomial_basis(x, self.degree) @ self._coefficients


class MovingLeastSquares(Surrogate):
    """A polynomial of `degree` 1 or 2, fitted anew about each query. It smooths.

    A point at distance r weighs exp(-r^2 / (2 d bandwidth^2)), with each input scaled to a range
    of 1. By default the `bandwidth` is the one with the least leave-one-out error.
    """

    def __init__(
        self, x: ArrayLike, y: ArrayLike, *, degree: int = 1, bandwidth: float | None = None
    ) -> None:
        super().__init__(x, y)
        if bandwidth is not None and not bandwidth > 0:
            raise ValueError(f"bandwidth must be above 0, not {bandwidth!r}")
        self.degree = degree
        self._terms = polynomial_basis(self._x[:1], degree).shape[1]
        self.bandwidth = bandwidth or self._best_bandwidth()

    def leave_one_out(self) -> Floats:
        return self._left_out(np.arange(len(self._y)), self.bandwidth)

    def _predict(self, x: Floats) -> Floats:
        return self._fit_about(x, squared_distances(x, self._x), self.bandwidth)

    def _best_bandwidth(self) -> float:
        rows = np.arange(0, len(self._y), 1 + len(self._y) // 200)
        errors = [np.sum(self._left_out(rows, width) ** 2) for width in _BANDWIDTHS]
        return float(_BANDWIDTHS[np.argmin(errors)])

    def _left_out(self, rows: np.ndarray, bandwidth: float) -> Floats:
        distances = squared_distances(self._x[rows], self._x)
        distances[np.arange(len(rows)), rows] = np.inf
        residuals: Floats = self._y[rows] - self._fit_about(self._x[rows], distances, bandwidth)
        return residuals

    def _fit_about(self, x: Floats, distances: Floats, bandwidth: float) -> Floats:
        weights = self._weights(distances, bandwidth)
        level = self._y.mean()
        values = np.empty(len(x))
        size = max(1, _MOST_NUMBERS // (len(self._y) * self._terms))
        for start in range(0, len(x), size):
            rows = slice(start, start + size)
            # About the query, the value sought is the constant term.
            root = np.sqrt(weights[rows])
            basis = root[..., None] * polynomial_basis(self._x - x[rows, None], self.degree)
            constant = np.linalg.pinv(basis, rcond=_RANK_TOLERANCE)[:, 0]
            values[rows] = level + (constant * root) @ (self._y - level)
        return values

    def _weights(self, distances: Floats, bandwidth: float) -> Floats:
        """The bandwidth widens wherever too few points would weigh enough to fix the polynomial."""
        beyond = distances - distances.min(axis=1, keepdims=True)
        needed = max(min(2 * self._terms, len(self._y) - 2), 0)
        reach = np.partition(beyond, needed, axis=1)[:, needed, None]
        width = np.maximum(2 * self._x.shape[1] * bandwidth**2, -reach / np.log(_LEAST_WEIGHT))
        weights: Floats = np.exp(-beyond / width)
        return weights
