"""SciPy's optimisers that need no gradients. Constraints reach them as an exact penalty."""

import numpy as np
from scipy import optimize

from pfail.engine.arrays import Floats
from pfail.engine.designs import latin_hypercube
from pfail.engine.optimization.optimizers.search import Search

_RESTARTS = 8


def nelder_mead(search: Search, *, tolerance: float = 1e-5) -> bool:
    """The simplex method. A simplex collapses on a constraint, so it starts anew till it stays."""
    count = len(search.best)
    for restart in range(_RESTARTS):
        start = search.best
        sides = (search.upper - search.lower) * (0.1 if restart else 0.25)
        sides = np.where(start + sides <= search.upper, sides, -sides)
        simplex = np.vstack([start, start + np.diag(sides)])
        search(search.space.snap(simplex))
        found = optimize.minimize(
            _Merit(search).one,
            start,
            method="Nelder-Mead",
            bounds=optimize.Bounds(search.lower, search.upper),
            options={
                "initial_simplex": simplex,
                "xatol": tolerance,
                "fatol": np.inf,
                "adaptive": count > 2,
                "maxfev": 500 * count,
            },
        )
        search.end_iteration()
        if found.success and np.abs(search.best - start).max() <= 10 * tolerance:
            return True
    return False


def annealing(search: Search, rng: np.random.Generator, *, iterations: int = 200) -> bool:
    """Generalised simulated annealing, finished by the simplex method."""
    count = len(search.best)
    search(search.spread(latin_hypercube(5 * count, count, rng=rng)))
    bounds = _bounds(search)
    optimize.dual_annealing(
        _Merit(search).one,
        bounds,
        x0=np.clip(search.best, *np.array(bounds).T),
        maxiter=iterations,
        no_local_search=True,
        rng=rng,
    )
    return nelder_mead(search)


def evolution(
    search: Search,
    rng: np.random.Generator,
    *,
    population: int | None = None,
    generations: int = 1000,
    tolerance: float = 1e-6,
) -> bool:
    """Differential evolution, with each generation as one batch."""
    count = len(search.best)
    members = search.spread(latin_hypercube(population or max(20, 10 * count), count, rng=rng))
    members[0] = search.best
    merit = _Merit(search)
    found = optimize.differential_evolution(
        lambda columns: merit.many(columns.T),
        _bounds(search),
        strategy="randtobest1bin",
        init=members,
        maxiter=generations,
        tol=0,
        atol=tolerance,
        polish=False,
        updating="deferred",
        vectorized=True,
        rng=rng,
    )
    return bool(found.success)


def _bounds(search: Search) -> list[tuple[float, float]]:
    return list(zip(search.lower, np.maximum(search.upper, search.lower + 1e-12), strict=True))


class _Merit:
    """Snaps designs to their catalogues, and does not pay twice for one."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._known: dict[bytes, float] = {}

    def many(self, x: Floats) -> Floats:
        merit = self._search.merit(self._search(self._search.space.snap(x)))
        self._search.end_iteration()
        return merit

    def one(self, x: Floats) -> float:
        search, x = self._search, self._search.space.snap(x)
        if x.tobytes() not in self._known:
            self._known[x.tobytes()] = float(search.merit(search(x[None]))[0])
            if len(self._known) % (10 * len(x)) == 0:
                search.end_iteration()
        return self._known[x.tobytes()]
