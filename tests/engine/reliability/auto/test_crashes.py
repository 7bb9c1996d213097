import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr

from pfail.engine.errors import RunError
from pfail.engine.reliability.auto.crashes import CrashModel
from tests.engine.reliability.auto.support import assert_right, experiment, solve, solver


def test_crashes_within_failure_show_in_the_bounds():
    estimate = solve(experiment(1, solver("2 - u1", crash="u1 - 2.5")))
    assert_right(estimate, ndtr(-2))
    assert estimate.pf_bounds == approx((ndtr(-2) - ndtr(-2.5), ndtr(-2)), rel=0.1)


@pytest.mark.parametrize("on_failure", ["bound", "fail"])
def test_far_crashes_neither_raise_pf_nor_stall_the_search(on_failure):
    model = solver(
        "2.5 - (u1 + u2) / sqrt(2)", crash="max(abs(u1), abs(u2), abs(u3), abs(u4)) - 4.5"
    )
    study = experiment(4, model, settings={"on_failure": on_failure})
    estimate = solve(study)
    assert_right(estimate, ndtr(-2.5), 0.08)
    assert estimate.pf_bounds[0] > 0.95 * estimate.pf
    assert study.crashed >= 8
    assert study.used < 80


def test_crashes_that_carry_probability_part_the_bounds():
    estimate = solve(experiment(4, solver("3 - u1", crash="u2 - 2.5")))
    assert estimate.pf_bounds == approx((ndtr(-3), ndtr(-3) + ndtr(-2.5)), rel=0.2)


def test_collapse_may_show_only_as_a_crash():
    model = solver("3 - (u1 + u2 + u3 + u4) / 2", crash="-g")
    study = experiment(4, model, settings={"on_failure": "fail"})
    assert_right(solve(study), ndtr(-3))
    assert study.used < 80


def test_crashes_by_chance_are_not_dropped():
    model = solver("3 - u1", crash="sin(1e5 * (u1 + 2.3*u2)) - cos(0.2 * pi)")
    estimate = solve(experiment(2, model))
    assert estimate.interval[0] <= 0.2 <= estimate.interval[1]
    assert estimate.pf_bounds[0] < 3 * ndtr(-3)


def test_a_solver_that_always_crashes_is_given_up_soon():
    study = experiment(3, solver("3 - u1", crash="1"))
    estimate = solve(study)
    assert (estimate.converged, estimate.pf_bounds, estimate.interval) == (False, (0, 1), (0, 1))
    assert study.used < 60


def test_stop_means_stop():
    with pytest.raises(RunError, match="stop"):
        solve(experiment(1, solver("3 - u1", crash="u1 - 4"), settings={"on_failure": "stop"}))


def test_an_oblique_fence_is_found():
    rng, normal = np.random.default_rng(0), np.array([0.6, 0, -0.8])
    places, new = 2 * rng.standard_normal((2, 300, 3))
    scores = CrashModel(places, places @ normal > 2, 3).distance(new)[0]
    assert np.mean((scores < 0) == (new @ normal > 2)) > 0.98
