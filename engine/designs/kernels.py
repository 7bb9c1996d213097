"""The compiled inner loops of the searches. Importing this module imports numba.

A design is held as `x`, (d, n), measured from the centre of the unit cube. Every criterion is a sum
over pairs of points, so a table `pairs`, (n, n), lets an exchange of two entries in a column be
scored in O(n). It holds squared distances, or for the centred discrepancy the products of
Hickernell's kernel, whose terms for single points are in `singles`, (n,).
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from pfail.engine.arrays import Floats, Integers

FORCE, MAXIMIN, DISCREPANCY = range(3)

_FAR = 1e9
"""A point's squared distance from itself: so large that its term vanishes from every sum."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compiled(function: _Function) -> _Function:
    # Reordering sums lets them run in vector registers.
    settings: Any = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **settings)(function))
    except RuntimeError:  # neither the installation nor the home folder can be written
        return cast(_Function, numba.njit(**settings)(function))


@_compiled
def _repulsion(criterion: int, squared: float) -> float:
    """1 / r^2, or the r^-50 of Morris and Mitchell's smooth stand-in for maximin."""
    r2 = 1.0 / squared
    if criterion == FORCE:
        return r2
    r4 = r2 * r2
    r8 = r4 * r4
    r16 = r8 * r8
    return r16 * r16 * r16 * r2


@_compiled
def _kernel(p: float, q: float) -> float:
    return 1.0 + 0.5 * (abs(p) + abs(q) - abs(p - q))


@_compiled
def _kernel_mean(p: float) -> float:
    return 1.0 + 0.5 * (abs(p) - p * p)


@_compiled
def fill_pairs(criterion: int, x: Floats, pairs: Floats, singles: Floats) -> None:
    d, n = x.shape
    for i in range(n):
        row = pairs[i]
        for j in range(n):
            row[j] = 1.0 if criterion == DISCREPANCY else 0.0
        singles[i] = 1.0
        for k in range(d):
            column, p = x[k], x[k, i]
            if criterion == DISCREPANCY:
                singles[i] *= _kernel_mean(p)
                for j in range(n):
                    row[j] *= _kernel(p, column[j])
            else:
                for j in range(n):
                    row[j] += (p - column[j]) * (p - column[j])
        if criterion != DISCREPANCY:
            row[i] = _FAR


@_compiled
def totals(criterion: int, designs: Floats, pairs: Floats, singles: Floats) -> Floats:
    """The criterion's sum for each of the (m, d, n) designs. The tables are only scratch space."""
    n = len(singles)
    sums = np.zeros(len(designs))
    for m in range(len(designs)):
        fill_pairs(criterion, designs[m], pairs, singles)
        total = 0.0
        for i in range(n):
            if criterion == DISCREPANCY:
                total += 0.5 * pairs[i, i] - n * singles[i]
            for j in range(i):
                pair = pairs[i, j]
                total += pair if criterion == DISCREPANCY else _repulsion(criterion, pair)
        sums[m] = total
    return sums


@_compiled
def _distance_change(criterion: int, column: Floats, pairs: Floats, a: int, b: int) -> float:
    p, q, from_a, from_b = column[a], column[b], pairs[a], pairs[b]
    # The two points keep their own distance, so that pair is hidden from the sum.
    between = from_a[b]
    from_a[b] = from_b[a] = _FAR
    change = 0.0
    for j in range(len(column)):
        shift = (q - p) * (q + p - 2.0 * column[j])
        change += (_repulsion(criterion, from_a[j] + shift) - _repulsion(criterion, from_a[j])) + (
            _repulsion(criterion, from_b[j] - shift) - _repulsion(criterion, from_b[j])
        )
    from_a[b] = from_b[a] = between
    return change


@_compiled
def _discrepancy_change(column: Floats, pairs: Floats, singles: Floats, a: int, b: int) -> float:
    p, q, from_a, from_b = column[a], column[b], pairs[a], pairs[b]
    own_a, own_b, between = from_a[a], from_b[b], from_a[b]
    from_a[a] = from_b[b] = from_a[b] = from_b[a] = 0.0
    change = 0.0
    for j in range(len(column)):
        at_p, at_q = _kernel(p, column[j]), _kernel(q, column[j])
        change += (at_q - at_p) * (from_a[j] * at_q - from_b[j] * at_p) / (at_p * at_q)
    from_a[a], from_b[b] = own_a, own_b
    from_a[b] = from_b[a] = between
    own, mean = _kernel(q, q) / _kernel(p, p), _kernel_mean(q) / _kernel_mean(p)
    change += 0.5 * (own_a * (own - 1.0) + own_b * (1.0 / own - 1.0))
    change -= len(column) * (singles[a] * (mean - 1.0) + singles[b] * (1.0 / mean - 1.0))
    return float(change)


