"""Where the solver gives no result, judged from where it gave none so far.

Solvers mostly crash beyond some level: of one variable, of a response, or of a combination. Each
such fence is known only to lie between the farthest good run and the nearest crash, so a crash far
from the mean claims no probability near it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from pfail.engine.arrays import Flags, Floats

_DEVIATIONS_IN_BRACKET = 5
_LEAST_DISTRUST = _REFUTED = 0.02
_PRICE_OF_OBLIQUE = 2
"""How many more crashes a free direction must explain than a single column does."""
NEVER = 40.0
"""A number of standard deviations that stands for certainty."""


@dataclass(frozen=True)
class _Fence:
    direction: Floats
    good: float
    crashed: float
    confidence: float
    """The score of a crash beyond it. It stays low, so that a false fence gets tested."""


class CrashModel:
    """`places` has a row for each run: `scores` columns of scores, and then the responses."""

    def __init__(self, places: Floats, crashed: Flags, scores: int) -> None:
        self._scores = scores
        self._fences: list[_Fence] = []
        good, left = places[~crashed], places[crashed]
        left = left[np.argsort(self._radii(left))]
        stray = left[:0]
        while len(left):
            direction = self._best_direction(good, left)
            if direction is None:
                stray, left = np.vstack([stray, left[:1]]), left[1:]
                continue
            reach, levels = float(np.max(good @ direction)), left @ direction
            beyond = levels[levels > reach]
            confidence = -ndtri(max(1 / (2 + len(beyond) ** 2), _LEAST_DISTRUST))
            self._fences.append(_Fence(direction, reach, float(beyond.min()), confidence))
            left = left[levels <= reach]
        # Crashes amid good runs are a matter of chance: in the region that they span or, unless
        # the good runs outside it refute that, everywhere.
        self._stray, self._everywhere = stray, False
        spared = np.count_nonzero(~self._exposed(good))
        by_luck = (len(good) / (len(good) + len(stray))) ** spared
        self._everywhere = len(stray) > 1 and bool(by_luck > _REFUTED)
        self._rate = len(stray) / (len(stray) + np.count_nonzero(self._exposed(good)) + 1)

    def distance(self, places: Floats) -> tuple[Floats, Floats]:
        """To the nearest fence, negative beyond it: in standard deviations, and as a margin."""
        scores, margins = np.full((2, len(places)), NEVER)
        for fence in self._fences:
            levels, width = places @ fence.direction, fence.crashed - fence.good
            inside = _DEVIATIONS_IN_BRACKET * ((fence.good - levels) / width + 0.5)
            inside = np.maximum(inside, -fence.confidence)
            scores, margins = np.minimum(scores, inside), np.minimum(margins, fence.good - levels)
        return scores, margins / 4

    def rate(self, places: Floats) -> Floats:
        """The chance of a crash on the good side of the fences."""
        return self._rate * self._exposed(places)

    def _radii(self, places: Floats) -> Floats:
        radii: Floats = np.linalg.norm(places[:, : self._scores], axis=1)
        return radii

    def _exposed(self, places: Floats) -> Flags:
        if self._everywhere or not len(self._stray):
            return np.full(len(places), self._everywhere)
        slack, crashed = 1 / len(self._stray), self._stray[:, self._scores :]
        responses = places[:, self._scores :]
        alike = (responses >= crashed.min(axis=0) - slack) & (
            responses <= crashed.max(axis=0) + slack
        )
        far = self._radii(places) >= self._radii(self._stray).min() - slack / 2
        exposed: Flags = alike.all(axis=1) & far
        return exposed

    def _best_direction(self, good: Floats, crashes: Floats) -> Floats | None:
        """The one that explains most crashes; None if the first lies amid good runs."""
        axes = np.vstack([np.eye(good.shape[1]), -np.eye(good.shape[1])])
        beyond = crashes @ axes.T - np.max(good @ axes.T, axis=0)
        counts = np.count_nonzero(beyond > 0, axis=0)
        best = np.lexsort((beyond.max(axis=0), counts))[-1]
        if len(crashes) - counts[best] > _PRICE_OF_OBLIQUE:
            joint = self._separating(good, crashes)
            if joint is not None:
                return joint
        return axes[best] if counts[best] else self._separating(good, crashes[:1])

    def _separating(self, good: Floats, crashes: Floats) -> Floats | None:
        """The widest split of the scores, as a least-distance problem (Lawson and Hanson, 1974)."""
        from scipy.optimize import nnls

        sides = np.repeat([-1.0, 1.0], [len(good), len(crashes)])
        scores = np.vstack([good, crashes])[:, : self._scores]
        system = np.vstack([scores.T * sides, 10 * sides, np.ones(len(sides))])
        target = np.eye(len(system))[-1]
        normal = (system @ nnls(system, target, maxiter=50 * len(sides))[0])[: self._scores]
        direction = np.zeros(good.shape[1])
        direction[: self._scores] = normal / (np.linalg.norm(normal) or 1.0)
        return direction if np.min(crashes @ direction) > np.max(good @ direction) + 1e-6 else None
