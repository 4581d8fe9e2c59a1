"""Weighted simulation on the surrogate: β at one design, and how it changes with the design."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.stats import qmc

from ..checks import Array
from ..results.base import reliability_index
from ..sampling.chains import descend
from ..sampling.mixture import Mixture, defensive, resample
from .emulator import Limit

# Samples while the design moves, and for the last word (then β is within about 0.003).
ROUGH, FINE = 2**12, 2**16
CHAINS = 150
# The points on the failure surface that stand for it while the optimiser moves the design.
ANCHORS = 32
# The share of a proposal that guards against regions which the chains missed.
GUARD = 0.3
# Failure is looked for this far beyond the target β; rarer than RAREST, it counts as not found.
HORIZON, RAREST = 4.0, 1e-18


def _draw(
    regions: list[Array], pf: float, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Quasi-random points around ``regions``, with weights that sum to the probability."""
    dim = regions[0].shape[1]
    mixture = defensive(dim, pf).scaled(GUARD)
    for region in regions:
        mixture += Mixture.around(region, 6, rng).scaled((1 - GUARD) / len(regions))
    normal = special.ndtri(np.clip(qmc.Sobol(dim, rng=rng).random(size), 1e-12, 1 - 1e-12))
    ends = np.rint(np.cumsum(mixture.shares) / sum(mixture.shares) * size).astype(int)
    blocks = zip(mixture.components, np.split(normal, ends[:-1]), strict=True)
    u = np.vstack([component.shape(block) for component, block in blocks])
    return u, mixture.weights(u) / size


