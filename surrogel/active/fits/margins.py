"""A surrogate of each margin, with a spread that is calibrated on its own errors."""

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
from ...surrogate.protocol import INPUTS, Predictive, Surrogate, Views
from ...surrogate.rbf.ensemble import Ensemble
from ...surrogate.rbf.forms import Form
from ...surrogate.selection import ModelSelection
from ..settings import Settings

# Within so many standard deviations of 0, the sign of a prediction is uncertain.
UNCERTAIN_STDS = 2.8


@dataclass(frozen=True)
class Mixed:
    """A margin's prediction by all members. ``means`` and ``stds`` have a row for each."""

    weights: Array
    means: Array
    stds: Array
    noise: Array
    members: Sequence[Predictive]
    _correlations: dict[int, Array] = field(default_factory=dict)

    def _own(self, k: int) -> Array:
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
        """The members' own, and that of their disagreement."""
        total = (self.weights * (self.means - self.mean).T) @ (other.means - other.mean)
        for k, (a, b) in enumerate(zip(self.members, other.members, strict=True)):
            sizes = np.outer(self.weights[k] * self.stds[k], other.stds[k])
            total += sizes * (self._own(k) if other is self else np.clip(a.correlation(b), -1, 1))
        return np.asarray(total)

    def paths(self, noise: Array, count: int, rng: np.random.Generator) -> Array:
        """Plausible true margins, (count, points). ``noise`` is given as normal scores."""
        chosen = np.searchsorted(np.cumsum(self.weights), (rng.permutation(count) + 0.5) / count)
        paths = np.empty((count, len(noise)))
        for k in np.unique(chosen):
            member, size = self.members[k], int((chosen == k).sum())
            factor, order, rank, _ = lapack.dpstrf(self._own(k), tol=1e-3, lower=True)
            root = np.tril(factor[:, :rank])[np.argsort(order)]
            root /= np.maximum(np.linalg.norm(root, axis=1, keepdims=True), 1e-9)
            # The size of the spread is itself estimated, which makes the paths Student's.
            freedom = int(np.clip(member.freedom, 3, 12))
            scale = np.sqrt(freedom / rng.chisquare(freedom, (size, 1)))
            wander = self.wander(k, root, scale, rng)
            loudness = self.noise[k] * rng.normal(1, 0.25, (size, 1))
            paths[chosen == k] = self.means[k] + wander + loudness * noise
        return paths

    def wander(self, k: int, root: Array, scales: Array, rng: np.random.Generator) -> Array:
        """Errors of a member, one row for each of the ``scales``, given its correlation's root."""
        normal = rng.standard_normal((len(scales), root.shape[1]))
        return np.asarray(scales * (normal @ root.T * self.stds[k]))


def own_views(views: Views, columns: list[int] | None) -> Views:
    """Those that a surrogate over these columns may choose from."""
    chosen = slice(None) if columns is None else columns
    return {name: view[:, chosen] for name, view in views.items() if name != INPUTS}


class Calibrated(abc.ABC):
    """A predicted margin, in ``unit``, whose spread is widened by its errors on new runs."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.unit = settings, 1.0
        self._errors: list[float] = []

    def _record(self, weights: Array, misses: Array, spread: Array) -> bool:
        """Of each member at each new run. True if one was a shock."""
        if self.ensemble and self.ensemble.blocks:
            # Runs crowd at a few values, where a slight miss of a still slighter spread would
            # inflate the spread at all the others.
            usual = self.unit * np.median(np.abs(np.subtract(*self.judged())))
            spread = np.hypot(spread, self.settings.slight * usual)
        errors = -special.ndtri(weights @ special.ndtr(-np.abs(misses) / spread))
        self._errors += np.minimum(errors, self.settings.shock).tolist()
        return bool(errors.max() >= self.settings.shock)

    @property
    def inflation(self) -> float:
        recent = self._errors[-self.settings.memory :]
        return max(math.sqrt((2 + sum(z * z for z in recent)) / (2 + len(recent))), 1.0)

    @property
    def form(self) -> Form | None:
        """The best form of the RBF, which hints at what the model is like; None for a regressor."""
        return self.ensemble.members[0].form if self.ensemble else None

    @property
    def kink(self) -> float:
        """1 if that form is the least of several pieces, -1 if the greatest, else 0."""
        return self.ensemble.kink if self.ensemble else 0.0

    @property
    def has_many_outputs(self) -> bool:
        """Whether it is exact in many outputs, so that its kinks are no sign of a rough model."""
        return False

    @property
    def has_modes(self) -> bool:
        """Whether it is fitted as the least of several modes."""
        return False

    def modes(self, views: Views) -> int:
        """How many of these design points its smooth parts can account for."""
        return 1

    def is_rounded(self, y: Array) -> bool:
        """Whether what it learns lies on a grid, given its true values."""
        return is_rounded(y[np.isfinite(y)])

    def as_returned(self) -> Self:
        """With `value` and `left_out` in the model's own units, if they are not."""
        return self

    @property
    @abc.abstractmethod
    def ensemble(self) -> Ensemble | None: ...

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """The runs in its fit."""

    @property
    @abc.abstractmethod
    def views(self) -> set[str]: ...

    @property
    @abc.abstractmethod
    def noise(self) -> float: ...

    @property
    @abc.abstractmethod
    def max_noise(self) -> float:
        """The most noise that a member smooths away, in the model's units."""

    @abc.abstractmethod
    def mean(self, views: Views) -> Array: ...

    @abc.abstractmethod
    def value(self, views: Views) -> Array:
        """As the model would return it, which `mean` does only near 0."""

    @abc.abstractmethod
    def predict(self, views: Views) -> Mixed: ...

    @abc.abstractmethod
    def left_out(self) -> Array:
        """The value at each fitted run, by a fit without it."""

    @abc.abstractmethod
    def judged(self) -> tuple[Array, Array]:
        """The truth at each fitted run in the units of `mean`, and that by a fit without it."""


