"""A learning function says which of the points whose sign is uncertain to run next."""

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
"""A score takes the mean and std of g at each point, and the point's relative density."""

# This share of the variance at a point is left after a run there: the kernel is not the truth.
VARIANCE_LEFT = 0.02
# Fireflies stay within this quantile of the samples' radii, since a score may ignore the density.
SEARCH_QUANTILE = 0.8
# So many fireflies look for the maxima of the score.
FIREFLIES = 24
# A point that is nearer than this to another of its batch would repeat it.
MIN_SPACING = 0.01


def _density(z: Array) -> Array:
    return np.asarray(np.exp(-np.square(z) / 2) / np.sqrt(2 * np.pi))


def u_function(mean: Array, std: Array, weight: Array) -> Array:
    """Return -U (Echard, Gayton and Lemaire, 2011), which favours the least certain sign."""
    return np.asarray(-np.abs(mean) / std)


def expected_feasibility(mean: Array, std: Array, weight: Array) -> Array:
    """Return the expected value of max(2σ - |g|, 0) (Bichon et al., 2008)."""

    def excess(z: Array) -> Array:
        return np.asarray(z * special.ndtr(z) + _density(z))

    z = -np.abs(mean) / std
    return np.asarray(std * (excess(z + 2) - 2 * excess(z) + excess(z - 2)))


def heaviest_failure(mean: Array, std: Array, weight: Array) -> Array:
    """Return the hybrid paper's score, which favours the most probable point that fails."""
    return np.asarray(np.where(mean <= 0, weight, -1 / weight))


SCORES: dict[str, Score | None] = {
    "variance": None,
    "u": u_function,
    "eff": expected_feasibility,
    "paper": heaviest_failure,
}


def _checked(score: Score, mean: Array, std: Array, weight: Array) -> Array:
    """Call a score, which may be the user's, and raise an `InputError` if it misbehaves."""
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(score(mean, std, weight), dtype=float)
        if values.shape != mean.shape or np.isnan(values).all():
            raise ValueError(f"it returned {values!r:.60} for {len(mean)} points")
    except Exception as error:
        raise InputError(
            f"The learning function failed ({type(error).__name__}: {error}). It must take the "
            "arrays mean, std and weight, and return one score for each point."
        ) from error
    return np.asarray(np.nan_to_num(values, nan=-1e308))


def read_score(learning: Any) -> Score | None:
    """Return the score for the option ``learning``. A function is tried out before any run."""
    if not callable(learning):
        return SCORES[choice("learning", learning, SCORES)]
    _checked(learning, np.array([-0.5, 0.1, 1.0]), np.array([1, 0.5, 2]), np.array([0.2, 0.5, 1]))
    return learning  # type: ignore[no-any-return]


class _Candidates:
    """Candidates are points ``u`` at which each margin's errors are taken as jointly normal.

    ``means``, ``stds`` and ``nuggets`` are (points, margins). A nugget is the share of the variance
    that a run at the point would not remove. ``z`` is g in standard deviations.
    """

    def __init__(self, estimate: SurrogateEstimate, u: Array) -> None:
        self.u = u
        self.emulator = emulator = estimate.emulator
        self._predictions = estimate.each if u is estimate.uncertain else emulator.each(u)
        self.means, self.stds = np.stack([(p.mean, p.std) for p in self._predictions], axis=-1)
        z_of_margins = self.means / self.stds
        self.z = emulator.structure.combine(z_of_margins)
        self.governing = np.argmax(z_of_margins == self.z[:, None], axis=1)
        noise = [margin.noise for margin in emulator.margins]
        self.nuggets = VARIANCE_LEFT + np.square(noise / self.stds)

    def correlations(self, other: "_Candidates", margins: list[int]) -> dict[int, Array]:
        """Return the correlation of the errors here and at ``other``, for each of these margins."""
        found = {}
        for k in margins:
            covariance = self._predictions[k].covariance(other._predictions[k])
            found[k] = covariance / np.outer(self.stds[:, k], other.stds[:, k])
        return found


