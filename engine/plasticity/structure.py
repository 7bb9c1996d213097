"""A plane frame or truss as its user describes it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from pfail.engine.arrays import Floats
from pfail.engine.formulas import Formula

DIRECTIONS = ("x", "y", "rotation")

Sum: TypeAlias = tuple[tuple[Formula, float], ...]
"""A weighted sum of formulas."""
Load: TypeAlias = Mapping[str, Formula]
"""By direction."""

_PIECES = 20
"""A distributed load is lumped at these many steps, which a hinge can miss by half a step."""


@dataclass(frozen=True, kw_only=True)
class Member:
    """A positive moment stretches the right-hand side, seen from the first node."""

    nodes: tuple[str, str]
    moment: tuple[Formula, Formula] | None = None
    """The plastic moment at each end. None for a truss bar."""
    hogging: tuple[Formula, Formula] | None = None
    axial: Formula | None = None
    compression: Formula | None = None
    pinned: tuple[str, ...] = ()
    stiffness: float | None = None
    """EI, or EA for a bar."""
    load: Load = field(default_factory=dict)
    """Per unit of the member's length."""
    permanent_load: Load = field(default_factory=dict)

    def moment_capacity(self, sign: int, along: float) -> Sum:
        ends = (self.hogging if sign < 0 else None) or self.moment
        assert ends is not None
        return ((ends[0], 1 - along), (ends[1], along))

    def axial_capacity(self, sign: int) -> Sum:
        formula = (self.compression if sign < 0 else None) or self.axial
        return () if formula is None else ((formula, 1.0),)


@dataclass(frozen=True)
class Piece:
    """A stretch of a member that has no load on it."""

    name: str
    member: Member
    nodes: tuple[str, str]
    along: tuple[float, float]
    """Its ends, as shares of the member's length."""
    span: Floats

    @property
    def length(self) -> float:
        return float(np.hypot(*self.span))

    def bends_at(self, end: int) -> bool:
        return self.member.moment is not None and self.nodes[end] not in self.member.pinned


@dataclass(frozen=True, kw_only=True)
class Structure:
    nodes: Mapping[str, tuple[float, float]]
    members: Mapping[str, Member]
    supports: Mapping[str, tuple[str, ...]]
    """The directions in which each node is held."""
    loads: Mapping[str, Load]
    permanent_loads: Mapping[str, Load]
    """The collapse factor does not multiply these."""

    def span(self, member: Member) -> Floats:
        return np.subtract(self.nodes[member.nodes[1]], self.nodes[member.nodes[0]], dtype=float)

    def pieces(self) -> Iterator[Piece]:
        for name, member in self.members.items():
            count = _PIECES if member.moment and (member.load or member.permanent_load) else 1
            stations = [step / count for step in range(count + 1)]
            inner = (f"{name} at {along:g}" for along in stations[1:-1])
            nodes = [member.nodes[0], *inner, member.nodes[1]]
            for ends, along in zip(pairwise(nodes), pairwise(stations), strict=True):
                yield Piece(name, member, ends, along, self.span(member) / count)

    def nodal_loads(self, *, permanent: bool) -> dict[tuple[str, str], Sum]:
        """By node and direction, with the members' loads lumped."""
        nodal: dict[tuple[str, str], Sum] = {
            (node, direction): ((formula, 1.0),)
            for node, load in (self.permanent_loads if permanent else self.loads).items()
            for direction, formula in load.items()
        }
        for piece in self.pieces():
            load = piece.member.permanent_load if permanent else piece.member.load
            for direction, formula in load.items():
                for place in ((node, direction) for node in piece.nodes):
                    nodal[place] = (*nodal.get(place, ()), (formula, piece.length / 2))
        return nodal
