"""Scatter and sensitivity as a study states them."""

import json

import numpy as np
import pytest

import pfail
from pfail.errors import StudyError
from tests.engine.scatter.cases import normal


def study(**analysis):
    return {
        "variables": {"strength": normal(200, 20), "load": normal(100, 15)},
        "limit_states": {"yielding": "strength - load"},
        "analysis": {"kind": "scatter", "seed": 1, **analysis},
    }


@pytest.mark.parametrize(
    "analysis",
    [
        {"max_runs": 60},
        {"method": "mc", "samples": 4000, "separate": "yielding < 60", "cluster_by": ["load"]},
        {"method": "lhs", "points": "mean", "control_correlation": True, "samples": 400},
        {"method": "olh", "search": "columnwise", "first": ["load"], "samples": 200},
        {"method": "taylor", "order": 2},
        {"method": "dimension-reduction", "order": 2, "nodes": 3},
        {"method": "chaos", "degree": 2, "sparse": False},
    ],
)
def test_the_cornell_index_of_a_bar(analysis):
    result = pfail.run(study(**analysis)).to_dict()
    json.dumps(result, allow_nan=False)
    assert result["cornell_index"]["yielding"]["value"] == pytest.approx(4, abs=0.3)
    assert list(result["outputs"]["yielding"]["quantiles"]) == ["0.05", "0.5", "0.95"]


def test_the_sobol_indices_of_a_bar():
    index = pfail.run(study(kind="sensitivity")).to_dict()["indices"]["yielding"]["strength"]
    np.testing.assert_allclose([index["first"], *index["total_interval"]], 0.64, atol=0.01)


def test_a_misspelt_name_to_cluster_by():
    with pytest.raises(StudyError, match=r"analysis\.cluster_by.*'load'"):
        pfail.run(study(cluster_by=["laod"]))
