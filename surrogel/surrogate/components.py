"""Many outputs by a user's regressor: a clone for each of their principal components."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Array
from .adapter import BELIEVED, MEMORY, Regressor
from .protocol import Field, Predictive, Views

# Components are kept until the rest is below this share of every output's scatter, up to so many.
REST, MOST = 1e-3, 12
FOLDS = 5


@dataclass
class _Spread:
    """The leading component's posterior, over its usual size."""

    leader: Predictive
    mean: Array
    std: Array
    freedom: int

    def correlation(self, other: "_Spread") -> Array:
        return self.leader.correlation(other.leader)


class _Field:
    """Each component's error is taken to vary from point to point as the leading one's does.

    ``floor`` is added to that spread, in quadrature.
    """

    noise = 0.0

    def __init__(self, regressor: Any, views: Views, table: Array, relevance: Array) -> None:
        self.view, x = next(iter(views.items()))
        self._regressor, self._x, self._table = regressor, x, table
        self._centre, self.scatter = table.mean(axis=0), table.std(axis=0)
        scaled = (table - self._centre) / (self.scatter + 1e-300)
        left, sizes, right = np.linalg.svd(scaled, full_matrices=False)
        scores = left * sizes
        rests = np.sqrt(np.cumsum(np.square(right * sizes[:, None])[::-1], axis=0)[::-1] / len(x))
        rank = int(np.clip((rests.max(axis=1) > REST).sum(), 1, MOST))
        self._fits = [Regressor(regressor) for _ in range(rank)]
        self._basis = (right[:rank] * self.scatter).T
        for fit, score in zip(self._fits, scores.T, strict=False):
            fit.fit(views, score, relevance)
        between = {self.view: (x + np.roll(x, 1, axis=0)) / 2}
        usual = [float(np.mean(fit.predict(between)[1])) for fit in self._fits]
        rest = (scores[:, rank:] @ right[rank:] * self.scatter).T / np.sqrt(len(x))
        self._usual, self.root = usual[0], np.hstack([self._basis * usual, rest])
        self.floor = 1.0 if rank < len(sizes) and rests[rank].max() > REST else 0.0
        self.foreseen = np.full(table.shape, np.nan)

    def mean(self, views: Views) -> Array:
        scores = np.array([fit.mean(views) for fit in self._fits])
        return np.asarray(self._basis @ scores + self._centre[:, None])

    def spread(self, views: Views) -> Predictive:
        (leader,) = self._fits[0].posteriors(views)
        std = np.hypot(leader.std / self._usual, self.floor)
        return _Spread(leader, leader.mean, std, leader.freedom)

    def outputs(self, mapped: Array) -> Array:
        return mapped

    def left_out(self) -> Array:
        """The prediction before each run came; or without such a record, by cross-validation."""
        x, view, folds = self._x, self.view, np.arange(len(self._x)) % FOLDS
        if np.isnan(self.foreseen).all() and (folds > 0).sum() >= x.shape[1] + 2:
            for out in folds == np.arange(min(FOLDS, len(x)))[:, None]:
                others = _Field(
                    self._regressor, {view: x[~out]}, self._table[~out], np.ones((~out).sum())
                )
                self.foreseen[out] = others.mean({view: x[out]}).T
        return self.foreseen.T


class Components:
    """The components change from fit to fit, so the record of errors is kept of the outputs."""

    def __init__(self, regressor: Any) -> None:
        self._regressor = regressor
        self._last: _Field | None = None
        self._foreseen: dict[bytes, Array] = {}
        self._unexplained: list[float] = []

    def __str__(self) -> str:
        return f"{type(self._regressor).__name__} on principal components"

    def tune(self, views: Views, targets: Array, relevance: Array, rounds: int) -> None:
        self._relevance = relevance

    def fields(self, views: Views, table: Array) -> tuple[Array, Sequence[Field]]:
        found, last = _Field(self._regressor, views, table, self._relevance), self._last
        if last and len(last.scatter) != table.shape[1]:  # further outputs, for a report
            return np.ones(1), [found]
        sizes = np.linalg.norm(found.root, axis=1) + 1e-9 * np.abs(table).max()
        for row, point in enumerate(views[found.view]):
            if (key := point.tobytes()) not in self._foreseen:
                self._foreseen[key] = found.foreseen[row].copy()
                if last:
                    at = {found.view: point[None]}
                    self._foreseen[key] = mean = last.mean(at)[:, 0]
                    claimed = np.linalg.norm(last.root, axis=1) * last.spread(at).std
                    excess = np.maximum(np.abs(table[row] - mean) - BELIEVED * claimed, 0)
                    self._unexplained.append(self._relevance[row] * np.median(excess / sizes))
            found.foreseen[row] = self._foreseen[key]
        recent = np.mean(np.square(self._unexplained[-MEMORY:] or [0]))
        found.floor, self._last = float(np.sqrt(found.floor**2 + recent)), found
        return np.ones(1), [found]
