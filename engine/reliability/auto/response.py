"""Learns one output of the solver."""

from dataclasses import dataclass

import numpy as np

from pfail.engine.arrays import Columns, Floats, Integers
from pfail.engine.problem import Problem
from pfail.engine.reliability.auto.runs import Table
from pfail.engine.surrogates.process import Process
from pfail.engine.surrogates.training import Trainer

MOST_POINTS = 500
_MOST_FOR_RESTART = 300
_FIRST_STORED, _MORE_STORED, _MOST_STORED = 60, 20, 200
_MEDIAN_OF_ABSOLUTE_NORMAL = 0.675
_LADDER = np.geomspace(1e-3, 1e6, 46)


@dataclass(frozen=True)
class Learned:
    process: Process
    inflation: float
    """By how much its recent errors exceeded its standard deviation; at least 1."""

    def summary(self) -> dict[str, object]:
        """For the result, in the response's own units."""
        warp, levels = self.process.warp, self.process.warp.levels
        noise = np.ptp(warp.from_latent(np.array([1e-12, np.sqrt(self.process.nugget)])))
        kind = "clipped" if levels.sides.any() else "jump" if warp.jump > 0.1 else "continuous"
        return {
            "runs": len(self.process.features),
            "critical_value": levels.centre,
            "kind": "pass or fail" if levels.binary else kind,
            "noise_std": float(noise),
        }


class Learner:
    """Keeps what one fit hands to the next: the parameters, the rows used, and the track record."""

    def __init__(self, problem: Problem, name: str, rng: np.random.Generator) -> None:
        self._problem, self._name, self._rng = problem, name, rng
        self._trainer = Trainer(rng)
        self._process: Process | None = None
        self._rows: Integers = np.empty(0, dtype=np.int64)
        self._errors: list[float] = []
        self._seen = 0

    def learn(self, table: Table, *, restart: bool, extend: bool) -> Learned:
        values = table.responses[self._name]
        rows = np.flatnonzero(np.isfinite(values))
        stored = rows[table.stored[rows]]
        fresh = rows[~table.stored[rows] & (rows >= self._seen)]
        self._seen = len(table)
        self._record(table[fresh])
        if self._process is None:
            # After a long blind search, the few runs that differ matter most.
            fresh = fresh[np.argsort(values[fresh] == np.median(values[rows]), kind="stable")]
            fresh = np.append(fresh[: MOST_POINTS // 2], self._first_stored(table, stored))
        fresh = fresh[: MOST_POINTS - len(self._rows)]
        if len(fresh):
            self._fit(table, fresh, restart and len(self._rows) < _MOST_FOR_RESTART, extend)
        for _ in range(4):
            if len(telling := self._telling_stored(table, stored)):
                self._fit(table, telling, restart, True)
        assert self._process is not None
        recent = np.abs(self._errors[-max(12, len(self._rows) // 6) :] or [0.0])
        inflation = np.clip(np.median(recent) / _MEDIAN_OF_ABSOLUTE_NORMAL, 1, 2.5)
        return Learned(self._process, float(inflation))

    def _fit(self, table: Table, rows: Integers, restart: bool, extend: bool) -> None:
        self._rows = np.append(self._rows, rows)
        used = table[self._rows]
        # A run that is merely repeated must not pass for a plateau.
        used = used[distinct_rows(np.c_[used.features.physical, used.responses[self._name]])]
        used = used[np.argsort(np.linalg.norm(used.features.scores, axis=1), kind="stable")]
        values, centre = used.responses[self._name], critical_value(self._problem, used, self._name)
        self._process = self._trainer.fit(
            used.features, values, centre, restart=restart, extend=extend
        )

    def _record(self, new: Table) -> None:
        """Note how the last fit did on runs that it had not seen."""
        if self._process is None:
            return
        values, warp = new.responses[self._name], self._process.warp
        mean, variance = self._process.predict(new.features)
        errors = (warp.to_latent(values) - mean) / np.sqrt(variance + self._process.nugget)
        self._errors.extend(errors[(values > warp.levels.floor) & (values < warp.levels.ceiling)])

    def _first_stored(self, table: Table, stored: Integers) -> Integers:
        count = _FIRST_STORED + table.features.dimension
        nearest = stored[np.argsort(np.abs(table.g[stored]))[: count // 4]]
        return np.union1d(nearest, self._rng.permutation(stored)[:count])

    def _telling_stored(self, table: Table, stored: Integers) -> Integers:
        """Stored runs whose side of the critical value the process doubts or has wrong."""
        assert self._process is not None
        unused = np.setdiff1d(stored, self._rows)
        room = min(_MOST_STORED - (len(stored) - len(unused)), MOST_POINTS - len(self._rows))
        if room <= 0 or not len(unused):
            return unused[:0]
        mean, variance = self._process.predict(table.features[unused])
        above = self._process.warp.to_latent(table.responses[self._name][unused]) > 0
        confidence = np.where(above, mean, -mean) / np.sqrt(variance + self._process.nugget)
        order = np.argsort(confidence)[: min(room, _MORE_STORED)]
        return unused[order[confidence[order] < 3]]


def distinct_rows(rows: Floats) -> Integers:
    """The first of each, in order."""
    return np.sort(np.unique(rows, axis=0, return_index=True)[1])


def critical_value(problem: Problem, table: Table, name: str) -> float:
    """The value of the response `name` at which a limit state changes sign.

    It is sought from the few runs nearest to failure, with all else as it was in each.
    """
    values = table.responses[name]
    steps = (np.ptp(values) or abs(values[0]) or 1.0) * _LADDER
    grid = np.concatenate([values.min() - steps[::-1], np.unique(values), values.max() + steps])
    roots = []
    for row in np.argsort(np.abs(table.g))[:5]:
        run = table[np.array([row])]
        roots += _nearest_root(problem, run.inputs, run.responses, name, grid)
    return sorted(roots)[len(roots) // 2] if roots else float(np.median(values))


def _nearest_root(
    problem: Problem, inputs: Columns, responses: Columns, name: str, grid: Floats
) -> list[float]:
    """The failing end of the bracket, so that a limit which is also an observed value is exact."""
    for _ in range(3):
        margins = problem.sample(inputs, {**responses, name: grid}, len(grid)).margins
        failed = ~(np.array(list(margins.values())) > 0)
        states, cells = np.nonzero(failed[:, 1:] != failed[:, :-1])
        if not len(cells):
            return []
        ends = np.array([grid[cells], grid[cells + 1]])
        nearest = np.abs(np.clip(responses[name], *ends) - responses[name]).argmin()
        root = ends[0 if failed[states[nearest], cells[nearest]] else 1, nearest]
        grid = np.linspace(ends[0, nearest], ends[1, nearest], 129)
    return [float(root)]
