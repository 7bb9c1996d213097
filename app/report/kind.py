"""What the report must know of a kind of analysis. Each kind has its module in `kinds`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from pfail.report.markup import Content
from pfail.report.tables import Table

Data: TypeAlias = Mapping[str, Any]
"""result.json, or a part of it. Any number in it may be None."""

ODDITIES = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)
"""What a result of unforeseen shape raises. It must not cost a finished study its report."""


@dataclass(frozen=True)
class Answer:
    """The same words for the terminal, the notebook and the report."""

    headline: str
    remark: str = ""
    """How sure the answer is."""
    figures: Sequence[tuple[str, str]] = ()
    tables: Sequence[Table] = ()


@dataclass(frozen=True)
class Section:
    """A part of the report. It is left out if `draw` gives nothing."""

    title: str
    draw: Callable[[Data], Content]
    half: bool = False
    """It may stand beside its neighbour."""


@dataclass(frozen=True, kw_only=True)
class Kind:
    title: str
    answer: Callable[[Data], Answer]
    picture: Callable[[Data], Content] = lambda result: None
    """Stands with the answer."""
    sections: Sequence[Section] = ()
    keys: Sequence[str] = ()
    """The keys of the result that the above show. Any others are shown as they are."""
    details: Sequence[str] = ()
    """Likewise, the keys of its `details`."""
    fair: Callable[[Data], bool] = lambda result: False
    """Whether the evaluated points are a plain sample of the variables' distribution."""
    has_histograms: bool = False
    """Its sections have better ones than the evaluated points would give."""
