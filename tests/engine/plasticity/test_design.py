import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from pfail.errors import StudyError
from tests.engine.plasticity.frames import normal, plastic, portal

RANGE = {"lower": 0, "upper": 10}


def design_portal(analysis, choices=None, **more):
    frame = portal()
    for name, member in frame["members"].items():
        member["moment"] = "mc" if name in ("AB", "DE") else "mb"
    choices = choices or {"lower": 1, "upper": 200}
    return plastic(
        {"method": "design", **analysis},
        design={"column": choices, "beam": choices},
        variables={
            name: {"distribution": "normal", "mean": mean, "cov": 0.1}
            for name, mean in (("mc", "column"), ("mb", "beam"))
        },
        frame=frame,
        **more,
    )


@pytest.mark.parametrize(
    ("probability", "moment"), [(0.5, 33.3333), (0.95, 39.8956), (ndtr(3), 47.6190)]
)
def test_plastic_design_of_the_portal(probability, moment):
    result = design_portal({"probability": probability})
    assert result["design"] == pytest.approx({"column": moment, "beam": moment}, abs=1e-4)
    assert result["objective"] == pytest.approx(4 * moment, abs=1e-3)
    assert result["collapse_factor"] == pytest.approx(moment / 33.3333, abs=1e-4)
    assert result["probabilities"]["frame"] == pytest.approx(probability)


def test_a_catalogue_and_whole_numbers():
    # Of the combined mechanism's 2 mc + 2 mb + 2 min(mc, mb) >= 200, by hand.
    result = design_portal({"objective": "column + beam"}, {"values": [20, 30, 41, 60]})
    assert sorted(result["design"].values()) == [30, 41]
    whole = design_portal(
        {"objective": "column + beam"}, {"lower": 1, "upper": 99, "integer": True}
    )
    assert sorted(whole["design"].values()) == [33, 34]


def test_limit_states_and_the_load_factor_constrain_a_design():
    result = design_portal({"load_factor": 2}, limit_states={"strong_column": "column - 2 * beam"})
    assert result["design"] == pytest.approx({"column": 100, "beam": 50})


def test_a_range_that_is_too_narrow_gives_no_design():
    result = design_portal({}, {"lower": 1, "upper": 30})
    assert not result["converged"] and result["design"] == {}


def program(analysis, constraint="b - a1 * x1 - a2 * x2", spreads=(0.2, 1)):
    return plastic(
        {"method": "linear-program", "objective": "-x1 - x2", **analysis},
        design={"x1": RANGE, "x2": RANGE},
        variables={
            "a1": normal(1, spreads[0]),
            "a2": normal(1, spreads[0]),
            "b": normal(10, spreads[1]),
        },
        limit_states={"stock": constraint},
    )


@pytest.mark.parametrize(
    ("spreads", "each"), [((0.2, 1), 3.7937), ((0.2, 1e-12), 4.05641), ((1e-12, 1), 8.35515 / 2)]
)
def test_chance_constrained_linear_program(spreads, each):
    result = program({"probability": {"stock": 0.95}}, spreads=spreads)
    assert result["objective"] == pytest.approx(-2 * each, abs=1e-4)
    assert spreads[0] < 0.1 or result["design"]["x1"] == pytest.approx(each, abs=2e-3)


def test_the_most_reliable_design_that_reaches_a_target():
    result = program({"goal": "reliability", "objective_limit": -2 * 3.7937})
    assert result["probabilities"]["stock"] == pytest.approx(0.95, abs=1e-4)


@pytest.mark.parametrize(
    ("analysis", "objective"),
    [
        ({"goal": "mean"}, lambda mean, std: mean),
        ({"goal": "quantile", "objective_probability": 0.9}, lambda m, s: m + ndtri(0.9) * s),
        ({"goal": "mean-variance", "variance_weight": 0.7}, lambda m, s: m + 0.7 * s**2),
        ({"goal": "variance", "objective_limit": -2.6}, lambda m, s: np.where(m <= -2.6, s, 9)),
    ],
)
def test_random_objectives_agree_with_a_scan(analysis, objective):
    result = plastic(
        {"method": "linear-program", "objective": "-c1 * x - c2 * (1 - x)", **analysis},
        design={"x": {"lower": 0, "upper": 1}},
        variables={"c1": normal(3, 1.5), "c2": normal(2, 0.8)},
        limit_states={"room": "2 - x"},
    )
    x = np.linspace(0, 1, 100_001)
    best = x[np.argmin(objective(-2 - x, np.hypot(1.5 * x, 0.8 * (1 - x))))]
    assert result["design"]["x"] == pytest.approx(best, abs=5e-4)


@pytest.mark.parametrize(
    ("analysis", "constraint", "message"),
    [
        ({}, "b - x1 * x2", "limit_states.stock: must be linear"),
        ({"objective": "x1^2"}, "b - x1", "analysis.objective: must be linear"),
        ({"probability": 0.05}, "b - x1", "at least 0.5"),
        ({"probability": {"stock": 0.9, "stok": 0.9}}, "b - x1", "Did you mean 'stock'"),
        ({"goal": "variance"}, "b - x1", "objective_limit: is required"),
        ({"variance_weight": 1}, "b - x1", "variance_weight: is not used"),
    ],
)
def test_a_wrong_program_is_explained(analysis, constraint, message):
    with pytest.raises(StudyError, match=message):
        program(analysis, constraint)
