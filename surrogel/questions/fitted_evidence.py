"""Evidence that is itself fitted, and how far the error of its surrogate moves the answers.

An error e of the evidence acts as a shift of it. So it changes log Pf by a·e at the failures less
b·e at all the posterior's samples, where a and b are the derivatives of the two log integrals
with respect to a shift.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.random import Generator

from ..active.acquisition.exploration import MAX_SCORE
from ..active.estimation.estimate import FOR_UNKNOWN_SCALES, UNCANCELLED, SurrogateEstimate
from ..active.estimation.estimator import PfEstimate
from ..active.estimation.sampling import Population
from ..active.estimation.survey import ScenarioEstimator
from ..active.fits.emulator import Emulator
from ..active.fits.fitters import LimitStateFit
from ..checks import Array
from ..results.probability import Probability
from ..results.questions import some_rows
from ..sampling.mixture import resample
from .observation import Observation
from .posterior import Impossible
from .scenarios import Conditions

# The error is worked out for so many scenarios, from so many samples, at so many of their points.
SCENARIOS, SAMPLES, POINTS = 3, 3000, 40
# After so many fits in a row by which the evidence is impossible, that is believed.
PATIENCE = 6
# All the evidence together may use this share of the tolerance.
SHARE_OF_TOLERANCE = 0.4


@dataclass(frozen=True)
class EvidenceErrors:
    """The ``errors`` that one piece of evidence gives some scenarios, as shares of their Pf.

    ``relative`` is the largest, scaled so that it can be held against the whole tolerance.
    """

    errors: dict[int, float]
    relative: float
    at_deciding_points: SurrogateEstimate

    def holds(self) -> bool:
        return True

    def least_sure(self) -> SurrogateEstimate:
        return self.at_deciding_points

    def matters(self, u: Array, distances: Array) -> np.ndarray:
        return np.ones(len(u), dtype=bool)


class EvidenceEstimator:
    """Makes each fit of one ``observation`` known to the posteriors, and estimates its effect.

    ``limit_states`` have the scenarios, and ``count`` pieces of evidence share the tolerance.
    ``refusals`` holds the errors of the latest fits, if the evidence is impossible by those.
    """

    def __init__(
        self,
        observation: Observation,
        limit_states: Mapping[str, ScenarioEstimator],
        count: int,
        on_error: str,
    ) -> None:
        self.observation, self._limit_states = observation, limit_states
        self._share, self._on_error = SHARE_OF_TOLERANCE / math.sqrt(count), on_error
        self._in_use: Emulator | None = None
        self.refusals: list[Impossible] = []

    def use(self, fit: LimitStateFit) -> None:
        """Let the observation take its value from this fit."""
        self.observation.check_single(fit.runs.margins.shape[1])
        if fit.emulator is not self._in_use:
            self._in_use = emulator = fit.emulator
            # A skipped run says nothing of the evidence, where a collapse does.
            is_skipping = self._on_error == "skip"
            self.observation.emulator = emulator.ignoring_failed_runs() if is_skipping else emulator
            self.observation.fits += 1

    def adopt(self, estimate: PfEstimate) -> None:
        self.use(estimate.fit)

    def on_fit(
        self,
        fit: LimitStateFit,
        follow: Callable[[Population, Generator], None] | None,
        rng: Generator,
    ) -> PfEstimate:
        self.use(fit)
        emulator, effects = fit.emulator, self._effects(fit.emulator, rng)
        errors: dict[int, float] = {}
        for k, error, _ in effects:
            errors[k] = max(error, errors.get(k, 0))
        _, error, u = max(effects, key=lambda effect: effect[1])
        weights, noise = np.full(len(u), 1 / len(u)), np.zeros((len(u), len(emulator.margins)))
        population = Population(emulator, u, weights, noise, emulator.predict(u, noise))
        if follow:
            follow(population, rng)
        # All these points are uncertain, whatever the sign of the evidence is there.
        own = SurrogateEstimate(
            population, 0, 0, u, weights, weights, emulator.each(u), fit.u, fit.margins
        )
        return PfEstimate.guided_by(own, fit, EvidenceErrors(errors, error / self._share, own))

    def _effects(self, emulator: Emulator, rng: Generator) -> list[tuple[int, float, Array]]:
        """Return some scenarios, each with its error and the points that decide that."""
        try:
            effects = [
                (k, *_Effect(self.observation, estimator, k, rng).error())
                for estimator in self._limit_states.values()
                for k in _some_answers(estimator)
            ]
        except Impossible as nearest:
            self.refusals.append(nearest)
            if len(self.refusals) > PATIENCE:
                raise
            first = cast(Conditions, next(iter(self._limit_states.values())).scenarios[0])
            u = emulator.coordinates.plausible(nearest.u[:POINTS], MAX_SCORE)
            return [(0, math.inf, first.posterior.prior(u, self.observation.at))]
        self.refusals = []
        return effects


class _Effect:
    """The effect of one observation's error on the scenario ``k`` of an ``estimator``."""

    def __init__(
        self, observation: Observation, estimator: ScenarioEstimator, k: int, rng: Generator
    ) -> None:
        assert observation.emulator
        self.observation, self.evidence = observation, observation.emulator.ignoring_failed_runs()
        self.scenario, self.rng = cast(Conditions, estimator.scenarios[k]), rng
        self.scenario.posterior.refresh(rng)
        survey, mixture = estimator.survey, self.scenario.posterior.base
        self.limit_state = survey.estimate.reported if survey else None
        if survey:
            mixture = survey.proposal(k, rng).mixture(survey.estimate.emulator)
        self.v, self.weights = mixture.draw(SAMPLES, rng)

    def _terms(self, shift: float) -> tuple[Array, Array]:
        """Return the points u, and their log terms of the integrals over all and over failure."""
        self.observation.shift = shift
        try:
            u, logs = self.scenario.posterior(self.v)
        finally:
            self.observation.shift = 0.0
        fails = self.limit_state.g(self.scenario.place(u)) <= 0 if self.limit_state else False
        return u, np.array([logs, np.where(fails, logs, -np.inf)]) + np.log(self.weights)

    def _drawn_errors(self, u: Array) -> Array:
        """Return plausible errors of the evidence's surrogate at these points, a row for each."""
        evidence, no_noise = self.evidence, np.zeros((len(u), len(self.evidence.margins)))
        return evidence.paths(evidence.each(u), no_noise, self.rng) - evidence.g(u)

    def _resampled(self, points: Array, logs: Array) -> Array:
        return np.asarray(points[resample(np.exp(logs - logs.max()), POINTS, self.rng)])

    def error(self) -> tuple[float, Array]:
        """Return the error as a share of Pf, and the points at which the evidence decides it."""
        is_measured = bool(self.observation.given.std)
        u, terms = self._terms(0.0)
        points = self.scenario.posterior.prior(u, self.observation.at)
        usual = self._resampled(points, terms[0])
        # The evidence's change over one standard deviation, in its own units and the surrogate's.
        moved = usual + 0.1 * self.rng.standard_normal(usual.shape)
        scatter, scaled_scatter = (
            10 * _rms(function(moved) - function(usual))
            for function in (self.evidence.as_returned().value, self.evidence.g)
        )
        unit = scatter / scaled_scatter
        step = 0.1 * scatter + 2 * unit * _rms(self._drawn_errors(usual))
        lowered, raised = self._terms(-step)[1], self._terms(step)[1]
        deciding, derivatives = [], []
        for here, low, high in zip(terms, lowered, raised, strict=True):
            if not np.isfinite(here).any():
                continue
            changes = np.logaddexp.reduce([low, high], axis=1) - np.logaddexp.reduce(here)
            changes = np.clip(changes, None if is_measured else -3, 1e6)
            derivatives.append(float(np.nan_to_num(changes[1] - changes[0])) / (2 * step))
            # Survival is decided at its boundary, and a measurement wherever the posterior lies.
            boundary = np.where(np.isfinite(low), -np.inf, high)
            has_boundary = not is_measured and np.isfinite(boundary).any()
            deciding.append(self._resampled(points, boundary if has_boundary else here))
        errors = unit * self._drawn_errors(np.vstack(deciding)).reshape(-1, len(deciding), POINTS)
        signs = np.array([-1.0, 1.0])[: len(deciding)]
        changes_of_pf = errors.mean(axis=2) @ (derivatives * signs)
        # Errors cancel only as far as the kernel has their pattern, and their gradient counts too.
        least = UNCANCELLED / scatter if is_measured else 0.0
        uncancelled = max(abs(np.diff([0, *derivatives])[-1]), least) * _rms(errors)
        correlated = FOR_UNKNOWN_SCALES * np.quantile(np.abs(changes_of_pf), 0.95)
        return math.hypot(correlated, uncancelled), np.vstack(deciding)


def _some_answers(estimator: ScenarioEstimator) -> list[int]:
    """Return a few of the answers that count, from the first to the last."""
    known = estimator.counted_answers() or [0]
    return [known[row] for row in some_rows(len(known), SCENARIOS)]


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) + 1e-300


def with_evidence_errors(
    probabilities: Sequence[Probability],
    scenarios: Sequence[Conditions],
    estimates: Sequence[PfEstimate],
) -> list[Probability]:
    """Add to each interval the errors of the evidence, whose last ``estimates`` are given."""
    shares = np.zeros(len(probabilities))
    for estimate in estimates:
        places, errors = np.transpose(sorted(cast(EvidenceErrors, estimate.survey).errors.items()))
        shares = np.hypot(shares, np.interp(range(len(shares)), places, np.minimum(errors, 1e3)))
    return [
        Probability.around(pf.value, *np.hypot([pf.below, pf.above], share * pf.value))
        if share and scenario.has_evidence
        else pf
        for pf, scenario, share in zip(probabilities, scenarios, shares, strict=False)
    ]
