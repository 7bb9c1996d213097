"""The probability of failure where the limit itself is vague."""

from dataclasses import replace

from pfail.report.charts import Axis, Series, chart, column, trace
from pfail.report.kind import Answer, Data, Section
from pfail.report.kinds import reliability
from pfail.report.markup import Html
from pfail.report.tables import Table
from pfail.report.words import fixed, number, odds, probability, span


def _answer(result: Data) -> Answer:
    answer = reliability.pf_answer(result, "probability of failure at the crisp limit")
    widest = result["levels"][0]
    rows = [
        (fixed(one["membership"], 2), probability(one["pf"]), span(one["interval"], probability))
        for one in reversed(result["levels"])
    ]
    remark = answer.remark
    if widest["pf"] and widest["membership"] < 1:
        remark += f" At membership {number(widest['membership'])} it is about {odds(widest['pf'])}."
    table = Table(("Membership", "Pf", "95 % interval"), rows).filled()
    return replace(answer, remark=remark.strip(), tables=[table])


def _membership(result: Data) -> Html:
    levels = result["levels"]
    series = trace(column(levels, "pf"), column(levels, "membership"), label="Pf")
    series += [
        Series(
            "line", one["interval"], [one["membership"]] * 2, colour="ink", label="95 % interval"
        )
        for one in levels
        if one["interval"]
    ]
    caption = "At membership 1 failure is g \u2264 0; at 0 the whole band counts as failure."
    return chart(series, Axis("Pf", log=True), Axis("Membership"), caption)


KIND = replace(
    reliability.KIND,
    title="Fuzzy reliability analysis",
    answer=_answer,
    # Convergence is left out: its estimates belong to different levels.
    sections=[Section("Membership", _membership, half=True), *reliability.CAUSES],
    keys=(*reliability.KIND.keys, "levels"),
)
