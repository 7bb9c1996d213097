"""Latin hypercubes whose points are spread by a search."""

import numpy as np

from pfail.engine.arrays import Floats
from pfail.engine.designs.hypercube import random_levels


def optimal_latin_hypercube(
    n: int, d: int, criterion: str = "force", rng: int | np.random.Generator = 0, *, steps: int = 0, hot: float = 0.2, cold: float = 0.002
) -> Floats:
    """(n, d) cell centres in the unit cube, one in each stratum of every column."""
    generator = np.random.default_rng(rng)
    levels = random_levels(n, d, generator)
    if n < 3 or d < 2:
        return (levels + 0.5) / n
    from pfail.engine.designs import kernels

    code = ("force", "maximin", "discrepancy").index(criterion)
    x = np.ascontiguousarray((levels.T + 0.5) / n - 0.5)
    pairs, singles = np.empty((n, n)), np.empty(n)
    kernels.fill_pairs(code, x, pairs, singles)
    rows = np.argsort(x, axis=1)
    steps = steps or min(300 * n * d, 300_000_000 // n)
    temperature = 0.0
    for acceptance in np.geomspace(hot, cold, 50):
        draws = generator.random((steps // 50, 3))
        temperature = kernels.anneal(code, x, pairs, singles, rows, draws, acceptance, temperature)
    return (np.argsort(rows, axis=1).T + 0.5) / n
