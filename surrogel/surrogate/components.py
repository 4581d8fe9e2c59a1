"""A user's regressor fits many outputs, by one clone for each of their principal components."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Array
from .adapter import Regressor, recent_mean_square, unexplained_error
from .protocol import Features, Field, Predictive, point_keys

# Components are kept until the rest is below this share of every output's scatter.
NEGLIGIBLE_REST = 1e-3
# Each costs a fit of the regressor, so there are no more than these.
MAX_COMPONENTS = 12
FOLDS = 5


@dataclass
class _Spread:
    """This is the first component's posterior, with its std in units of its usual size."""

    first: Predictive
    mean: Array
    std: Array
    freedom: int

    def correlation(self, other: "_Spread") -> Array:
        return self.first.correlation(other.first)


class _ComponentField:
    """In this `Field` each component's error varies from point to point as the first one's does.

    ``floor`` is added to that spread, in quadrature. ``forecasts`` holds the outputs at each run as
    they were predicted before it, or NaN.
    """

    noise = 0.0

    def __init__(self, regressor: Any, features: Features, table: Array, relevance: Array) -> None:
        self.input_transform, x = next(iter(features.items()))
        self._regressor, self._x, self._table = regressor, x, table
        self._centre, self.scatter = table.mean(axis=0), table.std(axis=0)
        standardised = (table - self._centre) / (self.scatter + 1e-300)
        left, sizes, right = np.linalg.svd(standardised, full_matrices=False)
        scores = left * sizes
        # What the components from each one onward hold of the output that they matter most to.
        squares = np.square(right * sizes[:, None])
        rests = np.sqrt(np.cumsum(squares[::-1], axis=0)[::-1] / len(x)).max(axis=1)
        rank = int(np.clip((rests > NEGLIGIBLE_REST).sum(), 1, MAX_COMPONENTS))
        self._loadings = (right[:rank] * self.scatter).T
        self._fits = [Regressor(regressor) for _ in range(rank)]
        for fit, score in zip(self._fits, scores.T, strict=False):
            fit.fit(features, score, relevance)

        between_runs = {self.input_transform: (x + np.roll(x, 1, axis=0)) / 2}
        usual_stds = [float(np.mean(fit.predict(between_runs)[1])) for fit in self._fits]
        self._usual_std = usual_stds[0]
        not_fitted = (scores[:, rank:] @ right[rank:] * self.scatter).T / np.sqrt(len(x))
        self.root = np.hstack([self._loadings * usual_stds, not_fitted])
        truncated = rank < len(sizes) and rests[rank] > NEGLIGIBLE_REST
        self.floor = 1.0 if truncated else 0.0
        self.forecasts = np.full(table.shape, np.nan)

    def mean(self, features: Features) -> Array:
        scores = np.array([fit.mean(features) for fit in self._fits])
        return np.asarray(self._loadings @ scores + self._centre[:, None])

    def spread(self, features: Features) -> Predictive:
        (first,) = self._fits[0].posteriors(features)
        std = np.hypot(first.std / self._usual_std, self.floor)
        return _Spread(first, first.mean, std, first.freedom)

    def outputs(self, transformed: Array) -> Array:
        return transformed

    def left_out(self) -> Array:
        """Return the forecasts or, if there are none, the predictions of a cross-validation."""
        x, folds = self._x, np.arange(len(self._x)) % FOLDS
        enough_for_a_fit = (folds > 0).sum() >= x.shape[1] + 2
        if np.isnan(self.forecasts).all() and enough_for_a_fit:
            for fold in np.unique(folds):
                kept = folds != fold
                fit = _ComponentField(
                    self._regressor,
                    {self.input_transform: x[kept]},
                    self._table[kept],
                    np.ones(kept.sum()),
                )
                self.forecasts[~kept] = fit.mean({self.input_transform: x[~kept]}).T
        return self.forecasts.T


class Components:
    """This `OutputsSurrogate` refits the principal components each time.

    They change from fit to fit, so it keeps its record of errors in terms of the outputs.
    """

    def __init__(self, regressor: Any) -> None:
        self._regressor = regressor
        self._last: _ComponentField | None = None
        self._forecasts: dict[bytes, Array] = {}
        self._unexplained: list[float] = []

    def description(self, fitted_to: str) -> str:
        name = type(self._regressor).__name__
        return f"The regressor {name}, fitted to the principal components of {fitted_to}."

    def tune(self, features: Features, targets: Array, relevance: Array, rounds: int) -> None:
        self._relevance = relevance

    def fields(self, features: Features, table: Array) -> tuple[Array, Sequence[Field]]:
        field, last = _ComponentField(self._regressor, features, table, self._relevance), self._last
        if last and len(last.scatter) != table.shape[1]:  # These are further outputs, for a report.
            return np.ones(1), [field]
        usual_errors = np.linalg.norm(field.root, axis=1) + 1e-9 * np.abs(table).max()
        for row, key in enumerate(point_keys(features)):
            if key not in self._forecasts and last:
                at = {field.input_transform: features[field.input_transform][row][None]}
                self._forecasts[key] = forecast = last.mean(at)[:, 0]
                std = np.linalg.norm(last.root, axis=1) * last.spread(at).std
                excess = unexplained_error(table[row], forecast, std) / usual_errors
                self._unexplained.append(self._relevance[row] * np.median(excess))
            field.forecasts[row] = self._forecasts.setdefault(key, np.full(table.shape[1], np.nan))
        field.floor = float(np.sqrt(field.floor**2 + recent_mean_square(self._unexplained)))
        self._last = field
        return np.ones(1), [field]
