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
MOST_VALLEYS = 4
WALKERS = 20
STRIDE = 0.8
MOST_STRIDES = 30
FARTHEST = 8.5


def reach(probability: float) -> float:
    """The distance beyond which a flat failure surface would add little to ``probability``."""
    return min(-float(special.ndtri(NEGLIGIBLE * min(probability, 0.5))), FARTHEST)


def _rim(belief: Belief, distance: float, rng: np.random.Generator) -> Array:
    """Far points in all directions."""
    coordinates = belief.coordinates
    # With more variables a probe rarely faces a hidden region, so it has to go further to enter it.
    radius = (distance + 0.3) * max(len(coordinates.columns) / 2, 1) ** 0.3
    directions = directions_at_random(400, coordinates, rng)
    return coordinates.plausible(radius * directions, min(distance + 0.3, FARTHEST))


def _least_guarded(belief: Belief, called: Array, rim: Array, count: int) -> Array:
    rim = rim[belief.g(rim) > 0]
    sizes = np.linalg.norm(rim, axis=1, keepdims=True)
    cover = (rim / sizes @ called.T / np.maximum(np.linalg.norm(called, axis=1), sizes)).max(axis=1)
    return rim[spread_out(rim / sizes, cover, count, GUARDED)]


def gaps(
    belief: Belief, calls: Calls, distance: float, most: int, rng: np.random.Generator
) -> Array:
    """Far points that the surrogate calls safe, in the directions that no call guards."""
    return _least_guarded(belief, calls.u, _rim(belief, distance, rng), most)


def probes(
    belief: Belief, calls: Calls, distance: float, wanted: int, rng: np.random.Generator
) -> Array:
    """As many of the `gaps` as the surrogate's record far out calls for.

    It asks for ``wanted`` far calls that the surrogate would have foreseen without them, whatever
    placed them, and for one more for each that it would not.
    """
    dim, rim = len(belief.coordinates.columns), _rim(belief, distance, rng)
    g = belief.side * calls.g
    far = np.linalg.norm(calls.u, axis=1) > 0.9 * np.quantile(np.linalg.norm(rim, axis=1), 0.1)
    far &= (g > 0) & (g > 0.05 * np.median(np.abs(g[: dim + 2])))
    foreseen = np.abs(belief.side * belief.left_out(calls.g) - g) <= FORESEEN * g
    misses = int((far & ~foreseen).sum())
    missing = min(wanted + 2 * misses, MOST_PROBES + wanted + dim) - int(far.sum())
    return _least_guarded(belief, calls.u, rim, missing)


def _downhill(belief: Belief, u: Array, distance: float) -> Array:
    """The local minima of the surrogate within ``distance`` that walks from ``u`` end in.

    A walk that reaches failure has found a region that is known, and is dropped.
    """
    dim = u.shape[1]
    nudges = np.vstack([np.zeros(dim), 0.01 * np.eye(dim)])
    strides, before = np.full(len(u), STRIDE), np.full(len(u), np.inf)
    for _ in range(MOST_STRIDES):
        u = u * np.minimum(distance / (np.linalg.norm(u, axis=1, keepdims=True) + 1e-9), 1)
        g = belief.g((u[:, None] + nudges).reshape(-1, dim)).reshape(len(u), -1)
        strides = np.where(g[:, 0] < before, strides, strides / 2)
        safe = g[:, 0] > 0
        u, g, strides, before = u[safe], g[safe], strides[safe], g[safe, 0]
        if (strides < STRIDE / 5).all():
            break
        slope = g[:, 1:] - g[:, :1]
        # At the rim only the part along it counts.
        outward = np.minimum((slope * u).sum(axis=1, keepdims=True), 0) * u / distance**2
        slope -= outward * (np.linalg.norm(u, axis=1, keepdims=True) > 0.999 * distance)
        u = u - strides[:, None] * slope / (np.linalg.norm(slope, axis=1, keepdims=True) + 1e-300)
    return u[strides < STRIDE]


def valleys(belief: Belief, calls: Calls, distance: float) -> Array:
    """Low points of the surrogate within ``distance`` that it calls safe, with no call near.

    A failure region that no call has entered still shows as a dip in the calls around it.
    """
    u = calls.u[belief.side * calls.g > 0]
    u = u[np.argsort(-np.linalg.norm(u, axis=1), kind="stable")[:WALKERS]]
    if not len(u) or not len(u := _downhill(belief, u, distance)):
        return u
    u = belief.coordinates.plausible(u, distance)
    g, usual = belief.g(u), belief.g(np.zeros((1, u.shape[1])))[0]
    u = u[(g > 0) & (g < DEEP * usual)]
    # A smooth fit misplaces the bottom of a valley, and its inner slope is what carries weight.
    u = np.vstack([u, u * (1 - 1 / np.maximum(np.linalg.norm(u, axis=1, keepdims=True), 1))])
    u = u[(cdist(u, calls.u).min(axis=1) > LONELY) & calls.promising(u)]
    return np.asarray(u[~np.tril(cdist(u, u) < 2 * LONELY, -1).any(axis=1)][:MOST_VALLEYS])
