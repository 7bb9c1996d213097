"""The limit load at the means, and the one that every section carries with a given probability."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from pfail.engine.analysis import Outcome, option
from pfail.engine.arrays import Floats
from pfail.engine.errors import InputError
from pfail.engine.experiment import Experiment
from pfail.engine.plasticity.collapse import NO_COLLAPSE
from pfail.engine.plasticity.frame import Frame, Hinge
from pfail.engine.plasticity.linearisation import NOT_NORMAL, linearise
from pfail.engine.plasticity.programs import Margins, solve_chance
from pfail.engine.problem import Problem

PER_SECTION = (
    "The probability holds for each section and sign, not for the frame as a whole. For the "
    'probability of collapse, run a reliability analysis with [model] solver = "frame".'
)


@dataclass(frozen=True, kw_only=True)
class FrameOptions:
    frame: Frame | None = field(default=None, metadata={"internal": True})
    """The study's [frame], set by the reader."""

    __pydantic_config__: ClassVar[dict[str, bool]] = {"arbitrary_types_allowed": True}

    def required_frame(self) -> Frame:
        if self.frame is None:
            raise InputError("frame", "this method needs a [frame] table")
        return self.frame


@dataclass(frozen=True, kw_only=True)
class LimitLoadOptions(FrameOptions):
    probability: float | None = option(
        "Also find the load factor that each section carries with this probability.",
        None,
        ge=0.5,
        lt=1,
    )


@dataclass(frozen=True)
class Mechanism:
    """How the frame collapses at the means."""

    collapse_factor: float
    hinges: tuple[Hinge, ...] = ()
    velocities: Mapping[str, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class LimitLoad(Outcome):
    collapse_factor: float
    hinges: tuple[Hinge, ...]
    velocities: Mapping[str, tuple[float, float]]
    probability: float | None = None
    safe_factor: float | None = None
    """The factor that each section carries with `probability`."""


def limit_load(
    experiment: Experiment, options: LimitLoadOptions, rng: np.random.Generator
) -> LimitLoad:
    frame, problem = options.required_frame(), experiment.problem
    mechanism = mechanism_at_means(frame, problem)
    if mechanism.collapse_factor >= NO_COLLAPSE:
        raise InputError("frame.loads", "drive no mechanism when each variable is at its mean")
    warnings, safe, converged, details = [], None, True, {}
    if mechanism.collapse_factor == 0:
        warnings.append("The frame collapses under its permanent loads, or a capacity is zero.")
    if options.probability is not None:
        margins, normal = load_margins(frame, problem)
        safe, converged = _safe_factor(frame, margins, float(ndtri(options.probability)))
        warnings += [PER_SECTION] + [NOT_NORMAL] * (not normal)
        details = load_path(frame)
    return LimitLoad(
        **vars(mechanism),
        probability=options.probability,
        safe_factor=safe,
        converged=converged,
        stop_reason=stop_reason(converged),
        warnings=tuple(warnings),
        details=details,
    )


def stop_reason(converged: bool) -> str:
    return "The program was solved." if converged else "The limit of cutting planes was reached."


def mechanism_at_means(frame: Frame, problem: Problem) -> Mechanism:
    collapse = frame.collapse({**problem.constants, **problem.design, **problem.variables.means()})
    if collapse.flow is None:
        return Mechanism(collapse.factor)
    return Mechanism(collapse.factor, frame.hinges(collapse.flow), frame.velocities(collapse.flow))


def load_path(frame: Frame) -> dict[str, str]:
    """Self-stresses are fixed before the loads are known, so the loads' own path matters."""
    given = any(member.stiffness for member in frame.structure.members.values())
    return {"load_path": f"elastic, with {'the given' if given else 'equal'} stiffnesses"}


def load_margins(frame: Frame, problem: Problem) -> tuple[Margins, bool]:
    """Each face's margin without self-stress, in terms of the load factor; and if it is normal."""
    found = linearise(problem, lambda *at: np.hstack(frame.reserves_and_demands(*at)))

    def joined(terms: Floats) -> Floats:
        reserves, demands = np.split(terms, 2)
        return np.concatenate([-demands, reserves], axis=-1)

    return Margins(joined(found.margins.mean), joined(found.margins.spread)), found.normal


def _safe_factor(frame: Frame, margins: Margins, beta: float) -> tuple[float, bool]:
    load, strength = np.abs(margins.mean).max(axis=0)
    unit = strength / load
    scaled = margins.substituted(np.diag([unit, 1])).with_unknowns(-strength * frame.self_stresses)
    solution = solve_chance(-np.eye(scaled.mean.shape[1] - 1)[0], scaled, beta)
    return (0.0, True) if solution is None else (max(solution.x[0] * unit, 0), solution.converged)
