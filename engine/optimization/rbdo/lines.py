"""Where limit states change sign along lines parallel to an axis of standard normal space."""

from dataclasses import dataclass

import numpy as np

from pfail.engine.arrays import Flags, Floats, Integers
from pfail.engine.optimization.rbdo.task import RbdoTask

_SCAN = np.linspace(-1, 1, 7)
_REFINEMENTS = 8
_ROOT_TOLERANCE = 5e-3
SCAN_COST = len(_SCAN) + 3


@dataclass(frozen=True)
class Lines:
    """Each passes through its row of `u`, along the axis `control`, for the limit state `which`."""

    u: Floats
    control: Integers
    which: Integers

    def __getitem__(self, rows: Integers) -> "Lines":
        return Lines(self.u[rows], self.control[rows], self.which[rows])

    def at(self, places: Floats) -> Floats:
        points = self.u.copy()
        points[np.arange(len(points)), self.control] = places
        return points


@dataclass(frozen=True)
class Roots:
    """For each line: whether it starts in failure, and room for a root in each part of the scan."""

    starts_failed: Floats
    places: Floats
    """NaN where there is none."""
    slopes: Floats

    @classmethod
    def none(cls, count: int) -> "Roots":
        shape = count, len(_SCAN) - 1
        return cls(np.zeros(count), np.full(shape, np.nan), np.full(shape, np.nan))


def find_roots(task: RbdoTask, x: Floats, lines: Lines, affine: Flags, reach: Floats) -> Roots:
    """Two runs fix an `affine` line; the others are scanned up to `reach`, then refined."""
    roots = Roots.none(len(affine))
    wanted = np.where(affine[:, None], np.isin(np.arange(len(_SCAN)), (2, 4)), True)
    places = reach[:, None] * _SCAN
    rows = np.nonzero(wanted)[0]
    g = np.full(wanted.shape, np.nan)
    g[wanted] = task.margins(x, lines[rows].at(places[wanted]), lines.which[rows])
    # A crash counts as a failure, of the size of the line's other values.
    size = np.where(np.isfinite(g), np.abs(g), 0).max(axis=1, keepdims=True)
    crash = -np.where(size > 0, size, 1.0)
    g = np.where(np.isfinite(g), g, crash)

    slope = (g[:, 4] - g[:, 2]) / (places[:, 4] - places[:, 2])
    sloped = np.flatnonzero(affine & (slope != 0))
    roots.starts_failed[:] = np.where(affine, g[:, 2], g[:, 0]) <= 0
    roots.starts_failed[sloped] = slope[sloped] > 0
    roots.places[sloped, 0] = places[sloped, 2] - g[sloped, 2] / slope[sloped]
    roots.slopes[sloped, 0] = slope[sloped]

    line, part = np.nonzero(((g[:, :-1] <= 0) != (g[:, 1:] <= 0)) & ~affine[:, None])
    ends = np.array([places[line, part], places[line, part + 1]])
    values = np.array([g[line, part], g[line, part + 1]])
    found = _refine(task, x, lines[line], ends, values, crash[line, 0])
    roots.places[line, part], roots.slopes[line, part] = found
    return roots


def _refine(
    task: RbdoTask, x: Floats, lines: Lines, ends: Floats, values: Floats, crash: Floats
) -> tuple[Floats, Floats]:
    """The secant method, kept inside each bracket by bisection. Gives roots and slopes."""
    slope = (values[1] - values[0]) / (ends[1] - ends[0])
    last, g = ends[1].copy(), values[1].copy()
    root = last - g / slope
    for _ in range(_REFINEMENTS):
        rows = np.flatnonzero(np.abs(root - last) > _ROOT_TOLERANCE)
        if not rows.size:
            break
        new = task.margins(x, lines[rows].at(root[rows]), lines.which[rows])
        new = np.where(np.isfinite(new), new, crash[rows])
        ends[((new <= 0) != (values[0, rows] <= 0)).astype(int), rows] = root[rows]
        secant = (new - g[rows]) / (root - last)[rows]
        slope[rows] = np.where(secant * slope[rows] > 0, secant, slope[rows])
        last[rows], g[rows] = root[rows], new
        guess = last - g / slope
        inside = (guess >= ends[0]) & (guess <= ends[1])
        root[rows] = np.where(inside, guess, ends.mean(axis=0))[rows]
    return root, slope
