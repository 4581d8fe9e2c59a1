"""Markov chains on the standard normal law inside a region, sound in any dimension.

Adaptive conditional sampling (Papaioannou, Betz, Zwirglmaier and Straub, 2015).
"""

import math
from collections.abc import Callable

import numpy as np

from ..checks import Array

FIRST_STEP = 0.6
BEST_ACCEPTANCE = 0.44


def grow_chains(
    function: Callable[[Array], Array],
    u: Array,
    values: Array,
    threshold: float,
    length: int,
    step: float,
    rng: np.random.Generator,
) -> tuple[Array, Array, float]:
    """Chains of ``length`` states in {function <= threshold}, one from each row of ``u``.

    Returns the states (length, chains, dim), seeds first, their values, and the adapted step.
    """
    states, levels = [u], [values]
    for k in range(1, length):
        proposed = math.sqrt(1 - step**2) * states[-1] + step * rng.standard_normal(u.shape)
        found = function(proposed)
        inside = found <= threshold
        states.append(np.where(inside[:, None], proposed, states[-1]))
        levels.append(np.where(inside, found, levels[-1]))
        step = min(step * math.exp((inside.mean() - BEST_ACCEPTANCE) / math.sqrt(k)), 1.0)
    return np.array(states), np.array(levels), step


def descend(
    function: Callable[[Array], Array],
    dim: int,
    chains: int,
    floor: float,
    rng: np.random.Generator,
) -> tuple[Array, float, bool]:
    """Walk outward through falling quantiles of a cheap ``function`` until it is at most 0.

    Returns points of the last region, its probability, and whether that is the region sought:
    the walk also ends where the function stops falling, or the probability passes ``floor``.
    """
    length = 8
    u = rng.standard_normal((chains * length, dim))
    values, probability, step = function(u), 1.0, FIRST_STEP
    while True:
        order = np.argsort(values)[:chains]
        threshold = max(float(values[order[-1]]), 0.0)
        share = float((values <= threshold).mean())
        probability *= share
        if threshold == 0 or probability < floor or share > 0.9:
            return u[values <= threshold], probability, threshold == 0
        grown = grow_chains(function, u[order], values[order], threshold, length, step, rng)
        u, values, step = grown[0].reshape(-1, dim), grown[1].ravel(), grown[2]
