"""A discretised field as a model's input: from its coefficients to a value at each point."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pfail.engine.arrays import Floats, Integers, Values
from pfail.engine.probability import Variable


@dataclass(frozen=True)
class Places:
    """The nodes or elements that carry a field."""

    ids: Integers
    coordinates: Floats
    normals: Floats | None = None
    """Unit normals, where all places lie on shells."""

    @cached_property
    def rows(self) -> dict[int, int]:
        return {number: row for row, number in enumerate(self.ids.tolist())}


class FieldValues(np.ndarray[Any, np.dtype[np.float64]]):
    """One realisation: an array that also knows where its values belong.

    What is computed from it is a plain array.
    """

    _places: Places

    @classmethod
    def on(cls, places: Places, values: Floats) -> "FieldValues":
        realisation = values.view(cls)
        realisation._places = places
        return realisation

    @property
    def ids(self) -> list[int]:
        return list(self._places.rows)

    @property
    def coordinates(self) -> Floats:
        return self._places.coordinates

    def at(self, number: int) -> Any:
        """The value at the node or element with this id."""
        if number not in self._places.rows:
            raise ValueError(f"the field has no node or element {number}")
        return np.take(np.asarray(self), self._places.rows[number], axis=-1)

    def offsets(self, direction: Any = (0, 0, 1)) -> Floats:
        """(n, 3): the values as displacements along a vector, or along the shells' "normal"."""
        if not isinstance(direction, str):
            along = _in_space(np.asarray(direction, dtype=float)[None])
        elif direction == "normal" and self._places.normals is not None:
            along = self._places.normals
        else:
            raise ValueError('a direction is a vector, or "normal" for a field on a deck of shells')
        return np.asarray(self)[:, None] * along + 0.0

    def moved(self, direction: Any = (0, 0, 1)) -> Floats:
        """(n, 3): the coordinates, with the `offsets` added."""
        return _in_space(self.coordinates) + self.offsets(direction)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]


@dataclass(frozen=True)
class RandomField:
    """Called with numbers it gives (points,) values; with (n,) columns, (n, points)."""

    places: Places
    mean: Floats
    shapes: Floats
    coefficients: tuple[str, ...]
    marginal: Variable
    constants: Mapping[str, float]
    """Those of the marginal's names that never change."""
    digest: str

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        return (*self.coefficients, *sorted(self.marginal.names - self.constants.keys()))

    def __call__(self, values: Values) -> FieldValues:
        u = np.array([values[name] for name in self.coefficients], dtype=float)
        scores = ((self.shapes @ u).T + self.mean).T
        known = {**self.constants, **{name: values[name] for name in self.inputs}}
        physical = self.marginal.distribution(known).from_normal(scores)
        return FieldValues.on(self.places, physical.T)


def _in_space(vectors: Floats) -> Floats:
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))
