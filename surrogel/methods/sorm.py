"""The second-order reliability method."""

import functools
import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from scipy import special

from ..checks import Array, Seed, generator
from ..evaluation.derived import DerivedProblem, evaluator_for
from ..evaluation.evaluator import JournalPath, OnError, Progress
from ..model.problem import Problem
from ..results.base import reliability_index, run_fields
from ..results.first_order import SormResult
from ..sampling.halfspaces import Region, union_probability
from .entry import entry
from .first_order import modes
from .first_order.curvature import (
    FORMULAS,
    corner_factor,
    corrected_index,
    paraboloid_pf,
    principal,
)
from .first_order.extent import FAR_OFF
from .first_order.margins import Gradient, StandardMargins
from .first_order.search import ADVICE
from .first_order.starts import Starts
from .first_order.surface import SIDE_STEP, SearchFailed
from .first_order.total import Fields, StratumAnswer, Total, sum_over_strata

# The formulas are all asymptotic; when they differ by this factor, none is to be trusted.
DISAGREEMENT = 1.3
# A margin whose β exceeds the least by this much adds under 1% to Pf, whatever its shape.
REMOTE_BETA_GAP = 2.5

UNKNOWN: Fields = {"pf": math.nan, "beta": math.nan, "components": (), "pf_all_points": None}
NO_FORMULA = (
    "No second-order formula applies. Either the failure surface bends too closely round the "
    f"origin, or the margin is not finite beside the design point. {ADVICE}"
)

Curvatures = list[list[Array]]
"""For each mode, the principal curvatures at each of its design points."""


@entry
def sorm(
    problem: Problem,
    *,
    algorithm: str = "safeguarded",
    starts: Starts = None,
    probe: bool = True,
    gradient: Gradient = None,
    step: float | None = None,
    max_iterations: int | None = None,
    target_beta: float | None = None,
    rng: Seed = None,
    max_calls: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    journal: JournalPath = None,
    on_error: OnError = "raise",
    progress: Progress = False,
) -> SormResult:
    """Estimate Pf by the second-order reliability method (SORM).

    This is `form`, corrected for the curvatures at every design point that it finds.

    Parameters
    ----------
    problem
        The variables and the limit state.
    algorithm, starts, probe, gradient, step, max_iterations
        As for `form`.
    target_beta, rng, max_calls, workers, executor, journal, on_error, progress
        As for `analyze`.

    Returns
    -------
    SormResult
        With the fields of `form`, ``curvatures``, and Pf by each formula. ``pf`` is Tvedt's where
        that applies, else Hohenbichler's, else Breitung's.

    References
    ----------
    Breitung (1984).
    Hohenbichler and Rackwitz (1988).
    Tvedt (1983).

    Examples
    --------
    >>> import surrogel as sg
    >>> variables = {name: sg.Normal(mean=0, std=1) for name in "xy"}
    >>> result = sg.sorm(sg.Problem(variables, lambda x, y: 3 - x + 0.1 * y**2))
    >>> round(result.curvatures[0], 3), round(result.breitung, 5)
    (0.2, 0.00107)
    """
    random, seed = generator(rng)
    with evaluator_for(
        problem,
        max_calls=max_calls,
        workers=workers,
        executor=executor,
        journal=journal,
        on_error=on_error,
        progress=progress,
    ) as evaluator:
        margins = StandardMargins(evaluator, step, gradient)
        options = modes.SearchOptions(algorithm, probe, max_iterations)
        estimate = functools.partial(_second_order, algorithm=algorithm)
        total = sum_over_strata(margins, options, starts, random, estimate)
    fields = total.form_fields()
    if total.has_discrete:
        fields |= _sums_by_formula(total)
    recorded_seed = None if rng is None and starts is None else seed
    fields |= run_fields(evaluator, recorded_seed, fields["warnings"])
    return SormResult(method="sorm", **fields)


