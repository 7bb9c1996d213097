import numpy as np
import pytest
from scipy.special import ndtr

import pfail
from pfail.adapters.forming import vertical_gaps
from pfail.errors import StudyError

CURVE = np.array([[-0.3, 0.5], [0, 0.2], [0.3, 0.32]])
EXPECTED = [5.095e-3, 2.228e-3, 9.313e-4, 1.442e-4]


def sheet(major):
    return {"gap": vertical_gaps(CURVE, np.column_stack([0 * major, major]))}


def run(limit_states=None, **analysis):
    study = {
        "variables": {"major": {"distribution": "lognormal", "mean": 0.14, "std": 0.014}},
        "limit_states": limit_states or {"necking": "gap"},
        "analysis": {"kind": "fuzzy", "width": 0.02, "seed": 1, **analysis},
    }
    if limit_states is None:
        study["model"] = {"solver": "python", "function": sheet, "vectorized": True}
    return pfail.run(study).to_dict()


@pytest.mark.parametrize(("method", "most_runs"), [("auto", 150), ("is", 3000), ("mc", 10**6)])
def test_the_membership_function_of_a_lowered_forming_limit(method, most_runs):
    result = run(method=method, **({"target_cov": 0.15} if method == "mc" else {}))
    assert [level["membership"] for level in result["levels"]] == [0, 0.25, 0.5, 1]
    for level, truth in zip(result["levels"], EXPECTED, strict=True):
        low, high = level["interval"]
        assert abs(level["pf"] - truth) < high - low < 0.7 * truth
    assert result["converged"] and result["pf"] == result["levels"][-1]["pf"]
    assert result["runs"]["total"] <= most_runs


def test_one_sample_serves_all_levels():
    result = run(method="mc", samples=1000, levels=np.linspace(0, 1, 11).tolist(), width=0.06)
    assert result["runs"]["total"] == 1000
    assert (np.diff([level["pf"] for level in result["levels"]]) <= 0).all()


def test_a_limit_state_without_a_width_stays_crisp():
    states = {"necking": "0.2 - major", "slack": "major - 0.11"}
    zeta = np.sqrt(np.log(1.01))
    slack = ndtr(np.log(0.11 / 0.14) / zeta + zeta / 2)
    found = [level["pf"] for level in run(states, width={"necking": 0.02})["levels"]]
    assert found == pytest.approx(np.add(EXPECTED, slack), rel=0.04)


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        ({"width": 0}, "width: must be above 0"),
        ({"width": {"neck": 1}}, "Did you mean 'necking'"),
        ({"levels": [2]}, "between 0 and 1"),
        ({"max_runs": 3}, "too small"),
    ],
)
def test_a_wrong_band_is_explained(analysis, message):
    with pytest.raises(StudyError, match=message):
        run(**analysis)
