"""An emulator is a limit state on the surrogates of its margins, as a function of u."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from ...checks import Array
from ...model.functions.system import Structure
from ...surrogate.protocol import Features
from ..settings import Settings
from .coordinates import Coordinates
from .margins import UNCERTAIN_STDS, Calibrated, FittedMargin, Mixed

# Points are predicted so many at a time, which bounds the size of the kernel matrix.
CHUNK = 4096
# So many sample paths are enough for their 2.5% quantiles.
SAMPLE_PATHS = 300


@dataclass(frozen=True)
class Prediction:
    """This is the predicted ``g`` at some points, and the ``margins`` that it combines.

    ``lowest`` is the least plausible value of g, and ``chance`` is the probability of g <= 0.
    """

    g: Array
    lowest: Array
    chance: Array
    margins: Array

    @property
    def misclassification(self) -> Array:
        """This is the chance that the predicted sign is wrong."""
        wrong = np.where(self.g <= 0, 1 - self.chance, self.chance)
        return np.where(self.lowest <= 0, np.clip(wrong, 0, 1), 0)


@dataclass(frozen=True)
class Emulator:
    """The ``system`` combines the model's ``own`` margins, each divided by its ``scales``.

    The limit state also fails where ``broken`` predicts that runs fail. Every g is multiplied by
    ``side``, which is -1 when safety is the rare event. An argument ``noise`` holds normal scores,
    as (points, margins).
    """

    own: Sequence[Calibrated]
    system: Structure
    coordinates: Coordinates
    settings: Settings
    broken: FittedMargin | None = None
    side: float = 1.0
    scales: Array | float = 1.0

    @property
    def dim(self) -> int:
        return self.coordinates.joint.dim

    @cached_property
    def margins(self) -> list[Calibrated]:
        """These are the model's own margins, and last ``broken`` if there is one."""
        return [*self.own, self.broken] if self.broken else list(self.own)

    @cached_property
    def structure(self) -> Structure:
        """This combines all the `margins`."""
        return Structure("series", (self.system, len(self.own))) if self.broken else self.system

    @property
    def epochs(self) -> int:
        """A search makes so many moves. In few variables its fireflies have less far to go."""
        return min(self.settings.epochs, 3 * self.dim)

    @property
    def has_many_outputs(self) -> bool:
        return any(margin.has_many_outputs for margin in self.own)

    def ignoring_failed_runs(self) -> Self:
        """Return the limit state of the margins alone, also where runs fail."""
        return replace(self, broken=None)

    def as_returned(self) -> Self:
        """Return this emulator with `value`, `values` and `left_out` in the model's own units."""
        return replace(self, own=[margin.as_returned() for margin in self.own])

    def features(self, u: Array) -> Features:
        """Return the features of these points that the margins read."""
        return self.coordinates(
            u, {name for margin in self.margins for name in margin.input_transforms}
        )

    def combine(self, columns: Array) -> Array:
        """Return g, given the margins in the last axis."""
        return self.side * self.structure.combine(columns / self.scales)

    def columns(self, u: Array, noise: Array | None = None) -> Array:
        """Return the predicted margins, as (points, margins)."""
        chunks = (self.features(u[k : k + CHUNK]) for k in range(0, len(u), CHUNK))
        means = np.hstack(
            [[margin.mean(features) for margin in self.margins] for features in chunks]
        ).T
        return means if noise is None else means + self.scaled_noise(noise)

    def g(self, u: Array) -> Array:
        return self.combine(self.columns(u))

    def noise(self, count: int, rng: np.random.Generator) -> Array:
        """Draw the normal scores of the noise at so many points."""
        return rng.standard_normal((count, len(self.margins)))

    def scaled_noise(self, noise: Array) -> Array:
        return np.asarray(noise * [margin.noise for margin in self.margins])

    def each(self, u: Array) -> list[Mixed]:
        """Return the prediction of each margin."""
        features = self.features(u)
        return [margin.predict(features) for margin in self.margins]

    def predict(self, u: Array, noise: Array | None = None) -> Prediction:
        """Predict g with its uncertainty. Unless ``noise`` is given, that counts as uncertain."""
        means, bounds, safeties = [], [], []
        for k, mixed in enumerate(self.each(u)):
            mean, std, weights = mixed.means, mixed.stds, mixed.weights
            if noise is None:
                std = np.hypot(std, self.margins[k].noise)
            else:
                mean = mean + np.outer(mixed.noise, noise[:, k])
            # A member with little weight gets a narrower band.
            band = -special.ndtri(special.ndtr(-UNCERTAIN_STDS) / weights)[:, None]
            means.append(weights @ mean)
            bounds.append(self.side * (self.side * mean - band * std).min(axis=0))
            # One half less the chance of failure has the margin's sign, and combines as it does.
            safeties.append(0.5 - weights @ special.ndtr(-mean / std))
        margins = np.stack(means, axis=-1)
        lowest = self.combine(np.stack(bounds, axis=-1))
        chance = 0.5 - self.side * self.structure.combine(np.stack(safeties, axis=-1))
        return Prediction(self.combine(margins), lowest, chance, margins)

    def paths(self, each: list[Mixed], noise: Array, rng: np.random.Generator) -> Array:
        """Draw sample paths of the true g at the points of ``each``, a row for each path."""
        drawn = [mixed.paths(noise[:, k], SAMPLE_PATHS, rng) for k, mixed in enumerate(each)]
        return self.combine(np.stack(drawn, axis=-1))

    def values(self, u: Array) -> Array:
        """Return the margins without their transforms, as (points, margins)."""
        features = self.features(u)
        return np.column_stack([margin.value(features) for margin in self.margins])

    def value(self, u: Array) -> Array:
        """Return g from those `values`, without the side."""
        return self.system.combine(self.values(u))

    def judged(self) -> Array:
        """Return two rows, scaled as `g` is: the truth at the fitted runs, and leave-one-out."""
        margins = np.stack([margin.judged() for margin in self.own], axis=-1)
        return self.side * self.system.combine(margins / self.scales)

    def level(self, columns: Array) -> Array:
        """Do as `combine` does, but take g as -inf where runs fail: it has no value there."""
        if not self.broken:
            return self.combine(columns)
        g = self.system.combine(columns[:, :-1] / self.scales)
        return self.side * np.where(columns[:, -1] <= 0, -np.inf, g)

    def left_out(self, g: Array) -> Array:
        """Return `value` at each run by a fit without it, or NaN where the true ``g`` failed."""
        values = np.full(len(g), np.nan)
        margins = np.column_stack([margin.left_out() for margin in self.own])
        values[g > -np.inf] = self.system.combine(margins)
        return values
