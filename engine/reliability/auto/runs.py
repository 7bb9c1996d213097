"""The solver runs of one analysis: stored, finished and in flight."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from pfail.engine.arrays import Columns, Flags, Floats, Integers
from pfail.engine.experiment import Experiment
from pfail.engine.problem import Sample
from pfail.engine.reliability.auto.space import Space
from pfail.engine.surrogates.covariance import Features

_MOST_STORED = 3000


@dataclass(frozen=True)
class Table:
    """Finished runs."""

    points: Floats
    """NaN for a stored run, of which only the solver's inputs are known."""
    features: Features
    inputs: Columns
    responses: Columns
    """NaN where the solver crashed."""
    g: Floats
    """NaN where the solver crashed or a limit state is undefined."""

    def __len__(self) -> int:
        return len(self.g)

    def __getitem__(self, rows: Flags | Integers) -> "Table":
        inputs, responses = (
            {name: column[rows] for name, column in columns.items()}
            for columns in (self.inputs, self.responses)
        )
        return Table(self.points[rows], self.features[rows], inputs, responses, self.g[rows])

    def joined(self, other: "Table") -> "Table":
        inputs, responses = (
            {name: np.append(first[name], second[name]) for name in first}
            for first, second in ((self.inputs, other.inputs), (self.responses, other.responses))
        )
        points, features = (
            np.vstack([self.points, other.points]),
            self.features.joined(other.features),
        )
        return Table(points, features, inputs, responses, np.append(self.g, other.g))

    @property
    def crashed(self) -> Flags:
        return np.asarray(~np.isfinite(list(self.responses.values())).all(axis=0))

    @property
    def stored(self) -> Flags:
        return np.isnan(self.points[:, 0])


class Runs:
    """With one slot a batch runs as a whole. With more, each point takes the next free slot."""

    def __init__(self, experiment: Experiment, space: Space, slots: int) -> None:
        self.slots = slots
        self._experiment, self._space = experiment, space
        self.table = self._stored()
        self._rows: list[int] = []
        """For each point in the order of launching, its row in the table; -1 while in flight."""
        self._in_flight: dict[int, tuple[int, Floats]] = {}

    @property
    def launched(self) -> int:
        return len(self._rows)

    @property
    def remaining(self) -> int:
        return self._experiment.remaining

    @property
    def pending(self) -> Floats:
        points = [point for _, point in self._in_flight.values()]
        return np.reshape(points, (-1, self._space.dimension))

    @property
    def asked(self) -> Floats:
        """The points of this analysis, finished or not."""
        return np.vstack([self.table.points[~self.table.stored], self.pending])

    def launch(self, points: Floats) -> range:
        """Start as many of the points as the budget allows, and return their numbers."""
        points, first = points[: self.remaining], self.launched
        if self.slots == 1 and len(points):
            self._rows += range(len(self.table), len(self.table) + len(points))
            self._add(points, self._experiment.run(self._space.full(points)))
        while self.launched - first < len(points):
            if len(self._in_flight) >= self.slots:
                self._take()
            group = points[self.launched - first :][: self.slots - len(self._in_flight)]
            tickets = self._experiment.submit(self._space.full(group))
            for ticket, point in zip(tickets, group, strict=True):
                self._in_flight[ticket] = (self.launched, point)
                self._rows.append(-1)
        return range(first, self.launched)

    def wait(self, numbers: Iterable[int], spares: Iterator[Floats] | None = None) -> Table:
        """The runs with these numbers. Slots that free meanwhile get a point from `spares`."""
        numbers = list(numbers)
        while any(self._rows[number] < 0 for number in numbers):
            self._take()
            if spares is not None and self.remaining:
                self.launch(next(spares))
        return self.table[np.array([self._rows[number] for number in numbers], dtype=np.int64)]

    def drain(self) -> bool:
        """Wait for every run in flight, and tell whether there was any."""
        waiting = [number for number, _ in self._in_flight.values()]
        self.wait(waiting)
        return bool(waiting)

    def _take(self) -> None:
        ticket, sample = self._experiment.take()
        number, point = self._in_flight.pop(ticket)
        self._rows[number] = len(self.table)
        self._add(point[None], sample)

    def _add(self, points: Floats, sample: Sample) -> None:
        self.table = self.table.joined(self._table(points, self._space.view(points)[1], sample))

    def _table(self, points: Floats, features: Features, sample: Sample) -> Table:
        nothing = np.full(len(points), np.nan)
        responses = {
            name: sample.outputs.get(name, nothing) for name in self._space.problem.responses
        }
        return Table(points, features, sample.inputs, responses, sample.g)

    def _stored(self) -> Table:
        """The earlier runs at this design and within the variables' support.

        Variables that the solver never saw are put at their medians.
        """
        space, problem, evaluator = self._space, self._space.problem, self._experiment.evaluator
        assert evaluator is not None
        seen, responses = evaluator.stored()
        count = len(responses.crashed)
        middle = problem.inputs(np.zeros((1, problem.dimension)))
        inputs = {name: seen.get(name, np.broadcast_to(x, count)) for name, x in middle.items()}
        with np.errstate(all="ignore"):
            features = space.features(inputs, count)
        sample = problem.sample(inputs, responses.outputs, count)
        table = self._table(np.full((count, space.dimension), np.nan), features, sample)
        usable = (np.abs(features.scores) < 10).all(axis=1) & (responses.crashed | ~table.crashed)
        for name, value in {**problem.constants, **problem.design}.items():
            if name in seen:
                usable &= seen[name] == value
        return _most_telling(table[usable])


def _most_telling(table: Table) -> Table:
    """Of a great many runs, those nearest to failure, those farthest out, and an even spread."""
    if len(table) <= _MOST_STORED:
        return table
    third, radii = _MOST_STORED // 3, np.linalg.norm(table.features.scores, axis=1)
    spread = np.linspace(0, len(table) - 1, third).astype(np.int64)
    rows = [np.argsort(np.abs(table.g))[:third], np.argsort(-radii)[:third], spread]
    return table[np.unique(rows)]
