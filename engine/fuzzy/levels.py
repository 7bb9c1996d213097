"""The crisp problem at each level of membership, and the answer made of them all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pfail.engine.analysis import option
from pfail.engine.errors import InputError, suggest
from pfail.engine.formulas import Formula
from pfail.engine.problem import Problem
from pfail.engine.reliability.estimate import Estimate


@dataclass(frozen=True, kw_only=True)
class BandOptions:
    width: float | dict[str, float] = option(
        "Of the band on the safe side of g = 0, across which the membership of failure falls from "
        "1 to 0. In the units of g; or a table by limit state, whose others stay crisp."
    )
    levels: tuple[float, ...] = option(
        "The memberships at which Pf is wanted; 1 is always among them.", (0.0, 0.25, 0.5, 1.0)
    )

    def __post_init__(self) -> None:
        widths = self.width.values() if isinstance(self.width, dict) else [self.width]
        if not (widths and all(0 < width < np.inf for width in widths)):
            raise InputError("width", "must be above 0")
        if not all(0 <= level <= 1 for level in self.levels):
            raise InputError("levels", "must lie between 0 and 1")

    @property
    def memberships(self) -> list[float]:
        """Descending from 1."""
        return sorted({1.0, *self.levels}, reverse=True)

    def problems(self, problem: Problem) -> list[Problem]:
        """For each of `memberships`: failure is g <= (1 - membership) * width."""
        crisp = problem.limit_states
        widths = self.width if isinstance(self.width, dict) else dict.fromkeys(crisp, self.width)
        for name in sorted(widths.keys() - crisp.keys()):
            raise InputError(f"analysis.width.{name}", f"is no limit state. {suggest(name, crisp)}")

        def at(level: float) -> dict[str, Formula]:
            return {
                name: Formula(f"({g.text}) - {(1 - level) * widths.get(name, 0.0)!r}")
                for name, g in crisp.items()
            }

        return [replace(problem, limit_states=at(level)) for level in self.memberships]


@dataclass(frozen=True)
class Level:
    membership: float
    pf: float | None
    interval: tuple[float, float] | None
    pf_bounds: tuple[float, float] | None


@dataclass(frozen=True, kw_only=True)
class FuzzyEstimate(Estimate):
    """`pf` and its kin are those of the crisp limit, with membership 1."""

    levels: tuple[Level, ...]
    """The membership function of Pf, by ascending membership."""


def combine(memberships: Sequence[float], estimates: Sequence[Estimate]) -> FuzzyEstimate:
    levels: list[Level] = []
    for membership, one in zip(memberships, estimates, strict=True):
        level = Level(membership, one.pf, one.interval, one.pf_bounds)
        # A wider failure region cannot be less likely, though its estimate may come out so.
        if levels and level.pf is not None and level.pf < (levels[-1].pf or 0):
            level = replace(levels[-1], membership=membership)
        levels.append(level)
    pairs = list(zip(memberships, estimates, strict=True))
    unsure = [f"At membership {m:g}: {one.stop_reason}" for m, one in pairs if not one.converged]
    overall = replace(
        estimates[0],
        converged=not unsure,
        stop_reason=" ".join(unsure) or f"All levels converged. {estimates[0].stop_reason}",
        warnings=tuple(dict.fromkeys(warning for one in estimates for warning in one.warnings)),
    )
    return FuzzyEstimate(**vars(overall), levels=tuple(reversed(levels)))
