"""How much the outputs scatter, and with what."""

from collections.abc import Iterator

from pfail.report.charts import SMALL, Axis, Series, chart, grid, histogram, signed_bar
from pfail.report.kind import Answer, Data, Kind, Section
from pfail.report.kinds.convergence import CONVERGENCE
from pfail.report.markup import Content, Html, join, note, tag
from pfail.report.tables import Table
from pfail.report.words import (
    counted,
    digits_for,
    fixed,
    listed,
    number,
    percent,
    with_error,
)

MOST_OUTPUTS = 12
MOST_VARIABLES = 10


def _answer(result: Data) -> Answer:
    outputs = result["outputs"]
    name, first = next(iter(outputs.items()))
    headline = f"The scatter of {name} could not be estimated."
    if first["mean"] is not None:
        mean = number(first["mean"], digits_for(first["mean"], first["std"]))
        std = "an unknown standard deviation"
        if first["std"] is not None:
            std = f"a standard deviation of {number(first['std'], 3)}"
        headline = f"On average {name} is {mean}, with {std}."
    remark = "This method cannot tell its own error."
    if any(one["mean_error"] is not None for one in outputs.values()):
        remark = "Each \u00b1 is half the width of a 95 % interval."
    moments = [
        (name, *(with_error(one[key], one[f"{key}_error"]) for key in ("mean", "std", "skewness")))
        for name, one in outputs.items()
    ]
    indices = [
        (name, with_error(index["value"], index["error"]))
        for name, index in result["cornell_index"].items()
    ]
    rules = [(one["group"], one["rule"]) for one in result["separations"].values()]
    tables = [
        Table(("Output", "Mean", "Std", "Skewness"), moments).filled(),
        _quantiles(outputs),
        Table(("Limit state", "Cornell index (mean / std)"), indices),
        Table(("Group of runs", "Rule"), rules),
    ]
    return Answer(headline, remark, tables=tables)


def _quantiles(outputs: Data) -> Table:
    levels = list({level: None for one in outputs.values() for level in one["quantiles"]})
    rows = [
        [
            name,
            *(with_error(one["quantiles"].get(p), one["quantile_errors"].get(p)) for p in levels),
        ]
        for name, one in outputs.items()
    ]
    return Table(["Quantiles", *(f"{100 * float(p):.10g} %" for p in levels)], rows).filled()


def _distributions(result: Data) -> Content:
    def picture(name: str, one: Data) -> Html:
        shares = [100 * (share or 0) for share in one["histogram"]["shares"]]
        marks = [value for value in one["quantiles"].values() if value is not None]
        series = [
            histogram(one["histogram"]["edges"], shares),
            Series("rule", x=marks, colour="grey"),
        ]
        return chart(series, Axis(name), Axis("Share, %"), size=SMALL)

    known = [(name, one) for name, one in result["outputs"].items() if one["histogram"]]
    if not known:
        return None
    return [
        note("The dashed lines are the quantiles above." + first_of(len(known))),
        grid([picture(*item) for item in known[:MOST_OUTPUTS]]),
    ]


def first_of(outputs: int) -> str:
    return f" The first {MOST_OUTPUTS} outputs are shown." if outputs > MOST_OUTPUTS else ""


def _strongest(values: Data, most: int = MOST_VARIABLES) -> list[tuple[str, float]]:
    known = [item for item in values.items() if item[1] is not None]
    return sorted(known, key=lambda item: -abs(item[1]))[:most]


def _correlations(result: Data) -> Content:
    keys = ("pearson", "spearman")

    def table(output: str, one: Data) -> Html:
        rows = [
            (name, *(fixed(one[key].get(name), 2) for key in keys), signed_bar(value))
            for name, value in _strongest(one["spearman"] or one["pearson"])
        ]
        header = ("Variable", *map(str.title, keys), "")
        chance = one["correlation_error"] or 0
        doubt = f" (below {chance:.2f} may be chance)" if chance >= 0.005 else ""
        return Table(header, rows, output + doubt).filled().html()

    tables = [table(*item) for item in list(result["outputs"].items())[:MOST_OUTPUTS]]
    explanation = "Near 1 the output rises with the variable; near -1 it falls."
    tables = [one for one in tables if one]
    return tables and [note(explanation + first_of(len(result["outputs"]))), grid(tables, "two")]


def _components(result: Data) -> Content:
    rows = [
        (
            str(count),
            percent(one["share"]),
            listed([f"{name} ({fixed(r, 2)})" for name, r in _strongest(one["loadings"], 4)]),
        )
        for count, one in enumerate(result["principal_components"], 1)
    ]
    return Table(("", "Share", "What moves together (correlation)"), rows).html(6)


def _separations(result: Data) -> Iterator[Html]:
    for one in result["separations"].values():
        rows = [(name, fixed(w, 2), signed_bar(w)) for name, w in _strongest(one["weights"])]
        yield join(
            [
                tag("h3", "Group: ", one["group"]),
                tag("p", "They are the runs with ", tag("code", one["rule"])),
                note(
                    f"{counted(one['runs'], 'run')} against {one['others']:,} others. The rule "
                    f"misplaces {one['misplaced']:,}. On runs that it had not seen, it was right "
                    f"in {percent(one['accuracy'], 0)}."
                ),
                Table(("Variable", "Weight in the rule", ""), rows).html(),
            ]
        )


KIND = Kind(
    title="Scatter analysis",
    answer=_answer,
    sections=[
        Section("Distributions", _distributions),
        Section("Sensitivities", _correlations),
        CONVERGENCE,
        Section("Principal components", _components, half=True),
        Section("Groups of runs", _separations),
    ],
    keys=("outputs", "cornell_index", "principal_components", "separations"),
    fair=lambda result: result["method"] in ("mc", "lhs", "olh", "sobol"),
    has_histograms=True,
)
