"""The surrogate's error, measured at true runs near its failure surface.

With F(t) the probability that the surrogate is at most t, and r the error at a point drawn from
around that surface, Pf is the mean of F(-r). Each run's r is that of a fit without it.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy import linalg, special
from scipy.spatial.distance import cdist, pdist

from ...checks import Array
from ...sampling.mixture import effective_size, resample
from ..settings import Settings


@dataclass(frozen=True)
class Levels:
    """F, from samples with the surrogate's values ``g`` in rising order."""

    g: Array
    totals: Array

    @classmethod
    def of(cls, g: Array, weights: Array) -> Self:
        order = np.argsort(g)
        return cls(np.clip(g[order], -1e300, 1e300), np.cumsum(weights[order]))

    def __call__(self, t: Array | float) -> Array:
        return np.asarray(np.interp(t, self.g, self.totals))

    def band(self, ratio: float) -> tuple[float, float]:
        """The levels at which the odds are smaller and larger by that ``ratio`` than at 0."""
        odds = special.logit(min(float(self(0)), 0.9)) + np.log([1 / ratio, ratio])
        low, high = np.interp(special.expit(odds), self.totals, self.g)
        return float(low), float(high)

    def nearness(self, g: Array, ratio: float) -> Array:
        """1 on the surface, falling to 0 across that band."""
        low, high = self.band(ratio)
        half = max(min(-low, high), 1e-300)
        return np.asarray(1 - np.square(np.clip(g, -half, half) / half))


def _matched(runs: Array, surface: Array) -> Array:
    """Weights by which the ``runs`` stand for the ``surface``: kernel mean matching."""
    width = np.median(pdist(surface[:100], "sqeuclidean")) + 1e-6

    def kernel(a: Array, b: Array) -> Array:
        return np.asarray(np.exp(-cdist(a, b, "sqeuclidean") / width))

    # The ridge keeps the weights even, where the runs allow.
    matrix = kernel(runs, runs) + 2 * np.eye(len(runs))
    wanted = kernel(runs, surface).mean(axis=1) + 2 / len(runs)
    weights = np.maximum(linalg.solve(matrix, wanted, assume_a="pos"), 0)
    return np.asarray(weights / weights.sum())


@dataclass(frozen=True)
class Residuals:
    """``errors`` of runs, with the ``weights`` by which they stand for the failure surface.

    ``optimism`` is how much larger the errors were at new runs than leave-one-out has them.
    """

    errors: Array
    weights: Array
    optimism: float
    most: float

    @classmethod
    def of(
        cls, u: Array, true: Array, unseen: Array, optimism: float, samples: Array, g: Array,
        weights: Array, settings: Settings, rng: Generator,
    ) -> Self | None:  # fmt: skip
        """From runs at ``u`` and weighted ``samples``; None if too few are near the surface."""
        levels = Levels.of(g, weights)
        on = weights * levels.nearness(g, settings.layer)
        if not levels(0) or effective_size(on) < settings.measured:
            return None
        # Chosen by the prediction: to choose by the truth would leave out the large errors.
        low, high = levels.band(settings.layer**2)
        if (near := (unseen > low) & (unseen < high)).sum() < settings.measured:
            return None
        shares = _matched(u[near], samples[rng.permutation(resample(on, 300, rng))])
        if effective_size(shares) < settings.measured:
            return None
        return cls((true - unseen)[near], shares, optimism, settings.layer**2)

    @property
    def size(self) -> float:
        return self.optimism * math.sqrt(np.pi / 2) * float(self.weights @ np.abs(self.errors))

    def factor(self, levels: Levels) -> tuple[float, float]:
        """Pf over the surrogate's own, and the half-width of that at 95%."""
        # A larger error is of a mode that the fit has met there, and by now knows of.
        ratios = np.minimum(levels(-self.errors) / levels(0), self.most)
        mean, count = float(self.weights @ ratios), effective_size(self.weights)
        variance = np.square(self.weights * (ratios - mean)).sum() * count / (count - 1)
        return mean, float(special.stdtrit(count - 1, 0.975) * self.optimism * math.sqrt(variance))
