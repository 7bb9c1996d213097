"""The collapse factor at many points: the greatest mu with mu * demand + B z <= reserve.

There is one row for each yield face; z are the amplitudes of the states of self-stress.
"""

from dataclasses import dataclass

import numpy as np

from pfail.engine.arrays import Floats, Integers
from pfail.engine.plasticity.programs import INFEASIBLE, solve_linear

NO_COLLAPSE = 1e9
"""Stands for an infinite factor, which would count as a crashed run."""

_TOLERANCE = 1e-8
_BLOCK = 2000
_MOST_VERTICES = 100


@dataclass(frozen=True)
class Collapse:
    factor: float
    """0 if the frame carries no share of the loads; `NO_COLLAPSE` if they drive no mechanism."""
    flow: Floats | None = None
    """The mechanism: each face's plastic rate, such that the loads do unit work."""
    self_stress: Floats | None = None
    active: Integers | None = None
    """The faces that yield, those of the mechanism first."""


def solve_collapse(self_stresses: Floats, reserve: Floats, demand: Floats) -> Collapse:
    strength, load = np.abs(reserve).max() or 1.0, np.abs(demand).max() or 1.0
    left = np.column_stack([demand / load, self_stresses])
    answer = solve_linear(-np.eye(left.shape[1])[0], left, reserve / strength)
    if answer.status or answer.x[0] <= 0:
        return Collapse(0.0 if answer.status in (0, INFEASIBLE) else NO_COLLAPSE)
    flow = -answer.ineqlin.marginals
    flow[flow < _TOLERANCE * flow.max()] = 0
    active = np.flatnonzero((answer.slack < _TOLERANCE) | (flow > 0))
    active = active[np.argsort(-flow[active], kind="stable")]
    return Collapse(answer.x[0] * strength / load, flow / load, answer.x[1:] * strength, active)


@dataclass
class _Vertex:
    """One optimal corner of the program. It stays optimal wherever its stresses are admissible."""

    flow: Floats
    faces: Integers
    recovery: Floats
    """From what is left of these faces' reserve to the self-stress on all faces."""
    uses: int = 0


class CollapseSolver:
    """Solves a program only where no corner met so far gives equal static and kinematic bounds."""

    def __init__(self, self_stresses: Floats) -> None:
        self._self_stresses = self_stresses
        self._vertices: list[_Vertex] = []
        self.flows: dict[tuple[int, ...], Floats] = {}
        """Every mechanism met so far, by its faces."""

    def factors(self, reserves: Floats, demands: Floats) -> Floats:
        """For (n, faces) arrays. NaN where these are not finite."""
        factors = np.full(len(reserves), np.nan)
        usable = np.flatnonzero(np.isfinite(reserves + demands).all(axis=1))
        for start in range(0, len(usable), _BLOCK):
            rows = usable[start : start + _BLOCK]
            factors[rows] = self._block(reserves[rows], demands[rows])
        return factors

    def _block(self, reserves: Floats, demands: Floats) -> Floats:
        factors, pending = np.empty(len(reserves)), np.arange(len(reserves))
        self._vertices.sort(key=lambda vertex: -vertex.uses)
        del self._vertices[_MOST_VERTICES:]
        untried = self._vertices[::-1]
        while len(pending):
            if untried:
                found = _at_vertex(untried.pop(), reserves[pending], demands[pending])
                factors[pending] = found
                pending = pending[np.isnan(found)]
                continue
            row, pending = pending[0], pending[1:]
            collapse = solve_collapse(self._self_stresses, reserves[row], demands[row])
            factors[row] = collapse.factor
            if collapse.flow is not None and collapse.active is not None:
                self.flows[tuple(np.flatnonzero(collapse.flow).tolist())] = collapse.flow
                untried.append(self._vertex(collapse.flow, collapse.active))
                self._vertices.append(untried[-1])
        return factors

    def _vertex(self, flow: Floats, active: Integers) -> _Vertex:
        # Equal capacities let more faces yield than fix the stresses; keep independent ones.
        rows = self._self_stresses[active]
        kept = []
        for position, row in enumerate(rows):
            if (length := np.linalg.norm(row)) > 1e-7:
                kept.append(position)
                rows -= np.outer(rows @ row, row / length**2)
        faces = active[kept]
        return _Vertex(
            flow, faces, self._self_stresses @ np.linalg.pinv(self._self_stresses[faces])
        )


def _at_vertex(vertex: _Vertex, reserves: Floats, demands: Floats) -> Floats:
    """The factor where the vertex is optimal, and NaN elsewhere."""
    work = demands @ vertex.flow
    factors = reserves @ vertex.flow / np.where(work > 0, work, np.nan)
    slack = reserves - factors[:, None] * demands
    slack -= slack[:, vertex.faces] @ vertex.recovery.T
    optimal = slack.min(axis=1) >= -_TOLERANCE * np.abs(reserves).max(axis=1)
    vertex.uses += int(optimal.sum())
    return np.where(optimal, np.clip(factors, 0, NO_COLLAPSE), np.nan)
