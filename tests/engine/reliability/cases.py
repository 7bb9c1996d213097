"""Short ways to state a problem and run a method on it."""

import numpy as np

from pfail.engine.formulas import Formula
from pfail.engine.registry import find_method
from pfail.engine.reliability import METHODS
from tests.support import make_experiment, make_problem, standard_normals

CLASSIC = [name for name in METHODS if name != "auto"]
FIRST_ORDER = ["form", "sorm", "mvfo"]
CHAINS = ["ais", "lis", "bridge", "reciprocal", "laplace"]
SAMPLING = [name for name in CLASSIC if name not in FIRST_ORDER]

FOUR_BRANCH = "min(3 + 0.1*(u1 - u2)^2 - abs(u1 + u2)/sqrt(2), 7/sqrt(2) - abs(u1 - u2))"
FOUR_BRANCH_PF = 2.222795e-3
TWO_POINTS = "5 - u2 - 0.5*(u1 - 0.1)^2"
TWO_POINTS_PF = 3.0163e-3


def analyse(method, experiment, seed=0, **options):
    found = find_method("reliability", method)
    return found.run(experiment, found.options(**options), np.random.default_rng(seed))


def problem_of(g, variables=2, **fields):
    """`variables` is a table, or a number of standard normals."""
    table = standard_normals(variables) if isinstance(variables, int) else variables
    return make_problem(table, g, **fields)


def formula(g, variables=2, max_runs=10**8, **fields):
    return make_experiment(problem_of(g, variables, **fields), None, max_runs)


def solver(g, variables=2, max_runs=100_000, after=lambda y: y, **fields):
    """The same as a model, whose runs count as costly. NaN is a crash."""
    texts = {"g": g} if isinstance(g, str) else g

    def model(**x):
        count = len(next(iter(x.values())))
        return {f"y_{name}": after(Formula(t).column(x, count)) for name, t in texts.items()}

    problem = problem_of({name: f"y_{name}" for name in texts}, variables, **fields)
    return make_experiment(problem, model, max_runs)


def crashing(g, condition):
    return f"where({condition}, sqrt(-1 - u1^2), {g})"


def marginal(distribution, mean, std):
    return {"distribution": distribution, "mean": mean, "std": std}


def plane(beta, dimension):
    return f"{beta} - ({' + '.join(standard_normals(dimension))}) / sqrt({dimension})"


def exponentials():
    """Twenty unit exponentials, and their sum."""
    table = {f"x{i}": {"distribution": "exponential", "mean": 1} for i in range(20)}
    return table, f"({' + '.join(table)})"


def frame_of_six():
    """Kolanek's example 7.3 without its sine term: Pf = 1.221e-2."""
    table = {f"x{i}": marginal("lognormal", 120, 12) for i in (1, 2, 3, 4)}
    table |= {"x5": marginal("lognormal", 50, 15), "x6": marginal("lognormal", 40, 12)}
    return "x1 + 2*x2 + 2*x3 + x4 - 5*x5 - 5*x6", table


def portal_frame(distribution):
    table = {f"M{i}": marginal(distribution, 134.9, 13.49) for i in range(1, 6)}
    table |= {"H": marginal(distribution, 50, 15), "V": marginal(distribution, 40, 12)}
    mechanisms = {
        "combined": "M1 + 2*M3 + 2*M4 + M5 - 5*H - 5*V",
        "sway": "M1 + M2 + M4 + M5 - 5*H",
        "beam": "M2 + 2*M3 + M4 - 5*V",
    }
    return mechanisms, table


def agrees(estimate, truth, errors=1.8):
    """Whether the truth is within `errors` half-widths of the interval: 3.5 standard errors."""
    low, high = estimate.interval
    return (low / estimate.pf) ** errors <= truth / estimate.pf <= (high / estimate.pf) ** errors


def said(estimate, words):
    return any(words in warning for warning in estimate.warnings)
