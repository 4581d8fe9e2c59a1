"""A Gaussian-process classifier is a `Surrogate` for a response of which only the sign is known.

Its latent function is a plane plus a Matérn 5/2 process, fitted by expectation propagation
(Rasmussen and Williams, 2006, section 3.6). The evidence says how far the plane bends, so a flat
border is known from far fewer runs than a ragged one.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special
from scipy.spatial.distance import cdist

from ..checks import Array
from .failure import AllFormsFailed, require_finite, succeeds
from .protocol import Features, earlier_places, point_keys

# A priori the latent value is about 1 at the medians, and its plane meets 0 three units away.
PRIOR_MEAN = 1.0
PRIOR_MEAN_STD = 0.5
PRIOR_GRADIENT = 1 / 3
# The amplitudes of the Matérn process that are tried, each with its correlation length.
BENDS = (0.03, 6.0), (0.1, 6.0), (0.4, 6.0), (1.5, 6.0), (1.0, 2.0), (1.0, 0.5)
# The latent value has this much noise, since replicates may fall on either side of the border.
LATENT_NOISE = 1e-3
# The latent value at a run is made so many standard deviations from 0, unless that would take a
# standard deviation below the second number.
CERTAIN_STDS = 6.0
MIN_STD = 0.04
SWEEPS = 12
# All sites move at once, which overshoots unless they go only this share of the way.
DAMPING = 0.6
# Fits within this log evidence of the best are always refitted, the others once in so many times.
CLOSE_BEHIND = 6.0
REFIT_PERIOD = 4
MAX_MEMBERS = 3


@dataclass(eq=False)
class Latent:
    """This is the latent function for one input transform, amplitude and correlation length.

    ``sites`` holds each run's precision τ, and ν, which is that times its mean. ``score`` is the
    log evidence.
    """

    input_transform: str
    amplitude: float
    length: float
    sites: Array
    score: float = np.inf

    def kernel(self, a: Array, b: Array) -> Array:
        dim = a.shape[1]
        r = cdist(a, b) * np.sqrt(10 / dim) / self.length
        matern = self.amplitude**2 * (1 + r + r * r / 3) * np.exp(-r)
        return np.asarray(PRIOR_MEAN_STD**2 + PRIOR_GRADIENT**2 / dim * a @ b.T + matern)

    def prior_variance(self, x: Array) -> Array:
        of_plane = PRIOR_MEAN_STD**2 + PRIOR_GRADIENT**2 * np.square(x).mean(axis=1)
        return np.asarray(of_plane + self.amplitude**2)

    def _condition(self, prior: Array, precisions: Array) -> tuple[Array, float]:
        """Set ``whitening`` for these precisions of the sites.

        Return the variance at each run, and the log share of the prior's volume that is left.
        """
        root = np.sqrt(precisions)
        lower = linalg.cholesky(np.eye(len(root)) + root[:, None] * prior * root, lower=True)
        self.whitening = linalg.solve_triangular(lower, np.diag(root), lower=True)
        variance = prior.diagonal() - np.square(self.whitening @ prior).sum(axis=0)
        return np.maximum(variance, 1e-12), -float(np.log(lower.diagonal()).sum())

    def fit(self, x: Array, signs: Array) -> None:
        """Run expectation propagation, from the sites of the last fit."""
        self.x = x
        prior = self.kernel(x, x)
        for sweep in range(SWEEPS + 1):
            tau, nu = self.sites
            variance, log_volume = self._condition(prior, tau)
            self.weights = nu - self.whitening.T @ (self.whitening @ (prior @ nu))
            mean = prior @ self.weights
            # The cavity distribution is that of the latent value at a run, without that run.
            cavity_share = np.maximum(1 - tau * variance, 1e-6)
            cavity_mean = (mean - variance * nu) / cavity_share
            cavity_variance = variance / cavity_share
            std = np.sqrt(cavity_variance + LATENT_NOISE**2)
            z = np.clip(signs * (PRIOR_MEAN + cavity_mean) / std, -20, 20)
            if sweep == SWEEPS:
                break
            hazard = np.exp(-z * z / 2 - special.log_ndtr(z)) / np.sqrt(2 * np.pi)
            curvature = np.clip(hazard * (hazard + z), 0, 0.999) / std**2
            matched = np.array([curvature, signs * hazard / std + cavity_mean * curvature])
            matched /= 1 - cavity_variance * curvature
            self.sites = self.sites + DAMPING * (matched - self.sites)
        of_sites = np.log(cavity_share) + mean**2 / variance - cavity_mean**2 / cavity_variance
        log_occam_factor = min(nu @ mean / 2 + log_volume - of_sites.sum() / 2, 0)
        self.left_out = PRIOR_MEAN + cavity_mean
        self.score = float(special.log_ndtr(z).sum() + log_occam_factor)
        require_finite("the classifier", self.score, self.weights, self.left_out)

    def sharpen(self) -> None:
        """Narrow the variance at the runs, whose signs are known.

        A normal distribution leaves each a chance of the wrong sign, which would swamp a small Pf.
        """
        prior = self.kernel(self.x, self.x)
        mean = PRIOR_MEAN + prior @ self.weights
        allowed = np.square(np.maximum(np.abs(mean) / CERTAIN_STDS, MIN_STD))
        extra_precision = 0.2 / allowed
        for _ in range(SWEEPS // 2):
            variance = self._condition(prior, self.sites[0] + extra_precision)[0]
            extra_precision = extra_precision * (variance / allowed) ** 1.5
        require_finite("the classifier", self.whitening)

    def reset(self) -> None:
        """Start afresh at the next fit, after a numerical failure."""
        self.sites, self.score = np.zeros(self.sites.shape), -np.inf


class LatentPosterior:
    """This is the `Predictive` of one latent function."""

    freedom = 12

    def __init__(self, fit: Latent, features: Features) -> None:
        self._fit, self._x = fit, features[fit.input_transform]
        kernel = fit.kernel(fit.x, self._x)
        self.mean = PRIOR_MEAN + fit.weights @ kernel
        self._explained = fit.whitening @ kernel
        variance = fit.prior_variance(self._x) - np.square(self._explained).sum(axis=0)
        self.std = np.sqrt(np.maximum(variance, 1e-12))

    def correlation(self, other: "LatentPosterior") -> Array:
        covariance = self._fit.kernel(self._x, other._x) - self._explained.T @ other._explained
        return np.asarray(covariance / np.outer(self.std, other.std))


class Classifier:
    """A classifier averages the latent functions with the most evidence."""

    weights: Array

    def __init__(self) -> None:
        self._fits: list[Latent] = []
        self._keys: list[bytes] = []
        self._refits = 0

    def fit(self, features: Features, y: Array, relevance: Array, rounds: int = 1) -> None:
        keys = point_keys(features)
        before = earlier_places(keys, self._keys)
        self._keys = keys
        self._refits += 1
        self._signs = np.where(y > 0, 1.0, -1.0)
        self._fits = self._fits or [
            Latent(input_transform, *bend, np.zeros((2, 1)))
            for input_transform, bend in itertools.product(features, BENDS)
        ]
        best = max(fit.score for fit in self._fits)
        due, waiting = [], []
        for place, fit in enumerate(self._fits):
            fit.sites = fit.sites[:, before] * (before >= 0)  # A new run's site starts at 0.
            if fit.score >= best - CLOSE_BEHIND or (place + self._refits) % REFIT_PERIOD == 0:
                due.append(fit)
            else:
                waiting.append(fit)
        self._members = self._best_of(due, features) or self._best_of(waiting, features)
        if not self._members:
            raise AllFormsFailed
        weights = special.softmax([fit.score for fit in self._members]) + 0.01
        self.weights = weights / weights.sum()

    def description(self, fitted_to: str) -> str:
        return f"A classifier, fitted to the sign of {fitted_to}."

    def _best_of(self, fits: list[Latent], features: Features) -> list[Latent]:
        """Refit these, and return the best few of those that do not fail numerically."""
        for fit in fits:
            if not succeeds(fit.fit, features[fit.input_transform], self._signs):
                fit.reset()
        members: list[Latent] = []
        for fit in sorted(fits, key=lambda fit: -fit.score):
            if len(members) == MAX_MEMBERS or fit.score == -np.inf:
                break
            if succeeds(fit.sharpen):
                members.append(fit)
            else:
                fit.reset()
        return members

    @property
    def noise(self) -> Array:
        return np.zeros(len(self.weights))

    @property
    def input_transforms(self) -> set[str]:
        return {fit.input_transform for fit in self._members}

    def mean(self, features: Features) -> Array:
        means = [
            fit.weights @ fit.kernel(fit.x, features[fit.input_transform]) for fit in self._members
        ]
        return np.asarray(PRIOR_MEAN + self.weights @ means)

    def posteriors(self, features: Features) -> list[LatentPosterior]:
        return [LatentPosterior(fit, features) for fit in self._members]

    def transformed(self, features: Features, y: Array) -> Array:
        return np.tile(y, (len(self.weights), 1))

    def predict(self, features: Features) -> tuple[Array, Array]:
        return self.mean(features), self.weights @ [each.std for each in self.posteriors(features)]

    def left_out(self) -> Array:
        return np.asarray(self.weights @ [fit.left_out for fit in self._members])

    def judged(self) -> tuple[Array, Array]:
        return self._signs, self.left_out()
