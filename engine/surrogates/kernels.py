"""Correlation as a function of squared distance, and the linear algebra that goes with it."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from pfail.engine.arrays import Floats

Kernel: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
"""From squared distances to correlations, and their derivatives by the squared distance."""

FARTHEST = 400.0
"""Squared distances are cut off here, since subnormal numbers make products very slow."""


def squared_distances(a: Floats, b: Floats) -> Floats:
    """Between each row of `a` and each row of `b`."""
    width = a.shape[1]
    left, right = np.ones((len(a), width + 2)), np.ones((len(b), width + 2))
    left[:, :width], left[:, -2] = a, np.einsum("ij,ij->i", a, a)
    right[:, :width], right[:, -1] = -2 * b, np.einsum("ij,ij->i", b, b)
    distances: Floats = left @ right.T
    return np.maximum(distances, 0, out=distances)


def gaussian(squared: Floats) -> tuple[Floats, Floats]:
    correlation = np.exp(-0.5 * np.minimum(squared, FARTHEST))
    return correlation, -0.5 * correlation


def matern32(squared: Floats) -> tuple[Floats, Floats]:
    distance = np.sqrt(3 * np.minimum(squared, FARTHEST))
    decay = np.exp(-distance)
    return (1 + distance) * decay, -1.5 * decay


def matern52(squared: Floats) -> tuple[Floats, Floats]:
    distance = np.sqrt(5 * np.minimum(squared, FARTHEST))
    decay = np.exp(-distance)
    first = (1 + distance) * decay
    return first + distance**2 / 3 * decay, -5 / 6 * first


def whitener(covariance: Floats) -> Floats | None:
    """The inverse of the lower Cholesky factor; None if `covariance` is not positive definite."""
    factor, failed = lapack.dpotrf(covariance, lower=1, clean=1)
    return None if failed else lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]


def pull_on_points(pull: Floats, points: Floats) -> Floats:
    """The derivative of sum(pull * squared_distances(points, points)); `pull` is symmetric."""
    derivative: Floats = 4 * (pull.sum(axis=1)[:, None] * points - pull @ points)
    return derivative
