"""The part of standard normal space that matters, and how the surrogates see its points."""

from collections.abc import Iterable

import numpy as np

from pfail.engine.arrays import Columns, Floats
from pfail.engine.probability import RandomVector
from pfail.engine.problem import Problem
from pfail.engine.surrogates.covariance import Features

_EDGE, _STEPS = 14.0, 11_200
_LANDMARKS = np.array([-5.0, -1, 0, 1, 5])


class Space:
    """Points have a column only for each standard normal that can move a limit state.

    `reaching` are the names that the solver reads.
    """

    def __init__(self, problem: Problem, reaching: Iterable[str] = ()) -> None:
        self.problem, variables = problem, problem.variables
        self._vector = variables
        reaching = set(reaching)
        self.solver_names = [name for name in variables.names if name in reaching]
        needed = reaching | problem.sources(problem.limit_states.values())
        self._names = [name for name in variables.names if name in needed]
        self._columns = _columns_behind(variables, needed) or [0]
        self.dimension = len(self._columns)
        self.solver_columns = np.isin(self._columns, _columns_behind(variables, reaching))
        self._tables = self._tabulate()
        standards = [self._standard(name) for name in self.solver_names]
        self._medians, self._scales = np.reshape(standards, (-1, 2)).T

    def full(self, points: Floats) -> Floats:
        """With a column for every variable; the idle ones are 0."""
        if self.dimension == self._vector.dimension:
            return points
        full = np.zeros((len(points), self._vector.dimension))
        full[:, self._columns] = points
        return full

    def view(self, points: Floats) -> tuple[Columns, Features]:
        """Physical values and features, quickly: from tables that are good to about six digits."""
        full = self.full(points)
        scores = dict(zip(self._vector.names, self._vector.scores(full).T, strict=True))
        if self._tables is None:
            values = self._vector.to_physical(full)
        else:
            values = dict.fromkeys(self._vector.names, np.zeros(len(points)))
            looked_up = self._look_up(np.array([scores[name] for name in self._names]))
            values.update(zip(self._names, looked_up, strict=True))
        inputs = self.problem.with_design(values, len(points))
        return inputs, self._features(values, scores, len(points))

    def features(self, values: Columns, count: int) -> Features:
        """Of physical values; not finite for those that the variables cannot take."""
        scores = {
            name: marginal.to_normal(values[name])
            for name in self.solver_names
            if (marginal := self._vector.marginals[name]) is not None
        }
        return self._features(values, scores, count)

    def _features(self, values: Columns, scores: Columns, count: int) -> Features:
        if not self.solver_names:
            return Features(np.zeros((count, 1)), np.zeros((count, 1)))
        physical = np.array([values[name] for name in self.solver_names]).T
        physical = (physical - self._medians) / self._scales
        # Features may depend only on what the solver sees, which a score can exceed.
        columns = [
            scores[name] if self._has_own_score(name) else column
            for name, column in zip(self.solver_names, physical.T, strict=True)
        ]
        return Features(np.array(columns).T, physical)

    def _has_own_score(self, name: str) -> bool:
        return self._vector.marginals[name] is not None and not self._vector.variables[name].integer

    def _tabulate(self) -> Floats | None:
        """Some inverse distribution functions take a hundred times longer than a prediction."""
        marginals = [self._vector.marginals[name] for name in self._names]
        if not (self.solver_names and all(marginals)):
            return None
        grid = np.linspace(-_EDGE, _EDGE, _STEPS + 1)
        table = np.array([marginal.from_normal(grid) for marginal in marginals if marginal])
        for row in table:
            finite = np.isfinite(row)
            row[~finite] = np.interp(grid[~finite], grid[finite], row[finite])
        self._integers = np.array([self._vector.variables[name].integer for name in self._names])
        return table.ravel()

    def _look_up(self, scores: Floats) -> Floats:
        assert self._tables is not None
        place = np.clip((scores + _EDGE) * (_STEPS / 2 / _EDGE), 0, _STEPS - 1e-6)
        cell = place.astype(np.intp)
        place -= cell
        cell += (_STEPS + 1) * np.arange(len(scores))[:, None]
        below = self._tables[cell]
        values: Floats = below + place * (self._tables[cell + 1] - below)
        values[self._integers] = np.round(values[self._integers])
        return values

    def _standard(self, name: str) -> tuple[float, float]:
        """A middle and a scale that exist, and keep far values in reach, whatever the tails."""
        marginal = self._vector.marginals[name]
        if marginal is not None:
            least, low, middle, high, most = marginal.from_normal(_LANDMARKS)
        else:
            fixed = np.random.default_rng(0).standard_normal((1000, self._vector.dimension))
            least, low, middle, high, most = np.quantile(
                self._vector.to_physical(fixed)[name], [0, 0.16, 0.5, 0.84, 1]
            )
        return middle, max((high - low) / 2, (most - least) / 40) or 1.0


def _columns_behind(variables: RandomVector, names: set[str]) -> list[int]:
    """The standard normals on which the variables among `names` depend."""
    needed = set(names)
    for name in reversed(variables.names):
        if name in needed:
            needed |= variables.variables[name].names
    rows = np.array([name in needed for name in variables.names])
    used = rows if variables.factor is None else np.any(variables.factor[rows] != 0, axis=0)
    return np.flatnonzero(used).tolist()
