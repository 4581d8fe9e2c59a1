"""The first runs of a fit, which are scattered around one design or over all of them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..active.state import Runs
from ..checks import Array
from ..methods.strata import Stratum
from ..search import latin_hypercube
from .space import CLEARANCE, DesignSpace, deciding_radius

# Each stratum after the first adds so many runs.
RUNS_PER_STRATUM = 2


@dataclass(frozen=True)
class Scatter:
    """Asks for ``size`` runs within ``spread`` of the design ``d``, and some in every stratum.

    Earlier runs count towards them if they lie ``within`` that distance of it.
    """

    space: DesignSpace
    targets: Array
    d: Array
    spread: float
    within: float
    size: int

    def __call__(self, runs: Runs, rng: Generator) -> Array:
        space, strata = self.space, self._strata()
        near = runs.x[space.distance(self.d, runs.x, deciding_radius(self.targets)) <= self.within]
        missing = self.size + RUNS_PER_STRATUM * (len(strata) - 1) - len(near)
        without_runs = np.count_nonzero(space.strata.count_in(strata, near[:, space.places]) == 0)
        return self.spare(near, max(missing, int(without_runs)), rng)

    def spare(self, taken: Array, count: int, rng: Generator) -> Array:
        space, radius = self.space, deciding_radius(self.targets)
        d = np.clip(self.d + self.spread * (2 * latin_hypercube(count, space.size, rng) - 1), 0, 1)
        std = max(1.2, radius / math.sqrt(len(space.continuous)))
        u = np.clip(std * rng.standard_normal((count, len(space.continuous))), -radius, radius)
        return space.inputs(d, space.placed(u) + self._origins(taken, count), CLEARANCE)

    def _strata(self) -> list[Stratum]:
        return self.space.strata.to_test(self.targets.max())

    def _origins(self, taken: Array, count: int) -> Array:
        """Give each new run to the stratum that has the fewest."""
        strata = self._strata()
        counts = self.space.strata.count_in(strata, taken[:, self.space.places])
        origins = np.zeros((count, self.space.random))
        for origin in origins:
            emptiest = int(counts.argmin())
            counts[emptiest] += 1
            origin[:] = strata[emptiest].origin
        return origins
