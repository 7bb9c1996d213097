"""What the runs so far say about any point: the learned responses, put through the formulas."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from pfail.engine.arrays import Columns, Floats
from pfail.engine.reliability.auto.crashes import NEVER, CrashModel
from pfail.engine.reliability.auto.response import Learned
from pfail.engine.reliability.auto.runs import Table
from pfail.engine.reliability.auto.space import Space
from pfail.engine.reliability.margin import Cut, Margin
from pfail.engine.surrogates.covariance import Features

_REACH = 2.0
"""Standard deviations: the step of the secants, and the benefit of the doubt in `optimistic`."""
_FAR = 1e6
_BLOCK_NUMBERS = 400_000
_TAIL_WIDTH = 1.5


@dataclass(frozen=True)
class Assessment:
    """Scores are distances from the boundary in standard deviations, negative beyond it."""

    failure_score: Floats
    crash_score: Floats
    crash_rate: Floats
    noise_share: Floats
    """Of the variance behind `failure_score`: the part that no more runs can remove."""
    influence: Floats
    """(n, responses): how far each one's uncertainty decides the point, from 0 to 1."""
    margins: Floats
    """(n, limit states): each one's latent distance from zero."""
    optimistic: Floats
    """A margin that fails wherever failure or a crash is plausible."""

    @cached_property
    def score(self) -> Floats:
        return np.minimum(self.failure_score, self.crash_score)

    @cached_property
    def chances(self) -> tuple[Floats, Floats]:
        """Of failure, for all that is known: with a crash as a failure, and as safe."""
        return self._with_crashes(ndtr(-self.failure_score), ndtr(-self.crash_score))

    def best_guesses(self, shift: float = 0.0, noise: float = 1.0) -> tuple[Floats, Floats]:
        """Like `chances`, if the surrogates are right, or too safe by `shift` deviations.

        `noise` is a factor on the standard deviation of the noise.
        """
        score = self.failure_score - shift * np.sqrt(1 - self.noise_share)
        failure = ndtr(-score / (noise * np.sqrt(self.noise_share + 1e-12)))
        return self._with_crashes(failure, (self.crash_score <= shift).astype(float))

    @cached_property
    def doubt(self) -> Floats:
        """How unsure each outcome is, with tails that allow for too confident a surrogate."""
        upper, lower = self.chances
        unsure = np.maximum(_spread(upper), ndtr(-np.abs(self.score) / _TAIL_WIDTH))
        doubt: Floats = np.maximum(unsure, _spread(np.minimum(upper - lower, lower)) / 2)
        return doubt

    def _with_crashes(self, failure: Floats, fenced: Floats) -> tuple[Floats, Floats]:
        crash = fenced + (1 - fenced) * self.crash_rate
        return crash + failure * (1 - crash), failure * (1 - crash)


def _spread(chance: Floats) -> Floats:
    return np.asarray(np.sqrt(chance * (1 - chance).clip(0)))


