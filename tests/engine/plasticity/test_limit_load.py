"""Reference values: hand calculations, and Sikorski and Borkowski (1985), recomputed."""

import numpy as np
import pytest

import pfail
from pfail.engine.plasticity.collapse import solve_collapse
from pfail.engine.plasticity.programs import Margins, solve_chance
from pfail.errors import StudyError
from pfail.study.frame import FrameSection, build_frame
from tests.engine.plasticity.frames import beam, normal, plastic, portal


@pytest.mark.parametrize(("length", "force"), [(1, 1), (1000, 1000), (1e-3, 1e-6)])
def test_the_portal_collapses_by_the_combined_mechanism_in_any_units(length, force):
    result = plastic(frame=portal([70 * length * force] * 5, 100 * force, 100 * force, length))
    assert result["collapse_factor"] == pytest.approx(2.1, rel=1e-9)
    rates = {(h["member"], h["at"]): h["rate"] * length * force for h in result["hinges"]}
    expected = {("AB", 0): -0.005, ("BC", 1): 0.01, ("CD", 1): -0.01, ("DE", 1): 0.005}
    assert rates == pytest.approx(expected)
    assert np.multiply(result["velocities"]["C"], force) == pytest.approx([0.005, -0.005])


@pytest.mark.parametrize(
    ("supports", "member", "factor", "tolerance"),
    [
        (["pinned", "roller"], {}, 8, 1e-9),
        (["fixed", "fixed"], {}, 16, 1e-9),
        (["fixed", "fixed"], {"hogging": 8}, 12, 1e-9),
        (["fixed", "fixed"], {"pinned": ["A", "B"]}, 8, 1e-9),
        (["fixed", "fixed"], {"permanent_load": {"y": -5}}, 11, 1e-9),
        (["fixed", "roller"], {}, 6 + 4 * np.sqrt(2), 1e-3),
    ],
)
def test_beams_under_an_even_load(supports, member, factor, tolerance):
    result = plastic(frame=beam(supports, load={"y": -1}, **member))
    assert result["collapse_factor"] == pytest.approx(factor, rel=tolerance)


def test_a_truss_of_three_bars_yields_in_all_and_buckles_sooner():
    truss = {
        "nodes": {"1": [-1, 1], "2": [0, 1], "3": [1, 1], "4": [0, 0]},
        "supports": dict.fromkeys("123", "pinned"),
        "members": {f"bar{i}": {"nodes": [i, 4], "axial": 10, "compression": 4} for i in (1, 2, 3)},
    }
    pulled = plastic(frame={**truss, "loads": {"4": {"y": -1}}})
    assert pulled["collapse_factor"] == pytest.approx(10 * (1 + np.sqrt(2)))
    assert sum(10 * hinge["rate"] for hinge in pulled["hinges"]) == pytest.approx(24.142136)
    pushed = plastic(frame={**truss, "loads": {"4": {"y": 1}}})
    assert pushed["collapse_factor"] == pytest.approx(4 * (1 + np.sqrt(2)))


def built(frame, **values):
    return build_frame(FrameSection(**frame), {}, values)


def test_axial_force_takes_its_share_also_when_the_ratio_varies():
    column = beam(["fixed", []], moment="m", axial="n") | {"loads": {"B": {"x": -10, "y": 1}}}
    m, n = np.array([16.0, 8, 16, -1, 16]), np.array([100.0, 50, 30, 100, -5])
    found = built(column, m=16, n=100).function(m=m, n=n)["collapse_factor"]
    assert found == pytest.approx([*(1 / (4 / m + 10 / n))[:3], 0, 0])


def test_the_model_gives_the_least_of_the_mechanisms_at_every_point():
    names = ["m1", "m2", "m3", "m4", "m5"]
    model = built(portal(names, "h", "v"), h=100, v=100, **dict.fromkeys(names, 70))
    rng = np.random.default_rng(1)
    m1, m2, m3, m4, m5 = moments = rng.uniform(20, 120, (5, 5000))
    h, v = rng.normal(50, 80, 5000), rng.normal(50, 80, 5000)
    found = model.function(h=h, v=v, **dict(zip(names, moments, strict=True)))["collapse_factor"]
    mechanisms = [
        (m1 + m2 + m4 + m5) / abs(h),
        (m2 + 2 * m3 + m4) / abs(v),
        (m1 + 2 * m3 + 2 * m4 + m5) / abs(h + v),
        (m1 + 2 * m2 + 2 * m3 + m5) / abs(h - v),
    ]
    assert found == pytest.approx(np.min(mechanisms, axis=0), rel=1e-7)


