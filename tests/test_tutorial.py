"""The tutorial, followed step by step on the real CalculiX."""

import re
import shlex
import subprocess
import sys

import numpy as np
from scipy import stats

import pfail
from tests.support import ROOT, program


def exact_pf(limit):
    """The deflection is proportional to load over modulus."""
    log_std, scale = np.sqrt(np.log1p(0.04**2)), 80 * np.sqrt(6) / np.pi
    modulus = stats.lognorm(log_std, scale=np.exp(-(log_std**2) / 2))
    load = stats.gumbel_r(400 - np.euler_gamma * scale, scale)
    return modulus.expect(lambda ratio: load.sf(400 * ratio * limit / 5.694462))


def test_the_tutorial(tmp_path):
    program("ccx")
    page = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    for language, text in re.findall(r"^```(\w+)\n(.*?)^```", page, re.S | re.M):
        if language != "console":
            (tmp_path / {"inp": "beam.inp", "toml": "study.toml"}[language]).write_text(text)
            continue
        for step in text.split("$ ")[1:]:
            command, *shown = step.splitlines()
            words = [sys.executable, "-m", *shlex.split(command)]
            done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            # An estimate's digits depend on the order in which parallel runs finish.
            assert [
                line for line in shown if re.split(r"1 in |\(\d+ %", line)[0] not in done.stdout
            ] == []
            if command.startswith("pfail run"):
                result = pfail.Result.load(tmp_path / "study-results")
                low, high = result.interval
                assert low <= exact_pf(14 if "--set" in command else 12) <= high
    assert (tmp_path / "runs.csv").exists()
