"""The keys under [analysis] that all kinds of optimisation share."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from pfail.engine.analysis import option
from pfail.engine.errors import InputError, suggest
from pfail.engine.formulas import Formula

OptimizerName: TypeAlias = Literal["sqp", "nelder-mead", "ams", "random", "annealing", "evolution"]


@dataclass(frozen=True, kw_only=True)
class DesignOptions:
    objective: Formula = option("What to minimise. Put a minus sign in front to maximise.")
    constraints: dict[str, Formula] = option(
        "Named formulas that must be 0 or more with every random variable at its mean.", {}
    )


@dataclass(frozen=True, kw_only=True)
class LearningOptions(DesignOptions):
    tolerance: float = option(
        "The least gain that is worth more runs, as a share of the objective.", 1e-3, gt=0, lt=1
    )


def for_each(key: str, given: float | Mapping[str, float], names: Collection[str]) -> list[float]:
    """An option that is one number for all `names`, or a table with a number for each."""
    if not isinstance(given, Mapping):
        return [given] * len(names)
    for name in given:
        if name not in names:
            raise InputError(f"analysis.{key}.{name}", f"is no limit state. {suggest(name, names)}")
    for name in names:
        if name not in given:
            raise InputError(f"analysis.{key}", f"has no value for the limit state '{name}'")
    return [given[name] for name in names]
