"""A margin as a function of u, with cached values and finite-difference gradients."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from ...checks import Array

# All lengths are in standard deviations. This step is long enough for a solver that prints six
# digits, and short enough that the bias of a forward difference does not show in the design point.
STEP = 2e-3
# Beyond this a difference is no longer local.
WIDEST_DIFFERENCE = 0.3
# Curvature is measured this far beside a point, which is well above a solver's noise.
SIDE_STEP = 0.2
# The longest move from near the origin, where a linearisation can point absurdly far.
LONGEST_MOVE = 4.0
# Two directions are alike if the cosine between them is above this: about 25°.
ALIKE_COSINE = 0.9


class SearchFailed(Exception):
    """The search cannot go on. The text says why, for the user."""


class OutOfRuns(SearchFailed):
    """No runs are left, for this search or any other."""


def norm(vector: Array) -> float:
    """Return the length, without overflow for g in any units."""
    return math.hypot(*vector)


def across(vector: Array, normal: Array) -> Array:
    """Return the part of ``vector`` at right angles to ``normal``."""
    unit = normal / norm(normal)
    return np.asarray(vector - (unit @ vector) * unit)


def tangents(normal: Array) -> Array:
    """Return orthonormal rows that span the plane across ``normal``, each close to an axis."""
    order = np.argsort(-np.abs(normal), kind="stable")
    basis = linalg.qr(np.column_stack([normal, np.eye(len(normal))[:, order[1:]]]))[0]
    return np.asarray(basis.T[1:])


def in_direction_of(u: Array, others: Sequence[Array]) -> bool:
    """Return whether ``u`` lies in about the same direction as one of ``others``."""
    return any(u @ other > ALIKE_COSINE * norm(u) * norm(other) for other in others)


def oblique(dim: int) -> Array:
    """Return a fixed unit vector that no symmetry of a model is likely to share."""
    rng = np.random.default_rng(dim)
    row = rng.uniform(0.3, 1, dim) * rng.choice([-1, 1], dim)
    return np.asarray(row / np.linalg.norm(row))


def axes(dim: int) -> Array:
    """Return the unit vectors both ways along each axis."""
    return np.vstack([np.eye(dim), -np.eye(dim)])


def between_axes(dim: int, count: int) -> Array:
    """Return the first of a fixed sequence of unit rows, each far from the axes and the others."""
    if dim == 1:
        return np.empty((0, 1))
    pool = np.random.default_rng(dim).standard_normal((512, dim))
    pool /= np.linalg.norm(pool, axis=1, keepdims=True)
    largest_cosines = np.abs(pool).max(axis=1)
    chosen = []
    for _ in range(count):
        chosen.append(pool[np.argmin(largest_cosines)])
        largest_cosines = np.maximum(largest_cosines, pool @ chosen[-1])
    return np.reshape(chosen, (-1, dim))


class Surface:
    """A surface wraps a function ``g`` from points (n, dim) to values (n,), and runs each once.

    Gradients start as forward differences, or as the exact ``gradient`` if there is one. When a
    search stalls, as on a rounded or noisy g, `coarsen` moves to ever wider central differences.

    Parameters
    ----------
    count_runs
        Returns the number of runs so far, for the history.
    on_iterate
        Is given u and g at each iterate, to show progress.
    all_runs
        Returns the points and values of all runs so far, if other searches make runs too.
    """

    def __init__(
        self,
        g: Callable[[Array], Array],
        dim: int,
        *,
        gradient: Callable[[Array], Array] | None = None,
        step: float = STEP,
        count_runs: Callable[[], int] | None = None,
        on_iterate: Callable[[Array, float], None] | None = None,
        all_runs: Callable[[], tuple[Array, Array]] | None = None,
    ) -> None:
        self.dim = dim
        self.coarseness = 0
        """How many times the differences have been widened."""
        self.members: Sequence[Surface] = ()
        """The margins of which g is the greatest, if there are several."""
        self.count_runs = count_runs or (lambda: len(self._cache))
        self.on_iterate = on_iterate
        self._g = g
        self._gradient = gradient
        self._all_runs = all_runs
        wider = {min(step * factor, max(step, WIDEST_DIFFERENCE)) for factor in (10, 100)}
        self._steps = [step, *sorted(wider)]
        self._cache: dict[bytes, float] = {}

    @property
    def step(self) -> float:
        return self._steps[self.coarseness]

    @property
    def tolerance(self) -> float:
        """The distance in u that these gradients can resolve."""
        return max(5e-3, self.step / 4)

    def coarsen(self) -> bool:
        """Widen the differences. Return False if they are at their widest already."""
        if self.coarseness + 1 == len(self._steps):
            return False
        self.coarseness += 1
        return True

    def values(self, points: Array) -> Array:
        keys = [row.tobytes() for row in points]
        new = {key: row for key, row in zip(keys, points, strict=True) if key not in self._cache}
        if new:
            new_values = self._g(np.array([*new.values()]))
            self._cache.update(zip(new, map(float, new_values), strict=True))
        return np.array([self._cache[key] for key in keys])

    def value(self, u: Array) -> float:
        return float(self.values(u[None])[0])

    def seen(self) -> tuple[Array, Array]:
        """Return every point that has been run, and its value."""
        if self._all_runs:
            return self._all_runs()
        points = np.frombuffer(b"".join(self._cache)).reshape(-1, self.dim)
        return points, np.array([*self._cache.values()])

    def beside(self, u: Array, directions: Array) -> tuple[Array, Array]:
        """Return the points a `SIDE_STEP` either way along each row, (2, rows, dim), and g."""
        points = u + SIDE_STEP * np.array([directions, -directions])
        return points, self.values(points.reshape(-1, self.dim)).reshape(2, len(directions))

    def linearise(self, u: Array) -> tuple[float, Array]:
        """Return g and a gradient that is finite and not zero, with wider differences if needed."""
        coarseness = self.coarseness
        while not (gradient := self.gradient(u)).any():
            if not self.coarsen():
                self.coarseness = coarseness
                raise SearchFailed(
                    f"The gradient vanished at a distance of {norm(u):.3g} from the origin: small "
                    "changes of the variables do not change the margin there."
                )
        return self.value(u), gradient

    def gradient(self, u: Array) -> Array:
        """Return the gradient at the present step, even if it is zero."""
        is_central = self.coarseness > 0
        exact = None if is_central else self._gradient
        shifts = self.step * np.eye(self.dim)
        batch = [u]
        if not exact:
            batch.append(u + shifts)
        if is_central:
            batch.append(u - shifts)
        g = self.values(np.vstack(batch))[0]
        if not math.isfinite(g):
            raise SearchFailed(
                f"The margin is {g} at a point at a distance of {norm(u):.3g} from the origin, so "
                "the search has no gradient to follow."
            )
        if exact:
            return exact(u)
        forward = (self.values(u + shifts) - g) / self.step
        if not is_central and np.isfinite(forward).all():
            return np.asarray(forward)
        backward = (g - self.values(u - shifts)) / self.step
        both = np.array([forward, backward])
        finite = np.isfinite(both)
        if not finite.any(axis=0).all():
            raise SearchFailed(
                "The margin is not finite on either side of a point at a distance of "
                f"{norm(u):.3g} from the origin, so the search has no gradient to follow."
            )
        return np.asarray(np.where(finite, both, 0).sum(axis=0) / finite.sum(axis=0))