class FittedMargin(Calibrated):
    """One margin over the ``columns`` of the views. Its ``unit`` is its largest size so far.

    A ``rival`` takes the place of the ``surrogate`` while it predicts new runs better.
    """

    def __init__(
        self,
        surrogate: Surrogate,
        settings: Settings,
        columns: list[int] | None = None,
        rival: Surrogate | None = None,
    ) -> None:
        super().__init__(settings)
        self._selection = rival and ModelSelection(surrogate, rival)
        self.surrogate, self.columns, self.offset, self._size = surrogate, columns, 0.0, 0

    def __str__(self) -> str:
        return str(self.surrogate)

    def _own(self, views: Views, rows: np.ndarray | None = None) -> Views:
        views = own_views(views, self.columns)
        return views if rows is None else {name: view[rows] for name, view in views.items()}

    def fit(self, views: Views, y: Array, rows: np.ndarray, rounds: int) -> None:
        views, y = self._own(views, rows), y[rows]
        largest = largest_size(y)
        y = np.clip(y, -largest, largest)
        self.offset = threshold(y)
        y = deepened(y - self.offset, next(iter(views.values())))
        self.unit, self._size = float(np.abs(y).max()) or 1.0, len(y)
        relevance = self.settings.far_say + 1 / (1 + (y / (self.settings.near_zero * largest)) ** 2)
        if self._selection:
            self.surrogate = self._selection.fit(views, y, relevance, rounds)
        else:
            self.surrogate.fit(views, y, relevance, rounds)

    def calibrate(self, views: Views, y: Array) -> bool:
        """Record how far new true values lie from the prediction; true if one was a shock."""
        if not self.size or not (finite := np.isfinite(y)).any():
            return False
        surrogate = self.surrogate
        found = surrogate.posteriors(at := self._own(views, finite))
        misses = surrogate.mapped(at, y[finite] - self.offset) - [p.mean for p in found]
        spread = np.hypot([p.std for p in found], surrogate.noise[:, None]) + 1e-7 * self.unit
        return self._record(surrogate.weights, misses, spread)

    @property
    def ensemble(self) -> Ensemble | None:
        return self.surrogate if isinstance(self.surrogate, Ensemble) else None

    @property
    def size(self) -> int:
        return self._size

    @property
    def views(self) -> set[str]:
        return self.surrogate.views

    @property
    def max_noise(self) -> float:
        return float(self.surrogate.noise.max())

    @property
    def noise(self) -> float:
        return float(self.surrogate.weights @ self.surrogate.noise) / self.unit

    def mean(self, views: Views) -> Array:
        mean = self.surrogate.mean(self._own(views)) / self.unit
        require_finite("a prediction of the surrogate", mean)
        return mean

    def value(self, views: Views) -> Array:
        return self.surrogate.predict(self._own(views))[0] + self.offset

    def left_out(self) -> Array:
        return self.surrogate.left_out() + self.offset

    def judged(self) -> tuple[Array, Array]:
        true, unseen = self.surrogate.judged()
        return true / self.unit, unseen / self.unit

    @property
    def has_modes(self) -> bool:
        return isinstance(self.surrogate, Modes)

    @property
    def kink(self) -> float:
        return self.surrogate.kink if isinstance(self.surrogate, Modes) else super().kink

    def predict(self, views: Views) -> Mixed:
        found, inflation = self.surrogate.posteriors(self._own(views)), self.inflation
        means, stds = np.stack([(p.mean, inflation * p.std) for p in found], 1) / self.unit
        require_finite("a prediction of the surrogate", means, stds)
        noise = self.surrogate.noise / self.unit
        return Mixed(self.surrogate.weights, means, stds + 1e-14, noise, found)
