"""Drivers and workers that are killed, through `pfail run`."""

import json
import os
import random
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing, suppress

import psutil
import pytest

from tests.app.drivers import MockStudy
from tests.app.support import call
from tests.cluster.fakes import eventually, is_alive
from tests.cluster.mock_queue import MockQueue

SUBSET = 'method = "subset"\nlevel_samples = 60\nmax_runs = 200\n'


@pytest.fixture
def make_study(tmp_path):
    with ExitStack() as stack:
        yield lambda name, analysis: stack.enter_context(
            closing(MockStudy(tmp_path / name, analysis))
        )


def test_subset_killed_in_its_second_level(make_study, capfd):
    unbroken = make_study("unbroken", SUBSET).finish(workers=0)
    study = make_study("broken", SUBSET)
    study.allow(75)
    driver = study.start(workers=4)
    study.wait_until(driver, study.held)

    second = call(capfd, "run", study.folder / "study.toml")
    assert second.status == 1
    assert f"another pfail (process {driver.pid} on" in second.err
    live = call(capfd, "status", study.out, "--json").json
    assert (live["state"], live["driver"]["pid"]) == ("running", driver.pid)

    assert study.stop(driver, signal.SIGKILL) == -signal.SIGKILL
    assert "its driver was killed" in call(capfd, "status", study.out).out
    assert study.finish(workers=0) == unbroken


@pytest.mark.parametrize(("stop", "workers"), [(signal.SIGINT, 4), (signal.SIGTERM, 0)])
def test_an_interrupt_ends_all_sleeping_solvers(make_study, stop, workers):
    study = make_study("study", 'method = "mc"\nsamples = 12\n')
    study.allow(0)
    driver = study.start(workers)
    study.wait_until(driver, lambda: len(study.held()) == 2 * max(workers, 1))
    assert study.stop(driver, stop) == 130
    assert study.log().splitlines()[-1].startswith("pfail: interrupted")
    assert "Traceback" not in study.log()
    result = study.finish(workers=0)
    assert (result["total"], result["failed"]) == (12, 0)


def test_jobs_and_their_solvers_end_with_a_killed_driver(make_study, tmp_path, monkeypatch):
    mock = MockQueue(tmp_path / "queue", "lsf", life=600)
    monkeypatch.setenv("PATH", f"{mock.folder}{os.pathsep}{os.environ['PATH']}")
    study = make_study("study", 'method = "mc"\nsamples = 12\n')
    study.allow(3)
    driver = study.start(1, "--set=cluster.kind=lsf", "--set=cluster.interface=lo")
    study.wait_until(driver, study.held)
    study.stop(driver, signal.SIGKILL)
    eventually(lambda: not any(map(is_alive, mock.ids())))
    assert study.finish(workers=0)["failed"] == 0


SCRIPT = """\
import os, pfail
from beside import LIMIT
print("started")

def bar(load):
    return {"margin": LIMIT - load, "elsewhere": os.getpid() != DRIVER}

DRIVER = os.getpid()
result = pfail.run({
    "variables": {"load": {"distribution": "normal", "mean": 100, "std": 20}},
    "model": {"solver": "python", "function": bar},
    "limit_states": {"yielding": "margin * elsewhere"},
    "analysis": {"method": "form"},
    "cluster": {"kind": "local", "workers": 2},
})
print(round(result.beta, 3))
"""
NOTEBOOK = f"""\
import asyncio
async def cell():
    exec({SCRIPT!r}, globals())
asyncio.run(cell())
"""


@pytest.mark.parametrize("arguments", [["script.py"], ["-c", NOTEBOOK]], ids=["script", "notebook"])
def test_local_workers_need_no_main_guard_and_no_source_file(tmp_path, arguments):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "beside.py").write_text("LIMIT = 160")
    done = subprocess.run([sys.executable, *arguments], cwd=tmp_path, capture_output=True)
    assert (done.stdout.split(), done.stderr) == ([b"started", b"3.0"], b"")


@pytest.mark.slow
def test_a_streaming_auto_replays_on_any_number_of_workers(make_study):
    study = make_study("study", 'method = "auto"\nmax_runs = 40\n')
    study.allow(12)
    driver = study.start(workers=3)
    study.wait_until(driver, lambda: len(study.held()) >= 2)
    study.stop(driver, signal.SIGKILL)
    first = study.finish(workers=5)
    calls = study.calls()
    assert study.finish(workers=0) == study.finish(workers=2) == first
    assert study.calls() == calls
    assert json.loads((study.out / "result.json").read_text())["runs"]["new"] == 0


def workers_of(driver):
    found = []
    for child in driver.children():
        with suppress(psutil.Error):
            found += [child] * ("pfail.cluster.pools.worker" in child.cmdline())
    return found


@pytest.mark.slow
def test_chaos(make_study):
    """Twenty-four kills of drivers and workers, in one study, change nothing."""
    analysis = 'method = "subset"\nlevel_samples = 250\nmax_runs = 800\n'
    unbroken = make_study("unbroken", analysis).finish(workers=0)
    study, rng, driver = make_study("chaos", analysis), random.Random(4), None
    victims = ["driver"] * 8 + ["interrupt"] * 3 + ["starting"] * 3 + ["worker"] * 10
    rng.shuffle(victims)
    for victim in victims:
        goal = len(study.calls()) + rng.randint(1, 15)
        study.allow(goal + 8)  # So that the study cannot end first.
        driver = driver or study.start(workers=rng.choice([1, 2, 3, 9]))
        if victim == "starting":
            time.sleep(rng.uniform(0, 1.5))
        else:
            study.wait_until(driver, lambda goal=goal: len(study.calls()) >= goal)
            time.sleep(rng.uniform(0, 0.02))
        if victim == "worker":
            rng.choice(workers_of(driver)).send_signal(rng.choice([signal.SIGKILL, signal.SIGTERM]))
        else:
            study.stop(driver, signal.SIGTERM if victim == "interrupt" else signal.SIGKILL)
            assert "Traceback" not in study.log()
            driver = None
    if driver:
        study.stop(driver, signal.SIGKILL)
    assert unbroken["failed"] > 0
    assert study.finish(workers=2) == unbroken
