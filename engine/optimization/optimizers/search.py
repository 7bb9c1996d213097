"""What every optimiser works on: a function of a batch of designs, and the best design so far."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pfail.engine.arrays import Floats, Integers
from pfail.engine.optimization.space import DesignSpace


@dataclass(frozen=True)
class Scores:
    """The (m,) objectives and (m, k) constraints of m designs. NaN stands for a crashed run."""

    objective: Floats
    slack: Floats
    """A constraint is met where its slack is 0 or more."""

    @classmethod
    def of(cls, table: Floats) -> "Scores":
        return cls(table[:, 0], table[:, 1:])

    @property
    def table(self) -> Floats:
        return np.column_stack([self.objective, self.slack])

    def with_slack(self, more: Floats) -> "Scores":
        return Scores(self.objective, np.column_stack([self.slack, more]))

    def row(self, index: int) -> "Scores":
        return Scores(self.objective[[index]], self.slack[[index]])

    def violation(self) -> Floats:
        total = np.maximum(-self.slack, 0).sum(axis=1)
        return np.where(np.isnan(total) | ~np.isfinite(self.objective), np.inf, total)


Function: TypeAlias = Callable[[Floats], Scores]


@dataclass(frozen=True)
class Stop:
    converged: bool
    reason: str
    warnings: tuple[str, ...] = ()


class Search:
    """Minimises `function` between `lower` and `upper`, a box within the unit cube.

    A feasible design beats an infeasible one, and of two infeasible ones the nearer wins.
    `frozen(x)` may give a cheaper function that has the same slopes at x.
    """

    def __init__(
        self,
        function: Function,
        space: DesignSpace,
        start: Floats,
        *,
        step: float,
        box: tuple[Floats, Floats] | None = None,
        frozen: Callable[[Floats], Function] | None = None,
    ) -> None:
        self.function, self.space, self.step, self.frozen = function, space, step, frozen
        self.lower, self.upper = box or (np.zeros(len(start)), np.ones(len(start)))
        self.best: Floats = np.clip(start, self.lower, self.upper)
        self.scores: Scores | None = None
        """The one row of `best`; None before the first evaluation."""
        self.listener: Callable[[Floats, Scores], None] | None = None
        self._scales: Floats | None = None

    def __call__(self, x: Floats) -> Scores:
        """Evaluate the (m, n) designs as one batch."""
        scores = self.function(x)
        leader = self.ranked_first(scores)
        if self.scores is None or self.standing(scores.row(leader)) < self.standing(self.scores):
            self.best, self.scores = x[leader].copy(), scores.row(leader)
        return scores

    def branch(self, start: Floats, box: tuple[Floats, Floats] | None = None) -> "Search":
        """A search of the same function whose finds do not count for this one."""
        box = box or (self.lower, self.upper)
        other = Search(
            self.function, self.space, start, step=self.step, box=box, frozen=self.frozen
        )
        other._scales = self._scales
        return other

    @property
    def feasible(self) -> bool:
        return self.scores is not None and self.scores.violation()[0] == 0

    def spread(self, unit: Floats) -> Floats:
        """Points of the unit cube, laid into the box and onto designs that exist."""
        return self.space.snap(self.lower + unit * (self.upper - self.lower))

    def ranking(self, scores: Scores) -> Integers:
        """The rows, the best first."""
        return np.lexsort((scores.objective, self.scaled(scores).violation()))

    def ranked_first(self, scores: Scores) -> int:
        self._learn_scales(scores)
        return int(self.ranking(scores)[0])

    def standing(self, scores: Scores) -> tuple[float, float]:
        """Of one row; the lower the better."""
        return float(self.scaled(scores).violation()[0]), float(scores.objective[0])

    def scaled(self, scores: Scores) -> Scores:
        """Free of the user's units."""
        return scores if self._scales is None else Scores.of(scores.table / self._scales)

    def end_iteration(self) -> None:
        if self.listener is not None and self.scores is not None:
            self.listener(self.best, self.scores)

    def _learn_scales(self, scores: Scores) -> None:
        """The first real batch tells how much each column varies."""
        if self._scales is not None:
            return
        table = scores.table
        table = table[np.isfinite(table).all(axis=1)]
        if len(table) > 1:
            deviation = np.abs(table - np.median(table, axis=0))
            scales = np.median(deviation, axis=0)
            scales = np.where(scales > 1e-3 * deviation.mean(axis=0), scales, deviation.max(axis=0))
            self._scales = np.where(scales > 0, scales, np.maximum(np.abs(table[0]), 1e-30))


def slopes(function: Function, x: Floats, step: float, centre: Floats | None = None) -> Floats:
    """The (1 + k, n) derivatives of objective and constraints at x, from one batch.

    Central differences; one-sided at a bound, and beside a crash if `centre` gives the values at x.
    """
    count = len(x)
    points = np.clip(x + step * np.vstack([np.eye(count), -np.eye(count)]), 0.0, 1.0)
    table = function(points).table
    moves = np.tile((points - x).sum(axis=1)[:, None], table.shape[1])
    if centre is not None:
        lost = ~np.isfinite(table)
        table, moves = np.where(lost, centre, table), np.where(lost, 0.0, moves)
    with np.errstate(all="ignore"):
        quotients = (table[:count] - table[count:]) / (moves[:count] - moves[count:])
    return np.where(np.isfinite(quotients), quotients, 0.0).T


def linear(x: Floats, values: Floats, derivatives: Floats) -> Function:
    """The tangent at x, given the (1 + k,) values and the derivatives that `slopes` returns."""
    return lambda designs: Scores.of(values + (designs - x) @ derivatives.T)
