"""`pfail init`: starter studies, and studies from a user's own deck."""

import importlib.util
import io
import re
import tomllib

import pytest

from tests.adapters.support import build, run, write
from tests.app.support import BAR_BETA, call
from tests.support import missing, program

DECK = """\
** Träger {{ not Jinja }} {# nor this
*Node, nset=Nall
1, 0, 0, 0
2, 100., 0, 0
3, 100., 50., 0
4, 0, 50., 0
*Element, type=CPS4, elset=Web
1, 1, 2, 3, 4
*Include, input=steel.inp
*Solid Section, elset=Web, material=S355
2.5,
*Boundary
1, 1, 2
4, 1, 1, 0.
*Step
*Static
*Cload
2, 1, -1.25E3
3, 1, -1.25E3
*El Print, elset=Web
S
*End Step
"""
STEEL = "*Material, name=S355\n*Elastic\n2.1e5, .3\n*Plastic\n355., 0.\n470., 0.18\n"
ABAQUS = """\
*Parameter
gap = 0.25
*Part, name=Roof
*Shell Section, elset=Skin,
  material=Steel
1.2, 5
*Beam Section, elset=Rib, material=Steel, section=RECT
10., 20.
0., 0., -1.
*Material, name=Steel
*Density
7.85e-09,
*Elastic
210000., 0.3, 20.
190000., 0.3, 300.
*Step
*Static
0.1, 1.
*Dsload
Top, P, 0.004
*Dload
, GRAV, 9810., 0., 0., -1.
*Boundary
Edge, 3, 3, -2.
Foot, ENCASTRE
*Cload
""" + "".join(f"{node}, 2, {-node / 3!r}\n" for node in range(1, 8))
RADIOSS = f"""\
/MAT/PLAS_JOHNS/1
steel
#              RHO_I
{"7.8E-6":>20}
{"210":>20}{".3":>20}
{"0.25":<20}{"0.5":>20}{"0.4":>20}
/PARAMETER/GLOBAL/REAL/1
title
thick     {"1.5":>20}
"""
SCRIPT = 'E = 200e3  # MPa\nfy = 355\nnsteps = 200\nrecorder("Node", "-file", "top.out")\n'
TCL = "set E 2e5;\nset P -10.0\nforeach a {{1 2} {3 4}} {}\n"


def start(capfd, folder, contents, *words):
    write(folder, contents)
    return call(capfd, "init", folder / "study", "--from", folder / next(iter(contents)), *words)


def at_the_means(folder, **changes):
    study = tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))
    means = {name: variable["mean"] for name, variable in study["variables"].items()}
    model = build(folder, study["model"], study["outputs"], variables=list(means))
    return model, means | changes


def meaning(text):
    """`text` with each number in one spelling and without blanks."""
    return re.sub(r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", lambda n: repr(float(n[0])), text).replace(
        " ", ""
    )


@pytest.mark.parametrize("solver", ["formula", "python", "command", "calculix", "opensees"])
def test_each_starter_runs_and_gives_the_closed_form(capfd, tmp_path, solver):
    needs_solver(solver)
    assert call(capfd, "init", solver, tmp_path).status == 0
    serial = ["--set", "cluster.kind=serial", "--set", "cluster.workers=1"]
    words = [] if solver in ("formula", "python") else serial
    answer = call(
        capfd, "run", tmp_path / "study.toml", "--json", "--set", "analysis.method=form", *words
    )
    assert answer.json["beta"] == pytest.approx(BAR_BETA, abs=2e-3)


def needs_solver(solver):
    if solver == "calculix":
        program("ccx")
    if solver == "opensees" and not importlib.util.find_spec("openseespy"):
        missing("OpenSeesPy is not installed")


@pytest.mark.parametrize("solver", ["ABAQUS", "radioss"])
def test_the_starters_of_solvers_that_we_lack_are_valid(capfd, tmp_path, solver):
    call(capfd, "init", solver, tmp_path)
    assert call(capfd, "check", tmp_path / "study.toml", "--no-run").status == 0


