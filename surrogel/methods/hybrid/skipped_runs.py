"""What the runs without a result mean for Pf, and the advice that goes with it."""

from dataclasses import replace

import numpy as np
from scipy import stats

from ...active.estimation.estimator import PfEstimate
from ...active.estimation.sampling import Simulation
from ...active.estimation.survey import Survey
from ...results.probability import Assessment

# The chance of so uneven a spread of failed runs, below which it is taken to have a cause.
UNEVEN = 0.01
# So many collapses have no region, if their neighbours did not foretell this share of them.
SCATTERED, UNFORETOLD = 8, 0.6
# A run is near failure if its g is below this share of that at the medians.
NEAR_FAILURE = 0.1

IF_COLLAPSE = 'If the solver gives up because the structure collapses, set on_error="failure".'


def extremes(estimate: PfEstimate, simulation: Simulation) -> tuple[float, float]:
    """Return Pf if every skipped run was safe, and if every one collapsed."""
    emulator, rate, margins = estimate.emulator, estimate.skips.rate, simulation.margins
    fails = emulator.system.combine(margins) <= 0
    lost = margins[:, -1] <= 0 if emulator.broken else np.zeros(len(fails), dtype=bool)
    safe, collapsed = (
        simulation.probability(event)[0]
        if emulator.side > 0
        else 1 - simulation.probability(~event)[0]
        for event in (fails & ~lost, fails | lost)
    )
    return (1 - rate) * safe, rate + (1 - rate) * collapsed


def _crowd_near_failure(estimate: PfEstimate) -> bool:
    """Say whether runs fail more often near the failure surface and beyond it than elsewhere."""
    skips, emulator = estimate.skips, estimate.reported
    g = emulator.side * emulator.g(np.vstack([0 * skips.u[:1], skips.u]))
    near = g[1:] < NEAR_FAILURE * abs(g[0])
    table = [
        [int((place & kind).sum()) for kind in (skips.skipped, ~skips.skipped)]
        for place in (near, ~near)
    ]
    return bool(stats.fisher_exact(table, alternative="greater").pvalue < UNEVEN)


def _of_skipped(estimate: PfEstimate, simulation: Simulation, pf: float) -> str:
    emulator, skips, margins = estimate.emulator, estimate.skips, simulation.margins
    if emulator.broken and skips.lasting.any():
        lost, fails = margins[:, -1] <= 0, emulator.system.combine(margins) <= 0
        within, beside = (simulation.probability(lost & part)[0] for part in (fails, ~fails))
        if max(within, beside) <= emulator.settings.tolerance * pf:
            return ""
        place = "near the failure region" if within > 0.01 * pf else "in a region of their own"
        return (
            f"The skipped runs gather {place}. Pf extends the results of the successful runs to "
            "where they lie, and the interval allows for the structure being either safe or "
            f"failed there. {IF_COLLAPSE} If not, mend the solver's settings there."
        )
    if skips.rate and _crowd_near_failure(estimate):
        return (
            "The skipped runs gather near the failure region, although runs repeated with "
            "slightly different values succeed. Pf assumes that the skipped runs are like the "
            f"successful runs near them. {IF_COLLAPSE}"
        )
    if not skips.rate:
        return ""
    return (
        "The solver gives up at random: a skipped run succeeds when it is repeated with slightly "
        'different values. Pf therefore rests on the successful runs, and on_error="skip" is the '
        "right setting."
    )


def _of_collapses(estimate: PfEstimate) -> str:
    broken, lost = estimate.emulator.broken, np.isneginf(estimate.g)
    if not broken or lost.sum() < SCATTERED or (broken.left_out()[lost] > 0).mean() < UNFORETOLD:
        return ""
    return (
        "The runs that count as collapses lie scattered among successful ones. If the solver "
        "gives up for numerical reasons, and not because the structure collapses, Pf is too high. "
        'In that case set on_error="skip".'
    )


def with_advice(found: Assessment, survey: Survey, simulation: Simulation) -> Assessment:
    """Add what to do about the runs without a result, judged by the guiding scenario."""
    estimate = survey.estimate
    advice = _of_collapses(estimate)
    if estimate.skips.skipped.any():
        advice = _of_skipped(estimate, simulation, survey.findings[survey.guiding].pf.value)
        found = replace(found, extremes=extremes(estimate, simulation))
    return found.with_warnings(advice) if advice else found
