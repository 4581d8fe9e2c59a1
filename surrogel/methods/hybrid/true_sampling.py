"""Importance sampling with true runs, which the option ``verify`` asks for.

The surrogate guides it but need not be right, since for any surrogate
Pf = P(surrogate fails) + E[(truly fails - surrogate fails)·f/q].

Where a question has several scenarios, they share the runs. Each Pf is then corrected by the same
factor, which is the mean of their own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy import special

from ...active.estimation.survey import Survey
from ...active.parts import Parts
from ...active.state import Runs
from ...checks import Array
from ...model.functions.system import Structure
from ...results.base import Step
from ...results.probability import Z95, Assessment, Probability
from ...sampling.mixture import NormalComponent, NormalMixture
from .assessment import UNFINISHED_FACTOR, Ending, known_to
from .forecast import more_runs, outlook

STAGE = "sampling with true calls"
# The runs are drawn from a pool of so many parts of that size, on which the surrogate is known.
POOL_PARTS, PART = 10, 4096
ROUND = 50
# Disagreements that may be there though none was seen. Two give about the rule of three.
UNSEEN = 2.0
# Failures that the surrogate ruled out refute it once they add this share to its Pf.
REFUTING = 0.25
ANALYSE_AGAIN = (
    " Those runs met a failure region that the surrogate had missed. Analyse again on the same "
    "journal with another seed, so that the surrogate is fitted to them too."
)


def _every_radius(dim: int, probability: float) -> NormalMixture:
    """Return normal densities from the standard one to one that reaches so rare an event."""
    widest = max(-float(special.ndtri(np.clip(probability, 1e-300, 0.5))), 2.0) / 2
    stds = np.geomspace(1, max(widest, 1.3), 4)
    return NormalMixture(
        [NormalComponent(np.zeros(dim), float(std)) for std in stds], [1] * len(stds)
    )


def _chances_of_a_run(weights: Array, fails: np.ndarray, wrong: Array, far: Array) -> Array:
    """Favour the uncertain samples and the failed ones, but leave none without a chance.

    ``wrong`` is the chance of a wrong sign, and ``far`` weighs the samples evenly over all radii.
    """
    uncertain, failed, safe = weights * np.sqrt(wrong), weights * fails, ~fails & (weights > 0)
    share_of_uncertain = min(5 * uncertain.sum() / (failed.sum() + 1e-300), 2.0)
    kinds = (share_of_uncertain, uncertain), (1.0, failed), (0.4, 1.0 * safe), (0.8, far * safe)
    chances = np.sum([share * kind / kind.sum() for share, kind in kinds if kind.any()], axis=0)
    return np.asarray(chances / chances.sum())


@dataclass(frozen=True)
class _Pool:
    """Weighted samples, with the surrogate's sign, the chance that it is wrong, and of a run."""

    u: Array
    weights: Array
    fails: np.ndarray
    wrong: Array
    chances: Array

    @classmethod
    def of_scenario(cls, survey: Survey, k: int, parts: int, rng: Generator) -> Self:
        emulator, proposal = survey.estimate.emulator, survey.proposal(k)
        wide = _every_radius(emulator.dim, survey.estimator.latest[k].error.probability)
        mixture = proposal.mixture(emulator).scaled(0.8) + wide.scaled(0.2)
        v, ratios = mixture.draw(parts * PART, rng)
        _, u, weights = proposal.placed(v, ratios / len(v))
        predictions = [emulator.predict(part) for part in np.split(u, parts)]
        fails = np.concatenate([part.g <= 0 for part in predictions])
        wrong = np.concatenate([part.misclassification for part in predictions])
        chances = _chances_of_a_run(weights, fails, wrong, ratios / wide.weights(v))
        return cls(u, weights, fails, wrong, chances)

    @classmethod
    def of(cls, survey: Survey, rng: Generator) -> Self:
        """Return the pool of the scenarios that count, each scaled to the Pf of the rarest."""
        estimator = survey.estimator
        scenarios = [k for k in estimator.counted_answers() if k in estimator.searched] or [0]
        parts = math.ceil(POOL_PARTS / len(scenarios))
        pools = [cls.of_scenario(survey, k, parts, rng) for k in scenarios]
        if len(pools) == 1:
            return pools[0]
        sizes = [max(float(pool.weights @ pool.fails), estimator.floor) for pool in pools]
        pools = [
            replace(pool, weights=pool.weights * min(sizes) / size / len(pools))
            for pool, size in zip(pools, sizes, strict=True)
        ]
        whole = cls(
            *map(np.concatenate, zip(*(vars(pool).values() for pool in pools), strict=True))
        )
        return replace(whole, chances=whole.chances / len(pools))