class Belief:
    def __init__(
        self, space: Space, cuts: tuple[Cut, ...], learned: Mapping[str, Learned], table: Table
    ) -> None:
        self._cuts = cuts
        self.space, self.learned, self._problem = space, learned, space.problem
        margins = self._margins(table.inputs, table.responses)
        self._sizes = np.array([_usual_size(row) for row in margins])[:, None]
        self._crashes = None
        if table.crashed.any():
            means = [model.process.mean(table.features) for model in learned.values()]
            places = _places(table.features, np.array(means))
            self._crashes = CrashModel(places, table.crashed, table.features.dimension)

    def margin(self, max_runs: int = 10**8) -> Margin:
        """The limit states, if the surrogates are right."""
        return Margin(
            lambda points: self.assess(points).margins,
            self.space.dimension,
            cuts=self._cuts,
            max_runs=max_runs,
        )

    def uninflated(self) -> "Belief":
        """With the noise as fitted. A few per cent more would multiply a Pf that it causes."""
        plain = copy(self)
        plain.learned = {name: replace(one, inflation=1.0) for name, one in self.learned.items()}
        return plain

    def assess(self, points: Floats) -> Assessment:
        block = max(_BLOCK_NUMBERS // (len(self.learned) * len(self._sizes) + points.shape[1]), 100)
        if len(points) <= block:
            return self._assess(points)
        parts = [vars(self._assess(points[i : i + block])) for i in range(0, len(points), block)]
        return Assessment(
            **{key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        )

    def _assess(self, points: Floats) -> Assessment:
        inputs, features = self.space.view(points)
        models = self.learned.values()
        predictions = np.array([model.process.predict(features) for model in models])
        means, nuggets = predictions[:, 0], np.array([[model.process.nugget] for model in models])
        variances = predictions[:, 1] + nuggets
        deviations = np.sqrt(variances) * [[model.inflation] for model in models]

        margins, distances = self._distances(inputs, means, deviations)
        signs = np.where(margins > 0, 1.0, -1.0)
        sensitivities = (deviations[:, None] / distances) ** 2
        scores = 1 / np.sqrt(sensitivities.sum(axis=0) + _FAR**-2)
        # A limit state that no response can tip is as far from zero as its own value says.
        latent = 1 / np.sqrt(np.sum(distances**-2.0, axis=0) + _FAR**-2)
        latent = np.where(latent < _FAR / 2, latent, np.abs(margins) / self._sizes)
        optimistic = self._system(latent * (signs - _REACH / scores))
        pull = sensitivities.max(axis=1) + 1e-200
        influence = pull / pull.sum(axis=0)

        crash_score, crash_rate = np.full(len(points), NEVER), np.zeros(len(points))
        if self._crashes is not None:
            places = _places(features, means)
            crash_score, crash_margin = self._crashes.distance(places)
            crash_rate, optimistic = (
                self._crashes.rate(places),
                np.minimum(optimistic, crash_margin),
            )
        undefined = np.isnan(margins).any(axis=0)
        return Assessment(
            failure_score=self._system(signs * scores),
            crash_score=crash_score,
            crash_rate=np.where(undefined, 1.0, crash_rate),
            noise_share=np.sum(influence * nuggets / variances, axis=0).clip(0, 1),
            influence=influence.T,
            margins=np.nan_to_num(signs * latent).T,
            optimistic=np.nan_to_num(optimistic, nan=-1.0),
        )

    def _distances(
        self, inputs: Columns, means: Floats, deviations: Floats
    ) -> tuple[Floats, Floats]:
        """The (limit states, n) margins, and how far each response must move to tip each of them.

        A secant in the response's own units finds where: exactly, if the formula is linear in it.
        """
        warps = {name: model.process.warp for name, model in self.learned.items()}
        middle = {name: warps[name].from_latent(x) for name, x in zip(warps, means, strict=True)}
        margins = self._margins(inputs, middle)
        distances = np.full((len(warps), *margins.shape), np.inf)
        for index, (name, warp) in enumerate(warps.items()):
            start = np.clip(means[index], *warp.limits)
            for step in (-_REACH, _REACH):
                # Never so short that rounding decides the slope.
                moved = warp.from_latent(start + step * np.maximum(deviations[index], 0.01))
                shifted = self._margins(inputs, {**middle, name: moved})
                with np.errstate(all="ignore"):
                    share = margins / (margins - shifted)
                    share[np.isnan(margins) != np.isnan(shifted)] = 0.5
                    tips = (share > 0) | ((margins == 0) & (shifted > 0))
                    root = warp.to_latent(middle[name] + share * (moved - middle[name]))
                gap = np.where(tips & np.isfinite(root), np.abs(root - means[index]), np.inf)
                distances[index] = np.minimum(distances[index], gap + 1e-12)
        return margins, distances

    def _margins(self, inputs: Columns, responses: Columns) -> Floats:
        count = len(next(iter(responses.values())))
        return np.array(list(self._problem.sample(inputs, responses, count).margins.values()))

    def _system(self, rows: Floats) -> Floats:
        return self._problem.system_margin(dict(zip(self._problem.limit_states, rows, strict=True)))


def _places(features: Features, means: Floats) -> Floats:
    return np.hstack([features.scores, means.T])


def _usual_size(margins: Floats) -> float:
    sizes = np.abs(margins[np.isfinite(margins) & (margins != 0)])
    return float(np.median(sizes)) if len(sizes) else 1.0
