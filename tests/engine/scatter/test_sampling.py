import numpy as np
import pytest
from scipy import stats

from pfail.engine.errors import InputError
from pfail.engine.scatter import figures
from tests.engine.scatter.cases import F1, F2, F3, F4, TRUSS, Case, analyse, normal, numbered
from tests.support import make_experiment, make_problem

LOGNORMAL = {"distribution": "lognormal", "mean": 1, "cov": 0.5}


def seen_inputs(variables, method, correlation=(), **options):
    seen = {}

    def solver(**columns):
        seen.update(columns)
        return {"y": sum(columns.values())}

    problem = make_problem(variables, correlation=correlation)
    analyse(make_experiment(problem, solver), method, **options)
    return seen


@pytest.mark.parametrize(
    ("case", "n", "method", "options", "mean_error", "std_error"),
    [
        (F1, 20, "mc", {}, 8.7, 8.6),
        (F1, 20, "lhs", {}, 0.90, 5.6),
        (F1, 20, "olh", {"criterion": "force", "shift": False}, 0.22, 3.0),
        (F2, 20, "lhs", {}, 21.3, 2.5),
        (F3, 40, "lhs", {}, 4.3, 9.6),
        (F4, 60, "lhs", {}, 4.9, 9.5),
    ],
)
def test_the_known_errors_in_percent(case, n, method, options, mean_error, std_error):
    if method != "mc":
        options = {"points": "median", "replicates": 1, **options}
    found = [case.analyse(method, seed, samples=n, **options).outputs["y"] for seed in range(80)]
    errors = [(each.mean / case.mean - 1, each.std / case.std - 1) for each in found]
    # A mean of 80 absolute errors scatters by about 8 %.
    assert 100 * np.abs(errors).mean(axis=0) == pytest.approx([mean_error, std_error], rel=0.3)


@pytest.mark.parametrize("method", ["mc", "lhs", "sobol"])
def test_intervals_cover_and_are_not_idle(method):
    case = Case(numbered(3, normal(0, 0.2)), lambda *x: np.exp(sum(x)), 0, 0)
    exact = stats.lognorm(0.2 * np.sqrt(3))
    truth = [exact.mean(), exact.std(), *exact.ppf([0.05, 0.5, 0.95])]
    found = [case.analyse(method, seed, samples=256).outputs["y"] for seed in range(100)]
    misses = np.abs([[y.mean, y.std, *y.quantiles.values()] for y in found] - np.array(truth))
    errors = np.array([[y.mean_error, y.std_error, *y.quantile_errors.values()] for y in found])
    assert ((misses <= errors).mean(axis=0) >= 0.87).all()
    assert (np.median(errors, axis=0) < 6 * misses.mean(axis=0)).all()


def test_the_default_optimal_hypercube_is_free_of_the_shells_bias():
    def bias(**options):
        results = [F3.analyse("olh", k, samples=40, replicates=1, **options) for k in range(30)]
        return np.mean([r.outputs["y"].std for r in results]) / F3.std - 1, results[0].warnings

    shell, warnings = bias(criterion="force", shift=False, points="median")
    assert shell == pytest.approx(-0.135, abs=0.04)
    assert any("shell" in warning for warning in warnings)
    assert bias() == (pytest.approx(0, abs=0.06), ())


def test_the_first_variables_are_spread_among_themselves():
    options = {"criterion": "maximin", "shift": False, "points": "median", "replicates": 1}
    x = seen_inputs(numbered(6, normal(0, 1)), "olh", samples=8, first=("x5", "x2"), **options)
    ranks = stats.rankdata([x["x5"], x["x2"]], axis=1).T
    squares = np.sum((ranks[:, None] - ranks) ** 2, axis=2)
    assert squares[squares > 0].min() == 8  # The optimum for 8 points in a plane.


def test_stratum_means_give_a_skewed_variables_mean_exactly():
    x = seen_inputs({"x": LOGNORMAL}, "lhs", samples=10, replicates=1, points="mean")["x"]
    assert x.mean() == pytest.approx(1, rel=1e-9)


def test_correlation_control_keeps_the_strata_and_meets_the_target():
    options = {"samples": 30, "replicates": 1, "control_correlation": True}
    x = seen_inputs(numbered(4, normal(0, 1)), "lhs", [("x1", "x3", 0.6)], **options)
    target = np.eye(4)
    target[0, 2] = target[2, 0] = 6 / np.pi * np.arcsin(0.3)
    columns = np.column_stack(list(x.values()))
    assert stats.spearmanr(columns).statistic == pytest.approx(target, abs=0.01)
    assert (np.arange(30) == np.sort(np.floor(30 * stats.norm.cdf(columns)), axis=0).T).all()


def test_the_divisor():
    case = Case({"x": normal(0, 1)}, lambda x: x, 0, 1)
    options = {"samples": 10, "replicates": 1, "points": "median"}
    assert case.analyse("lhs", **options).outputs["y"].std == pytest.approx(0.988707, abs=1e-6)
    variance = case.analyse("lhs", divisor="n", **options).outputs["y"].variance
    assert variance == pytest.approx(0.879787, abs=1e-6)


def test_the_truss_has_its_published_figures():
    found = TRUSS.analyse("sobol", samples=2**14, max_runs=2**14).outputs["y"]
    assert (found.mean, found.std) == pytest.approx((40.486, 5.885), abs=0.03)
    pearson = [found.pearson[name] for name in "zKSl"]
    assert pearson == pytest.approx([0.668, -0.651, -0.264, -0.017], abs=0.006)


@pytest.mark.parametrize("method", ["mc", "lhs"])
def test_a_large_sample_is_streamed(method, monkeypatch):
    monkeypatch.setattr(figures, "_MOST_KEPT", 200_000)
    sizes = []

    def solver(x):
        sizes.append(len(x))
        return {"y": 1e9 + x}

    experiment = make_experiment(make_problem({"x": normal(0, 1)}), solver, 10**6)
    found = analyse(experiment, method, samples=10**6).outputs["y"]
    assert sum(sizes) == 10**6
    assert max(sizes) <= 2**17
    assert abs(found.std - 1) < 2 * found.std_error < 0.005
    assert abs(found.quantiles["0.95"] - 1e9 - 1.644854) < 2 * found.quantile_errors["0.95"] < 0.02


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("lhs", {"samples": 10**9, "replicates": 2}, "limit for 2 variables is 8,388,608"),
        ("olh", {"samples": 20_000, "replicates": 1}, "analysis.samples.*limit.* is 10000"),
        ("olh", {"first": ("x3",)}, "analysis.first: 'x3' is no variable"),
        ("sobol", {"samples": 10, "replicates": 11}, "analysis.replicates"),
        ("mc", {"quantiles": (95,)}, "quantiles: must each lie between 0 and 1"),
    ],
)
def test_refusals_come_before_any_run(method, options, message):
    experiment = F1.experiment(10**9)
    with pytest.raises(InputError, match=message):
        analyse(experiment, method, **options)
    assert experiment.used == 0


def test_a_budget_below_the_samples_is_not_convergence():
    assert not F1.analyse("mc", samples=100, max_runs=50).converged


def test_a_variance_that_does_not_exist_is_doubted():
    case = Case(numbered(2, normal(0, 1)), np.divide, 0, 0)
    assert any("long a tail" in warning for warning in case.analyse("mc").warnings)
