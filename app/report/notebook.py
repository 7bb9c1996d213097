"""The result as a notebook shows it."""

from pfail.report.kind import Data
from pfail.report.kinds import answer_of, circumstances, verdict
from pfail.report.markup import Html, tag
from pfail.report.tables import Table

_MOST_ROWS = 30
# No colour of text or ground is set, so that light and dark themes both work.
_STYLE = Html(".pfail-result :is(th, td) { text-align: left; padding: .2em .8em .2em 0 }")


def notebook_html(result: Data) -> str:
    answer = answer_of(result)
    edge = "#d1392c" if not result["converged"] else "#c77c0a" if result["warnings"] else "#25834f"
    facts = Table((), [*answer.figures, *circumstances(result)])
    return tag(
        "div",
        tag("style", _STYLE),
        result["title"] and tag("p", result["title"]),
        tag("p", tag("strong", answer.headline)),
        tag("p", answer.remark, " ", verdict(result)),
        (tag("p", tag("strong", "Warning: "), warning) for warning in result["warnings"]),
        (table.html(_MOST_ROWS) for table in [*answer.tables, facts]),
        class_="pfail-result",
        style=f"border-left: 4px solid {edge}; padding-left: 1em",
    )
