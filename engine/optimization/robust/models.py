"""The three ways to put surrogates between the runs and the optimiser (Stocki 2010)."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from pfail.engine.arrays import Floats
from pfail.engine.designs import optimal_latin_hypercube
from pfail.engine.optimization.optimizers.search import Scores
from pfail.engine.optimization.robust.task import Moments, RobustTask, even_sample
from pfail.engine.surrogates import Surrogate

Fit = Callable[[Floats, Floats], Surrogate]
Box = tuple[Floats, Floats]
_REACH = 3.0


class TooFewResults(Exception):
    pass


class Strategy(ABC):
    """Each iteration's batch also holds a direct simulation at the last optimum, to judge by."""

    def __init__(
        self, task: RobustTask, fit: Fit, plan: int, inner: int, rng: np.random.Generator
    ) -> None:
        self.task, self._fit, self._plan, self._rng = task, fit, plan, rng
        # One sample for all designs makes the moments a smooth function of the design.
        self._inner = even_sample(inner, task.problem.dimension, rng)
        self._kept: list[tuple[Floats, Floats, Floats]] = []
        self._surrogates: list[Surrogate] = []

    @abstractmethod
    def explore(self, box: Box, optimum: Floats) -> bool:
        """Run a plan in `box` and fit anew. True if the old fit was right about `optimum`."""

    def scores(self, x: Floats, weight: float) -> Scores:
        return self.task.criterion(self.moments(x), weight)

    @abstractmethod
    def moments(self, x: Floats) -> Moments:
        """By the surrogates."""

    def _learn(self, box: Box, x: Floats, points: Floats, values: Floats) -> None:
        """Fit to these runs, and to earlier ones whose designs x lie in or near the box."""
        self._kept.append((x, points, values))
        x, points, values = (np.vstack(part) for part in zip(*self._kept, strict=True))
        margin = 0.25 * (box[1] - box[0])
        near = ((x >= box[0] - margin) & (x <= box[1] + margin)).all(axis=1)
        rows = np.flatnonzero(near & np.isfinite(values).all(axis=1))[-3 * self._plan :]
        if len(rows) < 3:
            raise TooFewResults
        self._surrogates = [self._fit(points[rows], column) for column in values[rows].T]

    def _predict(self, points: Floats) -> Floats:
        return np.column_stack([surrogate.predict(points) for surrogate in self._surrogates])

    def _spread(self, box: Box, unit: Floats) -> Floats:
        return self.task.space.snap(box[0] + unit * (box[1] - box[0]))


class Basic(Strategy):
    """Fits the raw quantities over design and random variables, and samples the surrogates."""

    def __init__(
        self, task: RobustTask, fit: Fit, plan: int, inner: int, rng: np.random.Generator
    ) -> None:
        super().__init__(task, fit, plan, inner, rng)
        evaluator = task.experiment.evaluator
        used = task.problem.sources(task.quantities.formulas.values())
        used.update(evaluator.inputs if evaluator else ())
        names = [*task.space.names, *task.problem.variables.names]
        self._names = [name for name in names if name in used] or names

    def explore(self, box: Box, optimum: Floats) -> bool:
        task, count = self.task, len(self.task.space)
        unit = optimal_latin_hypercube(self._plan, count + task.problem.dimension, rng=self._rng)
        direct = even_sample(8, task.problem.dimension, self._rng)
        x = np.vstack([self._spread(box, unit[:, :count]), np.tile(optimum, (len(direct), 1))])
        u = np.vstack([_REACH * (2 * unit[:, count:] - 1), direct])
        values = task.evaluate(task.quantities, x, u, task.experiment.used + np.arange(len(u)))
        points, agreed = self._points(x, u), False
        if self._surrogates:
            misses = (self._predict(points) - values)[self._plan :]
            there = self.moments(optimum[None])
            allowed = 0.05 * there.std + 1e-3 * np.abs(there.mean)
            agreed = bool((np.abs(misses).mean(axis=0) <= allowed).all())
        self._learn(box, x, points, values)
        if task.unscaled:
            task.normalize(self.moments(x))
        return agreed

    def moments(self, x: Floats) -> Moments:
        designs, u = np.repeat(x, len(self._inner), axis=0), np.tile(self._inner, (len(x), 1))
        values = self._predict(self._points(designs, u))
        return Moments.of(values.reshape(len(x), len(self._inner), -1))

    def _points(self, x: Floats, u: Floats) -> Floats:
        inputs = self.task.inputs(x, u)
        return np.column_stack([inputs[name] for name in self._names])


class _Sampled(Strategy):
    """Runs the inner sample at every design of the plan."""

    def explore(self, box: Box, optimum: Floats) -> bool:
        task, count = self.task, len(self._inner)
        unit = optimal_latin_hypercube(self._plan, len(task.space), rng=self._rng)
        x = np.vstack([self._spread(box, unit), optimum])
        designs, draws = np.repeat(x, count, axis=0), np.tile(np.arange(count), len(x))
        values = task.evaluate(task.quantities, designs, self._inner[draws], draws)
        moments = Moments.of_finished(values.reshape(len(x), count, -1))
        if task.unscaled:
            task.normalize(moments)
        agreed = bool(self._surrogates) and self._agrees(optimum, moments)
        self._learn(box, x, x, self._fitted(moments))
        return agreed

    @abstractmethod
    def _fitted(self, moments: Moments) -> Floats: ...

    def _agrees(self, optimum: Floats, moments: Moments) -> bool:
        """Within what a change of 2 % of a standard deviation in each moment would make."""
        task, weight = self.task, self.task.weights[0]
        found = task.criterion(moments, weight).table[-1]
        nudge = 0.02 * moments.std + 1e-4 * np.abs(moments.mean)
        moved = (
            Moments(moments.mean + nudge, moments.std),
            Moments(moments.mean, moments.std + nudge),
        )
        allowed = sum(np.abs(task.criterion(one, weight).table[-1] - found) for one in moved)
        allowed += np.r_[0.0, np.abs(found[1:]) / 2]
        return bool((np.abs(self.scores(optimum[None], weight).table[0] - found) <= allowed).all())


class DualResponse(_Sampled):
    """Fits each mean, and the logarithm of each std, which keeps that positive."""

    def moments(self, x: Floats) -> Moments:
        mean, logarithm = np.hsplit(self._predict(x), 2)
        return Moments(mean, np.exp(logarithm))

    def _fitted(self, moments: Moments) -> Floats:
        floor = 1e-3 * np.nan_to_num(moments.std).max(axis=0) + 1e-100
        floor = np.where(moments.std > 0, 0.0, floor)
        return np.hstack([moments.mean, np.log(moments.std + floor)])


class Direct(_Sampled):
    """Fits the weighted objective and the constraints themselves."""

    def scores(self, x: Floats, weight: float) -> Scores:
        return Scores.of(self._predict(x)[:, :-2])

    def moments(self, x: Floats) -> Moments:
        """Only the objective's, by which a calibration is judged."""
        return Moments(*np.hsplit(self._predict(x)[:, -2:], 2))

    def _fitted(self, moments: Moments) -> Floats:
        criterion = self.task.criterion(moments, self.task.weights[0])
        return np.column_stack([criterion.table, moments.mean[:, 0], moments.std[:, 0]])
