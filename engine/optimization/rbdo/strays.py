"""Crashes that no fence explains, at points near the design where the structure seems safe."""

import numpy as np

from pfail.engine.arrays import Columns, Flags, Floats
from pfail.engine.optimization.learning.emulator import Emulator
from pfail.engine.optimization.rbdo.task import RbdoTask

_MOST_FOLLOWED = 2
_SURVEY_PER_CRASH = 10
MOST_NEIGHBOURS = 30


class Strays:
    """Each is the first sign of a region of crashes, or a matter of chance; its neighbours tell."""

    def __init__(self, task: RbdoTask, emulator: Emulator, rng: np.random.Generator) -> None:
        self._task, self._emulator, self._rng = task, emulator, rng
        self._followed = 0
        self._surveyed = False

    def neighbours(self, x: Floats) -> list[Columns]:
        """Runs around the next stray, or else a survey of the design; none once both are done."""
        strays = self._find(x)[0]
        if self._followed < min(len(strays), _MOST_FOLLOWED):
            u = strays[self._followed] * np.array([[0.85], [1.0], [1.0], [1.1]])
            self._followed += 1
            return [self._task.inputs(x, u + 0.15 * self._rng.standard_normal(u.shape))]
        unexplained = int(self._emulator.crashed[self._unfenced()].sum())
        if self._surveyed or len(strays) > 1 or not unexplained:
            return []
        # The few runs near the design may have been lucky. The more crash by chance elsewhere,
        # the more clean runs it takes to believe that this design is spared.
        self._surveyed, size = True, min(_SURVEY_PER_CRASH * unexplained, MOST_NEIGHBOURS)
        u = self._rng.standard_normal((size, self._task.problem.dimension))
        return [self._task.inputs(x, u)]

    def count(self, x: Floats) -> tuple[int, int]:
        """The strays, and all runs of their kind."""
        strays, runs = self._find(x)
        return len(strays), runs

    def _find(self, x: Floats) -> tuple[Floats, int]:
        task, emulator = self._task, self._emulator
        alike = self._unfenced()
        if not alike.any():
            return np.empty((0, task.problem.dimension)), 0
        inputs = emulator.inputs
        u = task.standard(x, inputs)
        alike &= np.abs(task.space.locate(inputs) - x).max(axis=1) < 0.1
        alike &= (np.abs(u) < task.betas.max() + 2).all(axis=1)
        alike &= (emulator.values(task.limit_states, inputs, len(u)) > 0).all(axis=1)
        return u[alike & emulator.crashed], int(alike.sum())

    def _unfenced(self) -> Flags:
        """The runs outside every region of crashes; none, unless some run has crashed."""
        emulator, count = self._emulator, len(self._emulator.crashed)
        if not emulator.crashed.any() or emulator.results < 3:
            return np.zeros(count, dtype=bool)
        viability = emulator.viability(emulator.inputs)
        return np.ones(count, dtype=bool) if viability is None else viability[0] >= 0
