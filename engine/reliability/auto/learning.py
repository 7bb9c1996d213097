"""The state of knowledge during a search, and the steps that add to it."""

from collections.abc import Iterator

import numpy as np

from pfail.engine.arrays import Floats
from pfail.engine.experiment import Experiment
from pfail.engine.reliability.auto import points
from pfail.engine.reliability.auto.belief import Belief
from pfail.engine.reliability.auto.integration import Integral, integrate
from pfail.engine.reliability.auto.pool import Pool
from pfail.engine.reliability.auto.response import Learner
from pfail.engine.reliability.auto.runs import Runs
from pfail.engine.reliability.auto.space import Space
from pfail.engine.reliability.margin import StudyMargin

_LEAST_BATCH = 4
_TWINS, _TWIN_DISTANCE = 4, 0.03


class Learning:
    """`pool` is the verdict of the surrogates that were last fitted to `runs`."""

    def __init__(
        self, experiment: Experiment, space: Space, runs: Runs, rng: np.random.Generator
    ) -> None:
        self._experiment, self._space, self._runs, self._rng = experiment, space, runs, rng
        problem = space.problem
        self._learners = {name: Learner(problem, name, rng) for name in problem.responses}
        self._cuts = StudyMargin(experiment).cuts
        self.rounds = 0
        self.has_twins = False
        self.pool: Pool
        self.update()

    def update(self, *, restart: bool = False) -> None:
        table = self._runs.table
        restart = restart or self.rounds % 3 == 0 or len(table) < 40
        extend = self.rounds >= 3 or len(table) >= 30 + 2 * table.features.dimension
        learned = {
            name: learner.learn(table, restart=restart, extend=extend)
            for name, learner in self._learners.items()
        }
        belief, earlier = (
            Belief(self._space, self._cuts, learned, table),
            self.pool if self.rounds else None,
        )
        self.pool = Pool.survey(belief, earlier, self._rng, afresh=restart)
        self.rounds += 1
        low, high = self.pool.plausible(2)
        self._experiment.report(pf=min(self.pool.pf, 1), low=min(low, 1), high=min(high, 1))

    def sharpen(self, effective_size: int) -> Pool:
        """Replace `pool` by one that is good enough to draw a check from."""
        self.pool = self.pool.thorough(effective_size, self._rng)
        return self.pool

    def study(self, *, far_to_go: bool, nothing_seen: bool) -> None:
        """Run one batch where it teaches most, now and then with probes."""
        runs = self._runs
        count = max(_LEAST_BATCH, runs.launched // (6 if far_to_go else 12), runs.slots // 3)
        probes = count // 2 if nothing_seen else count // 4 * (self.rounds % 3 == 2)
        runs.launch(np.vstack([self._informative(count - probes), self.probes(probes)]))
        self.update()

    def run_twins(self) -> None:
        """Repeat a few runs all but exactly: only that tells noise from what is not yet learned."""
        table = self._runs.table
        own = table[~table.stored & ~table.crashed]
        chosen = own.points[np.argsort(np.abs(own.g))[: 4 * _TWINS : 4]]
        steps = self._rng.standard_normal(chosen.shape) / np.sqrt(self._space.dimension)
        self._runs.wait(self._runs.launch(chosen + _TWIN_DISTANCE * steps), self.spares())
        self.has_twins = True
        self.update(restart=True)

    def probes(self, count: int) -> Floats:
        if not count:
            return np.empty((0, self._space.dimension))
        pending = self._space.view(self._runs.pending)[1]
        known = self._runs.table.features.joined(pending).scores
        return points.probes(self.pool, known, count, self._rng)

    def spares(self) -> Iterator[Floats]:
        """Single points, for slots that free while other runs are awaited."""
        while True:
            yield from np.vstack([self._informative(4), self.probes(4)])[:, None]

    def integral(self, target: float) -> Integral:
        """The surrogates' Pf, more exactly than `pool` has it."""
        belief = self.pool.belief
        return integrate(
            lambda at: belief.assess(at).best_guesses(),
            self.pool.failures,
            self._rng,
            target=target,
            first=6000,
            most=120_000,
        )

    def _informative(self, count: int) -> Floats:
        return points.informative_points(self.pool, self._runs.pending, count, self._rng)
