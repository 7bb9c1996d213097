"""The reliability method `auto` at each level of membership, on one growing set of runs."""

from dataclasses import dataclass

import numpy as np

from pfail.engine.arrays import Columns
from pfail.engine.errors import InputError
from pfail.engine.evaluator import Evaluator, Responses, RunCounts
from pfail.engine.experiment import Experiment
from pfail.engine.fuzzy.levels import BandOptions, FuzzyEstimate, combine
from pfail.engine.reliability.auto import method


@dataclass(frozen=True, kw_only=True)
class AutoOptions(BandOptions, method.AutoOptions):
    pass


def auto(experiment: Experiment, options: AutoOptions, rng: np.random.Generator) -> FuzzyEstimate:
    problems = options.problems(experiment.problem)
    if experiment.remaining < 2 * len(problems):
        raise InputError("analysis.max_runs", f"is too small for {len(problems)} levels")
    evaluator = experiment.evaluator and _Remembering(experiment.evaluator)
    estimates = []
    for position, problem in enumerate(problems):
        # The first levels get more than their share, since the others learn from their runs.
        share = experiment.remaining * 2 // (len(problems) - position + 1)
        level = experiment.view(problem, max_runs=share)
        level.evaluator = evaluator
        estimates.append(method.auto(level, options, rng))
    return combine(options.memberships, estimates)


class _Remembering:
    """An evaluator whose stored runs include those made through it."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self.inputs, self.slots = evaluator.inputs, evaluator.slots
        self._batches = [evaluator.stored()]
        self._submitted: dict[int, Columns] = {}

    @property
    def counts(self) -> RunCounts:
        return self._evaluator.counts

    def evaluate(self, points: Columns, count: int) -> Responses:
        self._batches.append((points, self._evaluator.evaluate(points, count)))
        return self._batches[-1][1]

    def submit(self, points: Columns, count: int) -> list[int]:
        tickets = self._evaluator.submit(points, count)
        for row, ticket in enumerate(tickets):
            self._submitted[ticket] = {name: points[name][row : row + 1] for name in self.inputs}
        return tickets

    def take(self) -> tuple[int, Responses]:
        ticket, responses = self._evaluator.take()
        self._batches.append((self._submitted.pop(ticket), responses))
        return ticket, responses

    def stored(self) -> tuple[Columns, Responses]:
        points, answers = zip(*self._batches, strict=True)

        def joined(tables: list[Columns]) -> Columns:
            blanks = [np.full(len(answer.crashed), np.nan) for answer in answers]
            return {
                name: np.concatenate([t.get(name, b) for t, b in zip(tables, blanks, strict=True)])
                for name in dict.fromkeys(name for table in tables for name in table)
            }

        inputs = joined(list(points))
        crashed = np.concatenate([answer.crashed for answer in answers])
        outputs = joined([answer.outputs for answer in answers])
        return {name: inputs[name] for name in self.inputs}, Responses(outputs, crashed)
