"""The surrogate of one solver output."""

import numpy as np

from pfail.engine.arrays import Floats
from pfail.engine.surrogates.covariance import Features
from pfail.engine.surrogates.process import Process
from pfail.engine.surrogates.training import Trainer

_RECENT = 16


class Response:
    """A warped Gaussian process that knows how far to trust its own errors.

    With `unclipped`, an output that stops at a plateau goes on beyond it, to keep a slope there.
    """

    def __init__(self, rng: np.random.Generator, *, unclipped: bool) -> None:
        self._trainer, self._unclipped = Trainer(rng), unclipped
        self._process: Process | None = None
        self._errors: list[float] = []
        self._centre = 0.0
        self._fitted_on = self._restarted_on = 0
        self.distrust = 1.0
        """By how much the latest predictions missed more than the process expected."""

    @property
    def process(self) -> Process:
        assert self._process is not None
        return self._process

    def judge(self, features: Features, values: Floats) -> float:
        """Compare new runs with the predictions for them; gives the largest standard error."""
        if self._process is None or not len(values):
            return 0.0
        mean, variance = self.process.predict(features)
        levels = self.process.warp.levels
        misses = self.process.warp.to_latent(values) - mean
        misses[(values <= levels.floor) & (misses > 0)] = 0
        misses[(values >= levels.ceiling) & (misses < 0)] = 0
        errors = np.abs(misses) / np.sqrt(variance + self.process.nugget)
        worst = float(errors.max() / self.distrust)
        self._errors += errors.tolist()
        self.distrust = float(np.clip(np.median(self._errors[-_RECENT:]) / 0.675, 1, 3))
        return worst

    def fit(self, features: Features, values: Floats, *, matters: bool, surprised: bool) -> None:
        """Parameters are searched again only as far as the new runs and the need warrant."""
        count = len(values)
        growth = 1.5 if not matters else 1.15 if count > 80 else 1.0
        if self._process is not None and count < growth * self._fitted_on and not surprised:
            self._process = self._trainer.condition(features, values, self._centre)
            return
        # The latest runs lie where it matters, so the warp is finest at their values.
        self._centre = float(np.median(values[-max(_RECENT, count // 3) :]))
        restart = count > (1.4 if matters else 2.0) * self._restarted_on or (
            surprised and count < 150
        )
        self._process = self._trainer.fit(
            features, values, self._centre, restart=restart, extend=False
        )
        self._fitted_on, self._restarted_on = count, count if restart else self._restarted_on

    def output(self, latent: Floats) -> Floats:
        warp = self.process.warp
        values, levels = warp.from_latent(latent), warp.levels
        if self._unclipped and np.isfinite(levels.floor):
            values += levels.unit * np.minimum(latent - warp.to_latent(np.array(levels.floor)), 0)
        if self._unclipped and np.isfinite(levels.ceiling):
            values += levels.unit * np.maximum(latent - warp.to_latent(np.array(levels.ceiling)), 0)
        return values
