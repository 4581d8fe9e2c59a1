"""Signs in the model or its inputs that Pf is less sure than the surrogate's variance says."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from ...active.acquisition.outliers import jumps
from ...active.estimation.estimator import PfEstimate
from ...active.estimation.sampling import Simulation
from ...active.estimation.survey import Survey
from ...active.fits.coordinates import JointCoordinates
from ...model.distributions.sweep import Envelope
from ...model.joint.points import show
from ...results.probability import Assessment
from .assessment import known_to, largest_error, precision_text
from .skipped_runs import with_advice

JUMPS = (
    "The limit state jumps near the failure surface. The surrogate rounds a jump off, so the "
    "interval may be too narrow. Check Pf with further runs, for example by verify=300."
)
# Negative values are mentioned once they are this share of Pf.
NOTICEABLE = 0.01
# In tolerances. The tolerance is a promise about what runs can settle, and not about the inputs.
ALLOWED_FOR_INPUTS = 2.0
# A margin of so many times that of most safe runs is suspect if the nearest run has failed.
SUSPECT_FACTOR = 20.0


def with_cautions(
    found: Assessment, survey: Survey, simulation: Simulation, undefined: float
) -> Assessment:
    """Add the warnings that the guiding scenario and its ``simulation`` give cause for.

    ``undefined`` is the share of Pf at which the margin has no value for the predicted outputs.
    """
    if found.converged:
        found = _with_negative_values(found, survey)
        if jumps(survey.estimate):
            found = found.with_warnings(JUMPS)
    else:
        found = _with_suspect_run(found, survey.estimate)
    if undefined:
        found = _with_undefined_margin(found, undefined, survey.tolerance)
    return with_advice(found, survey, simulation)


def _with_suspect_run(found: Assessment, estimate: PfEstimate) -> Assessment:
    """Name a run with a huge safe margin beside a failed one, since it can spoil the whole fit."""
    g = estimate.returned
    safe = np.isfinite(g) & (g > 0)
    if not safe.any():
        return found
    ordinary = np.quantile(g[safe], 0.75, method="lower")
    distances = estimate.apart(estimate.u)
    np.fill_diagonal(distances, np.inf)
    beside_a_failure = g[distances.argmin(axis=1)] <= 0
    suspects = np.flatnonzero(safe & beside_a_failure & (g / SUSPECT_FACTOR > ordinary))
    if not len(suspects):
        return found
    run = suspects[g[suspects].argmax()]
    inputs = estimate.emulator.coordinates.joint.named(estimate.runs.x[run])
    return found.with_warnings(
        f"The run at {show(inputs)} is safe by a huge margin: g = {g[run]:.4g}, where most safe "
        f"runs have at most {ordinary:.3g}. Yet the run nearest to it has g ≤ 0. One such value "
        "can keep the analysis from converging. Check that the solver found a true solution "
        "there. If the solution is false, make the model raise an error in such a case. Analyse "
        'again with the option on_error="failure" if that error means a collapse, and with '
        'on_error="skip" if it does not.'
    )


def _negative_values(survey: Survey) -> Iterator[tuple[str, float]]:
    """Yield each positive quantity that fails the model at 0, and its chance of being less."""
    estimate, scenario = survey.estimate, survey.scenarios[survey.guiding]
    emulator, coordinates = estimate.emulator, estimate.emulator.coordinates
    assert isinstance(coordinates, JointCoordinates)
    joint, used = coordinates.joint, estimate.fit.used
    for column in used[(coordinates.positive & ~joint.is_discrete)[used]]:
        zero = coordinates.zero_score[column]
        chance = float(special.ndtr(zero))
        if scenario.has_evidence or isinstance(joint.marginals[column], Envelope):
            population = estimate.population
            chance = float(population.weights @ (joint.correlate(population.u)[:, column] < zero))
        if chance <= NOTICEABLE * survey.findings[survey.guiding].pf.value:
            continue
        at_zero = joint.decorrelate(np.where(np.arange(joint.dim) == column, zero, 0)[None])
        if emulator.side * emulator.g(at_zero)[0] <= 0:
            yield joint.names[column], chance


def _with_negative_values(found: Assessment, survey: Survey) -> Assessment:
    """A model often turns singular where a positive quantity passes 0, unseen by any run."""
    for name, chance in _negative_values(survey):
        probabilities = [
            pf.widened(low=pf.low - chance) if k == survey.guiding else pf
            for k, pf in enumerate(found.probabilities)
        ]
        error = largest_error(survey, probabilities)
        converged = error <= ALLOWED_FOR_INPUTS * survey.tolerance
        imprecise = f"Because {name} can be negative, Pf is known only to {known_to(error)}."
        found = replace(
            found.with_probabilities(probabilities),
            converged=converged,
            message=precision_text(survey, probabilities) if converged else imprecise,
        ).with_warnings(
            f"{name} is negative with probability {chance:.2g}, and those values count as "
            f"failures here. If {name} cannot be negative, make it lognormal or truncate its "
            "distribution."
        )
    return found


def _with_undefined_margin(found: Assessment, share: float, tolerance: float) -> Assessment:
    wider = (pf.widened(low=pf.low - share * pf.value) for pf in found.probabilities)
    found = found.with_probabilities(wider)
    if found.converged and not share <= tolerance:
        found = found.not_converged(
            "Too much of Pf comes from cases where the margin has no value."
        )
    return found.with_warnings(
        "The margin is undefined for some of the outputs that the surrogate predicts. Those cases "
        f"count as failures, and make up {share:.1%} of Pf. Make the margin return a number for "
        "any outputs, for example by guarding roots and logarithms."
    )
