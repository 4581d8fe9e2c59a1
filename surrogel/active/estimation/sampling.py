"""Weighted samples of a scenario, with what the surrogate predicts for them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...checks import Array
from ..fits.emulator import Emulator, Prediction


@dataclass(frozen=True)
class Simulation:
    """A sample with its predicted ``margins``, which are ``smooth`` without their noise.

    Only the first of its points ``u`` are kept. The points are independent in sets of ``set_size``.
    The ``weights`` sum to about 1, or to exactly 1 if they are ``normalised``.
    """

    u: Array
    weights: Array
    margins: Array
    smooth: Array
    set_size: int = 1
    normalised: bool = False

    def probability(self, event: np.ndarray) -> tuple[float, float]:
        """Return the probability of the samples in ``event``, and its standard error."""
        terms = self.weights * event
        value = min(float(terms.sum()), 1.0)
        if self.normalised:
            terms = terms - value * self.weights
        sums = terms.reshape(-1, self.set_size).sum(axis=1)
        return value, float(sums.std(ddof=1)) * math.sqrt(len(sums))


@dataclass(frozen=True)
class Population:
    """A round's sample, with the surrogate's uncertainty at each point.

    The ``weights`` sum to about 1. ``noise`` holds normal scores for the noise of each margin.
    """

    emulator: Emulator
    u: Array
    weights: Array
    noise: Array
    prediction: Prediction

    @classmethod
    def pooled(cls, populations: Sequence[Self]) -> Self:
        """Return one population in which the failures of each of these count alike."""
        if len(populations) == 1:
            return populations[0]
        predictions = (vars(each.prediction).values() for each in populations)
        return cls(
            populations[0].emulator,
            np.vstack([each.u for each in populations]),
            np.concatenate([each.weights / (each.interest.sum() + 1e-12) for each in populations]),
            np.vstack([each.noise for each in populations]),
            Prediction(*map(np.concatenate, zip(*predictions, strict=True))),
        )

    @property
    def failed_weights(self) -> Array:
        return self.weights * (self.prediction.g <= 0)

    @property
    def probability(self) -> float:
        return float(self.weights @ (self.prediction.g <= 0))

    @cached_property
    def simulation(self) -> Simulation:
        smooth = self.prediction.margins - self.emulator.scaled_noise(self.noise)
        return Simulation(self.u, self.weights, self.prediction.margins, smooth)

    @property
    def interest(self) -> Array:
        """Weights that favour the points which fail or may fail."""
        chance = np.clip(self.prediction.chance, 0, 1)
        return self.weights * (self.prediction.lowest <= 0) * np.sqrt(chance)
