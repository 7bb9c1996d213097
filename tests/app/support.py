"""Studies on disk, and the command line in this process."""

import json
from typing import NamedTuple

from pfail.cli import main

BAR = """\
title = "Bar in tension"

[variables]
strength = { distribution = "lognormal", mean = 200, std = 20 }
load     = { distribution = "lognormal", mean = 100, std = 20 }

[limit_states]
yielding = "strength - load"

[analysis]
method = "form"
"""
BAR_BETA = 3.191869

SOLVER = """\
import sys
load = float(open("bar.inp").read().split()[-1])
if load > float(sys.argv[1]):
    sys.exit("the mesh is distorted")
open("bar.out", "w").write(f"STRESS = {load:.9e}\\n")
"""


class Call(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def call(capfd, *words):
    status = main([str(word) for word in words])
    return Call(status, *capfd.readouterr())


def write_study(folder, text=BAR, **files):
    for name, content in files.items():
        (folder / name.replace("_", ".")).write_text(content, encoding="utf-8")
    path = folder / "bar.toml"
    path.write_text(text, encoding="utf-8")
    return path


def write_solver_study(folder, crash_above=1e9):
    """The bar, with an outside program that only passes the load on."""
    model = f"""
[model]
solver = "command"
template = "bar.inp.j2"
command = ["{{python}}", "-S", "solver.py", "{crash_above}"]

[outputs]
stress = {{ file = "bar.out", regex = 'STRESS = (\\S+)' }}

[cluster]
kind = "serial"
"""
    text = BAR.replace("strength - load", "strength - stress") + model
    return write_study(folder, text, solver_py=SOLVER, bar_inp_j2="*HEADING\nLOAD {{ load }}\n")
