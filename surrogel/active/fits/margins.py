"""A margin is predicted by a surrogate, whose spread is calibrated on its errors at new runs."""

import abc
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special
from scipy.linalg import lapack

from ...checks import Array
from ...surrogate.failure import require_finite
from ...surrogate.modes.surrogate import Modes
from ...surrogate.plateaus import deepened, is_rounded, largest_size, threshold
from ...surrogate.protocol import INPUTS, Features, Predictive, Surrogate, at_rows, first_features
from ...surrogate.rbf.ensemble import Ensemble
from ...surrogate.rbf.forms import Form
from ...surrogate.selection import ModelSelection
from ..settings import Settings

# Within so many standard deviations of 0, the sign of a prediction is uncertain.
UNCERTAIN_STDS = 2.8
# The size of the noise is estimated from few runs, so sample paths vary it by this share.
NOISE_COV = 0.25


@dataclass(frozen=True)
class Mixed:
    """This is a margin's prediction at some points. ``means`` and ``stds`` have a row a member."""

    weights: Array
    means: Array
    stds: Array
    noise: Array
    members: Sequence[Predictive]
    _correlations: dict[int, Array] = field(default_factory=dict)

    def _correlation(self, k: int) -> Array:
        """Return the correlation of a member's errors among these points."""
        if k not in self._correlations:
            self._correlations[k] = np.clip(self.members[k].correlation(self.members[k]), -1, 1)
        return self._correlations[k]

    @cached_property
    def mean(self) -> Array:
        return np.asarray(self.weights @ self.means)

    @cached_property
    def std(self) -> Array:
        return np.asarray(np.sqrt(self.weights @ (self.stds**2 + (self.means - self.mean) ** 2)))

    def covariance(self, other: "Mixed") -> Array:
        """Return the covariance with ``other``: of the members' disagreement, plus their own."""
        total = (self.weights * (self.means - self.mean).T) @ (other.means - other.mean)
        for k, (here, there) in enumerate(zip(self.members, other.members, strict=True)):
            if other is self:
                correlation = self._correlation(k)
            else:
                correlation = np.clip(here.correlation(there), -1, 1)
            total += np.outer(self.weights[k] * self.stds[k], other.stds[k]) * correlation
        return np.asarray(total)

    def paths(self, noise: Array, count: int, rng: np.random.Generator) -> Array:
        """Draw sample paths of the true margin, as (count, points). ``noise`` is normal scores."""
        strata = (rng.permutation(count) + 0.5) / count
        member_of_path = np.searchsorted(np.cumsum(self.weights), strata)
        paths = np.empty((count, len(noise)))
        for k in np.unique(member_of_path):
            rows = member_of_path == k
            size = int(rows.sum())
            # The std is itself estimated, so the errors follow Student's t.
            freedom = int(np.clip(self.members[k].freedom, 3, 12))
            scales = np.sqrt(freedom / rng.chisquare(freedom, (size, 1)))
            errors = self._draw_errors(k, _low_rank_root(self._correlation(k)), scales, rng)
            noise_std = self.noise[k] * rng.normal(1, NOISE_COV, (size, 1))
            paths[rows] = self.means[k] + errors + noise_std * noise
        return paths

    def _draw_errors(self, k: int, root: Array, scales: Array, rng: np.random.Generator) -> Array:
        """Draw a member's errors, a row for each scale, given the root of their correlation."""
        normal = rng.standard_normal((len(scales), root.shape[1]))
        return np.asarray(scales * (normal @ root.T * self.stds[k]))


def _low_rank_root(correlation: Array) -> Array:
    """Return a root of few columns, by pivoted Cholesky factorisation, that keeps the diagonal."""
    factor, order, rank, _ = lapack.dpstrf(correlation, tol=1e-3, lower=True)
    root = np.tril(factor[:, :rank])[np.argsort(order)]
    root /= np.maximum(np.linalg.norm(root, axis=1, keepdims=True), 1e-9)
    return np.asarray(root)


