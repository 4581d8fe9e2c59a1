"""Many outputs by a user's regressor: a clone for each of their principal components."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Array
from .adapter import Regressor
from .protocol import Field, Posterior, Views

# Components are kept until the rest is below this share of every output's scatter, up to so many.
REST, MOST = 1e-3, 12


@dataclass
class _Spread:
    """The leading component's posterior, over its usual size."""

    leader: Posterior
    mean: Array
    std: Array
    freedom: int

    def correlation(self, other: "_Spread") -> Array:
        return self.leader.correlation(other.leader)


class _Field:
    """Each component's error is taken to vary from point to point as the leading one's does."""

    noise = 0.0

    def __init__(
        self, regressors: list[Regressor], views: Views, table: Array, weights: Array
    ) -> None:
        self.view, x = next(iter(views.items()))
        self._centre, self.scatter = table.mean(axis=0), table.std(axis=0)
        scaled = (table - self._centre) / (self.scatter + 1e-300)
        left, sizes, right = np.linalg.svd(scaled, full_matrices=False)
        # A component keeps its sign from fit to fit, so that its regressor's record holds.
        signs = np.where(left[0] < 0, -1.0, 1.0)
        scores, right = left * sizes * signs, right * signs[:, None]
        rests = np.sqrt(np.cumsum(np.square(right * sizes[:, None])[::-1], axis=0)[::-1] / len(x))
        rank = int(np.clip((rests.max(axis=1) > REST).sum(), 1, len(regressors)))
        self._regressors, self._basis = regressors[:rank], (right[:rank] * self.scatter).T
        between = {self.view: (x + np.roll(x, 1, axis=0)) / 2}
        for regressor, score in zip(self._regressors, scores.T, strict=False):
            regressor.fit(views, score, weights)
        usual = [float(np.mean(r.predict(between)[1])) for r in self._regressors]
        rest = (scores[:, rank:] @ right[rank:] * self.scatter).T / np.sqrt(len(x))
        self._usual, self.root = usual[0], np.hstack([self._basis * usual, rest])
        self._floor = 1.0 if rank < len(sizes) and rests[rank].max() > REST else 0.0

    def mean(self, views: Views) -> Array:
        scores = np.array([regressor.mean(views) for regressor in self._regressors])
        return np.asarray(self._basis @ scores + self._centre[:, None])

    def spread(self, views: Views) -> Posterior:
        (leader,) = self._regressors[0].posteriors(views)
        std = np.maximum(leader.std / self._usual, self._floor)
        return _Spread(leader, leader.mean, std, leader.freedom)

    def outputs(self, mapped: Array) -> Array:
        return mapped

    def left_out(self) -> Array:
        scores = np.array([regressor.left_out() for regressor in self._regressors])
        return np.asarray(self._basis @ scores + self._centre[:, None])


class Components:
    def __init__(self, regressor: Any) -> None:
        self._regressor = regressor
        self._regressors: dict[int, list[Regressor]] = {}

    def __str__(self) -> str:
        return f"{type(self._regressor).__name__} on principal components"

    def tune(self, views: Views, targets: Array, relevance: Array, rounds: int) -> None:
        self._relevance = relevance

    def fields(self, views: Views, table: Array) -> tuple[Array, Sequence[Field]]:
        fresh = [Regressor(self._regressor) for _ in range(MOST)]
        own = self._regressors.setdefault(table.shape[1], fresh)
        return np.ones(1), [_Field(own, views, table, self._relevance)]