class _Scorer:
    """A scorer rates the candidates of one round, by what they tell of the uncertain ``samples``.

    ``margins`` are those that govern at some sample.
    """

    def __init__(self, estimate: SurrogateEstimate, score: Score | None) -> None:
        self._estimate = estimate
        self._score = score
        self.samples = samples = _Candidates(estimate, estimate.uncertain)
        self.margins = np.unique(samples.governing).tolist()
        self.correlations = samples.correlations(samples, self.margins)
        self._governed = {k: np.flatnonzero(samples.governing == k) for k in self.margins}
        self._least_squared_radius = np.square(samples.u).sum(axis=1).min()
        # Each sample's share of the probability that is misclassified.
        self._shares = estimate.weights * estimate.misclassification
        self._shares /= self._shares.sum()
        # How Pf changes with the error at each sample, scaled so that Pf has unit variance.
        gradient = estimate.weights / estimate.weights.max() * (_density(samples.z) + 1e-9)
        variance = sum(
            gradient[rows] @ self.correlations[k][np.ix_(rows, rows)] @ gradient[rows]
            for k, rows in self._governed.items()
        )
        self._pf_gradient = gradient / np.sqrt(max(variance, (gradient**2).max()))

    def scores(self, at: _Candidates, correlations: dict[int, Array], left: Array) -> Array:
        """Return the score of each candidate.

        The first columns of ``correlations`` are with the samples. ``left`` is the share of each
        variance that the earlier picks leave.
        """
        if self._score is None:
            return self._variance_removed(at, correlations, left)
        governing = np.arange(len(at.u)), at.governing
        units = np.array([margin.unit for margin in at.emulator.margins])[at.governing]
        std = at.stds[governing] * np.sqrt(np.maximum(left[governing], 1e-6))
        log_density = (self._least_squared_radius - np.square(at.u).sum(axis=1)) / 2
        weight = np.exp(np.maximum(log_density, -300))
        return _checked(self._score, units * at.means[governing], units * std, weight)

    def _variance_removed(
        self, at: _Candidates, correlations: dict[int, Array], left: Array
    ) -> Array:
        """Return the shares of variance that a run would remove: at the samples, plus of Pf."""
        removed = np.zeros(len(at.u))
        for k, rows in self._governed.items():
            with_samples = correlations[k][:, rows]
            of_samples = np.square(with_samples) @ self._shares[rows]
            of_pf = (with_samples @ self._pf_gradient[rows]) ** 2
            removed += (of_samples + of_pf) / (left[:, k] + at.nuggets[:, k])
        return removed

    @cached_property
    def _search_radius(self) -> float:
        return float(np.quantile(np.linalg.norm(self.samples.u, axis=1), SEARCH_QUANTILE))

    @cached_property
    def _just_failed(self) -> Array:
        return np.asarray(-0.1 * np.median(self.samples.stds, axis=0))

    def on_surface(self, u: Array) -> Array:
        """Return the score at points on the failure surface, or -inf beyond most of the samples."""
        at = _Candidates(self._estimate, u)
        # Exactly on the surface a score such as U has no peaks, so take it from just beyond.
        at.means[:] = self._just_failed
        correlations = at.correlations(self.samples, self.margins)
        scores = self.scores(at, correlations, np.ones(at.stds.shape))
        return np.where(np.linalg.norm(u, axis=1) <= self._search_radius, scores, -np.inf)


@dataclass(frozen=True)
class Learning:
    """This learning function picks the uncertain samples with the highest ``score``.

    Without a score, it picks by the variance of Pf and of the signs that a run would remove.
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
        scorer = _Scorer(estimate, self.score)
        if count + len(pending) > 1:
            start = u[rng.choice(len(u), FIREFLIES)]
            maxima = FailureSurface(emulator).swarm(
                scorer.on_surface, start, 2 * count, rng, optimizer=self.optimizer
            )
            u = np.vstack([u, maxima])
            candidates = _Candidates(estimate, np.vstack([u, emulator.coordinates.to_u(pending)]))
            correlations = candidates.correlations(candidates, scorer.margins)
        else:
            candidates, correlations = scorer.samples, scorer.correlations
        available = np.append(estimate.promising(u), np.zeros(len(pending), dtype=bool))
        variance_left = np.ones(candidates.stds.shape)

        def assume_run(row: int) -> None:
            available[cdist(candidates.u, candidates.u[[row]])[:, 0] <= MIN_SPACING] = False
            for k, matrix in correlations.items():
                told = matrix[:, row] / np.sqrt(abs(matrix[row, row]) + candidates.nuggets[row, k])
                matrix -= np.outer(told, told)
                variance_left[:, k] = np.abs(matrix.diagonal())

        for row in range(len(u), len(u) + len(pending)):
            assume_run(row)
        picks: list[int] = []
        while len(picks) < count and available.any():
            scores = scorer.scores(candidates, correlations, variance_left)
            picks.append(int(np.argmax(np.where(available, scores, -np.inf))))
            assume_run(picks[-1])
        return emulator.coordinates.to_x(candidates.u[picks])
