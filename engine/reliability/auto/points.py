"""Where to run the solver: to begin with, to learn most, and to look for what is not yet seen."""

import numpy as np
from scipy.special import ndtri

from pfail.engine.arrays import Floats
from pfail.engine.reliability.auto.pool import Pool
from pfail.engine.reliability.auto.response import distinct_rows
from pfail.engine.reliability.auto.space import Space
from pfail.engine.surrogates import kernels
from pfail.engine.surrogates.process import most_informative
from pfail.engine.surrogates.training import main_directions

_MOST_WITH_AXES = 12
_AXIS_RADIUS = 5.0
_DEPTHS = (2.5, 4.0, 5.0)
_CANDIDATES = 300
_TOSS_UP = 0.7
_PROBE_CANDIDATES = 600


def first_design(space: Space, most: int, rng: np.random.Generator) -> Floats:
    """The origin, both ends of each of the solver's axes, and well spread directions between."""
    solver = max(int(space.solver_columns.sum()), 1)
    with_axes = solver <= _MOST_WITH_AXES and 3 * solver + 1 <= most
    axes = np.eye(space.dimension)[space.solver_columns & with_axes]
    known = np.vstack([np.zeros(space.dimension), _AXIS_RADIUS * axes, -_AXIS_RADIUS * axes])
    count = min(solver + (5 if with_axes else 15), most - len(known))
    design = np.vstack([known, spread_points(space, known, count, rng)])
    return design[distinct_rows(design.round(9))]  # A single variable has only two directions.


def spread_points(space: Space, known: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Points as far out as failure usually lies, in directions unlike the `known` points'."""
    columns = space.solver_columns | ~space.solver_columns.any()
    candidates = _unit(rng.standard_normal((400 + 2 * count, space.dimension)) * columns)
    chosen = _farthest(candidates, _unit(known), count)
    depths = np.resize(np.roll(_DEPTHS, len(known) - 1), count)
    points: Floats = candidates[chosen] * np.sqrt(columns.sum() - 1 + depths**2)[:, None]
    return points


def informative_points(pool: Pool, pending: Floats, count: int, rng: np.random.Generator) -> Floats:
    """The points that explain most of the doubtful probability, beyond what `pending` will."""
    doubt, distance = pool.assessment.doubt, np.abs(pool.assessment.score)
    clipped = any(model.process.warp.levels.sides.any() for model in pool.belief.learned.values())
    if not clipped or pool.doubt < pool.pf:
        return _most_informative(pool, doubt, pending, count, rng)
    # A run that lands on a plateau gives a bare sign, which teaches little unless it was a toss-up.
    open_doubt = doubt * (distance <= max(_TOSS_UP, np.quantile(distance, 0.02)))
    toss_ups = _most_informative(pool, open_doubt, pending, count - count // 4, rng)
    others = _most_informative(pool, doubt, np.vstack([pending, toss_ups]), count // 4, rng)
    return np.vstack([toss_ups, others])


def _most_informative(
    pool: Pool, doubt: Floats, pending: Floats, count: int, rng: np.random.Generator
) -> Floats:
    belief = pool.belief
    processes = [model.process for model in belief.learned.values()]
    candidates = pool.weighted(doubt).thinned(_CANDIDATES + count, rng)
    points = np.vstack([pending, candidates.points])
    weights = np.append(np.zeros(len(pending)), candidates.weights / candidates.weights.sum())
    assessment, features = belief.assess(points), belief.space.view(points)[1]
    covariances = [process.covariance(features) for process in processes]
    nuggets = [process.nugget for process in processes]
    fenced = np.abs(assessment.crash_score) < np.abs(assessment.failure_score)
    shares = assessment.influence.T * ~fenced
    if fenced.any():  # Fences have no covariance of their own; nearness stands in for it.
        squared = kernels.squared_distances(features.scores, features.scores)
        covariances.append(kernels.gaussian(squared / (2 * features.dimension))[0])
        nuggets, shares = [*nuggets, 0.01], np.vstack([shares, fenced])
    return points[most_informative(covariances, nuggets, shares * weights, count, len(pending))]


def probes(pool: Pool, known: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Points just beyond the reliability index that are thought safe, far from `known` scores.

    A mode that the surrogates rule out can be found in no other way. In more than a few variables,
    half of the probes keep to the directions that are known to matter.
    """
    space = pool.belief.space
    beta = max(-ndtri(np.clip(pool.pf, 1e-9, 0.5)), 1)
    depths = beta + rng.uniform(0.3, 1.3, (_PROBE_CANDIDATES + 3 * count, 1))
    columns = space.solver_columns | ~space.solver_columns.any()
    anywhere = _unit(rng.standard_normal((len(depths), space.dimension)) * columns)
    basis = _active_directions(pool, rng)
    along = count // 2 if 0 < len(basis) < columns.sum() - 1 else 0
    anywhere *= np.sqrt(depths**2 + columns.sum() - 1)
    chosen = _loneliest(pool, known, anywhere, count - along, None)
    if not along:
        return chosen
    within = _unit(rng.standard_normal((len(depths), len(basis)))) @ basis
    within *= np.sqrt(depths**2 + len(basis) - 1)
    return np.vstack([chosen, _loneliest(pool, known, within, along, basis)])


def _loneliest(
    pool: Pool, known: Floats, candidates: Floats, count: int, basis: Floats | None
) -> Floats:
    space = pool.belief.space
    safe = pool.belief.assess(candidates).score > 0
    if safe.sum() >= 3 * count:
        candidates = candidates[safe]
    scores = space.view(candidates)[1].scores
    if basis is not None:
        projection = np.linalg.pinv(space.view(basis)[1].scores)
        scores, known = scores @ projection, known @ projection
    return candidates[_farthest(scores, known, count)]


def _active_directions(pool: Pool, rng: np.random.Generator) -> Floats:
    """Orthonormal rows in standard space, along which the responses vary most."""
    space = pool.belief.space
    rows = []
    for model in pool.belief.learned.values():
        directions, strengths = main_directions(model.process, rng)
        rows.append(directions[:3][strengths[:3] > 0.15 * strengths[0]])
    steps = np.eye(space.dimension)
    to_scores = space.view(steps)[1].scores - space.view(-steps)[1].scores
    _, sizes, basis = np.linalg.svd(np.vstack(rows) @ to_scores.T, full_matrices=False)
    return np.asarray(basis[sizes > 0.3 * sizes.max(initial=0)])


def _farthest(candidates: Floats, known: Floats, count: int) -> list[int]:
    """One after the other, the candidate farthest from all so far, for its distance from zero."""
    sizes = np.sum(candidates**2, axis=1) + 1e-12
    nearest = kernels.squared_distances(candidates, known).min(axis=1)
    chosen: list[int] = []
    for _ in range(count):
        chosen.append(int(np.argmax(nearest / sizes)))
        nearest = np.minimum(nearest, np.sum((candidates - candidates[chosen[-1]]) ** 2, axis=1))
        nearest[chosen[-1]] = -1
    return chosen


def _unit(rows: Floats) -> Floats:
    unit: Floats = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    return unit
