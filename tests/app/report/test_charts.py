import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pfail.report.charts import Axis, Series, chart
from pfail.report.scales import Scale, drawable

VALUES = st.lists(st.none() | st.floats(), max_size=6)


def test_points_lie_at_the_ticks_of_their_values():
    svg = chart([Series("dots", [0, 10, 4], [1e-6, 1, 1e-3])], Axis("x"), Axis("y", log=True))
    x, y = map(float, re.findall(r"M([\d.]+) ([\d.]+)h0", svg)[2])
    assert float(re.search(r'x="([\d.]+)"[^>]*>4<', svg)[1]) == x
    assert float(re.search(r'y="([\d.]+)"[^>]*>1e-4<', svg)[1]) > y
    ends = [float(level) for level in re.findall(r"M[\d.]+ ([\d.]+)h0", svg)[:2]]
    assert y == pytest.approx(np.mean(ends), abs=0.1)


@given(VALUES, st.booleans())
def test_every_tick_says_its_own_value(values, log):
    scale = Scale.around(drawable(values), log=log)
    ticks = scale.ticks(6)
    assert 1 <= len(ticks) <= 8
    for value, text in ticks:
        assert scale.place(float(text.replace(",", ""))) == pytest.approx(
            scale.place(value), abs=0.01
        )


@given(VALUES, st.booleans())
@pytest.mark.filterwarnings("error")
def test_any_values_stay_inside_the_picture(values, log):
    series = [Series("line", values[::-1], values), Series("band", values, values, values[::-1])]
    svg = chart(series, Axis("x"), Axis("y", log=log), size=(400, 400))
    for path in re.findall(r' d="([^"]*)"', svg):
        assert all(0 <= float(part) <= 400 for part in re.split("[MLHVhv ]", path) if part)
