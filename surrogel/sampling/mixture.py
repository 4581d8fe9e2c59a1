"""Normal mixtures, as proposals q for importance sampling. Their samples carry the weights φ/q."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special
from scipy.cluster import vq

from ..checks import Array

# Below a variance of 1/2 the weights have heavy tails; the wide part of a proposal bounds them.
LEAST_VARIANCE = 0.4


@dataclass(frozen=True)
class NormalComponent:
    """A normal distribution in standard normal space.

    Its standard deviations are ``stds`` along the rows of ``axes``, and ``std`` across those.
    """

    mean: Array
    std: float = 1.0
    axes: Array | None = None
    stds: Array | None = None

    def transform(self, normal: Array) -> Array:
        """Return standard normal points, moved so that they follow this distribution."""
        points = self.mean + self.std * normal
        if self.axes is not None and self.stds is not None:
            points += (normal @ self.axes.T * (self.stds - self.std)) @ self.axes
        return points

    def log_density(self, u: Array, squares: Array) -> Array:
        """Return it at the columns of ``u``, up to a constant. ``squares`` is their ‖u‖²."""
        distance = (squares - (2 * self.mean) @ u + self.mean @ self.mean) / self.std**2
        volume = len(self.mean) * math.log(self.std)
        if self.axes is not None and self.stds is not None:
            along = self.axes @ u - (self.axes @ self.mean)[:, None]
            distance += np.dot(self.stds**-2 - self.std**-2, along * along)
            volume += np.log(self.stds / self.std).sum()
        return np.asarray(-distance / 2 - volume)

    @classmethod
    def around(cls, points: Array) -> Self:
        """Fit one to ``points``. Axes whose variances differ by sampling noise alone share one."""
        n, dim = points.shape
        mean = points.mean(axis=0)
        distinct = len(np.unique(points[:, 0]))
        if distinct < dim + 3:
            return cls(mean)
        centred = points - mean
        variances, axes = np.linalg.eigh(centred.T @ centred / n)
        # The Marchenko-Pastur edges, for a third of the points: those of a chain are dependent.
        noise = min(math.sqrt(3 * dim / distinct), 0.7)
        bulk = float(variances.mean()) if dim > 5 else 1.0
        apart = (variances < bulk * (1 - noise) ** 2) | (variances > bulk * (1 + noise) ** 2)
        if not apart.all():
            bulk = float(variances[~apart].mean())
        stds = np.sqrt(np.maximum(variances[apart], LEAST_VARIANCE))
        return cls(mean, math.sqrt(max(bulk, LEAST_VARIANCE)), axes.T[apart], stds)


@dataclass(frozen=True)
class NormalMixture:
    """A mixture of normal distributions, whose ``shares`` need not sum to 1."""

    components: Sequence[NormalComponent]
    shares: Sequence[float]

    def __add__(self, other: "NormalMixture") -> "NormalMixture":
        return NormalMixture([*self.components, *other.components], [*self.shares, *other.shares])

    def scaled(self, total: float) -> "NormalMixture":
        """Return the same mixture, with shares that sum to ``total``."""
        whole = sum(self.shares)
        return NormalMixture(self.components, [total * share / whole for share in self.shares])

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return independent points u in random order, and their weights φ(u)/q(u)."""
        shares = np.divide(self.shares, sum(self.shares))
        u = rng.standard_normal((size, len(self.components[0].mean)))
        ends = np.cumsum(rng.multinomial(size, shares))
        for component, block in zip(self.components, np.split(u, ends[:-1]), strict=True):
            block[:] = component.transform(block)
        u = u.take(rng.permutation(size), axis=0)
        return u, self.weights(u)

    def transform(self, normal: Array) -> tuple[Array, Array]:
        """Return the same from standard normal points, whose last column picks the component."""
        ends = special.ndtri(np.cumsum(self.shares)[:-1] / sum(self.shares))
        picked, u = np.searchsorted(ends, normal[:, -1]), normal[:, :-1].copy()
        for k, component in enumerate(self.components):
            u[picked == k] = component.transform(u[picked == k])
        return u, self.weights(u)

    def weights(self, u: Array) -> Array:
        u = np.ascontiguousarray(u.T)
        squares = np.einsum("ij,ij->j", u, u)
        ratio = np.zeros(len(squares))
        total = sum(self.shares)
        for component, share in zip(self.components, self.shares, strict=True):
            exponent = component.log_density(u, squares) + squares / 2
            ratio += share / total * np.exp(np.clip(exponent, -600, 600))
        return 1 / ratio

    @classmethod
    def around(cls, points: Array, most: int, rng: np.random.Generator) -> "NormalMixture":
        """Fit up to ``most`` components to the clusters of ``points``."""
        dim = points.shape[1]
        clusters = int(np.clip(len(np.unique(points[:, 0])) // (5 * dim + 10), 1, most))
        labels = np.zeros(len(points), dtype=int)
        if clusters > 1:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "One of the clusters is empty")
                labels = vq.kmeans2(points, clusters, iter=5, minit="++", rng=rng)[1]
        groups = [points[labels == label] for label in np.unique(labels)]
        # The root gives small regions more than their due, so that they are not lost.
        return cls([NormalComponent.around(g) for g in groups], [math.sqrt(len(g)) for g in groups])


def defensive(dim: int, probability: float, centre: Array | None = None) -> NormalMixture:
    """Return a unit normal density, mixed with one that reaches events of that probability."""
    beta = -float(special.ndtri(min(max(probability, 1e-300), 0.5)))
    radius = max(beta, 1.0) + 0.5
    origin = np.zeros(dim) if centre is None else centre
    wide = NormalComponent(origin, math.sqrt(1 + radius**2 / dim))
    return NormalMixture([NormalComponent(origin), wide], [1, 3])


def resample(weights: Array, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return ``size`` indices in proportion to ``weights``, by systematic resampling."""
    total = np.cumsum(weights)
    return np.asarray(np.searchsorted(total, (np.arange(size) + rng.random()) / size * total[-1]))


def effective_size(weights: Array) -> float:
    """Return Kish's effective sample size of these weights."""
    if not weights.any():
        return 0.0
    shares = weights / weights.sum()
    return float(1 / (shares @ shares))
