"""Random variables, and the map between them and independent standard normals."""

from pfail.engine.probability.distribution import Distribution
from pfail.engine.probability.variable import Variable
from pfail.engine.probability.vector import RandomVector

__all__ = ["Distribution", "RandomVector", "Variable"]
