"""Errors of means, standard deviations and Sobol indices on responses with known answers."""

import argparse

import numpy as np

from tests.engine.scatter import cases

MEDIANS = {"points": "median", "replicates": 1}
PLANS = {
    "mc": {},
    "lhs": MEDIANS,
    "olh": {**MEDIANS, "criterion": "force", "search": "columnwise", "shift": False},
}

# Mean absolute errors in percent of mean and std, for each of the plans, from an independent
# recomputation of the tables of Stocki (2010). His table for Rosenbrock has only the mean.
TABLES = [
    ("f1", cases.F1, 20, [(8.7, 8.6), (0.90, 5.6), (0.22, 3.0)]),
    ("f1", cases.F1, 60, [(5.0, 4.8), (0.50, 3.0), (0.10, 0.89)]),
    ("f2", cases.F2, 20, [(52.6, 5.3), (21.3, 2.5), (21.4, 2.6)]),
    ("f2", cases.F2, 30, [(42.0, 4.1), (5.0, 2.0), (3.3, 1.9)]),
    ("f3", cases.F3, 40, [(7.7, 10.9), (4.3, 9.6), (0.4, 13.5)]),
    ("f4", cases.F4, 60, [(9.5, 10.6), (4.9, 9.5), (5.5, 3.7)]),
    ("truss", cases.TRUSS, 50, [(1.7, 8.0), (0.35, 6.0), (0.14, 1.8)]),
    ("Rosenbrock", cases.ROSENBROCK, 10, [(35.2,), (20.1,), (8.9,)]),
    ("Rosenbrock", cases.ROSENBROCK, 20, [(24.5,), (13.8,), (3.9,)]),
    ("Rosenbrock", cases.ROSENBROCK, 50, [(15.7,), (8.6,), (1.7,)]),
    ("Rosenbrock", cases.ROSENBROCK, 100, [(10.6,), (5.8,), (1.1,)]),
]


def repeat(case, method, seeds, **options):
    """Each seed's absolute errors and error bars for mean and std, in percent, and its runs."""
    truth, rows = np.array([case.mean, case.std]), []
    for seed in range(seeds):
        experiment = case.experiment(200)
        y = cases.analyse(experiment, method, seed, **options).outputs["y"]
        misses, bars = np.abs([y.mean, y.std] - truth), np.array([y.mean_error, y.std_error])
        rows.append([*(100 * misses / truth), *(100 * bars / truth), experiment.used])
    table = np.array(rows)
    return table[:, :2], table[:, 2:4], table[:, 4]


def tables(seeds):
    print("Mean absolute error in %, mean then std: found +- its standard error (reference)")
    for name, case, n, references in TABLES:
        cells = []
        for (method, options), reference in zip(PLANS.items(), references, strict=True):
            count = seeds // 10 if method == "olh" else seeds
            misses = repeat(case, method, count, samples=n, **options)[0]
            figures = zip(misses.mean(0), misses.std(0) / np.sqrt(count), reference, strict=False)
            cells.append(
                method + " " + ", ".join("{:.2f}+-{:.2f} ({})".format(*f) for f in figures)
            )
        print(f"{name}, {n} runs: " + " | ".join(cells), flush=True)


def auto(seeds):
    print("auto with max_runs = 200 beside one random hypercube of 200; mean, then std")
    for name in ("F1", "F3", "F4", "TRUSS"):
        case = getattr(cases, name)
        plain = repeat(case, "lhs", 10 * seeds, replicates=1)[0].mean(axis=0)
        misses, bars, runs = repeat(case, "auto", seeds)
        print(
            f"{name.lower()}: {runs.mean():.0f} runs, error {misses.mean(axis=0).round(4)} %, "
            f"hypercube {plain.round(2)} %, ratio {(misses.mean(axis=0) / plain).round(3)}, "
            f"coverage {(misses <= bars).mean(axis=0).round(2)}",
            flush=True,
        )


def ishigami(seeds):
    worst, runs, covered = [], [], []
    for seed in range(seeds):
        experiment = cases.ISHIGAMI.experiment(300)
        indices = cases.analyse(experiment, "auto", seed, "sensitivity").indices["y"]
        first, total = cases.ISHIGAMI_FIRST, cases.ISHIGAMI_TOTAL
        worst += [max(abs(i.first - first[x]), abs(i.total - total[x])) for x, i in indices.items()]
        covered += cases.covers(indices, first, total)
        runs.append(experiment.used)
    print(
        f"Ishigami with max_runs = 300: worst error of any index {max(worst):.4f}, "
        f"{np.mean(runs):.0f} runs, coverage {np.mean(covered):.2f}"
    )


def main():
    parts = {"tables": (tables, 300), "auto": (auto, 50), "ishigami": (ishigami, 20)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the seeds")
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    for name, (part, seeds) in parts.items():
        if arguments.only in (None, name):
            part(seeds // 10 if arguments.quick else seeds)


if __name__ == "__main__":
    main()
