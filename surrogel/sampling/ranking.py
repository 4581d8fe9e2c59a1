"""The importance factors of the variables, checked against a weighted sample of the failures."""

import math
from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..model.joint.distribution import JointDistribution
from .density import Density
from .mixture import effective_size

# A variable matters if failure moves it this much, as a share of the one that it moves most.
MATTERS = 1 / 3
# Its factor is about 0 if it is below this part of that share. For a linear g in normal
# variables, a factor is at least the share's square.
ABOUT_ZERO = 0.1
# A move must stand out from the sampling noise by so many standard errors.
CERTAIN = 5.0
# The shares of Pf are listed for at most so many values of a discrete variable.
MOST_SHARES = 500


@dataclass(frozen=True)
class Ranking:
    """The importance factor of each variable, and the shares of Pf of the discrete values.

    ``unranked`` are the variables whose factor is NaN, or about 0 though they matter.
    ``order`` lists every variable by its factor or, if unranked, by how much it matters.
    """

    importance: dict[str, float]
    unranked: tuple[str, ...]
    order: tuple[str, ...]
    shares: dict[str, dict[str, float]]


def shares_of(joint: JointDistribution, u: Array, weights: Array) -> dict[str, dict[str, float]]:
    """Return the share of the weights at each value of each discrete variable, largest first."""
    if not weights.any():
        return {}
    found = {}
    for name, variable in joint.discrete.items():
        levels = variable.level(u[:, joint.column(name)])
        shares = np.bincount(levels, weights) / weights.sum()
        order = np.argsort(-shares, kind="stable")[: min(np.count_nonzero(shares), MOST_SHARES)]
        found[name] = {str(variable.values[k]): float(shares[k]) for k in order}
    return found


def _discrete_factors(
    joint: JointDistribution, mpp: Array, u: Array, weights: Array
) -> list[float]:
    """Return 1 - P(value) / P(value | event), at the value that ``mpp`` has."""
    found = []
    for name, variable in joint.discrete.items():
        k = joint.column(name)
        level = variable.level(mpp[k])
        share = weights @ (variable.level(u[:, k]) == level) / (weights.sum() or 1)
        found.append(1 - variable.probabilities[level] / max(share, 1e-300))
    return found


def rank(
    density: Density, mpp: Array, used: tuple[str, ...], u: Array, weights: Array, fails: np.ndarray
) -> Ranking:
    """Rank the variables at ``mpp``. ``u`` and ``weights`` are a sample of all the variables."""
    joint = density.joint
    failure_is_rarer = weights @ fails <= weights.sum() / 2
    rare = fails if failure_is_rarer else ~fails
    factors = density.importance(mpp, used, _discrete_factors(joint, mpp, u[rare], weights[rare]))
    is_counted = np.isin(joint.names, used) & ~joint.is_discrete
    moves = _moves(joint.correlate(u[rare]), weights[rare]) * is_counted
    squares = joint.by_variable((moves / (moves.max() or 1)) ** 2)
    largest = max(*squares.values(), 1)
    moved = {name: math.sqrt(square / largest) for name, square in squares.items()}
    unranked = tuple(
        name
        for name, factor in factors.items()
        if math.isnan(factor) or (moved[name] > MATTERS and factor < ABOUT_ZERO * moved[name])
    )
    sizes = factors | {name: moved[name] for name in unranked}
    order = tuple(sorted(sizes, key=lambda name: -sizes[name]))
    return Ranking(factors, unranked, order, shares_of(joint, u[fails], weights[fails]))


def _moves(z: Array, weights: Array) -> Array:
    """Return how far the event moves each normal score, by its mean and its gain in variance.

    That is the root of twice the Kullback-Leibler divergence from the standard normal density.
    """
    size = effective_size(weights)
    if not size:
        return np.zeros(z.shape[1])
    mean = weights @ z / weights.sum()
    variance = np.maximum(weights @ (z - mean) ** 2 / weights.sum(), 1)
    moves = np.sqrt(mean**2 + variance - 1 - np.log(variance))
    return np.where(moves > CERTAIN * np.sqrt(variance / size), moves, 0)
