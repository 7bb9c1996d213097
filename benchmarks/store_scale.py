"""The driver's time a run and its memory at 10,000 and 100,000 runs, and the time to resume.

Each figure is from a `pfail run` of its own, with local workers and a solver that does nothing.
The yardstick for a resume is the bare reading of the same rows from SQLite.
"""

import argparse
import json
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from benchmarks.throughput import SCRIPT, STUDY

DRIVER = """\
import json, resource, sys, time
from pfail.cli import main
assert main(["run", "study.toml", *sys.argv[1:]]) in (0, 3)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(json.dumps([time.process_time(), peak]))
"""


def drive(folder: Path, runs: int) -> tuple[float, float, float]:
    """Wall seconds, the driver's CPU seconds, and its peak memory in MB."""
    sets = [f"--set=analysis.samples={runs}", "--set=cluster.workers=2"]
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", DRIVER, *sets], cwd=folder, capture_output=True)
    if done.returncode:
        sys.exit(done.stderr.decode())
    cpu, peak = json.loads(done.stdout.splitlines()[-1])
    return time.perf_counter() - start, cpu, peak


def bare_reading(store: Path) -> float:
    start = time.perf_counter()
    with closing(sqlite3.connect(store)) as connection:
        for (outputs,) in connection.execute("SELECT outputs FROM runs"):
            json.loads(outputs)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="500 and 5,000 runs")
    for runs in (500, 5000) if parser.parse_args().quick else (10_000, 100_000):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "study.toml").write_text(STUDY.format(model=SCRIPT))
            (folder / "job.sh.j2").write_text("echo Y {{ x }}\n")
            _, cpu, peak = drive(folder, runs)
            resume, resume_cpu, _ = drive(folder, runs)
            store = folder / "study-results/store.sqlite"
            print(
                f"{runs:>7,} runs: driver {1e3 * cpu / runs:.2f} ms a run, {peak:.0f} MB; store "
                f"{store.stat().st_size / 1e6:.0f} MB; resume {resume:.1f} s (CPU {resume_cpu:.1f}"
                f" s; target 10), bare reading {bare_reading(store):.2f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
