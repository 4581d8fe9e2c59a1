"""Two surrogates of one response. The one that has foreseen the latest runs better is used."""

import numpy as np

from ..checks import Array
from .failure import AllFormsFailed, attempt, require_finite, succeeds
from .protocol import Surrogate, Views

# With fewer runs than these, or than the variables and the second number, modes cannot be told.
FEWEST = 30, 20
# A fit whose errors are below this share of the response leaves nothing to gain.
EXACT = 1e-3
# The latest runs that count: at least so many, or this share of all.
LATEST = 12, 0.25
# The challenger must err less than this share as much. Its leave-one-out errors are too small
# by about the second factor, since its modes were chosen on all the runs.
LEAD, FLATTERED = 0.85, 2.0
# If it errs so many times as much, it is refitted only when the runs have grown by this factor.
BEHIND, GROWN = 1.6, 1.2


def _keys(views: Views) -> list[bytes]:
    return [row.tobytes() for row in next(iter(views.values()))]


def _latest(runs: int) -> int:
    return max(LATEST[0], int(LATEST[1] * runs))


class ModelSelection:
    """A challenger that fails numerically is dropped for good. One that has been fitted before
    stands in for a holder that fails.
    """

    def __init__(self, holder: Surrogate, challenger: Surrogate) -> None:
        self._both, self._size = (holder, challenger), 0
        self._errors: dict[bytes, Array] = {}
        self._ratio, self._dropped = 1.0, False

    def fit(self, views: Views, y: Array, relevance: Array, rounds: int) -> Surrogate:
        """Refit them, and return the leader."""
        (holder, challenger), begun = self._both, self._size > 0
        if begun and not self._dropped:
            self._dropped = not succeeds(self._score_new_runs, views, y, relevance)
        try:
            holder.fit(views, y, relevance, rounds)
        except AllFormsFailed:
            if self._dropped or not begun:
                raise
            challenger.fit(views, y, relevance, rounds)
            return challenger
        leader = None if self._dropped else attempt(self._challenge, views, y, relevance, rounds)
        self._dropped = leader is None
        return leader or holder

    def _score_new_runs(self, views: Views, y: Array, relevance: Array) -> None:
        """By the errors of both, before either has seen them."""
        keys = _keys(views)
        if new := [k for k in range(len(y))[-_latest(len(y)) :] if keys[k] not in self._errors]:
            at = {name: view[new] for name, view in views.items()}
            errors = np.abs([each.predict(at)[0] - y[new] for each in self._both]).T
            self._errors |= zip([keys[k] for k in new], errors, strict=True)
        self._compare(keys, relevance)

    def _challenge(self, views: Views, y: Array, relevance: Array, rounds: int) -> Surrogate:
        """Refit the challenger if it has a chance, and return the leader."""
        (holder, challenger), begun = self._both, self._size > 0
        misses, columns = np.abs(holder.left_out() - y), next(iter(views.values())).shape[1]
        exact = np.mean(misses) <= EXACT * np.median(np.abs(y - np.median(y)))
        if exact or len(y) < max(FEWEST[0], columns + FEWEST[1]) or len(set(y)) < 5:
            return holder
        if self._ratio < BEHIND or len(y) >= GROWN * self._size:
            challenger.fit(views, y, relevance, rounds if begun else 2)
            self._size = len(y)
        if not begun:
            errors = np.column_stack([misses, FLATTERED * np.abs(challenger.left_out() - y)])
            self._errors = dict(zip(_keys(views), errors, strict=True))
            self._compare(_keys(views), relevance)
        return challenger if self._ratio < LEAD else holder

    def _compare(self, keys: list[bytes], relevance: Array) -> None:
        """On the latest runs. In logarithms, since modes of other units give errors of any size."""
        count = _latest(len(keys))
        errors = np.array([self._errors[key] for key in keys[-count:]])
        logs = np.log(errors + 2 * np.median(errors.min(axis=1)) + 1e-300)
        log_ratio = np.average(logs[:, 1] - logs[:, 0], weights=relevance[-count:])
        require_finite("the ratio of the surrogates' errors", log_ratio)
        self._ratio = float(np.exp(log_ratio))
