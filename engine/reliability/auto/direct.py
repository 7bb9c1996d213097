"""Samples the limit states themselves: if they are formulas, or no surrogate can follow them."""

from dataclasses import dataclass

import numpy as np

from pfail.engine.arrays import Floats
from pfail.engine.experiment import Experiment
from pfail.engine.problem import Sample
from pfail.engine.reliability.auto.answer import Answer, count_interval, log_interval
from pfail.engine.reliability.auto.integration import Integral, integrate
from pfail.engine.reliability.auto.mixture import Cloud, Mixture
from pfail.engine.reliability.auto.seeds import MOST_LEVELS, Descent, descend, relaxed
from pfail.engine.reliability.auto.space import Space

FEWEST_TO_ADAPT = 600
_WIDTHS = (1.5, 2.0, 3.0, 4.5)
_MOST_NUMBERS = 300_000_000
_TRUSTED_ERROR = 0.2


@dataclass(frozen=True)
class Effort:
    """Numbers of points."""

    level: int
    """Of subset simulation."""
    stage: int
    """The least of a stage of importance sampling."""
    most: int


FORMULAS = Effort(level=4000, stage=20_000, most=20_000_000)
SOLVER = Effort(level=600, stage=800, most=9000)


class DirectSampling:
    """Subset simulation and a wide scatter find the failure modes; a mixture then measures them."""

    def __init__(self, experiment: Experiment, space: Space, rng: np.random.Generator) -> None:
        self._experiment, self._space, self._rng = experiment, space, rng
        self._spreads: dict[str, float] = {}

    def run(self, effort: Effort, target: float, known: Floats | None = None) -> Answer:
        """`known` are points that have failed before."""
        experiment, dimension = self._experiment, self._space.dimension
        budget = min(experiment.remaining, effort.most, _MOST_NUMBERS // dimension)
        if budget < FEWEST_TO_ADAPT:
            return self._plain(budget)
        end, size = experiment.used + budget, min(effort.level, budget // 12)
        levels = min(MOST_LEVELS, 2 * budget // (3 * size))
        descent = descend(self._margin, dimension, size, self._rng, levels)
        if known is None:
            known = self._scattered_failures(min(effort.stage, budget // 12))
        seeds = [descent.cloud] if descent.found else []
        if len(known):
            seeds.append(relaxed(self._margin, known, min(2 * size, budget // 12), self._rng))
        if not seeds:
            return _nothing_found(descent)
        left = end - experiment.used
        integral = integrate(
            self._outcomes,
            Cloud.blend(seeds),
            self._rng,
            target=target,
            first=min(effort.stage, left // 3),
            most=left,
            progress=self._report,
        )
        return _answer(integral, descent, target)

    def _evaluate(self, points: Floats) -> Sample:
        return self._experiment.run(self._space.full(points))

    def _outcomes(self, points: Floats) -> tuple[Floats, Floats]:
        sample = self._evaluate(points)
        return 1.0 * sample.failed, 1.0 * sample.surely_failed

    def _margin(self, points: Floats) -> Floats:
        """Each limit state in units of its own scatter, so that none hides another."""
        margins = self._evaluate(points).margins
        self._spreads = self._spreads or {name: _spread(g) for name, g in margins.items()}
        scaled = {name: g / self._spreads[name] for name, g in margins.items()}
        return np.nan_to_num(self._space.problem.system_margin(scaled), nan=-1.0)

    def _scattered_failures(self, count: int) -> Floats:
        """They need no hint from the margin, which subset simulation does."""
        points = Mixture.widened(self._space.dimension, _WIDTHS).draw(count, self._rng).points
        return points[self._evaluate(points).failed]

    def _report(self, integral: Integral) -> None:
        if integral.pf > 0:
            low, high = log_interval(min(integral.pf, 1), integral.error)
            self._experiment.report(pf=min(integral.pf, 1), low=low, high=high)

    def _plain(self, count: int) -> Answer:
        points = self._rng.standard_normal((count, self._space.dimension))
        sample = self._evaluate(points)
        failures = int(sample.failed.sum())
        return Answer(
            pf=failures / count,
            interval=count_interval(failures, count),
            without_crashes=float(sample.surely_failed.mean()),
            converged=False,
            reason=f"max_runs allowed only {count} plain samples, of which {failures} failed.",
            failures=Cloud(points[sample.failed], np.ones(failures)) if failures else None,
        )


def _spread(margins: Floats) -> float:
    finite = margins[np.isfinite(margins)]
    if not len(finite):
        return 1.0
    low, middle, high = np.quantile(finite, [0.05, 0.5, 0.95])
    return float(middle - low or high - middle or abs(middle) or 1.0)


def _nothing_found(descent: Descent) -> Answer:
    high = log_interval(min(descent.probability, 1), descent.error)[1]
    return Answer(
        pf=0.0,
        interval=(0.0, high),
        without_crashes=0.0,
        converged=False,
        reason=f"No failure was found, so Pf is only known to be below {high:.1g}.",
    )


def _answer(integral: Integral, descent: Descent, target: float) -> Answer:
    pf, error, failures = integral.pf, integral.error, integral.failures
    how = "Importance sampling of the limit states themselves"
    if error > target:
        # A mixture that has not settled tends to miss probability, and its own error with it.
        error *= 1.5
        missed = pf < log_interval(descent.probability, descent.error)[0]
        if descent.found and error > _TRUSTED_ERROR and (missed or error > descent.error):
            pf, error, failures = descent.probability, descent.error, descent.cloud
            how = "Subset simulation of the limit states themselves"
    if pf <= 0:
        return _nothing_found(descent)
    pf, converged = min(pf, 1.0), error <= target
    return Answer(
        pf=pf,
        interval=log_interval(pf, error),
        without_crashes=pf * (integral.without_crashes / integral.pf if integral.pf else 1),
        converged=converged,
        reason=f"{how} reached a c.o.v. of {error:.1%}"
        + ("." if converged else f", not {target:.1%}, within the samples allowed."),
        failures=failures,
    )
