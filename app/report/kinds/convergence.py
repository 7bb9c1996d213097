"""How the answer developed while runs came in."""

from collections.abc import Sequence

from pfail.report.charts import Axis, Series, chart
from pfail.report.kind import Data, Section
from pfail.report.markup import Content
from pfail.report.words import label


def column(records: Sequence[Data], key: str) -> list[float]:
    """One key of each record. A chart skips the gaps."""
    return [float("nan") if record.get(key) is None else record[key] for record in records]


def trace(x: list[float], y: list[float], colour: str = "blue", name: str = "") -> list[Series]:
    """A line, with its points marked if they are few."""
    dots = [Series("dots", x, y, colour=colour)] if len(x) <= 25 else []
    return [Series("line", x, y, colour=colour, label=name), *dots]


def _draw(result: Data) -> Content:
    steps = result["convergence"]
    names = [key for step in steps for key in step if key not in ("runs", "low", "high")]
    if len(steps) < 2 or not names:
        return None
    name = "pf" if "pf" in names else names[-1]
    runs, values, low, high = (column(steps, key) for key in ("runs", name, "low", "high"))
    series = trace(runs, values, name="estimate")
    if any(step.get("high") is not None for step in steps):
        series.insert(0, Series("band", runs, low, high, label="95 % interval"))
    up = Axis(label(name))
    if name == "pf":
        answer = result.get("pf") or 0
        # An early guess may be absurdly small, and would flatten all that follows.
        up = Axis("Pf", log=True, within=(answer / 100, 1))
        series += [Series("rule", y=[answer], colour="grey", label="answer")] if answer else []
    return chart(series, Axis("Runs", log=runs[-1] > 300 * runs[0] > 0), up)


CONVERGENCE = Section("Convergence", _draw, half=True)
