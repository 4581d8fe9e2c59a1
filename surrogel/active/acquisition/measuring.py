"""Runs are drawn at random from around the failure surface, so that their errors stand for it all.

`estimation.residuals` measures the error of Pf from them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...checks import Array
from ...sampling.mixture import resample
from ..estimation.estimate import SurrogateEstimate
from ..estimation.residuals import MIN_RESIDUALS, Levels
from ..parts import LearningFunction

# The drawing starts once the relative error of Pf is below this, so that the surface stays put.
MAX_PF_ERROR = 0.6
# This share of a round is then drawn at random.
DRAWN_SHARE = 0.65


@dataclass(frozen=True)
class Measuring:
    """This learning function draws a part of each round at random, and ``learning`` picks the rest.

    It draws only in a long analysis whose Pf is roughly known.
    """

    learning: LearningFunction[SurrogateEstimate]

    def __call__(
        self, estimate: SurrogateEstimate, pending: Array, count: int, rng: Generator
    ) -> Array:
        emulator, drawn = estimate.emulator, pending[:0]
        long = len(estimate.u) >= 2 * MIN_RESIDUALS + len(emulator.coordinates.columns)
        if long and estimate.relative <= MAX_PF_ERROR:
            if estimate.relative <= emulator.settings.tolerance:
                count = (count + 1) // 2  # The round only has to confirm the estimate.
            drawn = _drawn_near_surface(estimate, count, rng)
        if len(drawn) == count:
            return drawn
        picked = self.learning(estimate, np.vstack([pending, drawn]), count - len(drawn), rng)
        return np.vstack([picked, drawn])


def _drawn_near_surface(estimate: SurrogateEstimate, round_size: int, rng: Generator) -> Array:
    emulator, population = estimate.emulator, estimate.population
    g = emulator.level(population.simulation.smooth)
    nearness = Levels.of(g, population.weights).nearness(g)
    chances = population.weights * nearness * estimate.promising(population.u)
    if not chances.any():
        return population.u[:0]
    count = int(DRAWN_SHARE * round_size + rng.random())  # rounded up or down at random
    rows = np.unique(resample(chances, count, rng))
    return emulator.coordinates.to_x(population.u[rows])