@dataclass(frozen=True)
class Sample:
    """Weighted points ``u`` with the surrogate's ``g`` there."""

    limit: Limit
    u: Array
    weights: Array
    g: Array

    @classmethod
    def at_target(cls, limit: Limit, beta: float, size: int, rng: np.random.Generator) -> "Sample":
        """Centred on the worst outcomes of probability Φ(-β), whether or not they fail."""
        pf, dim = float(special.ndtr(-beta)), limit.space.random
        middle = limit.g(np.zeros((1, dim)))
        # Positive throughout, so that the walk ends on the probability and not on failure.
        region = descend(
            lambda u: np.exp(np.arcsinh(limit.g(u) - middle)), dim, CHAINS, 4 * pf, rng
        )
        u, weights = _draw([region[0]], pf, size, rng)
        return cls(limit, u, weights, limit.g(u))

    @classmethod
    def at_failure(cls, limit: Limit, beta: float, size: int, rng: np.random.Generator) -> "Sample":
        """Centred on the failure region, and on what plausibly belongs to it."""
        functions: list[Callable[[Array], Array]] = [limit.g, lambda u: limit.bounds(u)[0]]
        floor = float(special.ndtr(-max(beta, 2) - HORIZON))
        walks = [descend(f, limit.space.random, CHAINS, floor, rng) for f in functions]
        u, weights = _draw([walk[0] for walk in walks], walks[0][1], size, rng)
        return cls(limit, u, weights, limit.g(u))

    def moved(self, limit: Limit) -> "Sample":
        """The same points under a design close by."""
        return Sample(limit, self.u, self.weights, limit.g(self.u))

    def _beta(self, failed: np.ndarray, errors: float = 0.0) -> float:
        """β, moved by that many sampling ``errors``; from the rarer side, which is the surer."""
        sign = 1 if self.weights @ failed <= self.weights.sum() / 2 else -1
        terms = self.weights * (failed if sign > 0 else ~failed)
        share = float(terms.sum() - sign * errors * terms.std() * math.sqrt(len(terms)))
        return sign * reliability_index(min(share, 1.0)) if share > RAREST else sign * math.inf

    @cached_property
    def beta(self) -> float:
        return self._beta(self.g <= 0)

    @cached_property
    def _rows(self) -> slice:
        """Bounds cost more than means, and a part of a large sample is enough for them."""
        return slice(None, None, len(self.u) // (2 * ROUGH) | 1)

    @cached_property
    def _bounds(self) -> Array:
        low, high = self.limit.bounds(self.u[self._rows])
        return np.array([np.minimum(low, self.g[self._rows]), np.maximum(high, self.g[self._rows])])

    @cached_property
    def doubt(self) -> tuple[float, float]:
        """The lowest and the highest β that the surrogate leaves open."""
        weights = self.weights[self._rows]
        part = Sample(self.limit, self.u[self._rows], weights * len(self.u) / len(weights), self.g)
        middle = part._beta(self.g[self._rows] <= 0)
        shift = self.beta - middle if math.isfinite(self.beta) and math.isfinite(middle) else 0.0
        low, high = (part._beta(bound <= 0) + shift for bound in self._bounds)
        return min(low, self.beta), max(high, self.beta)

    @property
    def interval(self) -> tuple[float, float]:
        """The doubt, widened by the sampling error."""
        if not math.isfinite(self.beta):
            return self.doubt
        low, high = (self._beta(self.g <= 0, errors) - self.beta for errors in (-1.96, 1.96))
        return self.doubt[0] + low, self.doubt[1] + high

    def doubtful(self, count: int, rng: np.random.Generator) -> Array:
        """Up to ``count`` points, well apart, where a call removes the most doubt."""
        (low, high), u = self._bounds, self.u[self._rows]
        mass = self.weights[self._rows] * ((low <= 0) & (high > 0))
        if not mass.any():
            return u[:0]
        rows = np.unique(resample(mass, 16 * count + 16, rng))
        u, worth, chosen = u[rows], (high - low)[rows], []
        for _ in range(min(count, len(u))):
            chosen.append(u[np.argmax(worth)])
            worth = worth * -np.expm1(-np.square(u - chosen[-1]).sum(axis=1) / 2)
        return np.array(chosen)


class Anchor:
    """How β changes with the design, from points on the level of g that has the target's Pf.

    A point k at which g rises by Δg moves its piece of that surface outward by Δg / ‖∇g‖, which
    thins the probability behind it by exp(-β·Δg / ‖∇g‖). Summed over the pieces, this has the
    simulation's value and gradient at the sample's design, whatever the surface's shape.
    """

    def __init__(self, sample: Sample, beta: float, rng: np.random.Generator) -> None:
        self.sample, self.limit, self._decay = sample, sample.limit, max(beta, 1.0)
        order, pf = np.argsort(sample.g), float(special.ndtr(-beta))
        below = np.cumsum(sample.weights[order])
        self.level = float(np.interp(pf, below, sample.g[order]))
        first, last = np.searchsorted(below, [pf / 1.4, pf * 1.4])
        band = order[min(first, len(order) - 2) : last + 1]
        band = np.sort(band)  # in the order drawn, so that every region gets its due
        rows = band[resample(sample.weights[band], ANCHORS, rng)]
        self.u, self._g = sample.u[rows], sample.g[rows]
        ahead = self.limit.g(self.u[:, None] + 0.05 * np.eye(self.u.shape[1]))
        slopes = np.linalg.norm(ahead - self._g[:, None], axis=1) / 0.05
        self.slopes = np.maximum(slopes, max(0.3 * float(np.median(slopes)), 1e-3))
        self._shares = self.slopes / self.slopes.sum()
        self.excess = float(self.slack(self.limit.d[None])[0])
        """About how far β lies above its target."""

    def slack(self, d: Array) -> Array:
        """β less its target, for designs (n, size)."""
        moves = (self.limit.g(self.u, d[:, None]) - self._g + self.level) / self.slopes
        lowest = moves.min(axis=1)
        thinned = np.exp(-self._decay * (moves - lowest[:, None])) @ self._shares
        return np.asarray(lowest - np.log(thinned) / self._decay)

    def hope(self, d: Array) -> Array:
        """By how much the surrogate's doubt lets β be higher at designs (n, size)."""
        few = slice(None, None, ANCHORS // 4)
        low, high = self.limit.bounds(self.u[few], d[:, None])
        return np.asarray(((high - low) / 2 / self.slopes[few]).mean(axis=1))

    def least_known(self, d: Array) -> Array:
        """The point u of the surface that is most in doubt at the one design ``d``."""
        low, high = self.limit.bounds(self.u, d)
        return np.asarray(self.u[np.argmax(high - low)])
