"""The least of several modes as a `Surrogate`."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...checks import Array
from ..protocol import Views
from .least import Least, hazards
from .search import ModeSearch

# The mapped response has each mode in its own unit, and so many units to the largest value.
UNITS = 5.0
# Other modes are sought when the runs have grown by this factor.
GROWN = 1.05


class ModesPosterior:
    """The spread is such that the mode which is likeliest to fail gives the chance of failure."""

    freedom = 12

    def __init__(self, fit: Least, views: Views, unit: float) -> None:
        self._found, self._terms = fit.coefficients, fit.terms(views)
        means, variances = self._found.means(self._terms), self._found.spreads(self._terms)
        self.means, self.stds = means, np.sqrt(variances)
        self._mode = (means / self.stds).argmin(axis=0)
        at, least = (self._mode, np.arange(len(self._mode))), means.min(axis=0)
        self._std = self.stds[at]
        ratio = np.divide(least, means[at], out=np.ones(len(least)), where=means[at] != 0)
        self.mean, self.std = fit.sign * unit * least, unit * ratio * self._std

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        rows = self._mode if len(self._terms) > 1 else 0
        terms = self._terms[rows, np.arange(len(self._mode))] / self._std[:, None]
        own, follows = np.empty((2, *terms.shape))
        for mode in np.unique(self._mode):
            at = self._mode == mode
            own[at] = terms[at] @ self._found.own[mode]
            follows[at] = terms[at] @ self._found.follows[mode]
        return terms, own, follows

    def correlation(self, other: "ModesPosterior") -> Array:
        (_, own, follows), (terms, _, others) = self._factors, other._factors
        same = self._mode[:, None] == other._mode
        return np.asarray(same * (own @ terms.T) + follows @ self._found.shared @ others.T)


class Modes:
    """``groups`` are the columns of like variables, such as the strengths of many members."""

    weights: Array = np.ones(1)

    def __init__(self, groups: Sequence[tuple[int, ...]] = ()) -> None:
        self._search, self._places = ModeSearch(groups), dict[bytes, int]()
        self._largest, self._searched = 1.0, 0

    @property
    def best(self) -> Least:
        return self._search.fits[0]

    def fit(self, views: Views, y: Array, relevance: Array, rounds: int = 1) -> None:
        keys = [row.tobytes() for row in next(iter(views.values()))]
        before = np.array([self._places.get(key, -1) for key in keys])
        self._places = {key: place for place, key in enumerate(keys)}
        if not self._search.fits:
            self._unit = float(np.abs(y).max()) or 1.0
        self._y, self._largest = y / self._unit, float(np.abs(y).max()) or 1.0
        for fit in self._search.fits:
            fit.follow(before)
        for _ in range(rounds):
            searching = rounds > 1 or len(y) >= GROWN * self._searched
            self._search.step(views, self._y, searching)
            self._searched = len(y) if searching else self._searched

    def __str__(self) -> str:
        fit, text = self.best, f"{self.best.terms.view} coordinates, "
        extreme = "least" if fit.sign > 0 else "greatest"
        text += f"the {extreme} of {len(fit)} quadratic modes" if len(fit) > 1 else "one quadratic"
        how = "a mode for each of" if fit.terms.own else "in the order of"
        return text + f", {how} {len(fit.terms.group)} like variables" * bool(fit.terms.group)

    @property
    def kink(self) -> float:
        return self.best.sign if len(self.best) > 1 else 0.0

    @property
    def views(self) -> set[str]:
        return {self.best.terms.view}

    @property
    def noise(self) -> Array:
        return np.asarray(np.sqrt(self.best.misfit[:1]) * self._largest / UNITS)

    def mean(self, views: Views) -> Array:
        means = self.best.coefficients.means(self.best.terms(views))
        return np.asarray(self.best.sign * self._largest / UNITS * means.min(axis=0))

    def posteriors(self, views: Views) -> list[ModesPosterior]:
        return [ModesPosterior(self.best, views, self._largest / UNITS)]

    def _mapped(self, means: Array, stds: Array, y: Array) -> Array:
        """``y`` in the unit of the mode that gave it, unless another is lower in its own."""
        y = self.best.sign * y / (units := self.best.units[:, None])
        owner = (hazards(means, stds, y)[2] - np.log(units)).argmax(axis=0)
        known = np.where(np.arange(len(means))[:, None] == owner, y, np.maximum(means, y))
        return np.asarray(self.best.sign * self._largest / UNITS * known.min(axis=0))

    def mapped(self, views: Views, y: Array) -> Array:
        found = ModesPosterior(self.best, views, 1.0)
        stds = np.hypot(found.stds, np.sqrt(self.best.misfit[0]))
        return self._mapped(found.means, stds, y / self._unit)[None]

    def predict(self, views: Views) -> tuple[Array, Array]:
        found, units = ModesPosterior(self.best, views, 1.0), self._unit * self.best.units[:, None]
        at = (units * found.means).argmin(axis=0), np.arange(len(found.mean))
        return self.best.sign * (units * found.means)[at], (units * found.stds)[at]

    def left_out(self) -> Array:
        return np.asarray(self.best.sign * self._unit * self.best.unseen.min(axis=0))

    def judged(self) -> tuple[Array, Array]:
        fit = self.best
        means, stds = fit.unseen / fit.units[:, None], fit.doubt / fit.units[:, None]
        unseen = fit.sign * self._largest / UNITS * means.min(axis=0)
        return self._mapped(means, stds, self._y), unseen
