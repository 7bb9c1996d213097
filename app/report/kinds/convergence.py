"""How the answer developed while runs came in."""

from pfail.report.charts import Axis, Series, chart, column, trace
from pfail.report.kind import Data, Section
from pfail.report.markup import Content
from pfail.report.words import label


def _draw(result: Data) -> Content:
    steps = list({step["runs"]: step for step in result["convergence"]}.values())
    names = [key for step in steps for key in step if key not in ("runs", "low", "high")]
    if len(steps) < 2 or not names:
        return None
    name = "pf" if "pf" in names else names[-1]
    runs, values, low, high = (column(steps, key) for key in ("runs", name, "low", "high"))
    series = trace(runs, values)
    if any(step.get("high") is not None for step in steps):
        series.insert(0, Series("band", runs, low, high, label="95 % interval"))
    up = Axis(label(name))
    if name == "pf":
        answer = result.get("pf") or 0
        # An early guess may be absurdly small, and would flatten all that follows.
        up = Axis("Pf", log=True, floor=answer / 100)
        series += [Series("rule", y=[answer], colour="grey", label="answer")] if answer else []
    return chart(series, Axis("Runs", log=bool(runs[-1] > 300 * runs[0] > 0)), up)


CONVERGENCE = Section("Convergence", _draw, half=True)
