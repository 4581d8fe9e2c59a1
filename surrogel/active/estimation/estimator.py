"""The estimator of one failure probability: refit, then weighted simulation on the surrogate."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ...checks import Array
from ...model.distributions.discrete import Discrete
from ...model.distributions.families import Normal
from ...results.base import Step
from ...sampling.density import Density
from ...search import distinct
from ...surrogate.failure import attempt
from ..choices import Choices
from ..fits.coordinates import JointCoordinates
from ..fits.emulator import Emulator
from ..fits.routes import ByMargins, ByOutputs, Route, RunSource
from ..fits.skips import Skips
from ..settings import Settings
from ..state import GIVEN, Runs
from .design_points import Height, nearness, surfaces
from .estimate import SurrogateEstimate
from .sampling import Population, Proposal


@dataclass(frozen=True)
class PfEstimate(SurrogateEstimate):
    """With the proposal that it was sampled from, and what its failure points are found by.

    After a small change of the fit they are followed from the ``earlier`` ones. ``used`` are the
    variables that the solver or the margin reads. ``foreseen`` is the model's g at each run, as
    predicted before it was made.
    """

    runs: Runs
    skips: Skips
    foreseen: Array
    used: np.ndarray
    searched: Callable[[Array], bool] | None
    proposal: Proposal
    density: Density
    optimizer: Any
    seed: int
    combine: Callable[[Array], Array]
    earlier: dict[str, Array]

    @property
    def reported(self) -> Emulator:
        """Learning counts skipped runs as failures, to bound them; the findings do not."""
        only_skipped = np.isnan(self.g).any() and not np.isneginf(self.g).any()
        return self.emulator.ignoring_failed_runs() if only_skipped else self.emulator

    @cached_property
    def returned(self) -> Array:
        """g at each run as the model gave it, where `g` is as the surrogate scales it."""
        return self.combine(self.runs.margins)

    @property
    def explored(self) -> bool:
        return self.searched is not None and self.searched(self.design_points[:1])

    def matters(self, u: Array, distances: Array) -> np.ndarray:
        """Whether a failure region at these points, which count as so far out, would matter."""
        return np.ones(len(u), dtype=bool)

    @cached_property
    def design_points(self) -> Array:
        """The nearest first; of discrete variables, at the values that fail most often."""
        return self._peaks("design_points", None, nearness)

    @cached_property
    def mpps(self) -> Array:
        """The most probable first. Where the density is flat, the nearest point is the peak."""
        joint = self.density.joint
        if not joint.links and all(isinstance(m, Normal | Discrete) for m in joint.marginals):
            return self.design_points
        return self._peaks("mpps", self.density.modes, self.density, *self.design_points[:1])

    def _peaks(self, name: str, centre: Array | None, height: Height, *also: Array) -> Array:
        rng, found = np.random.default_rng(self.seed), [self.u[:0]]
        for surface in surfaces(self.population, self.reported, centre):
            at = functools.partial(surface.height, height)
            earlier = self.earlier.get(name, self.u[:0])
            peaks = surface.polished(at, earlier[(surface.at(earlier) == earlier).all(axis=1)])
            if not len(peaks):
                peaks = surface.peaks(at, self.population, self.optimizer, rng, *also)
            found.append(surface.at(peaks))
        return np.vstack(found)[: self.emulator.settings.most_points]


class WeightedSimulation:
    """Keeps its surrogates and its proposals from one round to the next, and the ``history``.

    ``coordinates`` are those of the variables that a run is paid for, and ``wider`` of all used.
    """

    def __init__(self, account: RunSource, choices: Choices, settings: Settings) -> None:
        self.account, self.choices, self.settings = account, choices, settings
        joint, model = account.problem.joint, account.problem.model
        self.coordinates = self.wider = JointCoordinates(joint, model.used)
        self.density, self.history = Density(joint), list[Step]()
        self._by_margins = ByMargins(self.wider, account, choices, settings)
        self.by_outputs: ByOutputs | None = None
        if model.staged:
            self.coordinates = JointCoordinates(joint, model.read)
            self.by_outputs = ByOutputs(self.coordinates, account, choices, settings)
        self._margins_failed = False
        self.searched = np.empty((0, joint.dim))
        """Failure points, as inputs, around which earlier analyses found nothing amiss."""
        self._latest: dict[Route, PfEstimate] = {}

    @property
    def outputs(self) -> Emulator | None:
        """The latest fit of the solver's outputs, whichever route gave Pf."""
        return self.by_outputs.emulator if self.by_outputs and self.by_outputs.margin else None

    def _searched(self, u: Array) -> bool:
        coordinates, searched = self.coordinates, self.searched
        before = coordinates.to_u(searched[coordinates.reaches(searched)])
        return bool((cdist(*map(coordinates.spaced, (u, before))) < self.settings.searched).any())

    def usable(self, runs: Runs) -> Runs:
        """All that the loop asked for. Of too many others, the nearest to g = 0 and a spread."""
        coordinates, given = self.coordinates, runs[runs.stages == GIVEN]
        if not len(given):
            return runs
        if not all(self.account.solved.at(given.x)):
            coordinates = self.wider
        given = given[coordinates.reaches(given.x)]
        g = self.account.structure.combine(given.margins)
        given = given[np.argsort(np.abs(g), kind="stable")]
        if len(given) > 2 * (half := self.settings.most_given // 2):
            given = given[np.r_[:half, np.linspace(half, len(given) - 1, half).astype(int)]]
        u = coordinates.to_u(given.x)[:, coordinates.taken]
        kept = given.ids[distinct(u, self.settings.twins)]
        return runs[(runs.stages != GIVEN) | np.isin(runs.ids, kept)]

    def successful(self, runs: Runs) -> int:
        """How many of the usable runs have a margin to fit."""
        runs = self.usable(runs)
        return len(runs) and int((self.account.structure.combine(runs.margins) > -np.inf).sum())

    def __call__(self, runs: Runs, rng: np.random.Generator) -> PfEstimate | None:
        if self.successful(runs) < self.settings.fewest:
            return None
        g = self.account.structure.combine(runs.margins)
        self._skips = Skips.of(runs, g, self.coordinates, self.settings)
        estimate = self._better(self.usable(self._skips.telling), rng)
        pf = estimate.pf(estimate.population.simulation)
        self.history.append(Step(calls=len(runs), **pf.fields()))
        return estimate

    def _better(self, runs: Runs, rng: np.random.Generator) -> PfEstimate:
        """By the outputs, unless the margins themselves prove the easier to learn.

        If either way fails numerically, the analysis goes on with the other alone.
        """
        direct, outputs, settings = self._by_margins, self.by_outputs, self.settings
        successful = self.account.structure.combine(runs.margins) > -np.inf
        solved = self.account.solved.distinct(runs.x) & successful
        few = solved.sum() < len(self.coordinates.columns) + 2
        if not outputs or (few and not all(self.account.solved.at(runs.x[successful]))):
            return self._estimate(direct, direct.refit(runs), rng)
        own = runs[solved | ~successful]
        found = attempt(self._from_outputs, outputs, own, rng)
        if found is None:
            self.by_outputs = None
            return self._estimate(direct, direct.refit(runs), rng)
        if found.relative <= settings.tolerance or successful.sum() < len(self.wider.columns) + 4:
            return found
        if self._margins_failed:
            return found
        if better := attempt(self._against_margins, found, outputs, own, runs, rng):
            return better
        # The half-made fit is replaced, since it is needed again if the outputs fail too.
        self._by_margins = ByMargins(self.wider, self.account, self.choices, settings)
        self._margins_failed = True
        return found

    def _from_outputs(self, outputs: ByOutputs, runs: Runs, rng: np.random.Generator) -> PfEstimate:
        found = self._estimate(outputs, outputs.refit(runs), rng)
        if GIVEN in runs.stages and len(self.history) == 0:  # now that it knows what to tune on
            outputs.refit(runs, rounds=3)
            found = self._estimate(outputs, False, rng)
        return found

    def _against_margins(
        self, found: PfEstimate, outputs: ByOutputs, own: Runs, runs: Runs, rng: np.random.Generator
    ) -> PfEstimate:
        """``found`` from the outputs of the runs ``own``, or a surer estimate from the margins."""
        direct, settings = self._by_margins, self.settings
        recent = direct.runs is not None and len(runs) < 1.3 * len(direct.runs)
        if recent and direct.error(own) > settings.hopeless * outputs.error(own):
            return found
        afresh = direct.refit(runs)
        if direct.error(own) >= settings.better * outputs.error(own):
            self._latest.pop(direct, None)
            return found
        rival = self._estimate(direct, afresh, rng)
        # It may look the surer only for missing a mode that the outputs show.
        same = rival.emulator.side == found.emulator.side
        agrees = (
            rival.probability + rival.above >= found.probability - settings.unsettled * found.below
        )
        return rival if rival.relative < found.relative and same and agrees else found

    def _estimate(self, route: Route, afresh: bool, rng: np.random.Generator) -> PfEstimate:
        latest = self._latest.get(route)
        proposal = latest.proposal if latest else Proposal()
        proposal, population = proposal.adapted(route.emulator, afresh, rng)
        route.follow(population, rng)
        before = {} if afresh or not latest else vars(latest)
        self._latest[route] = found = self.judged(route, proposal, population, before, rng)
        return found

    def judged(
        self, route: Route, proposal: Proposal, population: Population, before: dict[str, Any],
        rng: np.random.Generator,
    ) -> PfEstimate:  # fmt: skip
        """The probability of that population, with its error. ``before`` is the last such."""
        found = PfEstimate.of(
            population, rng, u=route.u, margins=route.margins, runs=route.runs, proposal=proposal,
            skips=self._skips, foreseen=route.foreseen(),
            used=self.wider.columns,
            searched=self._searched if len(self.searched) else None,
            density=self.density, optimizer=self.choices.optimizer, seed=int(rng.integers(2**32)),
            combine=self.account.structure.combine,
            earlier={name: before[name] for name in ("design_points", "mpps") if name in before},
        )  # fmt: skip
        if found.relative > self.settings.well_within * self.settings.tolerance:
            found = found.measured(route.optimism(), rng)
        return found
