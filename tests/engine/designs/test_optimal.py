import tracemalloc

import numba
import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from pfail.engine.designs import kernels, latin_hypercube, optimal_latin_hypercube
from pfail.engine.errors import InputError

SEARCHES = ["anneal", "columnwise", "genetic"]


def force(cube):
    return np.sum((pdist(cube) * len(cube)) ** -2)


SCORES = {
    "force": force,
    "maximin": lambda cube: -pdist(cube).min(),
    "discrepancy": qmc.discrepancy,
}


def is_latin(cube):
    return ((np.arange(len(cube)) + 0.5) / len(cube) == np.sort(cube, axis=0).T).all()


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("criterion", SCORES)
def test_every_search_beats_the_best_of_many_random_hypercubes(criterion, search):
    rng, score = np.random.default_rng(0), SCORES[criterion]
    cube = optimal_latin_hypercube(14, 3, criterion, search=search)
    assert is_latin(cube)
    assert score(cube) < min(score(latin_hypercube(14, 3, rng, "median")) for _ in range(300))


@pytest.mark.parametrize("search", SEARCHES)
def test_fixed_columns_stay_and_the_others_are_fitted_to_them(search):
    rng, fixed = np.random.default_rng(0), optimal_latin_hypercube(14, 2)
    cube = optimal_latin_hypercube(14, 4, search=search, fixed=fixed)
    assert is_latin(cube)
    assert (cube[:, :2] == fixed).all()
    others = (np.hstack([fixed, latin_hypercube(14, 2, rng, "median")]) for _ in range(300))
    assert force(cube) < min(map(force, others))


@pytest.mark.parametrize(
    ("n", "least"), [(4, 1.0), (5, 1.298203), (6, 1.520591), (7, 1.597596), (8, 1.803631)]
)
def test_the_optima_of_full_enumeration_are_found(n, least):
    assert force(optimal_latin_hypercube(n, 2)) == pytest.approx(least, abs=1e-6)
    widest = pdist(optimal_latin_hypercube(n, 2, "maximin") * n).min() ** 2
    assert widest == pytest.approx(5 if n < 7 else 8)


def test_thirty_by_six_reaches_the_published_force():
    assert max(force(optimal_latin_hypercube(30, 6, rng=seed)) for seed in range(10)) < 0.5331
    for search in SEARCHES[1:]:
        assert force(optimal_latin_hypercube(30, 6, search=search)) < 0.535


def test_one_columnwise_sweep_gains_what_it_should():
    cubes = (optimal_latin_hypercube(30, 6, rng=k, search="columnwise", steps=1) for k in range(40))
    assert np.mean([force(cube) for cube in cubes]) == pytest.approx(0.574, abs=0.005)


@pytest.mark.parametrize(
    ("n", "d", "distance", "discrepancy"), [(50, 5, 0.536, 0.0499), (100, 10, 0.914, 0.1225)]
)
def test_the_designs_beat_the_best_of_other_libraries(n, d, distance, discrepancy):
    assert pdist(optimal_latin_hypercube(n, d, "maximin")).min() > distance
    assert qmc.discrepancy(optimal_latin_hypercube(n, d, "discrepancy")) < discrepancy**2


@pytest.mark.parametrize(("n", "d"), [(30, 2), (100, 2), (50, 3)])
def test_maximin_in_few_dimensions_is_as_wide_as_the_force_design(n, d):
    widest, other = (pdist(optimal_latin_hypercube(n, d, c)).min() for c in ("maximin", "force"))
    assert widest > 0.95 * other


def test_a_converged_design_lies_on_a_shell():
    squares = np.sum((optimal_latin_hypercube(80, 10) - 0.5) ** 2, axis=1)
    assert squares.std() < 0.02  # A random hypercube has 0.22.


@pytest.mark.parametrize(("n", "d"), [(1, 1), (1, 3), (2, 2), (3, 2), (9, 1), (3, 40)])
@pytest.mark.parametrize("search", SEARCHES)
def test_the_smallest_designs(n, d, search):
    cube = optimal_latin_hypercube(n, d, search=search)
    assert cube.shape == (n, d)
    assert is_latin(cube)


def test_a_seed_repeats_and_a_generator_moves_on():
    rng = np.random.default_rng(3)
    first, second = (optimal_latin_hypercube(20, 3, rng=rng) for _ in range(2))
    assert (first == optimal_latin_hypercube(20, 3, rng=3)).all()
    assert (first != second).any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 0}, "n: must be a whole number"),
        ({"d": 2.5}, "d: must be a whole number"),
        ({"n": 10**7}, "limit for an optimal hypercube is 10000"),
        ({"criterion": "maxmin"}, "Did you mean 'maximin'"),
        ({"search": "ga"}, "search"),
        ({"steps": 0}, "steps"),
        ({"fixed": np.zeros((3, 1))}, "needs 10 rows"),
        ({"fixed": np.full((10, 1), np.nan)}, "between 0 and 1"),
        ({"n": 2000, "d": 5, "search": "columnwise"}, "too slow"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        optimal_latin_hypercube(**{"n": 10, "d": 2, **arguments})


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    assert kernels._compiled(lambda x: x + 1)(1) == 2


@pytest.mark.slow
def test_five_thousand_points_fit_in_memory():
    tracemalloc.start()
    cube = optimal_latin_hypercube(5000, 50, steps=1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert is_latin(cube)
    assert peak < 300e6
