"""Files that the real Abaqus wrote, with the values that their source lists."""

import pytest

from pfail.adapters.abaqus.adapter import AbaqusReader
from pfail.adapters.readers.base import UnreadableError
from tests.adapters.support import read
from tests.support import shared_file

EIGEN = "eigen_line_cantilever_abaqus.dat"
# Abaqus's layout for what no file at hand shows: sets, two increments, a footnote, buckling.
INCREMENT = """
 STEP TIME COMPLETED       {0},  TOTAL TIME COMPLETED         {0}

   THE FOLLOWING TABLE IS PRINTED AT THE INTEGRATION POINTS FOR ELEMENT TYPE S4R AND ELEMENT SET
   ASSEMBLY_WEB

    ELEMENT  PT SEC FOOT-       S11         S22
                 PT NOTE

           7   1   1   OR      -{1}      1.0000
           7   1   5   OR       {1}      1.0000

 MAXIMUM                        {1}      1.0000
 ELEMENT                     7           7

   THE FOLLOWING TABLE IS PRINTED FOR NODES BELONGING TO NODE SET ASSEMBLY_BASE

       NODE FOOT-  U1             U2
            NOTE

   ALL VALUES IN THIS TABLE ARE ZERO
"""
BUCKLING = """
                        S T E P       2     C A L C U L A T I O N   O F   E I G E N V A L U E S
                              E I G E N V A L U E    O U T P U T
 MODE NO      EIGENVALUE

       1       2.5000
       2       9.7500

          THE ANALYSIS HAS BEEN COMPLETED
"""


def real(name):
    return shared_file(f"solver-files/abaqus/{name}")


@pytest.mark.parametrize(
    ("name", "keys", "value"),
    [
        ("hex_C3D8.fil", {"field": "U1", "node": 8}, -3.95361304453389e-3),
        ("hex_C3D8.fil", {"field": "U3", "node": 8}, -2.073628557599447e-2),
        ("hex_C3D8.fil", {"field": "S11", "element": 1, "point": 1}, -1.781822547468652),
        ("quad_CPS4R.fil", {"field": "U2", "node": 4}, 0.1609374999999972),
        ("quad_CPS4R.fil", {"field": "S22"}, 1562.5),
        ("quad_CPS4.fil", {"field": "U2", "node": 4}, 0.1609375),
        ("quad_CPS4.fil", {"field": "MISES", "reduce": "max"}, 1562.5),
        ("tri_CPE3.fil", {"field": "U2", "node": 3}, 0.1508789062499999),
        ("tri_CPE3.fil", {"field": "S33", "element": 1}, 390.625),
        ("TenBarArea.fil", {"field": "U1", "node": 2}, -10.95521638751962),
        ("TenBarArea.fil", {"field": "U2", "node": 2, "step": 1}, -62.808775872399124),
        ("TenBarArea.dat", {"field": "S11", "element": 7}, 3.2086e5),
        ("TenBarArea.dat", {"field": "U2", "node": 2}, -62.808776),
        ("TenBarArea.dat", {"field": "RF1", "node": 5}, -2.0001e5),
        ("TenBarArea.dat", {"field": "RF2", "reduce": "sum"}, 2 * 66670),
        ("TenBarArea.dat", {"field": "U2", "node": 6}, 0),
        ("TenBarArea.dat", {"field": "U2", "reduce": "max"}, 0),
        (EIGEN, {"field": "frequency", "mode": 1}, 10.785),
        (EIGEN, {"field": "eigenvalue", "mode": 1}, 4591.7),
        (EIGEN, {"field": "frequency", "mode": 3}, 32.325),
        (EIGEN, {"field": "frequency", "reduce": "max"}, 283.60),
    ],
)
def test_real_files(name, keys, value):
    assert read(AbaqusReader, real(name), **keys) == pytest.approx(value, rel=1e-14)


def test_a_node_that_no_table_knows_is_not_taken_for_one_at_rest():
    with pytest.raises(UnreadableError, match="no U2 for node 66"):
        read(AbaqusReader, real("TenBarArea.dat"), field="U2", node=66)


@pytest.mark.parametrize(
    ("name", "length"),
    [
        ("hex_C3D8.fil", 6400),
        ("hex_C3D8.fil", 5000),
        ("TenBarArea.fil", 4104),
        ("TenBarArea.fil", 6000),
    ],
)
def test_a_cut_results_file_is_refused(tmp_path, name, length):
    (tmp_path / name).write_bytes(real(name).read_bytes()[:length])
    with pytest.raises(UnreadableError, match=r"cut off|no field"):
        read(AbaqusReader, tmp_path / name, field="U1", reduce="max")


def test_a_table_that_is_cut_between_its_rows_is_refused(tmp_path):
    text = real("TenBarArea.dat").read_text()
    (tmp_path / "a.dat").write_text(text[: text.index("           7   1  ")])
    with pytest.raises(UnreadableError, match="cut off"):
        read(AbaqusReader, tmp_path / "a.dat", field="S11", reduce="max")


def test_a_results_file_from_windows_with_trimmed_lines(tmp_path):
    lines = real("hex_C3D8.fil").read_text().splitlines()
    (tmp_path / "a.fil").write_bytes("\r\n".join(line.rstrip() for line in lines).encode())
    assert read(AbaqusReader, tmp_path / "a.fil", field="U2", node=8) == 5.51842083097384e-2


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({"field": "S11", "set": "web", "reduce": "min"}, -30),
        ({"field": "S11", "element": 7, "reduce": "max", "at": 0.75}, 20),
        ({"field": "U", "set": "BASE", "reduce": "max"}, 0),
        ({"field": "buckling_factor", "mode": 2}, 9.75),
    ],
)
def test_sets_increments_and_buckling(tmp_path, keys, value):
    increments = INCREMENT.format("0.50", "10.000") + INCREMENT.format("1.00", "30.000")
    (tmp_path / "a.dat").write_text(increments + BUCKLING)
    assert read(AbaqusReader, tmp_path / "a.dat", **keys) == value


def test_no_invariant_is_made_from_some_of_the_components(tmp_path):
    (tmp_path / "a.dat").write_text(INCREMENT.format("1.00", "30.000") + BUCKLING)
    with pytest.raises(UnreadableError, match="no field 'MISES'"):
        read(AbaqusReader, tmp_path / "a.dat", field="MISES", reduce="max")
