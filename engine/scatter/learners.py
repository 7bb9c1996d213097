"""Candidate surrogates for one output, each judged on runs that it was not shown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, Protocol

import numpy as np

from pfail.engine.arrays import Floats, Integers
from pfail.engine.scatter.coordinates import Axis, coordinates
from pfail.engine.scatter.expansion import ChaosFitter
from pfail.engine.scatter.figures import plateaus
from pfail.engine.scatter.runs import Points
from pfail.engine.surrogates import Kriging

FOLDS = 10
MOST_TAUGHT = 2048
_KRIGING_RUNS, _TUNING_RUNS, _KRIGING_AXES = 600, 256, 20
_GOOD_ENOUGH = 1e-6


class Model(Protocol):
    def predict(self, x: Floats) -> Floats: ...


@dataclass(frozen=True)
class Scale:
    """Inputs and output as they are, or their logarithms, in which a power law is linear."""

    axes: Sequence[Axis]
    sign: float = 0.0
    """The sign that all values of the output share; 0 to leave it as it is."""
    limits: tuple[float, float] = (-np.inf, np.inf)
    """Predictions are kept between these, on this scale."""

    @classmethod
    def logarithmic(cls, axes: Sequence[Axis], y: Floats) -> "Scale | None":
        if not ((y > 0).all() or (y < 0).all()):
            return None
        logs = np.log(np.abs(y))
        # The exponential of a polynomial can explode far from the runs.
        (low, high), reach = plateaus(logs), 2 * np.ptp(logs)
        limits = max(low, logs.min() - reach), min(high, logs.max() + reach)
        return cls(axes, float(np.sign(y[0])), limits)

    def forward(self, y: Floats) -> Floats:
        return np.log(np.abs(y)) if self.sign else y

    def back(self, values: Floats) -> Floats:
        values = values.clip(*self.limits)
        return self.sign * np.exp(values) if self.sign else values


@dataclass(frozen=True)
class Fit:
    kind: str
    scale: Scale
    model: Model
    """Fitted to all runs."""
    fold_models: Sequence[Model]
    held_out: Floats
    """Each run's value according to the model that was fitted without its fold."""
    on_pilot: Floats
    """(folds, m): each of those models at the pilot points."""
    risk: float

    def predict(self, points: Points, fold: int | None = None) -> Floats:
        model = self.model if fold is None else self.fold_models[fold]
        return self.scale.back(model.predict(coordinates(self.scale.axes, points)))


@dataclass
class Lesson:
    """The values `y` of one output at `points`, NaN where a run gave none."""

    points: Points
    y: Floats
    order: Integers
    """The runs, those that a learner should see first."""
    folds: Integers
    pilot: Points

    @cached_property
    def rows(self) -> Integers:
        return self.order[~np.isnan(self.y[self.order])]

    def by_chaos(self, scale: Scale, degree: int | None = None, sparse: bool = True) -> Fit:
        taught = self.rows[: MOST_TAUGHT if sparse else None]
        x, y = coordinates(scale.axes, self.points)[taught], scale.forward(self.y[taught])
        fitter = ChaosFitter([axis.polynomials for axis in scale.axes], x, degree, sparse)
        return self._cross_validated("chaos", scale, taught, partial(fitter.fit, y))

    def by_kriging(self, scale: Scale, to_beat: float) -> Fit | None:
        taught = self.rows[:_KRIGING_RUNS]
        x, y = coordinates(scale.axes, self.points)[taught], scale.forward(self.y[taught])
        kernels: tuple[Literal["gaussian", "matern"], ...] = ("gaussian", "matern")
        tuned = {
            kernel: Kriging(x[:_TUNING_RUNS], y[:_TUNING_RUNS], nugget=True, kernel=kernel)
            for kernel in kernels
        }
        kernel = min(kernels, key=lambda kernel: tuned[kernel].error)
        guesses = scale.back(y[:_TUNING_RUNS] - tuned[kernel].leave_one_out())
        misses = self.y[taught[:_TUNING_RUNS]] - guesses
        if len(taught) <= _TUNING_RUNS and not np.mean(misses**2) < to_beat:
            return None

        def fit(rows: Integers) -> Model:
            # Lengths tuned on few runs have learnt those runs by heart, so each fold tunes its own.
            if len(taught) < min(10 * (x.shape[1] + 2), 128):
                return Kriging(x[rows], y[rows], nugget=True, kernel=kernel)
            nugget, lengths = tuned[kernel].nugget, tuned[kernel].lengths
            return Kriging(x[rows], y[rows], nugget=nugget, kernel=kernel, lengths=lengths)

        return self._cross_validated("kriging", scale, taught, fit)

    def best(self, physical: Sequence[Axis], logarithmic: Sequence[Axis]) -> Fit:
        y = self.y[self.rows]
        best, negligible = (
            self.by_chaos(Scale(physical, limits=plateaus(y))),
            _GOOD_ENOUGH * y.var(),
        )
        scale = Scale.logarithmic(logarithmic, y)
        if scale is not None and best.risk > negligible and np.ptp(y):
            best = min(best, self.by_chaos(scale), key=lambda fit: fit.risk)
        suits_kriging = 0 < len(physical) <= _KRIGING_AXES and len(y) >= 3 * len(physical) + 6
        if suits_kriging and best.risk > negligible and np.ptp(y):
            kriging = self.by_kriging(best.scale, best.risk)
            if kriging is not None and kriging.risk < best.risk:
                return kriging
        return best

    def _cross_validated(
        self, kind: str, scale: Scale, taught: Integers, fit: Callable[[Integers], Model]
    ) -> Fit:
        """`fit` takes places in `taught`."""
        x, pilot = coordinates(scale.axes, self.points), coordinates(scale.axes, self.pilot)
        models = [fit(np.flatnonzero(self.folds[taught] != fold)) for fold in range(FOLDS)]
        held_out = np.empty(len(self.y))
        for fold in np.unique(self.folds):
            held = self.folds == fold
            held_out[held] = scale.back(models[fold].predict(x[held]))
        on_pilot = np.array([scale.back(model.predict(pilot)) for model in models])
        # Models that agree on the runs may still part ways beyond them.
        risk = np.mean((self.y - held_out)[self.rows] ** 2) + on_pilot.var(axis=0).mean()
        name = f"{kind} of the logarithm" if scale.sign else kind
        return Fit(name, scale, fit(np.arange(len(taught))), models, held_out, on_pilot, risk)
