"""All runs so far, and what they predict for any design and any values of the variables."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from pfail.engine.arrays import Columns, Flags, Floats
from pfail.engine.optimization.learning.crashes import crash_region
from pfail.engine.optimization.learning.features import InputViews
from pfail.engine.optimization.learning.response import Response
from pfail.engine.optimization.quantities import Quantities
from pfail.engine.optimization.task import Task
from pfail.engine.problem import Sample
from pfail.engine.reliability.auto.crashes import CrashModel
from pfail.engine.surrogates import kernels
from pfail.engine.surrogates.covariance import Features
from pfail.engine.surrogates.process import most_informative

_SURPRISE = 4.5
"""A run that misses its prediction by this many standard deviations."""
MOST_RUNS = 700
"""Later runs still serve to verify, but the process takes no more."""
CRASHES = ""
"""Stands among the outputs' names for the question of where runs crash."""
_NUDGE = 2.0
_WATCHED_OUTPUTS = 3


@dataclass(frozen=True)
class Prediction:
    """(n, k) values, and their standard deviations."""

    mean: Floats
    up: Floats
    down: Floats
    """What the surrogate does not know yet, towards higher and lower values."""
    noise: Floats
    shares: Mapping[str, Floats]
    """Each output's part in that lack of knowledge."""

    @property
    def std(self) -> Floats:
        return (self.up + self.down) / 2


@dataclass(frozen=True)
class Wishes:
    """Runs that would help, and how much each output's surrogate needs each of them."""

    inputs: Columns
    weights: Mapping[str, Floats]

    def weight_for(self, name: str) -> Floats:
        return self.weights.get(name, np.zeros(len(next(iter(self.inputs.values())))))


