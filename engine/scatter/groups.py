"""The groups of runs that are worth a rule: marked, clustered and crashed ones."""

from collections.abc import Iterator

import numpy as np

from pfail.engine.arrays import Flags, Floats
from pfail.engine.errors import InputError, suggest
from pfail.engine.problem import Problem
from pfail.engine.scatter.result import RandomRunOptions, Separation
from pfail.engine.scatter.runs import Table, responses_of
from pfail.engine.scatter.separation import separate, two_clusters

_MOST_RUNS = 2000
_POOR_ACCURACY = 0.8


def check_group_names(problem: Problem, options: RandomRunOptions, outputs: list[str]) -> None:
    """Refuse names that are not among `outputs`, as soon as those are known."""
    for name in options.cluster_by:
        if name not in outputs:
            cause = f"'{name}' is no output. {suggest(name, outputs)}"
            raise InputError("analysis.cluster_by", cause)
    known = [*outputs, *problem.variables.names, *problem.constants, *problem.design]
    for name in options.separate.names if options.separate else ():
        if name not in known:
            raise InputError("analysis.separate", f"'{name}' is unknown. {suggest(name, known)}")


def separations(
    problem: Problem, runs: Table, options: RandomRunOptions
) -> tuple[dict[str, Separation], list[str]]:
    """The rules, and warnings about those that were asked for."""
    check_group_names(problem, options, list(runs.outputs))
    names, found, warnings = problem.variables.names, {}, []
    for key, group, labels, asked in _groups(problem, runs, options):
        rows = _rows_to_fit(labels)
        marked = labels[rows] > 0
        if min(marked.sum(), (~marked).sum()) >= 2:
            x = np.column_stack([runs.inputs[name][rows] for name in names])
            found[key] = separate(x, names, marked, group)
            if asked and found[key].accuracy < _POOR_ACCURACY:
                warnings.append(
                    f"No plane tells the group '{group}' well from the other runs: the rule is "
                    f"right for only {found[key].accuracy:.0%} of new ones."
                )
        elif asked:
            warnings.append(
                f"There is no rule for the group '{group}': it holds {marked.sum()} of "
                f"{len(rows)} runs, and a rule needs two runs on each side."
            )
    return found, warnings


def _rows_to_fit(labels: Floats) -> np.ndarray:
    """Of a large sample, the first rows of each group, so that a rare one is not lost."""
    if np.isfinite(labels).sum() <= _MOST_RUNS:
        return np.flatnonzero(np.isfinite(labels))
    sides = [np.flatnonzero(side)[: _MOST_RUNS // 2] for side in (labels > 0, labels <= 0)]
    return np.sort(np.concatenate(sides))


def _groups(
    problem: Problem, runs: Table, options: RandomRunOptions
) -> Iterator[tuple[str, str, Floats, bool]]:
    """Key, description, labels (above 0 inside, NaN unknown), and whether the user asked."""
    if options.separate is not None:
        values = {**problem.constants, **runs.outputs, **runs.inputs}
        yield "marked", options.separate.text, options.separate.column(values, len(runs)), True
    responses = responses_of(problem, runs)
    clusters = _clusters(runs, options.cluster_by, responses or list(runs.outputs))
    if clusters is not None:
        yield "clusters", *clusters, bool(options.cluster_by)
    if responses:
        crashed = np.all([np.isnan(runs.outputs[name]) for name in responses], axis=0)
        yield "crashed", "crashed runs", crashed.astype(float), False


def _clusters(runs: Table, asked: tuple[str, ...], default: list[str]) -> tuple[str, Floats] | None:
    names = [name for name in asked or default if not np.isnan(runs.outputs[name]).all()]
    data = np.array([runs.outputs[name] for name in names]).reshape(-1, len(runs)).T
    known: Flags = ~np.isnan(data).any(axis=1)
    varying = np.flatnonzero(np.ptp(data[known], axis=0) > 0) if known.any() else []
    labels = np.where(known, 0.0, np.nan)
    if not len(varying):
        return ("the smaller cluster", labels) if asked else None
    marked, column, clear = two_clusters(data[known][:, varying])
    if not (asked or clear):
        return None
    labels[known] = marked
    values = data[known, varying[column]]
    inside, outside = values[marked].mean(), values[~marked].mean()
    return f"{names[varying[column]]} near {inside:.4g} rather than {outside:.4g}", labels
