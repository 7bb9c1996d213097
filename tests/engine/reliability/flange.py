"""Kolanek's (2006) compressed flange by second-order plate theory: 18 variables, many modes.

The free edge's deflection is linear in the imperfection's modes, and fails at 20 mm either way.
"""

from functools import cache

import numpy as np

from tests.support import make_experiment, make_problem, standard_normals

PF = 4.72e-6
MODES = 18
LIMIT = 0.02

_LENGTH, _WIDTH, _THICKNESS = 3.0, 0.2, 0.01
_STRESS, _YOUNG, _POISSON, _FIELD_STD = 157.45e6, 205e9, 0.3, 0.002


def _grid(x, y):
    return np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)


def _kernel(a, b):
    return np.exp(-np.sum(((a[:, None] - b) / [0.2, 0.3]) ** 2, axis=-1))


def imperfection_modes(points):
    """(points, 18): the field's shape for each variable, held at zero on the supported edges."""
    along, across = np.linspace(0, _LENGTH, 40), np.linspace(0, _WIDTH, 6)
    held = np.vstack([_grid(along, [0]), _grid([0, _LENGTH], across[1:])])
    nodes = _grid(along, across)
    gain = np.linalg.solve(_kernel(held, held) + 1e-10 * np.eye(len(held)), _kernel(held, nodes))
    values, vectors = np.linalg.eigh(_kernel(nodes, nodes) - _kernel(nodes, held) @ gain)
    values, vectors = values[::-1][:MODES], vectors[:, ::-1][:, :MODES]
    vectors = vectors * np.sign(vectors[11])  # The free edge, one step from its end.
    covariance = _kernel(points, nodes) - _kernel(points, held) @ gain
    return _FIELD_STD * covariance @ vectors / np.sqrt(values)


@cache
def influence():
    """The (61, 18) deflections of the free edge, by Ritz's method on sin(k x) (y / width)^j."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    s, dy = (nodes + 1) / 2, weights * _WIDTH / 2
    x, dx = (np.arange(150) + 0.5) * _LENGTH / 150, _LENGTH / 150
    field = imperfection_modes(_grid(x, s * _WIDTH)).reshape(len(x), len(s), MODES)
    j = np.arange(1, 6)[:, None]
    shape, slope = s**j, j * s ** (j - 1.0) / _WIDTH
    bend = j * (j - 1) * s ** (j - 2.0) / _WIDTH**2
    rigidity = _YOUNG * _THICKNESS**3 / (12 * (1 - _POISSON**2))
    mass, mixed = (shape * dy) @ shape.T, (shape * dy) @ bend.T
    edge, matrix = np.linspace(0, _LENGTH, 61), 0
    for k in np.pi * np.arange(1, 41) / _LENGTH:
        bending = k**4 * mass + (bend * dy) @ bend.T - _POISSON * k**2 * (mixed + mixed.T)
        bending += 2 * (1 - _POISSON) * k**2 * (slope * dy) @ slope.T
        force = _STRESS * _THICKNESS * k**2
        load = force * (shape * dy) @ np.tensordot(np.sin(k * x) * dx, field, axes=1)
        amplitudes = np.linalg.solve((rigidity * bending - force * mass) * _LENGTH / 2, load)
        matrix = matrix + np.outer(np.sin(k * edge), amplitudes.sum(axis=0))
    return matrix


def deflection(**u):
    """A vectorised model of u1 to u18."""
    points = np.column_stack([u[f"u{i + 1}"] for i in range(MODES)])
    return {"deflection": np.abs(points @ influence().T).max(axis=1)}


def flange_problem():
    return make_problem(standard_normals(MODES), f"1 - deflection / {LIMIT}")


def flange_experiment(max_runs=1_000_000):
    return make_experiment(flange_problem(), deflection, max_runs)
