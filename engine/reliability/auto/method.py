"""The method `auto`."""

from dataclasses import dataclass, replace

import numpy as np

from pfail.engine.analysis import option
from pfail.engine.arrays import Columns, Floats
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
    problem, evaluator = experiment.problem, experiment.evaluator
    if not problem.limit_states:
        raise InputError("limit_states", "a reliability analysis needs at least one")
    if not experiment.remaining:
        raise InputError("analysis.max_runs", "leaves no run for the reliability analysis")
    if evaluator is None or not problem.responses:
        space = Space(problem)
        answer = _sample_formulas(experiment, space, options.target_cov or _FORMULA_TARGET, rng)
    else:
        space = Space(problem, evaluator.inputs)
        runs = Runs(experiment, space, 1 if options.batch else evaluator.slots)
        answer = (
            open_search(runs, space, rng)
            or Search(experiment, space, runs, options.target_cov, rng).run()
        )
        runs.drain()
    experiment.report(pf=answer.pf, low=answer.interval[0], high=answer.interval[1])
    design_points, importance = (
        describe(space, answer.margins, answer.failures, rng)
        if answer.margins and answer.failures
        else ((), {})
    )
    return Estimate(
        pf=float(answer.pf),
        interval=answer.interval,
        pf_bounds=(float(min(answer.without_crashes, answer.pf)), float(answer.pf)),
        design_points=design_points,
        importance=importance,
        converged=bool(answer.converged),
        stop_reason=answer.reason,
        warnings=answer.warnings,
    )


def _sample_formulas(
    experiment: Experiment, space: Space, target: float, rng: np.random.Generator
) -> Answer:
    problem = experiment.problem

    def margins(points: Floats) -> Columns:
        return problem.sample(problem.inputs(space.full(points)), {}, len(points)).margins

    without_solver = experiment.view()
    without_solver.evaluator = None
    answer = DirectSampling(without_solver, space, rng).run(FORMULAS, target)
    return replace(answer, margins=margins)
