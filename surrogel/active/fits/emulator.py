"""A limit state on the surrogates of its margins, as a function of u."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from ...checks import Array
from ...model.functions.system import Structure
from ...surrogate.protocol import Views
from ..settings import Settings
from .coordinates import Coordinates
from .margins import UNCERTAIN_STDS, Calibrated, FittedMargin, Mixed

CHUNK = 4096


@dataclass(frozen=True)
class Prediction:
    """At some points: the predicted g, its least plausible value, the chance of g <= 0, and
    the predicted margins.
    """

    g: Array
    lowest: Array
    chance: Array
    margins: Array

    @property
    def misclassification(self) -> Array:
        """The chance that the predicted sign is wrong."""
        wrong = np.where(self.g <= 0, 1 - self.chance, self.chance)
        return np.where(self.lowest <= 0, np.clip(wrong, 0, 1), 0)


@dataclass(frozen=True)
class Emulator:
    """``system`` combines the ``own`` margins, each divided by its ``scales``; it also fails
    where ``broken`` says that runs break. Every g is multiplied by ``side``, which is -1 when
    safety is the rare event. Noise comes as normal scores, (points, margins).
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
        return [*self.own, self.broken] if self.broken else list(self.own)

    @cached_property
    def structure(self) -> Structure:
        return Structure("series", (self.system, len(self.own))) if self.broken else self.system

    @property
    def epochs(self) -> int:
        """Of a flight of fireflies, which have less far to go in few variables."""
        return min(self.settings.epochs, 3 * self.dim)

    def ignoring_failed_runs(self) -> Self:
        """Taking the margins at their word where runs broke."""
        return replace(self, broken=None)

    def as_returned(self) -> Self:
        return replace(self, own=[margin.as_returned() for margin in self.own])

    @property
    def has_many_outputs(self) -> bool:
        return any(margin.has_many_outputs for margin in self.own)

    def views(self, u: Array) -> Views:
        return self.coordinates(u, set().union(*(m.views for m in self.margins)))

    def combine(self, columns: Array) -> Array:
        return self.side * self.structure.combine(columns / self.scales)

    def columns(self, u: Array, noise: Array | None = None) -> Array:
        """The predicted margins, (points, margins)."""
        chunks = (self.views(u[k : k + CHUNK]) for k in range(0, len(u), CHUNK))
        means = np.hstack([[margin.mean(views) for margin in self.margins] for views in chunks]).T
        return means if noise is None else means + self.scaled_noise(noise)

    def scaled_noise(self, noise: Array) -> Array:
        return np.asarray(noise * [margin.noise for margin in self.margins])

    def g(self, u: Array) -> Array:
        return self.combine(self.columns(u))

    def noise(self, count: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((count, len(self.margins)))

    def each(self, u: Array) -> list[Mixed]:
        views = self.views(u)
        return [margin.predict(views) for margin in self.margins]

    def predict(self, u: Array, noise: Array | None = None) -> Prediction:
        """Where ``noise`` is not given, it counts as uncertainty."""
        means, bounds, scores = [], [], []
        for k, found in enumerate(self.each(u)):
            mean, std = found.means, found.stds
            if noise is None:
                std = np.hypot(std, self.margins[k].noise)
            else:
                mean = mean + np.outer(found.noise, noise[:, k])
            # A member with little weight gets a narrower band.
            band = -special.ndtri(special.ndtr(-UNCERTAIN_STDS) / found.weights)[:, None]
            means.append(found.weights @ mean)
            bounds.append(self.side * (self.side * mean - band * std).min(axis=0))
            scores.append(0.5 - found.weights @ special.ndtr(-mean / std))
        margins, lowest = np.stack(means, axis=-1), self.combine(np.stack(bounds, axis=-1))
        chance = 0.5 - self.side * self.structure.combine(np.stack(scores, axis=-1))
        return Prediction(self.combine(margins), lowest, chance, margins)

    def paths(self, each: list[Mixed], noise: Array, rng: np.random.Generator) -> Array:
        """Plausible true limit states at the points of `each`, a row for each."""
        drawn = [found.paths(noise[:, k], self.settings.paths, rng) for k, found in enumerate(each)]
        return self.combine(np.stack(drawn, axis=-1))

    def values(self, u: Array) -> Array:
        """The margins as the model would return them, (points, margins)."""
        views = self.views(u)
        return np.column_stack([margin.value(views) for margin in self.margins])

    def value(self, u: Array) -> Array:
        """g as the model would return it."""
        return self.system.combine(self.values(u))

    def judged(self) -> Array:
        """g at the fitted runs as the surrogate scales it: true, and by a fit without the run."""
        margins = np.stack([margin.judged() for margin in self.own], axis=-1)
        return self.side * self.system.combine(margins / self.scales)

    def level(self, columns: Array) -> Array:
        """Like `combine`, but -inf where runs break, since the margins have no say there."""
        if not self.broken:
            return self.combine(columns)
        g = self.system.combine(columns[:, :-1] / self.scales)
        return self.side * np.where(columns[:, -1] <= 0, -np.inf, g)

    def left_out(self, g: Array) -> Array:
        """For each fitted run, whose true values are ``g``: the prediction made without it."""
        values = np.full(len(g), np.nan)
        margins = np.column_stack([m.left_out() for m in self.own])
        values[g > -np.inf] = self.system.combine(margins)
        return values
