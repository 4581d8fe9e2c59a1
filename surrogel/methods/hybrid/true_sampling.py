"""Importance sampling with true calls. The surrogate guides it, but need not be right.

Pf = P(surrogate fails) + E[(truly fails - surrogate fails)·f/q] is unbiased for any surrogate.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import special

from ...active.estimation.estimate import Z95, Probability
from ...active.estimation.estimator import PfEstimate
from ...active.parts import Parts
from ...active.state import Runs
from ...checks import Array
from ...model.functions.system import Structure
from ...results.base import Step
from ...sampling.mixture import NormalComponent, NormalMixture

STAGE = "sampling with true calls"
POOL_PARTS, PART = 10, 4096
ROUND = 50
# Disagreements that may be there though none was seen; two give about the rule of three.
UNSEEN = 2.0
# Failures that the surrogate ruled out refute it once they add this share to its Pf.
REFUTING = 0.25


def _every_radius(dim: int, probability: float) -> NormalMixture:
    """From the input law to one so wide that it reaches events of this probability."""
    widest = max(-float(special.ndtri(np.clip(probability, 1e-300, 0.5))), 2.0) / 2
    stds = np.geomspace(1, max(widest, 1.3), 4)
    return NormalMixture(
        [NormalComponent(np.zeros(dim), float(std)) for std in stds], [1] * len(stds)
    )


def call_chances(weights: Array, predicted: np.ndarray, wrong: Array, spread: Array) -> Array:
    """Where to call: the uncertain samples, the failed ones, and the others as ``spread`` says."""
    unsure, failed = weights * np.sqrt(wrong), weights * predicted
    shares = (min(5 * unsure.sum() / (failed.sum() + 1e-300), 2.0), 1.0, 0.4, 0.8)
    parts = zip(shares, (unsure, failed, 1.0 * ~predicted, spread * ~predicted), strict=True)
    chances = np.sum([share * part / part.sum() for share, part in parts if part.any()], axis=0)
    return np.asarray(chances / chances.sum())


class TrueSampling:
    """Draws ``most`` points at once, and has ``least`` or more of them run, in their order."""

    def __init__(
        self, estimate: PfEstimate, system: Structure, least: int, most: int, rng: Generator
    ) -> None:
        self.emulator = emulator = estimate.emulator
        self.least, self._system, self._by_chance = least, system, estimate.skips.rate
        wide = _every_radius(emulator.dim, estimate.probability)
        pool = estimate.proposal.mixture(emulator).scaled(0.8) + wide.scaled(0.2)
        u, weights = pool.draw(POOL_PARTS * PART, rng)
        spread, weights = weights / wide.weights(u), weights / len(u)
        found = [emulator.predict(part) for part in np.split(u, POOL_PARTS)]
        predicted = np.concatenate([part.g <= 0 for part in found])
        wrong = np.concatenate([part.misclassification for part in found])
        chances = call_chances(weights, predicted, wrong, spread)
        base, ratio = weights * predicted, weights / chances
        self._base, self._variance = base.sum(), base.var() * len(u)
        self._typical = base @ ratio / base.sum() if base.any() else float(np.median(ratio))
        rows = rng.choice(len(u), most, p=chances)
        self._x, self._ratio = emulator.coordinates.to_x(u[rows]), ratio[rows]
        self._predicted, self._places = predicted[rows], np.full(most, -1)
        self.falls_back = most > least
        self.history: list[Step] = []
        self.latest: Probability | None = None
        self.draws = self.calls = 0
        self.refutes = False
        """Whether draws that the surrogate was sure of, and that failed, outweigh its Pf."""
        self._sure = (wrong[rows] == 0) & ~self._predicted
        self._successful = estimate.reported.side * estimate.reported.g(u[rows]) <= 0

    def parts(self, budget: int) -> Parts[Probability]:
        return Parts(
            self._estimate, self._next, self._enough, stage=STAGE, budget=budget, round_size=ROUND
        )

    def _estimate(self, runs: Runs, rng: Generator) -> Probability:
        self._places = runs.find(self._x)
        # Only the draws up to the first that is out, since which come back first is no chance.
        self.draws = int(np.argmin(np.append(self._places >= 0, False)))
        self.calls = int((runs.stages == STAGE).sum())
        if not self.draws:
            return Probability(0, 0, 1)
        g = self._system.combine(runs.margins[self._places[: self.draws]])
        skipped, drawn = np.isnan(g), np.arange(self.draws)
        missed = self._sure[drawn] & (self.emulator.side * g < 0)
        self.refutes = bool(self._ratio[drawn] @ missed / self.draws > REFUTING * self._base)
        if self._by_chance and not self.emulator.broken and not skipped.all():
            self.latest = self._pf(drawn[~skipped], g[~skipped] <= 0)
        else:
            safe, likely, failed = (
                self._pf(drawn, np.where(skipped, reading, g <= 0))
                for reading in (False, self._successful[drawn], True)
            )
            self.latest = Probability(safe.low, likely.value, failed.high)
        self.history.append(Step(calls=len(runs), **self.latest.fields()))
        return self.latest

    def _pf(self, drawn: np.ndarray, fails: np.ndarray) -> Probability:
        n, side = len(fails), self.emulator.side
        terms = self._ratio[drawn] * (1.0 * (fails == (side > 0)) - self._predicted[drawn])
        variance = terms.var() / n + UNSEEN * (self._typical / n) ** 2 + self._variance
        spread, rare = Z95 * math.sqrt(variance), max(self._base + terms.mean(), 0)
        # Weights that are rare and large skew the error upward.
        return Probability.of_failure(side, rare, spread, spread * (1 + spread / (rare + spread)))

    def _next(self, estimate: Probability, pending: Array, count: int, rng: Generator) -> Array:
        x = self._x[self._places < 0]
        x = x[np.sort(np.unique(x, axis=0, return_index=True)[1])]
        return Runs.queued(pending, STAGE, 0).unasked(x)[:count]

    def _enough(self, latest: Sequence[Probability], runs: Runs) -> bool:
        precise = latest[-1].relative <= self.emulator.settings.tolerance
        return precise and self.draws >= max(self.least, min(ROUND, len(self._x)))
