"""The least of several modes, fitted by expectation propagation (Minka, 2001).

A run tells that one mode has its value there and that all the others lie above it. Each mode's
coefficients are a shared set plus its own, in a unit of its own, so that metres and newtons can
meet in one response. Their prior variances are learnt (MacKay, 1992), which leaves few of them.
"""

import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from ...checks import Array
from ..failure import require_finite
from ..protocol import Views
from .terms import CONSTANT, PRODUCT, SLOPE, Terms

# All sites move at once, which overshoots unless they go only part of the way.
DAMPING = 0.6
# Where the variances start, for each kind of term: of a mode's own part, and of the shared one.
USUAL = np.array([[0.01, 0.02, 0.02, 0.02], [0.2, 0.1, 0.05, 0.05]])
# A variance is held to that of its like by this much of one well-determined coefficient.
HOLD = 0.3
# The misfit has three parts, each within these bounds: a constant in a mode's unit, a share of the
# value, and one that grows with a run's distance beyond the others.
MISFIT = (0.01**2, 0.5**2)
# A mode whose slope is within this log ratio of the commonest has the same unit.
SAME_UNIT = 0.7
# The log evidence that a further mode must gain, for the choice of where it rules.
PRICE = 2.0
# The chance that a run follows no mode, so that one wild value decides nothing. It is greater
# inside the failure region, where a response may run away and only its sign matters.
WILD = 0.01, 0.1
# Sweeps for which a new mode keeps the runs that it was given.
FOUNDING = 3


@dataclass(frozen=True)
class Coefficients:
    """Each mode's, as a normal law. An error is one of covariance ``own``, plus ``follows`` times
    one of covariance ``shared`` that all modes have in common.

    ``parts`` and ``variances`` are of each mode's own part and, in the last row, the shared set.
    """

    mean: Array
    own: Array
    follows: Array
    shared: Array
    covariance: Array
    parts: Array
    variances: Array
    log_mass: float

    @classmethod
    def of(cls, terms: Array, tau: Array, nu: Array, prior: Array, scored: bool) -> Self:
        """From sites exp(ν·f − τ·f²/2) at each run, and the ``prior`` precisions of the parts."""
        diagonal = np.arange(terms.shape[2])
        data, pull = (terms * tau[..., None]).swapaxes(1, 2) @ terms, nu[:, None] @ terms
        precision = data.copy()
        precision[:, diagonal, diagonal] += prior[:-1]
        own = np.asarray(np.linalg.inv(precision), dtype=float)
        follows = own * prior[:-1, None]
        pooled = (data @ follows).sum(axis=0)
        pooled = (pooled + pooled.T) / 2 + np.diag(prior[-1])
        shared = np.linalg.inv(pooled)
        common = shared @ (pull @ follows).sum(axis=(0, 1))
        mean, carried = (pull @ own)[:, 0] + follows @ common, follows @ shared
        covariance = own + carried @ follows.swapaxes(1, 2)
        apart = (covariance - 2 * carried + shared)[:, diagonal, diagonal]
        variances, mass = np.maximum(np.vstack([apart, shared.diagonal()]), 1e-14), 0.0
        if scored:
            volume = np.linalg.slogdet(precision)[1].sum() + np.linalg.slogdet(pooled)[1]
            mass = float(np.log(prior).sum() - volume + (pull[:, 0] * mean).sum()) / 2
        parts = np.vstack([mean - common, common])
        return cls(mean, own, follows, shared, covariance, parts, variances, mass)

    def means(self, terms: Array) -> Array:
        if len(terms) == 1:
            return np.asarray(self.mean @ terms[0].T)
        return np.asarray((terms @ self.mean[..., None])[..., 0])

    def spreads(self, terms: Array) -> Array:
        """The variance of each mode at each point."""
        return np.asarray(np.einsum("knf,knf->kn", terms @ self.covariance, terms).clip(1e-12))


