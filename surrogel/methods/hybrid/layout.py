"""Points spread evenly over the directions of standard space."""

import math

import numpy as np

from ...checks import Array
from .coordinates import Coordinates


def directions_at_random(count: int, coordinates: Coordinates, rng: np.random.Generator) -> Array:
    directions = rng.standard_normal((count, coordinates.law.dim))
    if not coordinates.law.correlation:
        directions *= np.isin(np.arange(coordinates.law.dim), coordinates.columns)
    return np.asarray(directions / np.linalg.norm(directions, axis=1, keepdims=True))


def spread_out(candidates: Array, cover: Array, count: int, enough: float) -> list[int]:
    """Greedily the unit ``candidates`` least covered, until all have a cover of ``enough``."""
    chosen: list[int] = []
    while len(chosen) < count and len(cover) and cover.min() < enough:
        chosen.append(int(np.argmin(cover)))
        cover = np.maximum(cover, candidates @ candidates[chosen[-1]])
    return chosen


def first_points(coordinates: Coordinates, count: int, rng: np.random.Generator) -> Array:
    """The medians, then a randomly turned simplex around them, then the gaps that it leaves."""
    dim = len(coordinates.columns)
    turn = np.linalg.svd(directions_at_random(dim, coordinates, rng), full_matrices=False)[2]
    corners = rng.standard_normal((dim + 1, dim))
    simplex = np.linalg.qr(corners - corners.mean(axis=0))[0] @ turn * math.sqrt(1 + 1 / dim)
    spare = directions_at_random(200, coordinates, rng)
    gaps = spread_out(spare, (spare @ simplex.T).max(axis=1), count - dim - 2, np.inf)
    radii = max(4.0, 1.4 * math.sqrt(dim)) * rng.uniform(0.8, 1.1, dim + 1 + len(gaps))
    radii[dim + 1 :] *= 1 if dim > 1 else rng.uniform(0.2, 0.8, len(gaps))
    around = np.vstack([simplex, spare[gaps]]) * radii[:, None]
    return np.vstack([np.zeros(coordinates.law.dim), coordinates.plausible(around, 4.0)])
