import numpy as np
import pytest

from pfail.engine.errors import InputError, RunError
from pfail.engine.experiment import Experiment
from pfail.engine.function_evaluator import FunctionEvaluator
from tests.support import make_experiment, make_problem, standard_normals

POINTS = np.array([[0.0], [2.2], [3.0]])


def crashing(u1):
    return {"stress": np.where(u1 > 2.5, np.nan, u1)}


def bar(**settings):
    return make_experiment(make_problem(standard_normals(1), "2 - stress"), crashing, **settings)


def test_a_crashed_run_is_between_safe_and_failed():
    sample = bar().run(POINTS)
    assert sample.surely_failed.tolist() == [False, True, False]
    assert sample.failed.tolist() == [False, True, True]
    assert sample.crashed.tolist() == [False, False, True]


def test_a_formula_cannot_hide_a_crash():
    problem = make_problem(standard_normals(1), "where(u1 > 2.5, 1, 2 - stress)")
    assert make_experiment(problem, crashing).run(POINTS).failed.tolist() == [False, True, True]


def test_stop_on_failure_names_the_point():
    with pytest.raises(RunError, match="u1 = 3"):
        bar(on_failure="stop").run(POINTS)


def test_views_share_one_hard_budget():
    experiment = bar(max_runs=5)
    inner = experiment.view(max_runs=3)
    inner.run(POINTS)
    assert (inner.remaining, experiment.remaining) == (0, 2)
    with pytest.raises(RunError, match="max_runs leaves 2"):
        experiment.run(POINTS)


def test_the_stream_gives_what_the_batch_gives():
    experiment = bar()
    tickets = experiment.submit(POINTS)
    taken = dict(experiment.take() for _ in tickets)
    np.testing.assert_array_equal([taken[ticket].g[0] for ticket in tickets], bar().run(POINTS).g)


def test_draws_do_not_depend_on_the_batches():
    whole = bar().draw(7, np.random.default_rng(3)).inputs["u1"]
    experiment, rng = bar(), np.random.default_rng(3)
    parts = [experiment.draw(count, rng).inputs["u1"] for count in (2, 5)]
    assert np.concatenate(parts).tolist() == whole.tolist()


def test_cut_sets():
    states = {"a": "u1", "b": "u2", "c": "u3"}
    problem = make_problem(standard_normals(3), states, cut_sets=(("a", "b"), ("c",)))
    u = np.array([[-1.0, 2, 3], [-1, -2, 3], [1, 2, -3]])
    assert make_experiment(problem).run(u).g.tolist() == [2, -1, -3]


def test_a_missing_output_is_named():
    experiment = make_experiment(make_problem(standard_normals(1), "2 - stres"), crashing)
    with pytest.raises(InputError, match="Did you mean 'stress'"):
        experiment.run(POINTS)


def test_a_noisy_model_gets_a_new_seed_unless_told():
    evaluator = FunctionEvaluator(lambda noise_seed: {"seed": noise_seed}, ["noise_seed"])
    experiment = Experiment(make_problem(standard_normals(1), "seed"), evaluator, max_runs=9)
    assert len(set(experiment.run(np.zeros((3, 1))).g)) == 3
    assert experiment.run(POINTS, noise_seeds=np.array([4, 4, 5])).g.tolist() == [4, 4, 5]
