"""Each variable's share of the outputs' variance."""

from pfail.report.charts import HALF, Axis, Series, chart, grid
from pfail.report.kind import Answer, Data, Kind, Section
from pfail.report.kinds.convergence import CONVERGENCE
from pfail.report.kinds.scatter import MOST_OUTPUTS, MOST_VARIABLES, first_of
from pfail.report.markup import Content, Html, note
from pfail.report.tables import Table
from pfail.report.words import fixed, percent

_ORDERS = (
    ("first", "alone (first order)", "blue", 0.2),
    ("total", "in all (total)", "amber", -0.2),
)


def _ranked(result: Data) -> dict[str, list[tuple[str, Data]]]:
    """For each output that varies, its variables, the greatest total first."""
    known = {
        output: [item for item in (row or {}).items() if item[1] and item[1]["total"] is not None]
        for output, row in result["indices"].items()
    }
    return {
        output: sorted(items, key=lambda item: -item[1]["total"])
        for output, items in known.items()
        if items
    }


def _answer(result: Data) -> Answer:
    ranked = _ranked(result)
    if not ranked:
        return Answer("No output was found to vary.")
    output, ((name, index), *_) = next(iter(ranked.items()))
    return Answer(
        f"The scatter of {output} depends most on {name}, which has a part in "
        f"{percent(min(index['total'], 1), 0)} of its variance.",
        "First order is a variable's share by itself; total adds what it does with others.",
        tables=[_table(*item) for item in list(ranked.items())[:MOST_OUTPUTS]],
    )


def _table(output: str, items: list[tuple[str, Data]]) -> Table:
    def cells(index: Data, order: str) -> list[str]:
        ends = index[f"{order}_interval"] or [None]
        return [fixed(index[order], 3), " to ".join(fixed(end, 3) for end in ends)]

    rows = [[name, *cells(index, "first"), *cells(index, "total")] for name, index in items]
    header = ("Variable", "First order", "95 % interval", "Total", "95 % interval")
    return Table(header, rows, f"Sobol indices of {output}")


def _chart(output: str, items: list[tuple[str, Data]]) -> Html:
    series = [Series("rule", x=[0], colour="grey")]
    for order, meaning, colour, shift in _ORDERS:
        for row, (_, index) in enumerate(items):
            level, ends = shift - row, index[f"{order}_interval"] or [None, None]
            sides = [level - 0.17] * 2, [level + 0.17] * 2
            series.append(Series("block", [0, index[order]], *sides, colour, meaning))
            series.append(Series("line", ends, [level] * 2, colour="ink", label="95 % interval"))
    names = Axis("", names=[name for name, _ in items])
    size = (HALF[0], 56 + 34 * len(items))
    return chart(series, Axis(f"Share of the variance of {output}"), names, size=size)


def _indices(result: Data) -> Content:
    ranked = list(_ranked(result).items())
    charts = [_chart(output, items[:MOST_VARIABLES]) for output, items in ranked[:MOST_OUTPUTS]]
    advice = "A variable whose total is near 0 can be made a constant."
    return charts and [note(advice + first_of(len(ranked))), grid(charts, "two")]


KIND = Kind(
    title="Sensitivity analysis",
    answer=_answer,
    sections=[Section("Sensitivities", _indices), CONVERGENCE],
    keys=("indices",),
)
