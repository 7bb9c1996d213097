"""Finds where a function fails, by subset simulation (Au and Beck, 2001)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pfail.engine.arrays import Floats
from pfail.engine.reliability.auto.mixture import Cloud

Margin: TypeAlias = Callable[[Floats], Floats]
"""From (n, d) standard normal points to (n,) values, failing at or below zero. Never NaN."""

_CHAIN = 10
MOST_LEVELS = 20


@dataclass(frozen=True)
class Descent:
    cloud: Cloud
    """The failures of the last level; its lowest points if there are none."""
    found: bool
    error: float
    """The rough standard deviation of the log of `probability`."""

    @property
    def probability(self) -> float:
        """Of failure if `found`, and else of a region that holds all failure."""
        return float(self.cloud.weights.sum())


def descend(
    margin: Margin, dimension: int, size: int, rng: np.random.Generator, levels: int = MOST_LEVELS
) -> Descent:
    """At most `levels` times `size` calls, with the conditional sampling of Papaioannou (2015)."""
    chains = max(size // _CHAIN, 1)
    points = rng.standard_normal((chains * _CHAIN, dimension))
    values, weight, step = margin(points), 1 / len(points), 0.6
    for level in range(levels):
        threshold = np.partition(values, chains - 1)[chains - 1]
        if threshold == values.max():  # A plateau: go on from the few that are below it.
            threshold = values[values < threshold].max(initial=values.min())
        inside = np.flatnonzero(values <= threshold)
        if threshold <= 0 or len(inside) == len(values) or level == levels - 1:
            break
        weight *= len(inside) / len(values)
        starts = np.resize(rng.permutation(inside), chains)
        points, values, step = _walk(margin, points[starts], values[starts], threshold, step, rng)
    found = bool(values.min() <= 0)
    kept = points[values <= 0] if found else points[inside]
    error = np.sqrt(36 * level / len(values) + (1 + 2 * (level > 0)) / len(kept))
    return Descent(Cloud(kept, np.full(len(kept), weight)), found, float(error))


def _walk(
    margin: Margin,
    points: Floats,
    values: Floats,
    threshold: float,
    step: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, float]:
    visited, seen = [], []
    for _ in range(_CHAIN):
        proposed = np.sqrt(1 - step**2) * points + step * rng.standard_normal(points.shape)
        proposed_values = margin(proposed)
        accepted = proposed_values <= threshold
        points = np.where(accepted[:, None], proposed, points)
        values = np.where(accepted, proposed_values, values)
        visited.append(points)
        seen.append(values)
        step = min(1.0, step * np.exp(0.7 * (accepted.mean() - 0.4)))
    return np.vstack(visited), np.concatenate(seen), step


def relaxed(margin: Margin, failures: Floats, calls: int, rng: np.random.Generator) -> Cloud:
    """Walk from improbable `failures` to the probable ones of the same modes."""
    legs = 4 if calls >= 2000 else 1
    chains = max(calls // (legs * _CHAIN), 1)
    nearer = np.argsort(np.sum(failures**2, axis=1))[: max(len(failures) // 2, chains)]
    points, step = failures[np.resize(rng.permutation(nearer), chains)], 0.4
    for _ in range(legs):
        visited, _, step = _walk(margin, points, np.zeros(chains), 0.0, step, rng)
        points = visited[-chains:]
    later = visited[len(visited) // 2 :]
    return Cloud(later, np.ones(len(later)))