def own_features(features: Features, columns: list[int] | None) -> Features:
    """Return the features that a surrogate over these columns, or over all, may choose from."""
    chosen = slice(None) if columns is None else columns
    return {name: x[:, chosen] for name, x in features.items() if name != INPUTS}


# The errors at so many of the latest runs inflate the spread. Older ones were of another fit.
RECENT_ERRORS = 6
# With categories or fields, a miss of so many times the median leave-one-out error is ordinary.
ORDINARY_MISS = 2.0


class Calibrated(abc.ABC):
    """This is a predicted margin, in ``unit``. Its errors at new runs widen its spread."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.unit = 1.0
        self._residuals: list[float] = []

    def _record(self, weights: Array, misses: Array, stds: Array) -> bool:
        """Record the errors, which are (members, new runs). Return whether one is an outlier."""
        if self.ensemble and self.ensemble.blocks:
            # Runs crowd at a few values, where a slight miss of a still slighter spread would
            # inflate the spread at all the others.
            true, left_out = self.judged()
            median_error = self.unit * np.median(np.abs(true - left_out))
            stds = np.hypot(stds, ORDINARY_MISS * median_error)
        residuals = -special.ndtri(weights @ special.ndtr(-np.abs(misses) / stds))
        self._residuals += np.minimum(residuals, self.settings.max_residual).tolist()
        return bool(residuals.max() >= self.settings.max_residual)

    @property
    def inflation(self) -> float:
        """This factor widens the spread: the root mean square of recent standardised residuals.

        Two residuals of 1 are counted with them, and it is never below 1.
        """
        recent = self._residuals[-RECENT_ERRORS:]
        return max(math.sqrt((2 + sum(z * z for z in recent)) / (2 + len(recent))), 1.0)

    @property
    def form(self) -> Form | None:
        """This is the best form of the RBF, if that is used. It hints at what the model is like."""
        return self.ensemble.members[0].form if self.ensemble else None

    @property
    def kink(self) -> float:
        """This is 1 if the fit is the least of several pieces, -1 if the greatest, and else 0."""
        return self.ensemble.kink if self.ensemble else 0.0

    @property
    def has_many_outputs(self) -> bool:
        """The kinks of an exact margin of many fitted outputs are no sign of a rough model."""
        return False

    @property
    def has_modes(self) -> bool:
        """This says whether it is fitted as the least of several modes."""
        return False

    def modes(self, features: Features) -> int:
        """Return how many of these design points its smooth parts can account for."""
        return 1

    def is_rounded(self, y: Array) -> bool:
        """Return whether the fitted quantity lies on a grid, given the margin's true values."""
        return is_rounded(y[np.isfinite(y)])

    def as_returned(self) -> Self:
        """Return this margin with `value` and `left_out` in the model's own units."""
        return self

    @property
    @abc.abstractmethod
    def ensemble(self) -> Ensemble | None: ...

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """This is the number of runs in the fit."""

    @property
    @abc.abstractmethod
    def input_transforms(self) -> set[str]: ...

    @property
    @abc.abstractmethod
    def noise(self) -> float:
        """This is the standard deviation of the noise that is smoothed away, in ``unit``."""

    @property
    @abc.abstractmethod
    def max_noise(self) -> float:
        """This is the most noise that any member smooths away, in the model's units."""

    @abc.abstractmethod
    def mean(self, features: Features) -> Array:
        """Return the transformed margin, in ``unit``."""

    @abc.abstractmethod
    def value(self, features: Features) -> Array:
        """Return the margin without the transform. `mean` is proportional to it only near 0."""

    @abc.abstractmethod
    def predict(self, features: Features) -> Mixed: ...

    @abc.abstractmethod
    def left_out(self) -> Array:
        """Return `value` at each fitted run, by a fit without it."""

    @abc.abstractmethod
    def judged(self) -> tuple[Array, Array]:
        """Return the truth at each fitted run, scaled as `mean` is, and a fit's without the run."""


# In the choice of a form, a run far from failure has this weight, and one at g = 0 has 1 more.
# It is not 0, since a hidden failure region would show in the far runs.
FAR_RELEVANCE = 0.3


