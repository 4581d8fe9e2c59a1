"""Probes for failure regions that the surrogate has not seen."""

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from ...checks import Array
from .belief import Belief
from .calls import Calls
from .layout import directions_at_random, spread_out

# A failure region below this share of Pf may go unseen.
NEGLIGIBLE = 0.05
# A direction is guarded when a far call lies within this cosine of it.
GUARDED = 0.88
# A call was foreseen when leave-one-out gives its margin to this share.
FORESEEN = 0.2
MOST_PROBES = 8
# A valley is worth a call if it is this far from any, and g falls to this share of the median's.
LONELY = 0.7
DEEP = 0.7
WALKERS = 20
FARTHEST = 8.5


def reach(probability: float) -> float:
    """The distance beyond which a flat failure surface would add little to ``probability``."""
    return min(-float(special.ndtri(NEGLIGIBLE * min(probability, 0.5))), FARTHEST)


def probes(
    belief: Belief, calls: Calls, distance: float, wanted: int, rng: np.random.Generator
) -> Array:
    """Far points that the surrogate calls safe, in the directions where the evidence is thinnest.

    It asks for ``wanted`` far calls that the surrogate would have foreseen without them, whatever
    placed them, and for one more for each that it would not; or else for every direction guarded.
    """
    coordinates, called = belief.coordinates, calls.u
    dim = len(coordinates.columns)
    # With more variables a probe rarely faces a hidden region, so it has to go further to enter it.
    radius = (distance + 0.3) * max(dim / 2, 1) ** 0.3
    directions = directions_at_random(400, coordinates, rng)
    lengths = np.linalg.norm(called, axis=1)
    points = coordinates.plausible(radius * directions, min(distance + 0.3, FARTHEST))
    sizes = np.linalg.norm(points, axis=1)
    directions = points / sizes[:, None]
    g = belief.side * calls.g
    far = (lengths > 0.9 * np.quantile(sizes, 0.1)) & (g > 0)
    far &= g > 0.05 * np.median(np.abs(g[: dim + 4]))
    foreseen = np.abs(belief.side * belief.left_out(calls.g) - g) <= FORESEEN * g
    misses = int((far & ~foreseen).sum())
    missing = min(wanted + 2 * misses, MOST_PROBES + wanted + dim) - int(far.sum())
    cover = (directions @ called.T / np.maximum(lengths, sizes[:, None])).max(axis=1)
    safe = belief.g(points) > 0
    return points[safe][spread_out(directions[safe], cover[safe], missing, GUARDED)]


def valleys(belief: Belief, calls: Calls, distance: float) -> Array:
    """Low points of the surrogate within ``distance`` that it calls safe, with no call near.

    A failure region that no call has entered still shows as a dip in the calls around it.
    """
    u = calls.u[belief.side * calls.g > 0]
    u = u[np.argsort(-np.linalg.norm(u, axis=1), kind="stable")[:WALKERS]]
    if not len(u):
        return u
    dim = u.shape[1]
    nudges = np.vstack([np.zeros(dim), 0.01 * np.eye(dim)])
    for stride in np.geomspace(0.8, 0.1, 14):
        u = u * np.minimum(distance / (np.linalg.norm(u, axis=1, keepdims=True) + 1e-9), 1)
        g = belief.g((u[:, None] + nudges).reshape(-1, dim)).reshape(len(u), -1)
        # Those that reach failure have found a region that is known.
        u, g = u[g[:, 0] > 0], g[g[:, 0] > 0]
        if not len(u):
            return u
        slope = g[:, 1:] - g[:, :1]
        # At the rim only the part along it counts.
        outward = np.minimum((slope * u).sum(axis=1, keepdims=True), 0) * u / distance**2
        slope -= outward * (np.linalg.norm(u, axis=1, keepdims=True) > 0.999 * distance)
        u = u - stride * slope / (np.linalg.norm(slope, axis=1, keepdims=True) + 1e-300)
    u = belief.coordinates.plausible(u, distance)
    g, usual = belief.g(u), belief.g(np.zeros((1, dim)))[0]
    lonely = cdist(u, calls.u).min(axis=1) > LONELY
    u = u[lonely & (g > 0) & (g < DEEP * usual) & calls.promising(u)]
    return u[~np.tril(cdist(u, u) < 2 * LONELY, -1).any(axis=1)]
