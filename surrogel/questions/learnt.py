"""Evidence that is itself learnt: how far the error of its surrogate moves the answers.

An error e of the evidence acts as a shift of it. So it changes log Pf by a·e at the failures less
b·e at all the posterior's samples, where a and b are the slopes of the two integrals by a shift.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..active.choices import Choices
from ..active.estimation.estimator import PfEstimate
from ..active.estimation.sampling import Population, Proposal
from ..active.fits.emulator import Emulator
from ..active.fits.routes import Route
from ..active.settings import Settings
from ..active.state import Runs
from ..checks import Array
from ..sampling.mixture import resample
from .observation import Observation
from .posterior import Impossible
from .reading import Reading
from .survey import Joint, OfReading, OverCases

SAMPLES, POINTS, CASES = 3000, 40, 3
# Fits in a row by which the evidence cannot be, after which that is believed.
PATIENCE = 6


@dataclass(frozen=True)
class Doubt:
    """``errors`` are the shares of Pf at some cases, and ``relative`` the largest, in its share of
    the tolerance.
    """

    errors: dict[int, float]
    relative: float
    worst: PfEstimate

    def holds(self) -> bool:
        return True

    def least_sure(self) -> PfEstimate:
        return self.worst


class OfEvidence(OfReading):
    """``main`` has the cases; ``share`` is that of the tolerance which this evidence may use."""

    _adopted: Emulator | None = None

    def __init__(
        self, reading: Reading, choices: Choices, settings: Settings, observation: Observation,
        main: Sequence[OverCases], share: float,
    ) -> None:  # fmt: skip
        super().__init__(reading, choices, settings)
        self.observation, self._main, self._share = observation, main, share
        self.refusals = list[Impossible]()
        """Of the latest fits, by which the evidence cannot be."""

    def _adopt(self, emulator: Emulator) -> None:
        """A skipped run says nothing of the evidence, where a collapse does."""
        successful = self.reading.evaluator.on_error == "skip"
        if emulator is not self._adopted:
            self.observation.emulator = emulator.ignoring_failed_runs() if successful else emulator
            self.observation.fits, self._adopted = self.observation.fits + 1, emulator

    def _better(self, runs: Runs, rng: Generator) -> PfEstimate:
        self.observation.check_single(runs.margins.shape[1])
        self._adopt((found := super()._better(runs, rng)).emulator)
        return found

    def _estimate(self, route: Route, afresh: bool, rng: Generator) -> PfEstimate:
        self._adopt(emulator := route.emulator)
        try:
            found = [
                (k, *self._of_case(main, k, rng)) for main in self._main for k in _spread(main)
            ]
            self.refusals = []
        except Impossible as nearest:
            self.refusals.append(nearest)
            if len(self.refusals) > PATIENCE:
                raise
            at = self.observation.at
            u = emulator.coordinates.plausible(nearest.u[:POINTS], self.settings.farthest)
            found = [(0, math.inf, self._main[0].cases[0].posterior.prior(u, at))]
        errors = dict[int, float]()
        for k, error, _ in found:
            errors[k] = max(error, errors.get(k, 0))
        _, error, u = max(found, key=lambda each: each[1])
        weights, noise = np.full(len(u), 1 / len(u)), 0 * emulator.noise(len(u), rng)
        population = Population(emulator, u, weights, noise, emulator.predict(u, noise))
        route.follow(population, rng)
        # All these points are in doubt, whatever the sign of the evidence there.
        own = replace(
            self.judged(route, Proposal(), population, {}, rng),
            uncertain=u,
            weights=weights,
            misclassification=weights,
            each=emulator.each(u),
            residuals=None,
        )
        return Joint.guided_by(own, Doubt(errors, error / self._share, own))

    def _of_case(self, main: OverCases, k: int, rng: Generator) -> tuple[float, Array]:
        """The share of Pf that is in doubt, and the points at which the evidence decides that."""
        case, observation, emulator = main.cases[k], self.observation, self.observation.emulator
        posterior, limit_state = case.posterior, main.emulator
        assert emulator
        posterior.refresh(rng)
        mixture = case.proposal.mixture(case.view(limit_state)) if limit_state else posterior.base
        v, weights = mixture.draw(SAMPLES, rng)

        def weighed(shift: float) -> tuple[Array, Array]:
            """The points u, and their terms of the two integrals."""
            observation.shift = shift
            try:
                u, logs = posterior(v)
            finally:
                observation.shift = 0.0
            fails = limit_state.g(posterior.prior(u, case.at)) <= 0 if limit_state else False
            return u, np.array([logs, np.where(fails, logs, -np.inf)]) + np.log(weights)

        u, logs = weighed(0.0)
        points = posterior.prior(u, observation.at)
        usual = points[resample(_shares(logs[0]), POINTS, rng)]
        # The evidence's change over one standard deviation, in its own units and the surrogate's.
        moved = usual + 0.1 * rng.standard_normal(usual.shape)
        successful = emulator.ignoring_failed_runs()
        scatter, scaled = (
            10 * _rms(f(moved) - f(usual)) for f in (successful.as_returned().value, successful.g)
        )
        unit = scatter / scaled
        step = 0.1 * scatter + 2 * unit * _rms(self._errors(usual, rng))
        (_, down), (_, up) = weighed(-step), weighed(step)
        parts, slopes = [], []
        for here, low, high in zip(logs, down, up, strict=True):
            if np.isfinite(here).any():
                change = np.logaddexp.reduce([low, high], axis=1) - np.logaddexp.reduce(here)
                change = np.clip(change, None if observation.given.std else -3, 1e6)
                slopes.append(float(np.nan_to_num(change[1] - change[0])) / (2 * step))
                edge = np.where(np.isfinite(low), -np.inf, high)
                where = here if observation.given.std or not np.isfinite(edge).any() else edge
                parts.append(points[resample(_shares(where), POINTS, rng)])
        errors = unit * self._errors(np.vstack(parts), rng).reshape(-1, len(parts), POINTS)
        total = errors.mean(axis=2) @ (slopes * np.array([-1.0, 1.0])[: len(parts)])
        # Errors cancel only as far as the kernel has their pattern, and their slope counts too.
        least = 0.5 * bool(observation.given.std) / scatter
        rest = max(abs(np.diff([0, *slopes])[-1]), least) * _rms(errors)
        error = math.hypot(self.settings.widen * np.quantile(np.abs(total), 0.95), rest)
        return error, np.vstack(parts)

    def _errors(self, u: Array, rng: Generator) -> Array:
        """Plausible errors of the surrogate at these points, a row for each draw."""
        assert self.observation.emulator
        emulator = self.observation.emulator.ignoring_failed_runs()
        paths = emulator.paths(emulator.each(u), 0 * emulator.noise(len(u), rng), rng)
        return paths - emulator.g(u)


def _spread(main: OverCases) -> list[int]:
    """A few of the cases that count, from the first to the last."""
    known = sorted(k for k in main.latest if main.cases[k].answer and main.counts(k))
    if not known:
        return [0]
    return [known[k] for k in np.unique(np.linspace(0, len(known) - 1, CASES).astype(int))]


def _shares(logs: Array) -> Array:
    return np.asarray(np.exp(logs - logs.max()))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) + 1e-300