class TrueSampling:
    """Draws ``most`` points at once, and has ``least`` or more of them run, in their order."""

    def __init__(
        self, survey: Survey, system: Structure, least: int, most: int, rng: Generator
    ) -> None:
        estimate, pool = survey.estimate, _Pool.of(survey, rng)
        self._survey, self._emulator, self._system = survey, estimate.emulator, system
        self._least, self._falls_back = least, most > least
        self._skips_at_random = bool(estimate.skips.rate) and not estimate.emulator.broken
        failed = pool.weights * pool.fails
        ratios = pool.weights / np.maximum(pool.chances, 1e-300)
        self._on_surrogate, self._pool_variance = failed.sum(), failed.var() * len(failed)
        self._typical_ratio = failed @ ratios / failed.sum() if failed.any() else np.median(ratios)
        rows = rng.choice(len(failed), most, p=pool.chances)
        self._x, self._ratios = self._emulator.coordinates.to_x(pool.u[rows]), ratios[rows]
        self._predicted = pool.fails[rows]
        self._surely_safe = (pool.wrong[rows] == 0) & ~self._predicted
        self._fails_if_skipped = estimate.reported.side * estimate.reported.g(pool.u[rows]) <= 0
        self._places = np.full(most, -1)
        self._draws = self._runs = 0
        self._latest: Probability | None = None
        self._refutes = False
        self.history: list[Step] = []

    def parts(self, budget: int) -> Parts[Probability]:
        return Parts(
            self._estimate,
            self._next,
            self._has_enough,
            stage=STAGE,
            budget=budget,
            round_size=ROUND,
            needs_own_points=True,
        )

    def _estimate(self, runs: Runs, rng: Generator) -> Probability:
        self._places = runs.find(self._x)
        # Only the draws before the first that is still out count, since quick runs are no sample.
        self._draws = int(np.argmin(np.append(self._places >= 0, False)))
        self._runs = int((runs.stages == STAGE).sum())
        if not self._draws:
            return Probability(0, 0, 1)
        g = self._system.combine(runs.margins[self._places[: self._draws]])
        skipped, drawn = np.isnan(g), np.arange(self._draws)
        missed = self._surely_safe[drawn] & (self._emulator.side * g < 0)
        missed_probability = self._ratios[drawn] @ missed / self._draws
        self._refutes = bool(missed_probability > REFUTING * self._on_surrogate)
        if self._skips_at_random and not skipped.all():
            self._latest = self._pf(drawn[~skipped], g[~skipped] <= 0)
        else:
            safe, likely, failed = (
                self._pf(drawn, np.where(skipped, if_skipped, g <= 0))
                for if_skipped in (False, self._fails_if_skipped[drawn], True)
            )
            self._latest = Probability(safe.low, likely.value, failed.high)
        self.history.append(Step(calls=len(runs), **self._latest.fields()))
        return self._latest

    def _pf(self, drawn: np.ndarray, fails: np.ndarray) -> Probability:
        count, side = len(fails), self._emulator.side
        is_in_rare_event = fails == (side > 0)
        corrections = self._ratios[drawn] * (1.0 * is_in_rare_event - self._predicted[drawn])
        unseen = UNSEEN * (self._typical_ratio / count) ** 2
        spread = Z95 * math.sqrt(corrections.var() / count + unseen + self._pool_variance)
        rare = max(self._on_surrogate + corrections.mean(), 0)
        # Weights that are rare and large skew the error upward.
        return Probability.of_failure(side, rare, spread, spread * (1 + spread / (rare + spread)))

    def _next(self, estimate: Probability, pending: Array, count: int, rng: Generator) -> Array:
        x = self._x[self._places < 0]
        x = x[np.sort(np.unique(x, axis=0, return_index=True)[1])]
        return Runs.queued(pending, STAGE, 0).unasked(x)[:count]

    def _has_enough(self, recent: Sequence[Probability], runs: Runs) -> bool:
        is_precise = recent[-1].relative <= self._survey.tolerance
        return is_precise and self._draws >= max(self._least, min(ROUND, len(self._x)))

    def corrected(self, before: Assessment, ending: Ending) -> Assessment:
        """Return the assessment that rests on the true runs, in the place of that ``before``."""
        sampled = self._latest
        if sampled is None:
            return before
        is_single = len(self._survey.scenarios) == 1
        is_precise = sampled.relative <= self._survey.tolerance
        expected = before.pf if is_single else self._expected(before)
        # One failed draw of great weight widens the interval so much that it would overlap any.
        overlaps = sampled.low <= expected.high and expected.low <= sampled.high
        agrees = overlaps and not self._refutes
        if self._falls_back and not is_precise:
            # A poor guide leaves rare draws of great weight, which the sample has not yet met.
            sampled = sampled.widened(expected.value, expected.value).stretched(UNFINISHED_FACTOR)
        stands_alone = is_precise and is_single
        converged = bool(ending.stopped) and (stands_alone or (before.converged and agrees))
        probabilities = [sampled] if is_single else self._scaled(before, sampled)
        message = self._message(before, sampled, ending, agrees=agrees, converged=converged)
        found = replace(before, converged=converged, message=message, basis="sampling")
        return found.with_probabilities(probabilities)

    def _expected(self, before: Assessment) -> Probability:
        """Return the pool's Pf on the surrogate, with the largest error of its scenarios."""
        counted = self._survey.estimator.counted_answers()
        error = min(max((before.probabilities[k].relative for k in counted), default=1.0), 1e3)
        distance = error * self._on_surrogate
        return Probability.around(self._on_surrogate, distance, distance)

    def _scaled(self, before: Assessment, sampled: Probability) -> list[Probability]:
        """Correct each answer by the factor that the runs show. No interval gets narrower."""
        if not self._on_surrogate:
            return [pf.widened(high=sampled.high) for pf in before.probabilities]
        factors = np.array([sampled.low, sampled.value, sampled.high]) / self._on_surrogate
        found = list(before.probabilities)
        for k in self._survey.estimator.answers:
            scaled = Probability(*np.minimum(factors * found[k].value, 1).tolist())
            found[k] = scaled.widened(found[k].low, found[k].high)
        return found

    def _message(
        self,
        before: Assessment,
        sampled: Probability,
        ending: Ending,
        *,
        agrees: bool,
        converged: bool,
    ) -> str:
        how, known = (
            f"importance sampling with {self._runs:,} runs of the model",
            known_to(sampled.relative),
        )
        if not ending.stopped:
            return f"So far Pf comes from {how}, and is known to {known}. Ask for more points."
        if self._falls_back:
            message = (
                f"The surrogate did not become accurate enough, so Pf comes from {how}. Pf is "
                f"known to {known}."
            )
            if converged:
                return message
            more = more_runs(self._runs, sampled.relative, self._survey.tolerance, 0.5)
            return f"{message} {ending.stopped}. Raise max_calls to go on. {outlook(more)}"
        is_single = len(self._survey.scenarios) == 1
        if not agrees:
            value = f" of {before.pf.value:.4g}" if is_single else ""
            message = f"The surrogate's Pf{value} was contradicted by {how}."
            return message + ANALYSE_AGAIN if self._refutes else message
        if not before.converged:
            return f"{before.message} Pf comes from {how}."
        if is_single:
            return (
                f"Verified by {how}. Those runs give Pf = {sampled.value:.4g}, to {known}. That "
                f"agrees with the surrogate alone, which gave {before.pf.value:.4g}."
            )
        change = sampled.value / self._on_surrogate - 1
        return (
            f"Verified by {how}. Those runs give the values of Pf to {known} on average, and have "
            f"changed them by {change:+.1%}."
        )
