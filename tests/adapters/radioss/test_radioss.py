"""Files that the real Radioss wrote, and stand-ins that replay them."""

# ruff: noqa: RUF012
import numpy as np
import pytest

from pfail.adapters.contract import ModelError, Status
from pfail.adapters.radioss.history import HistoryReader, parse_history
from pfail.adapters.readers.base import UnreadableError
from pfail.adapters.testing import AdapterContract
from tests.adapters.support import STARTERS, build, new_folder, read, rendered, run, stand_in, write
from tests.support import shared_file

PROGRAM = """\
import shutil, sys
print(*sys.argv[1:], file=open("calls", "a"))
number = sys.argv[2][-8:-4]
listing = open(f"{files}/TWISBEAM_{{number}}.out", errors="replace").read()
shutil.copy("{files}/TWISBEAMT01", "barT01")
if "666" in open("bar_0000.rad").read():
    listing = listing.replace("NORMAL TERM", "** RUN KILLED: ENERGY ERROR LIMIT\\nNORMAL TERM")
{script}
open(f"bar_{{number}}.out", "w", errors="replace").write(listing)
"""
TIP = {"tip": {"column": "node 2 DZ", "end_time": 0.02}}


def real(name):
    return shared_file(f"solver-files/radioss/{name}")


def programs(folder, script=""):
    program = stand_in(folder / "radioss", PROGRAM.format(files=real(""), script=script))
    return {"solver": "radioss", "starter": program, "engine": program}


def model_of(folder, script="", outputs=TIP, **settings):
    table = {**programs(folder, script), "template": "bar_0000.rad.j2", **settings}
    return build(folder, table, outputs, {"bar_0000.rad.j2": "{{ x }}\n", "bar_0001.rad": "/RUN"})


class TestRadioss(AdapterContract):
    directory = STARTERS / "radioss"
    outputs = TIP
    point = {"load": 1.0, "area": 1.0, "modulus": 1.0, "length": 1.0}
    expected = {"tip": -3.433018e-3}
    failing_point = {**point, "load": 666.0}

    @pytest.fixture(autouse=True)
    def _stand_in(self, tmp_path):
        self.model = {**programs(tmp_path), "template": ["bar_0000.rad.j2", "bar_0001.rad.j2"]}


@pytest.mark.parametrize(
    ("name", "column", "value"),
    [
        ("TWISBEAMT01", "time", 2.000031e-2),
        ("TWISBEAMT01", "INTERNAL ENERGY", 4.285239e-3),
        ("TWISBEAMT01", "node 2 DZ", -3.433018e-3),
        ("TWISBEAMT01.csv", "th_n 2 var 3", -3.433018e-3),
        ("LOI12T01", "internal energy", 9.390222e-2),
        ("LOI12T01", "node 5 DZ", -3.948462e-3),
        ("LOI12T01.csv", "th_nodes 5 var 3", -3.948462e-3),
        ("FRICT41T01", "time", 9.905647e-4),
        ("FRICT41T01", "kinetic energy", 18.78555),
        ("FRICT41T01", "Rigid walls 1 var 3", -3.964201),
        ("TWISBEAM_0001.out", "internal energy", 4.376e-3),
        ("LOI12_0001.out", "energy error", -2.8),
        ("failed_0001.out", "cycle", 3000),
    ],
)
def test_real_files(name, column, value):
    assert read(HistoryReader, real(name), column=column) == pytest.approx(value, rel=5e-7)


@pytest.mark.parametrize(("name", "shape"), [("TWISBEAMT01", (201, 37)), ("LOI12T01", (48, 74))])
def test_the_binary_file_equals_what_the_official_converter_makes_of_it(name, shape):
    binary, text = parse_history(real(name)), parse_history(real(f"{name}.csv"))
    assert binary.cells.shape == shape
    assert binary.names[:13] == text.names[:13]
    np.testing.assert_allclose(binary.cells, np.array(text.cells, dtype=float), rtol=1e-6)


@pytest.mark.parametrize(("code", "whole"), [("IE", "internal energy"), ("MASS", "mass")])
def test_the_parts_add_up_to_the_whole(code, whole):
    table = parse_history(real("FRICT41T01"))
    parts = sum(table.column(f"part {number} {code}")[-1] for number in (1, 2, 3))
    assert parts == pytest.approx(table.column(whole)[-1], rel=1e-3)


