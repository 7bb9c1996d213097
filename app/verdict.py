"""The doubts that apply to every method alike."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from scipy.special import ndtr, ndtri

from pfail.engine.evaluator import RunCounts
from pfail.study.plan import Plan

_NOTABLE_FACTOR = 1.3


def with_doubts(
    outcome: Mapping[str, Any],
    plan: Plan,
    counts: RunCounts,
    crashed_points: int,
    failures: Sequence[Mapping[str, Any]],
) -> dict[str, Any]:
    """The method's `outcome`, with the warnings on the study and on runs that gave no result."""
    judged = dict(outcome)
    judged["warnings"] = [*outcome["warnings"], *plan.warnings()]
    if plan.analysis.kind == "reliability" and outcome["pf"]:
        judged["warnings"] += _doubts_on_pf(outcome, plan)
    if not (counts.failed or crashed_points):
        return judged
    warning = _what_failed(plan, counts, crashed_points, failures)
    low, high = outcome.get("pf_bounds") or (None, None)
    if low is not None and high is not None:
        warning += _effect_on_pf(plan, low, high)
        if plan.on_failure == "bound" and low < high / 2 and outcome["converged"]:
            judged["converged"] = False
            judged["stop_reason"] += " But most of Pf comes from runs that gave no result."
    judged["warnings"].insert(0, warning)
    return judged


def _doubts_on_pf(outcome: Mapping[str, Any], plan: Plan) -> Iterator[str]:
    if (outcome["pf_bounds"] or [outcome["pf"]])[0] > 0.5:
        yield (
            "Failure is more likely than not. A limit state fails where it is 0 or less, so write "
            "it as capacity minus demand, not as the condition of failure, and check the units."
        )
    if outcome["pf"] >= 0.5:
        return
    for name, field in plan.fields.items():
        share = sum((outcome["importance"] or {}).get(term) or 0 for term in field.variables)
        lost = min(field.summary["max_error"], 0.9)
        # If the worst point decides, its lost variance adds to the field's share of the margin's.
        whole = ndtr(ndtri(outcome["pf"]) / math.sqrt(1 + share * lost / (1 - lost)))
        if not field.warnings and whole > _NOTABLE_FACTOR * outcome["pf"]:
            yield (
                f"The field '{name}' lacks {lost:.0%} of its variance at its worst point. If "
                f"failure begins there, Pf may be {whole / outcome['pf']:.2g} times as large. "
                "Repeat with a lower tolerance or more terms, and compare."
            )


def _what_failed(
    plan: Plan, counts: RunCounts, crashed_points: int, failures: Sequence[Mapping[str, Any]]
) -> str:
    if plan.model is None or (plan.solver and not counts.failed):
        return (
            f"At {crashed_points:,} point(s) a limit state is undefined, "
            "as with the root or logarithm of a negative number."
        )
    text = f"{counts.failed or crashed_points:,} of {counts.total:,} runs failed to give a result"
    for reason, _ in Counter(failure["reason"] for failure in failures).most_common(1):
        text += f" (for instance: {' '.join(reason.split())[:200].rstrip('.')})"
    return f"{text}."


def _effect_on_pf(plan: Plan, low: float, high: float) -> str:
    if plan.on_failure == "fail":
        return ' They count as structural failures, as on_failure = "fail" asks.'
    if low >= high * (1 - 1e-3):
        return " They carry almost no probability, so Pf, the upper bound, hardly depends on them."
    return (
        f" Pf is the upper bound, which counts them as failures; were they safe, it is {low:.3g}."
    )
