"""Linear programs on HiGHS, and chance constraints on top of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfail.engine.arrays import Flags, Floats
from pfail.engine.errors import RunError

INFEASIBLE, UNBOUNDED = 2, 3

_TOLERANCE = 1e-9
_MOST_ROUNDS = 500


def solve_linear(cost: Floats, left: Floats, right: Floats, **more: Any) -> Any:
    """SciPy's answer to: least cost @ x with left @ x <= right. Scale the numbers to about 1."""
    from scipy.optimize import linprog

    more.setdefault("bounds", (None, None))
    tight = {"primal_feasibility_tolerance": 1e-10, "mip_rel_gap": 1e-9}
    # Presolve cannot tell an unbounded program from an infeasible one.
    for options in (tight, {"presolve": False}):
        answer = linprog(cost, left, right, options=options, **more)
        if answer.status in (0, INFEASIBLE, UNBOUNDED):
            return answer
    raise RunError(f"the linear program could not be solved: {answer.message}")


@dataclass(frozen=True)
class Margins:
    """Normal margins that are linear in x: row i is (mean[i] + u @ spread[i]) @ (x, 1)."""

    mean: Floats
    """(rows, n + 1)."""
    spread: Floats
    """(rows, d, n + 1), for d independent standard normals u."""

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, rows: slice) -> "Margins":
        return Margins(self.mean[rows], self.spread[rows])

    def moments(self, x: Floats) -> tuple[Floats, Floats]:
        whole = np.append(x, 1)
        return self.mean @ whole, np.linalg.norm(self.spread @ whole, axis=1)

    def substituted(self, matrix: Floats) -> "Margins":
        """In terms of y, where (x, 1) = matrix @ (y, 1)."""
        return Margins(self.mean @ matrix, self.spread @ matrix)

    def with_unknowns(self, columns: Floats) -> "Margins":
        """With further unknowns, whose (rows, m) coefficients are not random."""
        places = [self.mean.shape[1] - 1] * columns.shape[1]
        return Margins(
            np.insert(self.mean, places, columns, axis=1), np.insert(self.spread, places, 0, axis=2)
        )


def stacked(*parts: Margins) -> Margins:
    """All rows. Parts with fewer unknowns or normals do not depend on the last ones."""
    normals, width = np.max([part.spread.shape[1:] for part in parts], axis=0)
    wide = [part.with_unknowns(np.zeros((len(part), width - part.mean.shape[1]))) for part in parts]
    spreads = [
        np.pad(one.spread, [(0, 0), (0, normals - one.spread.shape[1]), (0, 0)]) for one in wide
    ]
    return Margins(np.vstack([one.mean for one in wide]), np.concatenate(spreads))


@dataclass(frozen=True)
class Solution:
    x: Floats
    converged: bool


def solve_chance(
    cost: Floats,
    margins: Margins,
    betas: Floats | float,
    *,
    bounds: Any = (None, None),
    whole: Flags | None = None,
) -> Solution | None:
    """Least cost @ x, with each margin's mean `betas` >= 0 deviations above zero; None if none is.

    These are cones. Each round adds the tangent plane of every violated one to a linear program
    (Kelley 1960), so that some unknowns may also be `whole` numbers. Scale x to about 1.
    """
    size = np.abs(margins.mean).max(axis=1) + np.abs(margins.spread).max(axis=(1, 2), initial=0)
    size[size == 0] = 1
    planes = means = margins.mean / size[:, None]
    spreads = margins.spread * (betas / size)[:, None, None]
    cost = cost / (np.abs(cost).max() or 1)
    for _ in range(_MOST_ROUNDS):
        answer = solve_linear(
            cost, -planes[:, :-1], planes[:, -1], bounds=bounds, integrality=whole
        )
        if answer.status:
            return None
        point = np.append(answer.x, 1)
        slopes = spreads @ point
        lengths = np.linalg.norm(slopes, axis=1)
        # What HiGHS lets pass on the planes so far, a further plane would not cure.
        broken = lengths - means @ point > _TOLERANCE + 2 * max(-(planes @ point).min(), 0)
        if not broken.any():
            return Solution(answer.x, True)
        worst = slopes[broken] / lengths[broken, None]
        planes = np.vstack(
            [planes, means[broken] - np.einsum("id,idn->in", worst, spreads[broken])]
        )
    return Solution(answer.x, False)
