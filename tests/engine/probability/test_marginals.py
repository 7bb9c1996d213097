import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from pfail.engine.errors import InputError
from pfail.engine.probability import RandomVector, Variable
from pfail.engine.probability.families import FAMILIES
from pfail.engine.probability.fitting import fit


def make(distribution, **parameters):
    return Variable.from_table({"distribution": distribution, **parameters}).distribution({})


PAIRS = {
    "normal": (make("normal", mean=3.1, std=2), stats.norm(3.1, 2)),
    "lognormal": (make("lognormal", log_mean=1, log_std=0.4), stats.lognorm(0.4, scale=np.e)),
    "uniform": (make("uniform", lower=0, upper=5), stats.uniform(0, 5)),
    "exponential": (make("exponential", rate=0.25), stats.expon(scale=4)),
    "rayleigh": (make("rayleigh", scale=2), stats.rayleigh(scale=2)),
    "gumbel": (make("gumbel", location=10, scale=2), stats.gumbel_r(10, 2)),
    "gumbel-min": (make("gumbel-min", location=10, scale=2), stats.gumbel_l(10, 2)),
    "frechet": (make("frechet", shape=6, scale=3), stats.invweibull(6, scale=3)),
    "weibull": (make("weibull", shape=4, scale=3), stats.weibull_min(4, scale=3)),
    "gamma": (make("gamma", shape=2.5, scale=3), stats.gamma(2.5, scale=3)),
    "beta": (make("beta", alpha=6, beta=9, upper=7), stats.beta(6, 9, scale=7)),
    "truncated": (make("normal", mean=1, std=2, upper=4), stats.truncnorm(-np.inf, 1.5, 1, 2)),
    "far truncated": (make("normal", mean=0, std=1, upper=-9), stats.truncnorm(-np.inf, -9)),
    "scipy": (Variable.from_table(stats.logistic(1, 2)).distribution({}), stats.logistic(1, 2)),
}


@pytest.mark.parametrize(("ours", "reference"), PAIRS.values(), ids=PAIRS)
class TestEveryDistribution:
    def test_quantiles_to_twelve_standard_deviations(self, ours, reference):
        z = np.linspace(0, 12, 25)
        tail = special.ndtr(-z)
        assert ours.from_normal(-z) == pytest.approx(reference.ppf(tail), rel=1e-9, abs=1e-300)
        assert ours.from_normal(z) == pytest.approx(reference.isf(tail), rel=1e-9, abs=1e-300)

    def test_round_trip_wherever_a_float_can_tell_the_value_from_its_bound(self, ours, reference):
        z = np.linspace(-12, 12, 49)
        x = ours.from_normal(z)
        clear = ~np.isclose(x[:, None], reference.support(), rtol=1e-6, atol=0).any(axis=1)
        assert clear.sum() > 24
        assert ours.to_normal(x[clear]) == pytest.approx(z[clear], abs=1e-7)

    def test_moments(self, ours, reference):
        assert ours.moments() == pytest.approx((reference.mean(), reference.std()), rel=1e-7)

    def test_draws(self, ours, reference):
        assert stats.kstest(ours.draw(4000, np.random.default_rng(0)), reference.cdf).pvalue > 1e-3


@pytest.mark.parametrize("family", FAMILIES)
@given(mean=st.floats(0.05, 0.6), cov=st.floats(0.005, 0.5))
def test_a_family_has_the_moments_asked_for(family, mean, cov):
    distribution = make(family, mean=mean, cov=cov)
    z = np.linspace(-30, 30, 2401)
    x, density = distribution.from_normal(z), stats.norm.pdf(z)
    assert integrate.trapezoid(x * density, z) == pytest.approx(mean, rel=1e-7)
    variance = integrate.trapezoid((x - mean) ** 2 * density, z)
    assert np.sqrt(variance) == pytest.approx(cov * mean, rel=1e-6)


def test_gumbel_scale_is_not_inverted():
    assert make("gumbel", location=10, scale=2).moments() == pytest.approx((11.1544, 2.5651), 1e-5)


def test_exponential_by_its_mean_alone_starts_at_zero():
    assert make("exponential", mean=3).from_normal(0.0) == pytest.approx(3 * np.log(2))


