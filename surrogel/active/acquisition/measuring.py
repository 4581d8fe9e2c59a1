"""Runs drawn at random from around the failure surface, whose errors stand for all of it."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...checks import Array
from ...sampling.mixture import resample
from ..estimation.estimate import SurrogateEstimate
from ..estimation.residuals import Levels
from ..parts import LearningFunction


@dataclass(frozen=True)
class Measuring:
    """Once Pf is roughly known, a part of each round is drawn, and ``learning`` picks the rest."""

    learning: LearningFunction[SurrogateEstimate]

    def __call__(
        self, estimate: SurrogateEstimate, pending: Array, count: int, rng: Generator
    ) -> Array:
        emulator, population = estimate.emulator, estimate.population
        settings, drawn = emulator.settings, pending[:0]
        long = len(estimate.u) >= 2 * settings.measured + len(emulator.coordinates.columns)
        if long and estimate.relative <= settings.roughly:
            if estimate.relative <= settings.tolerance:
                count = (count + 1) // 2
            g = emulator.level(population.simulation.smooth)
            nearness = Levels.of(g, population.weights).nearness(g, settings.layer)
            chances = population.weights * nearness * estimate.promising(population.u)
            if chances.any():
                size = int(settings.drawn * count + rng.random())
                rows = np.unique(resample(chances, size, rng))
                drawn = emulator.coordinates.to_x(population.u[rows])
        if len(drawn) == count:
            return drawn
        picked = self.learning(estimate, np.vstack([pending, drawn]), count - len(drawn), rng)
        return np.vstack([picked, drawn])
