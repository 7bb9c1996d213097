"""Principal components, and the rules that part groups of runs."""

import numpy as np
import pytest

from pfail.engine.errors import InputError
from pfail.engine.formulas import Formula
from pfail.engine.scatter.separation import separate
from tests.engine.scatter.cases import F4, Case, analyse, normal, numbered, uniform
from tests.support import make_experiment, make_problem

FRAME = {
    "t1": uniform(1.02, 1.38),
    "a1": uniform(0.7, 1.3),
    "t2": uniform(1.36, 1.84),
    "a2": uniform(0.7, 1.3),
    "t3": uniform(1.7, 2.3),
    "a3": uniform(0.7, 1.3),
}
FOLDING = np.array([-0.70, -0.38, 0.43, 0.42, 0.02, 0.05])
"""With a threshold of 0.21, the rule that Stocki (2010) found for a car's rear frame."""


def test_components_of_the_correlation_matrix():
    case = Case(numbered(3, normal(0, 1)), lambda a, b, c: 3 * a + 4 * b, 0, 0)
    components = case.analyse("sobol", samples=4096).principal_components
    assert [each.share for each in components] == pytest.approx([0.5, 0.25, 0.25], abs=0.003)
    loadings = {"x1": 0.6, "x2": 0.8, "x3": 0, "y": 1}
    assert components[0].loadings == pytest.approx(loadings, abs=0.01)


def test_components_of_the_outputs_covariance():
    problem = make_problem(numbered(2, normal(0, 1)), {"p": "3 * x1 + x2", "q": "3 * x1 - x2"})
    result = analyse(make_experiment(problem), "sobol", samples=4096, components="covariance")
    first, second = result.principal_components
    assert (first.share, second.share) == pytest.approx((0.9, 0.1), abs=0.002)
    assert first.loadings == pytest.approx({"p": 0.9487, "q": 0.9487}, abs=0.002)


def test_the_plane_has_the_widest_margin():
    x = np.array([[0.0, 0], [0, 1], [1, 0], [3, 3], [2, 1], [1, 2], [-2, -2]])
    found = separate(x, ["a", "b"], x.sum(axis=1) > 2, "far")
    assert found.rule in ("a + b > 2", "b + a > 2")
    assert (found.runs, found.others, found.misplaced) == (3, 4, 0)


@pytest.mark.parametrize("options", [{}, {"separate": Formula("y > 5")}])
def test_the_rule_for_good_folding_is_recovered(options):
    case = Case(FRAME, lambda *x: x[4] + 10 * (FOLDING @ x > 0.21), 0, 0)
    result = case.analyse("lhs", samples=1000, **options)
    found = result.separations["marked" if options else "clusters"]
    normal_found = np.array([found.coefficients.get(name, 0) for name in FRAME])
    assert normal_found @ FOLDING / np.linalg.norm(normal_found) > 0.99
    assert found.runs == pytest.approx(45, abs=20)
    assert found.accuracy > 0.9
    fresh = make_problem(FRAME).variables.draw(20_000, np.random.default_rng(1))
    truth = FOLDING @ list(fresh.values()) > 0.21
    assert np.mean(Formula(found.rule)(fresh) == truth) > 0.99


def test_a_rule_leaves_out_what_does_not_matter():
    case = Case({**numbered(8, normal(0, 1)), "E": normal(2e11, 1e10)}, lambda *x: x[8], 0, 0)
    found = case.analyse("lhs", samples=200, separate=Formula("y < 1.9e11")).separations["marked"]
    assert found.rule.startswith("E < ")
    assert -found.threshold == pytest.approx(1.9e11, rel=0.002)


def test_clusters_can_be_asked_for_where_there_is_no_gap():
    case = Case(numbered(2, uniform(0, 1)), lambda a, b: b, 0, 0)
    assert not case.analyse("lhs").separations
    found = case.analyse("lhs", cluster_by=(Formula("y"),)).separations["clusters"]
    assert abs(found.threshold) == pytest.approx(0.5, abs=0.03)


def test_a_long_tail_is_no_cluster():
    assert not any(F4.analyse("mc", seed, samples=50).separations for seed in range(20))


@pytest.mark.parametrize(
    ("group", "warning"), [("abs(y) > 0.7", "No plane tells"), ("y > 99", "holds 0 of 512")]
)
def test_a_group_without_a_plane_is_told(group, warning):
    result = Case({"x": normal(0, 1)}, lambda x: x, 0, 1).analyse("lhs", separate=Formula(group))
    assert warning in result.warnings[0]


def test_an_unknown_name_is_refused():
    with pytest.raises(InputError, match=r"analysis\.separate: 'z' is unknown"):
        F4.analyse("mc", separate=Formula("z > 1"))


def test_a_rare_group_in_a_large_sample():
    experiment = make_experiment(make_problem(numbered(2, normal(0, 1)), "3 - x1 - x2"))
    found = analyse(experiment, "mc", samples=20_000, separate=Formula("g < 0")).separations[
        "marked"
    ]
    assert found.runs + found.others == 20_000
    assert found.threshold == pytest.approx(3, abs=0.05)
