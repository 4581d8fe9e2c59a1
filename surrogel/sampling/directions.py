"""Proposals for many variables, from the slopes of a cheap function at samples that fail.

Kernels that are fitted in all the variables have weights of no use. Slopes show the few directions
that matter, or the design points of many modes, such as the peaks of fifty years.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from ..checks import Array
from .mixture import NormalComponent, NormalMixture

Function: TypeAlias = Callable[[Array], Array]

STEP = 0.02
MOST_CORNERS = 120
# Nearer design points are one, and one that is this much farther out than the first adds little.
APART, FARTHER = 1.0, 1.5
# The directions that matter are at most so many, and hold this share of the squared slopes.
MOST_DIRECTIONS, HELD = 5, 0.97


def _slopes(function: Function, u: Array) -> tuple[Array, Array]:
    steps = STEP * np.eye(u.shape[1] + 1, u.shape[1], k=-1)
    values = function((u[:, None] + steps).reshape(-1, u.shape[1])).reshape(len(u), -1)
    return values[:, 0], np.nan_to_num((values[:, 1:] - values[:, :1]) / STEP)


def in_few_directions(
    function: Function, points: Array, most: int, rng: np.random.Generator
) -> NormalMixture | None:
    """Fitted to the ``points`` in the active subspace, if there is one; the input law across it.

    After Uribe, Papaioannou, Marzouk and Straub (2021).
    """
    distinct = np.unique(points, axis=0)
    slopes = _slopes(function, rng.permutation(distinct)[: 6 * MOST_DIRECTIONS])[1]
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300
    _, sizes, axes = np.linalg.svd(slopes, full_matrices=False)
    rank = 1 + int(np.searchsorted(np.cumsum(sizes**2), HELD * np.square(sizes).sum()))
    if rank > MOST_DIRECTIONS or not sizes.any():
        return None
    found, axes = NormalMixture.around(points @ axes[:rank].T, most, rng), axes[:rank]

    def lifted(part: NormalComponent) -> NormalComponent:
        _, stds, turn = np.linalg.svd(part.shape(np.eye(rank)) - part.mean)
        return NormalComponent(part.mean @ axes, 1.0, turn @ axes, stds)

    return NormalMixture(list(map(lifted, found.components)), found.shares)


def corners(function: Function, seeds: Array, known: Array | None) -> Array | None:
    """Where two steps of HL-RF lead from these points, each place once."""
    u = seeds if known is None else np.vstack([known, seeds])
    for _ in range(2):
        values, slopes = _slopes(function, u)
        reach = ((slopes * u).sum(axis=1) - values) / ((slopes**2).sum(axis=1) + 1e-300)
        u = np.clip(np.nan_to_num(reach[:, None] * slopes), -10, 10)
    sizes, kept = np.linalg.norm(u, axis=1), list[int]()
    arrived = np.abs(function(u)) < 0.5 * np.linalg.norm(slopes, axis=1)
    apart = cdist(u, u)
    for k in np.flatnonzero(arrived)[np.argsort(sizes[arrived])]:
        if not kept or (apart[k, kept].min() > APART and sizes[k] < sizes[kept[0]] + FARTHER):
            kept.append(k)
    return u[kept[:MOST_CORNERS]] if kept else None


def at_corners(points: Array) -> NormalMixture:
    """Each with the root of its probability as its share, so that the lesser are not lost."""
    squares = np.square(points).sum(axis=1)
    return NormalMixture(
        list(map(NormalComponent, points)), np.exp((squares.min() - squares) / 4).tolist()
    )
