"""The correlation of the normal scores that gives the variables their stated correlation."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Literal, TypeAlias

import numpy as np
from numpy.polynomial import polynomial

from pfail.engine.arrays import Floats
from pfail.engine.errors import InputError, suggest
from pfail.engine.probability.distribution import Distribution, normal_quadrature

CorrelationKind: TypeAlias = Literal["pearson", "spearman", "gaussian"]
Pair: TypeAlias = tuple[str, str, float]

_DEGREES = 60
_ROUNDING = 1e-7


def gaussian_correlation(
    marginals: Mapping[str, Distribution | None], pairs: Sequence[Pair], kind: CorrelationKind
) -> Floats:
    """The (d, d) correlation of the scores. A marginal is None if it depends on other variables."""
    index = {name: position for position, name in enumerate(marginals)}
    _check_pairs(pairs, index)

    @cache
    def series(name: str) -> Floats:
        return _hermite_series(name, marginals[name])

    matrix = np.eye(len(index))
    for first, second, stated in pairs:
        value = stated
        if kind == "spearman":
            value = 2 * np.sin(np.pi * stated / 6)
        elif kind == "pearson" and stated != 0:
            value = _match_pearson(series(first) * series(second), (first, second, stated))
        matrix[index[first], index[second]] = matrix[index[second], index[first]] = value
    return matrix


def lower_factor(matrix: Floats, names: Sequence[str]) -> Floats:
    """Cholesky's factor, with a column of zeros for a variable that earlier ones fix wholly."""
    factor = np.zeros_like(matrix)
    for j in range(len(matrix)):
        rest = matrix[j:, j] - factor[j:, :j] @ factor[j, :j]
        if rest[0] > 1e-12:
            factor[j:, j] = rest / np.sqrt(rest[0])
        elif np.abs(rest).max() > 1e-6:
            raise InputError(
                "correlation",
                f"these correlations contradict one another, first at '{names[j]}': the matrix "
                f"of the normal scores has the eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}. "
                "Pairs that are not listed count as 0",
            )
    return factor


def _check_pairs(pairs: Sequence[Pair], names: Mapping[str, int]) -> None:
    seen: dict[frozenset[str], float] = {}
    for first, second, value in pairs:
        for name in {first, second} - names.keys():
            raise _refusal(f"'{name}' is no random variable. {suggest(name, names)}")
        if first == second:
            raise _refusal(f"'{first}' is paired with itself")
        if not -1 <= value <= 1:
            raise _refusal(f"{value} for '{first}' and '{second}' is not between -1 and 1")
        if seen.setdefault(frozenset((first, second)), value) != value:
            raise _refusal(f"'{first}' and '{second}' are given two different correlations")


def _hermite_series(name: str, marginal: Distribution | None) -> Floats:
    """The standardised variable in orthonormal Hermite polynomials of its score.

    By Mehler's formula, two variables with series a and b, whose scores have the correlation r,
    have the Pearson correlation sum(a_k b_k r^k).
    """
    if marginal is None:
        raise _refusal(f"'{name}' depends on other variables, so only kind = \"gaussian\" suits it")
    mean, std = marginal.moments()
    if not np.isfinite(std):
        raise _refusal(f"'{name}' has no finite variance; use kind = \"spearman\"")
    nodes, weights = normal_quadrature()
    weighted = weights * (marginal.from_normal(nodes) - mean) / std
    series = np.zeros(_DEGREES)
    previous, present = np.ones_like(nodes), nodes
    for k in range(1, _DEGREES):
        series[k] = weighted @ present
        previous, present = present, (nodes * present - np.sqrt(k) * previous) / np.sqrt(k + 1)
    return series


def _match_pearson(series: Floats, pair: Pair) -> float:
    from scipy.optimize import brentq

    first, second, stated = pair
    least, most = polynomial.polyval([-1.0, 1.0], series)
    if not least - _ROUNDING <= stated <= most + _ROUNDING:
        raise _refusal(
            f"'{first}' and '{second}' cannot have a Pearson correlation of {stated}: their "
            f"distributions allow only {least:.4g} to {most:.4g}"
        )
    if abs(stated) == 1 or not least < stated < most:
        return float(np.sign(stated))
    return float(brentq(lambda r: polynomial.polyval(r, series) - stated, -1, 1, xtol=1e-14))


def _refusal(cause: str) -> InputError:
    return InputError("correlation.pairs", cause)
