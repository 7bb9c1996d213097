"""The probability of failure at any time within a duration."""

import math
from dataclasses import replace

from pfail.report.charts import Axis, Series, chart, grid
from pfail.report.kind import Answer, Data, Section
from pfail.report.kinds import reliability
from pfail.report.markup import Content
from pfail.report.words import number, probability, span


def _answer(result: Data) -> Answer:
    what = f"probability of failure at any time from 0 to {number(result['duration'], 6)}"
    answer = reliability.pf_answer(result, what)
    if not result["crossing_bounds"]:
        return answer
    bounds = ("Bounds from crossings", span(result["crossing_bounds"], probability))
    return replace(answer, figures=[*answer.figures, bounds])


def _over_time(result: Data) -> Content:
    curve = result["curve"]
    if not curve:
        return None
    time = curve["time"]
    # On a logarithmic axis zero has no place; a gap is more truthful than the axis' foot.
    pf, instant = ([value or math.nan for value in curve[key]] for key in ("pf", "point_in_time"))
    probabilities = [
        Series("line", time, pf, label="up to this time"),
        Series("line", time, instant, colour="amber", label="at this instant alone"),
    ]
    charts = [
        chart(probabilities, Axis("Time"), Axis("Probability of failure", log=True)),
        chart(
            [Series("line", time, curve["hazard"])],
            Axis("Time"),
            Axis("Hazard", reaches=[0]),
            "The hazard is the rate of failure, per unit of time, of what still stands.",
        ),
    ]
    return grid(charts, "two")


KIND = replace(
    reliability.KIND,
    title="Time-variant reliability analysis",
    answer=_answer,
    # Convergence is left out: its estimates are mostly those of inner analyses at one instant.
    sections=[Section("Failure over time", _over_time), *reliability.CAUSES],
    keys=(*reliability.KIND.keys, "duration", "curve", "crossing_bounds"),
    fair=lambda result: False,
)
