"""No process of a run outlives it."""

import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from pfail.adapters.contract import Status
from tests.adapters.support import is_gone, mock, new_folder, run, wait_for

# Ignores SIGTERM, and has one child in its group and one that has left both group and family.
STUBBORN = """\
import os, signal, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
def stay():
    open(f"{os.getpid()}.pid", "w").close()
    time.sleep(300)
    os._exit(0)
if not os.fork():
    stay()
if not os.fork():
    os.setsid()
    stay() if not os.fork() else os._exit(0)
if float(open("deck").read()):
    stay()
while sum(name.endswith(".pid") for name in os.listdir()) < 2:
    time.sleep(0.01)
print("VALUE 1")
"""
CALLER = """\
import pathlib, pickle, sys, threading
model = pickle.load(sys.stdin.buffer)
model.run({"x": 1.0}, pathlib.Path(sys.argv[1]), cores=1, cancel=threading.Event())
"""


def processes(folder):
    return [int(path.stem) for path in folder.glob("*.pid")]


def assert_all_end(folder):
    wait_for(lambda: all(map(is_gone, processes(folder))))


def test_a_timeout_ends_them_all(tmp_path):
    folder = new_folder(tmp_path)
    outcome = run(mock(tmp_path, STUBBORN, timeout="1s"), tmp_path, folder=folder)
    assert (outcome.status, outcome.reason) == (Status.TIMED_OUT, "the run took more than 1 s")
    assert_all_end(folder)


def test_a_cancel_ends_its_own_run_and_no_other(tmp_path):
    model, folders = mock(tmp_path, STUBBORN), [new_folder(tmp_path) for _ in range(2)]
    cancels = [threading.Event() for _ in folders]
    with ThreadPoolExecutor(2) as pool:
        try:
            runs = [
                pool.submit(run, model, tmp_path, folder=folder, cancel=cancel)
                for folder, cancel in zip(folders, cancels, strict=True)
            ]
            wait_for(lambda: all(len(processes(folder)) == 3 for folder in folders))
            cancels[0].set()
            assert runs[0].result().status == Status.CANCELLED
            assert_all_end(folders[0])
            assert not any(map(is_gone, processes(folders[1])))
        finally:
            for cancel in cancels:
                cancel.set()
    assert_all_end(folders[1])


def test_what_a_finished_solver_leaves_behind_is_ended(tmp_path):
    folder = new_folder(tmp_path)
    assert run(mock(tmp_path, STUBBORN), tmp_path, folder=folder, x=0.0).outputs == {"value": 1}
    assert len(processes(folder)) == 2
    assert_all_end(folder)


@pytest.mark.parametrize("end", ["kill", "terminate"])
def test_the_callers_death_ends_them_all(tmp_path, end):
    folder = new_folder(tmp_path)
    with subprocess.Popen([sys.executable, "-c", CALLER, folder], stdin=subprocess.PIPE) as caller:
        try:
            caller.stdin.write(pickle.dumps(mock(tmp_path, STUBBORN)))
            caller.stdin.close()
            wait_for(lambda: len(processes(folder)) == 3)
        finally:
            getattr(caller, end)()
    assert_all_end(folder)
