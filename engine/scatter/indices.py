"""Sobol indices by picking and freezing, on the solver or on a surrogate.

First-order indices follow Saltelli and others (2010), total ones Jansen (1999).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from pfail.engine.arrays import Floats
from pfail.engine.designs.sobol import SobolSequence
from pfail.engine.problem import Problem
from pfail.engine.scatter.figures import jackknife, student
from pfail.engine.scatter.runs import MOST_NUMBERS, Table, linked

FIRST, TOTAL = range(2)


def independent_groups(problem: Problem) -> dict[str, list[int]]:
    """The columns of u for each variable, or for each set of dependent ones, named "a+b"."""
    from scipy.sparse.csgraph import connected_components

    labels, names = connected_components(linked(problem))[1], problem.variables.names
    groups = (np.flatnonzero(labels == label).tolist() for label in dict.fromkeys(labels))
    return {"+".join(names[column] for column in group): group for group in groups}


@dataclass(frozen=True)
class Indices:
    """(2, groups) arrays: first-order, then total. NaN for an output that does not vary."""

    values: Floats
    low: Floats
    high: Floats

    def widened(self, down: Floats | float, up: Floats | float) -> "Indices":
        return Indices(self.values, self.low - down, self.high + up)

    def clipped(self) -> "Indices":
        return Indices(*(each.clip(0, 1) for each in (self.values, self.low, self.high)))

    @property
    def error(self) -> float:
        """The farthest that any interval reaches from its index."""
        own = self.clipped()
        reach = np.maximum(own.high - own.values, own.values - own.low)
        return float(np.where(np.isnan(own.values), 0, np.nan_to_num(reach, nan=1)).max())


class PickFreeze:
    """Sums over independent Sobol sequences, each of which can be extended.

    `evaluate` takes (n, d) standard normal points; `groups` hold the columns that are exchanged.
    """

    def __init__(
        self,
        evaluate: Callable[[Floats], Table],
        groups: Sequence[Sequence[int]],
        replicates: int,
        rng: np.random.Generator,
    ) -> None:
        self._evaluate, self._groups = evaluate, groups
        self._dimension = sum(map(len, groups))
        self._sequences = [SobolSequence(2 * self._dimension, rng) for _ in range(replicates)]
        self._origins: dict[str, float] = {}
        self._sums: dict[str, Floats] = {}
        self.size = 0
        """The base points in each replicate."""

    @staticmethod
    def numbers(groups: Mapping[str, Sequence[int]]) -> int:
        """The size of the table for one base point."""
        return (len(groups) + 2) * sum(map(len, groups.values()))

    def extend(self, count: int) -> None:
        """Add `count` base points to each replicate."""
        numbers = len(self._sequences) * (len(self._groups) + 2) * self._dimension
        block = max(MOST_NUMBERS // 8 // numbers, 1)
        for start in range(0, count, block):
            self._add(min(block, count - start))
        self.size += count

    def missing_shares(self) -> dict[str, float]:
        """The share of base points that were left out, since one of their runs gave no value."""
        planned = self.size * len(self._sequences)
        return {name: float(1 - sums[:, 0].sum() / planned) for name, sums in self._sums.items()}

    def indices(self) -> dict[str, Indices]:
        found = {}
        for name, sums in self._sums.items():
            with np.errstate(divide="ignore", invalid="ignore"):
                values = self._estimate(sums.sum(axis=0), name)
                left_out = np.array([self._estimate(sums.sum(axis=0) - own, name) for own in sums])
                errors = student(len(sums)) * jackknife(left_out)
            found[name] = Indices(values, values - errors, values + errors)
        return found

    def _add(self, count: int) -> None:
        both = ndtri(np.concatenate([sequence.take(count) for sequence in self._sequences]))
        # Neighbouring columns of a Sobol sequence are the most even together.
        first, second = both[:, 0::2], both[:, 1::2]
        u = np.array([first, second, *[first] * len(self._groups)])
        for mixed, columns in zip(u[2:], self._groups, strict=True):
            mixed[:, columns] = second[:, columns]
        for name, column in self._evaluate(u.reshape(-1, self._dimension)).outputs.items():
            y = column.reshape(len(u), len(self._sequences), count)
            whole = ~np.isnan(y).any(axis=0)
            if whole.any() and name not in self._origins:
                self._origins[name] = float(y[0][whole].mean())
            y = np.where(whole, y - self._origins.get(name, 0.0), 0.0)
            a, b, changes = y[0], y[1], y[2:] - y[0]
            terms = [whole, a + b, a * a + b * b, *changes, *(b * changes), *changes**2]
            self._sums[name] = self._sums.get(name, 0.0) + np.sum(terms, axis=2).T

    def _estimate(self, sums: Floats, name: str) -> Floats:
        means = sums[1:] / sums[0]
        mean, square = means[:2] / 2
        change, product, squared_change = means[2:].reshape(3, -1)
        variance = square - mean**2
        varies = variance > 1e-24 * self._origins.get(name, 0.0) ** 2
        parts: Floats = np.array([product - mean * change, squared_change / 2])
        return parts / float(variance if varies else np.nan)
