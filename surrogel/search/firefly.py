"""This is the firefly algorithm (Yang, 2008), vectorised over the swarm."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from ..checks import Array

Objective: TypeAlias = Callable[[Array], Array]
Landscape: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""A landscape returns where each point comes to rest, such as on a surface, and its brightness."""

# Attraction has faded at this many neighbours away, so that sub-swarms do not see one another.
NEIGHBOURS = 3
# A random step grows when it helps and shrinks when not; these balance at one success in five.
GROW, SHRINK = 1.6, 0.89
# A firefly goes at most this share of the way to the brighter ones, so as not to leap a valley.
STRIDE = 0.2
# Each firefly climbs its own peak first. The chance that it is attracted rises to this.
FINAL_ATTRACTION = 0.7
# The random step of one that is attracted is shorter by this share.
STEP_REDUCTION = 0.7


def move(
    x: Array,
    brightness: Array,
    rng: np.random.Generator,
    *,
    gamma: float | Array = 1.0,
    alpha: float | Array = 0.05,
    beta0: float | Array = 1.0,
    most: float = 1.0,
) -> Array:
    """Make one step xᵢ + Σⱼ β₀·exp(−γ r²)·(xⱼ − xᵢ) + α·ε over the brighter fireflies j.

    ε is standard normal. ``alpha`` broadcasts against ``x`` of shape (n, d); ``gamma`` and
    ``beta0`` are numbers or (n, 1). All fireflies move at once, so pulls that add up to over
    ``most`` are scaled back to that: taken in turn, they could not overshoot either.
    """
    brighter = brightness[None, :] > brightness[:, None]
    pull = beta0 * np.exp(-gamma * cdist(x, x, "sqeuclidean")) * brighter
    pull /= np.maximum(pull.sum(axis=1, keepdims=True) / most, 1)
    drift = pull @ x - pull.sum(axis=1, keepdims=True) * x
    return np.asarray(x + drift + alpha * rng.standard_normal(x.shape))


def fly(
    landscape: Landscape, x: Array, rng: np.random.Generator, epochs: int
) -> tuple[Array, Array]:
    """Return the swarm ``x`` in the unit cube and its brightness, after ``epochs`` moves.

    A firefly keeps a move only if it is no dimmer for it, so none leaves a peak for a valley.
    """
    x, brightness = map(np.array, landscape(x))
    alpha = _neighbour_distances(x) / (4 * np.sqrt(x.shape[1]))
    for epoch in range(epochs):
        attracted = rng.random((len(x), 1)) + FINAL_ATTRACTION * epoch / epochs >= 1
        beta0 = np.where(attracted, 1.0, 0.0)
        # A lone firefly sees no further than the others, or it would be drawn off its peak.
        distances = _neighbour_distances(x)
        gamma = 2 / np.minimum(distances, np.median(distances)) ** 2
        step = np.where(attracted, alpha * (1 - STEP_REDUCTION), alpha)
        moved = move(x, brightness, rng, gamma=gamma, alpha=step, beta0=beta0, most=STRIDE)
        moved, trial = landscape(np.clip(moved, 0, 1))
        kept = trial >= brightness
        x[kept], brightness[kept] = moved[kept], trial[kept]
        alpha = np.minimum(alpha * np.where(kept, GROW, SHRINK)[:, None], 0.5)
    return x, brightness


def _neighbour_distances(x: Array) -> Array:
    """Return each firefly's distance to its near neighbours, (n, 1): a scale for any dimension."""
    k = min(NEIGHBOURS, len(x) - 1)
    return np.asarray(np.maximum(np.partition(cdist(x, x), k, axis=1)[:, [k]], 1e-9))
