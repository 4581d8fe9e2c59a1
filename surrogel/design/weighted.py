"""Design by weighted simulation: one uniform sample, reweighted for every candidate."""

import math
from dataclasses import replace

import numpy as np
from scipy import special
from scipy.stats import qmc

from ..active.state import State
from ..checks import Array
from ..evaluation.evaluator import BudgetSpent
from ..sampling.mixture import effective_size
from .anchor import Anchor, slack_of
from .check import Check
from .outcome import NoData, Optimization, Outcome, Reading
from .solve import Solution, broken, jacobian, solve
from .weigher import Weigher

SAMPLES_PER_VARIABLE = 4000
# The box spans this many standard deviations, as a Monte Carlo run for a β of 3 would, and grows
# by whole steps for higher targets, so that most targets share one sample.
LEAST_REACH = 4.0
# A deterministic variable's fictitious spread, as a share of its range: the narrowest of these
# that leaves a candidate ENOUGH effective samples. With under TOO_FEW there is nothing to weigh.
FICTITIOUS = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1)
ENOUGH, TOO_FEW = 300, 4
CANDIDATES = 300
MOST_SHIFTS = 12
FIRST_MOVE = 0.2
REMEDY = 'narrow the bounds, raise samples, or use method="hybrid".'
# The shifts end when each deciding β lies this far above its target, at most.
ABOVE = 0.008
# The user is told when the surrogate sees a design nearby that is cheaper by this share.
WASTE = 0.01


