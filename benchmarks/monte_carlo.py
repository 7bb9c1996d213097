"""`mc` on a formula through `pfail.run`, beside bare NumPy; and the memory of a long run.

Run as `python -m benchmarks.monte_carlo [--quick]`. The problems are RP8 and RP14 of TNO's
black-box reliability challenge (Rozsas and Slobbe, 2019).
"""

import argparse
import resource
import subprocess
import sys
import time

import numpy as np

import pfail

BLOCK = 10_000
LEAST_RATIO = 0.7
MOST_MEGABYTES = 500


def moments(distribution, mean, std):
    return {"distribution": distribution, "mean": mean, "std": std}


STUDIES = {
    "RP8": {
        "variables": {
            **{f"x{i}": moments("lognormal", 120, 12) for i in range(1, 5)},
            "x5": moments("lognormal", 50, 10),
            "x6": moments("lognormal", 40, 8),
        },
        "limit_states": {"g": "x1 + 2*x2 + 2*x3 + x4 - 5*x5 - 5*x6"},
    },
    "RP14": {
        "variables": {
            "x1": {"distribution": "uniform", "lower": 70, "upper": 80},
            "x2": moments("normal", 39, 0.1),
            "x3": moments("gumbel", 1500, 350),
            "x4": moments("normal", 400, 0.1),
            "x5": moments("normal", 250_000, 35_000),
        },
        "limit_states": {"g": "x1 - 32/(pi*x2**3)*sqrt(x3**2*x4**2/16 + x5**2)"},
    },
}


def lognormal(rng, mean, std):
    """Faster than NumPy's own lognormal."""
    spread = np.sqrt(np.log1p((std / mean) ** 2))
    return np.exp(np.log(mean) - spread**2 / 2 + spread * rng.standard_normal(BLOCK))


def numpy_rp8(rng):
    x1, x2, x3, x4 = (lognormal(rng, 120, 12) for _ in range(4))
    return x1 + 2 * x2 + 2 * x3 + x4 - 5 * lognormal(rng, 50, 10) - 5 * lognormal(rng, 40, 8)


def numpy_rp14(rng):
    scale = 350 * np.sqrt(6) / np.pi
    x1, x2 = rng.uniform(70, 80, BLOCK), rng.normal(39, 0.1, BLOCK)
    x3 = rng.gumbel(1500 - np.euler_gamma * scale, scale, BLOCK)
    x4, x5 = rng.normal(400, 0.1, BLOCK), rng.normal(250_000, 35_000, BLOCK)
    return x1 - 32 / (np.pi * x2**3) * np.sqrt(x3**2 * x4**2 / 16 + x5**2)


def by_numpy(name, samples):
    margins, rng = {"RP8": numpy_rp8, "RP14": numpy_rp14}[name], np.random.default_rng(1)
    return sum(np.count_nonzero(margins(rng) <= 0) for _ in range(samples // BLOCK)) / samples


def by_pfail(name, samples):
    return pfail.run({**STUDIES[name], "analysis": {"method": "mc", "samples": samples}}).pf


def rate(function, name, samples):
    """Million samples per CPU second, and Pf."""
    start = time.process_time()
    pf = function(name, samples)
    return samples / (time.process_time() - start) / 1e6, pf


def peak_megabytes(samples):
    code = f"from benchmarks.monte_carlo import by_pfail; by_pfail('RP8', {samples})"
    subprocess.run([sys.executable, "-c", code], check=True)
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the samples")
    samples = 10**6 if parser.parse_args().quick else 10**7
    by_pfail("RP8", 1000)  # Imports are no part of the rate.
    print(
        f"{'':6}{'NumPy, M/s':>12}{'pfail, M/s':>12}{'ratio':>8}{'Pf, NumPy':>12}{'Pf, pfail':>12}"
    )
    for name in STUDIES:
        rounds = [(rate(by_numpy, name, samples), rate(by_pfail, name, samples)) for _ in range(3)]
        (bare, bare_pf), (ours, our_pf) = (max(column) for column in zip(*rounds, strict=True))
        print(f"{name:6}{bare:12.1f}{ours:12.1f}{ours / bare:8.2f}{bare_pf:12.2e}{our_pf:12.2e}")
    print(f"The ratio should be at least {LEAST_RATIO}.")
    peak = peak_megabytes(10 * samples)
    print(f"{10 * samples:.0e} samples peak at {peak:.0f} MB; the limit is {MOST_MEGABYTES} MB.")


if __name__ == "__main__":
    main()
