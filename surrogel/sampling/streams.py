"""Standard normal points: random ones, a Latin hypercube, or scrambled Sobol points."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import special
from scipy.stats import qmc

from ..checks import Array

KINDS = ("random", "lhs", "sobol")
# Sobol points come in independent sets of this size, whose scatter gives the sampling error.
SET_SIZE = 2048
# Sets are kept for reuse until they hold so many numbers.
MOST_KEPT = 8_000_000


def _normal_scores(cube: Array) -> Array:
    return np.asarray(special.ndtri(cube.clip(2.0**-53, 1 - 2.0**-53)))


def normal_stream(kind: str, dim: int, rng: Generator) -> Callable[[int], Array]:
    """Return a function that draws the next points. Sobol points continue one sequence."""
    if kind == "random":
        return lambda size: rng.standard_normal((size, dim))
    if kind == "lhs":
        hypercube = qmc.LatinHypercube(dim, rng=rng)
        return lambda size: _normal_scores(hypercube.random(size))
    sequence = qmc.Sobol(dim, bits=52, rng=rng)

    def draw(size: int) -> Array:
        # scipy warns unless a Sobol sequence starts with a power of 2.
        first = 2 ** (size.bit_length() - 1)
        parts = [sequence.random(part) for part in (first, size - first) if part]
        return _normal_scores(np.vstack(parts))

    return draw


def sobol_normals(dim: int, size: int, rng: Generator | int) -> Array:
    """Return scrambled Sobol points as standard normal ones. ``size`` is a power of 2."""
    # The scrambled points have 30 bits, and may be exactly 0.
    return np.asarray(special.ndtri(qmc.Sobol(dim, rng=rng).random(size) + 2.0**-31))


class SobolSets:
    """Independent sets of Sobol points for `NormalMixture.transform`, in ``dim`` variables.

    All the values of a curve use the same sets, so that the curve comes out smooth.
    """

    def __init__(self, dim: int, rng: Generator) -> None:
        self._columns = dim + 1
        self._seed = int(rng.integers(2**32))
        self._kept: dict[int, Array] = {}

    def sets(self, first: int, count: int) -> Array:
        return np.vstack([self._set(number) for number in range(first, first + count)])

    def _set(self, number: int) -> Array:
        if number in self._kept:
            return self._kept[number]
        points = sobol_normals(self._columns, SET_SIZE, np.random.default_rng([self._seed, number]))
        # The last column picks a component. It gets the first coordinate, which is spread best.
        points = np.roll(points, -1, axis=1)
        if number * points.size < MOST_KEPT:
            self._kept[number] = points
        return points
