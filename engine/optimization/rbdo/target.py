"""One limit state and its target, as the surrogate sees them at the present design."""

import numpy as np
from scipy.special import logsumexp, ndtr

from pfail.engine.arrays import Columns, Floats
from pfail.engine.optimization.learning.emulator import CRASHES, Emulator, Prediction, Wishes
from pfail.engine.optimization.quantities import Quantities
from pfail.engine.optimization.rbdo.tail import Tail
from pfail.engine.optimization.task import Task
from pfail.engine.reliability.auto.mixture import Cloud, systematic

_NEAR = 4.0
"""A limit state with less slack than this, in logs of pf, may decide the design."""
_DOUBT_POINTS = 2048
_HOPE_POINTS = 6


class Target:
    """Its points have a column for each random variable, then one for each output's noise.

    The constraint is that g's quantile at the target probability is positive. Between calls of
    `locate`, that quantile moves as g does at a few representative points; the softer ones of
    those count more, as failure shifts towards them.
    """

    def __init__(
        self,
        task: Task,
        emulator: Emulator,
        quantity: Quantities,
        pf: float,
        rng: np.random.Generator,
        *,
        frozen: bool,
    ) -> None:
        self.quantity, self.pf = quantity, pf
        self._task, self._emulator, self._rng = task, emulator, rng
        self._variables = task.problem.dimension
        self.tail = Tail(self._variables + len(quantity.responses), pf, rng, from_zero=frozen)
        self.points = np.empty((0, 0))
        self._x, self._there, self._unsure = task.design, np.empty(0), 0.0
        self._scale = self._undefined = self._fence_slope = 0.0

    @property
    def slack(self) -> float:
        """About the log of the target over pf."""
        return self.tail.level / self.tail.depth

    @property
    def near(self) -> bool:
        return self.slack < _NEAR

    def follow(self, tail: Tail, x: Floats, size: int) -> None:
        self._x, self._scale = x, 0.0
        tail.follow(lambda points: self.margin(self.inputs(x, points), points), size)

    def represent(self, count: int) -> None:
        self.points = self.tail.representatives(count)
        inputs = self.inputs(self._x, self.points)
        self._there, self._unsure = (
            self.margin(inputs, self.points),
            float(self._upside(inputs, 1)[0]),
        )

    def inputs(self, x: Floats, points: Floats) -> dict[str, Floats]:
        return self._task.inputs(x, points[:, : self._variables])

    def margin(self, inputs: Columns, points: Floats) -> Floats:
        """Where g is undefined, or the solver crashes, it fails."""
        noise = points[:, self._variables :]
        g = self._emulator.values(self.quantity, inputs, len(points), noise)[:, 0]
        viability = self._emulator.viability(inputs)
        if not self._scale:
            self._scale = _spread(g)
            self._undefined = np.min(g, where=np.isfinite(g), initial=0.0) - self._scale
            # With equal slopes, the tail treats a fence like one more mode of failure.
            self._fence_slope = 1.0 if viability is None else self._scale / _spread(viability[0])
        if viability is not None:
            g = np.minimum(g, self._fence_slope * viability[0])
        return np.clip(np.where(np.isnan(g), self._undefined, g), -1e100, 1e100)

    def slack_at(self, x: Floats, inputs: Columns, optimism: float) -> Floats:
        """At m designs. `inputs` hold all of `points` under the first, then under the next."""
        g = self.margin(inputs, np.tile(self.points, (len(x), 1))).reshape(len(x), -1)
        rises = (g - self._there) / self.tail.depth
        slack = self.slack - logsumexp(-rises, axis=1) + np.log(len(self.points))
        if optimism and self.quantity.responses:
            slack += optimism * (self._upside(inputs, len(x)) - self._unsure) / self.tail.depth
        return np.asarray(slack)

    def predict(self, x: Floats, points: Floats, *, noisy: bool = True) -> Prediction:
        noise = points[:, self._variables :] if noisy else None
        return self._emulator.predict(self.quantity, self.inputs(x, points), len(points), noise)

    def doubt(self) -> float:
        """The probability that may be on the wrong side, as a share of the tail's."""
        cloud = self.tail.first(_DOUBT_POINTS)
        weights = self._doubts(self._x, cloud, min(self.tail.level, 0.0))
        return float(sum(row.sum() for row in weights.values())) / self._tail_probability()

    def wishes(self, x: Floats, count: int) -> Wishes:
        """At the present design, where the tail is in doubt; at another, whether it is feasible."""
        if x is self._x:
            cloud, level = self.tail.first(_DOUBT_POINTS), min(self.tail.level, 0.0)
        else:
            points = self.tail.representatives(count)
            cloud, level = Cloud(points, np.full(count, self._tail_probability() / count)), 0.0
        weights = self._doubts(x, cloud, level, floor=0.003)
        total = sum(weights.values(), np.full(len(cloud.weights), 1e-300))
        rows, repeats = np.unique(systematic(total, count, self._rng), return_counts=True)
        factors = repeats / count * total.sum() / total[rows] / self._tail_probability()
        picked = {name: row[rows] * factors for name, row in weights.items()}
        return Wishes(self.inputs(x, cloud.points[rows]), picked)

    def _doubts(self, x: Floats, cloud: Cloud, level: float, floor: float = 0) -> dict[str, Floats]:
        """The doubtful probability at each point, by the output that is to blame."""
        known = self.predict(x, cloud.points)
        gap = np.nan_to_num(known.mean[:, 0] - level, nan=np.inf)
        with np.errstate(over="ignore"):
            std = np.where(gap > 0, known.down[:, 0], known.up[:, 0]) + 1e-200
            doubt = ndtr(-np.abs(gap) / std) + floor * np.exp(-np.abs(gap) / self.tail.depth)
        weights = {
            name: cloud.weights * doubt * share[:, 0] for name, share in known.shares.items()
        }
        viability = self._emulator.viability(self.inputs(x, cloud.points))
        if viability is not None:
            # Spread evenly between the last good run and the first crash, to halve that gap.
            unknown = viability[1] * (gap > 0)
            weights[CRASHES] = (cloud.weights @ unknown) * unknown / (unknown.sum() or 1.0)
        return weights

    def _tail_probability(self) -> float:
        return max(float(self.tail.cloud.weights @ (self.tail.g <= self.tail.level)), 1e-300)

    def _upside(self, inputs: Columns, designs: int) -> Floats:
        """How much higher g may be at each design than the surrogate says."""
        count = len(self.points)
        rows = np.arange(designs * count).reshape(designs, count)[:, :: -(-count // _HOPE_POINTS)]
        few = {name: column[rows.ravel()] for name, column in inputs.items()}
        known = self._emulator.predict(self.quantity, few, rows.size)
        return np.asarray(known.up.reshape(rows.shape).mean(axis=1))


def _spread(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [0.1, 0.9]) if len(finite) else (0, 1)
    return float(high - low or abs(high) or 1.0)
