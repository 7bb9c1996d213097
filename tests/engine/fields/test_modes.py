"""Reference values: Kolanek (2006), examples 4.2 to 4.4, recomputed, and closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

from pfail.engine.errors import InputError
from pfail.engine.fields.covariance import Covariance, Kernel, Observations
from pfail.engine.fields.layouts import LAYOUTS, Grid, Layout, lattice
from pfail.engine.fields.modes import Expansion, discretise
from pfail.engine.fields.spectrum import principal_axes
from pfail.engine.probability.marginals import Lognormal

LINE = np.linspace(0, 1, 2001)[:, None]


def domain_mean(errors):
    return np.trapezoid(errors) / (len(errors) - 1)


def inner_nodes(count):
    return np.arange(1, count + 1)[:, None] / (count + 1)


def known(points, values=0.0, directions=0.0):
    points = np.asarray(points, dtype=float)
    zeros = np.zeros(len(points))
    return Observations(points, directions + 0 * points, values + zeros, zeros)


@pytest.mark.parametrize(
    ("kernel", "nodes", "terms", "mean", "most"),
    [
        ("exponential", 10, None, 0.078868, 0.305),
        ("exponential", 21, 6, 0.078735, 0.224),
        ("exponential", 21, None, 0.035319, 0.166),
        ("gaussian", 3, None, 0.028207, None),
        ("gaussian", 8, 3, 0.014994, None),
        ("gaussian", 8, None, 2.75e-6, None),
    ],
)
def test_ole_and_eole_errors(kernel, nodes, terms, mean, most):
    expansion = Expansion(Covariance(Kernel(kernel)), Layout(inner_nodes(nodes) / 0.5))
    errors = expansion.modes(LINE / 0.5, terms).errors
    assert domain_mean(errors) == pytest.approx(mean, rel=2e-3 if mean < 1e-5 else 1e-4)
    assert most is None or errors.max() == pytest.approx(most, abs=5e-4)


@pytest.mark.parametrize(
    ("kernel", "eigenvalues", "error"),
    [
        ("exponential", [0.574655, 0.195471, 0.078525, 0.039778, 0.023563, 0.015466], 0.072542),
        ("gaussian", [0.652097, 0.267979, 0.066975], 0.012949),
    ],
)
def test_karhunen_loeve(kernel, eigenvalues, error):
    settings = {"method": "kl", "terms": len(eigenvalues), "grid": np.array([800])}
    modes = discretise(Covariance(Kernel(kernel)), LINE / 0.5, **settings)
    found = [domain_mean(shape**2) for shape in modes.shapes.T]
    assert found == pytest.approx(eigenvalues, abs=1e-5)
    assert domain_mean(modes.errors) == pytest.approx(error, abs=1e-5)


def test_first_karhunen_loeve_mode_is_the_analytic_cosine():
    omega = brentq(lambda w: 2 - w * np.tan(w / 2), 0.1, 3)
    cosine = np.cos(omega * (LINE[:, 0] - 0.5)) / np.sqrt(0.5 + np.sin(omega) / (2 * omega))
    modes = discretise(Covariance(Kernel("exponential")), LINE / 0.5, method="kl", terms=1)
    assert modes.shapes[:, 0] == pytest.approx(np.sqrt(4 / (omega**2 + 4)) * cosine, abs=1e-4)


@pytest.mark.parametrize(
    ("method", "count", "error"),
    [
        ("spatial-average", 10, 0.063462),
        ("midpoint", 10, 0.096748),
        ("shape-functions", 11, 0.066502),
        ("ole", 11, 0.066490),
    ],
)
def test_errors_on_elements_of_a_fifth_of_the_length(method, count, error):
    covariance = Covariance(Kernel("exponential"))
    modes = discretise(covariance, LINE / 0.5, method=method, grid=np.array([count]))
    assert domain_mean(modes.errors) == pytest.approx(error, rel=2e-4)
    if method == "spatial-average":
        assert modes.shapes[100] @ modes.shapes[[100, 300]].T == pytest.approx(
            [0.936538, 0.821463], abs=2e-5
        )


def test_an_orthogonal_series_diagonalises_to_karhunen_loeve():
    layout = Grid(LINE / 0.5, np.array([12])).polynomials()
    found = Expansion(Covariance(Kernel("gaussian")), layout).eigenvalues
    assert found[:3] == pytest.approx([0.652097, 0.267979, 0.066975], abs=1e-6)


@pytest.mark.parametrize("method", LAYOUTS)
def test_every_method_meets_its_tolerance_and_reproduces_the_covariance(method):
    points = lattice([np.linspace(0, 2.5, 41), np.linspace(0, 1.2, 31)])
    points = points[(points[:, 0] < 1.5) | (points[:, 1] < 0.9)]
    covariance = Covariance(Kernel("gaussian"), known([[0, 0]]))
    modes = discretise(covariance, points, method=method, tolerance=0.02)
    assert 0.002 < modes.errors.mean() <= 0.02
    some = slice(None, None, 37)
    misfit = modes.shapes[some] @ modes.shapes[some].T - covariance(points[some], points[some])
    # Cauchy and Schwarz bound the error of a covariance by those of the two values.
    deviations = np.sqrt(modes.errors[some])
    assert (np.abs(misfit) <= 1.1 * (deviations + deviations[:, None]) + 1e-9).all()
    assert np.abs(misfit).mean() < 0.06


def test_the_number_of_terms_is_the_least_that_meets_the_tolerance():
    covariance = Covariance(Kernel("exponential"))
    assert discretise(covariance, LINE / 0.5, tolerance=0.075).shapes.shape[1] == 6
    assert discretise(covariance, LINE / 0.5, tolerance=0.07).shapes.shape[1] == 7


def test_a_line_held_at_both_ends():
    ends, points = np.array([[0.0], [4.0]]), np.array([[1.0], [2.0]])
    covariance = Covariance(Kernel("exponential"), known(ends, np.array([1, -0.5])))
    expected = np.array([[0.862811, 0.312371], [0.312371, np.tanh(2)]])
    assert covariance(points, points) == pytest.approx(expected, abs=1e-6)
    assert covariance.moments(points)[0][0] == pytest.approx(0.345559, abs=1e-6)
    for nodes, terms, error in ((10, None, 0.120157), (21, None, 0.060473), (21, 10, 0.089917)):
        modes = Expansion(covariance, Layout(4 * inner_nodes(nodes))).modes(4 * LINE, terms)
        assert domain_mean(modes.errors) == pytest.approx(error, rel=2e-4)


def test_a_plate_with_a_clamped_edge():
    b = 1 / 0.3
    along, rim = np.linspace(-b, b, 20), np.full(20, b)
    clamped = np.column_stack([-rim, along])
    edges = [clamped, np.column_stack([along, -rim]), np.column_stack([rim, along]), clamped]
    slopes = np.repeat([[0.0, 0], [1, 0]], [60, 20], axis=0)
    covariance = Covariance(Kernel("gaussian"), known(np.vstack(edges), directions=slopes))
    _, variance = covariance.moments(np.array([[0, 0], [b - 0.5, 0], [0.5 - b, 0], [-b, 0.1]]))
    assert variance == pytest.approx([1, 0.393469, 0.090204, 0], abs=1e-5)
    cells = lattice([b * (np.arange(60) * 2 - 59) / 60] * 2)
    for count, error in ((6, 0.081), (10, 0.046)):
        nodes = lattice([b * (2 * inner_nodes(count)[:, 0] - 1)] * 2)
        errors = Expansion(covariance, Layout(nodes)).modes(cells, 36).errors
        assert errors.mean() == pytest.approx(error, abs=6e-4)


@pytest.mark.parametrize("kernel", ["exponential", "triangular"])
def test_a_rough_field_has_no_slope(kernel):
    with pytest.raises(InputError, match="gaussian kernel"):
        Covariance(Kernel(kernel), known([[0.0]], directions=1.0))


def test_two_values_at_one_point_are_refused():
    with pytest.raises(InputError, match="passes through"):
        Covariance(Kernel("gaussian"), known([[0.0], [0.0]], np.array([0.0, 1.0])))


def test_the_triangular_kernel_is_valid_in_a_plane():
    points = lattice([np.linspace(0, 1 / 0.3, 10)] * 2)
    assert np.linalg.eigvalsh(Kernel("triangular")(points, points))[0] > 0


def test_lognormal_scores_follow_the_closed_form():
    kernel = Kernel.of("exponential", Lognormal(0.0, np.sqrt(np.log(1.25))))
    distances = np.array([[0], [np.log(2)], [3], [50]])
    rho = kernel(np.zeros((1, 1)), distances)[0]
    assert rho[1] == pytest.approx(0.527835, abs=1e-6)
    assert rho == pytest.approx(np.log1p(np.exp(-distances[:, 0]) / 4) / np.log(1.25), abs=1e-8)


def test_rounding_changes_neither_signs_nor_the_basis_of_equal_eigenvalues():
    points = lattice([np.linspace(0, 3, 9)] * 2)
    matrix = Kernel("gaussian")(points, points)
    values, vectors = principal_axes(matrix)
    assert values[1] == pytest.approx(values[2], rel=1e-12)
    noise = 1e-15 * np.random.default_rng(0).standard_normal(matrix.shape)
    assert principal_axes(matrix + noise + noise.T)[1][:, :30] == pytest.approx(
        vectors[:, :30], abs=1e-8
    )
