"""The least of several modes is fitted by expectation propagation (Minka, 2001).

A run tells that one mode has its value there and that all the others lie above it. Each mode's
coefficients are a shared set plus its own, in a unit of its own, so that metres and newtons can
meet in one response. Their prior variances are estimated from the evidence (MacKay, 1992), which
leaves few of them.
"""

import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from ...checks import Array
from ..failure import require_finite
from ..protocol import Features, first_features
from .terms import CONSTANT, LINEAR, PRODUCT, Terms

# All sites move at once, which overshoots unless they go only this share of the way.
DAMPING = 0.6
# The variances start here, for each kind of term: of a mode's own part, and of the shared part.
OWN, SHARED = 0, 1
USUAL_VARIANCES = np.array([[0.01, 0.02, 0.02, 0.02], [0.2, 0.1, 0.05, 0.05]])
# A variance is drawn to the typical one of its kind, with this share of the weight of one
# well-determined coefficient.
SHRINKAGE = 0.3
# Each of the three factors of the misfit's variance stays within these bounds.
MISFIT_BOUNDS = (0.01**2, 0.5**2)
# A mode whose gradient is within this log ratio of the median one has the same unit.
SAME_UNIT = 0.7
# A further mode must gain this much log evidence, for the choice of where it governs.
MODE_PENALTY = 2.0
# This is the chance that a run follows no mode, so that one outlier decides nothing.
OUTLIER_CHANCE = 0.01
# It is greater inside the failure region, where a response may run away and only its sign matters.
DEEP_FAILURE_CHANCE = 0.1
# A new mode keeps the runs that it was assigned for so many sweeps.
ASSIGNED_SWEEPS = 3


@dataclass(frozen=True)
class Coefficients:
    """This is the normal posterior of each mode's coefficients, with ``mean`` and ``covariance``.

    A mode's error is one of covariance ``own``, plus ``loading`` times one of covariance ``shared``
    that all modes have in common. ``parts`` and ``variances`` are those of each mode's own part
    and, in the last row, of the shared set. ``log_normaliser`` is their term of the log evidence.
    """

    mean: Array
    own: Array
    loading: Array
    shared: Array
    covariance: Array
    parts: Array
    variances: Array
    log_normaliser: float

    @classmethod
    def of(cls, terms: Array, tau: Array, nu: Array, prior: Array, scored: bool) -> Self:
        """Combine the sites exp(ν·f − τ·f²/2) at the runs with the ``prior`` precisions.

        The normaliser is worked out only if ``scored``.
        """
        diagonal = np.arange(terms.shape[2])
        data_precision = (terms * tau[..., None]).swapaxes(1, 2) @ terms
        information = nu[:, None] @ terms
        # First each mode given the shared set, and then that set with the modes integrated out.
        precision = data_precision.copy()
        precision[:, diagonal, diagonal] += prior[:-1]
        own = np.asarray(np.linalg.inv(precision), dtype=float)
        loading = own * prior[:-1, None]
        pooled = (data_precision @ loading).sum(axis=0)
        shared_precision = (pooled + pooled.T) / 2 + np.diag(prior[-1])
        shared = np.linalg.inv(shared_precision)
        shared_mean = shared @ (information @ loading).sum(axis=(0, 1))

        mean = (information @ own)[:, 0] + loading @ shared_mean
        with_shared = loading @ shared
        covariance = own + with_shared @ loading.swapaxes(1, 2)
        parts = np.vstack([mean - shared_mean, shared_mean])
        own_variances = (covariance - 2 * with_shared + shared)[:, diagonal, diagonal]
        variances = np.maximum(np.vstack([own_variances, shared.diagonal()]), 1e-14)
        log_normaliser = 0.0
        if scored:
            log_det = np.linalg.slogdet(precision)[1].sum() + np.linalg.slogdet(shared_precision)[1]
            quadratic = (information[:, 0] * mean).sum()
            log_normaliser = float(np.log(prior).sum() - log_det + quadratic) / 2
        return cls(mean, own, loading, shared, covariance, parts, variances, log_normaliser)

    def means_at(self, terms: Array) -> Array:
        """Return the mean of each mode at each point."""
        if len(terms) == 1:
            return np.asarray(self.mean @ terms[0].T)
        return np.asarray((terms @ self.mean[..., None])[..., 0])

    def variances_at(self, terms: Array) -> Array:
        """Return the variance of each mode at each point."""
        return np.asarray(np.einsum("knf,knf->kn", terms @ self.covariance, terms).clip(1e-12))


