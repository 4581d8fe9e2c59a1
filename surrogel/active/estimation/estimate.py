"""A probability on the surrogate, and how far the surrogate's uncertainty can move it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist

from ...checks import Array
from ...results.base import reliability_index
from ...sampling.mixture import resample
from ..fits.emulator import Emulator
from ..fits.margins import Mixed
from .residuals import Levels, Residuals
from .sampling import Population, Simulation

Z95 = 1.96


@dataclass(frozen=True)
class Probability:
    """A value between its 95% bounds."""

    low: float
    value: float
    high: float

    @classmethod
    def of_failure(cls, side: float, rare: float, below: float, above: float) -> Self:
        """From the probability of the rare side, which is safety when ``side`` is -1."""
        bounds = np.clip([rare - below, rare, rare + above], 0, 1)
        return cls(*map(float, bounds if side > 0 else 1 - bounds[::-1]))

    @property
    def relative(self) -> float:
        spread = max(self.high - self.value, self.value - self.low)
        return spread / self.value if self.value else math.inf

    def widened(self, low: float = 1.0, high: float = 0.0) -> Self:
        return type(self)(max(min(self.low, low), 0.0), self.value, min(max(self.high, high), 1.0))

    def stretched(self, factor: float) -> Self:
        """The bounds ``factor`` times as far away; the lower one in ratio, so it stays above 0."""
        low = self.value * (self.low / self.value) ** factor if self.value else 0.0
        return self.widened(low, self.value + factor * (self.high - self.value))

    def fields(self) -> dict[str, Any]:
        beta = reliability_index(self.value)
        return {"pf": self.value, "beta": beta, "interval": (self.low, self.high)}


@dataclass(frozen=True)
class SurrogateEstimate:
    """``below`` and ``above`` bound the true probability around the surrogate's own, at 95%.

    ``uncertain`` are samples whose sign may be wrong, and ``weights`` the probability that each
    stands for; ``each`` predicts the margins there. ``u`` and ``margins`` are the true runs.
    """

    population: Population
    below: float
    above: float
    uncertain: Array
    weights: Array
    misclassification: Array
    each: list[Mixed]
    u: Array
    margins: Array
    residuals: Residuals | None = field(default=None, kw_only=True)
    """Set where the surrogate's measured errors bound the probability better than its spread."""

    @classmethod
    def of(cls, population: Population, rng: np.random.Generator, **more: Any) -> Self:
        """Draw plausible limit states at the uncertain samples, and take the Pf of each."""
        emulator, wrong = population.emulator, population.prediction.misclassification
        settings = emulator.settings
        appeal = population.weights * wrong**0.7
        if not appeal.any():
            return cls(population, 0, 0, population.u[:0], wrong[:0], wrong[:0], [], **more)
        rows, repeats = np.unique(resample(appeal, settings.candidates, rng), return_counts=True)
        weights = population.weights[rows] * repeats / settings.candidates
        weights *= appeal.sum() / appeal[rows]
        u, failed = population.u[rows], population.prediction.g[rows] <= 0
        paths = emulator.paths(each := emulator.each(u), population.noise[rows], rng)
        shifts = ((paths <= 0).astype(float) - failed) @ weights
        ends = np.maximum([-1, 1] * np.quantile(shifts, [0.025, 0.975]), 0)
        below, above = np.hypot(settings.widen * ends, settings.uncancelled * weights @ wrong[rows])
        return cls(population, below, above, u, weights, wrong[rows], each, **more)

    def measured(self, optimism: float, rng: np.random.Generator) -> Self:
        """With the bounds that the errors at the runs give, if those are the narrower."""
        emulator, population = self.emulator, self.population
        g, seen = emulator.level(population.simulation.smooth), emulator.coordinates.spaced
        true, unseen = emulator.judged()
        residuals = Residuals.of(
            seen(self.u[self.g > -np.inf]), true, unseen, optimism, seen(population.u), g,
            population.weights, rng,
        )  # fmt: skip
        if not residuals:
            return self
        # The runs say nothing of places where the surrogate is far less sure than at them.
        beyond = np.abs(g) > emulator.settings.beyond * residuals.size
        unmet = Z95 * population.weights @ (beyond * population.prediction.misclassification)
        error = residuals.factor(Levels.of(g, population.weights))[1]
        error = math.hypot(error * self.probability, unmet)
        if error >= max(self.below, self.above):
            return self
        return replace(self, below=error, above=error, residuals=residuals)

    @property
    def emulator(self) -> Emulator:
        return self.population.emulator

    @property
    def probability(self) -> float:
        """Of the rare side."""
        return self.population.probability

    @property
    def relative(self) -> float:
        return max(self.below, self.above) / self.probability if self.probability else math.inf

    @property
    def roughly_known(self) -> bool:
        """Whether probes may start. With no uncertain sample, learning has nothing left to run."""
        return self.relative <= self.emulator.settings.roughly or not len(self.uncertain)

    @property
    def rough(self) -> bool:
        """Whether the surrogate is known not to pass smoothly through the runs."""
        return bool(self.residuals) or any(margin.has_modes for margin in self.emulator.own)

    @property
    def explored(self) -> bool:
        """Whether an earlier analysis of this solver has searched where it fails."""
        return False

    @cached_property
    def g(self) -> Array:
        return self.emulator.system.combine(self.margins)

    @cached_property
    def seen(self) -> Array:
        """The runs, as far as the surrogate tells them apart."""
        return self.emulator.coordinates.seen(self.u)

    def apart(self, u: Array) -> Array:
        """The distance in that sense from each of these points to each run."""
        return np.asarray(cdist(*map(self.emulator.coordinates.spaced, (u, self.u))))

    def promising(self, u: Array) -> np.ndarray:
        """False where a run has been, or the nearest was skipped and another likely would be."""
        apart, skipped = self.apart(u), np.isnan(self.g)
        nearest = apart[:, skipped].min(axis=1, initial=np.inf)
        successful = apart[:, ~skipped].min(axis=1, initial=1e9)
        settings = self.emulator.settings
        return np.asarray((nearest > settings.futile * successful) & (successful > settings.apart))

    def pf(self, simulation: Simulation) -> Probability:
        """With the sampling error of ``simulation``."""
        emulator, settings, g = self.emulator, self.emulator.settings, self.g
        rare, error = simulation.probability(emulator.combine(simulation.margins) <= 0)
        below, above = self.below, self.above
        if self.residuals:
            levels = Levels.of(emulator.level(simulation.smooth), simulation.weights)
            rare = float(levels(0)) * self.residuals.factor(levels)[0]
            below = above = self.relative * rare
        other = math.hypot(Z95 * error, settings.unseen * settings.tolerance * rare)
        below, above = math.hypot(below, other), math.hypot(above, other)
        pf = Probability.of_failure(emulator.side, rare, below, above + settings.rarest)
        if not (emulator.broken and np.isnan(g).any()):
            return pf
        # So far the region of the skipped runs counts as failure; add the reading that it is safe.
        fails = emulator.system.combine(simulation.margins) <= 0
        surely, error = simulation.probability(fails & (simulation.margins[:, -1] > 0))
        # Pf itself follows the margins into that region, unless there are true collapses too.
        value = pf.value if np.isneginf(g).any() else min(simulation.probability(fails)[0], pf.high)
        low = surely - max(Z95 * error, min(pf.value - pf.low, surely))
        return Probability(pf.low, value, pf.high).widened(low=min(low, value))
