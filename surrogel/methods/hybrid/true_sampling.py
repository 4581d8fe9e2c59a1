"""Importance sampling with true calls. The surrogate guides it, but need not be right.

Pf = P(surrogate fails) + E[(truly fails - surrogate fails)·f/q] is unbiased for any surrogate.
"""

import math

import numpy as np

from ...checks import Array
from ...results.base import Step
from .cloud import Cloud
from .estimate import Z95, Figure
from .learning import Learner

POOL_PARTS = 10
PART = 4096
ROUND = 50
# Disagreements that may be there though none was seen; two give about the rule of three.
UNSEEN = 2.0


def _pool(learner: Learner) -> tuple[Array, Array, np.ndarray, Array]:
    """Points, weights that sum to about 1, the predicted sign, and the chance that it is wrong."""
    clouds = []
    for _ in range(POOL_PARTS):
        u, weights = learner.sampler.proposal.draw(PART, learner.rng)
        clouds.append(Cloud(u, weights / (PART * POOL_PARTS), u[:0], learner.belief.read(u)))
    parts = [(c.u, c.weights, c.reading.g <= 0, c.doubt) for c in clouds]
    u, weights, predicted, doubt = map(np.concatenate, zip(*parts, strict=True))
    return u, weights, predicted, doubt


def _chances(weights: Array, predicted: np.ndarray, doubt: Array) -> Array:
    """Where to call: the doubtful samples, the failed ones, and all the others alike."""
    unsure, failed = weights * np.sqrt(doubt), weights * predicted
    shares = (min(5 * unsure.sum() / (failed.sum() + 1e-300), 2.0), 1.0, 1.0)
    parts = zip(shares, (unsure, failed, 1.0 * ~predicted), strict=True)
    chances = np.sum([share * part / part.sum() for share, part in parts if part.any()], axis=0)
    return np.asarray(chances / chances.sum())


def sample_truth(learner: Learner, least: int, most: int) -> Figure:
    """Call the model ``least`` to ``most`` times, stopping between at the tolerance."""
    gate, side = learner.calls.gate, learner.belief.side
    u, weights, predicted, doubt = _pool(learner)
    chances = _chances(weights, predicted, doubt)
    base = weights * predicted
    ratio = weights / chances
    typical = base @ ratio / base.sum() if base.any() else float(np.median(ratio))
    rows = learner.rng.choice(len(u), most, p=chances)
    g = np.empty(0)

    def figure(skipped_fail: bool) -> Figure:
        drawn, n = rows[: len(g)], len(g)
        fails = np.where(np.isnan(g), skipped_fail, g <= 0)
        terms = ratio[drawn] * (1.0 * (fails == (side > 0)) - predicted[drawn])
        spread = Z95 * math.sqrt(
            terms.var() / n + UNSEEN * (typical / n) ** 2 + base.var() * len(u)
        )
        rare = max(base.sum() + terms.mean(), 0)
        # Weights that are rare and large skew the error upward.
        return Figure.of_failure(side, rare, spread, spread * (1 + spread / (rare + spread)))

    while True:
        size = max(least - len(g), ROUND + -ROUND % gate.batch_size, len(g) // 10)
        gate.report(stage="sampling with true calls")
        margins = learner.calls.evaluate(u[rows[len(g) : len(g) + size]])
        g = np.append(g, gate.structure.combine(margins))
        safe, failed = figure(skipped_fail=False), figure(skipped_fail=True)
        result = Figure(safe.low, (safe.value + failed.value) / 2, failed.high)
        learner.history.append(Step(calls=learner.calls.count, **result.fields()))
        if len(g) >= most or result.relative <= learner.tolerance:
            return result
