"""Calls placed by geometry alone: the first ones, and probes for failure regions not yet seen."""

import math

import numpy as np
from scipy import special

from ...checks import Array
from .belief import Belief
from .coordinates import Coordinates

# A failure region below this share of Pf may go unseen.
NEGLIGIBLE = 0.05
# A direction is guarded when a far call lies within this cosine of it.
GUARDED = 0.8
FARTHEST = 8.5


def _directions(count: int, coordinates: Coordinates, rng: np.random.Generator) -> Array:
    directions = rng.standard_normal((count, coordinates.law.dim))
    if not coordinates.law.correlation:
        directions *= np.isin(np.arange(coordinates.law.dim), coordinates.columns)
    return np.asarray(directions / np.linalg.norm(directions, axis=1, keepdims=True))


def _spread_out(candidates: Array, cover: Array, count: int, enough: float) -> list[int]:
    """Greedily the unit ``candidates`` least covered, until all have a cover of ``enough``."""
    chosen: list[int] = []
    while len(chosen) < count and len(cover) and cover.min() < enough:
        chosen.append(int(np.argmin(cover)))
        cover = np.maximum(cover, candidates @ candidates[chosen[-1]])
    return chosen


def first_points(coordinates: Coordinates, count: int, rng: np.random.Generator) -> Array:
    """The medians, then a randomly turned simplex around them, then the gaps that it leaves."""
    dim = len(coordinates.columns)
    turn = np.linalg.svd(_directions(dim, coordinates, rng), full_matrices=False)[2]
    corners = rng.standard_normal((dim + 1, dim))
    simplex = np.linalg.qr(corners - corners.mean(axis=0))[0] @ turn * math.sqrt(1 + 1 / dim)
    spare = _directions(200, coordinates, rng)
    gaps = _spread_out(spare, (spare @ simplex.T).max(axis=1), count - dim - 2, np.inf)
    radii = max(3.0, 1.4 * math.sqrt(dim)) * rng.uniform(0.8, 1.1, dim + 1 + len(gaps))
    radii[dim + 1 :] *= 1 if dim > 1 else rng.uniform(0.2, 0.8, len(gaps))
    around = np.vstack([simplex, spare[gaps]]) * radii[:, None]
    return np.vstack([np.zeros(coordinates.law.dim), coordinates.plausible(around, 3.5)])


def reach(probability: float) -> float:
    """The distance beyond which a flat failure surface would add little to ``probability``."""
    return min(-float(special.ndtri(NEGLIGIBLE * min(probability, 0.5))), FARTHEST)


def probes(
    belief: Belief, called: Array, distance: float, wanted: int, rng: np.random.Generator
) -> Array:
    """Far points that the surrogate calls safe, in the directions where the evidence is thinnest.

    Calls already that far out count towards ``wanted``, whatever placed them.
    """
    coordinates = belief.coordinates
    dim = len(coordinates.columns)
    # With more variables a probe rarely faces a hidden region, so it has to go further to enter it.
    radius = (distance + 0.3) * max(dim / 2, 1) ** 0.3
    directions = _directions(400, coordinates, rng)
    lengths = np.linalg.norm(called, axis=1)
    # The way opposite to the known failure is the likeliest home of another mode.
    edge = called[(belief.g(called) <= 0) & (lengths > 0)]
    if len(edge) and (away := -edge.mean(axis=0)).any():
        directions[0] = away / np.linalg.norm(away)
    points = coordinates.plausible(radius * directions, min(distance + 0.3, FARTHEST))
    # Both sides are pulled in alike, so that a probe cut short by a bound still counts.
    sizes = np.linalg.norm(points, axis=1)
    directions = points / sizes[:, None]
    far = called[lengths > 0.8 * np.quantile(sizes, 0.1)]
    done = int((belief.g(far) > 0).sum()) if len(far) else 0
    cover = (directions @ called.T / np.maximum(lengths, sizes[:, None])).max(axis=1)
    safe = belief.g(points) > 0
    return points[safe][_spread_out(directions[safe], cover[safe], wanted - done, GUARDED)]
