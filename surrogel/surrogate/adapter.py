"""This module makes a surrogate of any regressor with ``fit`` and ``predict(return_std=True)``."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..checks import Array
from ..errors import InputError
from .protocol import Features, point_keys

# Errors that the regressor does not describe are taken to be alike over this distance. A longer
# one lets fewer of them cancel in Pf, which is the safe side.
CORRELATION_LENGTH = 2.0
# An error of up to so many of the regressor's own standard deviations counts as explained.
EXPLAINED_STDS = 3.0
# Only the errors at so many of the latest runs count, since older ones were of another fit.
RECENT_RUNS = 4


def unexplained_error(true: Array, forecast: Array, std: Array) -> Array:
    """Return the part of each error that the regressor's own ``std`` does not account for."""
    return np.maximum(np.abs(true - forecast) - EXPLAINED_STDS * std, 0)


def recent_mean_square(errors: list[float]) -> float:
    return float(np.mean(np.square(errors[-RECENT_RUNS:] or [0])))


@contextlib.contextmanager
def _as_input_error(regressor: Any) -> Iterator[None]:
    """Turn any error of the regressor into an `InputError` that names it."""
    try:
        with warnings.catch_warnings():
            # Few points leave most tunings on a bound, and there are hundreds of fits.
            warnings.filterwarnings("ignore", module="sklearn")
            yield
    except Exception as error:
        raise InputError(
            f"The surrogate {type(regressor).__name__} failed ({type(error).__name__}: {error}). "
            "It needs fit(X, y), and predict(X, return_std=True) with a finite mean and standard "
            "deviation for each row."
        ) from error


def _finite(values: Any, *shape: int) -> Array:
    found = np.asarray(values, dtype=float).reshape(shape)
    if not np.isfinite(found).all():
        raise ValueError("it predicted NaN or infinity")
    return found


def _seeded_clone(regressor: Any) -> Any:
    """Return an unfitted copy in which every ``random_state`` is set, so that results repeat."""
    from sklearn.base import clone

    fresh = clone(regressor, safe=False)
    parameters = fresh.get_params() if hasattr(fresh, "set_params") else {}
    seeds = {
        name: 0
        for name, value in parameters.items()
        if name.endswith("random_state") and value is None
    }
    if seeds:
        fresh.set_params(**seeds)
    return fresh


@dataclass
class _RegressorPosterior:
    owner: "Regressor"
    x: Array
    mean: Array
    std: Array
    freedom: int

    def correlation(self, other: "_RegressorPosterior") -> Array:
        alike = np.exp(-cdist(self.x, other.x, "sqeuclidean") / (2 * CORRELATION_LENGTH**2))
        covariance = self.owner.covariance(self.x, other.x)
        if covariance is None:
            return np.asarray(alike)
        covariance = covariance + self.owner.floor**2 * alike
        return np.asarray(covariance / np.outer(self.std, other.std))


class Regressor:
    """This `Surrogate` fits a fresh clone of the regressor each time, on the first transform.

    A regressor's spread can be wrong by any factor, so ``floor`` adds what it leaves unexplained:
    its misfit, and its errors on the latest points before it had seen them.
    """

    def __init__(self, regressor: Any) -> None:
        self._regressor = regressor
        self._fitted: Any = None
        self._input_transform = ""
        self.weights, self.noise, self.floor = np.ones(1), np.zeros(1), 0.0
        self._unit, self._has_covariance = 1.0, True
        self._forecasts: dict[bytes, float] = {}
        self._unexplained: list[float] = []
        self._keys: list[bytes] = []

    def description(self, fitted_to: str) -> str:
        return f"The regressor {type(self._regressor).__name__}, fitted to {fitted_to}."

    @property
    def input_transforms(self) -> set[str]:
        return {self._input_transform}

    def fit(self, features: Features, y: Array, relevance: Array, rounds: int = 1) -> None:
        self._input_transform, x = next(iter(features.items()))
        self._keys = point_keys(features)
        relevance = relevance / relevance.max()
        self._record_forecasts(x, y, relevance)
        self._y = y
        self._unit = float(np.abs(y).max()) or 1.0
        with _as_input_error(self._regressor):
            fitted = _seeded_clone(self._regressor)
            fitted.fit(x, y / self._unit)
        self._fitted = fitted
        misfit = np.average(np.square(self.mean(features) - y), weights=relevance)
        variance = misfit + recent_mean_square(self._unexplained)
        self.floor = float(np.sqrt(variance)) + 1e-9 * self._unit

    def _record_forecasts(self, x: Array, y: Array, relevance: Array) -> None:
        """Note what the last fit predicts at the new points, and how far it errs there."""
        new = [row for row, key in enumerate(self._keys) if key not in self._forecasts]
        forecasts = np.full(len(new), np.nan)
        if self._fitted is not None and new:
            forecasts, std = self._own_prediction(x[new])
            excess = unexplained_error(y[new], forecasts, std)
            self._unexplained += (excess * relevance[new]).tolist()
        self._forecasts |= zip([self._keys[row] for row in new], forecasts, strict=True)

    def _own_prediction(self, x: Array) -> tuple[Array, Array]:
        with _as_input_error(self._regressor):
            mean, std = self._fitted.predict(x, return_std=True)
            mean, std = _finite(mean, len(x)), _finite(std, len(x))
        return self._unit * mean, self._unit * np.abs(std)

    def covariance(self, a: Array, b: Array) -> Array | None:
        """Return the regressor's own covariance, if it has ``return_cov``."""
        if self._has_covariance:
            try:
                with _as_input_error(self._regressor):
                    both = np.vstack([a, b])
                    _, covariance = self._fitted.predict(both, return_cov=True)
                    whole = _finite(covariance, len(both), len(both))
                return self._unit**2 * whole[: len(a), len(a) :]
            except InputError:
                self._has_covariance = False
        return None

    def mean(self, features: Features) -> Array:
        x = features[self._input_transform]
        with _as_input_error(self._regressor):
            return self._unit * _finite(self._fitted.predict(x), len(x))

    def predict(self, features: Features) -> tuple[Array, Array]:
        mean, std = self._own_prediction(features[self._input_transform])
        return mean, np.hypot(std, self.floor)

    def posteriors(self, features: Features) -> list[_RegressorPosterior]:
        mean, std = self.predict(features)
        return [
            _RegressorPosterior(
                self, features[self._input_transform], mean, std, len(self._keys) - 1
            )
        ]

    def transformed(self, features: Features, y: Array) -> Array:
        return y[None]

    def left_out(self) -> Array:
        """Return the forecast of each run, since a refit without it would cost too much."""
        return np.array([self._forecasts[key] for key in self._keys])

    def judged(self) -> tuple[Array, Array]:
        return self._y, self.left_out()


def check_regressor(regressor: Any, dim: int) -> None:
    """Try a regressor on as few points as a first fit has, so that a mistake costs no run."""
    if isinstance(regressor, type) or not hasattr(regressor, "fit"):
        raise InputError(
            "surrogate must be a regressor with fit and predict(return_std=True), such as "
            f"GaussianProcessRegressor(), got {regressor!r:.80}."
        )
    x = np.random.default_rng(0).standard_normal((dim + 2, dim))
    features, trial = {"standard": x}, Regressor(regressor)
    trial.fit(features, 3 - x.sum(axis=1), np.ones(len(x)))
    trial.predict(features)