@_compiled
def score_exchange(
    criterion: int, column: Floats, pairs: Floats, singles: Floats, a: int, b: int
) -> float:
    """What exchanging two entries of a column would add to the criterion's sum."""
    # Constant arguments let the compiler make one loop for each criterion.
    if criterion == FORCE:
        return _distance_change(FORCE, column, pairs, a, b)
    if criterion == MAXIMIN:
        return _distance_change(MAXIMIN, column, pairs, a, b)
    return _discrepancy_change(column, pairs, singles, a, b)


@_compiled
def _exchange(
    criterion: int, column: Floats, pairs: Floats, singles: Floats, a: int, b: int
) -> None:
    p, q, from_a, from_b = column[a], column[b], pairs[a], pairs[b]
    own_a, own_b, between = from_a[a], from_b[b], from_a[b]
    if criterion == DISCREPANCY:
        for j in range(len(column)):
            ratio = _kernel(q, column[j]) / _kernel(p, column[j])
            from_a[j] *= ratio
            from_b[j] /= ratio
        own, mean = _kernel(q, q) / _kernel(p, p), _kernel_mean(q) / _kernel_mean(p)
        own_a, own_b = own_a * own, own_b / own
        singles[a] *= mean
        singles[b] /= mean
    else:
        for j in range(len(column)):
            shift = (q - p) * (q + p - 2.0 * column[j])
            from_a[j] += shift
            from_b[j] -= shift
    from_a[a], from_b[b] = own_a, own_b
    from_a[b] = from_b[a] = between
    for j in range(len(column)):
        pairs[j, a] = from_a[j]
        pairs[j, b] = from_b[j]
    column[a], column[b] = q, p


@_compiled
def _least(pairs: Floats) -> float:
    least = _FAR
    for i in range(len(pairs)):
        for j in range(i):
            least = min(least, pairs[i, j])
    return least


@_compiled
def anneal(
    criterion: int,
    x: Floats,
    pairs: Floats,
    singles: Floats,
    rows: Integers,
    draws: Floats,
    acceptance: float,
    temperature: float,
) -> float:
    """Try one exchange for each row of `draws`, (steps, 3), and return the new temperature.

    Only the first `len(rows)` columns move; `rows[k, m]` is the point at level m of column k. The
    temperature is steered so that the share `acceptance` of the uphill moves is taken.
    """
    free, n = rows.shape
    reach = np.log(n)
    # Ties do not steer, or their rounding would make the design depend on the processor.
    tie = 1e-12 * _repulsion(MAXIMIN, _least(pairs)) if criterion == MAXIMIN else 1e-6 * temperature
    for step in range(len(draws)):
        cell = int(draws[step, 0] * free * n)
        k = cell // n
        # Near levels are tried most: late in the search, few far exchanges are taken.
        gap = min(int(np.exp(draws[step, 1] * reach)), n - 1)
        low = (cell % n) % (n - gap)
        a, b = rows[k, low], rows[k, low + gap]
        change = score_exchange(criterion, x[k], pairs, singles, a, b)
        taken = change < temperature * draws[step, 2]
        if change > tie:
            temperature *= 0.95 if taken else 1.0 + 0.05 * acceptance
        if taken:
            _exchange(criterion, x[k], pairs, singles, a, b)
            rows[k, low], rows[k, low + gap] = b, a
    return temperature


@_compiled
def sweep(criterion: int, x: Floats, pairs: Floats, singles: Floats, free: int) -> float:
    """Make the best exchange, if it helps, in each of the first `free` columns; return the gain."""
    gain = 0.0
    for k in range(free):
        best, first, second = 0.0, 0, 0
        for a in range(len(singles)):
            for b in range(a):
                change = score_exchange(criterion, x[k], pairs, singles, a, b)
                if change < best * (1.0 + 1e-9):
                    best, first, second = change, a, b
        if best < 0.0:
            _exchange(criterion, x[k], pairs, singles, first, second)
            gain -= best
    return gain


@_compiled
def anneal_correlation(x: Floats, misfit: Floats, draws: Floats, temperature: float) -> None:
    """Try one exchange for each row of `draws`, (steps, 3), to shrink the (d, d) `misfit`.

    The columns of the design have zero mean and unit length, so `misfit` is x @ x.T - target.
    """
    d, n = x.shape
    for step in range(len(draws)):
        cell = int(draws[step, 0] * d * n)
        k, a, b = cell // n, cell % n, int(draws[step, 1] * n)
        gap = x[k, b] - x[k, a]
        change = 0.0
        for j in range(d):
            if j != k:
                shift = gap * (x[j, a] - x[j, b])
                change += shift * (2.0 * misfit[k, j] + shift)
        if change < temperature * draws[step, 2]:
            for j in range(d):
                if j != k:
                    misfit[k, j] += gap * (x[j, a] - x[j, b])
                    misfit[j, k] = misfit[k, j]
            x[k, a], x[k, b] = x[k, b], x[k, a]