class Weighted:
    """Draws its sample for the highest target ``beta``, and keeps it for all."""

    def __init__(self, run: Optimization, samples: int, beta: float) -> None:
        self.run, self.space = run, run.space
        space, self.state = run.space, State.empty(run.space.dim, run.rng)
        low, high = space.extent(max(LEAST_REACH, math.ceil(beta + 0.9)))
        shares = qmc.Sobol(space.dim, rng=run.rng).random_base2(math.ceil(math.log2(samples)))
        self.x = low + shares[:samples] * (high - low)
        self._failed = np.empty((0, 0), dtype=bool)
        designs = run.rng.uniform(0.2, 0.8, (9, space.size))
        for spread in FICTITIOUS:
            self._weigher = Weigher(space, self.x, spread)
            self._effective = float(np.median([effective_size(self._weigher(d)) for d in designs]))
            if self._effective >= ENOUGH:
                break

    @property
    def d(self) -> Array:
        return self._d

    def __call__(self, targets: Array) -> Outcome:
        self._d = self.run.start
        if self._effective < TOO_FEW:
            stop = (
                f"No call was made: {len(self.x):,} uniform samples in {self.space.dim} variables "
                f"weigh as {self._effective:.1f} around a design, too few for any Pf; {REMEDY}"
            )
            return Outcome(self._d, [Reading()] * len(targets), stop)
        self._check = Check(self.run, self.state, targets, self._d, examine=False)
        try:
            self._evaluate()
            found = self._shift(self._cheapest_sample(targets), targets)
            return replace(found, warnings=self._waste(found.d, targets))
        except (BudgetSpent, NoData) as error:
            stop = self.run.why_stopped(isinstance(error, NoData))
            return Outcome(self._d, self._at().readings(trusted=False), stop)

    def _evaluate(self) -> None:
        if self._failed.size:
            return
        evaluator = self.run.evaluator
        evaluator.report(stage="uniform sample")
        first = evaluator.margins(self.x[: self.run.first_batch(32)])
        structures = self._check.surrogates.structures
        staged = evaluator.problem.model.staged  # whose outputs the checks learn
        margins = np.vstack([first, evaluator.margins(self.x[len(first) :], remember=staged)])
        self.state.give(self.x, margins)
        self._known = ~np.isnan(margins).any(axis=1)
        if not self._known.any():
            raise NoData
        self._failed = np.column_stack([s.combine(margins) <= 0 for s in structures])

    def _betas(self, d: Array) -> Array:
        """β by reweighting, for designs (n, size)."""
        weights = np.array([self._weigher(row) * self._known for row in d])
        pf = weights @ self._failed / (weights.sum(axis=1, keepdims=True) + 1e-300)
        return np.asarray(-special.ndtri(np.clip(pf, 1e-100, 1 - 1e-15)))

    def _cheapest_sample(self, targets: Array) -> Array:
        """The cheapest safe sample that meets the targets as a design, or else the nearest."""
        d = self.space.unit(self.x[:, : self.space.size])
        inside = ((d >= 0) & (d <= 1)).all(axis=1) & ~self._failed.any(axis=1)
        d = np.vstack([d[inside][:CANDIDATES], self.run.rng.random((20, self.space.size))])
        cheap, judged = self.space.cheap(d), []
        for k in np.lexsort((cheap[:, 0], (cheap[:, 1:] < 0).any(axis=1))):
            shortfall = max(float((targets - self._betas(d[k, None])).max()), 0)
            judged.append(
                Solution(d[k], cheap[k, 0], math.inf if broken(self.space, d[k]) else shortfall)
            )
            if not judged[-1].shortfall:
                break
        return min(judged, key=Solution.rank).d

    def _search(self, shifted: Array, radius: float) -> Solution:
        return solve(self.space, lambda d: self._betas(d) - shifted, self._d, radius)

    def _shift(self, start: Array, targets: Array) -> Outcome:
        """Search locally, shifting each target by the error of reweighting at the last optimum."""
        self._d, shifted, radius = start, targets, FIRST_MOVE
        best, best_cost = None, math.inf
        for _ in range(MOST_SHIFTS):
            found = self._search(shifted, radius)
            moved, self._d = np.abs(found.d - self._d).max(), found.d
            outcome = self._checked(targets)
            betas = np.array([reading.beta for reading in outcome.readings])
            self.run.note("shifting the target", found.cost, float(betas.min()))
            excess, reweighted = betas - targets, self._betas(self._d[None])[0]
            if excess.min() >= 0 and math.isfinite(found.shortfall):
                if found.cost < best_cost:
                    best, best_cost = outcome, found.cost
                binding = reweighted < shifted + ABOVE
                if (excess[binding] <= ABOVE).all() and moved < 0.9 * radius:
                    break
            elif found.shortfall and moved < 1e-3 and best is None:
                return self._stuck(outcome, targets)
            shifted = reweighted - self._gains(targets) * np.clip(excess - ABOVE / 2, -2, 2)
            radius = min(radius, max(2 * moved, FIRST_MOVE / 10))
        return best or replace(outcome, stop="The shift of the targets did not settle.")

    def _stuck(self, outcome: Outcome, targets: Array) -> Outcome:
        """Reweighting sees no safer design: because there is none, or by the sample's noise."""
        anchors = self._anchors()
        nearest = solve(self.space, slack_of(anchors), outcome.d)
        if not nearest.shortfall:
            return replace(outcome, stop=f"The sample is too thin to find a safe design; {REMEDY}")
        self._d = nearest.d
        return replace(self._checked(targets), reachable=False)

    def _at(self) -> Check:
        self._check.d = self._d
        return self._check

    def _anchors(self) -> list[Anchor]:
        self._check.surrogates.fit(self.state.runs, self._d)
        return self._at().anchors(self.run.rng)

    def _checked(self, targets: Array) -> Outcome:
        """The true β at the design, by a surrogate of the samples near it and calls if needed."""
        readings, stop = self._at()()
        if stop:
            raise NoData if self.run.evaluator.remaining else BudgetSpent
        active = tuple([r.beta for r in readings] < targets + self.run.settings.active)
        return Outcome(self._d, readings, active=active)

    def _gains(self, targets: Array) -> Array:
        """How much the reweighted β rises as the true one rises by 1.

        A fictitious spread flattens it, so that the plain shift would overshoot for ever.
        """
        anchors = self._anchors()
        true, reweighted = jacobian(slack_of(anchors), self._d), jacobian(self._betas, self._d)
        gains = (true * reweighted).sum(axis=1) / (np.square(true).sum(axis=1) + 1e-300)
        return np.asarray(np.clip(gains, 0.05, 2))

    def _waste(self, d: Array, targets: Array) -> tuple[str, ...]:
        self._d = d
        anchors, radius = self._anchors(), 2 * self.run.settings.surround
        cost, better = self.space.cost(d), solve(self.space, slack_of(anchors), d, radius)
        if better.shortfall or cost - better.cost <= WASTE * abs(cost):
            return ()
        return (f"The sample's noise hides a design that costs about {better.cost:.4g}; {REMEDY}",)
