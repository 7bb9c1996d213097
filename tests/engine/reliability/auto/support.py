"""Black boxes for `auto` in a few words."""

import numpy as np

from pfail.engine.experiment import Experiment
from pfail.engine.formulas import Formula
from pfail.engine.function_evaluator import FunctionEvaluator
from pfail.engine.reliability.auto.method import AutoOptions, auto
from tests.support import make_problem, standard_normals


def solver(outputs, crash=None):
    """A vectorised model of the formulas `outputs`, which crashes where `crash` is above 0."""
    outputs = {"g": outputs} if isinstance(outputs, str) else outputs

    def function(**inputs):
        count = len(next(iter(inputs.values())))
        values = {name: Formula(text).column(inputs, count) for name, text in outputs.items()}
        lost = Formula(crash or "0")({**inputs, **values}) > 0
        return {name: np.where(lost, np.nan, column) for name, column in values.items()}

    return function


def experiment(variables, model, limit_states="g", *, reads=None, settings=None, **fields):
    """`variables` may be a number of standard normals; `model` a function, an evaluator or None."""
    variables = standard_normals(variables) if isinstance(variables, int) else variables
    evaluator = FunctionEvaluator(model, reads or variables) if callable(model) else model
    settings = {"max_runs": 10_000 if model else 10**8, **(settings or {})}
    return Experiment(make_problem(variables, limit_states, **fields), evaluator, **settings)


def solve(study, seed=0, **options):
    return auto(study, AutoOptions(**options), np.random.default_rng(seed))


def assert_right(estimate, pf, tolerance=0.15):
    assert estimate.converged, estimate.stop_reason
    assert abs(estimate.pf / pf - 1) < tolerance
    assert estimate.interval[0] <= pf <= estimate.interval[1]
