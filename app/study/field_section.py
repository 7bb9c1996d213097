"""The keys of a table `[fields.NAME]`."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from pfail.engine.fields.covariance import KernelName
from pfail.engine.fields.layouts import MethodName

_Positive = Annotated[float, Field(gt=0)]
_Finite = Annotated[float, Field(allow_inf_nan=False)]
_Count = Annotated[int, Field(ge=1)]
_Point = _Finite | list[_Finite]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


class BoxSection(_Section):
    """Points at even steps from corner to corner. The last coordinate runs fastest."""

    lower: _Point = Field(description="One corner.")
    upper: _Point = Field(description="The opposite corner.")
    count: _Count | list[_Count] = Field(description="Points along each axis.")


class ConditionSection(_Section):
    """Where the field is known: at a point, along a line, on a set of nodes, or from a table."""

    at: _Point | None = Field(None, description="A point, or the start of a line.")
    to: _Point | None = Field(None, description="The end of the line.")
    count: int | None = Field(
        None, ge=2, le=2000, description="Points on the line. Default: enough for the kernel."
    )
    set: str | None = Field(None, description="A set of the deck, whose nodes are the points.")
    file: str | Path | None = Field(None, description="A table with x, y, z and value.")
    value: _Finite | None = Field(
        None, description="The known value. Default: the median, or 0 for a slope."
    )
    slope: list[_Finite] | None = Field(
        None, description="A direction: the slope along it is known, not the value."
    )
    error: _Finite = Field(0, ge=0, description="The standard deviation of the measurement.")


class FieldSection(_Section):
    """A random field. Decks and functions see it as an array, under its name."""

    nodes: str | Path | BoxSection | list[_Point] = Field(
        description="A deck, a table with the columns id, x, y, z, a box, or a list of points."
    )
    at: Literal["nodes", "elements"] = Field(
        "nodes", description="Whether the deck's nodes or its elements' centres get the values."
    )
    set: str | None = Field(None, description="Only this set of the deck.")
    distribution: str = Field("normal", description="The family of the value at any one point.")
    mean: float | str = Field(0.0, description="A number, or a formula.")
    std: float | str | None = Field(None, description="The standard deviation, before conditions.")
    cov: float | str | None = Field(None, description="std / mean, in place of std.")
    lower: float | str | None = Field(None, description="As for a variable.")
    upper: float | str | None = Field(None, description="As for a variable.")
    kernel: KernelName = Field(
        "gaussian",
        description="The correlation at distance d: exp(-(d/length)^2), exp(-d/length), or "
        "max(0, 1 - d/length) along each axis.",
    )
    length: _Positive | list[_Positive] | None = Field(
        None, description="The correlation length, or one for each axis; inf for no variation."
    )
    scale_of_fluctuation: _Positive | list[_Positive] | None = Field(
        None, description="The integral of the correlation, in place of length."
    )
    conditions: list[ConditionSection] = Field([], description="Supports and measurements.")
    method: MethodName = Field("eole", description="How the field is reduced to few variables.")
    tolerance: float | None = Field(
        None, gt=0, lt=1, description="The mean error variance, as a share. Default: 0.05."
    )
    terms: _Count | None = Field(
        None, description="eole and kl: the number of variables, in place of tolerance."
    )
    grid: _Count | list[_Count] | None = Field(
        None,
        description="Nodes, cells or polynomials along each axis. Default: chosen for tolerance.",
    )