@pytest.mark.parametrize("length", [100, 900, -4, -100])
def test_a_cut_history_is_refused(tmp_path, length):
    write(tmp_path, {"aT01": real("TWISBEAMT01").read_bytes()[:length]})
    with pytest.raises(UnreadableError, match="cut off"):
        read(HistoryReader, tmp_path / "aT01", column=2)


def failing(number):
    return f'if number == "{number}": listing = open("{real("")}/failed_{number}.out").read()'


def test_the_engine_follows_the_starter_unless_that_fails(tmp_path):
    good, bad = new_folder(tmp_path), new_folder(tmp_path)
    assert run(model_of(tmp_path), tmp_path, folder=good).status == Status.SUCCEEDED
    assert (good / "calls").read_text() == "-i bar_0000.rad -np 1\n-i bar_0001.rad\n"
    assert (
        "ERROR ID : 100001" in run(model_of(tmp_path, failing("0000")), tmp_path, folder=bad).reason
    )
    assert (bad / "calls").read_text() == "-i bar_0000.rad -np 1\n"


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        (lambda: failing("0001"), "ERROR TERMINATION (after cycle 3000"),
        (lambda: 'listing = listing.replace("NORMAL T", "USER BREAK\\nNORMAL T")', "USER BREAK"),
        (lambda: 'listing = listing.replace("NORMAL TERMINATION", "")', "without a termination"),
        (lambda: 'listing = listing.replace("0.2001000E-01", "0.5")', "before the final time 0.5"),
        (lambda: 'if number == "0001": sys.exit()', "the engine left no bar_0001.out"),
    ],
)
def test_the_listings_decide_whatever_the_exit_code(tmp_path, script, reason):
    outcome = run(model_of(tmp_path, script()), tmp_path)
    assert (outcome.status, reason in outcome.reason) == (Status.CRASHED, True), outcome.reason


def test_a_converter_that_exits_with_1_has_not_failed_the_run(tmp_path):
    copy = f"import shutil; shutil.copy('{real('TWISBEAMT01.csv')}', 'barT01.csv'); exit(1)"
    chain = [["./radioss", "-i", f"bar_000{n}.rad"] for n in "01"] + [["{python}", "-c", copy]]
    outputs = {"energy": {"file": "barT01.csv", "column": "internal energy"}}
    outcome = run(model_of(tmp_path, "", outputs, command=chain), tmp_path)
    assert outcome.outputs == {"energy": 4.285239e-3}, outcome.reason


def starter_deck(folder, text, **more):
    write(folder, {"a_0001.rad": ""})
    return rendered(folder, text, name="a_0000.rad", solver="radioss", **more)


def test_values_fill_their_columns(tmp_path):
    text = (
        "/PART/{{ 7 }}\nwall {{ 7 }} of steel\n{{ 7 }}{{ x }} {{ y }}         1\n{{ range(12) }}\n"
        '{% import "pfail/radioss.j2" as radioss %}\n{{ radioss.parameter(1, "thick", y) }}\n'
    )
    lines = starter_deck(tmp_path, text, values={"x": -1.2345678901234567e-100, "y": 2.5}).split(
        "\n"
    )
    assert lines[:2] == ["/PART/7", "wall 7 of steel"]
    fields = [lines[2][:10], lines[2][10:30], lines[2][30:50], lines[2][50:]]
    assert list(map(float, fields)) == pytest.approx(
        [7, -1.2345678901234567e-100, 2.5, 1], 1e-11, 0
    )
    assert [len(line) for line in lines[3:5]] == [100, 20]
    assert lines[7] == "thick".ljust(10) + "2.5".rjust(20)


def test_the_engines_deck_is_free_format_and_can_lose_welds(tmp_path):
    text = (
        '{% import "pfail/radioss.j2" as radioss %}\n'
        "{{ radioss.delete_elements(lost_welds([4, 5, 6], noise_seed, count=3)) }}\n"
    )
    write(tmp_path, {"a_0000.rad": ""})
    deck = rendered(tmp_path, text, name="a_0001.rad", solver="radioss", values={"noise_seed": 1})
    assert deck == "/DEL/SPRING\n4 5 6\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("             {{ x }}", "would begin in column 14"),
        ("{{ x }}             0.3 ", "0.3 is moved out of its field"),
        ("{{ x }}" * 6, "120 of 100 columns"),
        ("{{ 12345678901 }}", "does not fit 10 columns"),
        ("{{ modulus }}", r"modulus \| float"),
    ],
)
def test_what_would_shift_a_field_is_refused(tmp_path, text, message):
    with pytest.raises(ModelError, match=message):
        starter_deck(tmp_path, text, constants={"modulus": 210000})
