"""Tables of text, for the terminal and for a page."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from pfail.report.markup import Html, tag
from pfail.report.words import printable, shortened

_FIGURES = re.compile(r"([-+\d.,e%?± ]|to|\+/-)*")


@dataclass(frozen=True)
class Table:
    """With no `header`, each row is a label and its value."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""

    def text(self, most: int) -> str:
        rows = [self.header, *self.rows[:most]] if self.header else self.rows[:most]
        cells = [[printable(cell) for cell in row] for row in rows]
        cells = [[*(shortened(cell, 40) for cell in row[:-1]), row[-1]] for row in cells]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join(filter(None, [printable(self.caption), *lines, self._rest(most)]))

    def html(self, most: int = 300) -> Html:
        if not self.rows:
            return Html()
        rows = self.rows[:most]
        styles = [
            "figures" if self.header and all(map(_FIGURES.fullmatch, column)) else None
            for column in zip(*rows, strict=True)
        ]

        def line(row: Sequence[str], element: str) -> Html:
            cells = zip(row[1:], styles[1:], strict=True)
            return tag("tr", tag("th", row[0]), (tag(element, x, class_=s) for x, s in cells))

        table = tag(
            "table",
            tag("caption", self.caption) if self.caption else None,
            tag("thead", line(self.header, "th")) if self.header else None,
            tag("tbody", (line(row, "td") for row in rows)),
            class_=None if self.header else "facts",
        )
        rest = self._rest(most)
        return tag("div", table, rest and tag("p", rest, class_="note"), class_="table")

    def _rest(self, most: int) -> str:
        left = len(self.rows) - most
        return f"  ... and {left:,} more, in result.json" if left > 0 else ""
