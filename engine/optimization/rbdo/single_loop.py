"""The single loop: design and design points move together, one step of each in an iteration.

The design points' optimality condition is used in the form u = -beta * grad g / |grad g|, whose
gradient does not vanish at the solution (Liang, Mourelatos and Tu 2004).
"""

from functools import partial

import numpy as np

from pfail.engine.arrays import Floats
from pfail.engine.experiment import Experiment
from pfail.engine.optimization.optimizers.search import Stop
from pfail.engine.optimization.rbdo.design_points import Damping, tangents
from pfail.engine.optimization.rbdo.linear_step import linear_step
from pfail.engine.optimization.rbdo.nested import note_form_indices
from pfail.engine.optimization.rbdo.sora import BETA_TOLERANCE, SETTLED, confirmed
from pfail.engine.optimization.rbdo.task import RbdoOptions, RbdoTask
from pfail.engine.optimization.rbdo.verification import solve_and_verify
from pfail.engine.optimization.result import Design

_ITERATIONS = 100
_LARGEST_MOVE = 0.2


def single_loop(experiment: Experiment, options: RbdoOptions, rng: np.random.Generator) -> Design:
    task = RbdoTask(experiment, options, rng)
    task.space.require_continuous('the method "auto", "transformation" or "enumeration"')
    return solve_and_verify(task, partial(_iterate, task), rng)


def _iterate(task: RbdoTask) -> Stop:
    which = np.arange(len(task.names))
    x, u = task.design, np.zeros((len(which), task.problem.dimension))
    limits, last = np.full(len(x), _LARGEST_MOVE), np.zeros(len(x))
    damping, good = Damping(u.shape), u
    for _ in range(_ITERATIONS):
        found, here = tangents(task, np.tile(x, (len(u), 1)), u, which), task.scores(x[None])
        if not (np.isfinite(found.gradient).all() and np.isfinite(here.table).all()):
            if not task.history:
                return Stop(False, "The runs at the start gave no result; choose another start.")
            x, u, limits = (x + task.design) / 2, (u + good) / 2, limits / 2
            continue
        task.record(x, here.with_slack((found.beta - task.betas + BETA_TOLERANCE)[None]))
        note_form_indices(task, found)
        derivatives = _by_design(task, x, u, found.g)
        step = linear_step(task, x, here, found.least(task.betas), derivatives, limits)[0] - x
        turn = found.aim(task.betas) - u
        if np.abs(step).max() < 2e-5 and np.abs(turn).max() < 0.01:
            return confirmed(task, u, SETTLED)
        limits = np.minimum(np.where(step * last < 0, 0.5, 1.1) * limits, _LARGEST_MOVE)
        x, good, u, last = x + step, u, u + damping.damped(turn, which), step
    return Stop(False, f"The design had not settled after {_ITERATIONS} iterations.")


def _by_design(task: RbdoTask, x: Floats, u: Floats, g: Floats) -> Floats:
    """(k, n) one-sided derivatives of the limit states at their points."""
    steps = np.where(x + task.step > 1, -task.step, task.step)
    return np.nan_to_num((task.margins_at(x + np.diag(steps), u) - g).T / steps)
