"""Learn the responses, check them on the true model, and change course if that does not settle."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pfail.engine.arrays import Floats
from pfail.engine.experiment import Experiment
from pfail.engine.reliability.auto import direct, points
from pfail.engine.reliability.auto.answer import Answer, count_interval, log_interval
from pfail.engine.reliability.auto.belief import Belief
from pfail.engine.reliability.auto.check import Check, Finding, combined
from pfail.engine.reliability.auto.integration import Integral, integrate
from pfail.engine.reliability.auto.pool import NEGLIGIBLE, Pool
from pfail.engine.reliability.auto.response import MOST_POINTS, Learner
from pfail.engine.reliability.auto.runs import Runs, Table
from pfail.engine.reliability.auto.space import Space
from pfail.engine.surrogates.kernels import squared_distances

LEARNED_TARGET, SAMPLED_TARGET = 0.06, 0.1
_LEAST_CHECK, _CHECK_SHARE, _PROBES = 8, 0.3, 6
_SURPRISE = 3.5
"""A run on the wrong side, at a score beyond this, refutes the surrogates."""
_RETREAT = 0.72
_MOST_FLAT = 1000
_SMALLEST_BOUND = 1e-9
TRACE = None


class Search:
    def __init__(
        self,
        experiment: Experiment,
        space: Space,
        slots: int,
        target: float | None,
        rng: np.random.Generator,
    ) -> None:
        self._experiment, self._space, self._rng = experiment, space, rng
        self._target, self._sampled_target = target or LEARNED_TARGET, target or SAMPLED_TARGET
        self._runs = Runs(experiment, space, slots)
        problem = space.problem
        self._learners = {name: Learner(problem, name, rng) for name in problem.responses}
        self._rounds = 0
        self._pool: Pool
        self._patience = min(240 + 4 * len(space.solver_names), MOST_POINTS) + 2 * (slots - 1)

    def run(self) -> Answer:
        self._begin()
        answer = self._without_a_lead() or self._learn()
        self._runs.drain()
        return answer

    # The first runs.

    def _begin(self) -> None:
        runs, space, rng = self._runs, self._space, self._rng
        most = max(
            int(0.6 * runs.remaining), min(len(space.solver_names) + 2, runs.remaining - 1), 1
        )
        design = self._not_stored(points.first_design(space, most, rng))
        numbers = runs.launch(design)
        spare = max(min(runs.slots - len(runs.pending), runs.remaining // 3), 0) * (runs.slots > 1)
        if spare and len(design):
            runs.launch(points.spread_points(space, design, spare, rng))
        self._await_most(len(design))
        numbers = numbers if runs.table.crashed.any() else range(0)
        for _ in range(3):  # A crash tells nothing about the response, so ask again nearer in.
            done = runs.wait(numbers)
            lost = done.points[done.crashed & done.points.any(axis=1)]
            numbers = runs.launch(_RETREAT * lost[: runs.remaining // 3])
        runs.wait(numbers)

    def _await_most(self, count: int) -> None:
        """Until `count` runs are in, less the few stragglers; freed slots keep exploring."""
        runs = self._runs
        while len(runs.pending) and runs.launched - len(runs.pending) < max(0.7 * count, 3):
            known = np.vstack([runs.table.points[~runs.table.stored], runs.pending])
            if not runs.launch(points.spread_points(self._space, known, 1, self._rng)):
                runs.drain()

    def _not_stored(self, design: Floats) -> Floats:
        """Leave out the points that stored runs make needless."""
        table = self._runs.table
        stored = table.features.scores[~table.crashed]
        if not len(stored):
            return design
        scores = self._space.view(design)[1].scores
        near = squared_distances(scores, stored).min(axis=1) < 0.1 * np.sum(scores**2, axis=1) + 0.5
        oblique = np.count_nonzero(design, axis=1) > 1
        return design[~near & ~(oblique & (len(stored) >= len(design)))]

    def _without_a_lead(self) -> Answer | None:
        """While no response has varied, search blindly; the answer, if that ends it."""
        runs, space, rng = self._runs, self._space, self._rng
        plain: list[int] = []
        while self._is_blank(runs.table):
            if runs.drain():
                continue
            most = _MOST_FLAT if not runs.table.crashed.all() else 0
            count = min(max(runs.launched // 2, 8), runs.remaining, most - runs.launched)
            if count <= 0:
                return self._blank_answer(runs.wait(plain))
            plain += runs.launch(rng.standard_normal(((count + 2) // 3, space.dimension)))
            known = runs.table.points[~runs.table.stored]
            far = points.spread_points(space, known, 2 * count // 3, rng)
            runs.launch(far * rng.uniform(0.7, 1.4, (len(far), 1)))
        return None

    def _is_blank(self, table: Table) -> bool:
        good = table[~table.crashed]
        if len(good) < 2:
            return True
        varied = any(np.ptp(values) > 0 for values in good.responses.values())
        reads_nothing = not self._space.solver_names
        return not (varied or reads_nothing or np.ptp(good.g) > 0 or table.crashed.any())

    def _blank_answer(self, plain: Table) -> Answer:
        table = self._runs.table
        failures = int(np.count_nonzero(~(plain.g > 0)))
        few = np.count_nonzero(~table.crashed) < 2
        return Answer(
            pf=float(np.mean(~(table.g > 0))),
            interval=(0.0, 1.0) if few else count_interval(failures, len(plain)),
            without_crashes=float(np.mean(table.g <= 0)),
            converged=False,
            reason="Fewer than two runs gave a result."
            if few
            else f"The outputs were the same in all {len(table)} runs, far from the mean too.",
            warnings=()
            if few
            else ("Check that the variables reach the solver, or use an output that varies.",),
        )

    # Learning and checking.

    def _learn(self) -> Answer:
        runs = self._runs
        self._update()
        quiet = 0
        while runs.remaining:
            pool, count = self._pool, len(runs.table)
            needed = pool.runs_to_check(self._tolerance(self._target))
            informed = self._rounds > 2 or runs.table.stored.sum() >= 20
            quiet = (
                quiet + 1 if pool.pf < NEGLIGIBLE and pool.plausible(3)[1] < _SMALLEST_BOUND else 0
            )
            size = int(np.clip(np.ceil(needed), _LEAST_CHECK, 1e9))
            affordable = size + _PROBES // 2 <= runs.remaining
            if (
                informed
                and affordable
                and needed <= max(_LEAST_CHECK, _CHECK_SHARE * min(count, runs.launched + 30))
            ):
                if answer := self._check(size):
                    return answer
            elif quiet > 3:
                return self._no_failure()
            elif runs.launched >= self._patience or self._is_noisy():
                return self._sample()
            else:
                self._study(probing=quiet > 0)
        if runs.drain():
            self._update()
        return self._unchecked("max_runs was reached before a check could confirm the estimate.")

    def _update(self, *, restart: bool = False) -> None:
        table = self._runs.table
        restart = restart or self._rounds % 3 == 0 or len(table) < 40
        extend = self._rounds >= 3 or len(table) >= 30 + 2 * table.features.dimension
        learned = {
            name: learner.learn(table, restart=restart, extend=extend)
            for name, learner in self._learners.items()
        }
        earlier = self._pool if self._rounds else None
        self._pool = Pool.survey(Belief(self._space, learned, table), earlier, self._rng)
        self._rounds += 1
        low, high = self._pool.plausible(2)
        self._experiment.report(pf=min(self._pool.pf, 1), low=min(low, 1), high=min(high, 1))
        if TRACE:
            m = next(iter(learned.values()))
            TRACE(
                len(table),
                f"pf {self._pool.pf:.3g} [{low:.2g} {high:.2g}] need {self._pool.runs_to_check(0.06):.0f} noise {self._pool.noise_share:.2f} k {m.inflation:.1f}",
                m.process.parameters[:12].round(1),
                len(m.process.parameters),
            )

    def _study(self, *, probing: bool) -> None:
        runs = self._runs
        count = max(4, runs.launched // 12, runs.slots // 3)
        wanted = count // 2 if probing else count // 4 * (self._rounds % 3 == 2)
        chosen = points.informative_points(self._pool, runs.pending, count - wanted, self._rng)
        runs.launch(np.vstack([chosen, self._probes(wanted)]))
        self._update()

    def _probes(self, count: int) -> Floats:
        if not count:
            return np.empty((0, self._space.dimension))
        pending = self._space.view(self._runs.pending)[1]
        known = self._runs.table.features.joined(pending).scores
        return points.probes(self._pool, known, count, self._rng)

    def _spares(self) -> Iterator[Floats]:
        """Points for slots that free while a check is awaited."""
        while True:
            doubtful = points.informative_points(self._pool, self._runs.pending, 4, self._rng)
            yield from np.vstack([doubtful, self._probes(4)])[:, None]

    def _tolerance(self, target: float) -> float:
        """There is no use in knowing an upper bound much better than the bounds are apart."""
        if self._experiment.on_failure != "bound" or self._pool.pf < NEGLIGIBLE:
            return target
        return max(target, 0.2 * self._pool.crash_probability / self._pool.pf)

    def _is_noisy(self) -> bool:
        enough = 50 + 4 * len(self._space.solver_names)
        return (
            len(self._runs.table) >= enough
            and self._pool.noise_share > 0.8
            and self._pool.runs_to_check(self._sampled_target) < 3000
        )

    def _check(self, size: int) -> Answer | None:
        """The answer, if fresh runs agree with the surrogates and refitting moves them little."""
        runs, before = self._runs, self._pool.refined(12_000, self._rng)
        target, first = self._tolerance(self._target), len(runs.table)
        check = Check(before, size, self._rng, wary=False)
        numbers = runs.launch(np.vstack([check.points, self._probes(_PROBES)]))
        finding = combined([check.finding(runs.wait(numbers, self._spares().__next__).g[:size])])
        while True:
            self._update(restart=True)
            after = Pool(self._pool.belief, before.cloud).pf
            new = runs.table[np.arange(first, len(runs.table))]
            score = before.belief.assess(new.points).score
            stands = (
                finding.error <= 1.5 * target
                and not np.any(
                    np.where(new.g > 0, -score, score)[
                        ~new.crashed | (self._experiment.on_failure == "fail") | True
                    ]
                    > _SURPRISE + 100 * new.crashed
                )
                and self._pool.runs_to_check(target) <= 2 * size
                and abs(np.log((after + 1e-300) / (before.pf + 1e-300))) < 2 * target
            )
            if not stands:
                return None
            if not runs.drain():
                break
        integral = self._integrate()
        pf = min(integral.pf * np.sqrt(finding.pf / after), 1.0)
        floor = self._target * np.interp(self._rounds, [6, 20], [2 / 3, 4 / 3])
        error = float(np.linalg.norm([finding.error, integral.error, floor]))
        return self._answer(
            pf,
            log_interval(pf, error),
            integral,
            True,
            f"A surrogate was learned from {runs.launched - size} runs, and {size} more confirmed its Pf to {finding.error:.0%}.",
        )

    def _integrate(self) -> Integral:
        belief = self._pool.belief
        return integrate(
            lambda at: belief.assess(at).best_guesses(),
            self._pool.weighted(self._pool.assessment.best_guesses()[0]),
            self._rng,
            target=self._target / 4,
            first=8000,
            most=120_000,
        )

    def _answer(
        self,
        pf: float,
        interval: tuple[float, float],
        integral: Integral,
        converged: bool,
        reason: str,
    ) -> Answer:
        belief = self._pool.belief
        return Answer(
            pf=pf,
            interval=interval,
            without_crashes=pf * integral.without_crashes / (integral.pf or 1.0),
            converged=converged,
            reason=reason,
            failures=integral.failures if integral.pf else None,
            margins=lambda at: belief.assess(at).margins,
        )

    def _unchecked(self, reason: str) -> Answer:
        self._pool = self._pool.refined(20_000, self._rng)
        integral = self._integrate()
        pf = min(integral.pf, 1.0)
        spare = len(self._runs.table) / (self._runs.table.features.dimension + 2)
        low, high = self._pool.plausible(2 + 4 / spare)
        factor = 1.25 + 8 / spare**2
        interval = min(low, pf) / factor, min(max(high, pf, _SMALLEST_BOUND) * factor, 1.0)
        return self._answer(pf, interval, integral, False, reason)

    def _no_failure(self) -> Answer:
        self._runs.drain()
        return Answer(
            pf=0.0,
            interval=(0.0, _SMALLEST_BOUND),
            without_crashes=0.0,
            converged=False,
            reason=f"No failure was found or predicted, so Pf is only known to be below {_SMALLEST_BOUND:g}.",
        )

    # When learning does not settle.

    def _sample(self) -> Answer:
        runs, findings = self._runs, []
        while runs.remaining:
            target = self._tolerance(self._sampled_target)
            needed = self._pool.runs_to_check(target)
            if TRACE:
                TRACE("sample", needed, findings and combined(findings))
            if needed > 4000 and runs.launched >= self._patience:
                return self._sample_directly()
            pool = self._pool.refined(30_000, self._rng)
            size = int(min(np.clip(needed, 40, max(runs.launched // 2, 40)), runs.remaining))
            check = Check(pool, size, self._rng, wary=True)
            findings.append(check.finding(runs.wait(runs.launch(check.points)).g))
            self._update()
            finding = combined(findings)
            if finding.error <= target or runs.launched >= direct.SOLVER.most:
                break
        if not findings:
            return self._unchecked(
                "max_runs was reached before a check could confirm the estimate."
            )
        integral = self._integrate()
        pf = min(finding.pf, 1.0)
        error = float(np.hypot(finding.error, self._sampled_target * 0.6))
        answer = self._answer(
            pf,
            log_interval(pf, error),
            integral,
            finding.error <= target,
            f"Guided sampling reached {finding.error:.0%}",
        )
        return replace(answer, without_crashes=min(finding.without_crashes, pf))

    def _sample_directly(self) -> Answer:
        runs = self._runs
        runs.drain()
        table = runs.table
        known = table.points[~(table.g > 0) & ~table.stored]
        return direct.DirectSampling(self._experiment, self._space, self._rng).run(
            direct.SOLVER, self._sampled_target, known
        )
