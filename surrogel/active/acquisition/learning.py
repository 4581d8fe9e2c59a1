"""Learning functions: which of the points whose sign is uncertain to run next."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator
from scipy import special
from scipy.spatial.distance import cdist

from ...checks import Array, choice
from ...errors import InputError
from ..estimation.design_points import FailureSurface
from ..estimation.estimate import SurrogateEstimate

Score: TypeAlias = Callable[[Array, Array, Array], Any]


def _density(z: Array) -> Array:
    return np.asarray(np.exp(-np.square(z) / 2) / np.sqrt(2 * np.pi))


def u_function(mean: Array, std: Array, weight: Array) -> Array:
    """Of Echard, Gayton and Lemaire (2011), negated: the sign that is most in doubt."""
    return np.asarray(-np.abs(mean) / std)


def expected_feasibility(mean: Array, std: Array, weight: Array) -> Array:
    """Of Bichon et al. (2008): the mean of max(2σ - |g|, 0)."""

    def excess(z: Array) -> Array:
        return np.asarray(z * special.ndtr(z) + _density(z))

    z = -np.abs(mean) / std
    return np.asarray(std * (excess(z + 2) - 2 * excess(z) + excess(z - 2)))


def heaviest_failure(mean: Array, std: Array, weight: Array) -> Array:
    """The hybrid paper's rule."""
    return np.asarray(np.where(mean <= 0, weight, -1 / weight))


SCORES: dict[str, Score | None] = {
    "variance": None,
    "u": u_function,
    "eff": expected_feasibility,
    "paper": heaviest_failure,
}


class _Joint:
    """The surrogate's errors at the points ``u``, taken as jointly normal for each margin."""

    def __init__(self, estimate: SurrogateEstimate, u: Array) -> None:
        self.u, self.emulator = u, estimate.emulator
        self.each = estimate.each if u is estimate.uncertain else self.emulator.each(u)
        self.means, self.stds = np.stack([(found.mean, found.std) for found in self.each], -1)
        scores = self.means / self.stds
        self.score = self.emulator.structure.combine(scores)
        self.governing = np.argmax(scores == self.score[:, None], axis=1)
        noise = [margin.noise for margin in self.emulator.margins]
        self.blur = self.emulator.settings.blur + np.square(noise / self.stds)

    def correlation(self, other: "_Joint", margin: int) -> Array:
        covariance = self.each[margin].covariance(other.each[margin])
        return np.asarray(covariance / np.outer(self.stds[:, margin], other.stds[:, margin]))


class _Round:
    """The scores of one round's candidates, of which the uncertain samples come first."""

    def __init__(self, estimate: SurrogateEstimate, score: Score | None) -> None:
        self.estimate, self._score = estimate, score
        self.samples = samples = _Joint(estimate, estimate.uncertain)
        self.margins = np.unique(samples.governing).tolist()
        self._rows = {k: np.flatnonzero(samples.governing == k) for k in self.margins}
        self._stakes = estimate.weights * estimate.misclassification
        self._stakes /= self._stakes.sum()
        # How Pf changes with the error at each sample, scaled so that Pf has unit variance.
        slopes = estimate.weights / estimate.weights.max() * (_density(samples.score) + 1e-9)
        self.correlations = {k: samples.correlation(samples, k) for k in self.margins}
        variance = sum(
            slopes[rows] @ self.correlations[k][np.ix_(rows, rows)] @ slopes[rows]
            for k, rows in self._rows.items()
        )
        self._slopes = slopes / np.sqrt(max(variance, (slopes**2).max()))
        self._nearest = np.square(samples.u).sum(axis=1).min()

    @cached_property
    def _flight(self) -> tuple[float, Array]:
        """How far out most of the samples lie, and each margin just beyond the failure surface."""
        samples, share = self.samples, self.estimate.emulator.settings.flight_range
        farthest = float(np.quantile(np.linalg.norm(samples.u, axis=1), share))
        return farthest, -0.1 * np.median(samples.stds, axis=0)

    def scores(self, at: _Joint, correlations: dict[int, Array], left: Array) -> Array:
        """``correlations`` are with the samples, and ``left`` is the share of variance left."""
        if self._score is None:
            gain = np.zeros(len(at.u))
            for k, rows in self._rows.items():
                shared = correlations[k][:, rows]
                told = np.square(shared) @ self._stakes[rows] + (shared @ self._slopes[rows]) ** 2
                gain += told / (left[:, k] + at.blur[:, k])
            return gain
        own = np.arange(len(at.u)), at.governing
        units = np.array([margin.unit for margin in at.emulator.margins])[at.governing]
        std = at.stds[own] * np.sqrt(np.maximum(left[own], 1e-6))
        weight = np.exp(np.maximum((self._nearest - np.square(at.u).sum(axis=1)) / 2, -300))
        return _checked(self._score, units * at.means[own], units * std, weight)

    def landscape(self, u: Array) -> Array:
        """The score on the failure surface, as far out as most of the samples lie."""
        at = _Joint(self.estimate, u)
        # Exactly on the surface a score such as U has no peaks, so take it from just beyond.
        farthest, at.means[:] = self._flight
        correlations = {k: at.correlation(self.samples, k) for k in self.margins}
        scores = self.scores(at, correlations, np.ones(at.stds.shape))
        return np.where(np.linalg.norm(u, axis=1) <= farthest, scores, -np.inf)


