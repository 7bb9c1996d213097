"""Formulas evaluated side by side, on the solver's outputs or on a surrogate's."""

from collections.abc import Mapping

import numpy as np

from pfail.engine.arrays import Columns, Floats
from pfail.engine.errors import InputError, suggest
from pfail.engine.formulas import Formula
from pfail.engine.problem import Problem, Sample


class Quantities:
    """k formulas, each under its key in the study file. Skips the outputs that they do not need."""

    def __init__(self, problem: Problem, formulas: Mapping[str, Formula]) -> None:
        self.formulas = dict(formulas)
        self.responses = problem.responses_behind(formulas.values())
        """The solver's outputs behind the formulas; none if they cost no run."""
        self._problem = problem
        needed = {name for formula in formulas.values() for name in formula.names}
        for name in reversed(list(problem.formulas)):
            if name in needed:
                needed.update(problem.formulas[name].names)
        self._steps = {name: step for name, step in problem.formulas.items() if name in needed}

    def __len__(self) -> int:
        return len(self.formulas)

    def __call__(self, columns: Columns, count: int) -> Floats:
        """The (count, k) values, from a column for each variable and each of `responses`."""
        values: dict[str, Floats | float] = {**self._problem.constants, **columns}
        for name, step in self._steps.items():
            values[name] = step(values)
        table = np.empty((count, len(self)))
        for index, formula in enumerate(self.formulas.values()):
            table[:, index] = formula(values)
        return table

    def each(self) -> list["Quantities"]:
        return [Quantities(self._problem, {key: one}) for key, one in self.formulas.items()]

    def of(self, sample: Sample) -> Floats:
        """The (n, k) values of finished runs; NaN where they crashed."""
        table = self({**sample.inputs, **self.outputs(sample)}, len(sample))
        table[sample.crashed] = np.nan
        return table

    def outputs(self, sample: Sample) -> dict[str, Floats]:
        """The column of each of `responses`. A Python function names them only as it returns."""
        if sample.crashed.all():
            return {name: np.full(len(sample), np.nan) for name in self.responses}
        for key, formula in self.formulas.items():
            for name in self._problem.responses_behind([formula]):
                if name not in sample.outputs:
                    hint = suggest(name, [*sample.outputs, *sample.inputs])
                    cause = f"'{name}' is no variable, and no output of the model. {hint}"
                    raise InputError(key, cause)
        return {name: sample.outputs[name] for name in self.responses}