def test_nothing_is_ever_overwritten(capfd, tmp_path):
    write(tmp_path, {"solver.py": "mine"})
    answer = call(capfd, "init", "command", tmp_path)
    assert (answer.status, "solver.py exists already" in answer.err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["solver.py"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["calculx"], "Did you mean 'calculix'"),
        ([], "name a solver"),
        (["--from", "no.inp"], "cannot"),
    ],
)
def test_a_wrong_call(capfd, words, message):
    answer = call(capfd, "init", *words)
    assert (answer.status, message in answer.err) == (2, True)


def test_without_a_choice_the_numbers_are_only_listed(capfd, tmp_path):
    answer = start(capfd, tmp_path, {"web.inp": DECK, "steel.inp": STEEL})
    listed = [line.split()[1:3] for line in answer.out.splitlines() if line[:4].strip().isdigit()]
    names = ["size", "load", "modulus", "poisson", "yield_stress"]
    assert listed == [
        list(pair) for pair in zip(names, ["2.5", "1250", "210000", "0.3", "355"], strict=True)
    ]
    assert not (tmp_path / "study").exists()


def test_a_terminal_is_asked_until_the_answer_is_clear(capfd, tmp_path, monkeypatch):
    terminal = io.StringIO("9\nlaod\n1-2, Modulus\n")
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", terminal)
    answer = start(capfd, tmp_path, {"web.inp": DECK, "steel.inp": STEEL})
    assert "run from 1 to 5" in answer.out
    assert "Did you mean 'load'" in answer.out
    assert list(at_the_means(tmp_path / "study")[1]) == ["size", "load", "modulus"]


@pytest.mark.parametrize(
    ("contents", "count"),
    [
        ({"web.inp": DECK, "steel.inp": STEEL}, 5),
        ({"roof.inp": ABAQUS}, 11),
        ({"a_0000.rad": RADIOSS, "a_0001.rad": "/RUN/a/1\n"}, 6),
        ({"frame.py": SCRIPT}, 2),
        ({"frame.tcl": TCL}, 2),
    ],
)
def test_at_the_means_the_template_means_the_same_as_the_deck(capfd, tmp_path, contents, count):
    assert start(capfd, tmp_path, contents, "--choose", "all").status == 0
    model, means = at_the_means(tmp_path / "study")
    assert len(means) == len(model.inputs) == count
    for name, content in model.render(means).items():
        assert meaning(content.decode()) == meaning(contents[name])
    assert call(capfd, "check", tmp_path / "study" / "study.toml", "--no-run").status == 0


def test_numbers_that_belong_together_vary_together(capfd, tmp_path):
    start(capfd, tmp_path, {"web.inp": DECK, "steel.inp": STEEL}, "--choose", "yield_stress,load")
    model, values = at_the_means(tmp_path / "study", yield_stress=710.0, load=7.0)
    decks = model.render(values)
    assert b"710.0, 0.\n940.0, 0.18\n" in decks["steel.inp"]
    assert b"2, 1, -7.0\n3, 1, -7.0\n" in decks["web.inp"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_new_study_solves_the_deck_however_it_was_saved(capfd, tmp_path, encoding):
    program("ccx")
    contents = {"mön träger.INP": DECK, "steel.inp": STEEL}
    contents = {
        name: text.replace("\n", "\r\n").encode(encoding) for name, text in contents.items()
    }
    start(capfd, tmp_path, contents, "--choose", "load")
    template = (tmp_path / "study" / "mon_trager.inp.j2").read_bytes().decode(encoding)
    assert "Träger" in template
    assert template.count("\r\n") == template.count("\n")
    model, means = at_the_means(tmp_path / "study")
    outcome = run(model, tmp_path, **means)
    assert outcome.outputs == pytest.approx({"max_stress": 2500 / (50 * 2.5)}, 1e-3), outcome.reason


def test_a_deck_that_writes_nothing_is_given_an_output_and_runs_in_place(capfd, tmp_path):
    program("ccx")
    write(tmp_path, {"web.inp": DECK.replace("*El Print, elset=Web\nS\n", ""), "steel.inp": STEEL})
    assert (
        call(capfd, "init", tmp_path, "--from", tmp_path / "web.inp", "--choose", "2").status == 0
    )
    answer = call(capfd, "check", tmp_path / "study.toml")
    assert (answer.status, "max_displacement" in answer.out) == (0, True)
