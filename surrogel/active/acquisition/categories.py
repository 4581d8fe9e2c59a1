"""This exploration runs each value of a category, since the fit at one says little of another."""

import numpy as np
from numpy.random import Generator

from ...checks import Array
from ...model.distributions.discrete import Discrete
from ...sampling.mixture import resample
from ..estimation.estimator import PfEstimate
from ..fits.coordinates import JointCoordinates
from ..state import Runs
from .exploration import COVERED_COSINE, MAX_SCORE, NEGLIGIBLE_SHARE, VALUES, search_radius
from .initial_design import least_covered, random_directions

# A value gets so many runs of this exploration at most, and none once it has more runs in all.
RUNS_PER_VALUE = 2
# However rare the value, a far run lies at least this far from the medians.
MIN_RADIUS = 1.5


def each_value(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """Look for a value of a category at which the structure is much weaker than at the others.

    Only values that are likely enough to add to Pf count. One without a run gets one at once,
    where the others fail. Once Pf is roughly known, each gets far runs in the directions that its
    runs do not cover. It ends when every value has had `RUNS_PER_VALUE`, or is covered.
    """
    coordinates = estimate.emulator.coordinates
    assert isinstance(coordinates, JointCoordinates)
    far_runs = [estimate.u[:0]]
    for column, variable in coordinates.categories.items():
        u = coordinates.to_u(runs.x)
        levels = variable.level(u[:, column])
        made = np.bincount(levels, minlength=len(variable.values))
        matters = _likely_enough(variable.probabilities, estimate.probability)
        untried = np.flatnonzero(matters & (made == 0))
        if untried.size:
            return coordinates.to_x(_first_runs(estimate, column, variable, untried, rng))
        # If there are only discrete variables, the probes explore them already.
        if not estimate.roughly_known or column in coordinates.columns:
            continue
        seen = coordinates.seen(u)
        asked = np.bincount(levels[runs.stages == VALUES], minlength=len(made))
        for level in np.flatnonzero(matters & (asked < RUNS_PER_VALUE) & (made <= RUNS_PER_VALUE)):
            radius = max(
                search_radius(estimate.probability / variable.probabilities[level]), MIN_RADIUS
            )
            sphere = radius * random_directions(200, coordinates, rng)
            sphere[:, column] = variable.to_standard(variable.values[level])
            sphere = coordinates.plausible(sphere, radius)
            far_runs.append(least_covered(sphere, seen[levels == level], 1, COVERED_COSINE))
    return coordinates.to_x(np.vstack(far_runs))


def _likely_enough(probabilities: tuple[float, ...], pf: float) -> np.ndarray:
    """Mark all values but the rarest, which together would add little even if they always fail."""
    ranks = np.argsort(np.argsort(probabilities))
    with_all_rarer = np.cumsum(np.sort(probabilities))[ranks]
    return np.asarray(with_all_rarer > NEGLIGIBLE_SHARE * min(pf, 0.5) / 10)


def _first_runs(
    estimate: PfEstimate, column: int, variable: Discrete, levels: np.ndarray, rng: Generator
) -> Array:
    """Return a point u at each of these levels: a sample that may fail, or else a random one."""
    emulator, population = estimate.emulator, estimate.population
    u = rng.standard_normal((len(levels), emulator.dim))
    if population.interest.any():
        u = population.u[rng.permutation(resample(population.interest, len(u), rng))]
    u[:, column] = variable.to_standard(np.take(variable.values, levels))
    return emulator.coordinates.plausible(u, MAX_SCORE)
