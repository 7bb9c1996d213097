"""Latin hypercubes whose points are spread by a search."""

from numbers import Integral
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from pfail.engine.arrays import Floats
from pfail.engine.designs.hypercube import latin_hypercube
from pfail.engine.errors import InputError, suggest

Criterion: TypeAlias = Literal["force", "maximin", "discrepancy"]
SearchName: TypeAlias = Literal["anneal", "columnwise", "genetic"]

MOST_POINTS = 10_000
"""The searches keep a table of all pairs, which then takes 800 MB."""

_MOST_COLUMNS = 1000
"""The discrepancy's products overflow soon after."""


def optimal_latin_hypercube(
    n: int,
    d: int,
    criterion: Criterion = "force",
    rng: int | np.random.Generator | None = 0,
    *,
    search: SearchName = "anneal",
    steps: int | None = None,
    fixed: ArrayLike | None = None,
) -> Floats:
    """(n, d) cell centres in the unit cube, one in each of the n strata of every column.

    The points are evenly spread, which suits a surrogate. They are no fair sample: from about four
    columns on they lie near a shell around the centre, and averages over them are biased.

    Args:
        criterion: "force" minimises the sum of 1 / distance^2 over all pairs (Audze and Eglais),
            "maximin" widens the least distance, "discrepancy" lowers the centred L2 discrepancy.
        rng: A seed or a generator.
        search: "anneal" is the fastest and the best. "columnwise" and "genetic" are the searches
            of Stocki (2010).
        steps: The exchanges to try, or the most sweeps or generations.
        fixed: (n, k) points of the unit cube, kept as the first k of the d columns.

    >>> points = optimal_latin_hypercube(4, 2, "maximin")
    >>> sorted(points[:, 1].tolist())
    [0.125, 0.375, 0.625, 0.875]
    """
    _check_count("n", n, MOST_POINTS)
    _check_count("d", d, _MOST_COLUMNS)
    if steps is not None:
        _check_count("steps", steps, 10**10)
    _check_choice("criterion", criterion, get_args(Criterion))
    _check_choice("search", search, get_args(SearchName))
    kept = _fixed_columns(fixed, n, d)
    generator = np.random.default_rng(rng)
    free = latin_hypercube(n, d - kept.shape[1], generator, "median")
    if n > 2 and d > 1 and free.size:
        from pfail.engine.designs.searches import Search

        x = np.ascontiguousarray(np.hstack([free, kept]).T - 0.5)
        getattr(Search(x, free.shape[1], criterion, generator), search)(steps)
        free = (np.floor((x[: free.shape[1]].T + 0.5) * n) + 0.5) / n
    return np.hstack([kept, free])


def _check_count(key: str, count: object, most: int) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 1:
        raise InputError(key, f"must be a whole number above 0, not {count!r}")
    if int(count) > most:
        raise InputError(key, f"is {count}, and the limit for an optimal hypercube is {most}")


def _check_choice(key: str, choice: object, valid: tuple[str, ...]) -> None:
    if choice not in valid:
        raise InputError(key, f"{choice!r} is unknown. {suggest(str(choice), valid)}")


def _fixed_columns(fixed: ArrayLike | None, n: int, d: int) -> Floats:
    if fixed is None:
        return np.empty((n, 0))
    kept = np.asarray(fixed, dtype=float)
    if kept.ndim != 2 or len(kept) != n or kept.shape[1] > d:
        raise InputError("fixed", f"needs {n} rows and at most {d} columns, not {kept.shape}")
    if not ((kept >= 0) & (kept <= 1)).all():
        raise InputError("fixed", "must lie between 0 and 1")
    return kept
