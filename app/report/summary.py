"""The result as plain text."""

from pfail.report.kind import Data
from pfail.report.kinds import answer_of, circumstances, verdict
from pfail.report.tables import Table
from pfail.report.words import printable

_MOST_ROWS = 20


def summary_text(result: Data) -> str:
    """The answer first. The warnings are the caller's to print."""
    answer = answer_of(result)
    opening = [result["title"], answer.headline, answer.remark, verdict(result)]
    parts = [
        "\n".join(printable(line) for line in opening if line),
        *(table.text(_MOST_ROWS) for table in answer.tables if table.rows),
        Table((), [*answer.figures[:_MOST_ROWS], *circumstances(result)]).text(2 * _MOST_ROWS),
    ]
    return "\n\n".join(parts)
