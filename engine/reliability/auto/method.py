"""The method `auto`."""

from dataclasses import dataclass, replace

import numpy as np

from pfail.engine.analysis import option
from pfail.engine.arrays import Floats
from pfail.engine.errors import InputError
from pfail.engine.experiment import Experiment
from pfail.engine.reliability.auto.answer import Answer
from pfail.engine.reliability.auto.direct import FORMULAS, DirectSampling
from pfail.engine.reliability.auto.modes import describe
from pfail.engine.reliability.auto.opening import open_search
from pfail.engine.reliability.auto.runs import Runs
from pfail.engine.reliability.auto.search import Search
from pfail.engine.reliability.auto.space import Space
from pfail.engine.reliability.estimate import Estimate
from pfail.engine.reliability.margin import Margin, StudyMargin

_FORMULA_TARGET = 0.01


@dataclass(frozen=True, kw_only=True)
class AutoOptions:
    target_cov: float | None = option(
        "The coefficient of variation of Pf to reach. By default 0.01 for formulas alone; with a "
        "solver 0.06, or 0.1 if its output is too rough or noisy to learn.",
        None,
        gt=0,
        le=0.5,
    )
    batch: bool = option(
        "Run whole batches, so that the answer is the same for any number of workers. By default "
        "each worker gets a new point as soon as it is free.",
        False,
    )


def auto(experiment: Experiment, options: AutoOptions, rng: np.random.Generator) -> Estimate:
    """Pf from few solver runs, with nothing to tune; docs/auto.md tells how."""
    study, problem, evaluator = StudyMargin(experiment), experiment.problem, experiment.evaluator
    if not experiment.remaining:
        raise InputError("analysis.max_runs", "leaves no run for the reliability analysis")
    if evaluator is None or not problem.responses:
        space = Space(problem)
        answer = _sample_formulas(study, space, options.target_cov or _FORMULA_TARGET, rng)
    else:
        space = Space(problem, evaluator.inputs)
        runs = Runs(experiment, space, 1 if options.batch else evaluator.slots)
        answer = open_search(runs, space, rng) or (
            Search(experiment, space, runs, options.target_cov, rng).run()
        )
        runs.drain()
    pf, (low, high) = float(answer.pf), answer.interval
    experiment.report(pf=pf, low=low, high=high)
    parts = describe(study, space, answer, rng)
    return Estimate(
        pf=pf,
        interval=(float(low), float(high)),
        pf_bounds=(min(float(answer.without_crashes), pf), pf),
        design_points=parts.design_points,
        importance=parts.importance,
        converged=bool(answer.converged),
        stop_reason=answer.reason,
        warnings=answer.warnings,
        details={**answer.details, **parts.details},
    )


def _sample_formulas(
    study: StudyMargin, space: Space, target: float, rng: np.random.Generator
) -> Answer:
    problem, without_solver = space.problem, study.experiment.view()
    without_solver.evaluator = None

    def parts(points: Floats) -> Floats:
        return study.parts_of(problem.sample(problem.inputs(space.full(points)), {}, len(points)))

    answer = DirectSampling(without_solver, space, rng).run(FORMULAS, target)
    return replace(answer, margin=Margin(parts, space.dimension, cuts=study.cuts))
