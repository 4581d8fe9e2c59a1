"""Runs at each value of a category, since the fit at one says little of another."""

import numpy as np
from numpy.random import Generator

from ...checks import Array
from ...sampling.mixture import resample
from ..estimation.estimator import PfEstimate
from ..fits.coordinates import JointCoordinates
from ..state import Runs
from .exploration import VALUES, reach
from .initial_design import least_covered, random_directions


def each_value(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """First a run where the others fail. Once Pf is roughly known, runs far out in the directions
    that none guards, at each value that is likely enough to add to Pf.
    """
    emulator, population = estimate.emulator, estimate.population
    coordinates, settings, found = emulator.coordinates, emulator.settings, [estimate.u[:0]]
    assert isinstance(coordinates, JointCoordinates)
    negligible = settings.negligible * min(estimate.probability, 0.5)
    for column, variable in coordinates.categories.items():
        called = coordinates.to_u(runs.x)
        levels = variable.level(called[:, column])
        made, chances = np.bincount(levels, minlength=len(variable.values)), variable.probabilities
        matters = np.cumsum(np.sort(chances))[np.argsort(np.argsort(chances))] > negligible / 10
        if (missing := np.flatnonzero(matters & (made == 0))).size:
            u = rng.standard_normal((len(missing), emulator.dim))
            if population.interest.any():
                u = population.u[rng.permutation(resample(population.interest, len(u), rng))]
            u[:, column] = variable.to_standard(np.take(variable.values, missing))
            return coordinates.to_x(coordinates.plausible(u, settings.farthest))
        if not estimate.roughly_known or column in coordinates.columns:
            continue
        seen, most = coordinates.seen(called), settings.category_runs
        asked = np.bincount(levels[runs.stages == VALUES], minlength=len(made))
        for level in np.flatnonzero(matters & (asked < most) & (made <= most)):
            distance = max(reach(estimate.probability / chances[level], settings), 1.5)
            far = distance * random_directions(200, coordinates, rng)
            far[:, column] = variable.to_standard(variable.values[level])
            far = coordinates.plausible(far, distance)
            found.append(least_covered(far, seen[levels == level], 1, settings.guarded))
    return coordinates.to_x(np.vstack(found))
