"""Failure modes, their design points and the variables' importance, at no solver cost."""

from dataclasses import dataclass

import numpy as np

from pfail.engine.arrays import Floats
from pfail.engine.reliability.auto.answer import Margins
from pfail.engine.reliability.auto.mixture import Cloud, split
from pfail.engine.reliability.auto.space import Space
from pfail.engine.reliability.estimate import DesignPoint
from pfail.engine.surrogates.kernels import squared_distances

_STARTS = 10
_STEP = 1e-3
_SAME_MODE = 0.7
"""Design points nearer to each other than this are one."""
_LEAST_SHARE = 0.01
_MOST_FOR_DENSE_SEARCH = 120


@dataclass(frozen=True)
class _Mode:
    point: Floats
    direction: Floats
    limit_state: str


def describe(
    space: Space, margins: Margins, failures: Cloud, rng: np.random.Generator
) -> tuple[tuple[DesignPoint, ...], dict[str, float]]:
    """The design points, likeliest first, and each variable's share of the risk."""
    failures = failures.thinned(2000, rng)
    search = _Search(space, margins)
    found = [
        mode for group in split(failures, _STARTS, rng) if (mode := search.from_cluster(group))
    ]
    modes: list[_Mode] = []
    for mode in sorted(found, key=lambda mode: mode.point @ mode.point):
        if all(np.linalg.norm(mode.point - other.point) > _SAME_MODE for other in modes):
            modes.append(mode)
    if not modes:
        return (), {}
    nearest = squared_distances(failures.points, np.array([m.point for m in modes])).argmin(axis=1)
    shares = np.bincount(nearest, failures.weights, len(modes)) / failures.weights.sum()
    points = tuple(
        _design_point(space, mode, search.origin_side, float(share))
        for mode, share in zip(modes, shares, strict=True)
        if share >= _LEAST_SHARE
    )
    importance = shares @ [_importance(space, mode.direction) for mode in modes]
    return points, dict(zip(space.problem.variables.names, importance.tolist(), strict=True))


def _importance(space: Space, direction: Floats) -> Floats:
    """Der Kiureghian's gamma squared, which does not depend on the order of the variables."""
    factor, gamma = space.problem.variables.factor, space.full(direction[None])[0]
    if factor is not None:
        gamma = gamma @ np.linalg.pinv(factor, rcond=1e-10)
    squares: Floats = gamma**2 / (gamma @ gamma)
    return squares


def _design_point(space: Space, mode: _Mode, side: float, share: float) -> DesignPoint:
    variables, full = space.problem.variables, space.full(mode.point[None])
    return DesignPoint(
        beta=side * float(np.linalg.norm(mode.point)),
        values={name: float(x[0]) for name, x in variables.to_physical(full).items()},
        standard=dict(zip(variables.names, full[0].tolist(), strict=True)),
        limit_state=mode.limit_state,
        share=share,
    )


class _Search:
    """For the point of a cut set's boundary that is nearest to the origin."""

    def __init__(self, space: Space, margins: Margins) -> None:
        self._space, self._margins = space, margins
        self._names = tuple(space.problem.limit_states)
        self.origin_side = 1.0 if self._system(np.zeros((1, space.dimension)))[0] > 0 else -1.0

    def from_cluster(self, group: Cloud) -> _Mode | None:
        failing = group.points[self._system(group.points) <= 0]
        if not len(failing):
            return None
        start = failing[np.argmin(np.sum((failing - failing.mean(axis=0) / 2) ** 2, axis=1))]
        values = dict(zip(self._names, self._values(start[None])[:, 0], strict=True))
        self._cut = min(self._space.problem.cuts, key=lambda cut: max(values[name] for name in cut))
        point = self._nearest(start, failing)
        if point is None:
            if self.origin_side < 0:
                return None
            point = self._along_ray(failing.mean(axis=0), start)
        values, slopes = self._linearised(point)
        governing = int(np.argmax(values))
        direction = point if np.linalg.norm(point) > 0.01 else slopes[governing]
        return _Mode(point, direction, self._cut[governing]) if direction.any() else None

    def _nearest(self, start: Floats, others: Floats) -> Floats | None:
        from scipy.optimize import minimize

        sizes = np.linalg.norm(self._linearised(start)[1], axis=1)
        if not np.all((sizes > 0) & np.isfinite(sizes)):
            return None
        basis = np.eye(len(start))
        if len(start) > _MOST_FOR_DENSE_SEARCH:
            slopes = [self._linearised(point)[1] for point in [0 * start, *others[:8]]]
            basis = np.linalg.qr(np.vstack([start, *slopes]).T)[0]
        rows = slice(None) if self.origin_side > 0 else [np.argmax(self._linearised(start)[0])]
        scale = (-self.origin_side / sizes)[rows]
        beyond = {
            "type": "ineq",
            "fun": lambda x: scale * self._values((basis @ x)[None], self._cut)[rows, 0],
            "jac": lambda x: scale[:, None] * (self._linearised(basis @ x)[1][rows] @ basis),
        }
        found = minimize(
            lambda x: (x @ x / 2, x),
            start @ basis,
            jac=True,
            method="SLSQP",
            constraints=[beyond],
            options={"maxiter": 25, "ftol": 1e-5},
        )
        point: Floats = basis @ found.x
        on_boundary = abs(np.min(beyond["fun"](found.x))) < 0.02
        return (
            point
            if on_boundary and point @ point < start @ start + 100 * (self.origin_side < 0) + 0.1
            else None
        )

    def _along_ray(self, *ends: Floats) -> Floats:
        """Where gradients fail: the first failure on the way from the origin to either end."""
        points = np.vstack([np.linspace(0, 1, 401)[:, None] * end for end in ends])
        failing = points[self._system(points) <= 0]
        return np.asarray(failing[np.argmin(np.sum(failing**2, axis=1))])

    def _linearised(self, point: Floats) -> tuple[Floats, Floats]:
        steps = _STEP * np.eye(len(point))
        values = self._values(np.vstack([point, point + steps, point - steps]), self._cut)
        ahead, behind = np.hsplit(values[:, 1:], 2)
        return values[:, 0], (ahead - behind) / (2 * _STEP)

    def _values(self, points: Floats, names: tuple[str, ...] = ()) -> Floats:
        margins = self._margins(points)
        return np.array([margins[name] for name in names or self._names])

    def _system(self, points: Floats) -> Floats:
        return self._space.problem.system_margin(self._margins(points))
