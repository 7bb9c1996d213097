"""Active learning: optimise on the surrogate, run where that answer is in doubt, and check it."""

from collections.abc import Collection, Sequence

import numpy as np
from scipy.special import ndtri

from pfail.engine.arrays import Columns, Floats
from pfail.engine.designs import latin_hypercube
from pfail.engine.errors import InputError
from pfail.engine.optimization.learning.emulator import MOST_RUNS, Emulator, joined
from pfail.engine.optimization.learning.goal import Goal
from pfail.engine.optimization.optimizers.search import Stop
from pfail.engine.optimization.task import Task

_FEWEST_RUNS = 12
_OPTIMISM = 2.0
_MOST_CHECKS = 6


def new_emulator(
    task: Task,
    responses: Collection[str],
    rng: np.random.Generator,
    *,
    frozen: bool = False,
    unclipped: bool = False,
) -> Emulator:
    """For all designs, or if `frozen` for the task's present one."""
    u = 2 * ndtri(latin_hypercube(400, task.problem.dimension, rng, "median"))
    reference = task.inputs(_designs(task, len(u), rng, frozen), u.clip(-5, 5))
    return Emulator(task, responses, reference, rng, unclipped=unclipped)


def learn(goals: Sequence[Goal], radius: float) -> Stop:
    """Leave the first goal's design in its task, and one run for the scores at the means."""
    task, emulator = goals[0].task, goals[0].emulator
    if not emulator.exact and task.remaining < _FEWEST_RUNS:
        raise InputError("analysis.max_runs", f"must be at least {_FEWEST_RUNS} for this method")
    stop = task.attempt(Learner(goals, radius).run, len(goals) * bool(task.nominal.responses))
    task.design = goals[0].x
    return stop


class Learner:
    """Serves all `goals` from one set of runs. The first goal's design is the task's.

    `radius` is how far out in standard normal space the goals' answers lie.
    """

    def __init__(self, goals: Sequence[Goal], radius: float) -> None:
        self._goals, self._radius = goals, radius
        self._lead = goals[0]
        self._task, self._emulator, self._rng = goals[0].task, goals[0].emulator, goals[0].rng
        self._inputs = len(self._emulator.views.names)
        usual = (30 + 6 * self._inputs) * (1 if self._lead.frozen else 2) * np.sqrt(len(goals))
        self._usual = min(usual, MOST_RUNS / 2.5)
        """The runs after which the demands on the surrogate begin to ease."""
        self._explored = self._checks = 0

    def run(self) -> Stop:
        if self._emulator.exact:
            for fine in (False, False, True):
                self._update(widely=True, fine=fine)
            self._check()
            return Stop(True, "The design has settled.")
        if not self._first_runs():
            return Stop(False, "Too few runs gave a result to learn from.")
        for turn in range(MOST_RUNS):
            self._update(widely=turn < 3 or turn % 3 == 0)
            if self._task.remaining <= self._reserve():
                return self._last_check("max_runs ended the search before the surrogate was sure.")
            hopes = self._hopes() if turn % 2 or self._sure() else []
            if turn >= 2 and not hopes and self._sure():
                self._update(widely=True, fine=True, refit=False)
                if self._sure():
                    if self._check():
                        return Stop(True, "The design has settled, and fresh runs bear it out.")
                    if self._checks >= _MOST_CHECKS:
                        return Stop(False, "Fresh runs kept contradicting the surrogate.")
                    continue
            self._learn(hopes, probing=turn == 2)
        return self._last_check("The design did not settle.")

    def _first_runs(self) -> bool:
        """Designs all over, at points about as far out as the answer. Repeated after crashes."""
        task, dimension = self._task, self._task.problem.dimension
        count = min(2 * self._inputs + 8, self._inputs + 24, max(task.remaining // 3, 4))
        enough = max(count // 2, 3)
        for _ in range(6):
            if task.remaining < count:
                break
            u = self._rng.standard_normal((count, dimension))
            radii = np.sqrt(
                max(dimension - 1, 0) + (self._radius * np.resize([0.7, 1, 1.3], count)) ** 2
            )
            u *= (radii / np.maximum(np.linalg.norm(u, axis=1), 1e-9))[:, None]
            x = _designs(task, count, self._rng, self._lead.frozen)
            if not self._emulator.runs:
                x[0], u[0] = self._lead.x, 0
            self._emulator.run(task.inputs(x, u), self._lead.needs)
            if self._emulator.results >= enough:
                break
        return self._emulator.results >= 3

    def _update(self, *, widely: bool, fine: bool = False, refit: bool = True) -> None:
        if refit:
            self._emulator.fit({name for goal in self._goals for name in goal.important()})
        for goal in self._goals:
            goal.fine = fine
            goal.optimise(widely=widely)
        if not self._lead.frozen:
            self._task.record(self._lead.x, self._lead.standing())

    def _sure(self) -> bool:
        """Beyond the usual number of runs, the check is left to do more of the work."""
        runs = self._emulator.runs / self._usual
        return runs > 2.5 or max(goal.doubt() for goal in self._goals) <= max(runs, 1) ** 1.5

    def _hopes(self) -> list[tuple[Goal, Floats]]:
        """Exploration cannot end by itself among many variables, so its optimism fades."""
        fading = np.clip(2 - 3 * self._explored / self._usual, 0, 1)
        if self._emulator.runs > 2.5 * self._usual:
            return []
        hopes = [(goal, goal.hope(_OPTIMISM * fading)) for goal in self._goals]
        return [(goal, x) for goal, x in hopes if x is not None]

    def _learn(self, hopes: list[tuple[Goal, Floats]], *, probing: bool) -> None:
        emulator, room = self._emulator, self._task.remaining - self._reserve()
        size = min(max(4, self._inputs // 2, emulator.runs // 10), room)
        away = 0 if not hopes else size if self._sure() else size // 2
        batch: list[Columns] = []
        if away:
            batch.append(emulator.choose([w for goal, x in hopes for w in goal.wishes(x)], away))
            self._explored += away
        if size > away:
            wishes = [wish for goal in self._goals for wish in goal.wishes(goal.x)]
            batch.append(emulator.choose(wishes, size - away))
        if probing and room > 8 * size:
            batch += self._lead.probes()
        emulator.run(joined(batch), self._lead.needs)

    def _reserve(self) -> int:
        """Runs for a last check."""
        return min(12 * len(self._goals), (self._emulator.runs + self._task.remaining) // 4)

    def _check(self) -> bool:
        self._checks += 1
        verdicts = [goal.check() for goal in self._goals]
        return all(verdicts)

    def _last_check(self, reason: str) -> Stop:
        self._update(widely=False, fine=True, refit=False)
        self._check()
        return Stop(False, reason)


def _designs(task: Task, count: int, rng: np.random.Generator, frozen: bool) -> Floats:
    if frozen:
        return np.tile(task.design, (count, 1))
    return task.space.snap(latin_hypercube(count, len(task.space), rng))
