"""Runs in growing rounds, and after each a surrogate for every output of the solver."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any, TypeAlias

import numpy as np
from scipy.special import ndtri

from pfail.engine.analysis import option
from pfail.engine.arrays import Columns, Flags, Floats
from pfail.engine.designs.correlation import match_rank_correlation
from pfail.engine.designs.hypercube import place, random_levels
from pfail.engine.designs.sobol import SobolSequence
from pfail.engine.errors import InputError
from pfail.engine.experiment import Experiment
from pfail.engine.problem import Problem
from pfail.engine.scatter.coordinates import independent_axes, logarithmic_axes, physical_axes
from pfail.engine.scatter.expansion import Expansion
from pfail.engine.scatter.learners import FOLDS, Fit, Lesson, Scale
from pfail.engine.scatter.polynomials import MOST_DEGREE
from pfail.engine.scatter.runs import (
    FEWEST_RUNS,
    MOST_NUMBERS,
    Points,
    Table,
    costly_variables,
    driving_columns,
    population,
    require_answers,
    require_runs,
    responses_of,
    run_points,
    tabulate,
)

Teacher: TypeAlias = Callable[[Lesson], Fit]

SMALL_BUDGET = 500
"""A budget up to this is taken as meant to be spent."""

_PILOT = 4096
_MOST_RUNS = 2**16
_SOBOL_AXES = 16
_FEWEST_PROBES, _MOST_ENDS, _MOST_UNSURE = 2, 8, 32
_EXACT, _TRUSTED = 1e-12, 0.1
"""Between these unexplained shares of the variance, runs are aimed at a surrogate's doubts."""
_MOST_FULL_TERMS = 1500


@dataclass(frozen=True, kw_only=True)
class ExpansionOptions:
    samples: int | None = option(
        "The number of runs, made in one batch. By default they grow until tolerance is met.",
        None,
        ge=FEWEST_RUNS,
    )
    degree: int | None = option(
        "The highest total degree. By default the runs decide, or 2 if sparse is false.",
        None,
        ge=1,
        le=MOST_DEGREE,
    )
    sparse: bool = option("Keep only the terms that the runs support, rather than all.", True)


@dataclass(frozen=True)
class Emulator:
    """Stands in for the solver. Formulas are applied exactly to what it predicts."""

    problem: Problem
    runs: Table
    probes: Flags
    """The runs that were aimed at the tails, and are no part of the fair sample."""
    fits: Mapping[str, Fit]
    pilot: Points

    def predict(self, points: Points, fold: int | None = None) -> Table:
        learnt = {name: fit.predict(points, fold) for name, fit in self.fits.items()}
        return self._table(points.inputs, learnt)

    @cached_property
    def held_out(self) -> Table:
        """The runs, as predicted without them."""
        return self._table(self.runs.inputs, {n: fit.held_out for n, fit in self.fits.items()})

    @cached_property
    def on_pilot(self) -> list[Table]:
        """The pilot points, as predicted without each fold."""
        return [
            self._table(self.pilot.inputs, {n: fit.on_pilot[k] for n, fit in self.fits.items()})
            for k in range(FOLDS)
        ]

    @cached_property
    def unexplained(self) -> dict[str, float]:
        """The share of each output's variance that the predictions miss; 1 if there are none."""
        shares = {}
        for name, y in self.runs.outputs.items():
            misses, guesses = y - self.held_out.column(name), self.on_pilot[0].column(name)
            fair, aimed = (misses[side & ~np.isnan(y)] for side in (~self.probes, self.probes))
            if len(fair) < 2 or np.isnan(misses[~np.isnan(y)]).any() or np.isnan(guesses).all():
                shares[name] = 1.0
                continue
            missed = np.mean(fair**2) + np.sum(aimed**2) / (4 * len(fair))
            variance = np.nanvar(y[~self.probes]) or np.nanvar(guesses)
            shares[name] = float(min(missed / (variance + 1e-24 * np.nanmean(y**2) or 1.0), 1.0))
        return shares

    def patchiness(self, name: str) -> float:
        """1 if a few runs make all of the output's residuals, and 0 if they look like noise."""
        squares = (self.runs.outputs[name] - self.held_out.column(name))[~self.probes] ** 2
        squares = squares[~np.isnan(squares)]
        return max(float(1 - 4 * np.median(squares) / squares.mean()), 0) if squares.any() else 0

    def details(self) -> dict[str, Any]:
        surrogates: dict[str, dict[str, Any]] = {}
        for name, fit in self.fits.items():
            surrogates[name] = {"kind": fit.kind, "unexplained": self.unexplained[name]}
            if isinstance(fit.model, Expansion):
                surrogates[name] |= {
                    "terms": len(fit.model.terms),
                    "degree": fit.model.degree,
                    "leave_one_out_error": fit.model.leave_one_out_error,
                }
        return {"surrogates": surrogates}

    def _table(self, inputs: Columns, learnt: Columns) -> Table:
        responses = {n: learnt[n] for n in responses_of(self.problem, self.runs) if n in learnt}
        table = tabulate(self.problem.sample(inputs, responses, len(Table(inputs, {}))))
        # Without a solver it is the formulas that were learnt.
        return Table(inputs, {**table.outputs, **learnt})


