"""report.html: one file that needs no other, and no network."""

import hashlib
from base64 import b64encode
from collections.abc import Callable
from functools import cache
from importlib import resources
from pathlib import Path

from pfail import __version__
from pfail.json_data import replacing
from pfail.report.explorer import explorer
from pfail.report.generic import as_it_is
from pfail.report.inputs import failed_runs, inputs, repetition
from pfail.report.kind import ODDITIES, Data, Section
from pfail.report.kinds import answer_of, kind_of, other_details, other_figures, runs_spent, verdict
from pfail.report.markup import Content, Html, caution, join, note, tag, void
from pfail.report.points import Points, kept_samples, overview
from pfail.report.words import counted
from pfail.result import REPORT_FILE, Result
from pfail.samples import Samples

NOT_DRAWN = "This part could not be drawn. Its figures are in result.json."


def write_report(directory: Path) -> Path:
    """Write report.html from the folder's result.json, and from samples.npz if that is there."""
    result = Result.load(directory).to_dict()
    path = directory / REPORT_FILE
    with replacing(path) as draft:
        draft.write_bytes(report_html(result, kept_samples(directory)).encode())
    return path


def report_html(result: Data, samples: Samples | None) -> str:
    kind = kind_of(result)
    title = result["title"] or kind.title
    drawn = [(one, _drawn(one.draw, result)) for one in _sections(result, samples)]
    drawn = [(section, content) for section, content in drawn if content]
    origin = result.get("provenance", {})
    runs = counted(result["runs"]["total"], "run") if result["runs"]["total"] else ""
    about = [kind.title, f"method {result['method']}", runs, origin.get("started", "")[:10]]
    script = _asset("explorer.js") if any("<canvas" in content for _, content in drawn) else None
    body = [
        tag("header", tag("h1", title), tag("p", " \u00b7 ".join(filter(None, about)))),
        tag("nav", (tag("a", one.title, href=f"#{_anchor(one)}") for one, _ in drawn)),
        tag("main", _answer(result), (_section(*one) for one in drawn)),
        tag(
            "footer",
            "Intervals cover the error of the method. They do not cover errors of the model or of "
            f"the assumed distributions. Written by pfail {__version__}.",
        ),
        script and tag("script", script),
    ]
    return f"<!DOCTYPE html>\n{tag('html', _head(title, script), tag('body', body), lang='en')}\n"


def _sections(result: Data, samples: Samples | None) -> list[Section]:
    return [
        Section("Inputs", inputs),
        *kind_of(result).sections,
        Section("Further results", lambda result: as_it_is(other_figures(result))),
        *_sections_of_points(result, samples),
        Section("Failed runs", failed_runs),
        Section("Details of the method", lambda result: as_it_is(other_details(result))),
        Section("Repeating the study", repetition),
    ]


def _sections_of_points(result: Data, samples: Samples | None) -> list[Section]:
    if samples is None:
        lost = note("They cannot be shown: samples.npz is missing or damaged.")
        return [Section("Evaluated points", lambda result: lost)]

    @cache
    def points() -> Points:
        return Points(samples, result.get("importance") or {})

    def pictures(result: Data) -> Content:
        kind, runs = kind_of(result), result["runs"]["total"]
        return overview(
            points(), runs=runs, fair=kind.fair(result), histograms=not kind.has_histograms
        )

    return [
        Section("Evaluated points", pictures),
        Section("Parallel coordinates", lambda result: explorer(points())),
    ]


def _drawn(draw: Callable[[Data], Content], result: Data) -> Html:
    try:
        return join(draw(result))
    except ODDITIES:
        return note(NOT_DRAWN)


def _answer(result: Data) -> Html:
    answer = answer_of(result)
    # The header has the runs too, so they are left out where they would take a line of their own.
    figures = [*answer.figures, *(runs_spent(result) if 0 < len(answer.figures) < 5 else ())]
    return tag(
        "section",
        tag("p", answer.headline, class_="headline"),
        answer.remark and tag("p", answer.remark),
        tag("p", tag("strong", verdict(result), class_="verdict"), " ", result["stop_reason"]),
        map(caution, result["warnings"]),
        tag(
            "dl",
            (tag("div", tag("dt", name), tag("dd", value)) for name, value in figures),
            class_="figures-row",
        ),
        (table.html(100) for table in answer.tables),
        _drawn(kind_of(result).picture, result),
        id="answer",
        class_="doubtful" if not result["converged"] else "warned" if result["warnings"] else None,
    )


def _section(section: Section, content: Html) -> Html:
    style = "half" if section.half else None
    return tag("section", tag("h2", section.title), content, id=_anchor(section), class_=style)


def _anchor(section: Section) -> str:
    return section.title.lower().replace(" ", "-")


def _head(title: str, script: str | None) -> Html:
    # The browser itself then refuses to load anything, or to run any script but ours.
    policy = "default-src 'none'; style-src 'unsafe-inline'"
    if script:
        digest = b64encode(hashlib.sha256(script.encode()).digest()).decode()
        policy += f"; script-src 'sha256-{digest}'"
    return tag(
        "head",
        void("meta", charset="utf-8"),
        void("meta", http_equiv="Content-Security-Policy", content=policy),
        void("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", _asset("report.css")),
    )


def _asset(name: str) -> Html:
    return Html(resources.files("pfail.report").joinpath(name).read_text(encoding="utf-8"))
