import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import ndtr

from pfail.engine.errors import InputError
from tests.engine.reliability.auto.support import experiment, solve, solver

SUM_OF_200 = " + ".join(f"u{i + 1}" for i in range(200))
SQUARES = " + ".join(f"u{i + 1}^2" for i in range(10))
CASES = {
    "likely": (2, "u1 - 1.5", ndtr(1.5)),
    "tiny": (3, "9 - u1", ndtr(-9)),
    "four branches": (2, "min(3 + 0.2*u1^2 - abs(u2), 3.5 - abs(u1))", 2.222795e-3),
    "sphere": (10, f"40 - ({SQUARES})", stats.chi2.sf(40, 10)),
    "many variables": (200, f"4 - ({SUM_OF_200}) / sqrt(200)", ndtr(-4)),
    "a mode without a hint": (6, "min(4 - u1, where(u2 > 4, -1, 9))", 2 * ndtr(-4)),
    "pass or fail": (2, "where(u1 > 5, -1, 1)", ndtr(-5)),
    "unlike units": (2, {"a": "1e-6 * (5 - u1)", "b": "1e6 * (5 - u2)"}, 2 * ndtr(-5)),
}


@pytest.mark.parametrize(("count", "limit_states", "pf"), CASES.values(), ids=CASES)
def test_formulas_are_sampled_to_one_percent(count, limit_states, pf):
    estimate = solve(experiment(count, None, limit_states))
    assert estimate.converged
    assert estimate.details["cov"] <= 0.01
    assert estimate.pf == approx(pf, rel=0.035)


@pytest.mark.slow
def test_no_bias_and_honest_intervals():
    count, limit_state, pf = CASES["four branches"]
    estimates = [solve(experiment(count, None, limit_state), seed) for seed in range(100)]
    assert np.mean([each.pf for each in estimates]) == approx(pf, rel=0.003)
    assert sum(each.interval[0] <= pf <= each.interval[1] for each in estimates) >= 90


def test_the_joint_design_point_of_a_parallel_system():
    states = {"a": "3 - u1 + 0.1*u2^2", "b": "2 - u2"}
    estimate = solve(experiment(3, None, states, cut_sets=(("a", "b"),)))
    assert estimate.pf == approx(4.64935e-6, rel=0.035)
    (point,) = estimate.design_points
    assert list(point.standard.values()) == approx([3.4, 2, 0], abs=0.01)
    assert point.limit_state == "a & b"


def test_modes_have_their_shares_and_variables_their_importance():
    estimate = solve(experiment(3, None, {"a": "3 - u1", "b": "3.3 + u2"}))
    share = ndtr(-3) / (ndtr(-3) + ndtr(-3.3))
    assert [point.limit_state for point in estimate.design_points] == ["a", "b"]
    assert [point.beta for point in estimate.design_points] == approx([3, 3.3], abs=1e-3)
    assert estimate.importance == approx({"u1": share, "u2": 1 - share, "u3": 0}, abs=0.03)
    assert estimate.details["modes"]["b"]["pf"] == approx(ndtr(-3.3), rel=0.12)


def test_beta_is_negative_if_the_mean_fails():
    assert solve(experiment(2, None, "u1 - 1.5")).design_points[0].beta == approx(-1.5, abs=1e-3)


def test_a_model_that_no_limit_state_needs_is_not_run():
    study = experiment(1, solver("u1"), "3 - u1", settings={"max_runs": 10**6})
    assert solve(study).pf == approx(ndtr(-3), rel=0.035)
    assert study.evaluator.counts.total == 0


def test_an_undefined_formula_shows_in_the_bounds():
    estimate = solve(experiment(1, None, "sqrt(3 + u1) - 0.5"))
    assert estimate.pf_bounds == approx((ndtr(-2.75) - ndtr(-3), ndtr(-2.75)), rel=0.05)


def test_no_failure_gives_an_upper_bound():
    estimate = solve(experiment(2, None, "1 + u1^2"))
    assert (estimate.pf, estimate.converged) == (0, False)
    assert 0 < estimate.interval[1] < 1e-9


@pytest.mark.parametrize("max_runs", [1, 50, 700, 5000])
def test_a_small_budget_is_kept(max_runs):
    study = experiment(2, None, "3 - u1", settings={"max_runs": max_runs})
    estimate = solve(study)
    assert study.used <= max_runs
    assert not estimate.converged
    assert estimate.interval[0] <= ndtr(-3) <= estimate.interval[1]


def test_a_limit_state_is_needed():
    with pytest.raises(InputError, match="limit_states"):
        solve(experiment(2, None, None))
