from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import qmc

from pfail.engine.surrogates import Kriging, MovingLeastSquares, Regression

X, Y = [0, 1, 2, 4], [0, 1, 4, 2]
KINDS = {
    "linear": Regression,
    "quadratic": partial(Regression, degree=2),
    "moving": MovingLeastSquares,
    "moving quadratic": partial(MovingLeastSquares, degree=2),
    "kriging": Kriging,
    "matern": partial(Kriging, kernel="matern"),
    "nugget": partial(Kriging, nugget=True),
}


def cloud(count, dimension=2, seed=0):
    return np.random.default_rng(seed).random((count, dimension))


def wave(x):
    return np.sin(4 * x[:, 0]) + x[:, 1] ** 2


@pytest.mark.parametrize("fit", KINDS.values(), ids=KINDS)
class TestEverySurrogate:
    def test_finds_a_plane_in_any_units(self, fit):
        units, offset = np.array([2e11, 1e-6]), np.array([1e12, 0])
        x, new = cloud(30), cloud(1500, seed=1)
        model = fit(offset + x * units, 1e6 + x @ [2, -3])
        assert_allclose(model.predict(offset + new * units) - 1e6, new @ [2, -3], atol=5e-3)
        assert model.error < 5e-3

    def test_gradient_is_the_slope_of_the_prediction(self, fit):
        x, at = 5 * cloud(25), 1 + 3 * cloud(4, seed=1)
        model = fit(x, wave(x / 5))
        slopes = [(model.predict(at + h) - model.predict(at - h)) / 2e-3 for h in 1e-3 * np.eye(2)]
        assert_allclose(model.gradient(at), np.transpose(slopes), atol=1e-4)

    def test_constant_values_and_a_constant_input(self, fit):
        model = fit(np.column_stack([cloud(8, 1), np.ones(8)]), np.full(8, 7.0))
        assert_allclose(model.predict([0.3, 1]), [7])
        assert model.error == 0

    @pytest.mark.filterwarnings("error")
    def test_constant_values_whose_mean_is_rounded(self, fit):
        assert_allclose(fit(cloud(12), np.full(12, 0.1)).predict(cloud(3)), 0.1)

    def test_repeated_points(self, fit):
        x = np.tile(cloud(12), (2, 1))
        assert_allclose(fit(x, x[:, 0]).predict(x), x[:, 0], atol=1e-3)

    def test_no_points_to_predict(self, fit):
        assert fit(X, Y).predict(np.empty((0, 1))).shape == (0,)

    @pytest.mark.parametrize(
        ("x", "y", "cause"),
        [(X, Y[:3], "shape"), (X, [0, 1, np.nan, 2], "finite"), ([0], [1], "at least 2")],
    )
    def test_bad_data(self, fit, x, y, cause):
        with pytest.raises(ValueError, match=cause):
            fit(x, y)

    def test_wrong_width(self, fit):
        with pytest.raises(ValueError, match=r"\(m, 1\)"):
            fit(X, Y).predict([[1, 2]])


@pytest.mark.parametrize(
    "fit",
    [
        partial(Regression, degree=2),
        partial(MovingLeastSquares, bandwidth=0.2),
        partial(Kriging, lengths=0.3),
        partial(Kriging, lengths=[0.3, 0.6], nugget=0.1, kernel="matern"),
    ],
)
def test_leave_one_out_is_a_fit_without_the_point(fit):
    x = np.vstack([cloud(12), [[0, 0], [1, 1]]])
    y = wave(x)
    refits = [fit(np.delete(x, i, 0), np.delete(y, i)).predict(x[i])[0] for i in range(12)]
    assert_allclose(fit(x, y).leave_one_out()[:12], y[:12] - refits, atol=1e-7)


@pytest.mark.parametrize(
    ("degree", "coefficients", "r_squared", "adjusted"),
    [
        (1, [0.8, 0.542857], 0.294694, -0.057959),
        (2, [-0.381818, 2.990909, -0.590909], 0.796364, 0.389091),
    ],
)
def test_regression_by_hand(degree, coefficients, r_squared, adjusted):
    model = Regression(X, Y, degree=degree)
    assert_allclose(model.predict(X), np.polyval(coefficients[::-1], X), atol=1e-5)
    assert_allclose([model.r_squared, model.adjusted_r_squared], [r_squared, adjusted], atol=1e-6)


