"""The estimator of many probabilities on one surrogate. Each round looks at only a few."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from scipy import special

from ..active.choices import Choices
from ..active.estimation.estimator import PfEstimate, WeightedSimulation
from ..active.estimation.residuals import Levels
from ..active.estimation.sampling import Population
from ..active.fits.emulator import Emulator
from ..active.fits.routes import Route
from ..active.settings import Settings
from ..active.state import Runs
from ..checks import Array
from ..results.questions import some_rows
from ..sampling.mixture import resample
from .case import Case, Sobol
from .reading import Reading

# Failure samples that are kept of each case.
KEPT = 150
# A case that is no answer may be so much less sure.
SLACK = 1.5
# Errors are themselves estimated, so that the largest of many lies about so far above their run.
SCATTER = 1.15


@dataclass(frozen=True)
class Bounds:
    """The true probability lies ``below`` and ``above`` ``factor`` times the surrogate's own.

    ``failures`` are points v, and ``fit`` counts the fit that this is of.
    """

    probability: float
    factor: float
    below: float
    above: float
    doubt: float
    failures: Array
    fit: int

    @classmethod
    def of(cls, estimate: PfEstimate, v: Array, fit: int, rng: Generator) -> Self:
        population, emulator, factor = estimate.population, estimate.emulator, 1.0
        weights, margins = population.weights, population.prediction.margins
        own, below, above = estimate.probability, estimate.below, estimate.above
        if estimate.residuals:
            levels = Levels.of(emulator.level(population.simulation.smooth), weights)
            factor = estimate.residuals.factor(levels)[0] * float(levels(0)) / (own or 1)
        if emulator.broken and np.isnan(estimate.g).any():
            # The region of the skipped runs may be safe, or failed.
            fails, whole = emulator.system.combine(margins) <= 0, own
            own = whole if estimate.reported.broken else float(weights @ fails)
            below += own - float(weights @ (fails & (margins[:, -1] > 0)))
            above += whole - own
        failed = weights * (population.prediction.g <= 0)
        failures = v[resample(failed, KEPT, rng)] if failed.any() else v[:0]
        return cls(own, factor, below, above, max(estimate.below, estimate.above), failures, fit)

    def relative(self, floor: float, tolerance: float) -> float:
        """The share that learning can remove; of less than ``floor``, how nearly it is shown so."""
        share = self.doubt / self.probability if self.probability else math.inf
        return min(share, tolerance * (self.probability + self.doubt) / floor)


@dataclass(frozen=True)
class Joint(PfEstimate):
    """The estimate that guides the explorations, with the error of the one that is least sure."""

    survey: Any = field(default=None, kw_only=True)
    """A `Survey` of the cases, or the `Doubt` of evidence that is learnt."""

    @classmethod
    def guided_by(cls, guide: PfEstimate, survey: Any) -> Self:
        own = {each.name: getattr(guide, each.name) for each in fields(guide)}
        return cls(**own, survey=survey)

    @property
    def relative(self) -> float:
        return float(self.survey.relative)

    def matters(self, u: Array, distances: Array) -> np.ndarray:
        """At each value of a constant, only within the β of that value."""
        owner, joint = self.survey.owner, self.emulator.coordinates.joint
        known = [(owner.cases[k].at, owner.latest[k].probability) for k in sorted(owner.latest)]
        for name in known[0][0].keys() & joint.sweeps.keys():
            values, pf = np.transpose([(at[name], pf) for at, pf in known if at])
            betas = -special.ndtri(np.clip(pf, owner.floor, 0.5)) - owner.settings.overshoot
            x = joint.sweeps[name].from_standard(u[:, joint.column(name)])
            return np.asarray(distances <= np.interp(x, values, betas))
        return super().matters(u, distances)


class OfReading(WeightedSimulation):
    """Fits what a `Reading` takes from the runs."""

    def __init__(self, reading: Reading, choices: Choices, settings: Settings) -> None:
        super().__init__(reading, choices, settings)
        self.reading = reading

    def enough(self, runs: Runs) -> int:
        return self.successful(self.reading(runs))

    def __call__(self, runs: Runs, rng: Generator) -> PfEstimate | None:
        return super().__call__(self.reading(runs), rng)

    def _against_margins(self, found: PfEstimate, *arguments: Any) -> PfEstimate:
        """A fit of the margins would smooth over a step that the exact margin sets apart."""
        problem = self.reading.problem
        in_margins = problem.joint.underlying(problem.model.in_margins)
        sweeps = [sweep for name, sweep in problem.joint.sweeps.items() if name in in_margins]
        if any(sweep.steps and not sweep.separate for sweep in sweeps):
            return found
        return super()._against_margins(found, *arguments)


class OverCases(OfReading):
    """``latest`` holds what was last found of each of the ``cases`` that has been looked at.

    The tolerance is shown at the ``knots``: at all cases, unless they are to be ``interpolated``.
    """

    def __init__(
        self, reading: Reading, choices: Choices, settings: Settings, cases: Sequence[Case],
        interpolated: bool,
    ) -> None:  # fmt: skip
        super().__init__(reading, choices, settings)
        self.cases, self.latest, self.fits = cases, dict[int, Bounds](), 0
        answers = sum(case.answer for case in cases)
        self.scouts = [*some_rows(answers, settings.scouts), *range(answers, len(cases))]
        self.knots = some_rows(len(cases), settings.knots if interpolated else len(cases))
        self.unsearched = set(self.scouts)
        self.emulator: Emulator | None = None
        self.steps_run: set[int] = set()
        """The cases that need no further run at their own step."""

    @property
    def floor(self) -> float:
        known = (b.probability for k, b in self.latest.items() if self.cases[k].answer)
        return float(np.clip(max(known, default=0) / 2, self.settings.rarest, self.settings.floor))

    def counts(self, k: int) -> bool:
        return k in self.latest and self.latest[k].probability >= self.floor

    def errors(self, among: dict[int, Bounds]) -> dict[int, float]:
        floor, tolerance = self.floor, self.settings.tolerance
        return {
            k: bounds.relative(floor, tolerance) / (1 if self.cases[k].answer else SLACK)
            for k, bounds in among.items()
        }

    def rank(self, k: int, bounds: Bounds) -> tuple[bool, bool, float]:
        """The least guides the explorations: one without evidence, and the rarest that counts."""
        counts = bounds.probability >= self.floor
        size = bounds.probability if counts else -bounds.probability
        return not counts, bool(self.cases[k].posterior.observations), size

    def _watched(self) -> list[int]:
        latest, scouts = self.latest, self.scouts
        if not latest:
            return [*dict.fromkeys([scouts[0], scouts[len(scouts) // 2], scouts[-1]])]
        errors = self.errors(latest)
        guide = min(latest, key=lambda k: self.rank(k, latest[k]))
        stalest = min(scouts, key=lambda k: (latest[k].fit if k in latest else 0, abs(k - guide)))
        found = dict.fromkeys([guide, stalest, *sorted(errors, key=lambda k: -errors[k])])
        return [*found][: self.settings.watched]

    def _estimate(self, route: Route, afresh: bool, rng: Generator) -> PfEstimate:
        self.unsearched |= set(self.scouts) if afresh else set()
        self.fits += 1
        survey = Survey(self, route, np.random.default_rng(rng.integers(2**63)))
        # One search a round, from either end of the list in turn.
        due = [k for k in self._watching if k in self.unsearched] or [-1]
        seeker = due[-(self.fits % 2)]
        populations = [survey.look(k, seek=k == seeker).population for k in self._watching]
        route.follow(_pooled(populations), rng)
        return Joint.guided_by(survey.guide, survey)

    def _better(self, runs: Runs, rng: Generator) -> PfEstimate:
        self._watching = self._watched()
        found = super()._better(runs, rng)
        assert isinstance(found, Joint)
        self.emulator = found.reported
        self.latest |= found.survey.bounds  # and not those of a rival that lost
        return found


def _pooled(populations: Sequence[Population]) -> Population:
    """In which the failures of each count alike."""
    first = populations[0]
    parts = zip(*(vars(each.prediction).values() for each in populations), strict=True)
    return Population(
        first.emulator,
        np.vstack([each.u for each in populations]),
        np.concatenate([each.weights / (each.interest.sum() + 1e-12) for each in populations]),
        np.vstack([each.noise for each in populations]),
        type(first.prediction)(*map(np.concatenate, parts)),
    )


class Survey:
    """The cases on one fit. Of their estimates only the ``guide`` and the ``worst`` are kept."""

    guide: PfEstimate
    worst: PfEstimate

    def __init__(self, owner: OverCases, route: Route, rng: Generator) -> None:
        self.owner, self.route, self.rng, self.fit = owner, route, rng, owner.fits
        self.emulator, self.bounds = route.emulator, dict[int, Bounds]()
        self._error, self._guiding = 0.0, -1

    @property
    def relative(self) -> float:
        return self._error if self.guide.probability else math.inf

    @cached_property
    def sobol(self) -> Sobol:
        return Sobol(self.emulator.dim + 1, self.rng)

    def ready(self, k: int) -> Case:
        """That case. A new one starts from the nearest that has been looked at."""
        cases = self.owner.cases
        answers = (j for j in self.owner.latest if cases[j].answer)
        nearest = min(answers, key=lambda j: abs(j - k), default=k)
        near = cases[k if k in self.owner.latest else nearest]
        cases[k].proposal = near.proposal
        cases[k].posterior.refresh(self.rng, near.posterior)
        return cases[k]

    def look(self, k: int, seek: bool = True) -> PfEstimate:
        """With ``seek``, a scout searches for any regions that are new since it last did."""
        owner, case, rng = self.owner, self.ready(k), self.rng
        v, population = case.population(self.emulator, seek and k in owner.unsearched, rng)
        owner.unsearched -= {k} if seek else set()
        found = owner.judged(self.route, case.proposal, population, {}, rng)
        self.bounds[k] = owner.latest[k] = bounds = Bounds.of(found, v, self.fit, rng)
        error = owner.errors({k: bounds})[k]
        if len(self.bounds) == 1 or error > self._error:
            self.worst, self._error = found, error
        held = self.bounds.get(self._guiding)
        if not held or owner.rank(k, bounds) < owner.rank(self._guiding, held):
            self.guide, self._guiding = found, k
        return found

    def _others(self) -> Iterator[int]:
        """Coarse to fine, so that an error shows early; and then to where Pf passes the floor."""
        owner = self.owner
        order = [*owner.scouts, *sorted(owner.knots, key=lambda k: -(k & -k))]
        while order:
            yield from (k for k in order if k not in self.bounds)
            pairs = itertools.pairwise(sorted(self.bounds))
            order = [
                (a + b) // 2 for a, b in pairs if b > a + 1 and owner.counts(a) != owner.counts(b)
            ]

    def holds(self) -> bool:
        """Whether the other cases are sure enough too, and none is far rarer than the guide."""
        guided, tolerance = self.guide.probability, self.owner.settings.tolerance
        for k in self._others():
            self.look(k)
            if self.relative > SCATTER * tolerance:
                return False
        return self.guide.probability > guided / 10

    def least_sure(self) -> PfEstimate:
        """The case to learn from. If those seen so far have nothing to learn, another may have."""
        settings = self.owner.settings
        if not len(self.worst.uncertain) or self._error <= settings.exact:
            for k in self._others():
                self.look(k)
                if self._error > SCATTER * settings.tolerance:
                    break
        return self.worst

    def finish(self) -> None:
        for k in self._others():
            self.look(k)
