"""The region in which the solver gives no result, which a design must stay clear of."""

import numpy as np

from pfail.engine.arrays import Flags, Floats
from pfail.engine.reliability.auto.crashes import CrashModel
from pfail.engine.surrogates.kernels import squared_distances

_FEWEST_CRASHES = 3
_BRACKET = 2.5


def crash_region(places: Floats, crashed: Flags, inputs: int) -> CrashModel | None:
    """Fences around crashes that keep together; a lone crash amid good runs is taken as chance.

    The first `inputs` columns of `places` are the runs' inputs, the others predicted outputs.
    """
    if crashed.sum() < _FEWEST_CRASHES:
        return None
    distances = squared_distances(places[crashed, :inputs], places[:, :inputs])
    together = crashed.copy()
    together[crashed] = crashed[np.argsort(distances, axis=1)[:, 1:3]].any(axis=1)
    if together.sum() < _FEWEST_CRASHES:
        return None
    for _ in range(2):
        used = together | ~crashed
        model = CrashModel(places[used], crashed[used], inputs)
        together = crashed & (model.distance(places)[0] < _BRACKET)
    return model if together.sum() >= _FEWEST_CRASHES else None
