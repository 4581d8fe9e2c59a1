"""This module presents the least of several modes as a `Surrogate`."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...checks import Array
from ..protocol import TRANSFORM_WORDS, Features, earlier_places, point_keys
from .least import ModeFit, hazards
from .search import ModeSearch

# The transformed response has each mode in its own unit, and so many units to the largest value.
UNITS = 5.0
# Other modes are sought when the runs have grown by this factor.
SEARCH_GROWTH = 1.05


class ModesPosterior:
    """This `Predictive` has the least mode's mean, and the chance of the likeliest mode to fail.

    ``means`` and ``stds`` have a row for each mode, in its own unit.
    """

    freedom = 12

    def __init__(self, fit: ModeFit, features: Features, unit: float) -> None:
        self._coefficients, self._terms = fit.coefficients, fit.terms(features)
        self.means = fit.coefficients.means_at(self._terms)
        self.stds = np.sqrt(fit.coefficients.variances_at(self._terms))
        self._mode = (self.means / self.stds).argmin(axis=0)
        likeliest = self._mode, np.arange(len(self._mode))
        mean, self._std = self.means[likeliest], self.stds[likeliest]
        least = self.means.min(axis=0)
        ratio = np.divide(least, mean, out=np.ones(len(least)), where=mean != 0)
        self.mean = fit.sign * unit * least
        self.std = unit * ratio * self._std

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        """These are the terms over the std, and those times the mode's ``own`` and ``loading``."""
        rows = self._mode if len(self._terms) > 1 else 0
        terms = self._terms[rows, np.arange(len(self._mode))] / self._std[:, None]
        own, loading = np.empty((2, *terms.shape))
        for mode in np.unique(self._mode):
            at = self._mode == mode
            own[at] = terms[at] @ self._coefficients.own[mode]
            loading[at] = terms[at] @ self._coefficients.loading[mode]
        return terms, own, loading

    def correlation(self, other: "ModesPosterior") -> Array:
        _, own, loading = self._factors
        other_terms, _, other_loading = other._factors
        within_mode = np.where(self._mode[:, None] == other._mode, own @ other_terms.T, 0)
        return np.asarray(within_mode + loading @ self._coefficients.shared @ other_loading.T)


class Modes:
    """This surrogate is the best fit that a `ModeSearch` has found.

    ``groups`` are the columns of like variables, such as the strengths of many members.
    """

    weights: Array = np.ones(1)

    def __init__(self, groups: Sequence[tuple[int, ...]] = ()) -> None:
        self._search = ModeSearch(groups)
        self._keys: list[bytes] = []
        self._largest = 1.0
        self._runs_at_last_search = 0

    @property
    def best(self) -> ModeFit:
        return self._search.fits[0]

    def fit(self, features: Features, y: Array, relevance: Array, rounds: int = 1) -> None:
        keys = point_keys(features)
        before = earlier_places(keys, self._keys)
        self._keys = keys
        self._largest = float(np.abs(y).max()) or 1.0
        if not self._search.fits:  # The fits are carried on, so their unit must stay the same.
            self._unit = self._largest
        self._y = y / self._unit
        for fit in self._search.fits:
            fit.reorder_runs(before)
        for _ in range(rounds):
            searching = rounds > 1 or len(y) >= SEARCH_GROWTH * self._runs_at_last_search
            self._search.step(features, self._y, searching)
            if searching:
                self._runs_at_last_search = len(y)

    def description(self, fitted_to: str) -> str:
        fit, terms = self.best, self.best.terms
        sentences = [f"A quadratic surrogate, fitted to {fitted_to}."]
        if len(fit) > 1:
            extreme = "least" if fit.sign > 0 else "greatest"
            sentences = [
                f"A surrogate that is the {extreme} of {len(fit)} quadratic functions, fitted to "
                f"{fitted_to}."
            ]
        sentences.append(TRANSFORM_WORDS.get(terms.input_transform, ""))
        if terms.group:
            similar = f"the {len(terms.group)} similar variables"
            sentences.append(
                f"Each quadratic function depends on just one of {similar}."
                if terms.own
                else f"The values of {similar} are sorted in rising order first."
            )
        return " ".join(filter(None, sentences))

    @property
    def kink(self) -> float:
        """This is 1 for the least of several modes, -1 for the greatest, and 0 for one mode."""
        return self.best.sign if len(self.best) > 1 else 0.0

    @property
    def input_transforms(self) -> set[str]:
        return {self.best.terms.input_transform}

    @property
    def noise(self) -> Array:
        return np.asarray(np.sqrt(self.best.misfit[:1]) * self._largest / UNITS)

    def _least(self, modes: Array) -> Array:
        """Return the transformed response, given each mode in its own unit."""
        return np.asarray(self.best.sign * self._largest / UNITS * modes.min(axis=0))

    def mean(self, features: Features) -> Array:
        return self._least(self.best.coefficients.means_at(self.best.terms(features)))

    def posteriors(self, features: Features) -> list[ModesPosterior]:
        return [ModesPosterior(self.best, features, self._largest / UNITS)]

    def _transformed(self, means: Array, stds: Array, y: Array) -> Array:
        """Return ``y`` in the unit of the mode that gave it, unless another is lower in its own."""
        units = self.best.units[:, None]
        y = self.best.sign * y / units
        governing = (hazards(means, stds, y)[2] - np.log(units)).argmax(axis=0)
        governs = np.arange(len(means))[:, None] == governing
        return self._least(np.where(governs, y, np.maximum(means, y)))

    def transformed(self, features: Features, y: Array) -> Array:
        posterior = ModesPosterior(self.best, features, 1.0)
        stds = np.hypot(posterior.stds, np.sqrt(self.best.misfit[0]))
        return self._transformed(posterior.means, stds, y / self._unit)[None]

    def predict(self, features: Features) -> tuple[Array, Array]:
        posterior = ModesPosterior(self.best, features, 1.0)
        units = self._unit * self.best.units[:, None]
        means, stds = units * posterior.means, units * posterior.stds
        least = means.argmin(axis=0), np.arange(means.shape[1])
        return self.best.sign * means[least], stds[least]

    def left_out(self) -> Array:
        return np.asarray(self.best.sign * self._unit * self.best.cavity_mean.min(axis=0))

    def judged(self) -> tuple[Array, Array]:
        units = self.best.units[:, None]
        means, stds = self.best.cavity_mean / units, self.best.cavity_std / units
        return self._transformed(means, stds, self._y), self._least(means)
