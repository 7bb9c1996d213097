"""Stored runs, streams and replay."""

import numpy as np
import pytest
from scipy.special import ndtr

import pfail
from benchmarks.simulated_cluster import SimulatedCluster
from pfail.engine.evaluator import Responses
from pfail.engine.function_evaluator import FunctionEvaluator
from tests.engine.reliability.auto.support import assert_right, experiment, solve, solver
from tests.support import standard_normals

CURVED, CURVED_PF = "2.5 - u1 + 0.2*u2^2", 4.2072e-3


class WithStore(FunctionEvaluator):
    def __init__(self, function, points):
        super().__init__(function, points)
        self._points = points

    def stored(self):
        outputs = self._function(**self._points)
        return self._points, Responses(outputs, np.isnan(outputs["g"]))


def draws(count):
    return dict(zip(("u1", "u2"), np.random.default_rng(5).normal(size=(2, count)), strict=True))


def on_cluster(slots, order=0, model=None, **settings):
    cluster = SimulatedCluster(model or solver(CURVED), ["u1", "u2"], slots, order)
    return experiment(2, cluster, settings=settings)


@pytest.mark.parametrize("count", [100, 100_000])
def test_stored_runs_save_new_ones(count):
    study = experiment(2, WithStore(solver(CURVED), draws(count)))
    assert_right(solve(study), CURVED_PF)
    assert study.used <= 25


def test_stored_runs_of_another_design_or_support_are_left_out():
    points = draws(200) | {"size": np.repeat([0.0, 1.0], 100)}
    variables = standard_normals(2) | {"u2": {"distribution": "uniform", "lower": -1, "upper": 1}}
    evaluator = WithStore(solver("2 + size - u1 + 9 * (abs(u2) > 1)"), points)
    assert_right(solve(experiment(variables, evaluator, design={"size": 1.0})), ndtr(-3))


def test_a_stream_keeps_its_slots_busy_and_takes_every_run():
    study = on_cluster(16)
    assert_right(solve(study), CURVED_PF)
    cluster = study.evaluator
    assert (cluster.most_in_flight, cluster.running) == (16, [])
    assert cluster.busy > 0.75 * 16 * cluster.clock
    assert cluster.clock < 0.25 * 34 * 5


def test_a_stream_replays_given_the_order():
    assert solve(on_cluster(5)) == solve(on_cluster(5))


def test_batches_do_not_depend_on_the_workers():
    assert solve(on_cluster(16), batch=True) == solve(on_cluster(1))


@pytest.mark.parametrize("max_runs", [1, 7, 20, 45])
def test_a_stream_keeps_to_its_budget(max_runs):
    study = on_cluster(16, max_runs=max_runs)
    estimate = solve(study)
    assert study.used <= max_runs
    assert not study.evaluator.running
    assert estimate.interval[0] <= CURVED_PF <= estimate.interval[1]


def test_a_stream_with_far_crashes():
    model = solver(CURVED, crash="u1^2 + u2^2 - 4.8^2")
    assert_right(solve(on_cluster(8, model=model)), CURVED_PF)


def load(u1, u2):
    return {"load": u1 - 0.2 * u2**2}


def test_a_study_resumes_and_starts_from_another_methods_runs(tmp_path):
    def run(**analysis):
        study = {
            "variables": standard_normals(2),
            "model": {"solver": "python", "function": load},
            "limit_states": {"overload": "2.5 - load"},
            "analysis": {"seed": 1, **analysis},
        }
        return pfail.run(study, out=tmp_path).to_dict()

    run(method="lhs", samples=60)
    first, again = run(), run()
    assert first["interval"][0] <= CURVED_PF <= first["interval"][1]
    assert first["runs"]["reused"] == 60
    assert first["runs"]["new"] <= 25
    assert (again["pf"], again["runs"]["new"]) == (first["pf"], 0)
