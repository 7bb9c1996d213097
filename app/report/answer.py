"""The answer of each kind of analysis in words, shared by terminal, notebook and report."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from pfail.report.tables import Table
from pfail.report.words import counted, number, odds, phrase, probability, span

Data: TypeAlias = Mapping[str, Any]

COMMON_KEYS = frozenset(
    "format title analysis method seed converged stop_reason warnings details runs failed_runs "
    "convergence study provenance".split()
)


@dataclass(frozen=True)
class Answer:
    headline: str
    figures: list[tuple[str, str]] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


def answer_of(result: Data) -> Answer:
    return _KINDS.get(result["analysis"], _generic)(result)


def verdict(result: Data) -> str:
    if not result["converged"]:
        return "Not converged: this answer is doubtful."
    if result["warnings"]:
        return f"Converged, with {counted(len(result['warnings']), 'warning')}."
    return "Converged."


def circumstances(result: Data) -> list[tuple[str, str]]:
    runs = result["runs"]
    parts = [f"{runs[key]:,} {key}" for key in ("reused", "failed") if runs[key]]
    return [
        ("Method", f"{result['method']} ({result['analysis']}), seed {result['seed']}"),
        ("Runs", f"{runs['total']:,}" + (f" ({', '.join(parts)})" if parts else "")),
        ("Stopped", result["stop_reason"]),
    ]


def _reliability(result: Data) -> Answer:
    pf = result["pf"]
    headline = f"The probability of failure is about {odds(pf)}." if pf else "No failure was seen."
    figures = [
        ("Pf", probability(pf)),
        ("95 % interval", span(result["interval"], probability)),
        ("Beta", number(result["beta"], 3)),
    ]
    return Answer(headline, figures)


def _generic(result: Data) -> Answer:
    figures = [(key, phrase(value)) for key, value in result.items() if key not in COMMON_KEYS]
    return Answer(f"The {result['analysis']} analysis has ended.", figures)


_KINDS: dict[str, Callable[[Data], Answer]] = {"reliability": _reliability}
