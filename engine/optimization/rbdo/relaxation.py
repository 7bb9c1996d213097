"""The first step of the discrete methods: FORM's optimum with the catalogues taken as ranges."""

from dataclasses import dataclass

import numpy as np

from pfail.engine.analysis import option
from pfail.engine.arrays import Floats
from pfail.engine.errors import InputError
from pfail.engine.optimization.optimizers.search import slopes
from pfail.engine.optimization.rbdo.design_points import Tangents
from pfail.engine.optimization.rbdo.sora import at_points
from pfail.engine.optimization.rbdo.task import RbdoOptions, RbdoTask


@dataclass(frozen=True, kw_only=True)
class DiscreteOptions(RbdoOptions):
    neighbours: int = option(
        "How many catalogue entries to consider on each side of the continuous optimum.", 3, ge=1
    )


def require_discrete(task: RbdoTask) -> None:
    if not task.space.discrete.any():
        raise InputError("design", 'has no catalogue and no integer. Use the method "sora"')


def score_slopes(task: RbdoTask, x: Floats, found: Tangents) -> Floats:
    """The derivatives of the objective, the deterministic constraints and the indices at x."""
    derivatives = slopes(lambda designs: at_points(task, found.u, designs), x, task.step)
    derivatives[len(task.nominal) :] /= np.where(found.length > 0, found.length, 1.0)[:, None]
    return derivatives


def edge_warnings(task: RbdoTask, kept: dict[int, Floats]) -> tuple[str, ...]:
    """The answer is the best only within the shortened catalogues `kept`."""
    names = [
        f"'{task.space.names[i]}'"
        for i, places in kept.items()
        if 0 < task.design[i] < 1 and task.design[i] in (places[0], places[-1])
    ]
    warning = (
        f"{', '.join(names)}: the entry chosen is the last of those considered, and a cheaper "
        "design may lie beyond it. Raise neighbours."
    )
    return (warning,) if names else ()
