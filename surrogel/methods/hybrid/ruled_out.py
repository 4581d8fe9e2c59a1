"""How large a failure region could still lie between the runs."""

import numpy as np
from numpy.random import Generator
from scipy import stats
from scipy.spatial.distance import cdist

from ...active.acquisition.initial_design import random_directions
from ...active.acquisition.interior import safe_radius
from ...active.estimation.estimator import PfEstimate
from ...results.hybrid import RuledOut

CENTRES, SUBSPACES = 1000, 20
# Failure regions are bounded in a few directions and run on in the others.
DIRECTIONS = 3


def ruled_out(estimate: PfEstimate, rng: Generator) -> RuledOut | None:
    """By the balls that hold no safe run; with more variables, as seen along random directions."""
    coordinates, radius = estimate.emulator.coordinates, safe_radius(estimate)
    if estimate.emulator.side < 0 or not radius or not (safe := estimate.g > 0).any():
        return None
    rank, width, probability = min(len(coordinates.columns), DIRECTIONS), 0.0, 0.0
    for _ in range(SUBSPACES):
        axes = np.linalg.svd(random_directions(rank, coordinates, rng), full_matrices=False)[2]
        centres, out = rng.standard_normal((CENTRES, rank)), radius * rng.random(CENTRES) ** 0.5
        centres *= (out / np.linalg.norm(centres, axis=1))[:, None]
        gaps = np.minimum(cdist(centres, estimate.u[safe] @ axes.T).min(axis=1), radius - out)
        width = max(width, 2 * float(gaps.max()))
        probability = max(probability, float(stats.ncx2.cdf(gaps**2, rank, out**2).max()))
    return RuledOut(radius, width, probability)
