"""The answer of every optimisation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from pfail.engine.analysis import Outcome
from pfail.engine.arrays import Floats
from pfail.engine.optimization.optimizers.search import Stop
from pfail.engine.optimization.task import Iteration, OutOfRuns, Task


class Constraint(Protocol):
    @property
    def met(self) -> bool | None:
        """None if the verification could not tell."""

    def shortfall(self) -> str:
        """What was found beside what was asked, as part of a sentence."""


@dataclass(frozen=True, kw_only=True)
class Bound:
    """A constraint on a value: at most `limit` for a std, otherwise at least `limit`."""

    kind: Literal["deterministic", "margin", "std"]
    met: bool | None
    value: float
    limit: float = 0.0
    interval: tuple[float, float] | None = None

    def shortfall(self) -> str:
        what = {"deterministic": "value", "margin": "mean - k*std", "std": "std"}[self.kind]
        side = "most" if self.kind == "std" else "least"
        return f"its {what} is {self.value:.4g}, and must be at {side} {self.limit:.4g}"


@dataclass(frozen=True, kw_only=True)
class Design(Outcome):
    design: Mapping[str, float]
    objective: float
    feasible: bool | None
    """Whether the verification found every constraint met; None if it could not tell."""
    constraints: Mapping[str, Constraint]
    history: Sequence[Iteration]


def verify_at_means(task: Task, x: Floats) -> tuple[float, dict[str, Bound]]:
    """The objective and the deterministic constraints at x, from the true model."""
    try:
        scores = task.scores(x[None])
        objective, slack = float(scores.objective[0]), scores.slack[0]
    except OutOfRuns:
        objective, slack = np.nan, np.full(len(task.constraint_names), np.nan)
    return objective, {
        name: Bound(kind="deterministic", met=None if np.isnan(value) else value >= 0, value=value)
        for name, value in zip(task.constraint_names, slack.tolist(), strict=True)
    }


def feasibility(constraints: Mapping[str, Constraint]) -> bool | None:
    verdicts = {constraint.met for constraint in constraints.values()}
    return False if False in verdicts else None if None in verdicts else True


def conclusion(
    task: Task, stop: Stop, objective: float, constraints: Mapping[str, Constraint]
) -> dict[str, Any]:
    """The fields of a `Design` at the task's design. Only a verified design has converged."""
    unmet = {name: one for name, one in constraints.items() if one.met is False}
    unknown = [name for name, one in constraints.items() if one.met is None]
    warnings = [f"'{name}' is not met: {one.shortfall()}." for name, one in unmet.items()]
    reason = stop.reason
    if unmet:
        reason += f" The design does not meet {_listed(unmet)}."
        if stop.converged and task.history and task.history[-1].violation > 0:
            reason = (
                f"No design was found that meets {_listed(unmet)}; this is the nearest one. "
                "Widen the bounds in [design], or ask for less."
            )
    if unknown:
        warnings.append(f"{_listed(unknown)} could not be verified; do not rely on this design.")
    if not np.isfinite(objective):
        warnings.append("The objective has no finite value at this design.")
    feasible = feasibility(constraints)
    return {
        "converged": bool(stop.converged and feasible and np.isfinite(objective)),
        "stop_reason": reason,
        "warnings": (*warnings, *stop.warnings),
        "details": task.details,
        "design": task.space.named(task.design),
        "objective": objective,
        "feasible": feasible,
        "constraints": constraints,
        "history": tuple(task.history),
    }


def _listed(names: Mapping[str, Any] | Sequence[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)
