import pytest
from scipy.special import ndtr

from tests.engine.plasticity.frames import normal, plastic, portal

BOUNDS = {"method": "bounds"}


def test_one_moment_for_all_sections():
    result = plastic(BOUNDS, variables={"m": normal(70, 14)}, frame=portal(["m"] * 5))
    assert result["section_beta"] == pytest.approx(55 / 21)
    assert result["pf_upper"] == pytest.approx(1.65624e-2, rel=1e-5)
    assert result["pf_lower"] == pytest.approx(4.40878e-3, rel=1e-5)


def test_independent_sections_are_far_safer_than_the_static_bound():
    names = ["m1", "m2", "m3", "m4", "m5"]
    result = plastic(BOUNDS, variables=dict.fromkeys(names, normal(70, 14)), frame=portal(names))
    betas = [mechanism["beta"] for mechanism in result["mechanisms"]]
    assert betas[:3] == pytest.approx([4.96929, 5.24891, 6.42857], abs=1e-5)
    assert result["pf_lower"] == pytest.approx(4.1e-7, rel=0.02)
    assert result["pf_upper"] == pytest.approx(1.65624e-2, rel=1e-5)


def test_sections_that_are_not_random_must_simply_hold():
    # The beam mechanism needs m < -20, but the static bound also counts m < 0, on both faces.
    result = plastic(BOUNDS, variables={"m": normal(70, 30)}, frame=portal([70, 70, "m", 70, 70]))
    assert 0 < result["pf_lower"] <= ndtr(-90 / 30)
    assert result["pf_upper"] == pytest.approx(2 * ndtr(-70 / 30), rel=1e-5)
