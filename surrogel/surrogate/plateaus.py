"""These functions prepare margins that are rounded, pass-or-fail or cut off at 0 for a fit.

A run that returns exactly 0 would otherwise confirm any surface drawn through that plateau.
"""

import math

import numpy as np
from scipy.spatial import distance

from ..checks import Array

# A grid that is finer than this share of the largest value does not matter.
FINEST = 1e-5
# This share of it is the error of the arithmetic.
ROUNDING = 1e-13
# A value this many times the size of all the others is a flag, such as -1e30 for a collapse.
FLAG = 1e9


def _grid_step(y: Array) -> float:
    """Return the step that all differences of ``y`` are multiples of, or 0 (Euclid's algorithm)."""
    size = float(np.abs(y).max())
    gaps = np.diff(np.unique(y))
    gaps = np.sort(gaps[gaps > 1e3 * ROUNDING * size])
    step = 0.0
    for gap in gaps:
        rest = step
        step = float(gap)
        while rest > size * ROUNDING / FINEST:
            step, rest = rest, abs(math.remainder(step, rest))
        if step < FINEST * size:
            return 0.0
        step = gap / round(gap / step)
    return step


def is_rounded(y: Array) -> bool:
    """Return whether ``y`` takes many levels of one grid."""
    return len(np.unique(y)) >= 5 and _grid_step(y) > 0


def threshold(y: Array) -> float:
    """Return where a margin on a grid truly changes sign: midway between its levels around 0.

    For a margin that is on no grid, that is 0.
    """
    step = _grid_step(y)
    has_both_signs = y.min() <= 0 < y.max()
    if not step or not (has_both_signs or is_rounded(y)):
        return 0.0
    nearest = y[np.argmin(np.abs(y))]
    return float(nearest - step * math.ceil(nearest / step - 1e-6) + step / 2)


def largest_size(y: Array) -> float:
    """Return the largest size among ``y``, without infinite values and flags, or else 1.

    Beside a flag all other values would look like one level of a grid, whatever their signs.
    """
    sizes = np.unique(np.abs(y[np.isfinite(y) & (y != 0)]))
    # A model may have a flag for each side. At least three ordinary values must be left.
    for flags in (2, 1):
        if len(sizes) >= flags + 3 and sizes[-flags] / FLAG > sizes[-flags - 1]:
            return float(sizes[-flags - 1])
    return float(sizes[-1]) if len(sizes) else 1.0


def deepened(y: Array, u: Array) -> Array:
    """Return ``y`` with each 0 of a plateau as far below 0 as the nearest safe run is above.

    Beside negative values a 0 is no plateau, but the rounding of a run on the failure surface.
    """
    flat, safe = y == 0, y > 0
    if flat.sum() < 2 or not safe.any() or (y < 0).any():
        return y
    nearest_safe = distance.cdist(u, u[safe]).argmin(axis=1)
    return np.where(flat, -y[safe][nearest_safe], y)
