"""Corrects the surrogates' Pf with runs of the true model, without bias however wrong they are.

With p their chance of failure and q any positive doubt, Pf = E[p] + E[q] mean((failed - p) / q)
over points drawn in proportion to q.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from pfail.engine.arrays import Floats
from pfail.engine.reliability.auto.mixture import systematic
from pfail.engine.reliability.auto.pool import Pool

_BAND, _LEAST_DOUBT_IN_BAND = 0.1, 0.2
_LEAST_SPREAD = 0.7
"""Of the spread that the doubt predicts: a few runs may agree by luck."""


@dataclass(frozen=True)
class Finding:
    pf: float
    without_crashes: float
    variance: float
    precision: float
    """The inverse variance that was expected before the runs."""

    @property
    def error(self) -> float:
        return float(np.sqrt(self.variance)) / self.pf


class Check:
    """`count` points to run. A `wary` check also looks where the surrogates are fairly sure."""

    def __init__(self, pool: Pool, count: int, rng: np.random.Generator, *, wary: bool) -> None:
        self.pool, self._wary, assessment = pool, wary, pool.assessment
        # Surrogates that are sure of all would have the same few points run over and over.
        nearest = np.argsort(np.abs(assessment.score))
        band = nearest[np.cumsum(pool.cloud.weights[nearest]) <= _BAND * pool.pf]
        doubt = assessment.doubt + 1e-300
        doubt[band] = np.maximum(doubt[band], _LEAST_DOUBT_IN_BAND)
        if wary:
            wide = ndtr(-np.abs(assessment.score) / 3)
            doubt += 0.05 * assessment.chances[0] + 0.2 * pool.doubt * wide / (
                pool.mean(wide) or 1.0
            )
        order = np.argsort(assessment.score)
        self._rows = order[systematic((pool.cloud.weights * doubt)[order], count, rng)]
        self._leverage = pool.mean(doubt) / doubt[self._rows]
        self.points = pool.cloud.points[self._rows]

    def finding(self, g: Floats) -> Finding:
        """From the margins at `points`."""
        pool, outcomes = self.pool, (~(g > 0), g <= 0)
        expected = [pool.mean(chance) for chance in pool.assessment.chances]
        upper, lower = (
            self._leverage * (outcome - chance[self._rows])
            for outcome, chance in zip(outcomes, pool.assessment.chances, strict=True)
        )
        least = _LEAST_SPREAD * max(pool.doubt, _BAND * _LEAST_DOUBT_IN_BAND * pool.pf)
        spread = max(upper.std(ddof=1) if len(g) > 1 else 0, least)
        variance = spread**2 / len(g)
        if self._wary:  # It stands alone, so the pool's own error counts too.
            variance += expected[0] ** 2 / pool.weighted(pool.assessment.chances[0]).effective_size
        precision = len(g) / max(pool.doubt, 1e-100) ** 2
        return Finding(expected[0] + upper.mean(), expected[1] + lower.mean(), variance, precision)


def combined(findings: list[Finding]) -> Finding:
    """Weighted as was expected beforehand, since weights from the outcomes would bias it."""
    pfs, lowers, variances, precisions = np.transpose(
        [(each.pf, each.without_crashes, each.variance, each.precision) for each in findings]
    )
    shares = precisions / precisions.sum()
    variance = float(shares**2 @ variances)
    pf = max(float(shares @ pfs), np.sqrt(variance) / 3, 1e-300)
    return Finding(pf, float(np.clip(shares @ lowers, 0, pf)), variance, precisions.sum())
