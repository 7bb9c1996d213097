"""The names of a study that a deck or a function may use, and their values in one run."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from pfail.adapters.contract import DerivedInput

NOISE_SEED = "noise_seed"


@dataclass(frozen=True)
class Names:
    variables: tuple[str, ...]
    integers: frozenset[str] = frozenset()
    constants: Mapping[str, Any] = field(default_factory=dict)
    derived: Mapping[str, DerivedInput] = field(default_factory=dict)

    @property
    def known(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.variables, *self.constants, *self.derived, NOISE_SEED)))

    def only(self, used: Collection[str]) -> "Names":
        """The names among `used`, with the variables behind the derived ones."""
        derived = {name: self.derived[name] for name in self.derived if name in used}
        needed = {*used, *(name for one in derived.values() for name in one.inputs)}
        variables = [
            name for name in dict.fromkeys((*self.variables, NOISE_SEED)) if name in needed
        ]
        constants = {name: value for name, value in self.constants.items() if name in used}
        integers = (self.integers | {NOISE_SEED}) & needed
        return Names(tuple(variables), integers, constants, derived)

    def plain_values(self, values: Mapping[str, float]) -> dict[str, float]:
        """The variables as Python numbers: a sampler's 3.0 becomes 3 for a whole-number one."""
        plain: dict[str, float] = {name: float(values[name]) + 0.0 for name in self.variables}
        for name in self.integers:
            if math.isfinite(plain[name]):
                plain[name] = round(plain[name])
        return plain

    def values(self, values: Mapping[str, float]) -> dict[str, Any]:
        plain = self.plain_values(values)
        derived = {name: compute(plain) for name, compute in self.derived.items()}
        # A list is copied, so that a run that changes it cannot reach the next.
        constants = {n: one[:] if type(one) is list else one for n, one in self.constants.items()}
        return {**constants, **plain, **derived}

    def description(self) -> list[object]:
        """All but the variables' values that a run depends on, for a digest."""
        # A derived input is known by what it gives at a point that is in no way special.
        probe = {name: 0.5 + math.sin(index) / 4 for index, name in enumerate(self.variables, 1)}
        probed = {name: compute(probe) for name, compute in self.derived.items()}
        return [sorted(self.variables), sorted(self.integers), dict(self.constants), probed]