class Least:
    """``sign`` is -1 for the greatest. Arrays have a row for each mode, and a column for each run.

    ``owners`` holds the chance that a mode gave a run its value, and ``unseen`` and ``doubt`` the
    mode's mean and spread there without that run. ``score`` is the log evidence.
    """

    coefficients: Coefficients
    unseen: Array
    doubt: Array
    score: float

    def __init__(self, terms: Terms, sign: float, y: Array, owners: np.ndarray) -> None:
        """``owners`` marks the runs that each mode starts with."""
        first = np.maximum(y[: terms.dim + 2], -y.max()) if y.max() > 0 else y
        unit = np.median(np.abs(first - np.median(first))) + 1e-3 * np.median(np.abs(y)) + 1e-12
        self.sign, self.unit, self.units = sign, float(unit), np.full(len(owners), unit)
        self.importance = np.full((len(owners), terms.width), 1 / terms.width)
        self.terms = terms.crossing(self.importance[0])
        self.misfit = np.array([0.1, 0.15, 0.05]) ** 2
        self.owners, self._tau, self._nu = np.zeros((3, *owners.shape))
        self._remote: Array = np.zeros(len(y))
        self.give(y, owners)
        self._typical = USUAL[:, self.terms.kinds]
        self._prior = 1 / (self._sizes() * self._for_each(self._typical))

    def __len__(self) -> int:
        return len(self.units)

    def _for_each(self, own_and_shared: Array) -> Array:
        return np.repeat(own_and_shared, [len(self), 1], axis=0)

    def _sizes(self) -> Array:
        counts = self.owners.sum(axis=1) + 1e-9
        overall = counts @ self.importance / counts.sum()
        sizes = self.terms.sizes(np.vstack([self.importance, overall]))
        sizes[-1, 0] = 100
        return sizes

    def _misfits(self, y: Array) -> list[Array]:
        squares = self.units[:, None] ** 2
        parts = squares, y * y, squares * self._remote
        return [size * part for size, part in zip(self.misfit, parts, strict=True)]

    def give(self, y: Array, owners: np.ndarray) -> None:
        """Hand the marked runs to those modes."""
        runs, precision = owners.any(axis=0), owners / sum(self._misfits(y))
        self.owners[:, runs], self._tau[:, runs] = owners[:, runs], precision[:, runs]
        self._nu[:, runs] = (precision * self.sign * y)[:, runs]

    def of_modes(self, modes: list[int]) -> Self:
        """A copy with these modes, which may repeat."""
        other = copy.copy(self)
        for name in ("units", "importance", "owners", "_tau", "_nu"):
            setattr(other, name, getattr(self, name)[modes])
        other._prior, other._typical = self._prior[[*modes, -1]], self._typical.copy()
        if own := self.terms.own:
            other.terms = replace(self.terms, own=tuple(own[k] for k in modes))
        return other

    def loosen(self, mode: int) -> None:
        """Let that mode forget its runs, and which of its terms matter."""
        self.owners[mode] = self._tau[mode] = self._nu[mode] = 0
        self.importance[mode] = (self.importance[mode] + 1 / self.terms.width) / 2
        linear = np.isin(self.terms.kinds, (CONSTANT, SLOPE))
        self._prior[mode] = 1 / (self._sizes()[mode] * np.where(linear, 0.1, 0.02))

    def follow(self, before: np.ndarray) -> None:
        """To other runs: each was at the place ``before``, or is new where that is -1."""
        known = (self.owners, self._tau, self._nu)
        self.owners, self._tau, self._nu = (part[:, before] * (before >= 0) for part in known)

    def refine(self, views: Views, y: Array, sweeps: int, given: np.ndarray | None = None) -> Self:
        crossed = self.terms.crossing(self.owners.sum(axis=1) @ np.sqrt(self.importance))
        if crossed != self.terms:
            self.terms, new = crossed, crossed.kinds == PRODUCT
            self._typical[:, new] = USUAL[:, [PRODUCT]]
            self._prior[:, new] = 1 / (self._sizes() * self._for_each(self._typical))[:, new]
        terms, y = self.terms(views), self.sign * y
        squares = np.square(next(iter(views.values()))).sum(axis=1)
        self._remote = np.maximum(squares / (np.median(squares) + 1e-9) - 1, 0) ** 2
        for sweep in range(sweeps):
            self._learn_sites(y, self._judge(terms, y, False), given if sweep < FOUNDING else None)
            self._learn_prior()
            self._learn_units()
        self._judge(terms, y, True)
        require_finite("the fit of the modes", self.unseen, self.doubt)
        return self

    def _judge(self, terms: Array, y: Array, scored: bool) -> Array:
        """Refit to the sites. Returns the variances that go with ``unseen``."""
        units, tau, nu = self.units[:, None], self._tau, self._nu
        found = Coefficients.of(terms, tau * units**2, nu * units, self._prior, scored)
        mean, variance = found.means(terms) * units, found.spreads(terms) * units**2
        kept = np.maximum(1 - tau * variance, 1e-6)
        self.coefficients, self.unseen, left = found, (mean - variance * nu) / kept, variance / kept
        self.doubt = np.sqrt(left + sum(self._misfits(y)))
        if scored:
            z, _, rates = hazards(self.unseen, self.doubt, y)
            density = special.logsumexp(rates, axis=0) + special.log_ndtr(z).sum(axis=0)
            # A failure far from any that is foreseen is never wild: it must get a mode.
            lone = (self.sign * y < 0) & (self.sign * self.unseen.min(axis=0) > self.unit)
            wild = self._anywhere(y) * (WILD[0] * ~lone + WILD[1] * self.harmless(y)) + 1e-300
            sites = (np.log(kept) + mean**2 / variance - self.unseen**2 / left).sum() / 2
            ratios = self._for_each(self._typical) * self._prior * self._sizes()
            tuned = HOLD / 2 * (self._determined() * (ratios - np.log(ratios) - 1)).sum()
            price = PRICE * (len(self) - max(len(set(self.terms.own)) - 2, 0))
            # Sites that have not settled can give any figure, but no coefficient comes free.
            occam = min(found.log_mass - sites, -self._determined().sum())
            score = np.logaddexp(density, np.log(wild)).sum() + occam
            self.score = float(np.nan_to_num(score - tuned - price, nan=-np.inf))
        return np.asarray(left)

    def _anywhere(self, y: Array) -> Array:
        """The density of a value that follows no mode."""
        return np.asarray(0.4 / (np.abs(y) + np.abs(self.unseen.min(axis=0)) + 0.3 * self.unit))

    def harmless(self, y: Array) -> np.ndarray:
        """The runs that fail as foreseen, only more so. ``y`` has been multiplied by the sign."""
        lowest = self.unseen.min(axis=0)
        return np.asarray((y < lowest) & (lowest < 0) & (self.sign > 0))

    def _learn_sites(self, y: Array, left: Array, given: np.ndarray | None) -> None:
        z, hazard, rates = hazards(self.unseen, self.doubt, y)
        no_mode = np.log(WILD[1] * self._anywhere(y) * self.harmless(y) + 1e-300)
        r, total = special.softmax(np.vstack([rates, no_mode]), axis=0)[:-1], self.doubt**2
        self.owners = r = r if given is None else np.where(given.any(axis=0), given, r)
        # The doubt between owners is left out of the curvature: it can make that negative.
        slope = ((1 - r) * hazard - r * z) / self.doubt
        bend = np.clip(r + (1 - r) * hazard * (hazard + z), 0, 1) / total
        share = DAMPING / (1 - left * bend)
        self._tau = (1 - DAMPING) * self._tau + share * bend
        self._nu = (1 - DAMPING) * self._nu + share * (slope + self.unseen * bend)
        says = [r * part / total for part in self._misfits(y)]
        ratios = [((say * np.minimum(z * z, 9)).sum() + 0.5) / (say.sum() + 0.5) for say in says]
        self.misfit = np.clip(self.misfit * ratios, *MISFIT)

    def _determined(self) -> Array:
        """How far the runs, and not the prior, have set each coefficient."""
        return np.asarray(np.clip(1 - self._prior * self.coefficients.variances, 0, 1))

    def _learn_prior(self) -> None:
        sizes, known, kinds = self._sizes(), self._determined(), self.terms.kinds
        held = HOLD * self._for_each(self._typical)
        variances = (self.coefficients.parts**2 / sizes + held) / (known + HOLD)
        self._prior, logs = 1 / (np.clip(variances, 1e-6, 2) * sizes), known * np.log(variances)
        for row, rows in enumerate((slice(-1), slice(-1, None))):
            sums, counts = logs[rows].sum(axis=0), known[rows].sum(axis=0)
            pooled = np.bincount(kinds, sums, 4) + np.log(USUAL[row])
            typical = (pooled / (np.bincount(kinds, counts, 4) + 1))[kinds]
            if not row:  # a term in which some modes differ is likely to set the others apart too
                typical = (sums + typical) / (counts + 1)
            # The mean log of a square lies below the log of its mean.
            self._typical[row] = np.exp(typical + 0.5)

    def _learn_units(self) -> None:
        found, width = self.coefficients, self.terms.width

        def by_variable(squares: Array) -> Array:
            return np.asarray(squares[:, 1 : 1 + width] + 4 * squares[:, 1 + width : 1 + 2 * width])

        shares = by_variable(found.mean**2 + found.covariance.diagonal(axis1=1, axis2=2)) + 1e-12
        self.importance = np.maximum(shares / shares.sum(axis=1, keepdims=True), 0)
        logs = np.log(self.units * np.sqrt(by_variable(found.mean**2).sum(axis=1) + 1e-4))
        order = np.argsort(logs)
        counts = np.cumsum(self.owners.sum(axis=1)[order])
        off = logs - (commonest := logs[order[np.searchsorted(counts, counts[-1] / 2)]])
        wanted = commonest + np.sign(off) * np.clip(2 * (np.abs(off) - SAME_UNIT), 0, np.abs(off))
        self.unit = float(np.exp(commonest))
        self.units = np.clip(np.sqrt(self.units * np.exp(wanted)), 1e-14, 1e3)


def hazards(means: Array, stds: Array, y: Array) -> tuple[Array, Array, Array]:
    """Each mode's height above ``y`` in its ``stds``, the normal hazard there, and the log odds
    that it is the one that gave ``y``.
    """
    z = np.clip((means - y) / stds, -30, 1e3)
    logs = -z * z / 2 - np.log(2 * np.pi) / 2 - special.log_ndtr(z)
    return z, np.exp(logs), logs - np.log(stds)
