"""When the surrogate has learnt enough, or never will."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .estimation.estimate import SurrogateEstimate
from .state import Runs


def seasoned(latest: Sequence[SurrogateEstimate], runs: Runs) -> bool:
    """Whether there are so many runs, or so exact or well measured a fit, that it is no luck."""
    now, settings = latest[-1], latest[-1].emulator.settings
    enough = len(now.u) >= settings.seasoned * (len(now.emulator.coordinates.columns) + 1)
    return enough or bool(now.residuals) or now.relative <= settings.tolerance / 20


def foreseen(now: SurrogateEstimate, runs: Runs, pending: int) -> bool:
    """Whether the ``pending`` runs should end it, if the interval narrows as 1 over the runs."""
    settings = now.emulator.settings
    narrowed = now.relative * len(runs) / (len(runs) + pending)
    return pending >= settings.calm and narrowed <= settings.tolerance and seasoned([now], runs)


@dataclass(frozen=True)
class IntervalRule:
    """Stop once the interval has stayed within the tolerance.

    After ``patience`` runs it gives up if Pf is not even roughly known, and after ``last_call``
    unless the end is in sight.
    """

    patience: float = math.inf
    last_call: float = math.inf

    def __call__(self, latest: Sequence[SurrogateEstimate], runs: Runs) -> bool:
        now, settings = latest[-1], latest[-1].emulator.settings
        best = min(estimate.relative for estimate in latest)
        if runs.paid >= self.patience and best >= settings.roughly:
            return True
        if runs.paid >= self.last_call and best >= settings.in_sight * settings.tolerance:
            return True
        errors = [estimate.relative / settings.tolerance for estimate in latest]
        # The end of an earlier analysis counts as one such fit.
        fits = settings.calm - (errors[-1] <= 1 and now.explored)
        calm = sum(error <= 1 for error in errors[-fits:]) >= fits
        fits = fits - bool(now.residuals)  # errors that are measured are no luck of one fit
        calm |= sum(error <= 1 for error in errors[-fits:]) >= fits
        calm |= sum(error <= settings.well_within for error in errors[-2:]) == 2
        return calm and seasoned(latest, runs)
