"""Optimisers that only draw designs: Aimed Multilevel Sampling, and random search."""

import math

import numpy as np

from pfail.engine.designs import latin_hypercube
from pfail.engine.optimization.optimizers.search import Search


def aimed_multilevel_sampling(
    search: Search,
    rng: np.random.Generator,
    *,
    levels: int | None = None,
    samples: int | None = None,
    shrink: float = 0.7,
    follow_level: bool = False,
) -> bool:
    """Latin hypercubes in a window that shrinks around the best design (Slowik 2014).

    The window is pushed back inside the bounds. By default it shrinks until no move can exceed
    1e-4 of the range.
    """
    count = len(search.best)
    levels = levels or math.ceil(math.log(2e-4 / count) / math.log(shrink))
    samples = samples or max(15, 5 * count)
    centre, sides = (search.lower + search.upper) / 2, search.upper - search.lower
    leader = (math.inf, math.inf)
    for _ in range(levels):
        corner = np.clip(centre - sides / 2, search.lower, search.upper - sides)
        designs = search.space.snap(corner + sides * latin_hypercube(samples, count, rng=rng))
        scores = search(designs)
        row = search.ranked_first(scores)
        standing = search.standing(scores.row(row))
        if follow_level or standing < leader:
            centre, leader = designs[row], standing
        sides = shrink * sides
        search.end_iteration()
    return True


def random_search(search: Search, rng: np.random.Generator, *, samples: int | None = None) -> bool:
    """Independent uniform designs, in ten batches."""
    count = len(search.best)
    samples = samples or 250 * count
    batch = min(math.ceil(samples / 10), 100_000)
    for done in range(0, samples, batch):
        search(search.spread(rng.random((min(batch, samples - done), count))))
        search.end_iteration()
    return True
