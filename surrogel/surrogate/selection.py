"""This module chooses between two fits: the preferred one is kept unless the other errs less."""

import numpy as np

from ..checks import Array
from .failure import AllFormsFailed, attempt, require_finite, succeeds
from .protocol import Features, Surrogate, at_rows, first_features, point_keys

# Errors are estimated from few runs, so a lead that is smaller than this may be chance.
CLEARLY_SMALLER = 0.7
# `ModelSelection` compares geometric means, which vary less, so it accepts a smaller lead.
CLEARLY_SMALLER_IN_LOGS = 0.85
# The alternative is not tried with fewer runs than this, or with fewer spare runs than this
# beyond one for each variable: failure modes cannot be told apart in so few.
MIN_RUNS = 30
MIN_SPARE_RUNS = 20
# Nor is it tried on a response that takes fewer values than this, such as pass or fail.
MIN_LEVELS = 5
# A fit whose errors are below this share of the response leaves nothing to gain.
EXACT = 1e-3
# The errors are compared on this share of the runs, the latest, but on no fewer than so many.
LATEST_SHARE = 0.25
MIN_LATEST = 12
# The alternative's leave-one-out errors are too small by about this factor, since its failure
# modes were chosen on all the runs.
LEAVE_ONE_OUT_OPTIMISM = 2.0
# An alternative that errs so many times as much is refitted only when the runs have grown by
# the second factor.
FAR_BEHIND = 1.6
REFIT_GROWTH = 1.2


def is_clearly_better(
    alternative_error: float, preferred_error: float, share: float = CLEARLY_SMALLER
) -> bool:
    """Return whether to leave the preferred fit: the alternative errs under ``share`` as much.

    If either error is NaN, the preferred fit is kept.
    """
    return bool(alternative_error < share * preferred_error)


def _latest_count(runs: int) -> int:
    return max(MIN_LATEST, int(LATEST_SHARE * runs))


class ModelSelection:
    """A model selection fits two surrogates, and picks by how they predicted the latest runs.

    An alternative that fails numerically is dropped for good. One that has been fitted before
    stands in for a preferred surrogate that fails.
    """

    def __init__(self, preferred: Surrogate, alternative: Surrogate) -> None:
        self._preferred = preferred
        self._alternative = alternative
        self._alternative_runs = 0  # in its last fit
        self._errors: dict[bytes, Array] = {}  # of the preferred and the alternative, by run
        self._error_ratio = 1.0  # the alternative's over the preferred's
        self._dropped = False

    def fit(self, features: Features, y: Array, relevance: Array, rounds: int) -> Surrogate:
        """Refit them, and return the one to use."""
        tried_before = self._alternative_runs > 0
        if tried_before and not self._dropped:
            self._dropped = not succeeds(self._score_new_runs, features, y, relevance)
        try:
            self._preferred.fit(features, y, relevance, rounds)
        except AllFormsFailed:
            if self._dropped or not tried_before:
                raise
            self._alternative.fit(features, y, relevance, rounds)
            return self._alternative
        if self._dropped:
            return self._preferred
        chosen = attempt(self._try_alternative, features, y, relevance, rounds)
        self._dropped = chosen is None
        return chosen or self._preferred

    def _score_new_runs(self, features: Features, y: Array, relevance: Array) -> None:
        """Record the errors of both on the new runs, before either has been fitted to them."""
        keys = point_keys(features)
        latest = range(len(y))[-_latest_count(len(y)) :]
        new = [k for k in latest if keys[k] not in self._errors]
        if new:
            at = at_rows(features, new)
            both = self._preferred, self._alternative
            errors = np.abs([each.predict(at)[0] - y[new] for each in both]).T
            self._errors |= zip([keys[k] for k in new], errors, strict=True)
        self._update_error_ratio(keys, relevance)

    def _try_alternative(
        self, features: Features, y: Array, relevance: Array, rounds: int
    ) -> Surrogate:
        """Refit the alternative if it has a chance, and return the one to use."""
        preferred, alternative = self._preferred, self._alternative
        tried_before = self._alternative_runs > 0
        preferred_errors = np.abs(preferred.left_out() - y)
        dim = first_features(features).shape[1]
        exact = np.mean(preferred_errors) <= EXACT * np.median(np.abs(y - np.median(y)))
        too_few_runs = len(y) < max(MIN_RUNS, dim + MIN_SPARE_RUNS)
        if exact or too_few_runs or len(set(y)) < MIN_LEVELS:
            return preferred
        if self._error_ratio < FAR_BEHIND or len(y) >= REFIT_GROWTH * self._alternative_runs:
            alternative.fit(features, y, relevance, rounds if tried_before else 2)
            self._alternative_runs = len(y)
        if not tried_before:
            alternative_errors = LEAVE_ONE_OUT_OPTIMISM * np.abs(alternative.left_out() - y)
            errors = np.column_stack([preferred_errors, alternative_errors])
            self._errors = dict(zip(point_keys(features), errors, strict=True))
            self._update_error_ratio(point_keys(features), relevance)
        if is_clearly_better(self._error_ratio, 1.0, CLEARLY_SMALLER_IN_LOGS):
            return alternative
        return preferred

    def _update_error_ratio(self, keys: list[bytes], relevance: Array) -> None:
        """Compare the latest errors in logarithms: modes in other units give errors of any size."""
        count = _latest_count(len(keys))
        errors = np.array([self._errors[key] for key in keys[-count:]])
        logs = np.log(errors + 2 * np.median(errors.min(axis=1)) + 1e-300)
        log_ratio = np.average(logs[:, 1] - logs[:, 0], weights=relevance[-count:])
        require_finite("the ratio of the surrogates' errors", log_ratio)
        self._error_ratio = float(np.exp(log_ratio))
