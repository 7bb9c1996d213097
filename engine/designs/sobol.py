"""Scrambled Sobol points, from SciPy."""

import warnings

import numpy as np

from pfail.engine.arrays import Floats
from pfail.engine.designs.hypercube import inside

_BITS = 30


class SobolSequence:
    """Hands out the next points of one randomised sequence; most even at totals of 2^k."""

    def __init__(self, d: int, rng: np.random.Generator) -> None:
        from scipy.stats import qmc

        self._engine = qmc.Sobol(d, bits=_BITS, rng=int(rng.integers(2**63)))

    def take(self, n: int) -> Floats:
        """(n, d) points strictly inside the unit cube."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            corners = self._engine.random(n)
        return inside(corners + 0.5 ** (_BITS + 1))


def sobol(n: int, d: int, rng: np.random.Generator) -> Floats:
    """The first n points of a freshly scrambled sequence in the d-dimensional unit cube."""
    return SobolSequence(d, rng).take(n)
