"""The interface of every surrogate."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from pfail.engine.arrays import Floats

_BLOCK = 1024
_STEP = 1e-4


class Surrogate(ABC):
    """A function fitted to the (n,) values `y` at the (n, d) points `x`, and never changed after.

    Points are in the caller's own units; a flat array holds points of one variable, or else one
    point. Bad data raise `ValueError`. Subclasses see inputs scaled to a unit cube about zero.
    """

    def __init__(self, x: ArrayLike, y: ArrayLike) -> None:
        points, self._y = np.array(x, dtype=float), np.array(y, dtype=float)
        if points.ndim == 1:
            points = points[:, None]
        if points.ndim != 2 or self._y.shape != points.shape[:1] or not points.shape[1]:
            raise ValueError(
                f"x must have shape (n, d) and y shape (n,), not {points.shape} and {self._y.shape}"
            )
        if len(points) < 2:
            raise ValueError("a surrogate needs at least 2 points")
        if not (np.isfinite(points).all() and np.isfinite(self._y).all()):
            raise ValueError("x and y must be finite; leave out the runs that gave no value")
        span = np.ptp(points, axis=0)
        self._centre = points.min(axis=0) + span / 2
        self._span = np.where(span > 0, span, 1.0)
        self._x = self._scaled(points)

    def predict(self, x: ArrayLike) -> Floats:
        """The (m,) values at the (m, d) points `x`."""
        return np.concatenate([self._predict(block) for block in self._blocks(x)])

    def gradient(self, x: ArrayLike) -> Floats:
        """The (m, d) slopes of `predict` at the (m, d) points `x`."""
        return np.concatenate([self._gradient(block) / self._span for block in self._blocks(x)])

    @abstractmethod
    def leave_one_out(self) -> Floats:
        """Each y less its prediction from the other points; infinite if they cannot give one."""

    @property
    def error(self) -> float:
        """The root mean square of `leave_one_out`, over the standard deviation of y."""
        if np.ptp(self._y) == 0:
            return 0.0
        return float(np.sqrt(np.mean(self.leave_one_out() ** 2)) / self._y.std())

    @abstractmethod
    def _predict(self, x: Floats) -> Floats: ...

    def _gradient(self, x: Floats) -> Floats:
        steps = _STEP * np.eye(x.shape[1])
        rises = [self._predict(x + step) - self._predict(x - step) for step in steps]
        return np.column_stack(rises) / (2 * _STEP)

    def _scaled(self, x: ArrayLike) -> Floats:
        points, dimension = np.asarray(x, dtype=float), len(self._span)
        if points.ndim < 2:
            points = points.reshape(-1, 1) if dimension == 1 else points.reshape(1, -1)
        if points.shape[1:] != (dimension,):
            raise ValueError(f"x must have shape (m, {dimension}), not {np.shape(x)}")
        scaled: Floats = (points - self._centre) / self._span
        return scaled

    def _blocks(self, x: ArrayLike) -> list[Floats]:
        points = self._scaled(x)
        return np.split(points, range(_BLOCK, len(points), _BLOCK))
