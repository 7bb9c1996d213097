"""Optimal Latin hypercubes beside those of OpenTURNS, SMT and SciPy: quality and CPU time.

Imports and compilation are left out on all sides. Needs the `benchmark` extra.
"""

import argparse
import resource
import subprocess
import sys
import time
from functools import partial

import numpy as np
import openturns as ot
from scipy.spatial.distance import pdist
from scipy.stats import qmc
from smt.sampling_methods import LHS

from pfail.engine.designs import optimal_latin_hypercube

# The score, its sign if larger is better, and the share of the best peer's time that we may take.
CRITERIA = {
    "maximin": (lambda cube: pdist(cube).min(), 1, 0.2),
    "discrepancy": (lambda cube: np.sqrt(qmc.discrepancy(cube)), -1, 1.0),
}


def openturns(criterion, steps, n, d):
    ot.RandomGenerator.SetSeed(0)
    plan = ot.LHSExperiment(ot.JointDistribution([ot.Uniform(0, 1)] * d), n, True, False)
    cooling = ot.GeometricProfile(10, 0.95 ** (2000 / steps), steps)
    return np.array(ot.SimulatedAnnealingLHS(plan, criterion(), cooling).generate())


def smt(n, d):
    return LHS(xlimits=np.array([[0.0, 1.0]] * d), criterion="ese", seed=0)(n)


def scipy(n, d):
    return qmc.LatinHypercube(d, scramble=False, optimization="random-cd", rng=0).random(n)


def peers(n):
    # 50,000 steps of PhiP take minutes for 500 points.
    steps = 50_000 if n < 500 else 2000
    return {
        f"OpenTURNS PhiP, {steps} steps": partial(openturns, ot.SpaceFillingPhiP, steps),
        "OpenTURNS C2, 50000 steps": partial(openturns, ot.SpaceFillingC2, 50_000),
        "SMT ESE": smt,
        "SciPy random-cd": scipy,
    }


def timed(make, n, d):
    """The design, moved to its cell centres, and the CPU seconds."""
    start = time.process_time()
    cube = make(n, d)
    seconds = time.process_time() - start
    return (cube.argsort(axis=0).argsort(axis=0) + 0.5) / n, seconds


def compare(n, d):
    theirs = {name: timed(make, n, d) for name, make in peers(n).items()}
    for criterion, (score, sign, allowed) in CRITERIA.items():
        cube, seconds = timed(partial(optimal_latin_hypercube, criterion=criterion), n, d)
        name = max(theirs, key=lambda name: sign * score(theirs[name][0]))
        rival, rival_seconds = theirs[name]
        met = sign * (score(cube) - score(rival)) > 0 and seconds <= allowed * rival_seconds
        print(
            f"{n}x{d} {criterion}: {score(cube):.4f} in {seconds:.3f} s; {name}: "
            f"{score(rival):.4f} in {rival_seconds:.2f} s; time ratio "
            f"{seconds / rival_seconds:.3f} ({'met' if met else 'MISSED'})",
            flush=True,
        )


def peak_memory(n, d):
    """Of a fresh process, in MB, and its CPU seconds."""
    code = (
        f"import pfail; pfail.optimal_latin_hypercube({n}, {d}); "
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    kilobytes = int(subprocess.check_output([sys.executable, "-c", code]))
    return kilobytes / 1024, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the smallest size only")
    quick = parser.parse_args().quick
    for search in ("anneal", "columnwise", "genetic"):
        optimal_latin_hypercube(4, 2, search=search)
        cube, seconds = timed(partial(optimal_latin_hypercube, search=search), 30, 6)
        print(f"30x6 force, {search}: {np.sum((30 * pdist(cube)) ** -2):.4f} in {seconds:.3f} s")
    for n, d in [(50, 5), (100, 10), (500, 20)][: 1 if quick else None]:
        compare(n, d)
    if not quick:
        print("5000x50 force: {:.0f} MB at the peak, {:.1f} s".format(*peak_memory(5000, 50)))


if __name__ == "__main__":
    main()
