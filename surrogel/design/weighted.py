"""Design by weighted simulation: one uniform sample, reweighted for every candidate."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import special
from scipy.stats import qmc

from ..active.state import State
from ..checks import Array
from ..evaluation.evaluator import BudgetSpent, Evaluator
from ..sampling.mixture import effective_size
from .beta_model import BetaModel, slack_of
from .check import Check
from .outcome import ACTIVE, NoData, Optimization, Outcome
from .solve import Solution, breaks_constraint, jacobian, solve
from .space import DesignSpace
from .weigher import Weigher

SAMPLES_PER_VARIABLE = 4000
# The box spans this many standard deviations, as a Monte Carlo run for a β of 3 would, and grows
# by whole steps for higher targets, so that most targets share one sample.
LEAST_RADIUS = 4.0
# A deterministic variable's fictitious spread, as a share of its range: the narrowest of these
# that leaves a candidate ENOUGH effective samples. With under TOO_FEW there is nothing to weigh.
FICTITIOUS = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1)
ENOUGH, TOO_FEW = 300, 4
CANDIDATES = 300
MOST_SHIFTS = 12
FIRST_MOVE = 0.2
REMEDY = 'Narrow the bounds, raise the option samples, or use method="hybrid".'
# The shifts end when each deciding β lies this far above its target, at most.
ABOVE = 0.008
# The user is told when the surrogate sees a design nearby that is cheaper by this share.
WASTE = 0.01
# It looks for that design within this distance in the unit cube.
NEARBY = 0.2


def _uniform_sample(space: DesignSpace, size: int, radius: float, rng: Generator) -> Array:
    """Return inputs that fill a box evenly, and take each value of a discrete variable as often."""
    low, high = space.extent(radius)
    shares = qmc.Sobol(space.dim, rng=rng).random_base2(math.ceil(math.log2(size)))[:size]
    x = low + shares * (high - low)
    for name, variable in space.joint.discrete.items():
        k, values = space.names.index(name), variable.coded.values
        x[:, k] = np.take(values, (shares[:, k] * len(values)).astype(int))
    return np.asarray(x)


class Weighted:
    """The method of Rashki et al. One sample, drawn for the ``highest`` target, serves them all.

    ``d`` is the design that it has got to.
    """

    def __init__(
        self, run: Optimization, evaluator: Evaluator, rng: Generator, samples: int, highest: float
    ) -> None:
        self.run, self.space, self.evaluator, self.rng = run, run.space, evaluator, rng
        space, self.d = run.space, run.start
        self.state = State.empty(space.dim, rng)
        self.x = _uniform_sample(space, samples, max(LEAST_RADIUS, math.ceil(highest + 0.9)), rng)
        self._failed = np.empty((0, 0), dtype=bool)
        designs = rng.uniform(0.2, 0.8, (9, space.size))
        for spread in FICTITIOUS:
            self._weigher = Weigher(space, self.x, spread)
            self._effective = float(np.median([effective_size(self._weigher(d)) for d in designs]))
            if self._effective >= ENOUGH:
                break

    def solve(self, targets: Array) -> Outcome:
        self.d = self.run.start
        if self._effective < TOO_FEW:
            stop = (
                "No run was made, because the sample is too small to estimate any Pf. Of "
                f"{len(self.x):,} uniform samples in {self.space.dim} variables, the effective "
                f"number around one design is only {self._effective:.1f}. {REMEDY}"
            )
            return Outcome.unknown(self.d, targets, stop)
        self._check = Check(self.run, targets, self.d, validates=False)
        try:
            self._evaluate()
            found = self._shift(self._cheapest_sample(targets), targets)
            return self._with_warning_of_waste(found)
        except (BudgetSpent, NoData) as error:
            stop = self.run.why_stopped(isinstance(error, NoData))
            return Outcome(self.d, self._check_here().so_far(self.state.runs, self.rng), stop)

    def _evaluate(self) -> None:
        if self._failed.size:
            return
        evaluator = self.evaluator
        evaluator.report(stage="uniform sample")
        first = evaluator.margins(self.x[: self.run.first_batch(32)])
        structures = self._check.surrogates.structures
        staged = evaluator.problem.model.staged  # whose outputs the checks fit
        margins = np.vstack([first, evaluator.margins(self.x[len(first) :], remember=staged)])
        self.state.give(self.x, margins)
        self._known = ~np.isnan(margins).any(axis=1)
        if not self._known.any():
            raise NoData
        self._failed = np.column_stack([s.combine(margins) <= 0 for s in structures])

    def _betas(self, d: Array) -> Array:
        """Return each β by reweighting, for designs (n, size)."""
        weights = np.array([self._weigher(row) * self._known for row in d])
        pf = weights @ self._failed / (weights.sum(axis=1, keepdims=True) + 1e-300)
        return np.asarray(-special.ndtri(np.clip(pf, 1e-100, 1 - 1e-15)))

    def _cheapest_sample(self, targets: Array) -> Array:
        """Return the cheapest safe sample that meets the targets as a design, or the nearest."""
        d = self.space.unit(self.x[:, : self.space.size])
        inside = ((d >= 0) & (d <= 1)).all(axis=1) & ~self._failed.any(axis=1)
        d = np.vstack([d[inside][:CANDIDATES], self.rng.random((20, self.space.size))])
        cheap, judged = self.space.cheap(d), []
        for k in np.lexsort((cheap[:, 0], (cheap[:, 1:] < 0).any(axis=1))):
            shortfall = max(float((targets - self._betas(d[k, None])).max()), 0)
            if breaks_constraint(self.space, d[k]):
                shortfall = math.inf
            judged.append(Solution(d[k], cheap[k, 0], shortfall))
            if not judged[-1].shortfall:
                break
        return min(judged, key=Solution.rank).d

    def _search(self, shifted: Array, radius: float) -> Solution:
        return solve(self.space, lambda d: self._betas(d) - shifted, self.d, radius)

    def _shift(self, start: Array, targets: Array) -> Outcome:
        """Search locally, shifting each target by the error of reweighting at the last optimum."""
        self.d, shifted, radius = start, targets, FIRST_MOVE
        best, best_cost = None, math.inf
        for _ in range(MOST_SHIFTS):
            found = self._search(shifted, radius)
            moved, self.d = np.abs(found.d - self.d).max(), found.d
            outcome = self._checked(targets)
            betas = np.array([pf.beta for pf in outcome.assessment.probabilities])
            self.run.report(self.evaluator, "shifting the target", found.cost, float(betas.min()))
            excess, reweighted = betas - targets, self._betas(self.d[None])[0]
            if excess.min() >= 0 and math.isfinite(found.shortfall):
                if found.cost < best_cost:
                    best, best_cost = outcome, found.cost
                binding = reweighted < shifted + ABOVE
                if (excess[binding] <= ABOVE).all() and moved < 0.9 * radius:
                    break
            elif found.shortfall and moved < 1e-3 and best is None:
                return self._stuck(outcome, targets)
            shifted = reweighted - self._gains() * np.clip(excess - ABOVE / 2, -2, 2)
            radius = min(radius, max(2 * moved, FIRST_MOVE / 10))
        stop = f"The search did not converge on a design that simulation shows to be safe. {REMEDY}"
        return best or replace(outcome, stop=stop)

    def _stuck(self, outcome: Outcome, targets: Array) -> Outcome:
        """Find out whether there is no safer design, or the sample's noise only hides it."""
        nearest = solve(self.space, slack_of(self._beta_models()), outcome.d)
        if not nearest.shortfall:
            stop = (
                "The sample is too small to find a safe design, although one seems to exist. "
                f"{REMEDY}"
            )
            return replace(outcome, stop=stop)
        self.d = nearest.d
        return replace(self._checked(targets), reachable=False)

    def _check_here(self) -> Check:
        self._check.d = self.d
        return self._check

    def _beta_models(self) -> list[BetaModel]:
        self._check.surrogates.fit(self.state.runs, self.d)
        return self._check_here().beta_models(self.rng)

    def _checked(self, targets: Array) -> Outcome:
        """Find the true β by a surrogate of the samples nearby, with further runs if needed."""
        assessment, stop = self._check_here().run_with(self.evaluator, self.state, self.rng)
        if stop:
            raise NoData if self.evaluator.remaining else BudgetSpent
        betas = np.array([pf.beta for pf in assessment.probabilities])
        return Outcome(self.d, assessment, active=tuple(betas < targets + ACTIVE))

    def _gains(self) -> Array:
        """Return how much the reweighted β rises as the true one rises by 1.

        A fictitious spread flattens it, so that the plain shift would overshoot for ever.
        """
        true = jacobian(slack_of(self._beta_models()), self.d)
        reweighted = jacobian(self._betas, self.d)
        gains = (true * reweighted).sum(axis=1) / (np.square(true).sum(axis=1) + 1e-300)
        return np.asarray(np.clip(gains, 0.05, 2))

    def _with_warning_of_waste(self, outcome: Outcome) -> Outcome:
        self.d, cost = outcome.d, self.space.cost(outcome.d)
        better = solve(self.space, slack_of(self._beta_models()), self.d, NEARBY)
        if better.shortfall or cost - better.cost <= WASTE * abs(cost):
            return outcome
        warning = (
            f"A cheaper design, which costs about {better.cost:.4g}, seems to be safe too, but "
            f"sampling error kept the search from finding it. {REMEDY}"
        )
        return replace(outcome, assessment=outcome.assessment.with_warnings(warning))
