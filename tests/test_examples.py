"""Every example runs, from a copy, and gives what its expected.toml says."""

import importlib.util
import json
import shutil
import subprocess
import sys
import tomllib
from functools import reduce

import pytest

from tests.support import ROOT, missing, program

EXAMPLES = sorted(path.parent for path in ROOT.glob("examples/*/README.md"))


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_example(example, tmp_path):
    expected = tomllib.loads((example / "expected.toml").read_text())
    for name in expected.get("needs", ()):
        program(name)
    for name in expected.get("imports", ()):
        if importlib.util.find_spec(name) is None:
            missing(f"{name} is not installed")
    copy = shutil.copytree(example, tmp_path / "a copy", ignore=shutil.ignore_patterns("*-results"))
    sets = [word for one in expected.get("set", ()) for word in ("--set", one)]
    action = ["check", "--no-run"] if expected.get("check_only") else ["run", "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "pfail", *action, copy / "study.toml", *sets],
        capture_output=True,
        text=True,
    )
    if expected.get("check_only"):
        assert (done.returncode, done.stderr) == (0, "")
        assert "Lines that vary" in done.stdout
        return
    assert done.returncode in ((0, 3) if sets else (0,)), done.stderr
    result = json.loads(done.stdout)
    assert expected["between"]
    for key, (low, high) in expected["between"].items():
        assert low <= reduce(_entry, key.split("."), result) <= high, key


def _entry(data, key):
    return data[int(key)] if isinstance(data, list) else data[key]
