"""A function of u as the searches see it: remembered values and difference gradients."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from ...checks import Array

# In standard deviations. Long enough for a solver that prints six digits, and short enough that
# the bias of a forward difference does not show in the design point.
STEP = 2e-3
# Beyond this a difference is no longer local.
LONGEST_STEP = 0.3
# How far beside a point its curvature is measured: well above a solver's noise.
SIDE_STEP = 0.2
# The longest step from near the origin: a linearisation there can point absurdly far.
STRIDE = 4.0


class Stuck(Exception):
    """The search cannot go on. The text says why, for the user."""


class Spent(Stuck):
    """No calls are left, for this search or any other."""


def norm(vector: Array) -> float:
    """The length, without overflow for g in any units."""
    return math.hypot(*vector)


def tangents(normal: Array) -> Array:
    """Orthonormal rows that span the plane across ``normal``, each close to an axis."""
    order = np.argsort(-np.abs(normal), kind="stable")
    basis = linalg.qr(np.column_stack([normal, np.eye(len(normal))[:, order[1:]]]))[0]
    return np.asarray(basis.T[1:])


def towards(u: Array, others: Sequence[Array]) -> bool:
    """Whether one of ``others`` lies within about 25° of ``u``."""
    return any(u @ v > 0.9 * norm(u) * norm(v) for v in others)


def oblique(dim: int) -> Array:
    """A fixed unit vector that no symmetry of a model is likely to share."""
    rng = np.random.default_rng(dim)
    row = rng.uniform(0.3, 1, dim) * rng.choice([-1, 1], dim)
    return np.asarray(row / np.linalg.norm(row))


def axes(dim: int) -> Array:
    """Both ways along each."""
    return np.vstack([np.eye(dim), -np.eye(dim)])


def between_axes(dim: int, count: int) -> Array:
    """The start of a fixed sequence of unit rows, each far from the axes and those before."""
    pool = np.random.default_rng(dim).standard_normal((512, dim))
    pool /= np.linalg.norm(pool, axis=1, keepdims=True)
    chosen, closeness = [], np.abs(pool).max(axis=1)
    for _ in range(count * (dim > 1)):
        chosen.append(pool[np.argmin(closeness)])
        closeness = np.maximum(closeness, pool @ chosen[-1])
    return np.reshape(chosen, (-1, dim))


class Surface:
    """``g`` maps points (n, dim) to values (n,). ``gradient`` is its exact one, if known.

    Gradients start as forward differences. When a search stalls, as on a rounded or noisy g,
    `coarsen` moves to ever wider central ones. ``clock`` gives the calls made so far, and
    ``record`` their points and values, where other searches make calls too.
    """

    def __init__(
        self,
        g: Callable[[Array], Array],
        dim: int,
        *,
        gradient: Callable[[Array], Array] | None = None,
        step: float = STEP,
        clock: Callable[[], int] | None = None,
        watch: Callable[[Array, float], None] | None = None,
        record: Callable[[], tuple[Array, Array]] | None = None,
    ) -> None:
        self.dim = dim
        self.level = 0
        self.members: Sequence[Surface] = ()
        """The margins of which g is the greatest, if there are several."""
        self.clock = clock or (lambda: len(self._seen))
        self.watch = watch
        self._g, self._gradient, self._record = g, gradient, record
        wider = {min(step * factor, max(step, LONGEST_STEP)) for factor in (10, 100)}
        self._steps = [step, *sorted(wider)]
        self._seen: dict[bytes, float] = {}

    @property
    def step(self) -> float:
        return self._steps[self.level]

    @property
    def tolerance(self) -> float:
        """The distance in u that these gradients can resolve."""
        return max(5e-3, self.step / 4)

    def coarsen(self) -> bool:
        """Widen the differences; false if they are at their widest."""
        if self.level + 1 == len(self._steps):
            return False
        self.level += 1
        return True

    def values(self, points: Array) -> Array:
        keys = [row.tobytes() for row in points]
        new = {key: row for key, row in zip(keys, points, strict=True) if key not in self._seen}
        if new:
            self._seen.update(zip(new, map(float, self._g(np.array([*new.values()]))), strict=True))
        return np.array([self._seen[key] for key in keys])

    def value(self, u: Array) -> float:
        return float(self.values(u[None])[0])

    def seen(self) -> tuple[Array, Array]:
        """Every point so far, and its value."""
        if self._record:
            return self._record()
        points = np.frombuffer(b"".join(self._seen)).reshape(-1, self.dim)
        return points, np.array([*self._seen.values()])

    def beside(self, u: Array, directions: Array) -> tuple[Array, Array]:
        """The points a `SIDE_STEP` either way along each row, (2, rows, dim), and their values."""
        points = u + SIDE_STEP * np.array([directions, -directions])
        return points, self.values(points.reshape(-1, self.dim)).reshape(2, len(directions))

    def linearise(self, u: Array) -> tuple[float, Array]:
        """g and a gradient that is finite and not zero; the differences go as one batch."""
        level = self.level
        while not (gradient := self.differences(u)).any():
            if not self.coarsen():
                self.level = level
                raise Stuck(f"The gradient vanished at distance {norm(u):.3g} from the origin.")
        return self.value(u), gradient

    def differences(self, u: Array) -> Array:
        """The gradient at the present step, even if it is zero."""
        exact = self._gradient if self.level == 0 else None
        shifts = self.step * np.eye(self.dim)
        around = [] if exact else [u + shifts] if self.level == 0 else [u + shifts, u - shifts]
        g, *rest = self.values(np.vstack([u, *around]))
        if not math.isfinite(g):
            raise Stuck(f"g is {g} at distance {norm(u):.3g}, so it has no gradient there.")
        if exact:
            return exact(u)
        slopes = (np.reshape(rest, (-1, self.dim)) - g) / self.step
        if self.level == 0 and np.isfinite(slopes).all():
            return np.asarray(slopes[0])
        slopes = np.array([slopes[0], (g - self.values(u - shifts)) / self.step])
        usable = np.isfinite(slopes)
        if not usable.any(axis=0).all():
            raise Stuck(f"g is not finite on either side of a point at distance {norm(u):.3g}.")
        return np.asarray(np.where(usable, slopes, 0).sum(axis=0) / usable.sum(axis=0))