def _sums_by_formula(total: Total) -> Fields:
    form_pf = total.with_estimates("form_pf").pf_or_nan
    sums = {formula: total.sum_of(formula) for formula in FORMULAS}
    return sums | {"form_pf": form_pf, "form_beta": reliability_index(form_pf)}


def _second_order(
    margins: StandardMargins, found: Sequence[modes.Mode], algorithm: str
) -> StratumAnswer:
    """Return SORM's answer for one stratum."""
    assessment = modes.assess(found)
    curvatures: Curvatures = []
    # Failure and a question's evidence always meet in a corner.
    has_corner = any(mode.regions and not mode.surface for mode in found)
    is_of_question = isinstance(margins.evaluator.problem, DerivedProblem)
    if assessment.converged and has_corner and is_of_question:
        return _at_corners(margins, found, algorithm)
    if assessment.converged:
        margins.report("curvatures")
        try:
            curvatures = _measure_curvatures(found)
        except SearchFailed as error:
            assessment = assessment.not_converged(
                f"The curvatures could not be measured, so SORM gives no Pf. {error} The Pf of "
                "FORM is in the field form_pf."
            )
    first_order = modes.probabilities(found)
    by_formula = _by_formula(found, curvatures) if curvatures else {}
    pfs = {name: numbers["pf"] for name, numbers in by_formula.items()}
    formula = next(iter(pfs), None)
    nearest = _at_nearest_point(found, curvatures)
    if formula:
        numbers = by_formula[formula]
        assessment = assessment.with_warnings(*_accuracy_warnings(pfs, nearest))
        source = f"Pf is corrected for the curvature by {formula.title()}'s formula."
        assessment = assessment.with_message(f"{assessment.message} {source}")
        beta = modes.design_points(found)[0].beta
        reason = _formula_breaks_down(formula, beta, nearest) or modes.why_far_off(
            found, numbers["pf"]
        )
    else:
        certain = first_order["beta"] == -math.inf
        numbers = first_order if certain else UNKNOWN
        reason = NO_FORMULA if assessment.converged else ""
    if reason:
        assessment = assessment.not_converged(reason)
    return assessment, {
        "form_pf": first_order["pf"],
        "form_beta": first_order["beta"],
        "curvatures": tuple(nearest.tolist()),
        "formula": formula,
        **{name: pfs.get(name) for name in FORMULAS},
        **numbers,
        **modes.form_fields(margins, found, algorithm),
    }


def _at_corners(
    margins: StandardMargins, found: Sequence[modes.Mode], algorithm: str
) -> StratumAnswer:
    """Return FORM's Pf times the mean correction of its regions, weighted by their probability."""
    first_order = modes.probabilities(found)
    pfs, factors, reason = [], [], NO_FORMULA
    try:
        for mode in found:
            for region in mode.regions:
                pfs.append(union_probability([region]))
                surfaces = [mode.surface] if mode.surface else mode.members
                factors.append(corner_factor(surfaces, region))
        factor = float(np.average(factors, weights=np.add(pfs, 1e-300)))
    except SearchFailed as error:
        factor, reason = (
            math.nan,
            f"The curvatures could not be measured, so SORM gives no Pf. {error}",
        )
    pf = min(factor * (first_order["pf_all_points"] or first_order["pf"]), 1.0)
    if not math.isnan(pf):
        reason = modes.why_far_off(found, pf)
    message = reason or (
        "Pf is corrected for the curvature by Hohenbichler's formula, applied along each edge "
        "where failure surfaces meet."
    )
    return replace(modes.assess(found), converged=not reason, message=message), {
        "form_pf": first_order["pf"],
        "form_beta": first_order["beta"],
        "curvatures": (),
        "formula": "hohenbichler",
        **dict.fromkeys(FORMULAS) | {"hohenbichler": pf},
        **UNKNOWN | {"pf": pf, "beta": reliability_index(pf)},
        **modes.form_fields(margins, found, algorithm),
    }


