"""The initial design spreads the first runs evenly over the directions of standard normal space."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...checks import Array
from ..fits.coordinates import Coordinates
from ..state import FIRST, Runs

# Failure usually lies about this far from the medians, so that the first fit interpolates.
INITIAL_RADIUS = 4.0
# A model that gives no result in so many rounds leaves nothing to fit.
MAX_INITIAL_ROUNDS = 8
# A fit needs so many successful runs to have any error to be judged by.
MIN_SUCCESSFUL_RUNS = 3
# An earlier run this near to the medians stands in for a run there.
AT_MEDIANS = 0.05


def random_directions(count: int, coordinates: Coordinates, rng: Generator) -> Array:
    """Return random unit vectors, in the directions that change what the model reads."""
    directions = coordinates.seen(rng.standard_normal((count, coordinates.joint.dim)))
    return np.asarray(directions / np.linalg.norm(directions, axis=1, keepdims=True))


def least_covered(candidates: Array, taken: Array, count: int, enough: float = np.inf) -> Array:
    """Pick up to ``count`` candidates, each the least covered by ``taken`` and the earlier picks.

    The cover by a point is the cosine of the angle to it, and less if it is not as far out.
    Picking stops early when every candidate has ``enough``.
    """
    radii = np.linalg.norm(candidates, axis=1, keepdims=True)
    directions = candidates / radii
    cover_by_each = directions @ taken.T / np.maximum(np.linalg.norm(taken, axis=1), radii)
    cover = cover_by_each.max(axis=1, initial=-1)
    picks: list[int] = []
    while len(picks) < count and len(cover) and cover.min() < enough:
        pick = int(np.argmin(cover))
        picks.append(pick)
        cover = np.maximum(cover, directions @ candidates[pick] / radii[pick])
    return candidates[picks]


@dataclass(frozen=True)
class Simplex:
    """This initial design is the medians, and a randomly rotated simplex around them.

    Runs without a result are replaced: ``successful`` counts those that a fit can use. The
    variables that only ``wider`` has cost nothing to vary, so they are scattered at random.
    """

    coordinates: Coordinates
    successful: Callable[[Runs], int]
    wider: Coordinates | None = None

    def __call__(self, runs: Runs, rng: Generator) -> Array:
        """Return the points that a first fit still needs."""
        coordinates = self.coordinates
        dim = len(coordinates.columns)
        size, successful = dim + 2, self.successful(runs)
        # Once the whole design has been tried, about half of it will do.
        enough = size if len(runs) < size else max(dim / 2 + 1, MIN_SUCCESSFUL_RUNS)
        if successful >= enough or runs.rounds(FIRST) >= MAX_INITIAL_ROUNDS:
            return runs.x[:0]
        if dim == 1 and runs.rounds(FIRST) > 1:
            # The simplex of one variable cannot rotate, and would fail on the same side again.
            return self.spare(runs.x, size - successful, rng)
        rotation = np.linalg.svd(random_directions(dim, coordinates, rng), full_matrices=False)[2]
        corners = rng.standard_normal((dim + 1, dim))
        regular = np.linalg.qr(corners - corners.mean(axis=0))[0]
        directions = regular @ rotation * math.sqrt(1 + 1 / dim)
        u = self._placed(directions, rng)
        radii = np.linalg.norm(coordinates.seen(coordinates.to_u(runs.x)), axis=1)
        if not (radii < AT_MEDIANS).any():
            u = np.vstack([0 * directions[0], u])
        return coordinates.to_x(u[: size - successful])

    def spare(self, taken: Array, count: int, rng: Generator) -> Array:
        """Return further points, in the directions that the inputs ``taken`` cover least."""
        coordinates = self.coordinates
        directions = random_directions(200 + count, coordinates, rng)
        directions = least_covered(directions, coordinates.seen(coordinates.to_u(taken)), count)
        if len(coordinates.columns) == 1:  # There are only two directions.
            directions = directions * rng.uniform(0.2, 0.8, (count, 1))
        return coordinates.to_x(self._placed(directions, rng))

    def _placed(self, directions: Array, rng: Generator) -> Array:
        """Return a point u in each direction, at about the initial radius."""
        coordinates, wider = self.coordinates, self.wider
        radius = max(INITIAL_RADIUS, 1.4 * math.sqrt(len(coordinates.columns)))
        u = radius * rng.uniform(0.8, 1.1, (len(directions), 1)) * directions
        if wider and len(wider.columns) > len(coordinates.columns):
            scatter = wider.seen(1.5 * rng.standard_normal(u.shape))
            u += scatter - coordinates.seen(scatter)
        return coordinates.plausible((wider or coordinates).anywhere(u, rng), INITIAL_RADIUS)
