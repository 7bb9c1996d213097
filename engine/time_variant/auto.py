"""The time-variant method `auto`: the most exact of the others that the study can afford."""

from dataclasses import replace

import numpy as np

from pfail.engine.experiment import Experiment
from pfail.engine.time_variant.histories import HistorySampler
from pfail.engine.time_variant.maximum_load import (
    MaximumLoadOptions,
    harmful_side,
    single_wave,
    with_worst_value,
)
from pfail.engine.time_variant.options import TimeEstimate, TimeOptions
from pfail.engine.time_variant.outcrossing import OutcrossingOptions, outcrossing
from pfail.engine.time_variant.paths import PathOptions, simulate_on_planes, simulate_paths
from pfail.engine.time_variant.processes import Processes

_MOST_STATES = 3000
_PATHS_NEEDED = 10_000


def auto(experiment: Experiment, options: TimeOptions, rng: np.random.Generator) -> TimeEstimate:
    route, found = _solve(experiment, options, rng)
    return replace(found, details={"route": route, **found.details})


def _solve(
    experiment: Experiment, options: TimeOptions, rng: np.random.Generator
) -> tuple[str, TimeEstimate]:
    processes, stated = Processes(experiment, options), vars(options)
    states = HistorySampler(processes).states
    simulable = bool(processes.rough) or (not processes.slow and states <= _MOST_STATES)
    if (
        simulable
        and experiment.evaluator is None
        and experiment.remaining >= _PATHS_NEEDED * states
    ):
        return "paths", simulate_paths(experiment, PathOptions(**stated), rng)
    index = single_wave(processes)
    if index is not None and (side := harmful_side(experiment, index, rng)):
        worst = with_worst_value(experiment, MaximumLoadOptions(**stated), index, side, rng)
        return "maximum-load", worst
    if simulable:
        return "paths on tangent planes", simulate_on_planes(experiment, PathOptions(**stated), rng)
    return "outcrossing", outcrossing(experiment, OutcrossingOptions(**stated), rng)
