"""Particles that walk from the standard normal law into an event, and under a likelihood.

The event is reached through falling levels, as in subset simulation, and the likelihood through
rising powers (Ching and Chen, 2007). The particles only shape a proposal, and need not be exact.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import optimize, special

from ..checks import Array
from .chains import BEST_ACCEPTANCE, FIRST_STEP
from .mixture import effective_size, resample

LevelAndLikelihood = Callable[[Array], tuple[Array, Array]]
"""Of points: a level, which is at most 0 within the event, and the log likelihood."""

# The share of the particles that a new level keeps, and of their worth that a new power does.
KEPT, WORTH = 0.15, 0.4
MOVES, MOST_STAGES = 5, 150


@dataclass
class Particles:
    """They follow φ·L^``power`` where the level is at most ``limit``, which has ``probability``."""

    target: LevelAndLikelihood
    u: Array
    power: float = 0.0
    limit: float = math.inf
    probability: float = 1.0
    _step: float = FIRST_STEP

    def __post_init__(self) -> None:
        self.levels, self.logs = self.target(self.u)

    def descend(self, floor: float, rng: Generator) -> bool:
        """Into the event; False if the level stops falling, or the probability passes ``floor``."""
        while self.limit > 0:
            limit = float(np.sort(self.levels)[int(KEPT * len(self.u))])
            if limit >= self.levels.max():  # a plateau, below which a few may lie
                limit = float(self.levels[self.levels < limit].max(initial=-math.inf))
                limit = limit if limit > -math.inf else float(self.levels.max())
            stuck, self.limit = limit >= self.limit, max(limit, 0.0)
            inside = self.levels <= self.limit
            self.probability *= float(inside.mean())
            if stuck or self.limit == math.inf or self.probability < floor:
                return False
            if not inside.all():
                self._move(inside.astype(float), rng)
        return True

    def temper(self, rng: Generator) -> bool:
        """Up to the whole likelihood; False if that is 0 at every particle."""
        for _ in range(MOST_STAGES):
            if self.power >= 1 or not (possible := self.logs > -np.inf).any():
                break
            logs, wanted = self.logs - self.logs.max(), WORTH * possible.sum()

            def spare(log_step: float, logs: Array = logs, wanted: float = wanted) -> float:
                return effective_size(special.softmax(math.exp(log_step) * logs)) - wanted

            step = 1 - self.power
            if spare(math.log(step)) < 0 < spare(-80):
                step = math.exp(optimize.brentq(spare, -80, math.log(step), xtol=0.05))
            self.power = 1.0 if step == 1 - self.power else self.power + step
            if logs.any():
                self._move(special.softmax(step * logs), rng)
        return self.power > 0

    def _move(self, weights: Array, rng: Generator) -> None:
        rows = resample(weights, len(self.u), rng)
        self.u, self.levels, self.logs = self.u[rows], self.levels[rows], self.logs[rows]
        for _ in range(MOVES):
            normal = rng.standard_normal(self.u.shape)
            proposed = math.sqrt(1 - self._step**2) * self.u + self._step * normal
            levels, logs = self.target(proposed)
            taken = levels <= self.limit
            if self.power:
                taken &= self.power * (logs - self.logs) > -rng.exponential(size=len(logs))
            self.u[taken], self.levels[taken] = proposed[taken], levels[taken]
            self.logs[taken] = logs[taken]
            self._step = min(self._step * math.exp(1.5 * (taken.mean() - BEST_ACCEPTANCE)), 1.0)
