"""The stopping rule: when the surrogate is good enough, or never will be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .estimation.estimate import ROUGHLY_KNOWN, SurrogateEstimate
from .state import Runs

# So many fits in a row must be within the tolerance, since fewer can be luck.
FITS_IN_A_ROW = 3
# Two are enough if both are within this share of the tolerance.
WELL_WITHIN = 0.5
# The least number of runs for each variable, unless the error is below the second share of the
# tolerance, which shows that the surrogate has the model's own form.
RUNS_PER_VARIABLE, ALL_BUT_EXACT = 3, 1 / 20
# Within so many tolerances, further learning is a better buy than sampling with true runs.
NEARLY_DONE = 3.0


def has_enough_runs(recent: Sequence[SurrogateEstimate], runs: Runs) -> bool:
    """Say whether the runs are so many, or the fit so exact or measured, that it is no luck."""
    now = recent[-1]
    variables = len(now.emulator.coordinates.columns)
    is_exact = now.relative <= ALL_BUT_EXACT * now.emulator.settings.tolerance
    return len(now.u) >= RUNS_PER_VARIABLE * (variables + 1) or bool(now.residuals) or is_exact


def expects_to_stop(now: SurrogateEstimate, runs: Runs, under_way: int) -> bool:
    """Say whether the runs ``under_way`` should end it, if the error falls as 1 over the runs."""
    if under_way < FITS_IN_A_ROW or not has_enough_runs([now], runs):
        return False
    expected_error = now.relative * len(runs) / (len(runs) + under_way)
    return expected_error <= now.emulator.settings.tolerance


def _streak(errors: Sequence[float], at_most: float) -> int:
    """Return how many of the latest errors in a row are at most that size."""
    count = 0
    while count < len(errors) and errors[-1 - count] <= at_most:
        count += 1
    return count


@dataclass(frozen=True)
class IntervalRule:
    """Stops once the interval has stayed within the tolerance.

    After ``patience`` runs it gives up if Pf is not even roughly known, and after ``last_call``
    runs it gives up unless it is nearly done.
    """

    patience: float = math.inf
    last_call: float = math.inf

    def __call__(self, recent: Sequence[SurrogateEstimate], runs: Runs) -> bool:
        now, tolerance = recent[-1], recent[-1].emulator.settings.tolerance
        least_error = min(estimate.relative for estimate in recent)
        if runs.paid >= self.patience and least_error >= ROUGHLY_KNOWN:
            return True
        if runs.paid >= self.last_call and least_error >= NEARLY_DONE * tolerance:
            return True
        errors = [estimate.relative / tolerance for estimate in recent]
        if errors[-1] > 1:
            return False
        required = FITS_IN_A_ROW
        if now.was_searched_before:  # the end of an earlier analysis counts as one fit
            required -= 1
        if now.residuals:  # errors that are measured are no luck of one fit
            required -= 1
        has_settled = _streak(errors, 1.0) >= required or _streak(errors, WELL_WITHIN) >= 2
        return has_settled and has_enough_runs(recent, runs)
