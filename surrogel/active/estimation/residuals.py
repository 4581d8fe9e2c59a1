"""The surrogate's error in Pf is measured here, from true runs near its failure surface.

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

# "Around the surface" is the layer across which Pf changes by this factor to each side.
LAYER_RATIO = 1.8
# Runs count if they are predicted within a layer that is twice as thick.
RUN_LAYER_RATIO = LAYER_RATIO**2
# The scatter of fewer errors than these is no measure.
MIN_RESIDUALS = 20


@dataclass(frozen=True)
class Levels:
    """This is F, the distribution function of the surrogate's g, estimated from weighted samples.

    ``g`` holds their values in rising order, and ``totals`` their cumulative weights.
    """

    g: Array
    totals: Array

    @classmethod
    def of(cls, g: Array, weights: Array) -> Self:
        order = np.argsort(g)
        return cls(np.clip(g[order], -1e300, 1e300), np.cumsum(weights[order]))

    def __call__(self, t: Array | float) -> Array:
        return np.asarray(np.interp(t, self.g, self.totals))

    def band(self, ratio: float) -> tuple[float, float]:
        """Return the values of g at which the odds are ``ratio`` times smaller and larger."""
        log_odds = special.logit(min(float(self(0)), 0.9)) + np.log([1 / ratio, ratio])
        low, high = np.interp(special.expit(log_odds), self.totals, self.g)
        return float(low), float(high)

    def nearness(self, g: Array) -> Array:
        """Return 1 on the failure surface, falling to 0 across the layer around it."""
        low, high = self.band(LAYER_RATIO)
        half_width = max(min(-low, high), 1e-300)
        return np.asarray(1 - np.square(np.clip(g, -half_width, half_width) / half_width))


def _matching_weights(runs: Array, surface: Array) -> Array:
    """Return weights by which the ``runs`` stand for the ``surface``, by kernel mean matching."""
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
    """Residuals are the leave-one-out ``errors`` of the runs near the failure surface.

    By their ``weights`` they stand for the whole surface. ``optimism`` is how many times larger the
    errors at new runs were than leave-one-out has them.
    """

    errors: Array
    weights: Array
    optimism: float

    @classmethod
    def of(
        cls,
        u: Array,
        true: Array,
        left_out: Array,
        optimism: float,
        samples: Array,
        g: Array,
        weights: Array,
        rng: Generator,
    ) -> Self | None:
        """Return the residuals of the runs at ``u``, or None if too few are near the surface.

        ``true`` and ``left_out`` are g at those runs. The ``samples``, with the surrogate's ``g``
        and their ``weights``, show where the surface is.
        """
        levels = Levels.of(g, weights)
        surface_weights = weights * levels.nearness(g)
        if not levels(0) or effective_size(surface_weights) < MIN_RESIDUALS:
            return None
        # Chosen by the prediction: to choose by the truth would leave out the large errors.
        low, high = levels.band(RUN_LAYER_RATIO)
        near = (left_out > low) & (left_out < high)
        if near.sum() < MIN_RESIDUALS:
            return None
        surface = samples[rng.permutation(resample(surface_weights, 300, rng))]
        run_weights = _matching_weights(u[near], surface)
        if effective_size(run_weights) < MIN_RESIDUALS:
            return None
        return cls((true - left_out)[near], run_weights, optimism)

    @property
    def size(self) -> float:
        """This is the errors' standard deviation, estimated from their mean absolute value."""
        return self.optimism * math.sqrt(np.pi / 2) * float(self.weights @ np.abs(self.errors))

    def factor(self, levels: Levels) -> tuple[float, float]:
        """Return the true Pf over the surrogate's own, and the half-width of that at 95%."""
        # A larger error comes from a failure mode that the fit met at that run, and now knows.
        ratios = np.minimum(levels(-self.errors) / levels(0), RUN_LAYER_RATIO)
        mean = float(self.weights @ ratios)
        count = effective_size(self.weights)
        variance = np.square(self.weights * (ratios - mean)).sum() * count / (count - 1)
        return mean, float(special.stdtrit(count - 1, 0.975) * self.optimism * math.sqrt(variance))
