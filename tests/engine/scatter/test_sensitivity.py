import numpy as np
import pytest
from scipy import stats

from pfail.engine.errors import InputError, RunError
from pfail.engine.experiment import Experiment
from pfail.engine.function_evaluator import FunctionEvaluator
from pfail.engine.scatter import SENSITIVITY_METHODS
from tests.engine.scatter.cases import (
    ISHIGAMI,
    ISHIGAMI_FIRST,
    ISHIGAMI_TOTAL,
    Case,
    analyse,
    covers,
    normal,
    numbered,
    uniform,
)
from tests.support import make_experiment, make_problem

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NORMALS = numbered(3, normal(0, 1))


@pytest.fixture(params=SENSITIVITY_METHODS)
def method(request):
    return request.param


def sensitivity(experiment, method, seed=0, **options):
    return analyse(experiment, method, seed, "sensitivity", **options)


def firsts(indices):
    return {name: index.first for name, index in indices.items()}


def totals(indices):
    return {name: index.total for name, index in indices.items()}


def test_ishigami(method):
    result = sensitivity(ISHIGAMI.experiment(10**6 if method == "sampling" else 300), method)
    assert result.converged
    assert firsts(result.indices["y"]) == pytest.approx(ISHIGAMI_FIRST, abs=0.02)
    assert totals(result.indices["y"]) == pytest.approx(ISHIGAMI_TOTAL, abs=0.02)


@pytest.mark.parametrize(
    ("method", "runs", "seeds"),
    [("sampling", 1280, 40), pytest.param("auto", 40, 30, marks=pytest.mark.slow)],
)
def test_intervals_cover(method, runs, seeds):
    results = [sensitivity(ISHIGAMI.experiment(runs), method, seed) for seed in range(seeds)]
    assert np.mean([covers(r.indices["y"], ISHIGAMI_FIRST, ISHIGAMI_TOTAL) for r in results]) > 0.9


def test_a_margin_shares_its_variance_with_variables_that_cost_no_run(method):
    solver = FunctionEvaluator(lambda x2, x3: {"s": x2 + x2 * x3}, ["x2", "x3"])
    experiment = Experiment(make_problem(NORMALS, "2 * x1 - s"), solver, max_runs=10**6)
    result = sensitivity(experiment, method)
    assert firsts(result.indices["g"]) == pytest.approx(
        {"x1": 4 / 6, "x2": 1 / 6, "x3": 0}, abs=0.03
    )
    assert totals(result.indices["s"]) == pytest.approx({"x1": 0, "x2": 1, "x3": 0.5}, abs=0.03)
    if method == "sampling":
        assert experiment.used == 4 * result.details["base_points"]


def test_correlated_variables_share_one_index(method):
    problem = make_problem(NORMALS, "x1 + x2 + x3", [("x1", "x3", 0.5)])
    result = sensitivity(make_experiment(problem), method)
    assert firsts(result.indices["g"]) == pytest.approx({"x1+x3": 0.75, "x2": 0.25}, abs=0.01)
    assert "'x1+x3' gives the share that they cause together" in result.warnings[0]


def test_variables_that_are_all_dependent_are_refused(method):
    experiment = make_experiment(make_problem({"a": normal(0, 1), "b": normal("a", 1)}, "a + b"))
    with pytest.raises(InputError, match="ties all variables together"):
        sensitivity(experiment, method)
    assert experiment.used == 0


def test_noise_is_a_cause_of_its_own():
    def solver(x1, noise_seed):
        return {"y": x1 + stats.norm.ppf((noise_seed + 0.5) / 2**31)}

    evaluator = FunctionEvaluator(solver, ["x1", "noise_seed"])
    result = sensitivity(Experiment(make_problem(NORMALS), evaluator, max_runs=10**5), "sampling")
    exact = {"x1": 0.5, "x2": 0, "x3": 0, "noise_seed": 0.5}
    assert totals(result.indices["y"]) == pytest.approx(exact, abs=0.03)


def test_crashes_are_told_and_widen_the_intervals(method):
    case = Case(NORMALS, lambda a, b, c: np.where(a > 1.8, np.nan, a + b), 0, 0)
    result = sensitivity(case.experiment(3000 if method == "sampling" else 100), method)
    exact = {"x1": 0.5, "x2": 0.5, "x3": 0}
    assert all(covers(result.indices["y"], exact, exact))
    assert "gave no value for 'y'" in result.warnings[0]


def test_a_solver_that_always_crashes(method):
    with pytest.raises(RunError, match="gave a value"):
        sensitivity(Case(NORMALS, lambda *x: x[0] * np.nan, 0, 0).experiment(), method)


def test_an_output_that_never_changes_has_no_indices(method):
    result = sensitivity(Case(NORMALS, lambda *x: 0 * x[0] + 0.1, 0, 0).experiment(), method)
    assert np.isnan(result.indices["y"]["x1"].total)
    assert "did not vary" in result.warnings[0]


def test_a_tiny_budget_gives_wide_intervals_or_a_refusal():
    result = sensitivity(ISHIGAMI.experiment(8), "auto")
    assert not result.converged
    assert all(covers(result.indices["y"], ISHIGAMI_FIRST, ISHIGAMI_TOTAL))
    with pytest.raises(InputError, match="needs at least 80 runs"):
        sensitivity(ISHIGAMI.experiment(8), "sampling")


@pytest.mark.slow
def test_auto_turns_to_sampling_where_no_surrogate_fits():
    case = Case(numbered(2, uniform(0, 1)), lambda a, b: 997 * a % 1 + b, 0, 0)
    result = sensitivity(case.experiment(10**6), "auto")
    assert result.converged
    assert firsts(result.indices["y"]) == pytest.approx({"x1": 0.5, "x2": 0.5}, abs=0.03)
