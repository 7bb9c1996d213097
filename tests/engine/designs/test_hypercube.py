import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pfail.engine.designs import latin_hypercube
from pfail.engine.designs.correlation import match_rank_correlation
from pfail.engine.designs.hypercube import random_levels, stratum_means
from pfail.engine.designs.sobol import SobolSequence, sobol


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 60), st.integers(1, 6), st.sampled_from(["random", "median"]))
def test_each_stratum_holds_one_point(n, d, points):
    cube = latin_hypercube(n, d, np.random.default_rng(n), points)
    assert cube.shape == (n, d)
    assert (np.arange(n) == np.sort(np.floor(cube * n), axis=0).T).all()


def test_random_points_are_uniform_within_their_strata():
    within = latin_hypercube(2000, 2, np.random.default_rng(0)) * 2000 % 1
    assert stats.kstest(within.ravel(), "uniform").pvalue > 0.001


def test_ten_normal_strata_have_the_known_medians_and_means():
    medians = stats.norm.ppf(latin_hypercube(10, 1, np.random.default_rng(0), "median"))
    means = stratum_means(np.asarray, 10)
    assert [medians.max(), medians.std(ddof=1)] == pytest.approx([1.644854, 0.988707], abs=1e-6)
    assert [means.max(), means.std(ddof=1)] == pytest.approx([1.754983, 1.032283], abs=1e-6)


def test_stratum_means_keep_a_skewed_mean():
    assert stratum_means(np.exp, 7).mean() == pytest.approx(np.exp(0.5), rel=1e-9)


@pytest.mark.parametrize("rho", [0.0, 0.5])
def test_annealing_reaches_the_rank_correlation(rho):
    rng, target = np.random.default_rng(0), rho + (1 - rho) * np.eye(5)
    for _ in range(8):
        levels = match_rank_correlation(random_levels(30, 5, rng), target, rng)
        assert (np.arange(30) == np.sort(levels, axis=0).T).all()
        assert np.abs(stats.spearmanr(levels).statistic - target).max() < 0.01


def test_a_sobol_sequence_grows_into_a_net():
    sequence = SobolSequence(2, np.random.default_rng(0))
    points = np.concatenate([sequence.take(25), sequence.take(39)])
    assert len({tuple(cell) for cell in np.floor(points * 8)}) == 64
    assert (points == sobol(64, 2, np.random.default_rng(0))).all()


def test_the_package_imports_nothing_heavy():
    code = "import sys, pfail.engine.designs; print({'numba', 'scipy.stats'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
