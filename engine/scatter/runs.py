"""Points and their outputs as tables, and the ways to fill them."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from pfail.engine.arrays import Columns, Flags, Floats, Integers
from pfail.engine.designs.sobol import sobol
from pfail.engine.errors import InputError, RunError, suggest
from pfail.engine.experiment import Experiment
from pfail.engine.problem import Problem, Sample

MOST_NUMBERS = 2**24
"""The largest table of points that is held at once: 128 MB, and a few times that in work."""

_OVERFLOW = 1e100
FEWEST_RUNS = 3
REPLICATES = 8


@dataclass(frozen=True)
class Points:
    """The same n points in standard normal space and in the variables' own units."""

    u: Floats
    inputs: Columns

    @classmethod
    def at(cls, problem: Problem, u: Floats) -> "Points":
        return cls(u, problem.inputs(u))

    def __len__(self) -> int:
        return len(self.u)


@dataclass(frozen=True)
class Table:
    inputs: Columns
    outputs: Columns
    """The solver's outputs, those given by formulas, and the margins; NaN where there is none."""

    def __len__(self) -> int:
        return len(next(iter(self.inputs.values())))

    def __getitem__(self, rows: Any) -> "Table":
        return Table(_select(self.inputs, rows), _select(self.outputs, rows))

    @classmethod
    def joined(cls, tables: Sequence["Table"]) -> "Table":
        """An output may be absent from a table, if all of its runs crashed."""
        names = dict.fromkeys(name for table in tables for name in table.outputs)
        return cls(
            {name: np.concatenate([t.inputs[name] for t in tables]) for name in tables[0].inputs},
            {name: np.concatenate([table.column(name) for table in tables]) for name in names},
        )

    def column(self, name: str) -> Floats:
        return self.outputs[name] if name in self.outputs else np.full(len(self), np.nan)


def _select(columns: Columns, rows: Any) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


def responses_of(problem: Problem, table: Table) -> list[str]:
    """The outputs that came from the solver. A Python function names them only by its answers."""
    margins = set(margin_names(problem, table).values())
    return [name for name in table.outputs if name not in problem.formulas and name not in margins]


def margin_names(problem: Problem, table: Table) -> dict[str, str]:
    """Each limit state's key in the table, where an output may already bear its name."""
    keys = {name: f"{name} margin" for name in problem.limit_states}
    return {name: key if key in table.outputs else name for name, key in keys.items()}


def tabulate(sample: Sample) -> Table:
    outputs = dict(sample.outputs)
    for name, margin in sample.margins.items():
        outputs[f"{name} margin" if name in outputs else name] = margin
    return Table(sample.inputs, {name: _finite(column) for name, column in outputs.items()})


def _finite(column: Floats) -> Floats:
    return np.where(np.abs(column) < _OVERFLOW, column, np.nan)


def run(
    experiment: Experiment, inputs: Columns, count: int, seeds: Integers | None = None
) -> Table:
    sample = experiment.run_inputs(inputs, count, seeds)
    return _with_formulas(experiment.problem, inputs, _responses(experiment.problem, sample), count)


def run_points(experiment: Experiment, u: Floats) -> Table:
    return run(experiment, experiment.problem.inputs(u), len(u))


def run_distinct(experiment: Experiment, inputs: Columns, seeds: Integers) -> Table:
    """Like `run`, but points that the solver cannot tell apart share one run."""
    if experiment.evaluator is None:
        return run(experiment, inputs, len(seeds))
    first, shared = distinct_rows(experiment, inputs, seeds)
    sample = experiment.run_inputs(_select(inputs, first), len(first), seeds[first])
    responses = _select(_responses(experiment.problem, sample), shared)
    return _with_formulas(experiment.problem, inputs, responses, len(seeds))


def distinct_rows(
    experiment: Experiment, inputs: Columns, seeds: Integers
) -> tuple[Integers, Integers]:
    """The rows that need a run, in order, and for each row the place of its run among them."""
    seen = [inputs[name] for name in costly_variables(experiment)]
    rows = np.column_stack([*seen, seeds * float(experiment.noisy)])
    keys = rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel()
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[group]


