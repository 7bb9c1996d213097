"""What each way of finding Pf hands back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pfail.engine.reliability.auto.mixture import Cloud
from pfail.engine.reliability.margin import Margin


@dataclass(frozen=True, kw_only=True)
class Answer:
    pf: float
    interval: tuple[float, float]
    without_crashes: float
    converged: bool
    reason: str
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    failures: Cloud | None = None
    """Distributed as failure is."""
    margin: Margin | None = None
    """The limit states at no solver cost, to tell the `failures` apart."""
    margin_is_true: bool = True
    """Whether `margin` is good enough to search for design points."""
