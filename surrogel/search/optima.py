"""This module runs a swarm, and picks the distinct local maxima from where it ends."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize
from scipy.spatial.distance import cdist

from ..checks import Array
from ..errors import InputError
from .adapter import run_mealpy
from .firefly import NEIGHBOURS, Objective, fly

# Where the line between two fireflies is probed for a valley.
PROBES = np.array([0.05, 0.2, 0.4, 0.7])
# The finite-difference step of the last climb, as a share of the box: above a surrogate's noise.
STEP = 1e-6


@dataclass(frozen=True)
class Optima:
    """These are local maxima ``x`` and their ``values``, best first. There may be none."""

    x: Array
    values: Array


def maximize(
    objective: Objective,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    rng: np.random.Generator,
    optimizer: Any = None,
    start: Array | None = None,
    separation: float = 0.0,
    size: int = 40,
    epochs: int = 40,
    most: int = 12,
    polish: bool = True,
    onto: Callable[[Array], Array] | None = None,
    flat: float = 0.0,
) -> Optima:
    """Find up to ``most`` local maxima of ``objective`` in a box, at least ``separation`` apart.

    ``objective`` maps points (n, d) to values (n,), and may return -inf. The rows of ``start``
    join the swarm of ``size``, which is filled up at random. ``optimizer`` is a mealpy optimiser
    to run in the place of the fireflies. ``polish`` ends with a quasi-Newton climb of each peak,
    which a swarm alone does not finish beyond a few dimensions. ``onto`` moves points to where
    they may be, such as a surface; NaN says that there is no such place. A dip of the objective
    that is no deeper than ``flat`` does not part two peaks.
    """
    low, high = np.atleast_1d(np.asarray(lower, float)), np.atleast_1d(np.asarray(upper, float))
    width = high - low
    if not (np.isfinite(width) & (width > 0)).all():
        raise InputError(f"The box needs finite lower < upper, got {low} and {high}.")

    def landscape(unit: Array) -> tuple[Array, Array]:
        x = np.minimum(low + unit * width, high)
        nowhere: Any = False
        if onto is not None:
            placed = onto(x)
            nowhere = np.isnan(placed).any(axis=1)
            x = np.where(nowhere[:, None], x, placed)
            unit = (x - low) / width
        values = np.asarray(objective(x), dtype=float)
        return unit, np.where(np.isnan(values) | nowhere, -np.inf, values)

    def brightness(unit: Array) -> Array:
        return landscape(unit)[1]

    def peaks(x: Array, values: Array) -> tuple[Array, Array]:
        return _peaks(brightness, x, values, width, separation, flat)

    seeds = np.empty((0, len(low))) if start is None else (np.atleast_2d(start) - low) / width
    at_random = latin_hypercube(max(size - len(seeds), 0), len(low), rng)
    swarm = np.vstack([np.clip(seeds, 0, 1), at_random])
    if optimizer is None:
        x, values = fly(landscape, swarm, rng, epochs)
    else:
        x, values = run_mealpy(optimizer, landscape, swarm, rng, epochs)
    x, values = peaks(x, values)
    if polish and len(x):
        x = np.array([_climb(brightness, point) for point in x[:most]])
        x, values = peaks(*landscape(x))
        # In many dimensions a swarm merges early, so climb also from its farthest first places.
        spare = swarm[brightness(swarm) > -np.inf]
        while len(spare) and len(x) < most:
            known, far = len(x), np.argmax(cdist(spare, x).min(axis=1))
            x = np.vstack([x, _climb(brightness, spare[far])])
            x, values = peaks(*landscape(x))
            if len(x) <= known:
                break
            spare = np.delete(spare, far, axis=0)
    return Optima(np.minimum(low + x[:most] * width, high), values[:most])


def distinct(x: Array, distance: float) -> np.ndarray:
    """Mark the points that have no earlier one nearer than ``distance``."""
    return np.asarray(~np.tril(cdist(x, x) < distance, -1).any(axis=1))


def latin_hypercube(size: int, dim: int, rng: np.random.Generator) -> Array:
    return np.asarray((rng.random((size, dim)).argsort(axis=0) + rng.random((size, dim))) / size)


def _peaks(
    objective: Objective, x: Array, values: Array, width: Array, separation: float, flat: float
) -> tuple[Array, Array]:
    """Return the points, best first, that distance and a valley part from brighter neighbours."""
    order = np.argsort(-values, kind="stable")[: np.count_nonzero(values > -np.inf)]
    gaps = cdist(x * width, x * width)
    apart: list[int] = []
    for k in order:
        if not apart or gaps[k, apart].min() > separation:
            apart.append(k)
    x, values = x[apart], values[apart]
    if len(x) < 2:
        return x, values
    gaps = cdist(x, x)
    pairs = [(k, j) for k in range(len(x)) for j in np.argsort(gaps[k, :k])[:NEIGHBOURS]]
    dimmer, brighter = np.array(pairs).T
    lines = x[dimmer, None] + PROBES[:, None] * (x[brighter] - x[dimmer])[:, None]
    lowest = objective(lines.reshape(-1, x.shape[1])).reshape(len(pairs), -1).min(axis=1)
    no_valley = lowest >= values[dimmer] - flat - 1e-9 * np.abs(values[dimmer])
    # Two points that have all but met differ only by rounding, which fakes a valley.
    coincide = gaps[dimmer, brighter] < 100 * STEP
    peak = ~np.isin(np.arange(len(x)), dimmer[no_valley | coincide])
    return x[peak], values[peak]


def climb(objective: Objective, start: Array, lower: Array, upper: Array) -> Array:
    """Return the local maximum within a box that a quasi-Newton search reaches from ``start``."""
    width = upper - lower
    return lower + width * _climb(lambda x: objective(lower + x * width), (start - lower) / width)


def _climb(objective: Objective, start: Array) -> Array:
    """Return the highest point that L-BFGS-B meets in the unit cube, from ``start``."""
    dim, base = len(start), float(objective(start[None])[0])
    highest, best = base, start

    def value_and_gradient(x: Array) -> tuple[float, Array]:
        nonlocal highest, best
        ends = np.clip(x + STEP * np.vstack([np.eye(dim), -np.eye(dim)]), 0, 1)
        values = objective(np.vstack([x, ends]))
        if values[0] > highest:
            highest, best = values[0], x.copy()
        if not np.isfinite(values).all():
            return -np.inf, np.zeros(dim)
        span = np.diag(ends[:dim] - ends[dim:])
        return float(values[0]), (values[1 : dim + 1] - values[dim + 1 :]) / span

    # The first step of L-BFGS-B is the gradient: scale it to stay on this peak.
    scale = 100 * float(np.linalg.norm(value_and_gradient(start)[1]))

    def loss(x: Array) -> tuple[float, Array]:
        value, gradient = value_and_gradient(x)
        scaled = (base - value) / scale if np.isfinite(value) else 1.0
        return scaled, -gradient / scale

    if 0 < scale < np.inf:
        options = {"maxfun": 60 + dim, "ftol": 1e-12, "gtol": 1e-8}
        optimize.minimize(
            loss, start, jac=True, method="L-BFGS-B", bounds=[(0, 1)] * dim, options=options
        )
    return best