def _responses(problem: Problem, sample: Sample) -> Columns:
    return {name: x for name, x in sample.outputs.items() if name not in problem.formulas}


def _with_formulas(problem: Problem, inputs: Columns, responses: Columns, count: int) -> Table:
    """Formulas that rest on a missing response have no value, even where `where` would hide it."""
    table = tabulate(problem.sample(inputs, responses, count))
    keys = margin_names(problem, table)
    formulas = {**problem.formulas, **{keys[n]: g for n, g in problem.limit_states.items()}}
    answered = any(np.isfinite(column).any() for column in responses.values())
    for name, formula in formulas.items():
        for source in problem.responses_behind([formula]):
            if answered and source not in responses:
                hint = suggest(source, [*responses, *inputs])
                cause = f"'{source}' is no variable, and no output of the model. {hint}"
                raise InputError(f"outputs.{name}", cause)
            table.outputs[name][np.isnan(table.column(source))] = np.nan
    return table


def costly_variables(experiment: Experiment) -> list[str]:
    """The variables that reach the solver; all of them in a study of formulas alone."""
    names, evaluator = experiment.problem.variables.names, experiment.evaluator
    return [name for name in names if evaluator is None or name in evaluator.inputs]


def _moved_by(problem: Problem) -> Flags:
    """(d, d): whether each variable moves with each column of u."""
    vector = problem.variables
    moved = np.eye(vector.dimension, dtype=bool) if vector.factor is None else vector.factor != 0
    for row, variable in zip(moved, vector.variables.values(), strict=True):
        for parent in variable.names & vector.variables.keys():
            row |= moved[vector.names.index(parent)]
    return moved


def driving_columns(problem: Problem, names: Collection[str]) -> list[int]:
    """The columns of u that move any of these variables."""
    rows = [name in names for name in problem.variables.names]
    return [int(column) for column in np.flatnonzero(_moved_by(problem)[rows].any(axis=0))]


def linked(problem: Problem) -> Flags:
    """(d, d): whether two variables share a source of randomness."""
    moved = _moved_by(problem).astype(float)
    return np.asarray(moved @ moved.T > 0)


def replicate_groups(count: int) -> Integers:
    """Which of a population's sets each point belongs to."""
    return np.arange(count) * REPLICATES // count


def population(problem: Problem, size: int, replicates: int, rng: np.random.Generator) -> Points:
    """Independent Sobol sets, one after another, on which a surrogate stands in for the solver."""
    while size > 256 and size * replicates * problem.dimension > MOST_NUMBERS // 4:
        size //= 2
    sets = [sobol(size, problem.dimension, rng) for _ in range(replicates)]
    return Points.at(problem, ndtri(np.concatenate(sets)))


def without_variance(problem: Problem) -> list[str]:
    marginals = problem.variables.marginals.items()
    return [n for n, law in marginals if law is not None and not np.isfinite(law.moments()).all()]


def require_outputs(experiment: Experiment) -> None:
    problem = experiment.problem
    if experiment.evaluator is None and not (problem.formulas or problem.limit_states):
        raise InputError("outputs", "is empty, so there is nothing to analyse")


def require_runs(experiment: Experiment, count: int) -> None:
    require_outputs(experiment)
    if experiment.remaining < count:
        cause = f"is {experiment.remaining}, and this method needs at least {count} runs"
        raise InputError("analysis.max_runs", cause)


def require_memory(key: str, rows: int, dimension: int, advice: str) -> None:
    if rows * dimension > MOST_NUMBERS:
        raise InputError(
            key,
            f"asks for {rows:,} points at once, and the limit for {dimension} variables is "
            f"{MOST_NUMBERS // dimension:,}; {advice}",
        )


def require_answers(table: Table) -> None:
    if not any(np.isfinite(column).any() for column in table.outputs.values()):
        raise RunError(f"none of the first {len(table)} runs gave a value for any output")


def listed(names: Iterable[str]) -> str:
    """Names for a sentence."""
    quoted = [f"'{name}'" for name in names]
    return ", ".join(quoted[:5]) + (f" and {len(quoted) - 5} more" if len(quoted) > 5 else "")
