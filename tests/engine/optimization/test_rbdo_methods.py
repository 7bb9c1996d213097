"""What every reliability-based method must do."""

import numpy as np
import pytest

from benchmarks.optimization_problems import span
from pfail.engine.optimization import RBDO_METHODS
from pfail.errors import StudyError
from tests.engine.optimization.support import (
    CATALOGUE,
    PLANES,
    never_run,
    run,
    six_digits,
    spoiled,
    watched,
    with_tables,
)

DISCRETE = ("transformation", "enumeration")
OPTIMISING = [method for method in RBDO_METHODS if method != "improvement"]


def case_for(method):
    return CATALOGUE if method in DISCRETE else PLANES


@pytest.mark.parametrize("method", OPTIMISING)
def test_finds_and_verifies_the_closed_form_through_six_digits(method):
    case = spoiled(case_for(method), six_digits)
    result = run(case, method=method)
    assert result["converged"] and result["feasible"]
    assert result["objective"] == pytest.approx(case.optimum, rel=1e-3)
    for found, true in zip(
        result["constraints"].values(), case.truth(**result["design"]), strict=True
    ):
        assert found["met"] and found["target_beta"] == 2
        assert found["interval"][0] <= true <= found["interval"][1]
    assert result["history"][-1]["design"] == result["design"]


@pytest.mark.parametrize("method", RBDO_METHODS)
def test_keeps_a_tiny_budget_and_repeats_exactly(method):
    """The same points in the same order are what lets a study resume."""
    case, batches = watched(case_for(method))
    first = run(case, method=method, max_runs=14)
    count = len(batches)
    assert run(case, method=method, max_runs=14)["design"] == first["design"]
    np.testing.assert_equal(batches[:count], batches[count:])
    assert sum(len(batch["x1"]) for batch in batches[:count]) == first["runs"]["total"] <= 14
    assert not first["converged"] and "max_runs" in first["stop_reason"]


@pytest.mark.parametrize("method", OPTIMISING)
def test_an_infeasible_problem_names_its_constraint_and_gives_the_nearest_design(method):
    narrow = {"values": [1.2, 1.5]} if method in DISCRETE else span(1, 1.5)
    case = case_for(method)
    result = run(with_tables(case, design={**case.tables["design"], "d2": narrow}), method=method)
    assert not result["converged"] and result["feasible"] is False
    assert "No design was found that meets 'floor';" in result["stop_reason"]
    assert result["design"]["d2"] == pytest.approx(1.5)
    assert result["constraints"]["floor"]["beta"] == pytest.approx(1.25, abs=0.03)
    assert result["constraints"]["sum"]["met"]


@pytest.mark.parametrize("method", OPTIMISING)
def test_a_deterministic_constraint_on_an_output(method):
    result = run(case_for(method), method=method, constraints={"tall": "second - 2.5"})
    assert result["converged"] and result["constraints"]["tall"]["value"] >= 0
    assert result["objective"] == pytest.approx(10 if method in DISCRETE else 8.5, rel=2e-3)


@pytest.mark.parametrize("method", ["auto", *DISCRETE])
def test_a_model_sees_only_whole_integers(method):
    whole = {"d1": span(2, 8) | {"integer": True}, "d2": span(1, 5) | {"integer": True}}
    case, batches = watched(with_tables(PLANES, design=whole))
    result = run(case, method=method, target_beta=1.9)
    assert result["design"] == {"d1": 4, "d2": 2}
    assert all(type(value) is int for value in result["design"].values())
    seen = np.concatenate([batch[name] for batch in batches for name in whole])
    assert (seen == np.round(seen)).all()


@pytest.mark.parametrize("method", RBDO_METHODS)
def test_a_model_that_always_crashes(method):
    case = spoiled(case_for(method), lambda value, x1, x2: np.nan * value)
    result = run(case, method=method, max_runs=600)
    assert not result["converged"] and not result["feasible"]
    assert any("could not be verified" in warning for warning in result["warnings"])


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        ({"target_beta": None}, "target_beta.*needed"),
        ({"target_pf": 0.01}, "target_pf.*keep one"),
        ({"target_beta": 30}, "target_beta.*between"),
        ({"target_beta": {"sum": 2}}, "no value for the limit state 'floor'"),
        ({"target_beta": {"sum": 2, "flor": 2}}, "target_beta.flor.*Did you mean 'floor'"),
        ({"constraints": {"sum": "d1"}}, "constraints.sum.*another constraint"),
        ({"max_runs": 5}, "max_runs.*at least 12"),
        ({"method": "enumeration"}, "design.*no catalogue"),
        ({"method": "filter-sqp", "slack": {"sun": 0.1}}, "slack.sun.*'sum'"),
    ],
)
def test_a_wrong_analysis_is_refused_before_any_run(analysis, message):
    with pytest.raises(StudyError, match=message):
        run(PLANES.changed(model=never_run), **analysis)


@pytest.mark.parametrize("method", ["ria", "pma", "sora", "single-loop", "filter-sqp"])
def test_gradient_methods_refuse_catalogues(method):
    with pytest.raises(StudyError, match=r"design\.d1.*is discrete"):
        run(CATALOGUE.changed(model=never_run), method=method)


def test_a_bound_that_breaks_a_distribution_is_refused():
    variables = {
        **PLANES.tables["variables"],
        "x1": {"distribution": "lognormal", "mean": "d1", "cov": 0.1},
    }
    case = with_tables(PLANES, variables=variables, design={"d1": span(0, 8), "d2": span(1, 5)})
    with pytest.raises(StudyError, match=r"variables\.x1.*bounds in \[design\]"):
        run(case.changed(model=never_run))


def test_an_objective_that_the_function_does_not_return():
    with pytest.raises(StudyError, match=r"analysis\.objective.*'totl'.*'total'"):
        run(PLANES, objective="totl")
