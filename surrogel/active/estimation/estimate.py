"""One scenario's probability on the surrogate, and how far the surrogate's error can move it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from ...checks import Array
from ...results.probability import Z95, Probability
from ...sampling.mixture import resample
from ..fits.emulator import Emulator
from ..fits.margins import Mixed
from ..fits.skips import FUTILE
from .residuals import Levels, Residuals
from .sampling import Population, Simulation

# The uncertain samples whose errors are drawn jointly, at a cost of the cube of their number.
JOINTLY_DRAWN = 200
# The draws take the kernel's length scales as known, so their bounds are widened by this factor.
FOR_UNKNOWN_SCALES = 1.2
# Errors cancel in Pf only as far as the kernel has their pattern. This share is taken not to.
UNCANCELLED = 0.5
# No finite set of runs proves a surrogate exact, so an interval is at least so many tolerances.
LEAST_ERROR = 0.3
# Beyond so many measured errors from the failure surface, the surrogate's own variance counts.
MEASURED_LAYER = 2.5
# Explorations start once Pf is known to this share, so that their runs also serve the fit.
ROUGHLY_KNOWN = 0.6
# A run any nearer than this to another, in standard space, would repeat it.
SAME_POINT = 0.01


@dataclass(frozen=True)
class SurrogateError:
    """The surrogate's own ``probability`` of the rare event, and how far off that may be.

    At 95% the true one lies at most ``below`` and ``above`` it. ``residuals`` are set where the
    errors at the runs bound it better than the surrogate's variance does.
    """

    probability: float
    below: float
    above: float
    residuals: Residuals | None

    @property
    def half_width(self) -> float:
        return max(self.below, self.above)

    def pf(
        self, emulator: Emulator, g: Array, simulation: Simulation, sampling_error: bool = True
    ) -> Probability:
        """Return Pf from the ``simulation``, with all of its errors. ``g`` is that of the runs.

        Without ``sampling_error`` the interval holds the surrogate's error alone.
        """
        z95 = Z95 if sampling_error else 0.0
        rare, error = simulation.probability(emulator.combine(simulation.margins) <= 0)
        if self.residuals:
            levels = Levels.of(emulator.level(simulation.smooth), simulation.weights)
            rare = float(levels(0)) * self.residuals.factor(levels)[0]
        scale = rare / self.probability if rare and self.probability else 1.0
        below, above = scale * self.below, scale * self.above
        if not rare:  # only the earlier sample has met a failure
            above += self.probability
        if sampling_error:
            below, above = with_other_errors(emulator, rare, error, below, above)
        pf = Probability.of_failure(emulator.side, rare, below, above)
        if emulator.broken and np.isnan(g).any():
            return _with_skipped_region(pf, emulator, g, simulation, z95)
        return pf


def with_other_errors(
    emulator: Emulator, value: float, standard_error: float, below: float, above: float
) -> tuple[float, float]:
    """Return the distances to the bounds, with the sampling error and the least error added."""
    settings = emulator.settings
    # Near 1 the samples say little of the rare survivors, so the least error does not vanish there.
    least = LEAST_ERROR * settings.tolerance * min(value, max(1 - value, 0.2))
    others = math.hypot(Z95 * standard_error, least)
    return math.hypot(below, others), math.hypot(above, others) + settings.rarest


def _with_skipped_region(
    pf: Probability, emulator: Emulator, g: Array, simulation: Simulation, z95: float
) -> Probability:
    """Widen ``pf``, which counts the region of the skipped runs as failed, for its being safe."""
    fails = emulator.system.combine(simulation.margins) <= 0
    outside_region = simulation.margins[:, -1] > 0
    surely_failed, error = simulation.probability(fails & outside_region)
    low = surely_failed - max(z95 * error, min(pf.below, surely_failed))
    # Pf itself follows the margins into that region, unless there are true collapses too.
    has_collapses = np.isneginf(g).any()
    value = pf.value if has_collapses else min(simulation.probability(fails)[0], pf.high)
    return Probability(pf.low, value, pf.high).widened(low=min(low, value))


@dataclass(frozen=True)
class SurrogateEstimate:
    """A scenario's population, its error, and the samples that a further run could settle."""

    population: Population
    below: float
    above: float
    """At 95%, the true probability lies at most so far from the surrogate's own."""
    uncertain: Array
    """The samples whose predicted sign may be wrong."""
    weights: Array
    misclassification: Array
    each: list[Mixed]
    """For those samples: the probability that each stands for, the chance that its sign is wrong,
    and the prediction of each margin."""
    u: Array
    margins: Array
    """The true runs."""
    residuals: Residuals | None = field(default=None, kw_only=True)

    @staticmethod
    def of(population: Population, u: Array, margins: Array, rng: Generator) -> "SurrogateEstimate":
        """Draw plausible limit states at the uncertain samples, and take the Pf of each."""
        emulator, wrong = population.emulator, population.prediction.misclassification
        chances = population.weights * wrong**0.7
        if not chances.any():
            none = wrong[:0]
            return SurrogateEstimate(population, 0, 0, population.u[:0], none, none, [], u, margins)
        rows, repeats = np.unique(resample(chances, JOINTLY_DRAWN, rng), return_counts=True)
        weights = population.weights[rows] * repeats / JOINTLY_DRAWN
        weights *= chances.sum() / chances[rows]
        uncertain, failed = population.u[rows], population.prediction.g[rows] <= 0
        each = emulator.each(uncertain)
        paths = emulator.paths(each, population.noise[rows], rng)
        changes_of_pf = ((paths <= 0).astype(float) - failed) @ weights
        ends = np.maximum([-1, 1] * np.quantile(changes_of_pf, [0.025, 0.975]), 0)
        below, above = np.hypot(FOR_UNKNOWN_SCALES * ends, UNCANCELLED * weights @ wrong[rows])
        return SurrogateEstimate(
            population, below, above, uncertain, weights, wrong[rows], each, u, margins
        )

    def measured(self, optimism: float, rng: Generator) -> Self:
        """Return it with the bounds that the errors at the runs give, if those are narrower.

        ``optimism`` is the factor by which leave-one-out errors understate those at new runs.
        """
        emulator, population = self.emulator, self.population
        g, spaced = emulator.level(population.simulation.smooth), emulator.coordinates.spaced
        true, left_out = emulator.judged()
        runs, samples = spaced(self.u[self.g > -np.inf]), spaced(population.u)
        residuals = Residuals.of(
            runs, true, left_out, optimism, samples, g, population.weights, rng
        )
        if not residuals:
            return self
        # The runs say nothing of places where the surrogate is far less sure than at them.
        outside_layer = np.abs(g) > MEASURED_LAYER * residuals.size
        wrong_outside = outside_layer * population.prediction.misclassification
        share = residuals.factor(Levels.of(g, population.weights))[1]
        error = math.hypot(share * self.probability, Z95 * population.weights @ wrong_outside)
        if error >= max(self.below, self.above):
            return self
        return replace(self, below=error, above=error, residuals=residuals)

    @property
    def emulator(self) -> Emulator:
        return self.population.emulator

    @property
    def probability(self) -> float:
        """The probability of the rare event."""
        return self.population.probability

    @property
    def error(self) -> SurrogateError:
        return SurrogateError(self.probability, self.below, self.above, self.residuals)

    def pf(self, simulation: Simulation) -> Probability:
        """Return Pf from the ``simulation``, with all of its errors."""
        return self.error.pf(self.emulator, self.g, simulation)

    @property
    def relative(self) -> float:
        """The error that further runs can remove, as a share of the probability."""
        return max(self.below, self.above) / self.probability if self.probability else math.inf

    @property
    def roughly_known(self) -> bool:
        """Whether explorations may start. With no uncertain sample, learning has nothing to run."""
        return self.relative <= ROUGHLY_KNOWN or not len(self.uncertain)

    @property
    def rough(self) -> bool:
        """Whether the surrogate is known not to pass smoothly through the runs."""
        return bool(self.residuals) or any(margin.has_modes for margin in self.emulator.own)

    @property
    def was_searched_before(self) -> bool:
        """Whether an earlier analysis of this solver has searched where it fails."""
        return False

    @cached_property
    def g(self) -> Array:
        """The limit state at the runs, as the surrogate scales it."""
        return self.emulator.system.combine(self.margins)

    @cached_property
    def seen(self) -> Array:
        """The runs, without the coordinates that the surrogate does not depend on."""
        return self.emulator.coordinates.seen(self.u)

    def apart(self, u: Array) -> Array:
        """Return the distance, as the surrogate sees it, from each of these points to each run."""
        spaced = self.emulator.coordinates.spaced
        return np.asarray(cdist(spaced(u), spaced(self.u)))

    def promising(self, u: Array) -> np.ndarray:
        """Return False where a run has been made, or where one would likely be skipped."""
        distances, skipped = self.apart(u), np.isnan(self.g)
        to_skipped = distances[:, skipped].min(axis=1, initial=np.inf)
        to_successful = distances[:, ~skipped].min(axis=1, initial=1e9)
        likely_succeeds = to_skipped > FUTILE * to_successful
        return np.asarray(likely_succeeds & (to_successful > SAME_POINT))
