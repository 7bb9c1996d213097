"""Sampling designs in the unit cube. SciPy's statistics and numba are imported only when used."""

from pfail.engine.designs.hypercube import latin_hypercube
from pfail.engine.designs.optimal import optimal_latin_hypercube

__all__ = ["latin_hypercube", "optimal_latin_hypercube"]
