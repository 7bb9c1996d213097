"""Reference values: Kolanek (2006), example 5.1, recomputed by quadrature, and closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

import pfail
from pfail.errors import StudyError

STANDARD = {"distribution": "normal", "mean": 0, "std": 1}
P3 = ndtr(-3)
FIRST_ORDER = {"method": "outcrossing", "check": False}


def study(g, processes, duration=10, variables=(), **analysis):
    return {
        "variables": dict.fromkeys(processes, STANDARD) | dict(variables),
        "limit_states": g if isinstance(g, dict) else {"g": g},
        "analysis": {
            "kind": "time-variant",
            "duration": duration,
            "processes": processes,
            "seed": 1,
            **analysis,
        },
    }


def run(*arguments, **settings):
    return pfail.run(study(*arguments, **settings)).to_dict()


def assert_sampled(result, truth):
    """Within twice the 95 % interval, which chance alone all but never breaks."""
    low, high = result["interval"]
    assert result["converged"] and abs(result["pf"] - truth) < high - low < 0.3 * truth


def bar(rate, **analysis):
    euler = 2.234864
    variables = {
        "w": {"distribution": "normal", "mean": 0, "std": 0.008},
        "f": {"distribution": "normal", "mean": 500, "std": 25},
        "load": {"distribution": "normal", "mean": 0.5 * euler, "std": 0.05 * euler},
    }
    g = f"b - sqrt(b^2 - 5.25e-3 * f * {euler}) - load"
    b = f"(5.25e-3 * f + (1 + 0.125 * abs(w) * 5.25e-3 / 6.901e-5) * {euler}) / 2"
    tables = study(g, {"load": {"rate": rate}}, variables=variables, **analysis)
    return pfail.run({**tables, "outputs": {"b": b}}).to_dict()


WAVE, PULSES, SMOOTH = {"s": {"rate": 1}}, {"s": {"interval": 1}}, {"s": {"correlation_time": 1}}
TWO_WAVES = {
    "g": "3 - 0.8 * a - 0.6 * b",
    "processes": {"a": {"rate": 1}, "b": {"rate": 10}},
    "duration": 1,
}
BARRIER = {"r": {"distribution": "normal", "mean": 4, "std": 0.5}}


@pytest.mark.parametrize(("process", "exact"), [(WAVE, 1.474008e-2), (PULSES, 1.341727e-2)])
@pytest.mark.parametrize("g", ["3 - s", "3 + s"])
def test_one_wave_is_exact_by_every_method(process, exact, g):
    assert run(g, process, **FIRST_ORDER)["pf"] == pytest.approx(exact, rel=1e-4)
    reduced = run(g, process, method="maximum-load", reliability="form")
    assert reduced["pf"] == pytest.approx(exact, rel=1e-3)
    half = 1 - (1 - P3) * np.exp(-5 * P3) if process is WAVE else 1 - (1 - P3) ** 5
    assert reduced["curve"]["pf"][10] == pytest.approx(half, rel=2e-3)
    assert_sampled(run(g, process, method="paths", importance=False, target_cov=0.03), exact)


def test_bounds_and_hazard_of_a_poisson_wave():
    result = run("3 - s", WAVE, **FIRST_ORDER)
    assert result["details"]["mean_exits"] == pytest.approx(1.348076e-2, rel=1e-4)
    assert result["crossing_bounds"] == pytest.approx([P3, 1.483066e-2], rel=1e-4)
    assert result["curve"]["hazard"][1:] == pytest.approx([P3] * 20, rel=1e-4)
    assert result["curve"]["point_in_time"] == pytest.approx([P3] * 21, rel=1e-4)


def test_two_waves_cross_in_clusters():
    result = run(**TWO_WAVES, **FIRST_ORDER)
    assert result["details"]["mean_exits"] == pytest.approx(1.310271e-2, rel=1e-4)
    assert result["details"]["poisson_estimate"] == pytest.approx(1.43496e-2, rel=1e-4)
    assert result["crossing_bounds"][1] == pytest.approx(1.44526e-2, rel=1e-4)
    assert "clusters" in result["warnings"][0]
    assert_sampled(run(**TWO_WAVES), 1.180e-2)


def test_waves_that_jump_together_are_one():
    processes = {"a": {"interval": 1}, "b": {"interval": 1}}
    assert run(TWO_WAVES["g"], processes, **FIRST_ORDER)["pf"] == pytest.approx(
        1.341727e-2, rel=1e-4
    )
    assert_sampled(run(TWO_WAVES["g"], processes), 1.341727e-2)


@pytest.mark.parametrize(
    ("settings", "rate"),
    [
        ({}, 2.500403e-3),
        ({"formula": "phi2"}, 2.50017e-3),
        ({"formula": "phi2", "step": 0.1}, 2.47767e-3),
    ],
)
def test_rice_and_phi2(settings, rate):
    result = run("3 - s", SMOOTH, **FIRST_ORDER, **settings)
    assert result["details"]["mean_exits"] == pytest.approx(10 * rate, rel=2e-5)
    assert result["details"]["poisson_estimate"] == pytest.approx(
        1 - (1 - P3) * np.exp(-10 * rate), rel=2e-5
    )


@pytest.mark.parametrize("formula", ["rice", "phi2"])
def test_a_falling_barrier(formula):
    result = run("4 - 0.1 * time - s", SMOOTH, **FIRST_ORDER, formula=formula)
    assert result["details"]["mean_exits"] == pytest.approx(8.11500e-3, rel=3e-4)
    assert result["crossing_bounds"] == pytest.approx([P3, 8.14667e-3], rel=3e-4)


@pytest.mark.parametrize(
    ("duration", "estimate", "exits"), [(10, 3.29830e-3, 3.34499e-3), (1000, 0.179640, 0.334499)]
)
def test_a_random_barrier_stays_outside_the_exponential(duration, estimate, exits):
    details = run("r - s", SMOOTH, duration, BARRIER, **FIRST_ORDER)["details"]
    assert details["poisson_estimate_without_start"] == pytest.approx(estimate, rel=2e-3)
    assert details["mean_exits"] == pytest.approx(exits, rel=2e-3)


def test_a_slow_variable_goes_inside_it():
    result = run("r - s", SMOOTH | {"r": {"slow": True}}, 1000, BARRIER)
    assert result["details"]["poisson_estimate_without_start"] == pytest.approx(
        1 - np.exp(-0.334499), rel=0.03
    )


@pytest.mark.slow
def test_paths_of_a_smooth_process_stay_just_below_the_bound():
    # Far in the tail a second crossing is rare, so the bound is all but exact.
    bound = ndtr(-5) + 10 * np.sqrt(2) / (2 * np.pi) * np.exp(-12.5)
    result = run("5 - s", SMOOTH)
    assert result["details"]["route"] == "paths"
    assert_sampled(result, bound)


@pytest.mark.parametrize(
    ("rate", "exact", "bound", "short"),
    [
        (0.2, 1.39914e-5, 1.40424e-5, 9.3448e-6),
        pytest.param(12, 4.6554e-4, 5.6532e-4, 4.6221e-4, marks=pytest.mark.slow),
    ],
)
def test_the_bowed_bar_with_its_two_design_points(rate, exact, bound, short):
    assert_sampled(bar(rate), exact)
    assert_sampled(bar(rate, method="maximum-load"), exact)
    result = bar(rate, method="outcrossing")
    assert len(result["design_points"]) == 2
    found = [
        result["pf"],
        result["crossing_bounds"][1],
        result["details"]["poisson_estimate_without_start"],
    ]
    assert found == pytest.approx([exact, bound, short], rel=0.04)


@pytest.mark.parametrize("method", [{}, FIRST_ORDER])
def test_pure_decay_fails_at_the_end_or_never(method):
    result = run("r - 0.5 * time", {}, 10, BARRIER, **method)
    expected = ndtr((0.5 * np.array(result["curve"]["time"]) - 4) / 0.5)
    assert result["curve"]["pf"][14:] == pytest.approx(
        expected[14:], rel=0.15 if not method else 0.01
    )


def test_a_season_and_a_growing_rate():
    result = run("4 - sin(2 * pi * time) - s", {"s": {"rate": "400 * time"}}, 2, **FIRST_ORDER)
    jumps = integrate.quad(lambda t: 400 * t * ndtr(np.sin(2 * np.pi * t) - 4), 0, 2, limit=200)[0]
    rises = 2 * (P3 - ndtr(-5))
    assert result["converged"]
    assert result["details"]["mean_exits"] == pytest.approx(jumps + rises, rel=3e-3)


def test_paths_find_the_peak_of_every_season():
    exact = 1 - (1 - P3) ** 6
    assert_sampled(run("4 - sin(2 * pi * time)^2 - s", {"s": {"interval": 0.5}}, 3), exact)


def test_a_load_that_harms_on_both_sides():
    exact = 1 - (1 - 2 * P3) * np.exp(-20 * P3)
    assert run("3 - abs(s)", WAVE, method="outcrossing")["pf"] == pytest.approx(exact, rel=0.03)
    with pytest.raises(StudyError, match="more harm the higher"):
        run("3 - abs(s)", WAVE, method="maximum-load")


def test_time_and_processes_reach_a_model():
    def corroding(time, s, r):
        return {"reserve": r - 0.1 * time - s}

    def survival(r):
        steps = ndtr(r - 0.1 * np.arange(1, 11))
        return stats.norm.pdf(r, 4.5, 0.3) * steps.prod()

    variables = {"r": {"distribution": "normal", "mean": 4.5, "std": 0.3}}
    tables = study("reserve", PULSES, variables=variables)
    result = pfail.run({**tables, "model": {"solver": "python", "function": corroding}}).to_dict()
    assert result["pf"] == pytest.approx(1 - integrate.quad(survival, 2, 7)[0], rel=0.15)
    assert result["converged"] and result["interval"] is None and result["runs"]["total"] < 200


def test_a_model_with_one_wave_takes_the_maximum_and_bounds_its_crashes():
    def model(s):
        return {"reserve": np.where(s > 3.3, np.nan, 3 - s)}

    tables = study("reserve", WAVE)
    settings = {"solver": "python", "function": model, "vectorized": True}
    result = pfail.run({**tables, "model": settings}).to_dict()
    assert result["details"]["route"] == "maximum-load"
    assert result["pf"] == pytest.approx(1.474008e-2, rel=0.15)
    assert result["pf_bounds"][0] < 0.85 * result["pf"]


def test_a_rough_process_is_refused_for_rice_and_owned_up_to_by_paths():
    rough = {"s": {"correlation_time": 1, "kernel": "exponential"}}
    with pytest.raises(StudyError, match="cannot be differentiated"):
        run("3 - s", rough, method="outcrossing")
    result = run("2 - s", rough, 1, method="paths", step=1)
    both_safe = stats.multivariate_normal.cdf([2, 2], cov=[[1, np.exp(-1)], [np.exp(-1), 1]])
    assert_sampled(result, 1 - both_safe)
    assert "rough" in result["warnings"][0]


@pytest.mark.parametrize(
    ("processes", "analysis", "message"),
    [
        ({}, {}, "nothing changes"),
        ({"s": {}}, {}, "needs one of"),
        ({"s": {"rate": 1, "interval": 1}}, {}, "needs one of"),
        ({"s": {"rate": -1}}, {}, "rate: must be above 0"),
        ({"s": {"rate": "s"}}, {}, "may use only"),
        (SMOOTH, {"method": "maximum-load"}, "exactly one process"),
        (WAVE, {"method": "paths", "max_runs": 20}, "each path takes"),
        (WAVE, {"method": "outcrossing", "step": 1}, "phi2"),
    ],
)
def test_a_wrong_study_is_explained(processes, analysis, message):
    with pytest.raises(StudyError, match=message):
        run("3 - s", processes, variables={"s": STANDARD}, **analysis)


@pytest.mark.parametrize("method", ["auto", "outcrossing"])
def test_a_tiny_budget_ends_unconverged(method):
    assert not run(**TWO_WAVES, method=method, max_runs=5)["converged"]


@pytest.mark.slow
def test_paths_are_unbiased_and_their_intervals_cover():
    results = [run(**TWO_WAVES, method="paths", target_cov=0.05, seed=seed) for seed in range(100)]
    assert np.mean([one["pf"] for one in results]) == pytest.approx(1.180e-2, rel=0.015)
    assert sum(one["interval"][0] <= 1.180e-2 <= one["interval"][1] for one in results) >= 88
