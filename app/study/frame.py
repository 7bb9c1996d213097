"""`[frame]`: a plane frame or truss, for plastic analysis or as a built-in model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from pfail.engine.arrays import Floats
from pfail.engine.errors import InputError, suggest
from pfail.engine.formulas import Formula
from pfail.engine.plasticity.frame import Frame
from pfail.engine.plasticity.structure import DIRECTIONS, Load, Member, Structure

_Quantity = float | str
_Name = str | int
_Pair = Annotated[list[_Quantity], Field(min_length=2, max_length=2)]
_SUPPORTS = {"fixed": DIRECTIONS, "pinned": ("x", "y"), "roller": ("y",)}


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


class ForceSection(_Section):
    x: _Quantity | None = Field(None, description="To the right.")
    y: _Quantity | None = Field(None, description="Upwards.")


class LoadSection(ForceSection):
    moment: _Quantity | None = Field(None, description="Anticlockwise.")


class MemberSection(_Section):
    """A beam if it has `moment`, and else a truss bar. Capacities may be formulas."""

    nodes: list[_Name] = Field(min_length=2, max_length=2, description="Its two ends.")
    moment: _Quantity | _Pair | None = Field(
        None, description="The plastic moment, or one for each end."
    )
    hogging: _Quantity | _Pair | None = Field(
        None, description="The plastic moment with the left-hand side in tension, if it differs."
    )
    axial: _Quantity | None = Field(
        None, description="The yield force. In a beam, |N| / axial + |M| / moment <= 1."
    )
    compression: _Quantity | None = Field(None, description="In compression, if it differs.")
    pinned: list[_Name] = Field([], description="The ends that carry no moment.")
    stiffness: float | None = Field(
        None, gt=0, description="EI, or EA of a bar. Only chance constraints and bounds use it."
    )
    load: ForceSection | None = Field(None, description="Per unit of the member's length.")
    permanent_load: ForceSection | None = Field(None, description="Likewise, but not factored.")


class FrameSection(_Section):
    """A plane frame or truss of rigid-plastic members."""

    nodes: dict[str, _Pair] = Field(min_length=2, description="x and y, which may use constants.")
    members: dict[str, MemberSection] = Field(min_length=1, description="By name.")
    supports: dict[
        str, Literal["fixed", "pinned", "roller"] | list[Literal["x", "y", "rotation"]]
    ] = Field({}, description="By node: a kind (a roller holds y), or the directions held.")
    loads: dict[str, LoadSection] = Field({}, description="By node; the collapse factor's loads.")
    permanent_loads: dict[str, LoadSection] = Field({}, description="By node; not factored.")


@dataclass(frozen=True)
class BuiltFrame:
    frame: Frame
    inputs: tuple[str, ...]
    constants: Mapping[str, float]
    outputs: tuple[str, ...] = ("collapse_factor",)

    def function(self, /, **columns: Floats) -> dict[str, Floats]:
        count = max((len(column) for column in columns.values()), default=1)
        return {"collapse_factor": self.frame.factors({**self.constants, **columns}, count)}


def build_frame(
    section: FrameSection, constants: Mapping[str, float], values: Mapping[str, float]
) -> BuiltFrame:
    """`values` holds the design and the random variables' means."""
    nominal = {**values, **constants}
    nodes = {name: _position(name, xy, constants) for name, xy in section.nodes.items()}
    for table in ("supports", "loads", "permanent_loads"):
        _require_nodes(f"frame.{table}", getattr(section, table), nodes)
    members = {
        name: _member(f"frame.members.{name}", member, nodes, nominal)
        for name, member in section.members.items()
    }
    for name in sorted(nodes.keys() - {node for one in members.values() for node in one.nodes}):
        raise InputError(f"frame.nodes.{name}", "belongs to no member")
    if len({member.stiffness is None for member in members.values()}) > 1:
        raise InputError("frame.members", "give `stiffness` for all members, or for none")
    loads, permanent_loads = (
        {
            node: _load(f"frame.{table}.{node}", load, nominal)
            for node, load in getattr(section, table).items()
        }
        for table in ("loads", "permanent_loads")
    )
    supports = {
        node: _SUPPORTS[held] if isinstance(held, str) else tuple(held)
        for node, held in section.supports.items()
    }
    structure = Structure(
        nodes=nodes,
        members=members,
        supports=supports,
        loads=loads,
        permanent_loads=permanent_loads,
    )
    frame = Frame(structure, nominal)
    used = frame.names - constants.keys()
    return BuiltFrame(frame, tuple(name for name in values if name in used), constants)


def _formula(key: str, quantity: float | str, known: Mapping[str, float]) -> Formula:
    try:
        formula = Formula(str(quantity))
    except InputError as error:
        raise error.within(key) from None
    for name in formula.names:
        if name not in known:
            raise InputError(key, f"cannot use the name '{name}'. {suggest(name, known)}")
    if not np.isfinite(formula(known)):
        raise InputError(key, "is no finite number at the means")
    return formula


def _position(
    name: str, xy: list[float | str], constants: Mapping[str, float]
) -> tuple[float, float]:
    x, y = (float(_formula(f"frame.nodes.{name}", one, constants)(constants)) for one in xy)
    return x, y


def _require_nodes(key: str, names: Iterable[str], valid: Iterable[str]) -> None:
    for name in names:
        if name not in valid:
            raise InputError(key, f"has no node '{name}'. {suggest(name, valid)}")


def _load(key: str, section: ForceSection | None, known: Mapping[str, float]) -> Load:
    return {
        "rotation" if name == "moment" else name: _formula(f"{key}.{name}", quantity, known)
        for name, quantity in section or ()
        if quantity is not None
    }


def _member(
    key: str,
    section: MemberSection,
    nodes: Mapping[str, tuple[float, float]],
    known: Mapping[str, float],
) -> Member:
    start, end = map(str, section.nodes)
    pinned = tuple(map(str, section.pinned))
    _require_nodes(f"{key}.nodes", (start, end), nodes)
    _require_nodes(f"{key}.pinned", pinned, (start, end))
    if nodes[start] == nodes[end]:
        raise InputError(f"{key}.nodes", "lie at the same place")
    if section.moment is None and section.axial is None:
        raise InputError(key, "needs `moment` (a beam), `axial` (a truss bar), or both")
    for name, needed in (("hogging", "moment"), ("compression", "axial")):
        if getattr(section, name) is not None and getattr(section, needed) is None:
            raise InputError(f"{key}.{name}", f"needs `{needed}` too")

    def capacities(name: str) -> tuple[Formula, Formula] | None:
        given = getattr(section, name)
        if given is None:
            return None
        ends = given if isinstance(given, list) else [given] * 2
        first, second = (_formula(f"{key}.{name}", one, known) for one in ends)
        least = min(float(first(known)), float(second(known)))
        if least < 0 or (least == 0 and section.moment is not None and section.axial is not None):
            raise InputError(f"{key}.{name}", "must be above 0 at the means")
        return first, second

    axial, compression = capacities("axial"), capacities("compression")
    return Member(
        nodes=(start, end),
        moment=capacities("moment"),
        hogging=capacities("hogging"),
        axial=axial[0] if axial else None,
        compression=compression[0] if compression else None,
        pinned=pinned,
        stiffness=section.stiffness,
        load=_load(f"{key}.load", section.load, known),
        permanent_load=_load(f"{key}.permanent_load", section.permanent_load, known),
    )
