"""Time and memory to turn a field on a large mesh into modes. The aim is 10 s and 2 GB.

The peer is the same EOLE as a textbook states it, with whole matrices and on a tenth of the nodes.
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from pfail.study.fields import FieldSection, build_field

TERMS = 100
CASES = {
    "gaussian": {"length": 0.15},
    "exponential": {"length": 0.5, "kernel": "exponential"},
    "lognormal, one edge held": {
        "length": 0.15,
        "distribution": "lognormal",
        "mean": 5,
        "conditions": [{"at": [0, 0], "to": [1, 0]}],
    },
}


def write_deck(path, points):
    lines = (f"{i}, {x!r}, {y!r}, 0\n" for i, (x, y) in enumerate(points.tolist(), 1))
    path.write_text("*NODE\n" + "".join(lines))


def textbook_seconds(points, length=0.15, side=30):
    start = time.process_time()
    axis = (np.arange(side) + 0.5) / side
    nodes = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    values, vectors = np.linalg.eigh(np.exp(-((cdist(nodes, nodes) / length) ** 2)))
    solved = time.process_time()
    between = np.exp(-((cdist(points[::10], nodes) / length) ** 2))
    _ = between @ (vectors[:, -TERMS:] / np.sqrt(values[-TERMS:]))
    return solved - start + 10 * (time.process_time() - solved)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="10,000 nodes")
    count = 10_000 if parser.parse_args().quick else 100_000
    points = np.random.default_rng(0).random((count, 2))
    print(
        f"{count:,} nodes, {TERMS} terms; CPU seconds, with reading the deck and storing the modes"
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_deck(folder / "mesh.inp", points)
        for label, keys in CASES.items():
            section = FieldSection(nodes="mesh.inp", std=1, terms=TERMS, **keys)
            seconds = []
            for _ in range(2):
                start = time.process_time()
                summary = build_field("w", section, folder, folder / "modes").summary
                seconds.append(time.process_time() - start)
            print(
                f"{label:26} {seconds[0]:5.1f} s, {seconds[1]:4.1f} s when stored; "
                f"mean error {summary['mean_error']:.2%}"
            )
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
    print(f"textbook EOLE, gaussian, without reading: {textbook_seconds(points):.1f} s")


if __name__ == "__main__":
    main()
