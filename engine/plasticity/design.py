"""The cheapest design under chance constraints that are linear: a frame's, or any others."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from pfail.engine.analysis import Outcome, option
from pfail.engine.arrays import Floats, Values
from pfail.engine.errors import InputError, suggest
from pfail.engine.experiment import Experiment
from pfail.engine.formulas import Formula
from pfail.engine.plasticity.frame import Frame, Hinge
from pfail.engine.plasticity.goals import ChanceProgram
from pfail.engine.plasticity.limit_load import (
    PER_SECTION,
    FrameOptions,
    load_path,
    mechanism_at_means,
    stop_reason,
)
from pfail.engine.plasticity.linearisation import NOT_NORMAL, linearise
from pfail.engine.plasticity.programs import Margins, stacked
from pfail.engine.problem import Problem

_GOAL_NEEDS = {
    "quantile": "objective_probability",
    "mean-variance": "variance_weight",
    "variance": "objective_limit",
    "reliability": "objective_limit",
}


@dataclass(frozen=True, kw_only=True)
class ProgramOptions:
    objective: Formula | None = option(
        "What to minimise; linear in the design. A frame's default: length times capacity.", None
    )
    probability: float | dict[str, float] | None = option(
        "With which each section and limit state must hold; or a table by limit state, with "
        "`frame` for the sections. Default: they hold at the means.",
        None,
    )
    goal: Literal["mean", "quantile", "mean-variance", "variance", "reliability"] = option(
        "What is minimised of a random objective. `reliability` instead raises the least "
        "probability of holding as far as `objective_limit` allows.",
        "mean",
    )
    objective_probability: float | None = option(
        "quantile: minimise the value not exceeded with this probability.", None, ge=0.5, lt=1
    )
    variance_weight: float | None = option(
        "mean-variance: minimise the mean plus this times the variance.", None, ge=0
    )
    objective_limit: float | None = option(
        "variance and reliability: the most that the objective's mean may be.", None
    )

    def __post_init__(self) -> None:
        for name in dict.fromkeys(_GOAL_NEEDS.values()):
            needed = _GOAL_NEEDS.get(self.goal) == name
            if needed == (getattr(self, name) is None):
                raise InputError(
                    name, f"is {'required' if needed else 'not used'} by the goal '{self.goal}'"
                )
        if self.goal == "reliability" and self.probability is not None:
            raise InputError("probability", "is what the goal 'reliability' finds; leave it out")
        stated = self.probability if isinstance(self.probability, dict) else {"": self.probability}
        if not all(one is None or 0.5 <= one < 1 for one in stated.values()):
            raise InputError("probability", "is that of holding: at least 0.5, and below 1")


@dataclass(frozen=True, kw_only=True)
class DesignOptions(ProgramOptions, FrameOptions):
    load_factor: float = option("The multiple of the loads that the frame must carry.", 1.0, gt=0)


@dataclass(frozen=True, kw_only=True)
class Design(Outcome):
    design: Mapping[str, float] = field(default_factory=dict)
    """Empty if no design within the ranges will do."""
    objective: float | None = None
    """Its mean."""
    objective_std: float | None = None
    probabilities: Mapping[str, float] = field(default_factory=dict)
    """With which each limit state holds; `frame` is the least over the sections."""


@dataclass(frozen=True, kw_only=True)
class FrameDesign(Design):
    collapse_factor: float | None = None
    hinges: tuple[Hinge, ...] = ()
    velocities: Mapping[str, tuple[float, float]] = field(default_factory=dict)


def linear_program(
    experiment: Experiment, options: ProgramOptions, rng: np.random.Generator
) -> Design:
    problem = experiment.problem
    if options.objective is None:
        raise InputError("analysis.objective", "is required")
    if not problem.limit_states:
        raise InputError("limit_states", "are the program's constraints, g >= 0; give at least one")
    if problem.responses:
        raise InputError("limit_states", "of a linear program cannot use the outputs of a model")
    return _design(problem, options, None, 1.0)


def plastic_design(
    experiment: Experiment, options: DesignOptions, rng: np.random.Generator
) -> FrameDesign:
    """Limit states that need no model count as further constraints."""
    frame, problem = options.required_frame(), experiment.problem
    direct = [name for name, g in problem.limit_states.items() if not problem.responses_behind([g])]
    found = _design(problem.only(*direct), options, frame, options.load_factor)
    if not found.design:
        return FrameDesign(**vars(found))
    if options.probability is not None or options.goal == "reliability":
        found = replace(found, warnings=(PER_SECTION, *found.warnings), details=load_path(frame))
    return FrameDesign(**vars(found), **vars(mechanism_at_means(frame, problem.at(found.design))))


def _design(
    problem: Problem, options: ProgramOptions, frame: Frame | None, load_factor: float
) -> Design:
    if not problem.design_variables:
        raise InputError("design", "needs at least one variable to choose")
    objective, margins, normal = _linear_terms(problem, options.objective, frame, load_factor)
    names = list(problem.limit_states)
    names += ["frame"] * (len(margins) - len(names))
    program = ChanceProgram(objective, margins, problem.design_variables)
    if options.goal == "reliability":
        solution = program.most_reliable(options.objective_limit or 0.0)
    else:
        solution = program.cheapest(
            _betas(options.probability, names),
            deviations=1.0
            if options.goal == "variance"
            else ndtri(options.objective_probability or 0.5),
            variances=options.variance_weight or 0.0,
            mean_limit=options.objective_limit,
        )
    if solution is None:
        return Design(
            converged=False,
            stop_reason="No design within the ranges meets all constraints.",
            warnings=("Widen the ranges under [design], or ask for a lower probability.",),
        )
    mean, std = objective.moments(solution.x[: len(problem.design_variables)])
    holding = _holding(margins, solution.x)
    return Design(
        design=program.design(solution.x),
        objective=mean[0],
        objective_std=std[0],
        probabilities={name: holding[np.array(names) == name].min() for name in names},
        converged=solution.converged,
        stop_reason=stop_reason(solution.converged),
        warnings=() if normal else (NOT_NORMAL,),
    )


def _linear_terms(
    problem: Problem, objective: Formula | None, frame: Frame | None, load_factor: float
) -> tuple[Margins, Margins, bool]:
    """The objective, then the limit states' and the faces' margins, and whether all are normal."""
    costs = ((objective, 1.0),) if objective else frame.material() if frame else ()

    def stated(values: Values, count: int) -> Floats:
        known = {**values, **problem.sample(values, {}, count).outputs}  # type: ignore[arg-type]
        cost = sum(weight * formula.column(known, count) for formula, weight in costs)
        return np.column_stack(
            [cost, *(g.column(known, count) for g in problem.limit_states.values())]
        )

    def faces(values: Values, count: int) -> Floats:
        assert frame is not None
        reserves, demands = frame.reserves_and_demands(values, count)
        return reserves - load_factor * demands

    if problem.responses_behind(formula for formula, _ in costs):
        raise InputError("analysis.objective", "cannot use the outputs of a model")
    advice = 'must be linear in the design variables; otherwise use kind = "rbdo"'
    own = linearise(problem, stated, over_design=True)
    keys = ["analysis.objective", *(f"limit_states.{name}" for name in problem.limit_states)]
    if own.curved and (objective or own.curved[0]):
        raise InputError(keys[own.curved[0]], advice)
    if frame is None:
        return own.margins[:1], own.margins[1:], own.normal
    yielding = linearise(problem, faces, over_design=True)
    if yielding.curved:
        raise InputError("frame", f"capacities and loads {advice}")
    strength = np.abs(yielding.margins.mean).max()
    margins = stacked(
        own.margins[1:], yielding.margins.with_unknowns(-strength * frame.self_stresses)
    )
    return own.margins[:1], margins, own.normal and yielding.normal


def _betas(probability: float | dict[str, float] | None, names: list[str]) -> Floats:
    if not isinstance(probability, dict):
        return np.full(len(names), ndtri(probability or 0.5))
    for name in sorted(probability.keys() ^ set(names)):
        cause = (
            "is missing"
            if name in names
            else f"is no constraint. {suggest(name, dict.fromkeys(names))}"
        )
        raise InputError(f"analysis.probability.{name}", cause)
    return np.asarray(ndtri([probability[name] for name in names]))


def _holding(margins: Margins, x: Floats) -> Floats:
    mean, std = margins.moments(x)
    random = std > 1e-9 * np.abs(margins.mean).max(axis=1)
    return np.where(random, ndtr(mean / np.where(random, std, 1)), 1.0)