class ModeFit:
    """This is a fit of the least of a fixed number of modes, or the greatest if ``sign`` is -1.

    Arrays have a row for each mode, and a column for each run. ``responsibilities`` holds the
    chance that a mode gave a run its value. ``cavity_mean`` and ``cavity_std`` predict the mode
    there without that run. ``importance`` is each variable's share of a mode's gradient, and
    ``score`` is the log evidence. `is_deep_failure` and the private methods take ``y`` times the
    sign.
    """

    coefficients: Coefficients
    cavity_mean: Array
    cavity_std: Array
    score: float

    def __init__(self, terms: Terms, sign: float, y: Array, assigned: np.ndarray) -> None:
        """Start with the runs that are ``assigned`` to each mode."""
        # The initial design sets the unit, without failures that are deeper than any run is safe.
        first = np.maximum(y[: terms.dim + 2], -y.max()) if y.max() > 0 else y
        unit = np.median(np.abs(first - np.median(first))) + 1e-3 * np.median(np.abs(y)) + 1e-12
        self.sign, self.unit = sign, float(unit)
        self.units = np.full(len(assigned), unit)
        self.importance = np.full((len(assigned), terms.width), 1 / terms.width)
        self.terms = terms.with_products(self.importance[0])
        self.misfit = np.array([0.1, 0.15, 0.05]) ** 2
        self.responsibilities, self._tau, self._nu = np.zeros((3, *assigned.shape))
        self._remoteness: Array = np.zeros(len(y))
        self.assign(y, assigned)
        self._typical = USUAL_VARIANCES[:, self.terms.kinds]
        self._prior = self._typical_precisions()

    def __len__(self) -> int:
        return len(self.units)

    def _typical_variances(self) -> Array:
        """Return the typical variance of each term: a row for each mode, then the shared row."""
        return np.repeat(self._typical, [len(self), 1], axis=0)

    def _term_scales(self) -> Array:
        """Return the factors by which the importance of its variables scales each such variance."""
        counts = self.responsibilities.sum(axis=1) + 1e-9
        overall = counts @ self.importance / counts.sum()
        scales = self.terms.prior_scales(np.vstack([self.importance, overall]))
        scales[-1, 0] = 100  # The shared constant is all but free.
        return scales

    def _typical_precisions(self) -> Array:
        return 1 / (self._term_scales() * self._typical_variances())

    def _misfit_variances(self, y: Array) -> list[Array]:
        """Return the three parts of the variance by which a run may miss its mode.

        One is constant in the mode's unit, one is a share of the value, and one grows with the
        run's distance beyond the others.
        """
        squares = self.units[:, None] ** 2
        parts = squares, y * y, squares * self._remoteness
        return [factor * part for factor, part in zip(self.misfit, parts, strict=True)]

    def assign(self, y: Array, assigned: np.ndarray) -> None:
        """Hand the marked runs to those modes."""
        runs = assigned.any(axis=0)
        precision = assigned / sum(self._misfit_variances(y))
        self.responsibilities[:, runs] = assigned[:, runs]
        self._tau[:, runs] = precision[:, runs]
        self._nu[:, runs] = (precision * self.sign * y)[:, runs]

    def with_modes(self, modes: list[int]) -> Self:
        """Return a copy with these modes, which may repeat."""
        other = copy.copy(self)
        for name in ("units", "importance", "responsibilities", "_tau", "_nu"):
            setattr(other, name, getattr(self, name)[modes])
        other._prior, other._typical = self._prior[[*modes, -1]], self._typical.copy()
        if self.terms.own:
            other.terms = replace(self.terms, own=tuple(self.terms.own[k] for k in modes))
        return other

    def copy(self) -> Self:
        return self.with_modes(list(range(len(self))))

    def reset_mode(self, mode: int) -> None:
        """Let a mode forget its runs, and which of its terms matter."""
        self.responsibilities[mode] = self._tau[mode] = self._nu[mode] = 0
        self.importance[mode] = (self.importance[mode] + 1 / self.terms.width) / 2
        linear = np.isin(self.terms.kinds, (CONSTANT, LINEAR))
        self._prior[mode] = 1 / (self._term_scales()[mode] * np.where(linear, 0.1, 0.02))

    def reorder_runs(self, before: np.ndarray) -> None:
        """Change to other runs: each was at the place ``before``, or is new where that is -1."""
        known = before >= 0
        self.responsibilities = self.responsibilities[:, before] * known
        self._tau = self._tau[:, before] * known
        self._nu = self._nu[:, before] * known

    def refine(
        self, features: Features, y: Array, sweeps: int, assigned: np.ndarray | None = None
    ) -> Self:
        """Make so many sweeps in place, and score the result."""
        self._choose_products()
        terms, y = self.terms(features), self.sign * y
        squared_radii = np.square(first_features(features)).sum(axis=1)
        beyond_median = squared_radii / (np.median(squared_radii) + 1e-9) - 1
        self._remoteness = np.maximum(beyond_median, 0) ** 2
        for sweep in range(sweeps):
            cavity_variance = self._update_posterior(terms, y, scored=False)
            self._update_sites(y, cavity_variance, assigned if sweep < ASSIGNED_SWEEPS else None)
            self._update_prior()
            self._update_units()
        self._update_posterior(terms, y, scored=True)
        require_finite("the fit of the modes", self.cavity_mean, self.cavity_std)
        return self

    def _choose_products(self) -> None:
        """Take the products of the variables that now matter most, with a fresh prior if new."""
        importance = self.responsibilities.sum(axis=1) @ np.sqrt(self.importance)
        terms = self.terms.with_products(importance)
        if terms != self.terms:
            self.terms, products = terms, terms.kinds == PRODUCT
            self._typical[:, products] = USUAL_VARIANCES[:, [PRODUCT]]
            self._prior[:, products] = self._typical_precisions()[:, products]

    def _update_posterior(self, terms: Array, y: Array, scored: bool) -> Array:
        """Refit the coefficients to the sites. Return the cavity variances, without the misfit."""
        units, tau, nu = self.units[:, None], self._tau, self._nu
        self.coefficients = Coefficients.of(terms, tau * units**2, nu * units, self._prior, scored)
        mean = self.coefficients.means_at(terms) * units
        variance = self.coefficients.variances_at(terms) * units**2
        cavity_share = np.maximum(1 - tau * variance, 1e-6)
        self.cavity_mean = (mean - variance * nu) / cavity_share
        cavity_variance = variance / cavity_share
        self.cavity_std = np.sqrt(cavity_variance + sum(self._misfit_variances(y)))
        if scored:
            sites = (
                np.log(cavity_share) + mean**2 / variance - self.cavity_mean**2 / cavity_variance
            )
            self.score = self._log_evidence(y, sites.sum() / 2)
        return np.asarray(cavity_variance)

    def _log_evidence(self, y: Array, of_sites: float) -> float:
        z, _, log_odds = hazards(self.cavity_mean, self.cavity_std, y)
        log_density = special.logsumexp(log_odds, axis=0) + special.log_ndtr(z).sum(axis=0)
        # A failure where the fit predicts safety is never an outlier: it must get a mode.
        unexpected = (self.sign * y < 0) & (self.sign * self.cavity_mean.min(axis=0) > self.unit)
        outlier_chance = np.where(unexpected, 0, OUTLIER_CHANCE)
        outlier_chance += np.where(self.is_deep_failure(y), DEEP_FAILURE_CHANCE, 0)
        as_outlier = np.log(self._outlier_density(y) * outlier_chance + 1e-300)
        of_runs = np.logaddexp(log_density, as_outlier).sum()

        determined = self._determined()
        # Sites that have not settled can give any figure, but no coefficient comes free.
        log_occam_factor = min(self.coefficients.log_normaliser - of_sites, -determined.sum())
        ratios = self._typical_variances() * self._prior * self._term_scales()
        of_variances = SHRINKAGE / 2 * (determined * (ratios - np.log(ratios) - 1)).sum()
        # Modes that each read one of a group of like variables count as two in all.
        free_modes = len(self) - max(len(set(self.terms.own)) - 2, 0)
        score = of_runs + log_occam_factor - of_variances - MODE_PENALTY * free_modes
        return float(np.nan_to_num(score, nan=-np.inf))

    def _outlier_density(self, y: Array) -> Array:
        """Return the density of a value that follows no mode."""
        least = self.cavity_mean.min(axis=0)
        return np.asarray(0.4 / (np.abs(y) + np.abs(least) + 0.3 * self.unit))

    def is_deep_failure(self, y: Array) -> np.ndarray:
        """Mark the runs that fail as predicted, only more so."""
        least = self.cavity_mean.min(axis=0)
        return np.asarray((y < least) & (least < 0) & (self.sign > 0))

    def _update_sites(self, y: Array, cavity_variance: Array, assigned: np.ndarray | None) -> None:
        """Update the responsibilities, the sites and the misfit."""
        z, hazard, log_odds = hazards(self.cavity_mean, self.cavity_std, y)
        of_no_mode = DEEP_FAILURE_CHANCE * self._outlier_density(y) * self.is_deep_failure(y)
        r = special.softmax(np.vstack([log_odds, np.log(of_no_mode + 1e-300)]), axis=0)[:-1]
        if assigned is not None:
            r = np.where(assigned.any(axis=0), assigned, r)
        self.responsibilities = r

        # These are the derivatives of the log likelihood by the cavity mean. The uncertainty about
        # the governing mode is left out of the curvature, which it could make negative.
        variance = self.cavity_std**2
        gradient = ((1 - r) * hazard - r * z) / self.cavity_std
        curvature = np.clip(r + (1 - r) * hazard * (hazard + z), 0, 1) / variance
        step = DAMPING / (1 - cavity_variance * curvature)
        self._tau = (1 - DAMPING) * self._tau + step * curvature
        self._nu = (1 - DAMPING) * self._nu + step * (gradient + self.cavity_mean * curvature)

        squared_errors, ratios = np.minimum(z * z, 9), []
        for part in self._misfit_variances(y):
            weights = r * part / variance
            ratios.append(((weights * squared_errors).sum() + 0.5) / (weights.sum() + 0.5))
        self.misfit = np.clip(self.misfit * ratios, *MISFIT_BOUNDS)

    def _determined(self) -> Array:
        """Return how far the runs, and not the prior, have set each coefficient (MacKay's γ)."""
        return np.asarray(np.clip(1 - self._prior * self.coefficients.variances, 0, 1))

    def _update_prior(self) -> None:
        """Re-estimate each coefficient's prior variance, and the typical ones."""
        scales, determined, kinds = self._term_scales(), self._determined(), self.terms.kinds
        squares = self.coefficients.parts**2 / scales
        variances = (squares + SHRINKAGE * self._typical_variances()) / (determined + SHRINKAGE)
        self._prior = 1 / (np.clip(variances, 1e-6, 2) * scales)
        weighted_logs = determined * np.log(variances)
        for part, rows in ((OWN, slice(-1)), (SHARED, slice(-1, None))):
            sums, counts = weighted_logs[rows].sum(axis=0), determined[rows].sum(axis=0)
            sums_by_kind = np.bincount(kinds, sums, 4) + np.log(USUAL_VARIANCES[part])
            mean_log = (sums_by_kind / (np.bincount(kinds, counts, 4) + 1))[kinds]
            if part == OWN:  # A term in which some modes differ is likely to set others apart too.
                mean_log = (sums + mean_log) / (counts + 1)
            # The mean log of a square lies below the log of its mean.
            self._typical[part] = np.exp(mean_log + 0.5)

    def _update_units(self) -> None:
        """Re-estimate the importance of the variables, and each mode's unit from its gradient."""
        mean, width = self.coefficients.mean, self.terms.width

        def by_variable(squares: Array) -> Array:
            linear, quadratic = squares[:, 1 : 1 + width], squares[:, 1 + width : 1 + 2 * width]
            return np.asarray(linear + 4 * quadratic)

        variances = self.coefficients.covariance.diagonal(axis1=1, axis2=2)
        shares = by_variable(mean**2 + variances) + 1e-12
        self.importance = np.maximum(shares / shares.sum(axis=1, keepdims=True), 0)

        log_gradients = np.log(self.units * np.sqrt(by_variable(mean**2).sum(axis=1) + 1e-4))
        order = np.argsort(log_gradients)
        runs_so_far = np.cumsum(self.responsibilities.sum(axis=1)[order])
        median = log_gradients[order[np.searchsorted(runs_so_far, runs_so_far[-1] / 2)]]
        offsets = log_gradients - median
        kept_offsets = np.clip(2 * (np.abs(offsets) - SAME_UNIT), 0, np.abs(offsets))
        wanted = np.exp(median + np.sign(offsets) * kept_offsets)
        self.unit = float(np.exp(median))
        self.units = np.clip(np.sqrt(self.units * wanted), 1e-14, 1e3)


def hazards(means: Array, stds: Array, y: Array) -> tuple[Array, Array, Array]:
    """Return three arrays with a row for each mode.

    They are its height above ``y`` in ``stds``, the normal hazard rate at that height, and the log
    odds that it is the mode that gave ``y``.
    """
    z = np.clip((means - y) / stds, -30, 1e3)
    log_hazard = -z * z / 2 - np.log(2 * np.pi) / 2 - special.log_ndtr(z)
    return z, np.exp(log_hazard), log_hazard - np.log(stds)
