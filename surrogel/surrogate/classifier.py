"""A `Surrogate` of which only the sign is known: a latent plane, bent by a Gaussian process.

It is fitted by expectation propagation (Rasmussen and Williams, 2006, section 3.6). The evidence
says how far the plane bends, so a flat border is known from far fewer runs than a ragged one.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special
from scipy.spatial.distance import cdist

from ..checks import Array
from .failure import AllFormsFailed, require_finite, succeeds
from .protocol import Views

# The latent value is about 1 at the medians, and its plane meets 0 some three units away.
LEVEL, LEVEL_STD, SLOPE = 1.0, 0.5, 1 / 3
# The size of the bend, and its length in two variables.
BENDS = (0.03, 6.0), (0.1, 6.0), (0.4, 6.0), (1.5, 6.0), (1.0, 2.0), (1.0, 0.5)
# Twins may fall on either side of the border.
BLUR = 1e-3
# A run's value is so many standard deviations from 0, unless that would take one below the second.
SURE, NEAR = 6.0, 0.04
SWEEPS, DAMPING = 12, 0.6
# Fits within this log evidence of the best are kept up to date, and the others take turns.
BEHIND, MEMBERS = 6.0, 3


@dataclass
class Latent:
    """One view and one bend. ``sites`` holds each run's precision, and that times its mean."""

    view: str
    size: float
    length: float
    sites: Array
    score: float = np.inf

    def kernel(self, a: Array, b: Array) -> Array:
        dim = a.shape[1]
        r = cdist(a, b) * np.sqrt(10 / dim) / self.length
        bend = self.size**2 * (1 + r + r * r / 3) * np.exp(-r)
        return np.asarray(LEVEL_STD**2 + SLOPE**2 / dim * a @ b.T + bend)

    def variance(self, x: Array) -> Array:
        return np.asarray(LEVEL_STD**2 + SLOPE**2 * np.square(x).mean(axis=1) + self.size**2)

    def _condition(self, prior: Array, precisions: Array) -> tuple[Array, float]:
        """The variance at each run, and the log of the volume that the ``precisions`` leave."""
        root = np.sqrt(precisions)
        lower = linalg.cholesky(np.eye(len(root)) + root[:, None] * prior * root, lower=True)
        self.half = linalg.solve_triangular(lower, np.diag(root), lower=True)
        variance = prior.diagonal() - np.square(self.half @ prior).sum(axis=0)
        return np.maximum(variance, 1e-12), -float(np.log(lower.diagonal()).sum())

    def sharpen(self) -> None:
        """A normal law leaves each run a tail of the wrong sign, which would swamp a small Pf."""
        prior = self.kernel(self.x, self.x)
        allowed = np.square(np.maximum(np.abs(LEVEL + prior @ self.dual) / SURE, NEAR))
        extra = 0.2 / allowed
        for _ in range(SWEEPS // 2):
            extra = extra * (self._condition(prior, self.sites[0] + extra)[0] / allowed) ** 1.5
        require_finite("the classifier", self.half)

    def fit(self, x: Array, signs: Array) -> None:
        prior, self.x = self.kernel(x, x), x
        for sweep in range(SWEEPS + 1):
            tau, nu = self.sites
            variance, volume = self._condition(prior, tau)
            self.dual = nu - self.half.T @ (self.half @ (prior @ nu))
            mean = prior @ self.dual
            kept = np.maximum(1 - tau * variance, 1e-6)
            unseen, left = (mean - variance * nu) / kept, variance / kept
            doubt = np.sqrt(left + BLUR**2)
            z = np.clip(signs * (LEVEL + unseen) / doubt, -20, 20)
            if sweep < SWEEPS:
                hazard = np.exp(-z * z / 2 - special.log_ndtr(z)) / np.sqrt(2 * np.pi)
                bend = np.clip(hazard * (hazard + z), 0, 0.999) / doubt**2
                wanted = np.array([bend, signs * hazard / doubt + unseen * bend])
                self.sites = self.sites + DAMPING * (wanted / (1 - left * bend) - self.sites)
        sites = (np.log(kept) + mean**2 / variance - unseen**2 / left).sum() / 2
        mass = nu @ mean / 2 + volume
        self.unseen = LEVEL + unseen
        self.score = float(special.log_ndtr(z).sum() + min(mass - sites, 0))
        require_finite("the classifier", self.score, self.dual, self.unseen)

    def forget(self) -> None:
        """After a numerical failure, it starts afresh at its next turn."""
        self.sites, self.score = np.zeros(self.sites.shape), -np.inf


class LatentPosterior:
    freedom = 12

    def __init__(self, fit: Latent, views: Views) -> None:
        self._fit, self._x = fit, views[fit.view]
        across = fit.kernel(fit.x, self._x)
        self.mean, self._known = LEVEL + fit.dual @ across, fit.half @ across
        variance = fit.variance(self._x) - np.square(self._known).sum(axis=0)
        self.std = np.sqrt(np.maximum(variance, 1e-12))

    def correlation(self, other: "LatentPosterior") -> Array:
        covariance = self._fit.kernel(self._x, other._x) - self._known.T @ other._known
        return np.asarray(covariance / np.outer(self.std, other.std))


class Classifier:
    weights: Array

    def __init__(self) -> None:
        self._fits, self._places, self._turn = list[Latent](), dict[bytes, int](), 0

    def fit(self, views: Views, y: Array, relevance: Array, rounds: int = 1) -> None:
        keys = [row.tobytes() for row in next(iter(views.values()))]
        before = np.array([self._places.get(key, -1) for key in keys])
        self._places, self._turn = {key: place for place, key in enumerate(keys)}, self._turn + 1
        self._fits = self._fits or [
            Latent(view, *bend, np.zeros((2, 1))) for view, bend in itertools.product(views, BENDS)
        ]
        best, self._signs = max(fit.score for fit in self._fits), np.where(y > 0, 1.0, -1.0)
        for fit in self._fits:
            fit.sites = fit.sites[:, before] * (before >= 0)
        due = [
            fit
            for place, fit in enumerate(self._fits)
            if fit.score >= best - BEHIND or (place + self._turn) % 4 == 0
        ]
        waiting = [fit for fit in self._fits if not any(fit is other for other in due)]
        self._members = self._best_of(due, views) or self._best_of(waiting, views)
        if not self._members:
            raise AllFormsFailed
        weights = special.softmax([fit.score for fit in self._members]) + 0.01
        self.weights = weights / weights.sum()

    def _best_of(self, fits: list[Latent], views: Views) -> list[Latent]:
        """Refit these, and leave out any that fail numerically."""
        for fit in fits:
            if not succeeds(fit.fit, views[fit.view], self._signs):
                fit.forget()
        members: list[Latent] = []
        for fit in sorted(fits, key=lambda fit: -fit.score):
            if len(members) == MEMBERS or fit.score == -np.inf:
                break
            if succeeds(fit.sharpen):
                members.append(fit)
            else:
                fit.forget()
        return members

    @property
    def noise(self) -> Array:
        return np.zeros(len(self.weights))

    @property
    def views(self) -> set[str]:
        return {fit.view for fit in self._members}

    def mean(self, views: Views) -> Array:
        means = [fit.dual @ fit.kernel(fit.x, views[fit.view]) for fit in self._members]
        return np.asarray(LEVEL + self.weights @ means)

    def posteriors(self, views: Views) -> list[LatentPosterior]:
        return [LatentPosterior(fit, views) for fit in self._members]

    def mapped(self, views: Views, y: Array) -> Array:
        return np.tile(y, (len(self.weights), 1))

    def predict(self, views: Views) -> tuple[Array, Array]:
        return self.mean(views), self.weights @ [found.std for found in self.posteriors(views)]

    def left_out(self) -> Array:
        return np.asarray(self.weights @ [fit.unseen for fit in self._members])

    def judged(self) -> tuple[Array, Array]:
        return self._signs, self.left_out()
