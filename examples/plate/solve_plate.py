"""A small finite-element program: python solve_plate.py DECK RESULTS

It meshes a right triangle with a round hole, clamps the edge x = 0, and loads the end of the edge
y = 0. It knows nothing of pfail, which drives it as it would any other solver.
"""

import sys
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import skfem
from scipy.spatial import Delaunay


def read_deck(path):
    lines = [line.split("=") for line in path.read_text().splitlines() if line[:1].isalpha()]
    return SimpleNamespace(**{name.strip(): float(value) for name, value in lines})


def mesh_points(deck):
    """Points around the hole, which come first, on the outline, and on a grid between them."""
    size, side, centre = deck.element_size, deck.side, np.array([deck.hole_x, deck.hole_y])
    on_hole = round(4 * np.pi * deck.radius / size)
    rings = []
    for ring, (offset, count) in enumerate([(0, on_hole), (0.45, on_hole), (1.1, on_hole // 2)]):
        angles = 2 * np.pi * (np.arange(count) + ring / 2) / count
        around = np.column_stack([np.cos(angles), np.sin(angles)])
        rings.append(centre + (deck.radius + offset * size) * around)
    corners = np.array([[0, 0], [side - deck.load_length, 0], [side, 0], [0, side], [0, 0]])
    outline = [
        np.linspace(start, end, int(np.ceil(np.hypot(*(end - start)) / size)), endpoint=False)
        for start, end in pairwise(corners)
    ]
    column, row = np.mgrid[: 2 * side / size, : 2 * side / size].reshape(2, -1)
    grid = size * np.column_stack([column + row % 2 / 2, row * np.sqrt(3) / 2])
    to_outline = np.minimum(grid.min(axis=1), (side - grid.sum(axis=1)) / np.sqrt(2))
    to_hole = np.hypot(*(grid - centre).T) - deck.radius
    inside = grid[(to_outline > 0.5 * size) & (to_hole > 1.7 * size)]
    return np.vstack([*rings, *outline, inside]), on_hole


def make_mesh(deck):
    """Six-node triangles that follow the hole's curve, and the number of corners on the hole."""
    points, on_hole = mesh_points(deck)
    triangles = Delaunay(points).simplices
    areas = np.abs(np.linalg.det(points[triangles[:, 1:]] - points[triangles[:, :1]]))
    triangles = triangles[(triangles >= on_hole).any(axis=1) & (areas > 1e-8)]
    mesh = skfem.MeshTri2.from_mesh(skfem.MeshTri(points.T.copy(), triangles.T.copy()))
    middles = len(points) + np.flatnonzero((mesh.facets < on_hole).all(axis=0))
    centre, nodes = np.array([[deck.hole_x], [deck.hole_y]]), mesh.doflocs.copy()
    spokes = nodes[:, middles] - centre
    nodes[:, middles] = centre + deck.radius * spokes / np.hypot(*spokes)
    return replace(mesh, doflocs=nodes), on_hole


def displacements(deck, mesh):
    """Of the triangles' corners, with shape (2, corners)."""
    shear = deck.modulus / (2 * (1 + deck.poisson))
    lame = deck.modulus * deck.poisson / (1 - deck.poisson**2)

    @skfem.BilinearForm
    def stiffness(u, v, _):
        (uxx, uxy), (uyx, uyy) = u.grad
        (vxx, vxy), (vyx, vyy) = v.grad
        distortion = 2 * (uxx * vxx + uyy * vyy) + (uxy + uyx) * (vxy + vyx)
        return deck.thickness * (shear * distortion + lame * (uxx + uyy) * (vxx + vyy))

    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()), intorder=3)
    x, y = mesh.p[:, mesh.facets]
    loaded = np.flatnonzero(((y < 1e-9) & (x > deck.side - deck.load_length - 1e-9)).all(axis=0))
    edge_loads = deck.load * np.abs(x[1, loaded] - x[0, loaded])
    forces = basis.zeros()
    forces[basis.facet_dofs[1, loaded]] = -edge_loads * 2 / 3
    for ends in mesh.facets[:, loaded]:
        forces[basis.nodal_dofs[1, ends]] -= edge_loads / 6
    clamped = basis.get_dofs(np.flatnonzero((x < 1e-9).all(axis=0)))
    solution = skfem.solve(*skfem.condense(stiffness.assemble(basis), forces, D=clamped))
    return solution[basis.nodal_dofs]


def main(deck_path, results_path):
    deck = read_deck(deck_path)
    to_slope = (deck.side - deck.hole_x - deck.hole_y) / np.sqrt(2)
    if min(deck.hole_x, deck.hole_y, to_slope) - deck.radius < 1.3 * deck.element_size:
        sys.exit("ERROR: the hole is too near to an edge for this element size")
    mesh, on_hole = make_mesh(deck)
    moves, places = displacements(deck, mesh)[:, :on_hole], mesh.p[:, :on_hole]
    # On a free edge the only stress is the one along it, so that is also the von Mises stress.
    chords, stretches = (np.roll(one, 1, axis=1) - one for one in (places, moves))
    stresses = deck.modulus * (chords * stretches).sum(axis=0) / (chords**2).sum(axis=0)
    results_path.write_text(
        f"ELEMENTS {mesh.nelements}\nLARGEST STRESS AT THE HOLE {np.abs(stresses).max():.6E}\n"
    )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
