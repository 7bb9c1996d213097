"""The subproblem of the methods that linearise their reliability constraints."""

import numpy as np

from pfail.engine.arrays import Floats
from pfail.engine.optimization.optimizers.search import Scores, Search
from pfail.engine.optimization.optimizers.sqp import sqp
from pfail.engine.optimization.task import Task


def linear_step(
    task: Task, x: Floats, here: Scores, slack: Floats, derivatives: Floats, limits: Floats | float
) -> tuple[Floats, float]:
    """The best design within `limits` of x, or else the nearest to feasible, and its objective.

    `here` are the task's scores at x. An objective that costs no runs keeps its curvature.
    """
    nominal = task.scores_near(x, here)

    def model(designs: Floats) -> Scores:
        return nominal(designs).with_slack(slack + (designs - x) @ derivatives.T)

    box = np.maximum(x - limits, 0.0), np.minimum(x + limits, 1.0)
    search = Search(model, task.space, x, step=1e-6, box=box)
    sqp(search)
    assert search.scores is not None
    return search.best, float(search.scores.objective[0])