class Emulator:
    """One process for each solver output. The study's formulas stay exact on top of them.

    Without such outputs it is `exact`, and needs no runs.
    """

    def __init__(
        self,
        task: Task,
        responses: Collection[str],
        reference: Columns,
        rng: np.random.Generator,
        *,
        unclipped: bool = False,
    ) -> None:
        self.exact = not responses
        self.runs = 0
        self._crashes: CrashModel | None = None
        self._task, self._rng = task, rng
        evaluator = task.experiment.evaluator
        names = [name for name in reference if evaluator is None or name in evaluator.inputs]
        self.views = InputViews(names, reference)
        self._responses = {name: Response(rng, unclipped=unclipped) for name in sorted(responses)}
        self._features = self.views(reference)[:0]
        self._values = {name: np.empty(0) for name in self._responses}
        self._surprised: set[str] = set()
        self.inputs = {name: column[:0] for name, column in reference.items()}
        """Of the runs that it has learned from."""

    @property
    def results(self) -> int:
        """The runs that gave a result."""
        return int(np.sum(~self.crashed))

    @property
    def crashed(self) -> Flags:
        return np.isnan(next(iter(self._values.values()), np.empty(0)))

    def run(self, inputs: Columns, needs: Sequence[Quantities]) -> Sample:
        """Run one batch, each point with noise of its own, and keep it for the next fit."""
        count = len(next(iter(inputs.values())))
        sample = self._task.run(inputs, self._task.experiment.used + 1 + np.arange(count))
        outputs = {name: y for need in needs for name, y in need.outputs(sample).items()}
        self.runs += count
        if self.exact:
            return sample
        features = self.views(inputs)
        lost = ~np.isfinite(np.column_stack(list(outputs.values())).sum(axis=1))
        for name, response in self._responses.items():
            if response.judge(features[~lost], outputs[name][~lost]) > _SURPRISE:
                self._surprised.add(name)
        room = slice(max(MOST_RUNS - len(self._features), 0))
        self._features = self._features.joined(features[room])
        self.inputs = {name: np.r_[old, inputs[name][room]] for name, old in self.inputs.items()}
        for name, values in self._values.items():
            self._values[name] = np.r_[values, np.where(lost, np.nan, outputs[name])[room]]
        return sample

    def fit(self, important: Collection[str]) -> None:
        if self.exact:
            return
        good = ~self.crashed
        for name, response in self._responses.items():
            matters = name in important
            response.fit(
                self._features[good],
                self._values[name][good],
                matters=matters,
                surprised=matters and name in self._surprised,
            )
        self._crashes = crash_region(self._places(self._features), ~good, len(self.views.names))
        self._surprised.clear()

    def values(
        self, quantities: Quantities, inputs: Columns, count: int, noise: Floats | None = None
    ) -> Floats:
        """The best guess. `noise` has a standard normal column for each of their responses."""
        columns = dict(inputs)
        features = self.views(inputs) if quantities.responses else self._features
        for i, name in enumerate(quantities.responses):
            response = self._responses[name]
            latent = response.process.mean(features)
            if noise is not None:
                latent += np.sqrt(response.process.nugget) * noise[:, i]
            columns[name] = response.output(latent)
        return quantities(columns, count)

    def predict(
        self, quantities: Quantities, inputs: Columns, count: int, noise: Floats | None = None
    ) -> Prediction:
        """Nudges one output at a time through the formulas."""
        features = self.views(inputs) if quantities.responses else self._features
        columns, latents = dict(inputs), {}
        for i, name in enumerate(quantities.responses):
            response = self._responses[name]
            latent, variance = response.process.predict(features)
            if noise is not None:
                latent += np.sqrt(response.process.nugget) * noise[:, i]
            columns[name], latents[name] = response.output(latent), (latent, np.sqrt(variance))
        mean = quantities(columns, count)

        def swings(name: str, latent: Floats, std: Floats | float) -> Floats:
            nudged = (self._responses[name].output(latent + s * std) for s in (_NUDGE, -_NUDGE))
            with np.errstate(all="ignore"):
                changes = np.array([quantities({**columns, name: y}, count) - mean for y in nudged])
            both = np.array([changes.max(axis=0), -changes.min(axis=0)]) / _NUDGE
            return np.asarray(np.clip(np.nan_to_num(both), 0, 1e100) ** 2)

        unknown, scatter, shares = np.zeros((2, *mean.shape)), np.zeros(mean.shape), {}
        for name, (latent, std) in latents.items():
            response = self._responses[name]
            part = swings(name, latent, response.distrust * std)
            unknown, shares[name] = unknown + part, part.sum(axis=0)
            scatter += swings(name, latent, np.sqrt(response.process.nugget)).mean(axis=0)
        total = unknown.sum(axis=0) + 1e-300
        shares = {name: part / total for name, part in shares.items()}
        return Prediction(mean, np.sqrt(unknown[0]), np.sqrt(unknown[1]), np.sqrt(scatter), shares)

    def viability(self, inputs: Columns) -> tuple[Floats, Floats] | None:
        """A margin that is negative where runs may crash, and the doubt about that, up to 1/2.

        None if no region of crashes is known.
        """
        if self._crashes is None:
            return None
        scores, margins = self._crashes.distance(self._places(self.views(inputs)))
        return margins, np.where(margins < 0, ndtr(np.minimum(scores, 0)), 0.0)

    def choose(self, wishes: Sequence[Wishes], count: int) -> dict[str, Floats]:
        """The `count` runs that would remove most of the doubt."""
        inputs = joined([wish.inputs for wish in wishes])
        weights = {
            name: np.concatenate([wish.weight_for(name) for wish in wishes])
            for name in [*self._responses, CRASHES]
        }
        greatest = max(row.sum() for row in weights.values())
        names = [name for name, row in weights.items() if row.sum() >= 0.02 * greatest]
        features = self.views(inputs)
        covariances, nuggets = zip(
            *(self._posterior(name, features) for name in names), strict=True
        )
        table = np.array([weights[name] for name in names])
        rows = most_informative(list(covariances), list(nuggets), table, count)
        return {name: column[rows] for name, column in inputs.items()}

    def loneliest(self, inputs: Columns, count: int) -> dict[str, Floats]:
        """The `count` points that are farthest from all runs, and from each other."""
        points = self.views(inputs).scores
        nearest, rows = kernels.squared_distances(points, self._features.scores).min(axis=1), []
        for _ in range(min(count, len(points))):
            rows.append(int(nearest.argmax()))
            nearest = np.minimum(nearest, np.sum((points - points[rows[-1]]) ** 2, axis=1))
        return {name: column[rows] for name, column in inputs.items()}

    def _posterior(self, name: str, features: Features) -> tuple[Floats, float]:
        if name != CRASHES:
            process = self._responses[name].process
            return process.covariance(features), process.nugget
        # Fences have no covariance; nearness stands in for it.
        squared = kernels.squared_distances(features.scores, features.scores)
        return kernels.gaussian(squared / (squared.mean() + 1e-12))[0], 0.01

    def _places(self, features: Features) -> Floats:
        """Solvers often crash beyond some level of an output, so a few of those count too."""
        watched = list(self._responses.values())[:_WATCHED_OUTPUTS]
        return np.column_stack([features.scores, *(r.process.mean(features) for r in watched)])


def joined(tables: Sequence[Columns]) -> dict[str, Floats]:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
