import os
import shlex
import sys

import pytest

from tests.app.support import BAR_BETA, call, write_solver_study, write_study
from tests.cluster.fakes import eventually, is_alive
from tests.cluster.mock_queue import MockQueue

QUEUE = ["--set", "cluster.kind=pbs", "--set", "cluster.interface=lo"]


def test_status_of_an_ended_study(tmp_path, capfd):
    study = write_solver_study(tmp_path, crash_above=110)
    sets = ["--set", "analysis.method=mc", "--set", "analysis.samples=10"]
    result = call(capfd, "run", study, "--json", *sets).json
    status = call(capfd, "status", tmp_path / "bar-results", "--json").json
    failed = result["runs"]["failed"]
    assert (status["state"], status["converged"], status["driver"]) == ("finished", False, None)
    assert status["runs"] == result["runs"]
    assert status["store"]["statuses"] == {"succeeded": 10 - failed, "crashed": failed}
    text = call(capfd, "status", tmp_path / "bar-results").out
    assert "finished, not converged" in text
    assert "the mesh is distorted" in text


def test_status_of_formulas_and_of_no_study(tmp_path, capfd):
    assert call(capfd, "status", tmp_path).status == 2
    call(capfd, "run", write_study(tmp_path))
    status = call(capfd, "status", tmp_path / "bar-results", "--json").json
    assert (status["title"], status["converged"]) == ("Bar in tension", True)


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ([], "needs a queue"),
        ([*QUEUE, "--set", "limit_states.yielding=strenght"], "strenght"),
        ([*QUEUE, "--set", "model.timeout=2h", "--set", "cluster.walltime=1h"], "cluster.walltime"),
    ],
)
def test_submit_refuses_a_wrong_study(tmp_path, capfd, sets, message):
    answer = call(capfd, "submit", write_solver_study(tmp_path), "--dry-run", *sets)
    assert (answer.status, answer.out) == (2, "")
    assert message in answer.err


def test_a_dry_run_only_prints_the_script(tmp_path, capfd):
    study, title = write_solver_study(tmp_path), "title=it's $(a) `b`"
    own = ["--set", 'cluster.directives=["-l gpu"]', "--set", "cluster.driver_directives=[]"]
    script = call(capfd, "submit", study, "--dry-run", *QUEUE, *own, "--set", title).out
    words = shlex.split(script.splitlines()[-1])
    assert words[:7] == ["exec", sys.executable, "-P", "-m", "pfail", "run", str(study)]
    assert words[-1] == f"--set={title}"
    assert "#PBS -l walltime=24:00:00" in script
    assert "#PBS -l gpu" not in script
    assert not (tmp_path / "bar-results").exists()


def test_submit_runs_the_study_in_the_queue(tmp_path, capfd, monkeypatch):
    mock = MockQueue(tmp_path / "queue", "pbs", life=600)
    monkeypatch.setenv("PATH", f"{mock.folder}{os.pathsep}{os.environ['PATH']}")
    study, out = write_solver_study(tmp_path), tmp_path / "bar-results"
    mock.hold("Q short")
    assert call(capfd, "submit", study, *QUEUE).status == 0
    assert call(capfd, "status", out, "--json").json["state"] == "queued"
    mock.end(mock.ids()[0])
    eventually(lambda: "ended before the study began" in call(capfd, "status", out).out)
    (mock.folder / "held").unlink()
    assert call(capfd, "submit", study, *QUEUE, "--set", "cluster.workers=1").status == 0
    eventually(lambda: not any(map(is_alive, mock.ids())))
    assert call(capfd, "status", out, "--json").json["state"] == "finished"
    result = call(capfd, "run", study, "--json").json
    assert (result["beta"], result["runs"]["new"]) == (pytest.approx(BAR_BETA, abs=1e-3), 0)
