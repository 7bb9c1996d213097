"""What every deterministic optimiser must do, and the sources' test functions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pfail
from benchmarks.optimization_problems import TEST_FUNCTIONS, TWO_VARIABLES, formula_study, span
from pfail.engine.design_variables import DesignVariable
from pfail.engine.formulas import Formula
from pfail.engine.optimization import OPTIMIZE_METHODS
from pfail.engine.optimization.optimizers.sampling import aimed_multilevel_sampling
from pfail.engine.optimization.optimizers.search import Scores, Search
from pfail.engine.optimization.space import DesignSpace
from tests.engine.optimization.support import (
    PLANES,
    mesh_noise,
    run,
    six_digits,
    spoiled,
    watched,
    with_tables,
)

every_method = pytest.mark.parametrize("method", OPTIMIZE_METHODS)
AT_MEANS = TWO_VARIABLES.changed(analysis={"kind": "optimize", "objective": "d1 + d2"})
BOWL = PLANES.changed(
    analysis={"kind": "optimize", "objective": "(total - 6.3)^2 + (second - 2.4)^2"}
)


@every_method
def test_limit_states_are_constraints_at_the_means(method):
    result = run(spoiled(AT_MEANS, six_digits), method=method)
    assert result["converged"] and result["feasible"]
    assert (
        5.17652 <= result["objective"] <= 5.17653 * {"random": 1.2, "ams": 1.02}.get(method, 1.002)
    )


@every_method
def test_keeps_a_tiny_budget_and_the_bounds(method):
    case, batches = watched(AT_MEANS)
    result = run(case, method=method, max_runs=13)
    assert result["runs"]["total"] <= 13 and not result["converged"]
    assert all(((batch["d1"] >= 0) & (batch["d1"] <= 10)).all() for batch in batches)


@every_method
def test_an_infeasible_problem_gives_the_nearest_design(method):
    result = run(BOWL, method=method, constraints={"huge": "second - 6"})
    assert "No design was found that meets 'huge'" in result["stop_reason"]
    assert result["design"]["d2"] == pytest.approx(5, abs=0.05)


@every_method
def test_stays_clear_of_crashes(method):
    case = spoiled(BOWL, lambda value, x1, x2: np.where(x1 < 3, np.nan, value))
    assert run(case, method=method)["objective"] < (0.05 if method == "random" else 2e-3)


@pytest.mark.parametrize("method", sorted(set(OPTIMIZE_METHODS) - {"sqp"}))
def test_a_model_sees_only_integers_and_catalogue_entries(method):
    entries = [1.1, 2.3, 2.9, 4.7]
    design = {"d1": span(2, 8) | {"integer": True}, "d2": {"values": entries}}
    case, batches = watched(with_tables(BOWL, design=design))
    assert run(case, method=method)["design"] == {"d1": 4, "d2": 2.3}
    assert {x for batch in batches for x in batch["d1"]} <= set(range(2, 9))
    assert {x for batch in batches for x in batch["d2"]} <= set(entries)


def test_noise_stops_sqp_which_says_so_and_not_auto():
    case = spoiled(BOWL, mesh_noise(0.02))
    assert not run(case, method="sqp")["converged"]
    assert list(run(case)["design"].values()) == pytest.approx([3.9, 2.4], abs=0.05)


@pytest.mark.parametrize("noise", [1e-5, 1e-3, 5e-3, 0.02, 0.1])
def test_sqp_converges_only_at_the_optimum(noise):
    for start in np.linspace(2.5, 7.5, 8):
        design = {"d1": span(2, 8, start), "d2": span(1, 5)}
        result = run(spoiled(with_tables(BOWL, design=design), mesh_noise(noise)), method="sqp")
        assert result["converged"] or noise > 1e-3
        if result["converged"]:
            assert list(result["design"].values()) == pytest.approx([3.9, 2.4], abs=0.05)


@pytest.mark.parametrize("name", TEST_FUNCTIONS)
def test_auto_finds_the_global_minimum_of_a_formula(name):
    objective, bounds, least = TEST_FUNCTIONS[name]
    result = pfail.run(formula_study(objective, bounds)).to_dict()
    assert result["objective"] == pytest.approx(least, abs=1e-5)


def test_catenary():
    study = formula_study(
        "abs(2 * x0 * sinh(40 / x0) - 84.409715)", [(1, 300)], method="ams", levels=50
    )
    assert pfail.run(study).to_dict()["design"]["x0"] == pytest.approx(70.122216, abs=1e-4)


def test_restarts_and_a_last_descent_mend_the_curved_valley():
    objective, bounds, _ = TEST_FUNCTIONS["Rosenbrock 7"]
    plain, mended = (
        pfail.run(formula_study(objective, bounds, method="ams", **more)).to_dict()["objective"]
        for more in ({}, {"restarts": 2, "polish": True})
    )
    assert mended < 1e-6 and plain > 1


@pytest.mark.parametrize(
    ("name", "levels", "samples", "shrink", "share"),
    [
        ("camel", 12, 10, 0.5, 0.96),
        ("Goldstein-Price", 14, 10, 0.5, 0.78),
        ("Branin", 15, 10, 0.5, 0.62),
    ],
)
def test_success_rates_of_aimed_multilevel_sampling(name, levels, samples, shrink, share):
    objective, bounds, least = TEST_FUNCTIONS[name]
    space = DesignSpace(
        {f"x{i}": DesignVariable(lower=a, upper=b, start=a) for i, (a, b) in enumerate(bounds)}
    )
    formula, errors = Formula(objective), []
    for rng in np.random.default_rng(0).spawn(100):
        search = Search(
            lambda x: Scores.of(formula(space.values(x))[:, None]), space, space.start, step=1
        )
        aimed_multilevel_sampling(search, rng, levels=levels, samples=samples, shrink=shrink)
        errors.append(search.scores.objective[0] - least)
    three_errors = 3 * np.sqrt(share * (1 - share) / 100)
    assert np.mean(np.array(errors) < 1e-5) == pytest.approx(share, abs=three_errors)


SPACE = DesignSpace(
    {
        "count": DesignVariable(lower=-3, upper=4, start=0, integer=True),
        "size": DesignVariable(lower=5.09, upper=76.4, start=5.09, values=(5.09, 5.69, 6.91, 76.4)),
        "bolts": DesignVariable(lower=2, upper=12, start=2, integer=True),
    }
)
designs = st.lists(st.floats(0, 1), min_size=3, max_size=3).map(np.array)


@given(designs)
def test_snapping_gives_exact_entries(x):
    named = SPACE.named(SPACE.snap(x))
    assert named["size"] in SPACE.variables["size"].values and type(named["count"]) is int
    assert abs(named["bolts"] - (2 + 10 * x[2])) <= 0.5 + 1e-9


@given(designs)
def test_corners_are_whole_and_interpolate(x):
    corners, weights = SPACE.corners(x[None])
    assert (weights >= 0).all() and weights[0] @ corners[0] == pytest.approx(x, abs=1e-8)
    assert (SPACE.values(corners[0])["count"] % 1 == 0).all() and corners.max() <= 1
