"""`auto` on 16 workers beside one, with run times that are lognormal (mean 5 s, c.o.v. 0.5).

python -m benchmarks.workers              through `pfail.run` and the scheduler; about 5 minutes
python -m benchmarks.workers --quick      the same with runs of 1 s
python -m benchmarks.workers --simulated  all reference problems on a simulated clock

Busy is the runs' own time over that of all slots, from the first run's start to the last's end.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import pfail
from benchmarks.reliability import QUICK_PROBLEMS, print_table
from benchmarks.reliability_problems import black_box, references
from benchmarks.simulated_cluster import COV, MEAN_SECONDS, SimulatedCluster
from pfail.engine.experiment import Experiment
from pfail.engine.reliability.auto.method import AutoOptions, auto

WORKERS = 16
PROBLEM = "RP8"
SOLVER = """\
import math, random, time
start = time.time()
{assignments}
g = {formula}
variance = math.log1p({cov} ** 2)
time.sleep({mean} * random.Random(g).lognormvariate(-variance / 2, variance ** 0.5))
print("G", g)
with open({log!r}, "a") as log:
    print(start, time.time(), file=log)
"""


def real(workers, mean):
    """Runs, Pf over the reference, the busy share, and the wall time of all of `pfail.run`."""
    reference = references()[PROBLEM]
    with tempfile.TemporaryDirectory() as folder:
        log, template = Path(folder, "times.txt"), Path(folder, "solver.py.j2")
        assignments = "\n".join(f"{name} = {{{{ {name} }}}}" for name in reference["variables"])
        formula = reference["limit_state"]
        template.write_text(
            SOLVER.format(
                assignments=assignments, formula=formula, cov=COV, mean=mean, log=str(log)
            )
        )
        command = [sys.executable, "-S", "solver.py"]
        study = {
            "variables": reference["variables"],
            "model": {"solver": "command", "template": str(template), "command": command},
            "outputs": {"g": {"file": "stdout.txt", "label": "G"}},
            "limit_states": {"failure": "g"},
            "analysis": {"seed": 1},
            "cluster": {"kind": "local", "workers": workers},
        }
        start = time.perf_counter()
        result = pfail.run(study, out=Path(folder, "out"))
        wall = time.perf_counter() - start
        starts, ends = np.loadtxt(log).T
    busy = np.sum(ends - starts) / (workers * (ends.max() - starts.min()))
    return len(starts), result.pf / reference["pf"], busy, wall


def simulated(name, workers, seed):
    """The same figures. The method's own CPU time counts; the scheduler's is left out."""
    box = black_box(name)
    cluster = SimulatedCluster(box.solver, box.variables.names, workers, seed, charged=True)
    experiment = Experiment(box.problem(), cluster, max_runs=10_000)
    start = time.process_time()
    with threadpool_limits(1):
        pf = auto(experiment, AutoOptions(), np.random.default_rng(seed)).pf
    if workers == 1:  # One slot runs whole batches, which the clock does not see.
        return (
            experiment.used,
            pf / box.pf,
            1,
            MEAN_SECONDS * experiment.used + time.process_time() - start,
        )
    return experiment.used, pf / box.pf, cluster.busy / (workers * cluster.clock), cluster.clock


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--simulated", action="store_true")
    arguments = parser.parse_args()
    if arguments.simulated:
        names = QUICK_PROBLEMS if arguments.quick else references()
        pairs = {
            name: [simulated(name, workers, seed) for workers in (1, WORKERS)]
            for seed, name in enumerate(names)
        }
    else:
        mean = 1.0 if arguments.quick else MEAN_SECONDS
        pairs = {PROBLEM: [real(workers, mean) for workers in (1, WORKERS)]}
    rows = {name: [one[0], *many, many[3] / one[3]] for name, (one, many) in pairs.items()}
    if len(rows) > 1:
        table = np.array(list(rows.values()))
        rows |= {"median": np.median(table, axis=0), "least": table.min(0), "most": table.max(0)}
    header = ["problem", "runs on 1", f"runs on {WORKERS}", "Pf / true", "busy", "wall s", "of 1's"]
    print_table(header, [[name, *row] for name, row in rows.items()])
    print("Targets: busy at least 0.8; at most 0.25 of the wall time on 1 worker.")


if __name__ == "__main__":
    main()
