"""Responses with known moments: those of Stocki (2010), and Ishigami's function."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pfail.engine.registry import find_method
from tests.support import make_experiment, make_problem


def uniform(lower, upper):
    return {"distribution": "uniform", "lower": lower, "upper": upper}


def normal(mean, std):
    return {"distribution": "normal", "mean": mean, "std": std}


def numbered(count, table):
    return {f"x{i + 1}": table for i in range(count)}


def analyse(experiment, method, seed=0, kind="scatter", **options):
    found = find_method(kind, method)
    return found.run(experiment, found.options(**options), np.random.default_rng(seed))


def covers(indices, first, total):
    """For each of one output's Sobol indices, whether its interval holds the exact value."""
    return [
        low - 1e-9 <= exact <= high + 1e-9
        for name, index in indices.items()
        for exact, (low, high) in [
            (first[name], index.first_interval),
            (total[name], index.total_interval),
        ]
    ]


@dataclass(frozen=True)
class Case:
    variables: dict
    function: Callable
    """Takes the variables in their order."""
    mean: float
    std: float

    def experiment(self, max_runs=10_000):
        def solver(**columns):
            return {"y": self.function(*(columns[name] for name in self.variables))}

        return make_experiment(make_problem(self.variables), solver, max_runs)

    def analyse(self, method, seed=0, max_runs=10_000, **options):
        return analyse(self.experiment(max_runs), method, seed, **options)


def _f1(x, y):
    return x + y + x * y + x**2 + y**2 + x * np.minimum(np.exp(3 * y), 10)


def _f2(x, y):
    poles = sum(1 / (y - 11 * k / 43) for k in (1, 2, 3))
    return x + y + x * y + x**2 + y**2 + x * np.clip(poles, -10, 10)


def _rosenbrock(*x):
    return sum(100 * (b - a**2) ** 2 + (1 - a) ** 2 for a, b in zip(x[::2], x[1::2], strict=True))


def _truss(modulus, area, length, spring, rise, load):
    """The real root of least size of the von Mises truss's cubic."""
    stiffness = modulus * area / length**3
    companion = np.zeros((len(load), 3, 3))
    companion[:, 1, 0] = companion[:, 2, 1] = 1
    companion[:, 0] = np.column_stack(
        [-3 * rise, -2 * (rise**2 + spring / stiffness), 2 * load / stiffness]
    )
    roots = np.linalg.eigvals(companion)
    return np.where(roots.imag == 0, np.abs(roots), np.inf).min(axis=1)


def _ishigami(a, b, c):
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


_TRUSS_VARIABLES = {
    "E": normal(5e5, 1e4),
    "A": normal(100, 2),
    "l": normal(2500, 75),
    "K": normal(0.9, 0.18),
    "z": uniform(15, 27),
    "S": uniform(-40, -30),
}

# The means and deviations of f1, f2 and the truss are by quadrature; the others are exact.
F1 = Case({"x1": uniform(1, 1.5), "x2": uniform(0, 1)}, _f1, 10.947562, 5.344829)
F1_NORMAL = Case({"x1": normal(1.25, 0.083), "x2": normal(0.5, 0.17)}, _f1, 10.4086, 3.5044)
F2 = Case(F1.variables, _f2, 4.0759, 11.7494)
F3 = Case(numbered(10, uniform(0, 2)), _rosenbrock, 935, 571.4258)
F4 = Case(
    numbered(6, normal(1, 1)),
    lambda *x: np.exp(-0.2 * np.sum(np.square(x), 0)),
    0.15465483,
    0.14587768,
)
TRUSS = Case(_TRUSS_VARIABLES, _truss, 40.486, 5.885)
ROSENBROCK = Case(numbered(2, uniform(0, 2)), _rosenbrock, 187, 255.5494)

ISHIGAMI = Case(numbered(3, uniform(-np.pi, np.pi)), _ishigami, 3.5, 3.720832)
ISHIGAMI_FIRST = {"x1": 0.313905, "x2": 0.442411, "x3": 0.0}
ISHIGAMI_TOTAL = {"x1": 0.557589, "x2": 0.442411, "x3": 0.243684}