def test_a_weight_is_a_repeated_point():
    weighted = Regression(X, Y, weights=[1, 1, 1, 2])
    assert_allclose(weighted.predict(X), Regression([*X, 4], [*Y, 2]).predict(X))


def test_points_on_a_circle_cannot_fix_a_quadratic():
    angle = np.linspace(0, 6, 12)
    model = Regression(np.column_stack([np.cos(angle), np.sin(angle)]), angle, degree=2)
    assert (model.rank, model.terms) == (5, 6)


def test_a_saturated_regression_has_no_known_error():
    assert Regression(X[:3], Y[:3], degree=2).error == np.inf


@pytest.mark.parametrize(("degree", "expected"), [(1, 2.696316), (2, 4.030774)])
def test_moving_least_squares_by_hand(degree, expected):
    model = MovingLeastSquares(X, Y, degree=degree, bandwidth=1 / 4)
    assert_allclose(model.predict(3), [expected], atol=1e-6)


def test_moving_least_squares_tends_to_regression():
    wide = MovingLeastSquares(X, Y, bandwidth=1e4)
    assert_allclose(wide.predict([3, 9]), Regression(X, Y).predict([3, 9]), atol=1e-6)


def test_moving_least_squares_keeps_its_polynomial_where_weights_underflow():
    x, far = cloud(30), np.array([[4.0, -3], [0.5, 0.5]])
    model = MovingLeastSquares(x, x[:, 0] * x[:, 1], degree=2, bandwidth=1e-3)
    assert_allclose(model.predict(far), [-12, 0.25], atol=1e-5)


@pytest.mark.parametrize(
    ("nugget", "values", "squared_errors"),
    [(False, [1, 3.686823], [0, 0.840329]), (0.1, [1.215055, 3.342939], [0.505946, 1.235051])],
)
def test_kriging_by_hand(nugget, values, squared_errors):
    model = Kriging(X, Y, lengths=1, nugget=nugget)
    assert_allclose(model.predict([1, 3]), values, atol=1e-6)
    assert_allclose(model.std([1, 3], noise=True) ** 2, squared_errors, atol=1e-6)


def test_a_nugget_sees_through_noise_and_jitter_does_not():
    def curve(x):
        return 2 * np.sin(x) * np.exp(-0.05 * x**2)

    x = np.append(np.linspace(0, 2 * np.pi, 21), np.pi / 2 + 0.04 * np.array([-3, -2, -1, 1, 2, 3]))
    grid, errors = np.linspace(0, 2 * np.pi, 200), []
    for seed in range(9):
        y = curve(x) + np.random.default_rng(seed).uniform(-0.1, 0.1, len(x))
        errors.append(np.std(Kriging(x, y, nugget=True).predict(grid) - curve(grid)))
        assert_allclose(Kriging(x, y).predict(x), y, atol=1e-3)
    assert np.median(errors) < 0.04


def test_kriging_matches_stocki_on_schwefels_function():
    def schwefel(x):
        return -np.sum(x * np.sin(np.sqrt(np.abs(x))), axis=1)

    grid = np.reshape(np.meshgrid(*[np.linspace(-30, 30, 20)] * 2), (2, -1)).T
    errors = []
    for seed in range(20):
        x = 60 * qmc.LatinHypercube(2, scramble=False, rng=seed).random(40) - 30
        misses = Kriging(x, schwefel(x)).predict(grid) - schwefel(grid)
        errors.append(np.sqrt(np.mean(misses**2)))
    assert 1.7 < np.mean(errors) < 2.7


def test_an_idle_input_gets_a_long_length():
    x = cloud(30, 3)
    lengths = Kriging(x, wave(x)).lengths
    assert lengths[2] > 10 * lengths[:2].max()


def test_interpolation_refuses_two_values_at_one_point():
    with pytest.raises(ValueError, match="nugget=True"):
        Kriging([0, 1, 1], [0, 1, 2])
