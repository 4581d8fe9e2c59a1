"""First failure in a sequence of steps, in each of which some loads are drawn anew.

Each sampled structure lives through all the steps under ordinary loads, which decide whether it is
still at risk. In each step it also meets loads that are drawn towards failure, and the two together
give its chance of failing there. So the work grows only in proportion to the steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator
from scipy import special

from ..active.fits.emulator import Emulator
from ..checks import Array
from ..sampling.mixture import NormalMixture, resample
from .case import FIRST_SETS, SET, Case, CaseProposal, Sobol
from .survey import KEPT

POOLED = 3000
# A hazard's error averages out in Pf, so that it may be this many times as large.
LAXER = 2.0
# The first steps have so many draws between them, since few others share their Pf.
EARLY = 4
# Steps that are compared with a sample's own at once.
RIVALS = 8


@dataclass(eq=False)
class WholeLife(Case):
    """Failure in any step, at the step with the least margin, which a sample's time picks.

    Where structures differ much, that is under greater loads than failure in one step is.
    """

    time: str = ""
    times: Array = field(default_factory=lambda: np.empty(0))
    renewed: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=bool))

    def _steps(self, v: Array) -> np.ndarray:
        """The step that each point's coordinate of time picks."""
        shares = special.ndtr(v[:, self.posterior.prior.envelope.column(self.time)])
        return np.asarray(np.minimum((shares * len(self.times)).astype(int), len(self.times) - 1))

    def _at_steps(self, u: Array, steps: np.ndarray) -> Array:
        return self.posterior.prior.each_at(u, self.time, self.times[steps])

    def place(self, v: Array) -> tuple[Array, Array]:
        u, logs = self.posterior(v)
        return self._at_steps(u, self._steps(v)), logs

    def share(self, emulator: Emulator, v: Array, points: Array, rng: Generator) -> Array:
        """The number of steps where no other step of a point's life is worse, and else 0."""
        u, own_step, own_g = self.posterior(v)[0], self._steps(v), emulator.g(points)
        rows, count = np.arange(len(v)), len(self.times)
        for steps in np.array_split(rng.permutation(count), 1 + count // RIVALS):
            if not len(rows):
                break
            others = np.tile(u[rows], (len(steps), 1))
            others[:, self.renewed] = rng.standard_normal(others[:, self.renewed].shape)
            g = emulator.g(self._at_steps(others, np.repeat(steps, len(rows))))
            beaten = (g.reshape(len(steps), -1) < own_g[rows]) & (steps[:, None] != own_step[rows])
            rows = rows[~beaten.any(axis=0)]
        return np.asarray(count * np.bincount(rows, minlength=len(v)))


class Passage:
    """``failures`` are points v of each of the ``steps``, and then of any whole life."""

    def __init__(
        self, emulator: Emulator, steps: Sequence[Case], failures: Sequence[Array],
        renewed: np.ndarray, rng: Generator,
    ) -> None:  # fmt: skip
        self.emulator, self.steps, self.renewed, self.rng = emulator, steps, renewed, rng
        failures, lives = failures[: len(steps)], failures[len(steps) :]
        view, proposal = steps[0].view(emulator), CaseProposal()
        if len(pooled := np.vstack(failures)):
            order = np.repeat(np.arange(len(failures)), [len(v) for v in failures])
            weights = 1 / len(failures) + 0.3 / (1 + order - order[0]) ** 1.5
            v = pooled[resample(weights, POOLED, rng)]
            v = np.vstack([v, *(np.tile(own, (POOLED // 2 // KEPT, 1)) for own in lives)])
            v[:, renewed] = rng.standard_normal((len(v), renewed.sum()))
            proposal = proposal.around(view, v, 1e-2, rng)
        self.mixture = proposal.mixture(view)
        # A weak structure needs a lesser load.
        kept = ~renewed & ~emulator.coordinates.joint.stepped
        centred = np.vstack([v - v.mean(axis=0) for v in failures if len(v)] or [pooled])
        own, self.slopes = centred[:, kept], np.zeros((emulator.dim, renewed.sum()))
        ridge = own.T @ own + (1 + 0.02 * len(own)) * np.eye(kept.sum())
        self.slopes[kept] = np.linalg.solve(ridge, own.T @ centred[:, renewed])
        self.loads = [
            NormalMixture.around(v[:, renewed] - v @ self.slopes, 3, rng)
            if len(v) and renewed.any()
            else None
            for v in failures
        ]

    def _loads(self, k: int, shifts: Array) -> tuple[Array, Array]:
        """(draws, lives, loads), the ordinary ones first; and their weights, (draws, lives)."""
        ordinary, towards = self.rng.standard_normal((1, *shifts.shape)), self.loads[k]
        if towards is None:
            return ordinary, np.ones((1, len(shifts)))
        draws = max(EARLY // (k + 1), 1)
        drawn, weights = towards.draw(draws * len(shifts), self.rng)
        weights = np.append(towards.weights(ordinary[0] - shifts), weights).reshape(1 + draws, -1)
        loads = np.vstack([ordinary, drawn.reshape(draws, *shifts.shape) + shifts])
        tilt = (np.square(loads) - np.square(loads - shifts)).sum(axis=2) / 2
        return loads, 1 / (1 + draws * np.exp(np.clip(tilt - np.log(weights), -600, 600)))

    def _sums(self, normal: Array) -> Array:
        """(2, sets, steps): the weight that fails in each step, and that which is at risk."""
        emulator, posterior = self.emulator, self.steps[0].posterior
        v, weights = self.mixture.shape(normal)
        (u, logs), shifts = posterior(v), v @ self.slopes
        weights, noise = weights * np.exp(np.minimum(logs, 600)), emulator.noise(len(v), self.rng)
        alive, sums = np.flatnonzero(weights), np.zeros((2, len(v) // SET, len(self.steps)))
        for k, step in enumerate(self.steps):
            if not len(alive):
                break
            loads, shares = self._loads(k, shifts[alive])
            points = np.tile(u[alive], (len(loads), 1, 1))
            points[..., self.renewed] = loads
            points = posterior.prior(points.reshape(-1, emulator.dim), step.at)
            margins = emulator.columns(points, np.tile(noise[alive], (len(loads), 1)))
            fails = emulator.combine(margins).reshape(shares.shape) <= 0
            for row, chances in enumerate(((shares * fails).sum(axis=0), 1.0)):
                sums[row, :, k] = np.bincount(alive // SET, weights[alive] * chances, len(v) // SET)
            alive = alive[~fails[0]]
        return sums

    def simulate(self, cov: float, most: int, floor: float) -> tuple[Array, Array]:
        """The probability of failure up to each step, and its standard error."""
        sobol, sums = Sobol(self.emulator.dim + 1, self.rng), np.empty((2, 0, len(self.steps)))
        while True:
            sums = np.hstack([sums, self._sums(sobol.sets(count := sums.shape[1]))])
            count += FIRST_SETS
            hazard, pf = _failing(sums.sum(axis=1))
            # The jackknife over the sets.
            each = _failing(sums.sum(axis=1, keepdims=True) - sums)
            of_hazard, error = (part.std(axis=0) * np.sqrt(count - 1) for part in each)
            sure = (error <= cov * pf) | (pf < floor)
            rough = (of_hazard / np.maximum(hazard, 1e-300))[(hazard > floor) & (pf < 0.9)]
            smooth = not len(rough) or np.mean(rough**2) <= (LAXER * cov) ** 2
            if count * SET >= most or (sure.all() and smooth):
                return pf, error


def _failing(sums: Array) -> tuple[Array, Array]:
    """The hazards, and the probabilities of failure so far."""
    failed, at_risk = sums
    with np.errstate(all="ignore"):
        hazard = np.where(at_risk > 0, np.clip(failed / at_risk, 0, 1), 1.0)
        return hazard, -np.expm1(np.cumsum(np.log1p(-hazard), axis=-1)) + 0.0
