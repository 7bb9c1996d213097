"""Regression, moving least squares and kriging, for use from Python."""

from pfail.engine.surrogates import Kriging, MovingLeastSquares, Regression, Surrogate

__all__ = ["Kriging", "MovingLeastSquares", "Regression", "Surrogate"]