def test_any_reliability_method_takes_the_frame_as_its_model():
    study = {
        "variables": {"m": normal(70, 14)},
        "frame": portal(["m"] * 5),
        "model": {"solver": "frame"},
        "limit_states": {"collapse": "collapse_factor - 1"},
        "analysis": {"method": "form"},
    }
    assert pfail.run(study).pf == pytest.approx(4.40878e-3, rel=2e-3)


@pytest.mark.parametrize(
    ("capacity", "load", "correlation", "factor"),
    [
        (7, 1e-9, 0, 1.754581),
        (70 * 428 / 5390, 1e-9, 0, 2.1 * 0.869388),
        (1e-9, 20, 1, 1.58017),
        (1e-9, 20, 0, 1.61935),
        (7, 20, 0, 1.52925),
    ],
)
def test_chance_constrained_limit_load(capacity, load, correlation, factor):
    result = plastic(
        {"probability": 0.95},
        variables={"m": normal(70, capacity), "h": normal(100, load), "v": normal(100, load)},
        correlation={"pairs": [["h", "v", correlation]]},
        frame=portal(["m"] * 5, "h", "v"),
    )
    assert result["safe_factor"] == pytest.approx(factor, abs=1e-5)
    assert result["converged"] and "elastic" in result["details"]["load_path"]
    assert not any("not normal" in warning for warning in result["warnings"])


def test_the_safe_factor_depends_on_the_path_of_the_loads():
    equilibrium = np.array([[-1.0, 1, 0, -1, 1], [0, -1, 2, -1, 0]])
    faces = np.vstack([np.eye(5), -np.eye(5)])
    influence, free = (
        faces @ np.linalg.pinv(equilibrium),
        faces @ np.linalg.svd(equilibrium)[2][2:].T,
    )
    demand, reserve = influence @ [100, 100], np.full(10, 70.0)
    assert solve_collapse(free, reserve, demand).factor == pytest.approx(2.1)
    spread = np.stack([-20 * influence, np.zeros((10, 2))], axis=-1)
    margins = Margins(np.column_stack([-demand, reserve]), spread).with_unknowns(-70 * free)
    assert solve_chance(-np.eye(4)[0], margins, 1.644854).x[0] == pytest.approx(1.62697, abs=1e-5)


def test_a_variable_that_is_not_normal_is_owned_up_to():
    variables = {"m": {"distribution": "lognormal", "mean": 70, "std": 7}}
    result = plastic({"probability": 0.95}, variables=variables, frame=portal(["m"] * 5))
    assert result["safe_factor"] == pytest.approx(1.754581, rel=1e-3)
    assert any("not normal" in warning for warning in result["warnings"])


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (beam(["roller", "roller"], load={"y": -1}), r"is a mechanism.*A \(x\), B \(x\)"),
        (beam(["pinned", []], load={"y": -1}), r"is a mechanism.*B \(y\)"),
        (beam(["fixed", "fixed"]), "frame.loads: no load"),
        (beam(["fixed", []]) | {"loads": {"A": {"y": 5}}}, "frame.loads: no load"),
        (beam(["fixed", []]) | {"loads": {"B": {"x": 5}}}, "drive no mechanism"),
        (portal() | {"loads": {"B": {"y": -5}}}, "drive no mechanism"),
        (beam(["fixed", []], moment="mp"), "members.AB.moment: cannot use the name 'mp'"),
        (beam(["fixed", []], moment=-1), "above 0"),
        (beam(["fixed", []], nodes=["A", "C"]), "has no node 'C'"),
        (beam(["fixed", []], pinned=["B"]) | {"loads": {"B": {"moment": 1}}}, "takes a moment"),
        (None, r"needs a \[frame\]"),
    ],
)
def test_a_wrong_frame_is_explained(frame, message):
    with pytest.raises(StudyError, match=message):
        plastic(frame=frame)
