"""The estimator of the failure probabilities of one or many scenarios on a surrogate.

A curve may have thousands of scenarios, so each round samples only a few of them. The others are
looked at when the stopping rule is met.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from ...checks import Array
from ...results.probability import NEGLIGIBLE_PF, Probability
from ...results.questions import some_rows
from ...sampling.mixture import resample
from ..acquisition.exploration import EXACT_PF, OVERSHOOT
from ..fits.fitters import LimitStateFit
from .estimate import SurrogateError, SurrogateEstimate
from .estimator import PfEstimate
from .proposal import Proposal
from .sampling import Population
from .scenario import Scenario

# Failure regions are searched for in so many scenarios. The others follow their neighbours.
SEARCHED_SCENARIOS = 12
# So many values of a long curve are worked out in full, and more where it bends.
KNOTS = 23
# A round looks at the rarest scenario, at the one seen longest ago, and at the least sure.
WATCHED = 3
# The failure samples that are kept of each scenario.
KEPT_FAILURES = 150
# A scenario that is no answer may be so many times less sure.
AUXILIARY_SLACK = 1.5
# Errors are themselves estimated, so the largest of many may lie this factor above the tolerance.
SCATTER_OF_ERRORS = 1.15
# Within this share of the tolerance the surrogate's variance is enough, and is not measured.
NOT_MEASURED_BELOW = 0.5


@dataclass(frozen=True)
class Finding:
    """What a look at one scenario has found on the fit with that ``fit_number``."""

    error: SurrogateError
    pf: Probability
    """Its interval holds the surrogate's error alone."""
    failures: Array
    """Some samples in the rare event, as points v of the scenario."""
    fit_number: int


@dataclass
class _Track:
    """What is carried from one fit to the next of the same kind."""

    unsearched: set[int]
    proposals: dict[int, Proposal] = field(default_factory=dict)
    last: PfEstimate | None = None


