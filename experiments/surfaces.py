"""Random limit-state surfaces in standard normal space whose Pf is known by quadrature.

Each maker takes the number of coordinates that it may use and a random generator.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import optimize, special, stats

from surrogel.checks import Array

REACH = 9.0  # the normal mass beyond it is 1e-19, far below the smallest Pf
SMOOTH_NODES = 145  # the trapezoid rule converges geometrically on smooth integrands
KINKED_NODES = 18_001  # and as h² across a kink: about 1e-6 at this spacing


@dataclass(frozen=True)
class Surface:
    """Margins ``level + offsets(v)`` of ``rank`` standard normals, which fail with ``pf(level)``.

    ``offsets`` takes an array of shape (rank, points) and gives one array a margin.
    """

    rank: int
    offsets: Callable[[Array], list[Array]]
    pf: Callable[[float], float]


def normal_grid(nodes: int = SMOOTH_NODES) -> tuple[Array, Array]:
    """Nodes and weights for the mean of a function of one standard normal."""
    t = np.linspace(-REACH, REACH, nodes)
    return t, stats.norm.pdf(t) * (t[1] - t[0])


def solve_level(pf: Callable[[float], float], target: float) -> float:
    """The level at which the falling function ``pf`` equals ``target``."""

    def miss(level: float) -> float:
        return float(np.log(max(pf(level), 1e-300) / target))

    lower, upper = -2.0, 6.0
    while miss(lower) < 0:
        lower *= 2
    while miss(upper) > 0:
        upper *= 2
    return float(optimize.brentq(miss, lower, upper, xtol=1e-10))


def plane(dim: int, rng: Generator) -> Surface:
    return Surface(1, lambda v: [-v[0]], lambda level: special.ndtr(-level))


def quadratic(dim: int, rng: Generator) -> Surface:
    """A paraboloid or a saddle: two groups of coordinates, each with its own curvature."""
    curved = int(rng.integers(1, dim)) if dim > 1 else 0
    first = int(rng.integers(curved + 1))
    sizes = (first, curved - first)
    factors = [rng.uniform(-0.12, 0.25) / np.sqrt(max(size, 1)) for size in sizes]
    t, w = normal_grid()
    a, b = (
        factor * stats.chi2.isf(special.ndtr(-t), size) if size else 0 * t
        for factor, size in zip(factors, sizes, strict=True)
    )
    weights = np.repeat(factors, sizes)
    return Surface(
        1 + curved,
        lambda v: [weights @ v[1:] ** 2 - v[0]],
        lambda level: w @ special.ndtr(-level - a[:, None] - b) @ w,
    )


def sphere(dim: int, rng: Generator) -> Surface:
    """Failure all round, outside a sphere that is off the origin: a stress or a resultant."""
    rank = min(dim, int(rng.integers(2, 7)))
    shift = rng.uniform(0.2, 2)
    return Surface(
        rank,
        lambda v: [-((v[0] + shift) ** 2) - (v[1:] ** 2).sum(axis=0)],
        lambda level: stats.ncx2.sf(level, rank, shift**2),
    )


def _profile(height: Callable[[Array], Array]) -> Surface:
    t, w = normal_grid(KINKED_NODES)
    heights = height(t)
    return Surface(
        2, lambda v: [height(v[1]) - v[0]], lambda level: w @ special.ndtr(-level - heights)
    )


def wavy(dim: int, rng: Generator) -> Surface:
    """A surface with several design points."""
    size, frequency, phase = rng.uniform([0.2, 0.7, 0], [0.8, 2.5, 2 * np.pi])
    bend = rng.uniform(-0.05, 0.1)
    return _profile(lambda t: size * np.sin(frequency * t + phase) + bend * t**2)


def kink(dim: int, rng: Generator) -> Surface:
    """A ridge or a valley near the design point: yielding, or contact."""
    slope, place = rng.choice([-1, 1]) * rng.uniform(0.2, 1), rng.uniform(-1.5, 1.5)
    return _profile(lambda t: slope * np.abs(t - place))


def step(dim: int, rng: Generator) -> Surface:
    """The surface itself jumps where a second coordinate passes a threshold."""
    drop, place = rng.uniform(0.3, 1.5), rng.uniform(-1, 2)
    beyond = special.ndtr(-place)
    return Surface(
        2,
        lambda v: [-drop * (v[1] > place) - v[0]],
        lambda level: beyond * special.ndtr(drop - level) + (1 - beyond) * special.ndtr(-level),
    )


def system(dim: int, rng: Generator, *, parallel: bool) -> Surface:
    """Modes that share one normal factor and, given a spare coordinate, are curved along it.

    Given those two, the modes are independent. A mode of a series system may fail on both sides.
    """
    modes = min(dim, int(rng.integers(2, 4 if parallel else 6)))
    loading = rng.uniform(0.2 if parallel else -0.6, 0.9, modes)
    own = np.sqrt(1 - loading**2)
    mixing = np.linalg.cholesky(np.outer(loading, loading) + np.diag(own**2))
    bend = rng.uniform(-0.06, 0.15, modes) * (dim > modes)
    near = rng.uniform(0, 1.0 if parallel else 0.7, modes)
    two_sided = (rng.random(modes) < 0.3) & (not parallel)
    far = np.where(two_sided, rng.uniform(0, 0.7, modes), np.inf)
    t, w = normal_grid()

    def offsets(v: Array) -> list[Array]:
        load, lift = mixing @ v[:modes], bend[:, None] * v[-1] ** 2
        return [*(near[:, None] + lift - load), *(far[:, None] + lift + load)[two_sided]]

    def pf(level: float) -> float:
        shared, lift = loading * t[:, None, None], level + bend * t[:, None] ** 2
        fails = special.ndtr((shared - near - lift) / own)
        if parallel:
            return float(w @ fails.prod(axis=-1) @ w)
        fails = np.minimum(fails + special.ndtr((-shared - far - lift) / own), 1)
        return float(w @ (1 - (1 - fails).prod(axis=-1)) @ w)

    return Surface(min(dim, modes + 1), offsets, pf)


def islands(dim: int, rng: Generator, pf: float) -> tuple[int, Callable[[Array], list[Array]]]:
    """A plane and, well away from it, one or two balls that hold 20 to 70% of ``pf``.

    Gives the rank and the margins. The regions are disjoint for ``pf`` up to 0.01.
    """
    rank, count = min(dim, int(rng.integers(2, 4))), int(rng.integers(1, 3))
    share, radius = rng.uniform(0.2, 0.7), rng.uniform(0.6, 1.2)
    distance = solve_level(
        lambda c: stats.ncx2.cdf(radius**2, rank, max(c, 0) ** 2), share * pf / count
    )
    angles = np.radians(rng.permutation([120, 240])[:count] + rng.uniform(-15, 15, count))
    centres = distance * np.array([np.cos(angles), np.sin(angles), 0 * angles]).T[:, :rank, None]
    beta = -special.ndtri((1 - share) * pf)
    return rank, lambda v: [beta - v[0], *(np.linalg.norm(v - centres, axis=1) - radius)]
