"""Whether the hybrid method has converged, for one failure probability or for many."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...active.estimation.estimator import PfEstimate
from ...active.estimation.survey import Survey
from ...results.base import Step
from ...results.probability import Assessment, Probability
from ...results.wording import budget_spent
from ...surrogate.failure import explanation
from .forecast import outlook, runs_still_needed

NO_FAILURE = (
    "No failure region was found. Failure is impossible, rarer than β = 8, or confined to a region "
    "that no run came near. Check the units, and that the margin is 0 or less at failure."
)
NO_SAFETY = (
    "No safe region was found: the structure failed in every run. Check the units, and that the "
    "margin is positive where it is safe."
)
OVERLOOKED = (
    "The structure failed in a run that the surrogate predicts to be safe, so Pf may be far too "
    "low. Check that run. If it is right, check Pf with further runs, for example with verify=300."
)
TOO_FEW = (
    "Too few runs gave a margin to fit a surrogate. Raise max_calls, or read the field failures "
    "to see why runs gave no result."
)
FLAT = (
    "Every run gave the same margin, so nothing is known. Check that the model reads the "
    "variables, and that any template holds their placeholders."
)
# In tolerances. Sampling error and the least error come on top of the error that learning stops on.
ALLOWED_ERROR = 1.3
# A surrogate whose learning was cut short understates its error by this factor.
UNFINISHED_FACTOR = 2.0
# With fewer than so many times the first runs, hardly any is left over to judge the fit by.
UNTESTED = 1.25
# A failed run is overlooked if the surrogate gives it this share of its g at the medians.
CLEARLY_SAFE = 0.2


@dataclass(frozen=True)
class Ending:
    """How the learning has ended.

    It is ``finished`` if the stopping rule ended it. ``budget`` is the limit on the runs once no
    more will be made, and None while the user may still ask for points.
    """

    finished: bool
    budget: int | None
    history: list[Step] = field(default_factory=list)

    @property
    def stopped(self) -> str:
        return budget_spent(self.budget) if self.budget else ""


def known_to(relative: float) -> str:
    return f"±{relative:.1%}" if relative < 1 else "its order of magnitude at best"


def counted(survey: Survey, probabilities: Sequence[Probability]) -> list[int]:
    """Return the answers whose Pf is large enough for the tolerance to apply."""
    return [k for k in survey.estimator.counted_answers() if probabilities[k].value]


def largest_error(survey: Survey, probabilities: Sequence[Probability]) -> float:
    """Return the largest relative error of those answers."""
    return max((probabilities[k].relative for k in counted(survey, probabilities)), default=0.0)


def precision_text(survey: Survey, probabilities: Sequence[Probability]) -> str:
    estimator = survey.estimator
    subject = "Each Pf" if len(estimator.answers) > 1 else "Pf"
    seen = [k for k in estimator.latest if k in estimator.answers]
    if len(estimator.answers) > 1 and len(seen) > len(counted(survey, probabilities)):
        subject += f" above {estimator.floor:.2g}"
    error = largest_error(survey, probabilities)
    precision, confidence = known_to(error), " at 95% confidence" if error < 1 else ""
    return (
        f"{subject} is known to {precision}{confidence}. This includes the estimated error of the "
        "surrogate and the sampling error, but not errors in your model or its distributions."
    )


def assess(survey: Survey, probabilities: Sequence[Probability], ending: Ending) -> Assessment:
    """Say how far these probabilities, which come from the ``survey``, can be trusted."""
    estimate, g = survey.estimate, survey.estimate.g
    # What so many runs can all have missed, by the rule of three.
    unseen = 3 / len(g)
    is_flat = len(np.unique(g[~np.isnan(g)])) < 2
    if is_flat:  # the surrogate is then sure, on no evidence but a count
        probabilities = [pf.widened(pf.value - unseen, pf.value + unseen) for pf in probabilities]
    if not ending.finished:
        return _unfinished(survey, probabilities, ending)
    found = Assessment(tuple(probabilities), True, precision_text(survey, probabilities))
    if overlooks_a_failure(estimate):
        wider = (pf.widened(high=max(10 * pf.high, unseen)) for pf in probabilities)
        return found.with_probabilities(wider).not_converged(OVERLOOKED)
    if not counted(survey, probabilities):
        return found.not_converged(NO_FAILURE)
    if all(pf.value == 1 for pf in probabilities) and not (g > 0).any():
        return replace(found, converged=not is_flat, message=NO_SAFETY)
    if is_flat:
        return found.not_converged(FLAT)
    # A negligible Pf was only shown to be small, and so its learning was not taken to the end.
    found = found.with_probabilities(
        pf.stretched(UNFINISHED_FACTOR) if _is_only_bounded(survey, pf) else pf
        for pf in probabilities
    )
    error = largest_error(survey, probabilities)
    if error > ALLOWED_ERROR * survey.tolerance:
        cause, advice = "the surrogate's error", "Make the model smoother, or raise tolerance."
        if np.isnan(g).any():
            cause, advice = "the skipped runs", "Mend the model where it gives no result."
        imprecise = f"Because of {cause}, Pf is known only to {known_to(error)}."
        return found.not_converged(f"{imprecise} {advice}")
    return found


def _is_only_bounded(survey: Survey, pf: Probability) -> bool:
    return pf.value < survey.estimator.floor and pf.relative > 2 * survey.tolerance


def _unfinished(survey: Survey, probabilities: Sequence[Probability], ending: Ending) -> Assessment:
    estimate, runs = survey.estimate, len(survey.estimate.g)
    looked_precise = largest_error(survey, probabilities) <= survey.tolerance
    probabilities = [pf.stretched(UNFINISHED_FACTOR) for pf in probabilities]
    has_no_failure = not counted(survey, probabilities)
    if has_no_failure:
        probabilities = [pf.widened(high=3 / runs) for pf in probabilities]
    if runs < UNTESTED * (len(estimate.emulator.coordinates.columns) + 2):
        probabilities = [pf.widened(0, 1) for pf in probabilities]
    advice = "Raise max_calls to go on" if ending.stopped else "Ask for more points"
    state = ending.stopped or "The analysis has not ended"
    if has_no_failure:
        message = f"{state}, and so far no failure region was found. {advice}."
        return Assessment(tuple(probabilities), False, message)
    reason = f"Pf is known only to {known_to(largest_error(survey, probabilities))}"
    if looked_precise:
        reason = "the last checks, such as the search for other failure regions, are not finished"
    more = outlook(runs_still_needed(estimate, ending.history))
    return Assessment(tuple(probabilities), False, f"{state}, and {reason}. {advice}. {more}")


def overlooks_a_failure(estimate: PfEstimate) -> bool:
    """Say whether a fit that smooths has taken the only failed run in a region for noise."""
    emulator, failed = estimate.emulator, np.isfinite(estimate.g) & (estimate.g < 0)
    if emulator.side < 0 or not failed.any():
        return False
    predicted = emulator.predict(estimate.u[failed])
    at_medians = emulator.g(np.zeros((1, emulator.dim)))[0]
    # The medians may lie on the failure surface, where rounding alone would then be clear.
    usual = max(at_medians, 0.1 * float(np.median(np.abs(estimate.g[np.isfinite(estimate.g)]))))
    return bool(((predicted.lowest > 0) & (predicted.g > CLEARLY_SAFE * usual)).any())


def without_fit(count: int, failure: BaseException | None, history: list[Step]) -> Assessment:
    """Return the assessment of ``count`` probabilities for which no surrogate stands.

    After a numerical ``failure`` a single one keeps its last estimate, which nothing then bounds.
    """
    if failure is None:
        return Assessment.unknown(count, TOO_FEW)
    found = Assessment.unknown(count, explanation(failure))
    estimates = [step.pf for step in history if step.pf is not None and math.isfinite(step.pf)]
    if count == 1 and estimates:
        return found.with_probabilities([Probability(0.0, estimates[-1], 1.0)])
    return found
