"""Failure probabilities with their gradients, by conditional sampling (AAIS; Hsu 2009).

Along one control variable the probability is exact, from the roots of g. The other variables are
sampled, once for the whole optimisation, so that the estimate is a smooth function of the design.
With a slack e instead of a control, a sample counts as Phi(-g / e).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from pfail.engine.arrays import Flags, Floats, Integers
from pfail.engine.designs.sobol import sobol
from pfail.engine.optimization.rbdo.design_points import tangents
from pfail.engine.optimization.rbdo.lines import SCAN_COST, Lines, Roots, find_roots
from pfail.engine.optimization.rbdo.task import RbdoTask

_MOST_UNIFORM = 4
"""With more variables the weights of a uniform proposal degenerate."""
_SAMPLES = (1, 32, 256, 1024)
"""By the number of sampled variables."""
_EXPECTED_ITERATIONS = 10
_STEP = 1e-5


@dataclass(frozen=True)
class _Plan:
    """How one limit state is sampled."""

    control: int
    affine: bool
    uniform: Flags
    """The variables drawn uniformly on a box; the others follow their own density."""
    exhaustive: bool
    """Whether every variable that matters is uniform or the control."""


@dataclass(frozen=True)
class Estimate:
    x: Floats
    pf: Floats
    lines: Lines
    roots: Roots


class ConditionalSampler:
    """`slack` maps a limit state's number to its e, or to NaN to have one chosen."""

    def __init__(
        self,
        task: RbdoTask,
        rng: np.random.Generator,
        *,
        samples: int | None = None,
        slack: Mapping[int, float] | None = None,
        reuse: bool = True,
    ) -> None:
        self._task, self._origin, self._slack = task, task.design, dict(slack or {})
        plans = _plans(task, set(self._slack), rng)
        counts = [samples or self._affordable(j, plan) for j, plan in enumerate(plans)]
        self._which = np.repeat(np.arange(len(plans)), counts)
        self._shares = 1 / np.array(counts)[self._which]
        self._control = np.array([plan.control for plan in plans])[self._which]
        self._affine = np.array([plan.affine for plan in plans])[self._which]
        self._uniform = np.array([plan.uniform for plan in plans])[self._which]
        self._smoothed = np.isin(self._which, list(self._slack))
        self._half = np.maximum(5.0, task.betas + 1.5)[self._which]
        self._unit = np.vstack(
            [_sample(plan, n, rng) for plan, n in zip(plans, counts, strict=True)]
        )
        self.reusing = reuse and all(p.exhaustive for p in plans) and _only_shifts(task, rng)
        self._known: dict[bytes, tuple[float, Floats, Floats]] = {}

    def estimate(self, x: Floats) -> Estimate:
        """With reuse, the sample tiles physical space, and the box at the means shows a part."""
        shift, half = self._shift(x), self._half[:, None]
        fixed = (2 * self._unit - 1) * half
        tiles = np.where(self._uniform, np.round((shift - fixed) / (2 * half)), 0.0) + 0.0
        u = np.where(self._uniform, fixed + 2 * half * tiles - shift, ndtri(self._unit))
        lines, along = Lines(u, self._control, self._which), self._along(shift)
        # A scan covers a limited stretch, so it serves only while the means stay near.
        stretch = np.where(self._affine, 0.0, np.round(along / 2)) + 0.0
        keys = [row.tobytes() for row in np.column_stack([np.arange(len(u)), stretch, tiles])]
        if not self.reusing:
            self._known.clear()
        new = np.flatnonzero([key not in self._known for key in keys])
        for rows, found in self._solve(x, lines, new):
            for i, row in enumerate(rows):
                places = found.places[i] + along[row]
                self._known[keys[row]] = found.starts_failed[i], places, found.slopes[i]
        starts, places, slopes = map(
            np.array, zip(*(self._known[key] for key in keys), strict=True)
        )
        roots = Roots(starts, places - along[:, None], slopes)
        terms = self._terms(u, roots, roots.places)
        pf = np.bincount(self._which, terms * self._shares).astype(float)
        return Estimate(x, pf, lines, roots)

    def gradient(self, estimate: Estimate, trim: float = 0.0) -> Floats:
        """(k, n) derivatives of the probabilities, less the extreme share `trim` of the terms."""
        x, roots = estimate.x, estimate.roots
        step = _STEP if self.reusing else self._task.step
        steps = np.where(x + step > 1, -step, step)
        if self.reusing:
            moves = [self._shift(moved) - self._shift(x) for moved in x + np.diag(steps)]
            changes = [(estimate.lines.u - move, -self._along(move)[:, None]) for move in moves]
        else:
            # Only a part of the way, so that the terms stay linear in the roots' moves.
            moved = self._root_moves(estimate, steps) * (_STEP / step)
            changes, steps = [(estimate.lines.u, move) for move in moved], steps * (_STEP / step)
        here = self._terms(estimate.lines.u, roots, roots.places)
        terms = [self._terms(u, roots, roots.places + move) - here for u, move in changes]
        table = np.column_stack(terms) / steps
        groups = range(len(self._task.names))
        return np.array([_trimmed_mean(table[self._which == j], trim) for j in groups])

    def _terms(self, u: Floats, roots: Roots, places: Floats) -> Floats:
        """Each line's weight times its probability of failure."""
        beyond = np.nansum(-np.sign(roots.slopes) * ndtr(-places), axis=1)
        return np.asarray(self._weights(u) * (roots.starts_failed + beyond))

    def _weights(self, u: Floats) -> Floats:
        ratios = 2 * self._half[:, None] * np.exp(-(u**2) / 2) / math.sqrt(2 * math.pi)
        return np.asarray(np.where(self._uniform, ratios, 1.0).prod(axis=1))

    def _solve(self, x: Floats, lines: Lines, rows: Integers) -> list[tuple[Integers, Roots]]:
        exact, smoothed = rows[~self._smoothed[rows]], rows[self._smoothed[rows]]
        solved = []
        if exact.size:
            reach = self._half[exact] + 1
            solved.append(
                (exact, find_roots(self._task, x, lines[exact], self._affine[exact], reach))
            )
        if smoothed.size:
            solved.append((smoothed, self._slack_roots(x, lines[smoothed])))
        return solved

    def _slack_roots(self, x: Floats, lines: Lines) -> Roots:
        """The slack variable is a control in which g is affine, with the slope -e."""
        g = self._task.margins(x, lines.u, lines.which)
        for j, size in self._slack.items():
            if math.isnan(size):
                mine = (lines.which == j) & np.isfinite(g)
                central = g[mine][
                    np.argsort(np.sum(lines.u[mine] ** 2, axis=1))[: mine.sum() // 8 + 2]
                ]
                self._slack[j] = 0.1 * float(central.std()) or 1.0
        roots, sizes = Roots.none(len(g)), np.array([self._slack[j] for j in lines.which])
        roots.starts_failed[:] = np.isnan(g)
        roots.places[:, 0], roots.slopes[:, 0] = g / sizes, -sizes
        return roots

    def _root_moves(self, estimate: Estimate, steps: Floats) -> Floats:
        """How far each root moves with a step in each design variable: -dg / slope."""
        roots, moves = estimate.roots, np.zeros((len(steps), *estimate.roots.places.shape))
        # Roots that carry no probability to speak of are not worth a run.
        weights = self._weights(estimate.lines.u) * self._shares
        density = weights[:, None] * np.exp(-(roots.places**2) / 2)
        line, part = np.nonzero(density > 1e-6 * self._task.target_pfs[self._which, None])
        if not line.size:
            return moves
        lines, smoothed = estimate.lines[line], self._smoothed[line]
        points = np.where(smoothed[:, None], lines.u, lines.at(roots.places[line, part]))
        designs = np.vstack([estimate.x, estimate.x + np.diag(steps)])
        copies = len(designs)
        g = self._task.margins(
            np.repeat(designs, len(line), axis=0),
            np.tile(points, (copies, 1)),
            np.tile(lines.which, copies),
        ).reshape(copies, -1)
        moves[:, line, part] = np.nan_to_num((g[0] - g[1:]) / roots.slopes[line, part])
        return moves

    def _shift(self, x: Floats) -> Floats:
        """How far the means lie from those at the start, in standard normal units."""
        centre = np.zeros(self._task.problem.dimension)
        if not self.reusing:
            return centre
        return self._task.standard(self._origin, self._task.inputs(x, centre[None])).ravel()

    def _along(self, shift: Floats) -> Floats:
        return np.where(self._smoothed, 0.0, shift[self._control])

    def _affordable(self, j: int, plan: _Plan) -> int:
        sampled = int(plan.uniform.sum()) if plan.exhaustive else len(_SAMPLES)
        wanted = _SAMPLES[-1 if j in self._slack else min(sampled, len(_SAMPLES) - 1)]
        cost = (1 if j in self._slack else 2 if plan.affine else SCAN_COST) + len(self._origin)
        share = self._task.remaining / (_EXPECTED_ITERATIONS * len(self._task.names) * cost)
        return min(wanted, int(2 ** max(math.floor(math.log2(share + 1)), 4)))


def _plans(task: RbdoTask, smoothed: set[int], rng: np.random.Generator) -> list[_Plan]:
    """The control is the steepest variable. Probes at three points find idle and affine ones."""
    count, dimension = len(task.names), task.problem.dimension
    probes = np.vstack([np.zeros(dimension), 1.5 * rng.standard_normal((2, dimension))])
    which = np.repeat(np.arange(count), 3)
    found = tangents(task, np.tile(task.design, (3 * count, 1)), np.tile(probes, (count, 1)), which)
    steepness = np.nansum(np.abs(found.gradient).reshape(count, 3, dimension), axis=1)
    controls = steepness.argmax(axis=1)
    lines = Lines(found.u, controls[which], which)[np.repeat(np.arange(3 * count), 3)]
    g = task.margins(task.design, lines.at(np.tile([-3.0, 0, 3], 3 * count)), lines.which)
    low, middle, high = g.reshape(count, 3, 3).transpose(2, 0, 1)
    straight = np.abs(low + high - 2 * middle) <= 1e-4 * np.abs(high - low)
    plans = []
    for j in range(count):
        sampled = steepness[j] > 0 if steepness[j].any() else np.ones(dimension, dtype=bool)
        sampled[controls[j]] = j in smoothed
        few = sampled.sum() <= _MOST_UNIFORM
        plans.append(_Plan(int(controls[j]), bool(straight[j].all()), sampled & few, bool(few)))
    return plans


def _sample(plan: _Plan, count: int, rng: np.random.Generator) -> Floats:
    """Points of the unit cube. The weight dies out at the box's faces, so the integrand is as good
    as periodic, and a shifted lattice (Korobov 1959) far beats Sobol points on it."""
    unit, dimension = sobol(count, len(plan.uniform), rng), int(plan.uniform.sum())
    steps = np.arange(count)[:, None]

    def lattice(factor: int) -> Floats:
        return np.asarray(steps * [pow(factor, k, count) for k in range(dimension)] % count / count)

    def error(factor: int) -> float:
        x = lattice(factor)
        return float(np.prod(1 + 2 * np.pi**2 * (x * x - x + 1 / 6), axis=1).sum())

    best = min(range(1, min(count // 2, 512) + 2), key=error)
    unit[:, plan.uniform] = (lattice(best) + rng.random(dimension)) % 1
    return unit


def _only_shifts(task: RbdoTask, rng: np.random.Generator) -> bool:
    """Whether the design does nothing but shift the variables, so that old runs stay valid."""
    x, u = task.design, rng.standard_normal((3, task.problem.dimension))
    other = x + np.where(x > 0.5, -1, 1) * rng.uniform(0.01, 0.02, len(x))
    shifts = task.standard(x, task.inputs(other, u)) - u
    if not np.allclose(shifts, shifts[0], rtol=0, atol=1e-7):
        return False
    inputs = task.inputs(np.repeat([x, other], 3, axis=0), np.vstack([u + shifts, u]))
    g = task.limit_states.of(task.run(inputs))
    return bool(np.allclose(g[:3], g[3:], rtol=1e-7, atol=0))


def _trimmed_mean(terms: Floats, trim: float) -> Floats:
    cut = int(len(terms) * trim / 2)
    return np.asarray(np.sort(terms, axis=0)[cut : len(terms) - cut].mean(axis=0))