def _measure_curvatures(found: Sequence[modes.Mode]) -> Curvatures:
    for mode in found:
        if mode.outcome.points and not mode.surface:
            raise SearchFailed(
                f"The formulas need one smooth failure surface, but those of {mode.name} meet in "
                "a corner. Use importance_sampling."
            )
    remote = max(modes.design_points(found)[0].beta, 0) + REMOTE_BETA_GAP
    return [
        [
            principal(mode.surface, point) if point.beta < remote else np.zeros(0)
            for point in mode.outcome.points
            if mode.surface
        ]
        for mode in found
    ]


def _by_formula(found: Sequence[modes.Mode], curvatures: Curvatures) -> dict[str, Fields]:
    """Return the probabilities by each formula that applies, the most accurate first."""
    each = {formula: _corrected(found, curvatures, formula) for formula in FORMULAS}
    return {formula: numbers for formula, numbers in each.items() if not math.isnan(numbers["pf"])}


def _corrected(found: Sequence[modes.Mode], curvatures: Curvatures, formula: str) -> Fields:
    """Return the probabilities with each plane moved to where it holds its second-order Pf."""
    moved = []
    for mode, at_each_point in zip(found, curvatures, strict=True):
        planes: list[Region] = []
        for point, kappa in zip(mode.outcome.points, at_each_point, strict=True):
            beta = corrected_index(formula, point.beta, kappa)
            is_nearest = not planes
            if math.isnan(beta) and is_nearest:
                return UNKNOWN
            planes.append(point.plane(None if math.isnan(beta) else beta))
        moved.append(replace(mode, regions=tuple(planes)))
    numbers = modes.probabilities(moved)
    if (pf := numbers["pf_all_points"]) is not None:
        numbers |= {"pf": pf, "beta": reliability_index(pf)}
    return numbers


def _at_nearest_point(found: Sequence[modes.Mode], curvatures: Curvatures) -> Array:
    for mode, at_each_point in zip(found, curvatures, strict=False):
        if at_each_point and mode.outcome.points[0] is modes.design_points(found)[0]:
            return at_each_point[0]
    return np.zeros(0)


def _formula_breaks_down(formula: str, beta: float, curvatures: Array) -> str:
    """Return a message if the formula is far off the probability of its own paraboloid.

    The formulas hold for a large β. With many curvatures, no β is large enough.
    """
    if beta <= 0:
        return ""
    paraboloid = paraboloid_pf(beta, curvatures)
    by_formula = float(special.ndtr(-corrected_index(formula, beta, curvatures)))
    if not (by_formula > FAR_OFF * paraboloid or paraboloid > FAR_OFF * by_formula):
        return ""
    return (
        f"The failure surface is too strongly curved for {formula.title()}'s formula. The formula "
        f"gives Pf = {by_formula:.2g}, but the probability beyond the fitted paraboloid is about "
        f"{paraboloid:.1g}. Use importance_sampling."
    )


def _accuracy_warnings(pfs: dict[str, float], curvatures: Array) -> tuple[str, ...]:
    texts = [
        (
            f"{name.title()}'s formula does not apply at these curvatures, since it gives no valid "
            "probability. Pf comes from another formula."
        )
        for name in FORMULAS
        if name not in pfs
    ]
    if max(pfs.values()) > DISAGREEMENT * min(pfs.values()):
        texts.append(
            f"The second-order formulas give values of Pf from {min(pfs.values()):.3g} to "
            f"{max(pfs.values()):.3g}, so none of them can be relied on here. Check Pf with "
            "importance_sampling."
        )
    if np.abs(curvatures).max(initial=0) * SIDE_STEP > 0.5:
        texts.append(
            "The failure surface bends too sharply at the design point for its curvature to be "
            "measured, and may have a kink there. Check Pf with importance_sampling."
        )
    return tuple(texts)
