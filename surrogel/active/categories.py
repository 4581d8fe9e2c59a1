"""Runs at each value of a category, since the fit at one says little of another."""

import numpy as np
from numpy.random import Generator

from ..checks import Array
from ..sampling.mixture import resample
from .coordinates import LawCoordinates
from .estimator import PfEstimate
from .exploration import VALUES, reach
from .initial_design import least_covered, random_directions
from .state import Runs


def each_value(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """First a run where the others fail. Once Pf is roughly known, runs far out in the directions
    that none guards, at each value that is likely enough to add to Pf.
    """
    emulator, population, settings = (
        estimate.emulator,
        estimate.population,
        estimate.emulator.settings,
    )
    coordinates, found = emulator.coordinates, [estimate.u[:0]]
    assert isinstance(coordinates, LawCoordinates)
    roughly = estimate.relative <= settings.roughly or not len(estimate.uncertain)
    negligible = settings.negligible * min(estimate.probability, 0.5)
    for column, variable in coordinates.categories.items():
        levels = variable.level(coordinates.to_u(runs.x)[:, column])
        made, chances = np.bincount(levels, minlength=len(variable.values)), variable.probabilities
        matters = np.cumsum(np.sort(chances))[np.argsort(np.argsort(chances))] > negligible / 10
        if (missing := np.flatnonzero(matters & (made == 0))).size:
            u = rng.standard_normal((len(missing), emulator.dim))
            if population.interest.any():
                u = population.u[rng.permutation(resample(population.interest, len(u), rng))]
            u[:, column] = variable.to_standard(np.take(variable.values, missing))
            return coordinates.to_x(coordinates.plausible(u, settings.farthest))
        seen = coordinates.seen(coordinates.to_u(runs.x))
        asked = np.bincount(levels[runs.stages == VALUES], minlength=len(made))
        for level in (
            np.flatnonzero(
                matters & (asked < settings.category_runs) & (made <= settings.category_runs)
            )
            if roughly
            else ()
        ):
            distance = max(reach(estimate.probability / chances[level], settings), 1.5)
            far = distance * random_directions(200, coordinates, rng)
            far[:, column] = variable.to_standard(variable.values[level])
            far = coordinates.plausible(far, distance)
            if column not in coordinates.columns:
                found.append(least_covered(far, seen[levels == level], 1, settings.guarded))
    return coordinates.to_x(np.vstack(found))
