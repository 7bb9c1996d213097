"""The coordinates in which an output is approximated, each with its orthonormal polynomials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pfail.engine.arrays import Floats
from pfail.engine.problem import Problem
from pfail.engine.scatter.polynomials import Polynomials
from pfail.engine.scatter.runs import Points, driving_columns

_FARTHEST_SCORE = 10.0


@dataclass(frozen=True)
class Axis:
    read: Callable[[Points], Floats]
    polynomials: Polynomials


def coordinates(axes: Sequence[Axis], points: Points) -> Floats:
    """(n, d): the points along the axes."""
    return np.array([axis.read(points) for axis in axes]).reshape(len(axes), len(points)).T


def physical_axes(problem: Problem, names: Sequence[str], pilot: Points) -> list[Axis]:
    """The variables in their own units. `pilot` gives the laws of those that depend on others."""
    return [
        Axis(partial(_variable, name), Polynomials(*_law(problem, name, pilot))) for name in names
    ]


def logarithmic_axes(problem: Problem, names: Sequence[str], pilot: Points) -> list[Axis]:
    """Like `physical_axes`, but the logarithm of each variable that stays well clear of zero."""
    axes = physical_axes(problem, names, pilot)
    for place, name in enumerate(names):
        sizes = pilot.inputs[name] * np.sign(pilot.inputs[name][0])
        if sizes.min() > 0 and _skewness(np.log(sizes)) < max(_skewness(sizes), 0.5):
            floor, (values, weights) = sizes.min() / 100, _law(problem, name, pilot)
            polynomials = Polynomials(_log_size(values, floor), weights)
            axes[place] = Axis(partial(_log_variable, name, floor), polynomials)
    return axes


def independent_axes(problem: Problem, names: Sequence[str], pilot: Points) -> list[Axis]:
    """The variables if they are independent, or else the standard normals behind them."""
    if problem.variables.independent:
        return physical_axes(problem, names, pilot)
    hermite = Polynomials(*_normal_grid(4000))
    return [Axis(partial(_standard, j), hermite) for j in driving_columns(problem, names)]


def _variable(name: str, points: Points) -> Floats:
    return points.inputs[name]


def _log_variable(name: str, floor: float, points: Points) -> Floats:
    return _log_size(points.inputs[name], floor)


def _standard(column: int, points: Points) -> Floats:
    return points.u[:, column]


def _log_size(values: Floats, floor: float) -> Floats:
    return np.asarray(np.log(np.maximum(np.abs(values), floor)))


def _skewness(values: Floats) -> float:
    return float(abs(np.mean((values - values.mean()) ** 3)) / (values.std() or 1.0) ** 3)


def _normal_grid(size: int) -> tuple[Floats, Floats]:
    scores = np.linspace(-_FARTHEST_SCORE, _FARTHEST_SCORE, size)
    return scores, np.exp(-(scores**2) / 2)


def _law(problem: Problem, name: str, pilot: Points) -> tuple[Floats, Floats]:
    """Points and weights that stand for the variable's distribution."""
    marginal = problem.variables.marginals[name]
    if marginal is None:
        return pilot.inputs[name], np.ones(len(pilot))
    if not problem.variables.variables[name].integer:
        scores, weights = _normal_grid(2000)
        return marginal.from_normal(scores), weights
    # Steps need a much finer grid than a smooth map does.
    scores, weights = _normal_grid(200_000)
    values, which = np.unique(np.round(marginal.from_normal(scores)), return_inverse=True)
    return values.astype(float), np.bincount(which, weights).astype(float)
