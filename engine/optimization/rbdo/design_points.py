"""FORM for many designs and limit states in step, so that each iteration is one batch.

Both searches move u to -r * grad g / |grad g|. The reliability index approach (RIA) takes r from
the tangent plane (Hasofer, Lind, Rackwitz and Fiessler). The performance measure approach (PMA;
Tu, Choi and Park 1999) holds r at the target, and so finds the least g on that sphere.
"""

from dataclasses import dataclass

import numpy as np

from pfail.engine.arrays import Flags, Floats, Integers
from pfail.engine.optimization.rbdo.task import RbdoTask

_ITERATIONS = 30
_BEYOND_TARGET = 2.0
"""RIA goes no farther: a limit state that far away is inactive, and solvers crash out there."""
_LARGEST_BETA = 1e3


@dataclass(frozen=True)
class Tangents:
    """Limit states, each linearised at its point u. The last axis of `u` is the variables'."""

    u: Floats
    g: Floats
    gradient: Floats

    @property
    def length(self) -> Floats:
        return np.asarray(np.linalg.norm(self.gradient, axis=-1))

    @property
    def beta(self) -> Floats:
        """The tangent plane's distance from the origin."""
        with np.errstate(all="ignore"):
            at_origin = self.g - np.sum(self.gradient * self.u, axis=-1)
            return np.asarray(np.clip(at_origin / self.length, -_LARGEST_BETA, _LARGEST_BETA))

    def least(self, radius: Floats) -> Floats:
        """The tangent plane's least g within `radius` of the origin."""
        return np.asarray(self.g - np.sum(self.gradient * self.u, axis=-1) - radius * self.length)

    def aim(self, radius: Floats) -> Floats:
        """The point where it has that value; u itself if the plane is level."""
        length = self.length[..., None]
        with np.errstate(all="ignore"):
            return np.where(length > 0, -radius[..., None] * self.gradient / length, self.u)

    def design(self, index: int) -> "Tangents":
        return Tangents(self.u[index], self.g[index], self.gradient[index])


def tangents(task: RbdoTask, x: Floats, u: Floats, which: Integers) -> Tangents:
    """Forward differences at the r points `u`, under the r designs `x`."""
    count, dimension = u.shape
    step = 10 * task.step
    points = (u[:, None] + step * np.eye(dimension + 1, dimension, -1)).reshape(-1, dimension)
    rows = np.repeat(np.arange(count), dimension + 1)
    g = task.margins(x[rows], points, which[rows]).reshape(count, dimension + 1)
    with np.errstate(invalid="ignore"):
        return Tangents(u, g[:, 0], (g[:, 1:] - g[:, :1]) / step)


def design_points(task: RbdoTask, x: Floats, start: Floats, *, on_sphere: bool) -> Tangents:
    """Every limit state under each of the m designs `x`: arrays of shape (m, k, ...).

    `start` holds a point for each limit state. The result is NaN where no run succeeded.
    """
    shape = len(x), len(task.names)
    designs, which = np.repeat(x, shape[1], axis=0), np.tile(np.arange(shape[1]), len(x))
    targets, u = task.betas[which], start[which]
    found = Tangents(np.zeros_like(u), np.full(len(u), np.nan), np.full(u.shape, np.nan))
    steps, crashes = Damping(u.shape), np.zeros(len(u))
    going = np.ones(len(u), dtype=bool)
    for _ in range(_ITERATIONS):
        rows = np.flatnonzero(going)
        if not rows.size:
            break
        here = tangents(task, designs[rows], u[rows], which[rows])
        good = np.isfinite(here.gradient).all(axis=1)
        kept, lost = rows[good], rows[~good]
        found.u[kept], found.g[kept], found.gradient[kept] = (
            u[kept],
            here.g[good],
            here.gradient[good],
        )
        reach = targets + _BEYOND_TARGET
        aim = found.aim(targets if on_sphere else np.clip(found.beta, -reach, reach))
        going[kept] = ~_arrived(task, (aim - u)[kept], (found.beta - targets)[kept])
        u[kept] += steps.damped((aim - u)[kept], kept)
        crashes[lost] += 1
        going[lost] = crashes[lost] < 4
        # Back towards the last good point, and a little aside in case the crash was chance.
        u[lost] = (u[lost] + found.u[lost]) / 2 + 0.02
    return Tangents(
        found.u.reshape(*shape, -1), found.g.reshape(shape), found.gradient.reshape(*shape, -1)
    )


def _arrived(task: RbdoTask, steps: Floats, surplus: Floats) -> Flags:
    """A limit state far from its target needs no exact point."""
    tolerance = np.where(surplus > 1, 0.3, min(100 * task.step, 0.01))
    return np.asarray(np.linalg.norm(steps, axis=1) < tolerance)


class Damping:
    """Shortens the steps of a point that swings to and fro, as it does on a concave limit state."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._last, self._share = np.zeros(shape), np.ones(shape[0])

    def damped(self, steps: Floats, rows: Integers) -> Floats:
        last = self._last[rows]
        # If each step is `ratio` times the last, 1 / (1 - ratio) of it ends the swing.
        ratio = np.sum(steps * last, axis=1) / np.maximum(np.sum(last**2, axis=1), 1e-300)
        self._share[rows] = np.clip(self._share[rows] / (1 - np.clip(ratio, -3, 0.3)), 0.05, 1)
        self._last[rows] = steps
        return np.asarray(self._share[rows, None] * steps)
