"""Pf under another law or margin, from the runs as they stand."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from scipy import special
from scipy.spatial import distance
from threadpoolctl import threadpool_limits

from ...active.acquisition.exploration import search_radius
from ...active.choices import Choices
from ...active.estimation.design_points import nearness, surfaces
from ...active.estimation.estimate import Probability, SurrogateEstimate
from ...active.estimation.estimator import PfEstimate, WeightedSimulation
from ...active.estimation.sampling import Proposal
from ...active.fits.coordinates import REMOTE, JointCoordinates
from ...active.fits.emulator import Emulator
from ...active.settings import Settings
from ...active.state import Runs, State
from ...checks import Array
from ...errors import InputError
from ...evaluation.account import Account
from ...evaluation.by_hand import Ledger
from ...evaluation.journal.runs import EarlierRuns
from ...evaluation.margins.revision import HoldsMargin, NewMargin, revised
from ...evaluation.margins.solved import RunOutputs
from ...model.joint.correlation import Correlation
from ...model.joint.distribution import JointDistribution
from ...model.joint.influence import code_values
from ...model.problem import Problem
from ...results.base import COARSE, Estimate, Inputs, reliability_index

# The calls vouch for this distance around them in standard space. Each unit beyond it makes β
# uncertain by DRIFT, however sure the surrogate is.
VOUCHED = 1.0
DRIFT = 0.15
# The share of the probability beyond the searched range that is taken to be misjudged.
MISJUDGED = 0.25

ADVICE = "Analyse the new problem on the same journal: that adds only the calls that are needed."


def _unseen(coordinates: Any, joint: JointDistribution, called: Array) -> Iterator[str]:
    """Warnings of what the new law has, and the calls have not."""
    old: JointDistribution = coordinates.joint
    for name, variable in old.discrete.items():
        run = {variable.values[k] for k in variable.level(called[:, old.column(name)])}
        new = dict(
            zip(joint.discrete[name].values, joint.discrete[name].probabilities, strict=True)
        )
        chances = dict(zip(variable.values, variable.probabilities, strict=True))
        has_no_order = variable.labelled or old.column(name) in coordinates.categories
        if has_no_order and (rest := [v for v in new if v not in run and new[v] > chances[v]]):
            yield f"The model was never run at {name} = {rest[0]}. {ADVICE}"
    for name, field in old.fields.items():
        modes = joint.fields[name].modes
        within = np.square(np.linalg.qr(field.modes)[0].T @ modes).sum() / np.square(modes).sum()
        if within < COARSE:
            yield f"{1 - within:.0%} of the new {name}'s variance is in terms that no call had."


@dataclass(frozen=True)
class Outputs:
    """The solver's runs at ``x``, none of them twice, which any margin can be fitted on."""

    problem: Problem
    on_error: str
    choices: Choices
    x: Array
    runs: list[RunOutputs | None]

    @classmethod
    def of(cls, account: Account, runs: Runs, choices: Choices) -> Self | None:
        x = runs.x[[run is not None for run in account.solved.at(runs.x)]]
        if account.solved.distinct(x).sum() < Settings.fewest:
            return None
        return cls(account.problem, account.on_error, choices, x, account.solved.at(x))

    def estimate(self, problem: Problem, settings: Settings, rng: Generator) -> PfEstimate:
        """What an analysis of ``problem``, which has the same solver, would start from."""
        joint, old = problem.joint, self.problem.joint
        x = joint.to_x(rng.standard_normal((len(self.x), joint.dim)))
        for name in joint.places.keys() & old.places.keys():
            x[:, joint.places[name]] = self.x[:, old.places[name]]
        failed = -np.inf if self.on_error == "failure" else np.nan
        blank = np.full((len(x), 1), np.nan)
        stored = EarlierRuns(x, blank, ("g",), [""] * len(x), True, self.runs).derived(problem)
        ledger, state = Ledger(problem, self.on_error, stored.names), State.empty(joint.dim, rng)
        ledger.solved.add(x, self.runs)
        state.give(x, np.where(np.isnan(stored.margins), failed, stored.margins))
        if not (found := WeightedSimulation(ledger, self.choices, settings)(state.runs, rng)):
            raise InputError(f"Too few runs give a value of the new margin. {ADVICE}")
        return found


