"""Problems with closed forms, and ways to spoil or watch their models."""

import numpy as np
from scipy.special import ndtr, ndtri

import pfail
from benchmarks.optimization_problems import Case, normal, span


def planes(x1, x2):
    return {"total": x1 + x2, "second": x2}


def planes_pf(d1, d2):
    return ndtr(np.array([(5 - d1 - d2) / 0.5, (1 - d2) / 0.4]))


# At beta = 2 the optimum is d2 = 1 + 2 * 0.4 and d1 + d2 = 5 + 2 * 0.5.
PLANES = Case(
    {
        "design": {"d1": span(2, 8), "d2": span(1, 5)},
        "variables": {"x1": normal("d1", 0.3), "x2": normal("d2", 0.4)},
        "limit_states": {"sum": "total - 5", "floor": "second - 1"},
    },
    planes,
    7.8,
    planes_pf,
    {"kind": "rbdo", "objective": "d1 + 2 * d2", "target_beta": 2},
)


def with_tables(case, **tables):
    return case.changed(tables={**case.tables, **tables})


# The nearest entries, (4, 1.7), fail; (4.5, 1.7) fails "floor"; so (4, 2.1) wins over (4.5, 1.9).
CATALOGUE = with_tables(
    PLANES, design={"d1": {"values": [2.5, 4, 4.5, 6]}, "d2": {"values": [1.2, 1.7, 1.9, 2.1, 3]}}
).changed(optimum=8.2)


def run(case, **analysis):
    return pfail.run(case.study(**analysis)).to_dict()


def watched(case):
    """The case, and a list that gets each batch of its model's inputs."""
    batches = []

    def model(x1, x2, d1, d2):
        batches.append({"x1": x1, "x2": x2, "d1": d1, "d2": d2})
        return case.model(x1, x2)

    return case.changed(model=model), batches


def spoiled(case, spoil):
    """`spoil(value, x1, x2)` changes each output."""

    def model(x1, x2):
        return {name: spoil(value, x1, x2) for name, value in case.model(x1, x2).items()}

    return case.changed(model=model)


def scramble(x1, x2):
    """Uniform on (0, 1), and as unrelated between neighbouring points as a new mesh would be."""
    return np.clip(np.sin(12345.678 * x1 + 98765.4321 * x2) * 43758.5453 % 1, 1e-9, 1 - 1e-9)


def mesh_noise(std):
    return lambda value, x1, x2: value + std * ndtri(scramble(x1, x2))


def six_digits(value, x1, x2):
    return np.array([float(f"{number:.5e}") for number in value])


def never_run(x1, x2):
    raise AssertionError("a wrong study must cost no run")
