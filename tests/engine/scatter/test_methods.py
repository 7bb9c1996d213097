"""What every scatter method must do."""

from dataclasses import asdict

import numpy as np
import pytest
from scipy import stats

from pfail.engine.errors import InputError, RunError
from pfail.engine.formulas import Formula
from pfail.engine.scatter import METHODS
from tests.engine.scatter.cases import analyse, normal, uniform
from tests.support import make_experiment, make_problem

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

VARIABLES = {"r": normal(10, 2), "a": normal(1, 1), "b": normal(2, 0.5)}
RANDOM_METHODS = [name for name in METHODS if name not in ("taylor", "dimension-reduction")]


@pytest.fixture(params=METHODS)
def method(request):
    return request.param


def member(correlation=(), solver=lambda r, a, b: {"s": a + 2 * b}, **settings):
    """s is normal (5, sqrt 2) without correlation, and g is normal (5, sqrt 6)."""
    problem = make_problem(VARIABLES, "r - s", correlation, formulas={"twice": Formula("2 * s")})
    return make_experiment(problem, solver, **settings)


def near(value, error, exact):
    """Two half-widths are four standard errors or more."""
    return abs(value - exact) <= 2 * error + 1e-9 * abs(exact)


def test_outputs_formulas_and_margins_have_their_exact_figures(method):
    result = analyse(member(), method)
    assert result.converged
    assert not result.warnings
    assert not result.separations
    assert list(result.outputs) == ["s", "twice", "g"]
    for name, mean, variance in [("s", 5, 2), ("twice", 10, 8), ("g", 5, 6)]:
        found, std = result.outputs[name], np.sqrt(variance)
        assert max(found.mean_error, found.std_error) < 0.15 * std
        assert near(found.mean, found.mean_error, mean)
        assert near(found.std, found.std_error, std)
        assert near(found.skewness, found.skewness_error, 0)
        for level, quantile in found.quantiles.items():
            exact = stats.norm.ppf(float(level), mean, std)
            assert near(quantile, found.quantile_errors[level], exact)
        assert sum(found.histogram.shares) == pytest.approx(1, abs=0.002)
    cornell = result.cornell_index["g"]
    assert near(cornell.value, cornell.error, 5 / np.sqrt(6))


def test_correlations_with_the_variables(method):
    margin = analyse(member(), method).outputs["g"]
    for name, exact in {"r": 2 / np.sqrt(6), "a": -1 / np.sqrt(6), "b": -1 / np.sqrt(6)}.items():
        ranked = 6 / np.pi * np.arcsin(exact / 2)
        assert margin.pearson[name] == pytest.approx(
            exact, abs=2 * margin.correlation_error + 0.003
        )
        assert margin.spearman[name] == pytest.approx(
            ranked, abs=2 * margin.correlation_error + 0.003
        )


def test_correlated_variables(method):
    found = analyse(member([("a", "b", 0.5)]), method).outputs["s"]
    assert near(found.std, found.std_error, np.sqrt(3))
    assert found.std_error < 0.25


def test_a_variable_whose_mean_is_another(method):
    problem = make_problem({"a": normal(1, 1), "b": normal("2 * a", 1)})
    found = analyse(make_experiment(problem, lambda a, b: {"y": a + b}), method).outputs["y"]
    assert near(found.mean, found.mean_error, 3)
    assert near(found.std, found.std_error, np.sqrt(10))


def test_formulas_alone(method):
    problem = make_problem({"x": uniform(0, 1)}, "2 - 3 * x")
    found = analyse(make_experiment(problem, max_runs=2000), method, quantiles=(0.1,)).outputs["g"]
    assert found.std == pytest.approx(3 / np.sqrt(12), rel=0.04)
    assert found.quantiles == pytest.approx({"0.1": -0.7}, abs=0.07)


def test_the_same_seed_gives_the_same_result(method):
    np.testing.assert_equal(*(asdict(analyse(member(max_runs=40), method, 7)) for _ in range(2)))


@pytest.mark.parametrize("budget", [3, 5, 13])
def test_a_tiny_budget_is_kept_or_refused_before_any_run(method, budget):
    experiment = member(max_runs=budget)
    try:
        result = analyse(experiment, method)
    except InputError as error:
        assert (error.key, experiment.used) == ("analysis.max_runs", 0)
        assert method not in RANDOM_METHODS
    else:
        assert np.isfinite(result.outputs["s"].mean)


def test_an_output_that_never_changes(method):
    result = analyse(member(solver=lambda r, a, b: {"s": 0.1 + 0 * a}, max_runs=60), method)
    found = result.outputs["s"]
    assert (found.mean, found.std) == pytest.approx((0.1, 0), abs=1e-12)
    assert np.isnan(found.skewness)
    assert result.outputs["g"].std == pytest.approx(2, rel=0.3)
    assert any("same value" in each for each in result.warnings) == (method in RANDOM_METHODS)


def test_crashed_runs_are_told_and_never_leave_a_confident_wrong_mean(method):
    def crashing(r, a, b):
        return {"s": np.where(a > 2, np.nan, a + 2 * b)}

    result = analyse(member(solver=crashing, max_runs=128), method)
    found = result.outputs["s"]
    assert not result.converged
    assert any("gave no value for 's'" in warning for warning in result.warnings)
    assert np.isnan(found.mean) or abs(found.mean - 5) < found.mean_error
    if method in RANDOM_METHODS:
        assert found.missing >= 3
        assert result.separations["crashed"].coefficients["a"] == 1
        assert result.separations["crashed"].threshold == pytest.approx(2, abs=0.3)


def test_a_formula_cannot_hide_a_crash():
    problem = make_problem(VARIABLES, formulas={"y": Formula("where(a > 1, 0, s)")})
    experiment = make_experiment(problem, lambda r, a, b: {"s": np.where(a > 2, np.nan, a)})
    outputs = analyse(experiment, "mc").outputs
    assert outputs["y"].missing == outputs["s"].missing == experiment.evaluator.counts.failed > 0


def test_a_formula_that_is_never_defined_spares_the_other_outputs(method):
    problem = make_problem(VARIABLES, formulas={"root": Formula("sqrt(-1 - s^2)")})
    result = analyse(make_experiment(problem, lambda r, a, b: {"s": a}, 60), method)
    assert not result.converged
    assert np.isnan(result.outputs["root"].mean)
    assert result.outputs["s"].mean == pytest.approx(1, abs=0.5)


def test_a_solver_that_always_crashes(method):
    with pytest.raises(RunError, match="gave a value"):
        analyse(member(solver=lambda r, a, b: {"s": a * np.nan}), method)


def test_a_misspelt_output_is_named(method):
    problem = make_problem(VARIABLES, formulas={"usage": Formula("stres / r")})
    with pytest.raises(InputError, match=r"outputs\.usage.*Did you mean 'stress'"):
        analyse(make_experiment(problem, lambda r, a, b: {"stress": a}), method)


def test_a_study_without_outputs_is_refused(method):
    with pytest.raises(InputError, match="nothing to analyse"):
        analyse(make_experiment(make_problem(VARIABLES)), method)


def test_a_limit_state_may_share_an_outputs_name(method):
    problem = make_problem(VARIABLES, {"s": "r - s"})
    result = analyse(make_experiment(problem, lambda r, a, b: {"s": a}, 200), method)
    assert result.outputs["s"].mean == pytest.approx(1, abs=0.4)
    assert result.outputs["s margin"].mean == pytest.approx(9, abs=0.7)
    assert result.cornell_index["s"].value == pytest.approx(9 / np.sqrt(5), rel=0.2)