def _checked(score: Score, mean: Array, std: Array, weight: Array) -> Array:
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(score(mean, std, weight), dtype=float)
        if values.shape != mean.shape or np.isnan(values).all():
            raise ValueError(f"it returned {values!r:.60} for {len(mean)} points")
    except Exception as error:
        raise InputError(
            f"The learning function failed ({type(error).__name__}: {error}). It gets the arrays "
            "mean, std and weight, and returns a score for each point."
        ) from error
    return np.asarray(np.nan_to_num(values, nan=-1e308))


def read_score(learning: Any) -> Score | None:
    """Of the option ``learning``. A function is tried out before any call is paid."""
    if not callable(learning):
        return SCORES[choice("learning", learning, SCORES)]
    _checked(learning, np.array([-0.5, 0.1, 1.0]), np.array([1, 0.5, 2]), np.array([0.2, 0.5, 1]))
    return learning  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Learning:
    """Picks by ``score``; without one, by the variance of Pf and of the signs that a run removes.

    For a batch, fireflies add the separate maxima of the score to the samples. Each pick is made
    as if the earlier ones had been run (the "kriging believer").
    """

    score: Score | None = None
    optimizer: Any = None

    def __call__(
        self, estimate: SurrogateEstimate, pending: Array, count: int, rng: Generator
    ) -> Array:
        emulator, u = estimate.emulator, estimate.uncertain
        if not len(u):
            return pending[:0]
        this, settings = _Round(estimate, self.score), emulator.settings
        if batch := count + len(pending) > 1:
            start = u[rng.choice(len(u), settings.swarm // 2)]
            surface, options = FailureSurface(emulator), {"optimizer": self.optimizer}
            u = np.vstack([u, surface.swarm(this.landscape, start, 2 * count, rng, **options)])
        open_ = np.append(estimate.promising(u), np.zeros(len(pending), dtype=bool))
        at, correlations = this.samples, this.correlations
        if batch:
            at = _Joint(estimate, u := np.vstack([u, emulator.coordinates.to_u(pending)]))
            correlations = {k: at.correlation(at, k) for k in this.margins}
        left, picks = np.ones(at.stds.shape), list(range(len(u) - len(pending), len(u)))
        for turn in range(len(pending) + count):
            if turn == len(picks):
                if not open_.any():
                    break
                scores = this.scores(at, correlations, left)
                picks.append(int(np.argmax(np.where(open_, scores, -np.inf))))
            pick = picks[turn]
            open_ &= cdist(u, u[[pick]])[:, 0] > settings.apart
            for k, matrix in correlations.items():
                told = matrix[:, pick] / np.sqrt(abs(matrix[pick, pick]) + at.blur[pick, k])
                matrix -= np.outer(told, told)
                left[:, k] = np.abs(matrix.diagonal())
        return emulator.coordinates.to_x(u[picks[len(pending) :]])