class ScenarioEstimator:
    """Estimates the failure probability of each of the ``scenarios``, on one fit after another.

    ``latest`` holds the last finding of each scenario that has been looked at. The tolerance is
    checked at the ``knots``, which are all the scenarios unless they may be ``interpolated``.
    """

    def __init__(
        self, scenarios: Sequence[Scenario], optimizer: Any = None, interpolated: bool = False
    ) -> None:
        self.scenarios, self.optimizer = scenarios, optimizer
        self.answers = range(sum(scenario.is_answer for scenario in scenarios))
        auxiliary = range(len(self.answers), len(scenarios))
        self.searched = [*some_rows(len(self.answers), SEARCHED_SCENARIOS), *auxiliary]
        self.knots = some_rows(len(scenarios), KNOTS if interpolated else len(scenarios))
        self.latest: dict[int, Finding] = {}
        self.survey: Survey | None = None
        """The survey on the fit that was chosen last."""
        self.explored: set[int] = set()
        """The scenarios that need no further run of their own."""
        self.fits = 0
        self._tracks: dict[bool, _Track] = {}
        self._watched: list[int] = []

    def on_fit(
        self,
        fit: LimitStateFit,
        follow: Callable[[Population, Generator], None] | None,
        rng: Generator,
    ) -> PfEstimate:
        self.fits += 1
        self._rarest, self._tolerance = (
            fit.emulator.settings.rarest,
            fit.emulator.settings.tolerance,
        )
        # Two fits of one round are compared on the same scenarios.
        self._watched = self._watched or self._to_watch()
        track = self._tracks.get(fit.of_outputs)
        if not (track and track.last and track.last.fit.number == fit.number - 1):
            track = self._tracks[fit.of_outputs] = _Track(set(self.searched))
        if fit.may_have_new_region:
            track.unsearched, track.last = set(self.searched), None
        track.last = Survey(self, fit, track, self._watched, follow, rng).estimate
        return track.last

    def adopt(self, estimate: PfEstimate) -> None:
        self.survey = survey_of(estimate)
        self.latest |= self.survey.findings
        self._watched = []

    def _to_watch(self) -> list[int]:
        latest, searched = self.latest, self.searched
        if not latest:
            return list(dict.fromkeys([searched[0], searched[len(searched) // 2], searched[-1]]))
        floor = self.floor
        guide = min(latest, key=lambda k: self.rank(k, latest[k], floor))
        stalest = min(
            searched, key=lambda k: (latest[k].fit_number if k in latest else 0, abs(k - guide))
        )
        least_sure = sorted(latest, key=lambda k: -self.relative_error(k, latest[k], floor))
        return list(dict.fromkeys([guide, stalest, *least_sure]))[:WATCHED]

    @property
    def floor(self) -> float:
        """The Pf below which a scenario does not count. The most likely answer always counts."""
        known = (found.pf.value for k, found in self.latest.items() if k in self.answers)
        return float(np.clip(max(known, default=0) / 2, self._rarest, NEGLIGIBLE_PF))

    def counts(self, k: int) -> bool:
        """Say whether that scenario's Pf is large enough for the tolerance to apply."""
        pf = self.latest[k].pf.value if k in self.latest else 0.0
        return pf >= NEGLIGIBLE_PF or pf >= self.floor

    def counted_answers(self) -> list[int]:
        return [k for k in sorted(self.latest) if k in self.answers and self.counts(k)]

    def relative_error(self, k: int, found: Finding, floor: float) -> float:
        """Return the error to hold against the tolerance.

        Below the ``floor`` it measures how nearly Pf has been shown to be that small.
        """
        error = found.error
        share = error.half_width / error.probability if error.probability else math.inf
        if found.pf.value < floor:
            share = min(share, self._tolerance * (found.pf.value + error.half_width) / floor)
        return share if k in self.answers else share / AUXILIARY_SLACK

    def rank(self, k: int, found: Finding, floor: float) -> tuple[bool, bool, float]:
        """Return a key that is least for the scenario which should guide the explorations.

        That is one which counts, then one without evidence, and of those the rarest.
        """
        counts = found.pf.value >= floor
        size = found.pf.value if counts else -found.pf.value
        return not counts, self.scenarios[k].has_evidence, size


class Survey:
    """The scenarios on one fit. It looks at the ``watched`` ones at once, and at others on demand.

    Each look leaves a finding. Whole estimates are kept only of the guide and of the least sure.
    """

    def __init__(
        self,
        estimator: ScenarioEstimator,
        fit: LimitStateFit,
        track: _Track,
        watched: list[int],
        follow: Callable[[Population, Generator], None] | None,
        rng: Generator,
    ) -> None:
        self.estimator, self.fit, self._track = estimator, fit, track
        self.scenarios, self.tolerance = estimator.scenarios, fit.emulator.settings.tolerance
        self.findings: dict[int, Finding] = {}
        self.guiding = watched[0]
        self._fit_number, self._largest_error = estimator.fits, 0.0
        self._estimate: PfEstimate | None = None
        # One search a round, from either end of the list in turn.
        due = [k for k in watched if k in track.unsearched]
        searcher = due[-(self._fit_number % 2)] if due else None
        samples = [self._sample(k, k == searcher, rng) for k in watched]
        if follow:
            follow(Population.pooled([population for _, population in samples]), rng)
        self._seed = int(rng.integers(2**32))
        # Later looks have a generator of their own, so that they shift no other part's draws.
        self.rng = np.random.default_rng([self._seed, 1])
        self._earlier = {}
        if track.last and len(self.scenarios) == 1:
            self._earlier = track.last.failure_points_found()
        for k, (v, population) in zip(watched, samples, strict=True):
            self._note(k, v, population, rng)

    @property
    def estimate(self) -> PfEstimate:
        """The estimate of the scenario that guides the explorations, among those seen so far."""
        if self._estimate is None:
            self._estimate = PfEstimate.guided_by(
                self._guide,
                self.fit,
                self,
                optimizer=self.estimator.optimizer,
                seed=self._seed,
                earlier=self._earlier,
            )
        return self._estimate

    @property
    def relative(self) -> float:
        if len(self.scenarios) == 1:
            return self._guide.relative
        return self._largest_error if self._guide.probability else math.inf

    @property
    def is_precise(self) -> bool:
        """Whether every scenario that was looked at is within the tolerance."""
        slack = SCATTER_OF_ERRORS if len(self.scenarios) > 1 else 1.0
        return self.relative <= slack * self.tolerance

    def proposal(self, k: int, rng: Generator | None = None) -> Proposal:
        """Return that scenario's proposal. A new one starts from that of its nearest neighbour."""
        proposals, answers = self._track.proposals, self.estimator.answers
        nearest = k
        if k not in proposals:
            nearest = min(
                (j for j in proposals if j in answers), key=lambda j: abs(j - k), default=k
            )
        self.scenarios[k].prepare(self.scenarios[nearest], rng or self.rng)
        return replace(proposals.get(nearest, Proposal()), scenario=self.scenarios[k])

    def look(self, k: int, search: bool = True) -> None:
        """Estimate that scenario. With ``search`` it looks for new failure regions when due."""
        v, population = self._sample(k, search, self.rng)
        self._note(k, v, population, self.rng)

    def _sample(self, k: int, search: bool, rng: Generator) -> tuple[Array, Population]:
        track, proposal = self._track, self.proposal(k, rng)
        is_due = search and k in track.unsearched
        if search:
            track.unsearched.discard(k)
        # Many scenarios share one surrogate, so only a lone one can turn to sampling survival.
        sample = proposal.adapted if len(self.scenarios) == 1 else proposal.followed
        track.proposals[k], v, population = sample(self.fit.emulator, is_due, rng)
        return v, population

    def _note(self, k: int, v: Array, population: Population, rng: Generator) -> None:
        fit, estimator = self.fit, self.estimator
        estimate = SurrogateEstimate.of(population, fit.u, fit.margins, rng)
        if fit.optimism is not None and estimate.relative > NOT_MEASURED_BELOW * self.tolerance:
            estimate = estimate.measured(fit.optimism, rng)
        failed = population.failed_weights
        failures = v[resample(failed, KEPT_FAILURES, self.rng)] if failed.any() else v[:0]
        pf = estimate.error.pf(estimate.emulator, estimate.g, population.simulation, False)
        found = Finding(estimate.error, pf, failures, self._fit_number)
        is_first = not self.findings
        self.findings[k] = estimator.latest[k] = found
        floor = estimator.floor
        error = estimator.relative_error(k, found, floor)
        if is_first or error > self._largest_error:
            self._least_sure, self._largest_error = estimate, error
        rank_of_guide = estimator.rank(self.guiding, self.findings[self.guiding], floor)
        if is_first or estimator.rank(k, found, floor) < rank_of_guide:
            self._guide, self.guiding, self._estimate = estimate, k, None

    def _unseen(self) -> Iterator[int]:
        """Yield the knots from coarse to fine, so that an error shows early.

        Then yield the scenarios that close in on each place where Pf passes the floor.
        """
        estimator = self.estimator
        by_largest_power_of_two = sorted(estimator.knots, key=lambda k: -(k & -k))
        due = [*estimator.searched, *by_largest_power_of_two]
        while due:
            yield from (k for k in due if k not in self.findings)
            due = [
                (left + right) // 2
                for left, right in itertools.pairwise(sorted(self.findings))
                if right > left + 1 and estimator.counts(left) != estimator.counts(right)
            ]

    def holds(self) -> bool:
        """Say whether the other scenarios are precise too, and none is far rarer than the guide."""
        explored_down_to = self._guide.probability / 10
        for k in self._unseen():
            self.look(k)
            if not self.is_precise:
                return False
        return self._guide.probability >= explored_down_to

    def least_sure(self) -> SurrogateEstimate:
        """If the scenarios seen so far have nothing left to learn, this looks at further ones."""
        is_exact = self._largest_error <= EXACT_PF
        if is_exact or not len(self._least_sure.uncertain):
            for k in self._unseen():
                self.look(k)
                if self._largest_error > SCATTER_OF_ERRORS * self.tolerance:
                    break
        return self._least_sure

    def finish(self) -> None:
        """Look at all the scenarios that are still due."""
        for k in self._unseen():
            self.look(k)

    def matters(self, u: Array, distances: Array) -> np.ndarray:
        """At each value of a constant, a failure region matters only within that value's β."""
        joint, latest = self.fit.emulator.coordinates.joint, self.estimator.latest
        name = next((name for name in self.scenarios[0].at if name in joint.sweeps), None)
        if name is None:
            return np.ones(len(u), dtype=bool)
        known = [k for k in sorted(latest) if self.scenarios[k].at]
        values = [self.scenarios[k].at[name] for k in known]
        pf = np.clip([latest[k].pf.value for k in known], self.estimator.floor, 0.5)
        betas = -special.ndtri(pf) - OVERSHOOT
        x = joint.sweeps[name].from_standard(u[:, joint.column(name)])
        return np.asarray(distances <= np.interp(x, values, betas))


def survey_of(estimate: PfEstimate) -> Survey:
    """Return the survey behind an estimate that a `ScenarioEstimator` has made."""
    assert isinstance(estimate.survey, Survey)
    return estimate.survey
