"""The kinds of analysis, and what is said alike of them all."""

from collections.abc import Sequence
from contextlib import suppress

from pfail.report.kind import ODDITIES, Answer, Data, Kind
from pfail.report.kinds import (
    design,
    fuzzy,
    plastic,
    reliability,
    scatter,
    sensitivity,
    time_variant,
)
from pfail.report.kinds.convergence import CONVERGENCE
from pfail.report.words import counted, phrase

_KINDS = {
    "reliability": reliability.KIND,
    "scatter": scatter.KIND,
    "sensitivity": sensitivity.KIND,
    "rbdo": design.RBDO,
    "robust": design.ROBUST,
    "optimize": design.OPTIMIZE,
    "time-variant": time_variant.KIND,
    "fuzzy": fuzzy.KIND,
    "plastic": plastic.KIND,
}
_COMMON_KEYS = (
    *("format", "title", "analysis", "method", "seed", "converged", "stop_reason", "warnings"),
    *("details", "runs", "failed_runs", "convergence", "study", "provenance"),
)


def kind_of(result: Data) -> Kind:
    unknown = Kind(title=f"Analysis '{result['analysis']}'", answer=_plain, sections=[CONVERGENCE])
    return _KINDS.get(result["analysis"], unknown)


def answer_of(result: Data) -> Answer:
    with suppress(*ODDITIES):
        return kind_of(result).answer(result)
    return _plain(result)


def other_figures(result: Data) -> Data:
    """What the kind's answer and sections leave unsaid."""
    return _without(result, (*_COMMON_KEYS, *kind_of(result).keys))


def other_details(result: Data) -> Data:
    return _without(result["details"], kind_of(result).details)


def verdict(result: Data) -> str:
    if not result["converged"]:
        return "Not converged: this answer is doubtful."
    if result["warnings"]:
        return f"Converged, with {counted(len(result['warnings']), 'warning')}."
    return "Converged."


def runs_spent(result: Data) -> list[tuple[str, str]]:
    """As a figure; none for a method that needs no runs."""
    runs = result["runs"]
    parts = [f"{runs[key]:,} {key}" for key in ("reused", "failed") if runs[key]]
    text = f"{runs['total']:,}" + (f" ({', '.join(parts)})" if parts else "")
    return [("Runs", text)] if runs["total"] else []


def circumstances(result: Data) -> list[tuple[str, str]]:
    return [
        *runs_spent(result),
        ("Method", f"{result['method']}, seed {result['seed']}"),
        ("Stopped", result["stop_reason"]),
    ]


def _without(data: Data, keys: Sequence[str]) -> Data:
    return {key: value for key, value in data.items() if key not in keys}


def _plain(result: Data) -> Answer:
    figures = [(key, phrase(value, 4)) for key, value in _without(result, _COMMON_KEYS).items()]
    return Answer(f"The {result['analysis']} analysis has ended.", figures=figures)
