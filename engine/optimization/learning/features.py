"""The solver's inputs as the Gaussian process wants them."""

from collections.abc import Sequence

import numpy as np

from pfail.engine.arrays import Columns, Floats
from pfail.engine.surrogates.covariance import Features

_SPREAD = 2.0
"""The process expects its points as far out as those of a reliability analysis."""


class InputViews:
    """Each input as it is, and by its logarithm if it is positive: structures obey power laws.

    `reference` is a sample of the whole region of interest. Inputs constant in it drop out.
    """

    def __init__(self, names: Sequence[str], reference: Columns) -> None:
        self.names = [name for name in names if np.ptp(reference[name]) > 0] or [*reference][:1]
        table = self._table(reference)
        self._positive = np.quantile(table, 0.03, axis=0) > 0.05 * np.median(np.abs(table), axis=0)
        self._positive |= table.min(axis=0) > 0
        # Below the knee asinh turns linear, so that a stray negative value does no harm.
        self._knees = np.where(self._positive, 0.1 * np.quantile(table, 0.03, axis=0), 1.0)
        views = self._logarithms(table), table
        self._centres = [view.mean(axis=0) for view in views]
        self._scales = [np.where(v.std(axis=0) > 0, v.std(axis=0), 1.0) / _SPREAD for v in views]

    def __call__(self, inputs: Columns) -> Features:
        table = self._table(inputs)
        views = zip((self._logarithms(table), table), self._centres, self._scales, strict=True)
        return Features(*((view - centre) / scale for view, centre, scale in views))

    def _table(self, inputs: Columns) -> Floats:
        return np.column_stack([inputs[name] for name in self.names])

    def _logarithms(self, table: Floats) -> Floats:
        return np.where(self._positive, np.arcsinh(table / self._knees), table)
