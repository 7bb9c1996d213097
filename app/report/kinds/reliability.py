"""The probability of failure, and where it comes from."""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist

from pfail.report.charts import COLOURS, WIDE, Axis, Series, bar, chart, figure, signed_bar
from pfail.report.kind import Answer, Data, Kind, Section
from pfail.report.kinds.convergence import CONVERGENCE
from pfail.report.markup import Content, Html, note, tag
from pfail.report.scales import Scale
from pfail.report.tables import Table
from pfail.report.words import (
    ABSENT,
    digits_for,
    fixed,
    listed,
    number,
    odds,
    percent,
    probability,
    span,
)

_MOST_MODES = len(COLOURS)
_MOST_VARIABLES = 15
_SENSITIVITIES = "beta_sensitivities"


def pf_answer(result: Data, what: str = "probability of failure") -> Answer:
    pf, interval, bounds = result["pf"], result["interval"], result.get("pf_bounds")
    low, high = interval or (None, None)
    if pf is None:
        return Answer(f"The {what} could not be estimated.")
    if pf > 0:
        # Runs that gave no result count as failures in Pf, whether or not the study says they are.
        assumed = (result["study"]["model"] or {}).get("on_failure") != "fail"
        bounded = assumed and bounds and (bounds[0] or 0) < 0.9 * pf
        headline = f"The {what} is {'at most ' if bounded else ''}about {odds(pf)}."
    elif high:
        headline = "No failure was found, which does not make failure impossible."
    else:
        headline = f"The {what} is too small for this method to tell."
    if low and high:
        remark = f"With 95 % confidence it lies between {_odds_apart(low, high)}."
    elif high:
        remark = f"With 95 % confidence the {what} is below {odds(high)}."
    else:
        remark = "This method cannot tell its own error, so there is no interval."
    figures = [
        ("Pf", probability(pf) if pf or not high else f"below {probability(high)}"),
        ("95 % interval", span(interval, probability)),
        ("Reliability index beta", fixed(result.get("beta"), 2)),
    ]
    if bounds and bounds[0] != bounds[1]:
        figures.append(("Pf, failed runs safe or not", span(bounds, probability)))
    leading = [f"{name} ({percent(share, 0)})" for name, share in _shares(result) if share >= 0.1]
    figures.append(("Matters most", listed(leading[:2]) or ABSENT))
    return Answer(headline, remark, [figure for figure in figures if figure[1] != ABSENT])


def _odds_apart(low: float, high: float) -> str:
    digits = 2 if odds(low) != odds(high) else 3
    return f"{odds(low, digits)} and {odds(high, digits)}"


