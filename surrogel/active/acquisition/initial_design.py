"""The first runs: points spread evenly over the directions of standard space."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...checks import Array
from ..fits.coordinates import Coordinates
from ..settings import Settings
from ..state import FIRST, Runs


def random_directions(count: int, coordinates: Coordinates, rng: Generator) -> Array:
    directions = coordinates.seen(rng.standard_normal((count, coordinates.joint.dim)))
    return np.asarray(directions / np.linalg.norm(directions, axis=1, keepdims=True))


def least_covered(candidates: Array, taken: Array, count: int, enough: float = np.inf) -> Array:
    """Greedily the ``candidates`` with the least cover, until all have ``enough``.

    The cover by a point is the cosine of the angle to it, and less if it is not as far out.
    """
    sizes = np.linalg.norm(candidates, axis=1, keepdims=True)
    cover = candidates / sizes @ taken.T / np.maximum(np.linalg.norm(taken, axis=1), sizes)
    cover, chosen = cover.max(axis=1, initial=-1), list[int]()
    while len(chosen) < count and len(cover) and cover.min() < enough:
        chosen.append(best := int(np.argmin(cover)))
        cover = np.maximum(cover, candidates / sizes @ candidates[best] / sizes[best])
    return candidates[chosen]


@dataclass(frozen=True)
class Simplex:
    """The medians, and a randomly turned simplex around them. Runs that failed are replaced.

    ``successful`` counts the runs that a fit can use. The variables that only ``wider`` has cost
    nothing to vary, so they are scattered.
    """

    coordinates: Coordinates
    successful: Callable[[Runs], int]
    settings: Settings
    wider: Coordinates | None = None

    def __call__(self, runs: Runs, rng: Generator) -> Array:
        coordinates, settings = self.coordinates, self.settings
        dim, successful = len(coordinates.columns), self.successful(runs)
        enough = dim + 2 if len(runs) < dim + 2 else max(dim / 2 + 1, settings.fewest)
        if successful >= enough or runs.rounds(FIRST) >= settings.first_rounds:
            return runs.x[:0]
        if dim == 1 and runs.rounds(FIRST) > 1:
            # The simplex of one variable cannot turn, and would fail on the same side again.
            return self.spare(runs.x, dim + 2 - successful, rng)
        turn = np.linalg.svd(random_directions(dim, coordinates, rng), full_matrices=False)[2]
        corners = rng.standard_normal((dim + 1, dim))
        simplex = np.linalg.qr(corners - corners.mean(axis=0))[0] @ turn * math.sqrt(1 + 1 / dim)
        u = np.vstack([0 * simplex[0], self._placed(simplex, rng)])
        radii = np.linalg.norm(coordinates.seen(coordinates.to_u(runs.x)), axis=1)
        centred = (radii < settings.twins).any()
        return coordinates.to_x(u[int(centred) :][: dim + 2 - successful])

    def spare(self, taken: Array, count: int, rng: Generator) -> Array:
        coordinates = self.coordinates
        directions = random_directions(200 + count, coordinates, rng)
        directions = least_covered(directions, coordinates.seen(coordinates.to_u(taken)), count)
        if len(coordinates.columns) == 1:  # there are only two directions
            directions = directions * rng.uniform(0.2, 0.8, (count, 1))
        return coordinates.to_x(self._placed(directions, rng))

    def _placed(self, directions: Array, rng: Generator) -> Array:
        reach = self.settings.first_reach
        radius = max(reach, 1.4 * math.sqrt(len(self.coordinates.columns)))
        radii = radius * rng.uniform(0.8, 1.1, (len(directions), 1))
        u, wider = radii * directions, self.wider
        if wider and len(wider.columns) > len(self.coordinates.columns):
            scatter = wider.seen(1.5 * rng.standard_normal(u.shape))
            u += scatter - self.coordinates.seen(scatter)
        return self.coordinates.plausible((wider or self.coordinates).anywhere(u, rng), reach)
