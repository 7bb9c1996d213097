"""A structure's yield faces, with capacities and loads that follow from named values."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pfail.engine.arrays import Flags, Floats, Values
from pfail.engine.errors import InputError
from pfail.engine.plasticity.collapse import NO_COLLAPSE, Collapse, CollapseSolver, solve_collapse
from pfail.engine.plasticity.statics import AXIAL, Statics
from pfail.engine.plasticity.structure import Structure, Sum

_BLOCK_ENTRIES = 2_000_000


@dataclass(frozen=True)
class Hinge:
    member: str
    at: float | None
    """The share of the member's length from its first node; None for a bar that yields."""
    rate: float
    """Rotation, or a bar's elongation, while the loads do unit work."""


class _Face(NamedTuple):
    """bending * M + pulling * N * capacity / squash <= capacity; or pulling * N <= capacity."""

    piece: int
    kind: int
    bending: int
    pulling: int
    capacity: Sum
    squash: Sum = ()


class _Sums:
    """Evaluates weighted sums of formulas, each formula once."""

    def __init__(self, sums: Sequence[Sum]) -> None:
        self.formulas = {formula.text: formula for one in sums for formula, _ in one}
        rows = {text: row for row, text in enumerate(self.formulas)}
        self.weights = np.zeros((len(rows), len(sums)))
        for column, one in enumerate(sums):
            for formula, weight in one:
                self.weights[rows[formula.text], column] += weight

    def __call__(self, values: Values, count: int) -> Floats:
        columns = [formula.column(values, count) for formula in self.formulas.values()]
        return np.reshape(columns, (-1, count)).T @ self.weights