@pytest.mark.parametrize("name", ["Log-Normal", "LOGNORMAL", "log normal", "log_normal"])
def test_spellings(name):
    assert make(name, mean=120, std=12) == make("lognormal", mean=120, std=12)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"distribution": "lognormal", "mean": 1, "log_std": 1}, "mixes two"),
        ({"distribution": "normal", "mean": 1, "std": 1, "cov": 1}, "mixes two"),
        ({"distribution": "uniform", "mean": 1, "std": 1, "lower": 0}, "mixes two"),
        ({"distribution": "normal", "mean": 1}, "needs mean with std or cov"),
        ({"distribution": "weibull", "shape": 1}, "or shape and scale"),
        ({"distribution": "normal", "mean": 1, "shape": 1}, "x.shape|shape: is no parameter"),
        ({"distribution": "normal", "mean": 1, "std": 0}, "x.std: must be above 0"),
        ({"distribution": "normal", "mean": 0, "cov": 0.1}, "mean of 0"),
        ({"distribution": "lognormal", "mean": -1, "std": 1}, "x.mean: must be above"),
        ({"distribution": "beta", "mean": 0.5, "std": 0.6}, "must be below 0.5"),
        ({"distribution": "uniform", "lower": 2, "upper": 1}, "must be above lower"),
        ({"distribution": "lognormal", "mean": 1, "std": 1, "upper": -1}, "no probability"),
        ({"distribution": "truncated-normal", "mean": 1, "std": 1}, "needs lower, upper"),
        ({"distribution": "gumble", "mean": 1, "std": 1}, "Did you mean 'gumbel'"),
        ({"distribution": "normal", "mean": "y", "std": 1}, "unknown name 'y'"),
        (stats.gamma, "with its parameters given"),
        (stats.norm(0, -1), "valid set of parameters"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(InputError, match=message):
        RandomVector({"x": Variable.from_table(table)})


def test_scipy_upper_tail_is_exact_where_its_own_inverse_is_not():
    class WithoutInverseTail(stats.rv_continuous):
        def _sf(self, x):
            return np.exp(-x)

        def _cdf(self, x):
            return -np.expm1(-x)

        def _ppf(self, p):
            return -np.log1p(-p)

    z = np.array([5.0, 8.0, 12.0])
    distribution = Variable.from_table(WithoutInverseTail(a=0)()).distribution({})
    assert distribution.from_normal(z) == pytest.approx(-special.log_ndtr(-z), rel=1e-9)


def test_scipy_newer_and_discrete_distributions():
    newer = Variable.from_table(stats.Normal(mu=2, sigma=3))
    assert newer.distribution({}).from_normal(np.array([-12.0, 12])) == pytest.approx([-34, 38])
    assert not newer.integer
    counts = Variable.from_table(stats.poisson(3))
    values = counts.distribution({}).from_normal(np.array([-1.0, 0, 10]))
    assert counts.integer
    assert stats.poisson(3).sf(values[2]) <= special.ndtr(-10) < stats.poisson(3).sf(values[2] - 1)
    assert values[:2].tolist() == [1, 3]


def test_whole_numbers_of_a_uniform_range_are_equally_likely():
    table = {"distribution": "uniform", "lower": 1, "upper": 4, "integer": True}
    u = special.ndtri((np.arange(400) + 0.5) / 400)[:, None]
    values = RandomVector({"n": Variable.from_table(table)}).to_physical(u)["n"]
    assert np.bincount(values.astype(int)).tolist() == [0, 100, 100, 100, 100]


@pytest.mark.parametrize("unit", [1e-6, 1e9])
@pytest.mark.parametrize(
    "family", ["normal", "lognormal", "gumbel", "gumbel-min", "weibull", "gamma"]
)
def test_a_fit_finds_the_family_and_its_moments(family, unit):
    scores = special.ndtri((np.arange(2000) + 0.5) / 2000)
    found = fit(make(family, mean=unit, cov=0.12).from_normal(scores), None)
    assert (found.family, found.poor) == (family, False)
    assert make(family, **found.parameters).moments() == pytest.approx((unit, 0.12 * unit), 5e-3)


def test_a_poor_fit_is_noticed():
    assert fit(np.concatenate([np.linspace(1, 2, 50), np.linspace(8, 9, 50)]), "normal").poor


def test_truncation_far_in_the_upper_tail_mirrors_the_lower():
    z = np.linspace(-12, 12, 25)
    mirrored = -make("normal", mean=0, std=1, lower=9).from_normal(-z)
    assert mirrored == pytest.approx(PAIRS["far truncated"][0].from_normal(z), rel=1e-12)