class FittedMargin(Calibrated):
    """This margin is fitted directly, over the ``columns`` of the features.

    Its ``unit`` is its largest size so far, and ``offset`` is where a rounded margin truly changes
    sign. An ``alternative`` takes the place of the ``surrogate`` while it predicts new runs better.
    """

    def __init__(
        self,
        surrogate: Surrogate,
        settings: Settings,
        columns: list[int] | None = None,
        alternative: Surrogate | None = None,
    ) -> None:
        super().__init__(settings)
        self.surrogate, self.columns = surrogate, columns
        self.offset = 0.0
        self._selection = ModelSelection(surrogate, alternative) if alternative else None
        self._size = 0

    def __str__(self) -> str:
        return self.surrogate.description("the margin")

    def _own(self, features: Features, rows: np.ndarray | None = None) -> Features:
        features = own_features(features, self.columns)
        return features if rows is None else at_rows(features, rows)

    def fit(self, features: Features, y: Array, rows: np.ndarray, rounds: int) -> None:
        """Fit the runs in ``rows``, with so many ``rounds`` of tuning."""
        features, y = self._own(features, rows), y[rows]
        largest = largest_size(y)
        y = np.clip(y, -largest, largest)
        self.offset = threshold(y)
        y = deepened(y - self.offset, first_features(features))
        self.unit = float(np.abs(y).max()) or 1.0
        self._size = len(y)
        relevance = FAR_RELEVANCE + 1 / (1 + (y / (self.settings.near_zero * largest)) ** 2)
        if self._selection:
            self.surrogate = self._selection.fit(features, y, relevance, rounds)
        else:
            self.surrogate.fit(features, y, relevance, rounds)

    def calibrate(self, features: Features, y: Array) -> bool:
        """Record how far new runs lie from the prediction. Return whether one is an outlier."""
        finite = np.isfinite(y)
        if not self.size or not finite.any():
            return False
        surrogate, features = self.surrogate, self._own(features, finite)
        posteriors = surrogate.posteriors(features)
        true = surrogate.transformed(features, y[finite] - self.offset)
        misses = true - [p.mean for p in posteriors]
        stds = np.hypot([p.std for p in posteriors], surrogate.noise[:, None]) + 1e-7 * self.unit
        return self._record(surrogate.weights, misses, stds)

    @property
    def ensemble(self) -> Ensemble | None:
        return self.surrogate if isinstance(self.surrogate, Ensemble) else None

    @property
    def size(self) -> int:
        return self._size

    @property
    def input_transforms(self) -> set[str]:
        return self.surrogate.input_transforms

    @property
    def max_noise(self) -> float:
        return float(self.surrogate.noise.max())

    @property
    def noise(self) -> float:
        return float(self.surrogate.weights @ self.surrogate.noise) / self.unit

    @property
    def has_modes(self) -> bool:
        return isinstance(self.surrogate, Modes)

    @property
    def kink(self) -> float:
        return self.surrogate.kink if isinstance(self.surrogate, Modes) else super().kink

    def mean(self, features: Features) -> Array:
        mean = self.surrogate.mean(self._own(features)) / self.unit
        require_finite("a prediction of the surrogate", mean)
        return mean

    def value(self, features: Features) -> Array:
        return self.surrogate.predict(self._own(features))[0] + self.offset

    def left_out(self) -> Array:
        return self.surrogate.left_out() + self.offset

    def judged(self) -> tuple[Array, Array]:
        true, left_out = self.surrogate.judged()
        return true / self.unit, left_out / self.unit

    def predict(self, features: Features) -> Mixed:
        posteriors, inflation = self.surrogate.posteriors(self._own(features)), self.inflation
        means, stds = np.stack([(p.mean, inflation * p.std) for p in posteriors], 1) / self.unit
        require_finite("a prediction of the surrogate", means, stds)
        noise = self.surrogate.noise / self.unit
        return Mixed(self.surrogate.weights, means, stds + 1e-14, noise, posteriors)
