"""The density-ratio factors, held against what a weighted sample says of each variable."""

import math
from dataclasses import dataclass

import numpy as np

from ..checks import Array
from .density import Density
from .mixture import effective_size

# A variable matters if failure moves it this much, as a share of the one that it moves most.
MATTERS = 1 / 3
# Its factor is about 0 if it is below this part of that share. For a linear g in normal
# variables, a factor is at least the share's square.
ABOUT_ZERO = 0.1
# Standard errors by which a move must stand out from the sampling noise.
CERTAIN = 5.0


@dataclass(frozen=True)
class Ranking:
    """``unranked`` are the variables whose factor is NaN, or about 0 though they matter.

    ``order`` is every variable by its factor or, if unranked, by how much it matters.
    """

    importance: dict[str, float]
    unranked: tuple[str, ...]
    order: tuple[str, ...]


def rank(
    density: Density, mpp: Array, used: tuple[str, ...], u: Array, weights: Array, fails: np.ndarray
) -> Ranking:
    """The factors at ``mpp``. The points ``u`` with their ``weights`` are a sample of the law."""
    law, factors = density.law, density.importance(mpp, used)
    rare = fails if weights @ fails <= weights.sum() / 2 else ~fails
    moves = _moves(law.correlate(u[rare]), weights[rare]) * np.isin(law.names, used)
    shares = dict(zip(law.names, moves / (moves.max() or 1), strict=True))
    unranked = tuple(
        name
        for name, factor in factors.items()
        if math.isnan(factor) or (shares[name] > MATTERS and factor < ABOUT_ZERO * shares[name])
    )
    sizes = factors | {name: shares[name] for name in unranked}
    return Ranking(factors, unranked, tuple(sorted(sizes, key=lambda name: -sizes[name])))


def _moves(z: Array, weights: Array) -> Array:
    """How far the event takes each normal score: its mean, or its gain in spread."""
    size = effective_size(weights)
    if not size:
        return np.zeros(z.shape[1])
    mean = weights @ z / weights.sum()
    variance = np.maximum(weights @ (z - mean) ** 2 / weights.sum(), 1)
    moves = np.sqrt(mean**2 + variance - 1 - np.log(variance))
    return np.where(moves > CERTAIN * np.sqrt(variance / size), moves, 0)
