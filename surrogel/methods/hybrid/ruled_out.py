"""This module estimates how large a failure region could still lie between the runs."""

import numpy as np
from numpy.random import Generator
from scipy import stats
from scipy.spatial.distance import cdist

from ...active.acquisition.initial_design import random_directions
from ...active.acquisition.interior import safe_radius
from ...active.estimation.estimator import PfEstimate
from ...results.hybrid import RuledOut

# So many random centres of a ball are tried, in each of so many random subspaces.
CENTRES, SUBSPACES = 1000, 20
# A subspace has this many dimensions, since a failure region is usually bounded in only a few.
DIRECTIONS = 3


def ruled_out(estimate: PfEstimate, rng: Generator) -> RuledOut | None:
    """Return the greatest width and probability of a ball in the safe region without a safe run.

    With more than `DIRECTIONS` variables the runs are projected on random subspaces. Return None
    if there is no safe region around the medians, or no safe run.
    """
    coordinates = estimate.emulator.coordinates
    radius = safe_radius(estimate)
    if estimate.emulator.side < 0 or not radius:
        return None
    safe = estimate.g > 0
    if not safe.any():
        return None

    dim = min(len(coordinates.columns), DIRECTIONS)
    width = probability = 0.0
    for _ in range(SUBSPACES):
        directions = random_directions(dim, coordinates, rng)
        _, _, axes = np.linalg.svd(directions, full_matrices=False)
        centres = rng.standard_normal((CENTRES, dim))
        from_origin = radius * rng.random(CENTRES) ** 0.5
        centres *= (from_origin / np.linalg.norm(centres, axis=1))[:, None]
        to_nearest_run = cdist(centres, estimate.u[safe] @ axes.T).min(axis=1)
        ball_radii = np.minimum(to_nearest_run, radius - from_origin)
        # The probability of an off-centre ball follows the noncentral χ² distribution.
        probabilities = stats.ncx2.cdf(ball_radii**2, dim, from_origin**2)
        width = max(width, 2 * float(ball_radii.max()))
        probability = max(probability, float(probabilities.max()))
    return RuledOut(radius, width, probability)
