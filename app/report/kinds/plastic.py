"""Plastic collapse of a frame: its limit load, its design, or bounds on its probability."""

from collections.abc import Sequence

import numpy as np

from pfail.engine.arrays import Floats
from pfail.engine.formulas import Formula
from pfail.report.charts import HALF, figure, grid, legend
from pfail.report.kind import Answer, Data, Kind, Section
from pfail.report.kinds.design import design_headline, design_table
from pfail.report.markup import Content, Html, tag
from pfail.report.scales import drawable
from pfail.report.tables import Table
from pfail.report.words import (
    ABSENT,
    fixed,
    is_number,
    listed,
    number,
    odds,
    probability,
    shortened,
)

_FIGURES = {
    "pf_lower": "Pf, lower bound",
    "pf_upper": "Pf, upper bound",
    "section_beta": "Beta that all sections can have",
    "objective": "Objective",
    "objective_std": "Its standard deviation",
    "collapse_factor": "Collapse factor at the means",
    "safe_factor": "Safe factor",
}
_MOST_DRAWINGS = 4
_MOST_NODE_NAMES = 30


def _answer(result: Data) -> Answer:
    figures = [
        (name, probability(value) if key.startswith("pf") else number(value, 5))
        for key, name in _FIGURES.items()
        if is_number(value := result.get(key))
    ]
    if "pf_upper" in result:
        low, high = (odds(result[key]) if result[key] else "0" for key in ("pf_lower", "pf_upper"))
        headline = f"The probability of collapse lies between about {low} and {high}."
        remark = "The lower bound is near the truth if no likely mechanism was missed."
        return Answer(headline, remark, figures)
    if "design" in result:
        if not result["design"]:
            return Answer("No design within the allowed ranges will do.")
        held = [(name, _nearly_sure(chance)) for name, chance in result["probabilities"].items()]
        tables = [design_table(result), Table(("Constraint", "Holds with probability"), held)]
        return Answer(design_headline(result), "", figures, tables)
    factor, remark = number(result["collapse_factor"]), ""
    if result["safe_factor"] is not None:
        remark = (
            f"Each section carries {number(result['safe_factor'])} times the loads with a "
            f"probability of {_nearly_sure(result['probability'])}."
        )
    return Answer(
        f"At the means, the frame collapses under {factor} times its loads.", remark, figures
    )


def _nearly_sure(chance: float | None) -> str:
    if chance is not None and 0 < 1 - chance < 1e-4:
        return f"1 - {probability(1 - chance)}"
    return number(chance, 5)


def _place(hinge: Data) -> str:
    at = hinge["at"]
    return {None: "yields along its length", 0: "start", 1: "end"}.get(
        at
    ) or f"{at:.2f} of its length"


def _mechanism(result: Data) -> Content:
    hinges = result.get("hinges")
    if not hinges:
        return None
    rows = [(hinge["member"], _place(hinge), number(hinge["rate"])) for hinge in hinges]
    table = Table(("Member", "Hinge", "Rotation or elongation"), rows)
    return grid([_drawing(result["study"], hinges, result["velocities"]), table.html(40)], "two")


def _likely_mechanisms(result: Data) -> Content:
    found = list(enumerate(result.get("mechanisms", ()), 1))
    rows = [
        (
            str(count),
            fixed(one["beta"], 2),
            listed([f"{hinge['member']} ({_place(hinge)})" for hinge in one["hinges"]]) or ABSENT,
        )
        for count, one in found
    ]
    drawings = [
        _drawing(result["study"], one["hinges"], {}, f"Mechanism {count}")
        for count, one in found[:_MOST_DRAWINGS]
    ]
    return [grid(drawings, "two"), Table(("Mechanism", "Beta", "Hinges"), rows).html()]


def _node_places(study: Data) -> dict[str, Floats]:
    """Where each node is drawn: both directions to one scale, and y upwards."""
    nodes = study["frame"]["nodes"]
    xy = np.array(
        [[float(Formula(str(one))(study["constants"])) for one in pair] for pair in nodes.values()]
    )
    xy -= (xy.min(axis=0) + xy.max(axis=0)) / 2
    size = np.array(HALF)
    xy *= np.array([1, -1]) / (np.ptp(xy, axis=0) / (size - 100)).max()
    return dict(zip(nodes, xy + size / 2, strict=True))


def _drawing(study: Data, hinges: Sequence[Data], velocities: Data, caption: str = "") -> Html:
    places = _node_places(study)
    ends = {name: list(map(str, one["nodes"])) for name, one in study["frame"]["members"].items()}

    def lines(members: Sequence[str], at: Data) -> str:
        return "".join(
            "M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*at[a], *at[b])
            for a, b in map(ends.__getitem__, members)
        )

    def spot(hinge: Data) -> str:
        start, end = (places[node] for node in ends[hinge["member"]])
        along = 0.06 + 0.88 * hinge["at"]  # A little inwards, to show which member it is in.
        return "M{:.1f} {:.1f}h0".format(*start + along * (end - start))

    fastest = np.abs(drawable(list(velocities.values()))).max(initial=0)
    supported = (places[node] for node in study["frame"].get("supports", ()))
    layers = {
        "support": (
            "block grey",
            "".join(f"M{x - 6:.1f} {y - 2:.1f}h12v12h-12z" for x, y in supported),
        ),
        "member": ("line ink", lines(list(ends), places)),
        "yielding bar": (
            "line red",
            lines([h["member"] for h in hinges if h["at"] is None], places),
        ),
        "hinge": ("dots red", "".join(spot(one) for one in hinges if one["at"] is not None)),
    }
    if fastest > 0:
        step = np.array([30, -30]) / fastest
        moved = {node: at + step * velocities[node] for node, at in places.items()}
        layers["how the nodes move"] = ("rule blue", lines(list(ends), moved))
    names = places.items() if len(places) <= _MOST_NODE_NAMES else ()
    picture = tag(
        "svg",
        (tag("path", d=path, class_=style) for style, path in layers.values() if path),
        (tag("text", shortened(node, 12), x=x + 8, y=y - 8) for node, (x, y) in names),
        viewBox=f"0 0 {HALF[0]} {HALF[1]}",
        role="img",
        aria_label="The frame and its hinges",
    )
    keys = {name: style for name, (style, path) in layers.items() if path}
    return figure([picture, legend(keys)], caption)


KIND = Kind(
    title="Plastic analysis",
    answer=_answer,
    sections=[
        Section("Collapse mechanism", _mechanism),
        Section("Likely mechanisms", _likely_mechanisms),
    ],
    keys=(
        *_FIGURES,
        "design",
        "probability",
        "probabilities",
        "hinges",
        "velocities",
        "mechanisms",
    ),
)
