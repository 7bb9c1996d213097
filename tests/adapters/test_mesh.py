import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pfail.adapters.contract import ModelError
from pfail.adapters.mesh import read_mesh

SHELLS = """** Träger
*Node, nset=all
1, 0., 0.
2, 1.0D0, 0., 0.
 3 ,1, 1,
4, 0, 1, 0
5, 2, 0, 0
*NODE PRINT, NSET=all
U
*Element, type=S4R, elset=Web
1, 1, 2, 3, 4
*ELEMENT, TYPE=S3
2, 2, 5, 3
*NSET, NSET=Edge, GENERATE
1, 5, 4
*Nset, nset=more
Edge, 2,
*ELSET, ELSET=BOTH
WEB, 2
"""


def mesh_of(folder, text, name="mesh.inp", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return read_mesh(folder / name, "fields.w.nodes")


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r\n")]
)
def test_nodes_elements_and_sets(tmp_path, encoding, end):
    mesh = mesh_of(tmp_path, SHELLS.replace("\n", end), encoding=encoding)
    assert mesh.coordinates([2, 3]).tolist() == [[1, 0, 0], [1, 1, 0]]
    assert mesh.nodes_in("more") == [1, 5, 2] and mesh.nodes_in("web") == [1, 2, 3, 4]
    assert [one.nodes for one in mesh.elements_in("both")] == [[1, 2, 3, 4], [2, 5, 3]]
    assert mesh.normals([5, 1]).tolist() == [[0, 0, 1]] * 2


def test_includes_long_elements_and_lines_of_a_template(tmp_path):
    (tmp_path / "nodes.txt").write_text("".join(f"{n}, {n}, 0, 0\n" for n in range(1, 21)))
    first, rest = ", ".join(map(str, range(1, 16))), "16, 17, 18, 19, 20"
    (tmp_path / "cells.inp").write_text(
        f"*ELEMENT, TYPE=C3D20R\n7, {first},\n{rest}\n8, {first}\n{rest}\n"
    )
    deck = "*NODE, INPUT=nodes.txt\n*INCLUDE, INPUT=cells.inp\n{{ fields.nodes(w) }}\n"
    deck += "*ELASTIC\n{{ e }}, 0.3\n"
    mesh = mesh_of(tmp_path, deck, "job.inp.j2")
    assert [(one.number, len(one.nodes)) for one in mesh.elements] == [(7, 20), (8, 20)]
    assert len(mesh.nodes) == 20 and mesh.normals([1]) is None


def test_radioss(tmp_path):
    rows = [(1, 0, 0, 0), (2, 0, 1, 0), (3, 0, 1, 1), (4, 0, 0, -1.2345678901234567e-5)]
    nodes = "".join(f"{n:10}{x:20.1f}{y:20.1f}{z:20.13e}\n" for n, x, y, z in rows)
    deck = f"#RADIOSS STARTER\n/NODE\n# id\n{nodes}/SHELL/7\n{9:10}{1:10}{2:10}{3:10}{4:10}\n/END\n"
    mesh = mesh_of(tmp_path, deck, "box_0000.rad")
    assert mesh.nodes[4] == pytest.approx([0, 0, -1.2345678901234567e-5])
    assert mesh.nodes_in("7") == [1, 2, 3, 4] and mesh.normals([1]).tolist() == [[1, 0, 0]]


def test_opensees(tmp_path):
    tcl = mesh_of(tmp_path, "node 1 0 -2.5\nnode 2 3 4 -mass 1 1 1; # top\nnodeDisp 2 1\n", "a.tcl")
    python = mesh_of(tmp_path, "ops.node(1, 0, -2.5)\nnode(2, 3., 4., '-mass', 1)\n", "a.py")
    assert tcl.nodes == python.nodes == {1: [0, -2.5, 0], 2: [3, 4, 0]}


@given(st.lists(st.floats(-1e9, 1e9), min_size=3, max_size=3))
def test_coordinates_come_back_whole(tmp_path_factory, position):
    mesh = mesh_of(tmp_path_factory.getbasetemp(), f"*NODE\n1, {', '.join(map(repr, position))}\n")
    assert np.array_equal(mesh.nodes[1], position)


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        ("*NODE\n1, {{ x }}, 0\n", "line 2: cannot read"),
        ("*HEADING\n", "defines no node"),
        ("*INCLUDE, INPUT=mesh.inp\n", "includes itself"),
        ("*INCLUDE, INPUT=lost.inp\n", "cannot read"),
        ("*NODE\n1, 0\n*NGEN\n1, 9\n", "not expanded"),
        ("*NODE\n1, 0\n*Instance, name=a\n*Instance, name=b\n", "each instance"),
        ("*NODE\n1, 0\n*Instance, name=a\n0, 5, 0\n", "moves the nodes"),
    ],
)
def test_what_cannot_be_read_is_refused(tmp_path, deck, message):
    with pytest.raises(ModelError, match=message):
        mesh_of(tmp_path, deck)