def _ruler(result: Data) -> Html:
    """Pf and its interval among the powers of ten."""
    pf, (low, high) = result["pf"], result["interval"] or (None, None)
    anchor = pf or high
    if not anchor or anchor < 1e-14:
        return Html()
    last = max(math.ceil(-math.log10(anchor)) + 1, 6)
    scale = Scale(-last, 0, log=True)

    def place(value: float) -> float:
        return 50 + 900 * float(scale.place(value))

    def marks() -> Iterator[Html]:
        yield tag("path", d="M50 22H950", class_="axis")
        for power in range(1, last + 1, 1 + last // 10):
            at, beta = place(10.0**-power), -NormalDist().inv_cdf(10.0**-power)
            yield tag("path", d=f"M{at:.1f} 17v10", class_="axis")
            yield tag("text", odds(10.0**-power), x=at, y=44, class_="title")
            yield tag("text", f"beta {beta:.1f}", x=at, y=59, text_anchor="middle")
        yield tag("text", "certain", x=950, y=44, class_="title")
        if high:
            outline = f"M{place(low or 0):.1f} 12H{place(high):.1f}v20H{place(low or 0):.1f}"
            yield tag("path", d=outline, class_="band blue", style="opacity:.35")
        if pf:
            yield tag("path", d=f"M{place(pf):.1f} 32V9l-5 -8h10l-5 8", class_="line blue")

    described = "Pf and its interval on a logarithmic scale"
    return figure(tag("svg", marks(), viewBox="0 0 980 64", role="img", aria_label=described))


def _shares(result: Data) -> list[tuple[str, float]]:
    shares = [item for item in (result.get("importance") or {}).items() if item[1] is not None]
    return sorted(shares, key=lambda item: -item[1])


def _importance(result: Data) -> Content:
    shares = _shares(result)
    if not shares:
        return None
    if rest := [share for _, share in shares[_MOST_VARIABLES:]]:
        shares[_MOST_VARIABLES:] = [(f"{len(rest):,} more", sum(rest))]
    longest = max(share for _, share in shares) or 1
    rows = [(name, percent(share), bar(share / longest)) for name, share in shares]
    return [
        Table(("Variable", "Share of the risk", ""), rows).html(),
        note("Less scatter in a variable with a large share does most to make failure rarer."),
    ]


def _sensitivities(result: Data) -> Content:
    variables = result["study"]["variables"]
    slopes = {
        name: (one["mean"], one["std"], std)
        for name, one in result["details"].get(_SENSITIVITIES, {}).items()
        if (std := variables.get(name, {}).get("std")) and None not in one.values()
    }
    if not slopes:
        return None
    changes = {name: (mean * size, std * size) for name, (mean, std, size) in slopes.items()}
    greatest = max(abs(change) for pair in changes.values() for change in pair) or 1
    rows = []
    for name, (by_mean, by_std) in sorted(changes.items(), key=lambda item: -abs(item[1][0])):
        cells = [(fixed(x / 10, 3), signed_bar(x / greatest)) for x in (by_mean, by_std)]
        rows.append([name, *cells[0], *cells[1], *(number(x, 3) for x in slopes[name][:2])])
    header = ("Variable", "Mean raised", "", "Std raised", "", "d beta / d mean", "d beta / d std")
    return [
        note(
            "The change in beta if a variable's mean, or its standard deviation, is raised by a "
            "tenth of that standard deviation. A greater beta is safer."
        ),
        Table(header, rows).html(2 * _MOST_VARIABLES),
    ]


def _design_points(result: Data) -> Content:
    points = result.get("design_points")
    if not points:
        return None
    modes = [
        (
            f"Mode {count}",
            point.get("limit_state") or ABSENT,
            fixed(point["beta"], 3),
            percent(point.get("share")),
            ABSENT if point.get("share") is None else bar(point["share"]),
        )
        for count, point in enumerate(points, 1)
    ]
    shown, variables = points[:_MOST_MODES], result["study"]["variables"]
    names = sorted(
        shown[0]["values"], key=lambda name: -max(_distance(point, name) for point in shown)
    )
    return [
        note(
            "A design point is the most likely set of values at which one mode of failure begins."
            + " A sampling method may give only a rough one." * bool(result["interval"])
        ),
        Table(("", "Limit state", "Beta", "Share of Pf", ""), modes).filled().html(30),
        _profiles(shown, names[:_MOST_VARIABLES], variables),
        _values(shown, names, variables).html(4 * _MOST_VARIABLES),
    ]


def _distance(point: Data, name: str) -> float:
    return abs(point["standard"].get(name) or 0)


def _values(points: Sequence[Data], names: Sequence[str], variables: Data) -> Table:
    def row(name: str) -> list[str]:
        mean, std = (variables.get(name, {}).get(key) for key in ("mean", "std"))
        values = [mean, *(point["values"].get(name) for point in points)]
        return [name, *(number(value, digits_for(mean, std)) for value in values)]

    header = ["Variable", "Mean", *(f"Mode {count + 1}" for count in range(len(points)))]
    return Table(header, [row(name) for name in names], "Values at failure").filled()


def _profiles(points: Sequence[Data], names: Sequence[str], variables: Data) -> Html:
    """The design points on parallel axes, which span each mean +/- 3 standard deviations."""

    def score(point: Data, name: str) -> float:
        mean, std = (variables.get(name, {}).get(key) for key in ("mean", "std"))
        value = point["values"].get(name)
        if mean is None or value is None or not std:
            return float(point["standard"].get(name) or 0)
        return float((value - mean) / std)

    levels = [-row for row in range(len(names))]
    ends = [-len(names)] * 2
    series = [
        Series("band", [-3, 3], ends, [1, 1], "grey", "mean \u00b1 3 standard deviations"),
        Series("rule", x=[0], colour="grey"),
    ]
    for count, (point, colour) in enumerate(zip(points, COLOURS, strict=False), 1):
        scores = [score(point, name) for name in names]
        series.append(Series("line", scores, levels, colour=colour, label=f"mode {count}"))
        series.append(Series("dots", scores, levels, colour=colour))
    size = (WIDE[0], 60 + 24 * len(names))
    return chart(series, Axis("Standard deviations from the mean"), Axis("", names=names), "", size)


CAUSES = (
    Section("Importance", _importance, half=True),
    Section("Design points", _design_points),
    Section("Sensitivities", _sensitivities),
)
KIND = Kind(
    title="Reliability analysis",
    answer=pf_answer,
    picture=_ruler,
    sections=[CONVERGENCE, *CAUSES],
    keys=("pf", "beta", "interval", "pf_bounds", "design_points", "importance"),
    details=(_SENSITIVITIES,),
    fair=lambda result: result["method"] in ("mc", "lhs"),
)
