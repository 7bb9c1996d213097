"""The design variables as a unit cube, in which every optimiser works."""

import math
from collections.abc import Mapping

import numpy as np

from pfail.engine.arrays import Floats
from pfail.engine.design_variables import DesignVariable
from pfail.engine.errors import InputError


class DesignSpace:
    """A design is a row x of the unit cube: 0 is each variable's lower bound, 1 its upper."""

    def __init__(self, variables: Mapping[str, DesignVariable]) -> None:
        if not variables:
            raise InputError("design", "needs at least one design variable")
        self.variables = dict(variables)
        self.names = tuple(variables)
        self._listed = list(variables.values())
        self._lower = np.array([variable.lower for variable in self._listed], dtype=float)
        self._upper = np.array([variable.upper for variable in self._listed], dtype=float)
        self._width = np.where(self._upper > self._lower, self._upper - self._lower, 1.0)
        self.discrete = np.array([bool(v.integer or v.values) for v in self._listed])
        self.start = (np.array([v.start for v in self._listed]) - self._lower) / self._width

    def __len__(self) -> int:
        return len(self.names)

    @property
    def combinations(self) -> float:
        """How many designs there are; infinite if a variable is continuous."""
        if not self.discrete.all():
            return math.inf
        return math.prod(float(len(v.values) or v.upper - v.lower + 1) for v in self._listed)

    def values(self, x: Floats) -> dict[str, Floats]:
        """The (m, n) designs in their own units. A row between catalogue entries stays there."""
        physical = np.clip(self._lower + x * self._width, self._lower, self._upper)
        for i in np.flatnonzero(self.discrete):
            # The way through the cube must not turn 5.09 into 5.090000000000001.
            entry = self._nearest(int(i), physical[:, i])
            exact = np.abs(entry - physical[:, i]) < 1e-11 * self._width[i]
            physical[:, i] = np.where(exact, entry, physical[:, i])
        return dict(zip(self.names, physical.T, strict=True))

    def named(self, x: Floats) -> dict[str, float]:
        """One design, as the result shows it."""
        values = {name: float(column[0]) for name, column in self.values(x[None]).items()}
        return {
            name: int(value) if self.variables[name].integer and value.is_integer() else value
            for name, value in values.items()
        }

    def locate(self, values: Mapping[str, Floats]) -> Floats:
        """The inverse of `values`."""
        physical = np.column_stack([values[name] for name in self.names])
        return np.asarray((physical - self._lower) / self._width)

    def snap(self, x: Floats) -> Floats:
        """The nearest designs that exist, for one row or many."""
        snapped = np.clip(x, 0.0, 1.0)
        for i in np.flatnonzero(self.discrete):
            entry = self._nearest(int(i), self._lower[i] + snapped[..., i] * self._width[i])
            snapped[..., i] = (entry - self._lower[i]) / self._width[i]
        return snapped

    def entries(self, i: int, near: float, reach: int) -> Floats:
        """The places of discrete variable i, up to `reach` entries to each side of `near`."""
        variable = self._listed[i]
        centre = float(self._nearest(i, np.asarray(self._lower[i] + near * self._width[i])))
        if variable.values:
            index = variable.values.index(centre)
            chosen = np.array(variable.values[max(index - reach, 0) : index + reach + 1])
        else:
            first, last = max(centre - reach, variable.lower), min(centre + reach, variable.upper)
            chosen = np.arange(first, last + 1)
        return np.asarray((chosen - self._lower[i]) / self._width[i])

    def corners(self, x: Floats) -> tuple[Floats, Floats]:
        """Designs with whole integers, (m, c, n), and (m, c) weights that interpolate to x.

        They are the corners of the simplex around x in Kuhn's triangulation.
        """
        integers = np.flatnonzero([variable.integer for variable in self._listed])
        steps = x[:, integers] * self._width[integers]
        whole = np.floor(steps + 1e-9)
        parts = np.where(steps - whole > 1e-9, steps - whole, 0.0)
        bars = np.column_stack([np.full(len(x), 2.0), -np.sort(-parts, axis=1)])
        raised = (parts[:, None] >= bars[:, :, None]) & (parts[:, None] > 0)
        corners = np.repeat(x[:, None], bars.shape[1], axis=1)
        corners[:, :, integers] = (whole[:, None] + raised) / self._width[integers]
        return corners, -np.diff(np.minimum(bars, 1.0), append=0.0, axis=1)

    def require_continuous(self, instead: str) -> None:
        for name, discrete in zip(self.names, self.discrete, strict=True):
            if discrete:
                raise InputError(
                    f"design.{name}",
                    f"is discrete, and this method follows gradients. Use {instead}",
                )

    def _nearest(self, i: int, physical: Floats) -> Floats:
        if not self._listed[i].values:
            return np.round(physical) + 0.0
        catalogue = np.array(self._listed[i].values, dtype=float)
        return catalogue[np.searchsorted((catalogue[1:] + catalogue[:-1]) / 2, physical)]
