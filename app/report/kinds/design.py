"""The best design: reliability-based, robust or plain."""

from collections.abc import Sequence
from dataclasses import replace

from pfail.report.charts import COLOURS, Axis, Series, chart, column, grid, marks, trace
from pfail.report.kind import Answer, Data, Kind, Section
from pfail.report.markup import Content, Html, note
from pfail.report.tables import Table
from pfail.report.words import ABSENT, fixed, listed, number, phrase, probability, span, with_error

_MOST_STEPS = 1000
_VERDICTS = {True: "met", False: "NOT MET", None: "not verified"}
_QUANTITIES = {"margin": "mean - k*std", "std": "std"}


def _answer(result: Data) -> Answer:
    constraints = result["constraints"]
    unmet, unsure = (
        listed([name for name, one in constraints.items() if one["met"] is verdict], 5)
        for verdict in (False, None)
    )
    headline = design_headline(result)
    remark = "A fresh analysis of it finds every constraint met." if constraints else ""
    if unmet:
        headline = "No design was found that meets every constraint."
        remark = f"The design below does not meet {unmet}."
    elif unsure:
        remark = f"Do not rely on it: {unsure} could not be verified."
    elif any(map(_just_missed, constraints.values())):
        remark = "A fresh analysis of it finds every constraint met, or missed within tolerance."
    figures = [("Objective", number(result["objective"], 6))]
    for key, name in (("mean", "Mean"), ("std", "Standard deviation")):
        if key in result:
            low, high = result[f"{key}_interval"] or (None, None)
            error = None if low is None or high is None else (high - low) / 2
            figures.append((name, with_error(result[key], error)))
    return Answer(headline, remark, figures, [design_table(result), _constraints(constraints)])


def design_headline(result: Data) -> str:
    values = [f"{name} = {number(value, 5)}" for name, value in result["design"].items()]
    if len(values) > 4:
        return f"The best design found has an objective of {number(result['objective'], 6)}."
    return f"The best design found has {listed(values)}."


def design_table(result: Data) -> Table:
    def row(name: str, value: float) -> tuple[str, ...]:
        allowed = result["study"]["design"].get(name)
        if not allowed or value is None:
            return (name, number(value, 6), ABSENT, "")
        low, high = allowed["lower"], allowed["upper"]
        ends = [end for end in ("lower", "upper") if abs(value - allowed[end]) < (high - low) / 1e4]
        limit = f"at its {ends[0]} limit" if ends else ""
        return (name, number(value, 6), f"{phrase(low)} to {phrase(high)}", limit)

    rows = [row(name, value) for name, value in result["design"].items()]
    return Table(("Design variable", "Value", "Allowed", ""), rows).filled()


def _constraints(constraints: Data) -> Table:
    def row(name: str, one: Data) -> tuple[str, ...]:
        if one["kind"] == "probability":
            found = f"Pf {probability(one['pf'])} (beta {fixed(one['beta'], 2)})"
            ends = span(one["interval"], probability)
            asked = f"at most {probability(one['target_pf'])}"
        else:
            found = f"{_QUANTITIES.get(one['kind'], '')} {number(one['value'])}".strip()
            ends = span(one["interval"])
            asked = f"at {'most' if one['kind'] == 'std' else 'least'} {number(one['limit'])}"
        verdict = "within tolerance" if _just_missed(one) else _VERDICTS[one["met"]]
        return (name, found, ends, asked, verdict)

    # What is wrong comes first, where no shortened table hides it.
    ordered = sorted(constraints.items(), key=lambda item: bool(item[1]["met"]))
    rows = [row(name, one) for name, one in ordered]
    return Table(("Constraint", "Found", "95 % interval", "Asked", ""), rows).filled()


def _just_missed(constraint: Data) -> bool:
    """Counted as met, though a reader sees a Pf above its target."""
    pf, target = constraint.get("pf"), constraint.get("target_pf")
    return bool(constraint["met"] and pf and target and pf > 1.005 * target)


def _history(result: Data) -> Html:
    steps = [{**step, "iteration": count} for count, step in enumerate(result["history"], 1)]
    steps = steps[:: -1 - len(steps) // _MOST_STEPS][::-1]
    across = "runs" if len({step["runs"] for step in steps}) > len(steps) / 2 + 1 else "iteration"
    series = [Series("line", column(steps, across), column(steps, "objective"))]
    for feasible, colour, name in ((True, "blue", "feasible"), (False, "red", "infeasible")):
        if chosen := [step for step in steps if (step["violation"] == 0) == feasible]:
            x, y = column(chosen, across), column(chosen, "objective")
            series.append(marks(x, y, colour, name))
    caption = "Feasible or not as the search judged at the time."
    objective = chart(series, Axis(across.title()), Axis("Objective"), caption)
    return grid([objective, _paths(steps, across, result["study"]["design"])], "two")


def _paths(steps: Sequence[Data], across: str, ranges: Data) -> Html:
    designs, series = [step["design"] for step in steps], []
    for (name, allowed), colour in zip(ranges.items(), COLOURS, strict=False):
        low, width = allowed["lower"], allowed["upper"] - allowed["lower"]
        places = 100 * (column(designs, name) - low) / (width or 1)
        series += trace(column(steps, across), places, colour, name)
    caption = f"The first {len(COLOURS)} design variables." if len(ranges) > len(COLOURS) else ""
    up = Axis("Place in the allowed range, %", reaches=[0, 100])
    return chart(series, Axis(across.title()), up, caption)


def _pareto(result: Data) -> Content:
    front = result.get("pareto")
    if not front:
        return None
    front = sorted(front, key=lambda one: one["weight"] or 0)
    means, stds = column(front, "mean"), column(front, "std")
    series = [
        *trace(means, stds, label="best design for each weight"),
        Series("dots", [result["mean"]], [result["std"]], colour="red", label="the answer"),
    ]
    rows = [
        (number(one["weight"]), number(one["mean"]), number(one["std"]), phrase(one["design"], 4))
        for one in front
    ]
    table = Table(("Weight", "Mean", "Std", "Design"), rows)
    return [
        note("Along this front, less scatter can only be had for a worse mean."),
        grid([chart(series, Axis("Mean"), Axis("Standard deviation")), table.html()], "two"),
    ]


OPTIMIZE = Kind(
    title="Optimisation",
    answer=_answer,
    sections=[Section("Optimisation history", _history), Section("Pareto front", _pareto)],
    keys=("design", "objective", "feasible", "constraints", "history"),
)
RBDO = replace(OPTIMIZE, title="Reliability-based optimisation")
ROBUST = replace(
    OPTIMIZE,
    title="Robust optimisation",
    keys=(*OPTIMIZE.keys, "mean", "std", "mean_interval", "std_interval", "pareto"),
)
