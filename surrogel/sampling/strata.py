"""Proposals for discrete variables: components that each keep to one set of their values.

A value is a narrow range of normal scores, which a plain normal component seldom hits.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..checks import Array
from ..model.joint.distribution import JointDistribution
from .mixture import NormalComponent, NormalMixture

# Values with less than this probability always get a component, if there are at most so many.
RARE, MOST_RARE = 0.02, 50


@dataclass(frozen=True, kw_only=True)
class Confined(NormalComponent):
    """A component that keeps the columns ``held`` between ``low`` and ``high``.

    In those it is a truncated standard normal distribution, and in the others it is ``inner``.
    """

    inner: NormalComponent
    held: np.ndarray
    low: Array
    high: Array

    @classmethod
    def to(cls, inner: NormalComponent, held: np.ndarray, low: Array, high: Array) -> "Confined":
        return cls(np.zeros(len(held)), inner=inner, held=held, low=low, high=high)

    @property
    def _tails(self) -> tuple[Array, Array, Array]:
        """The side, ±1, on which the tails beyond both ends keep their digits, and those tails."""
        side = np.where(self.low > -self.high, -1.0, 1.0)
        return side, special.ndtr(side * self.low), special.ndtr(side * self.high)

    def transform(self, normal: Array) -> Array:
        side, first, last = self._tails
        u = np.empty(normal.shape)
        u[:, ~self.held] = self.inner.transform(normal[:, ~self.held])
        share = np.clip(special.ndtr(normal[:, self.held]), 1e-9, 1 - 1e-9)
        u[:, self.held] = side * special.ndtri(first + share * (last - first))
        return u

    def log_density(self, u: Array, squares: Array) -> Array:
        _, first, last = self._tails
        own = u[self.held]
        inside = ((own > self.low[:, None]) & (own <= self.high[:, None])).all(axis=0)
        part = np.square(own).sum(axis=0)
        density = self.inner.log_density(u[~self.held], squares - part) - part / 2
        return np.where(inside, density - np.log(np.abs(last - first)).sum(), -np.inf)


def by_values(
    joint: JointDistribution, points: Array, most: int, rng: np.random.Generator
) -> NormalMixture:
    """Fit components to the ``points`` at each of the ``most`` commonest sets of values."""
    variables, held = joint.discrete.values(), np.isin(joint.names, [*joint.discrete])
    levels = np.transpose([v.level(z) for v, z in zip(variables, points.T[held], strict=True)])
    sets, places, counts = np.unique(levels, axis=0, return_inverse=True, return_counts=True)
    found = NormalMixture([], [])
    for k in np.argsort(-counts, kind="stable")[:most]:
        low, high = np.transpose([v._range(n) for v, n in zip(variables, sets[k], strict=True)])
        own = points[places.ravel() == k][:, ~held]
        if own.size:
            inner = NormalMixture.around(own, 2, rng)
        else:  # Every variable is discrete.
            inner = NormalMixture([NormalComponent(own[0])], [1])
        parts = [Confined.to(part, held, low, high) for part in inner.components]
        found += NormalMixture(parts, inner.shares).scaled(math.sqrt(counts[k]))
    return found


def at_rare_values(joint: JointDistribution, spread: float) -> NormalMixture | None:
    """Return a component at each rare value, with the std ``spread`` in the other variables."""
    inner, parts = NormalComponent(np.zeros(joint.dim - 1), spread), []
    for name, variable in joint.discrete.items():
        rare = np.flatnonzero(np.less(variable.probabilities, RARE))
        if len(rare) > MOST_RARE:
            continue
        for level in rare:
            low, high = np.array(variable._range(int(level)))[:, None]
            parts.append(Confined.to(inner, np.arange(joint.dim) == joint.column(name), low, high))
    return NormalMixture(parts, [1] * len(parts)) if parts else None
