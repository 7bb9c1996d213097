"""The method `outcrossing`: bounds and an estimate from the mean number of exits into failure."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pfail.engine.analysis import option
from pfail.engine.errors import InputError
from pfail.engine.experiment import Experiment
from pfail.engine.time_variant.crossings import Crossings
from pfail.engine.time_variant.options import Curve, TimeEstimate, TimeOptions
from pfail.engine.time_variant.processes import Processes
from pfail.engine.time_variant.tangents import Tangents, find_tangents

_CLUSTERS = (
    "Exits come in clusters while one of the processes stays high, and pf counts them as "
    'independent, so it errs on the high side. Only crossing_bounds are sure; see method = "paths".'
)


@dataclass(frozen=True, kw_only=True)
class OutcrossingOptions(TimeOptions):
    formula: Literal["rice", "phi2"] = option(
        "For continuous processes: Rice's formula, or the finite step of PHI2.", "rice"
    )
    step: float | None = option(
        "Of PHI2. Default: a hundredth of the shortest correlation time.", None, gt=0
    )
    check: bool = option(
        "Find the modes and correct the planes with the reliability method `auto`. Otherwise the "
        "answer rests on FORM alone.",
        True,
    )

    def __post_init__(self) -> None:
        if self.step is not None and self.formula != "phi2":
            raise InputError("step", 'goes with formula = "phi2"')
        if self.target_cov is not None and not self.check:
            raise InputError("target_cov", "is that of the check, which is switched off")


def outcrossing(
    experiment: Experiment, options: OutcrossingOptions, rng: np.random.Generator
) -> TimeEstimate:
    processes = Processes(experiment, options)
    for name in processes.rough:
        raise InputError(
            f"analysis.processes.{name}.kernel",
            "gives a process that cannot be differentiated, so its rate of crossings is infinite. "
            'Use the gaussian kernel, or method = "paths"',
        )
    step = None
    if options.formula == "phi2":
        lengths = [length for length, _ in processes.continuous.values()]
        step = options.step or min(lengths, default=options.duration / 10) / 100
    tangents = find_tangents(experiment, processes, options, rng, checked=options.check)
    if tangents.planes is None:
        return without_planes(tangents, options)
    exits = Crossings(tangents.planes, processes, options.times).exits(step)
    # Sums of rates from a sample of the constant variables must not leave their own bounds.
    curve = np.clip(exits.pf, np.maximum.accumulate(exits.point_in_time), exits.bounds[1])
    pf = float(curve[-1])
    experiment.report(pf=pf)
    return TimeEstimate(
        pf=pf,
        interval=None,
        pf_bounds=(pf * tangents.sure_share, pf),
        duration=options.duration,
        curve=Curve.of(options.times, curve, exits.point_in_time),
        crossing_bounds=exits.bounds,
        design_points=tangents.check.design_points if tangents.check else (),
        importance=tangents.check.importance if tangents.check else {},
        converged=not tangents.doubts,
        stop_reason="The exits through the tangent planes were summed over the duration.",
        warnings=(*tangents.doubts, *[_CLUSTERS] * int(processes.changing.sum() > 1)),
        details={
            "mean_exits": exits.count[-1],
            "poisson_estimate": exits.poisson,
            "poisson_estimate_without_start": exits.poisson_without_start,
            "correction_of_planes": tangents.correction,
        },
    )


def without_planes(tangents: Tangents, options: TimeOptions) -> TimeEstimate:
    return TimeEstimate(
        pf=None,
        interval=None,
        pf_bounds=None,
        duration=options.duration,
        converged=False,
        stop_reason="No design point was found.",
        warnings=(*tangents.doubts, 'The method "paths" with importance = false needs none.'),
    )
