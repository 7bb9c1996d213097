"""Eigenvectors of a covariance matrix that come out the same on every machine."""

import numpy as np

from pfail.engine.arrays import Floats

_NEGLIGIBLE = 1e-12
_SAME = 1e-8
_GOLDEN = (np.sqrt(5) - 1) / 2


def principal_axes(covariance: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues that are more than rounding, descending, and their unit vectors as columns.

    A vector's sign, and the basis of a repeated eigenvalue, are LAPACK's whim. Both are fixed here
    by the projections of a fixed set of probes.
    """
    values, vectors = np.linalg.eigh(covariance)
    values, vectors = values[::-1], vectors[:, ::-1]
    # Negative eigenvalues show how much of the matrix is not to be trusted.
    kept = values > max(_NEGLIGIBLE * max(values[0], 1), -2 * values[-1])
    values, vectors = values[kept], np.ascontiguousarray(vectors[:, kept])
    steps = np.flatnonzero(-np.diff(values) > _SAME * values[:-1]) + 1
    rows = np.arange(1, len(covariance) + 1)[:, None]
    for group in np.split(np.arange(len(values)), steps):
        probes = (rows * (rows + 1 + np.arange(len(group))) * _GOLDEN) % 1
        rotation, triangle = np.linalg.qr(vectors[:, group].T @ probes)
        vectors[:, group] = vectors[:, group] @ (rotation * np.copysign(1, np.diag(triangle)))
    return values, vectors
