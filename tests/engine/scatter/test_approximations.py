"""Taylor's method and dimension reduction."""

import numpy as np
import pytest
from scipy import stats

from pfail.engine.errors import InputError
from pfail.engine.experiment import Experiment
from pfail.engine.function_evaluator import FunctionEvaluator
from tests.engine.scatter.cases import F3, F4, TRUSS, Case, analyse, normal, numbered
from tests.support import make_experiment, make_problem

REDUCTION = "dimension-reduction"


@pytest.mark.parametrize(
    ("case", "method", "order", "mean", "std", "runs"),
    [
        (F4, "taylor", 1, 0.301194, 0.295109, 13),
        (F4, "taylor", 2, 0.084334, 0.295109, 13),
        (TRUSS, "taylor", 1, 40.7183, 5.6639, 13),
        (TRUSS, "taylor", 2, 40.599, 5.6639, 13),
        (F4, REDUCTION, 1, 0.111103, 0.133097, 25),
        (F4, REDUCTION, 2, 0.161091, 0.144943, 265),
        (TRUSS, REDUCTION, 1, 40.5930, 5.7699, 25),
        (TRUSS, REDUCTION, 2, 40.5205, 5.8046, 265),
        (F3, REDUCTION, 2, 935, 571.4258, 761),
    ],
)
def test_reference_values_and_run_counts(case, method, order, mean, std, runs):
    experiment, step = case.experiment(), {"step": 1e-3} if method == "taylor" else {}
    result = analyse(experiment, method, order=order, checks=0, **step)
    found = result.outputs["y"]
    assert (found.mean, found.std) == pytest.approx((mean, std), rel=2e-5)
    assert experiment.used == runs
    assert np.isnan(found.mean_error)
    assert "errors are unknown" in result.warnings[0]


def test_a_negative_variance_is_reported():
    result = F3.analyse(REDUCTION)
    assert result.outputs["y"].variance == pytest.approx(-526297, abs=1)
    assert np.isnan(result.outputs["y"].std)
    assert not result.converged
    assert "negative" in result.warnings[0]
    assert result.details["std_without_interactions"]["y"] == pytest.approx(473.61, abs=0.01)


def test_the_checks_expose_a_stationary_point():
    result = F3.analyse("taylor", order=2, step=1e-3)
    found = result.outputs["y"]
    assert (found.mean, found.std) == pytest.approx((835, 0), abs=0.01)
    assert not result.converged
    assert found.std_error > F3.std


@pytest.mark.slow
@pytest.mark.parametrize("method", ["taylor", REDUCTION])
def test_the_checks_give_errors_that_cover(method):
    found = [TRUSS.analyse(method, seed).outputs["y"] for seed in range(60)]
    assert np.mean([abs(y.mean - TRUSS.mean) < y.mean_error for y in found]) > 0.85
    assert np.mean([abs(y.std - TRUSS.std) < y.std_error for y in found]) > 0.85


def test_forward_differences_take_one_run_a_variable():
    experiment = TRUSS.experiment()
    result = analyse(experiment, "taylor", differences="forward", checks=0)
    assert result.outputs["y"].std == pytest.approx(5.6639, rel=2e-3)
    assert experiment.used == 7


def test_the_default_step_bears_six_printed_digits():
    case = Case({"x": normal(100, 2)}, lambda x: np.round(x**2 / 7, 2), 10004 / 7, 400 / 7)
    result = case.analyse("taylor", order=2)
    assert result.outputs["y"].mean == pytest.approx(case.mean, abs=0.02 * case.std)
    assert result.details["derivatives"]["y"]["x"] == pytest.approx(200 / 7, rel=1e-3)


def test_the_second_order_sees_correlation():
    problem = make_problem({"a": normal(1, 2), "b": normal(3, 1)}, "a * b", [("a", "b", 0.5)])
    found = analyse(make_experiment(problem), "taylor", order=2).outputs["g"]
    assert (found.mean, found.variance) == pytest.approx((4, 36 + 1 + 6), rel=1e-3)


def test_gauss_rules_are_built_for_the_variables_own_density():
    variables = {
        "a": {"distribution": "gumbel", "mean": 10, "std": 3},
        "b": {"distribution": "lognormal", "mean": 2, "std": 1},
        "k": {"distribution": "uniform", "lower": 1, "upper": 6, "integer": True},
    }
    found = Case(variables, lambda a, b, k: a + b**2 + k, 0, 0).analyse(REDUCTION, order=2)
    square = stats.lognorm(2 * np.sqrt(np.log(1.25)), scale=4 / 1.25)
    exact = 13.5 + square.mean(), 9 + square.var() + 35 / 12
    assert (found.outputs["y"].mean, found.outputs["y"].variance) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(("method", "runs"), [("taylor", 3), (REDUCTION, 5)])
def test_variables_that_the_solver_never_sees_cost_no_run(method, runs):
    problem = make_problem(numbered(4, normal(1, 1)), "x1 + x2 + x4 - s")
    experiment = Experiment(problem, FunctionEvaluator(lambda x3: {"s": x3}, ["x3"]), max_runs=runs)
    assert analyse(experiment, method).outputs["g"].std == pytest.approx(2)
    assert experiment.used == runs


@pytest.mark.parametrize(
    ("variables", "method", "options", "message"),
    [
        ({"x": stats.t(2)}, REDUCTION, {}, "variables.x: has no finite variance"),
        ({"x": stats.poisson(3)}, "taylor", {}, "variables.x: takes whole numbers"),
        (numbered(200, normal(0, 1)), REDUCTION, {"order": 2}, "limit for 200 variables"),
        ({"x": normal(0, 1)}, "taylor", {"order": 2, "differences": "forward"}, "differences"),
    ],
)
def test_refusals(variables, method, options, message):
    with pytest.raises(InputError, match=message):
        Case(variables, np.add, 0, 0).analyse(method, **options)
