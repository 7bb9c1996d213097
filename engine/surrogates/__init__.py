"""Cheap stand-ins for a costly function, fitted to its values at some points.

>>> model = Regression([[0.0], [1.0], [2.0]], [1.0, 3.0, 5.0])
>>> model.predict([[3.0]]).round(9)
array([7.])
"""

from pfail.engine.surrogates.kriging import Kriging
from pfail.engine.surrogates.regression import MovingLeastSquares, Regression
from pfail.engine.surrogates.surrogate import Surrogate

__all__ = ["Kriging", "MovingLeastSquares", "Regression", "Surrogate"]
