"""The result as a notebook shows it."""

from pfail.report.answer import Data, answer_of, circumstances, verdict
from pfail.report.markup import tag
from pfail.report.tables import Table


def notebook_html(result: Data) -> str:
    answer = answer_of(result)
    return tag(
        "div",
        tag("p", tag("strong", answer.headline), " ", verdict(result)),
        tag("ul", (tag("li", warning) for warning in result["warnings"])),
        Table((), [*answer.figures, *circumstances(result)]).html(),
    )