class Rounds:
    """Iterating runs a round and yields its emulator, until `finished`."""

    def __init__(
        self, experiment: Experiment, rng: np.random.Generator, chaos: ExpansionOptions | None
    ) -> None:
        """Only polynomial chaos is tried if its options are given."""
        require_runs(experiment, FEWEST_RUNS)
        self._experiment, self._rng = experiment, rng
        problem, names = experiment.problem, costly_variables(experiment)
        self._pilot = population(problem, _PILOT, 1, rng)
        self.limit = min(experiment.remaining, _MOST_RUNS, MOST_NUMBERS // (4 * problem.dimension))
        self._first = max(16, 1 << (2 * len(names)).bit_length())
        if self.limit < max(2 * self._first, 48):  # Too few for rounds: one plan, then the tails.
            self._first = self.limit - _FEWEST_PROBES * (self.limit >= 12)
        self._teach = (
            self._any_teacher(names) if chaos is None else self._chaos_teacher(names, chaos)
        )
        self._driving = driving_columns(problem, names)
        self._sequence = SobolSequence(problem.dimension, rng)
        self._u = np.empty((0, problem.dimension))
        self._probes = np.empty(0, dtype=bool)
        self._tables: list[Table] = []

    @property
    def finished(self) -> bool:
        return len(self._u) >= self.limit

    @property
    def probed(self) -> bool:
        """Until the tails were tried, a good fit says nothing about them."""
        return len(self._tables) > 1 or self.finished

    def __iter__(self) -> Iterator[Emulator]:
        self._run(self._draw(self._first), self._first)
        while True:
            emulator = self._learn()
            yield emulator
            if self.finished:
                return
            left, doubled = self.limit - len(self._u), int((~self._probes).sum())
            count = doubled if 1.3 * doubled < left else left
            aimed = self._aim(emulator, min(count, max(count // 2, _FEWEST_PROBES)))
            count = min(count, left - len(aimed))
            self._run(np.concatenate([self._draw(count), aimed]), count)

    def _any_teacher(self, names: list[str]) -> Teacher:
        problem = self._experiment.problem
        physical = physical_axes(problem, names, self._pilot)
        logarithmic = logarithmic_axes(problem, names, self._pilot)
        return lambda lesson: lesson.best(physical, logarithmic)

    def _chaos_teacher(self, names: list[str], options: ExpansionOptions) -> Teacher:
        axes = independent_axes(self._experiment.problem, names, self._pilot)
        degree = options.degree if options.sparse else options.degree or 2
        if options.samples is not None:
            if self.limit < min(options.samples, self._experiment.remaining):
                raise InputError("analysis.samples", f"is above the limit of {self.limit:,}")
            self._first = self.limit = min(options.samples, self.limit)
        if not options.sparse:
            terms = comb(len(axes) + (degree or 0), len(axes))
            most = min(_MOST_FULL_TERMS, self.limit * 4 // 5)
            if terms > most:
                raise InputError(
                    "analysis.degree",
                    f"gives {terms} terms, and the limit for {self.limit} runs is {most}; "
                    "lower it, or set sparse = true",
                )
            self.limit = min(self.limit, MOST_NUMBERS // terms)
            self._first = min(max(self._first, 2 * terms), self.limit)
        return lambda lesson: lesson.by_chaos(Scale(axes), degree, options.sparse)

    def _draw(self, count: int) -> Floats:
        d, driving = self._experiment.dimension, len(self._driving)
        # A Sobol sequence can grow, but a short one is uneven, and has look-alike columns.
        if driving > _SOBOL_AXES or self.limit - self._first <= _FEWEST_PROBES:
            levels = random_levels(count, d, self._rng)
            own = levels[:, :driving]
            own[:] = match_rank_correlation(own, np.eye(driving), self._rng)
            unit = place(levels, self._rng, "random")
        else:
            unit = self._sequence.take(count)
        # The first columns are the most even, and go to the solver.
        order = list(dict.fromkeys([*self._driving, *range(d)]))
        return np.asarray(ndtri(unit)[:, np.argsort(order)])

    def _aim(self, emulator: Emulator, most: int) -> Floats:
        """Points of extreme predictions, where a structure may yield or snap, then of unsure ones.

        The latter serve a surrogate that is good, and whose error lies in a few rare corners.
        """
        rank, ends = len(self._pilot) // (16 * len(self._u)), []
        doubt = np.zeros(len(self._pilot))
        for name in sorted(emulator.fits, key=lambda name: emulator.unexplained[name]):
            guesses = emulator.fits[name].on_pilot
            ends += np.argsort(guesses.mean(axis=0), kind="stable")[[-1 - rank, rank]].tolist()
            if _EXACT < emulator.unexplained[name] < _TRUSTED and emulator.patchiness(name):
                doubt += guesses.var(axis=0) / (guesses.var() or 1.0)
        # A weighted draw without replacement, so that the points do not all share one corner.
        race = doubt**2 / self._rng.exponential(size=len(doubt))
        unsure = np.argsort(-race, kind="stable")[: _MOST_UNSURE * bool(doubt.any())].tolist()
        rows = dict.fromkeys([*ends[:_MOST_ENDS], *unsure])
        fresh = [row for row in rows if not (self._u == self._pilot.u[row]).all(axis=1).any()]
        return self._pilot.u[fresh[:most]]

    def _run(self, u: Floats, fair: int) -> None:
        self._tables.append(run_points(self._experiment, u))
        self._u = np.concatenate([self._u, u])
        self._probes = np.append(self._probes, np.arange(len(u)) >= fair)

    def _learn(self) -> Emulator:
        problem, runs = self._experiment.problem, Table.joined(self._tables)
        require_answers(runs)
        points, order = Points(self._u, runs.inputs), np.argsort(~self._probes, kind="stable")
        folds = self._rng.permutation(len(runs)) % FOLDS
        names = runs.outputs if self._experiment.evaluator is None else responses_of(problem, runs)
        fits = {
            name: self._teach(Lesson(points, runs.outputs[name], order, folds, self._pilot))
            for name in names
            if len(np.unique(folds[~np.isnan(runs.outputs[name])])) >= FEWEST_RUNS
        }
        return Emulator(problem, runs, self._probes, fits, self._pilot)