@dataclass(frozen=True)
class Reweigher(HoldsMargin):
    """What `HybridResult.what_if` keeps of an analysis. It never runs the model."""

    emulator: Emulator
    called: Array
    margins: Array
    pf: float
    settled: bool
    seed: int
    outputs: Outputs | None
    used: tuple[str, ...]

    def __call__(
        self, variables: Mapping[str, Any], correlation: Correlation, margin: NewMargin
    ) -> Estimate:
        before = self.outputs.problem if self.outputs else None
        problem, variables = revised(before, variables, margin)
        if problem and self.outputs:
            # A mistake shows before the long fit.
            problem.joint.changed(variables, correlation, problem.model.used)
            with threadpool_limits(1):
                rng = np.random.default_rng(self.seed)
                found = self.outputs.estimate(problem, self.emulator.settings, rng)
            self = replace(
                self,
                emulator=found.emulator,
                called=found.u,
                margins=found.margins,
                used=problem.model.used,
            )
        what = "margin" if problem else "distributions"
        joint = self.emulator.coordinates.joint.changed(variables, correlation, self.used)
        with threadpool_limits(1):
            pf, reaches_beyond, factors = self._pf(joint)
        warnings = []
        if reaches_beyond:
            warnings.append(
                f"With the new {what}, failure lies where the model was never run, so the interval "
                f"is wider and Pf is an extrapolation. {ADVICE}"
            )
        elif pf.relative > 2 * self.emulator.settings.tolerance:
            warnings.append(f"The calls made do not settle Pf for the new {what}. {ADVICE}")
        warnings += _unseen(self.emulator.coordinates, joint, self.called)
        if not self.settled:
            warnings.append("The surrogate had not settled in the analysis that this rests on.")
        return Estimate(
            method="what_if",
            converged=not warnings,
            message="Reweighted from the calls already paid.",
            warnings=tuple(warnings),
            calls=0,
            reused=len(self.called),
            inputs=Inputs.of(joint),
            **pf.fields(),
            **factors,
        )

    def _pf(self, joint: JointDistribution) -> tuple[Probability, bool, dict[str, Any]]:
        rng = np.random.default_rng(self.seed)
        old = self.emulator.coordinates
        assert isinstance(old, JointCoordinates)
        emulator, settings = (
            replace(self.emulator, coordinates=old.under(joint)),
            self.emulator.settings,
        )
        proposal = Proposal(side=emulator.side).adapted(emulator, True, rng)[0]
        proposal, population = proposal.adapted(emulator, False, rng)
        estimate = SurrogateEstimate.of(population, rng, u=self.called, margins=self.margins)
        cov = settings.sampling_share * settings.tolerance
        pf = estimate.pf(proposal.simulate(estimate.emulator, cov, rng))
        nearest, factors = population.u[:0], {}
        for surface in surfaces(population, emulator, None)[:1]:
            height = functools.partial(surface.height, nearness)
            nearest = surface.at(surface.peaks(height, population, None, rng)[:1])
        for u in nearest:
            sign = np.sign(emulator.side * emulator.g(u[None] * joint.stepped))
            factors = code_values(joint, u, -sign * u, self.used)
        excess, beyond = self._excess(joint, nearest), self._beyond(joint)
        if excess:
            betas = reliability_index(pf.low), reliability_index(pf.high)
            pf = pf.widened(*special.ndtr(DRIFT * excess * np.array([-1, 1]) - betas))
        pf = pf.widened(pf.low - MISJUDGED * beyond, pf.high + MISJUDGED * beyond)
        return pf, excess > 0 or beyond > min(pf.value, 1 - pf.value) / 2, factors

    def _excess(self, joint: JointDistribution, points: Array) -> float:
        """How far the new design point lies beyond what the calls vouch for."""
        old, columns = self.emulator.coordinates.joint, self.emulator.coordinates.columns
        z = np.clip(old.to_z(joint.carried(joint.to_x(points), old)), -REMOTE, REMOTE)
        apart = distance.cdist(z[:, columns], old.correlate(self.called)[:, columns])
        return max(float(apart.min()) - VOUCHED, 0.0) if len(points) else 0.0

    def _beyond(self, joint: JointDistribution) -> float:
        """The probability that the new law adds outside the range that was searched."""
        old, edge = (
            self.emulator.coordinates.joint,
            search_radius(min(self.pf, 1 - self.pf)) + VOUCHED,
        )
        total = 0.0
        for name in dict.fromkeys(old.names[k] for k in self.emulator.coordinates.columns):
            # A conditional law that stays goes no further than its parents take it.
            parents = old.given.get(name, ())
            same_constants = all(joint.constants.get(k) == old.constants.get(k) for k in parents)
            stays = joint.variables[name] is old.variables[name] and same_constants
            if name in old.discrete or stays:
                continue
            now, then = (
                one.fields[name].law if name in one.fields else one.marginals[one.column(name)]
                for one in (joint, old)
            )
            ends = then.from_standard([-edge, edge])
            low, high = (
                special.ndtri(now.cdf(ends)) if name in joint.discrete else now.to_standard(ends)
            )
            total += max(special.ndtr(low) + special.ndtr(-high) - 2 * special.ndtr(-edge), 0)
        return float(min(total, 1))