class Frame:
    """`nominal` gives each name its constant, mean or starting value."""

    def __init__(self, structure: Structure, nominal: Mapping[str, float]) -> None:
        self.structure, self._nominal = structure, nominal
        self._statics = Statics(structure)
        self._loads = self._load_sums(permanent=False)
        self._permanent_loads = self._load_sums(permanent=True)
        self._use(list(self._all_faces()))
        self._use([self._faces[row] for row in self._distinct_faces()])
        self._solver = CollapseSolver(self.self_stresses)
        self._require_collapse()

    @property
    def names(self) -> set[str]:
        sums = (self._capacities, self._squash, self._loads, self._permanent_loads)
        return {name for one in sums for formula in one.formulas.values() for name in formula.names}

    def reserves_and_demands(self, values: Values, count: int) -> tuple[Floats, Floats]:
        """(n, faces): the capacities less the permanent loads' effect, and the loads' effect."""
        if not self._in_proportion(self._ratios(values, count)).all():
            raise InputError(
                "frame.members",
                "this method needs `moment` and `axial` of a member to keep one ratio, as when "
                'both are multiples of a yield stress. Use [model] solver = "frame" instead',
            )
        return self._effects(values, count, self._influence)

    def factors(self, values: Values, count: int) -> Floats:
        """The exact collapse factor at each of `count` points."""
        factors = np.empty(count)
        size = max(_BLOCK_ENTRIES // len(self._faces), 1)
        for start in range(0, count, size):
            rows = slice(start, start + size)
            factors[rows] = self._factors(_taken(values, rows), len(factors[rows]))
        return factors

    def collapse(self, values: Values) -> Collapse:
        """At one point."""
        normals = self._normals(self._ratios(values, 1)[0])
        reserves, demands = self._effects(values, 1, normals @ self._statics.elastic)
        return solve_collapse(normals @ self._statics.self_stresses, reserves[0], demands[0])

    def hinges(self, flow: Floats) -> tuple[Hinge, ...]:
        rates: dict[tuple[str, float | None], float] = {}
        for row in np.flatnonzero(flow):
            face = self._faces[row]
            piece = self._statics.pieces[face.piece]
            place = (piece.name, piece.along[face.kind] if face.bending else None)
            unit = face.bending or face.pulling * self._statics.lever
            rates[place] = rates.get(place, 0) + unit * float(flow[row])
        return tuple(Hinge(*place, rate) for place, rate in rates.items())

    def velocities(self, flow: Floats) -> dict[str, tuple[float, float]]:
        """How each node moves along x and y in a mechanism."""
        rates = flow @ self._influence
        rates = np.append(np.where(np.abs(rates) > 1e-9 * np.abs(rates).max(), rates, 0), 0)
        freedoms = self._statics.freedoms
        return {
            node: (rates[freedoms.get((node, "x"), -1)], rates[freedoms.get((node, "y"), -1)])
            for node in self.structure.nodes
        }

    def material(self) -> Sum:
        """The sum of length times capacity over all members, a measure of their weight."""
        return tuple(
            (formula, weight * float(np.hypot(*self.structure.span(member))))
            for member in self.structure.members.values()
            for formula, weight in (
                member.moment_capacity(1, 0.5) if member.moment else member.axial_capacity(1)
            )
        )

    def _all_faces(self) -> Iterator[_Face]:
        for number, piece in enumerate(self._statics.pieces):
            member, ends = piece.member, [end for end in (0, 1) if piece.bends_at(end)]
            pulls = {sign: member.axial_capacity(sign) for sign in (1, -1)} if member.axial else {}
            for end, sign in ((end, sign) for end in ends for sign in (1, -1)):
                capacity = member.moment_capacity(sign, piece.along[end])
                for pulling, squash in (pulls or {0: ()}).items():
                    yield _Face(number, end, sign, pulling, capacity, squash)
            for pulling, ((formula, _),) in () if ends else pulls.items():
                yield _Face(number, AXIAL, 0, pulling, ((formula, self._statics.lever),))

    def _use(self, faces: list[_Face]) -> None:
        if not faces:
            raise InputError("frame.members", "none can yield, since all are pinned at both ends")
        self._faces = faces
        self._capacities = _Sums([face.capacity for face in faces])
        self._squash = _Sums([face.squash for face in faces])
        self._nominal_ratios = self._ratios(self._nominal, 1)[0]
        normals = self._normals(self._nominal_ratios)
        self._influence = normals @ self._statics.elastic
        self.self_stresses: Floats = normals @ self._statics.self_stresses
        """(faces, redundants)."""

    def _distinct_faces(self) -> list[int]:
        """Two members that meet share a section, which a sum over faces must count once."""
        loaded = self._loads.weights.any(axis=0) | self._permanent_loads.weights.any(axis=0)
        parts = (self._influence[:, loaded], self.self_stresses, self._capacities.weights.T)
        scaled = [part / (np.abs(part).max(initial=0) or 1) for part in parts]
        marks = np.column_stack([*scaled, self._squash.weights.T]).round(9) + 0.0
        first: dict[bytes, int] = {}
        for row, mark in enumerate(marks):
            first.setdefault(mark.tobytes(), row)
        return list(first.values())

    def _ratios(self, values: Values, count: int) -> Floats:
        """How much of each face's moment a unit of axial stress takes up."""
        squash = self._squash(values, count) * self._statics.lever
        bending = self._capacities(values, count)
        return np.divide(bending, squash, out=np.zeros_like(squash), where=squash != 0)

    def _in_proportion(self, ratios: Floats) -> Flags:
        return np.asarray(np.isclose(ratios, self._nominal_ratios, rtol=1e-9, atol=0).all(axis=1))

    def _normals(self, ratios: Floats) -> Floats:
        stresses = self._statics.stresses
        normals = np.zeros((len(self._faces), len(stresses)))
        for row, face in enumerate(self._faces):
            normals[row, stresses[face.piece, face.kind]] = face.bending
            share = ratios[row] if face.bending else 1
            normals[row, stresses[face.piece, AXIAL]] = face.pulling * share
        return normals

    def _load_sums(self, *, permanent: bool) -> _Sums:
        nodal = self.structure.nodal_loads(permanent=permanent)
        for node, direction in sorted(nodal.keys() - self._statics.freedoms.keys()):
            if direction not in self.structure.supports.get(node, ()):
                key = f"frame.{'permanent_' * permanent}loads.{node}"
                raise InputError(key, "no member takes a moment here, since all are pinned")
        return _Sums([nodal.get(place, ()) for place in self._statics.freedoms])

    def _effects(self, values: Values, count: int, influence: Floats) -> tuple[Floats, Floats]:
        permanent = self._permanent_loads(values, count) @ influence.T
        loads = self._loads(values, count)
        demands = loads @ influence.T
        # Rounding must not make a load that only compresses a column seem to bend it.
        noise = 1e-11 * np.abs(loads).max(axis=1, initial=0, keepdims=True) * self._statics.lever
        return self._capacities(values, count) - permanent, demands * (np.abs(demands) > noise)

    def _factors(self, values: Values, count: int) -> Floats:
        reserves, demands = self._effects(values, count, self._influence)
        ratios = self._ratios(values, count)
        usual = self._in_proportion(ratios)
        factors = np.full(count, np.nan)
        factors[usual] = self._solver.factors(reserves[usual], demands[usual])
        for row in np.flatnonzero(~usual & np.isfinite(ratios + reserves + demands).all(axis=1)):
            factors[row] = self.collapse(_taken(values, slice(row, row + 1))).factor
        return np.where((self._squash(values, count) < 0).any(axis=1), 0, factors)

    def _require_collapse(self) -> None:
        # A load may have the mean 0, so look a little beside the means as well.
        rng = np.random.default_rng(0)
        beside = {name: np.append(x, x or rng.uniform(1, 2)) for name, x in self._nominal.items()}
        if not self._loads(beside, 2).any():
            cause = "no load acts in a direction that is free to move, so nothing can collapse"
            raise InputError("frame.loads", cause)
        if (self.factors(beside, 2) >= NO_COLLAPSE).all():
            raise InputError(
                "frame.loads",
                "drive no mechanism: axial forces alone carry them. Give the members `axial`",
            )


def _taken(values: Values, rows: slice) -> Values:
    return {name: x[rows] if isinstance(x, np.ndarray) else x for name, x in values.items()}
