"""The optimisers by name, for the methods that let the user choose one."""

from collections.abc import Callable

import numpy as np

from pfail.engine.optimization.optimizers.direct import annealing, evolution, nelder_mead
from pfail.engine.optimization.optimizers.optimality import is_optimal
from pfail.engine.optimization.optimizers.sampling import aimed_multilevel_sampling, random_search
from pfail.engine.optimization.optimizers.search import Search, Stop
from pfail.engine.optimization.optimizers.sqp import sqp
from pfail.engine.optimization.options import OptimizerName
from pfail.engine.optimization.space import DesignSpace

UNSETTLED = Stop(
    False,
    "The optimiser did not settle at a sure optimum. "
    'If the model is noisy or has kinks, use the method "auto".',
)
_OPTIMIZERS: dict[OptimizerName, Callable[[Search, np.random.Generator], bool]] = {
    "sqp": lambda search, _: sqp(search) and is_optimal(search),
    "nelder-mead": lambda search, _: nelder_mead(search),
    "ams": aimed_multilevel_sampling,
    "random": random_search,
    "annealing": annealing,
    "evolution": evolution,
}


def check_optimizer(name: OptimizerName, space: DesignSpace) -> None:
    if name == "sqp":
        space.require_continuous('the method "auto", or an optimiser such as "evolution"')


def run_optimizer(name: OptimizerName, search: Search, rng: np.random.Generator) -> Stop:
    return ending(search, _OPTIMIZERS[name](search, rng))


def ending(search: Search, settled: bool) -> Stop:
    search.end_iteration()
    if search.scores is None or np.isinf(search.scores.violation()[0]):
        return Stop(False, "No design that was tried gave a result; choose another start.")
    if settled:
        return Stop(True, "The optimiser has settled.")
    return UNSETTLED
