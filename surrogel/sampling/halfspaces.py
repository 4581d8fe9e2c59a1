"""The multinormal integral of a system of linear margins.

scipy's routine integrates one box to an absolute error. A system is a union of many, far in the
tail, and often has more margins than variables, so its covariance is singular.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special
from scipy.stats import qmc

from ..checks import Array
from .mixture import resample

# Gives about three digits of a system's Pf in a few hundredths of a second.
LINES = 2**14


@dataclass(frozen=True)
class Region:
    """The region where α·u >= β for every row α of ``alphas``, each of unit length."""

    alphas: Array
    betas: Array

    @classmethod
    def common(cls, regions: Sequence["Region"]) -> "Region":
        return cls(np.vstack([r.alphas for r in regions]), np.hstack([r.betas for r in regions]))

    def holds(self, u: Array) -> Array:
        return np.asarray((u @ self.alphas.T >= self.betas).all(axis=-1))

    def nearest(self) -> Array | None:
        """Return its point nearest to the origin, or None if it is empty (Lawson and Hanson)."""
        system = np.vstack([self.alphas.T, self.betas])
        weights, residual = optimize.nnls(system, np.eye(len(system))[-1])
        return np.asarray(weights @ self.alphas / residual**2) if residual > 1e-6 else None


def union_probability(regions: Sequence[Region]) -> float:
    """Return the standard normal probability of being in any of ``regions``.

    Each region is integrated exactly along lines that point at it, and shares each line's
    probability with the other regions at one point of it. The lines are a fixed Sobol set.
    """
    if len(regions) == 1 and len(regions[0].betas) == 1:
        return float(special.ndtr(-regions[0].betas[0]))
    span = np.linalg.qr(np.vstack([region.alphas for region in regions]).T)[0]
    regions = [Region(region.alphas @ span, region.betas) for region in regions]
    cube = qmc.Sobol(span.shape[1] + 1, rng=0).random(LINES).clip(1e-12, None)
    normal, total = special.ndtri(cube[:, 1:]), 0.0
    for region in regions:
        total += float(np.mean(_along_lines(region, regions, normal, cube[:, 0])[1]))
    return min(total, 1.0)


def union_sample(regions: Sequence[Region], size: int, rng: np.random.Generator) -> Array:
    """Return standard normal points that lie in any of ``regions``."""
    is_one_plane = len(regions) == 1 and len(regions[0].betas) == 1
    lines = size if is_one_plane else 2 * size + 64
    normal = rng.standard_normal((lines, regions[0].alphas.shape[1]))
    each = [_along_lines(region, regions, normal, rng.random(lines)) for region in regions]
    u, weights = map(np.concatenate, zip(*each, strict=True))
    return np.asarray(u[resample(weights, size, rng)])


def _along_lines(
    region: Region, regions: Sequence[Region], normal: Array, uniform: Array
) -> tuple[Array, Array]:
    """Return a point of the region on each line, and the region's share of that line's mass."""
    direction = _towards(region)
    feet = normal - np.outer(normal @ direction, direction)
    nearer, farther = (special.ndtr(-end) for end in _ends(region, feet, direction))
    mass = np.maximum(nearer - farther, 0)
    along = -special.ndtri((farther + uniform * mass).clip(1e-300, 1 - 1e-16))
    u = feet + np.outer(along, direction)
    sharing = 1 + sum(other.holds(u) for other in regions if other is not region)
    return u, mass / sharing


def _towards(region: Region) -> Array:
    nearest = region.nearest()
    if nearest is None or not (length := np.linalg.norm(nearest)):
        return np.asarray(region.alphas[0])
    return np.asarray(nearest / length)


def _ends(region: Region, feet: Array, direction: Array) -> tuple[Array, Array]:
    """Return where the lines ``feet + t·direction`` enter and leave the region."""
    slopes = region.alphas @ direction
    slopes = np.where(np.abs(slopes) < 1e-12, 1e-12, slopes)
    crossings = (region.betas - feet @ region.alphas.T) / slopes
    enter = crossings[:, slopes > 0].max(axis=1, initial=-np.inf)
    return enter, crossings[:, slopes < 0].min(axis=1, initial=np.inf)
