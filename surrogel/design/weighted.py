"""Design by weighted simulation: one uniform sample, reweighted for every candidate."""

import math

import numpy as np
from scipy import special
from scipy.stats import qmc

from ..checks import Array
from ..evaluation.gate import BudgetSpent
from ..sampling.mixture import effective_size
from . import check
from .check import ACTIVE, Outcome, Reading, Run
from .emulator import Emulator
from .fit import NoData
from .solve import Solution, broken, jacobian, solve
from .space import Space

SAMPLES_PER_VARIABLE = 4000
# The box spans this many standard deviations, as a Monte Carlo run for a β of 3 would, and grows
# by whole steps for higher targets, so that most targets share one sample.
LEAST_REACH = 4.0
# A deterministic variable's fictitious spread, as a share of its range: the narrowest of these
# that leaves a candidate ENOUGH effective samples. With under TOO_FEW there is nothing to weigh.
FICTITIOUS = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1)
ENOUGH, TOO_FEW = 100, 4
CANDIDATES = 300
MOST_SHIFTS = 12
# The shifts end when each deciding β lies this far above its target, at most.
ABOVE = 0.008


class Weighted:
    """Draws its sample for the highest target ``beta``, and keeps it for all."""

    def __init__(self, run: Run, samples: int, beta: float) -> None:
        self.run, self.space = run, run.space
        space, self.emulator = run.space, Emulator(run.space, run.gate)
        low, high = space.extent(max(LEAST_REACH, math.ceil(beta + 0.9)))
        shares = qmc.Sobol(space.dim, rng=run.rng).random_base2(math.ceil(math.log2(samples)))
        self.x = low + shares[:samples] * (high - low)
        self._weigher = Weigher(space, self.x)
        self._failed = np.empty((0, 0), dtype=bool)
        designs = run.rng.uniform(0.2, 0.8, (9, space.size))
        for self._weigher.fictitious in FICTITIOUS:
            self._effective = float(np.median([effective_size(self._weigher(d)) for d in designs]))
            if self._effective >= ENOUGH:
                break

    def __call__(self, targets: Array) -> Outcome:
        self._d = self.run.start
        if self._effective < TOO_FEW:
            stop = (
                f"No call was made: {len(self.x):,} uniform samples in {self.space.dim} variables "
                f"weigh as {self._effective:.1f} around a design, too few for any Pf. "
                'Narrow the bounds, raise samples, or use method="hybrid".'
            )
            return Outcome(self._d, [Reading()] * len(targets), stop)
        try:
            self._evaluate()
            return self._shift(self._cheapest_sample(targets), targets)
        except (BudgetSpent, NoData) as error:
            readings = check.read(self.emulator, self._d, targets, self.run, False)
            return Outcome(self._d, readings, check.why_stopped(error, self.run.gate))

    def _evaluate(self) -> None:
        if self._failed.size:
            return
        gate = self.run.gate
        gate.report(stage="uniform sample")
        self.emulator.add(self.x[:1], first := gate.margins(self.x[:1]))
        self.emulator.add(self.x[1:], rest := gate.margins(self.x[1:], remember=False))
        if not len(self.emulator.x):
            raise NoData
        margins = np.vstack([first, rest])
        self._known = ~np.isnan(margins).any(axis=1)
        self._failed = np.column_stack([s.combine(margins) <= 0 for s in self.emulator.structures])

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

    def _shift(self, start: Array, targets: Array) -> Outcome:
        """Search locally, shifting each target by the error of reweighting at the last optimum."""
        shifted, radius = targets.copy(), 0.2
        self._d, best, best_cost = start, None, math.inf
        for _ in range(MOST_SHIFTS):
            found = solve(self.space, lambda d: self._betas(d) - shifted, self._d, radius)  # noqa: B023
            moved, self._d = np.abs(found.d - self._d).max(), found.d
            check.settle(self.emulator, self._d, targets, self.run, loose=0)
            readings = check.read(self.emulator, self._d, targets, self.run, True)
            excess = np.array([r.beta for r in readings]) - targets
            self.run.note("shifting the target", found.cost, min(r.beta for r in readings))
            reweighted = self._betas(self._d[None])[0]
            active = reweighted < shifted + ACTIVE / 5
            outcome = Outcome(
                self._d, readings, active=tuple(excess < ACTIVE), warnings=self._warnings()
            )
            if excess.min() >= 0 and found.cost < best_cost and np.isfinite(found.shortfall):
                best, best_cost = outcome, found.cost
            if excess.min() >= 0 and (excess[active] <= ABOVE).all() and moved < 0.9 * radius:
                return best or outcome
            if found.shortfall and moved < 1e-3 and excess.min() < 0 and best is None:
                return Outcome(self._d, readings, reachable=False, active=outcome.active)
            shifted = reweighted - self._gains(targets) * np.clip(excess - ABOVE / 2, -2, 2)
            radius = min(radius, max(2 * moved, 0.02))
        return best or Outcome(self._d, readings, "The shift of the targets did not settle.")

    def _gains(self, targets: Array) -> Array:
        """How much the reweighted β rises as the true one rises by 1.

        A fictitious spread flattens it, so that the plain shift would overshoot for ever.
        """
        gains = []
        reweighted = jacobian(self._betas, self._d)
        for anchor, slope in zip(
            check.anchors_at(self.emulator, self._d, targets, self.run), reweighted, strict=True
        ):
            true = jacobian(lambda d: anchor.slack(d)[:, None], self._d)[0]  # noqa: B023
            gains.append(slope @ true / (true @ true + 1e-300))
        return np.clip(gains, 0.05, 2)

    def _warnings(self) -> tuple[str, ...]:
        effective = effective_size(self._weigher(self._d))
        text = (
            f"The sample weighs as only {effective:.0f} around this design, so a cheaper one may "
            'exist; narrow the bounds, raise samples, or use method="hybrid".'
        )
        return (text,) * (effective < ENOUGH / 2)


class Weigher:
    """The joint density of the points ``x`` under any design, up to a factor."""

    def __init__(self, space: Space, x: Array) -> None:
        self._space, self._x = space, x
        self.fictitious = FICTITIOUS[0]
        law = space.law
        self._places = [space.names.index(name) for name in law.names]
        self._coupled = bool(set().union(*law.correlation) & set(space.problem.design))
        # What the design does not touch is weighed once.
        self._fixed = law.logpdf(self._as_middle(None))

    def _as_middle(self, design: Array | None) -> Array:
        """The points that are as likely under the middle design as ``x`` is under ``design``."""
        x = self._x.copy()
        for k, v in enumerate(self._space.variables):
            if v.random:
                x[:, k] = (
                    v._middle.mean
                    if design is None
                    else v._middle.from_standard(
                        v._law(float(design[k])).to_standard(x[:, k]).clip(-30, 30)
                    )
                )
        return x[:, self._places]

    def __call__(self, d: Array) -> Array:
        space, design = self._space, self._space.design(d)
        log = self._fixed.copy()
        if self._coupled:
            moved = self._as_middle(design)
            own = [k for k, place in enumerate(self._places) if place < space.size]
            log = space.law.logpdf(moved) - space.law.log_marginals(moved)[:, own].sum(axis=1)
        for k, v in enumerate(space.variables):
            if v.random:
                log += v._law(float(design[k])).logpdf(self._x[:, k])
            else:
                log -= (
                    (self._x[:, k] - design[k]) / (self.fictitious * (v.upper - v.lower))
                ) ** 2 / 2
        log[~np.isfinite(log)] = -np.inf
        return np.asarray(np.exp(log - max(log.max(), -1e300)))
