"""The second-order reliability method."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from ..checks import Array, Seed, generator
from ..evaluation.evaluator import Evaluator, JournalPath, OnError, Progress
from ..model.problem import Problem
from ..results.base import reliability_index, run_fields
from ..results.first_order import SormResult
from ..sampling.halfspaces import Region
from .entry import entry
from .first_order import modes
from .first_order.curvature import FORMULAS, corrected_index, paraboloid_pf, principal
from .first_order.extent import FAR_OFF
from .first_order.margins import Gradient, StandardMargins, Starts
from .first_order.surface import SIDE_STEP, Stuck

# The formulas are all asymptotic; when they differ by this factor, none is to be trusted.
DISAGREEMENT = 1.3
# A margin whose β exceeds the least by this much adds under 1% to Pf, whatever its shape.
REMOTE = 2.5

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
    """`form`, corrected for the curvatures at every design point that it finds.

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
    with Evaluator(
        problem,
        max_calls=max_calls,
        workers=workers,
        executor=executor,
        journal=journal,
        on_error=on_error,
        progress=progress,
    ) as evaluator:
        margins = StandardMargins(evaluator, step, gradient)
        settings = modes.SearchOptions(
            algorithm, margins.starts(starts, random), probe, max_iterations
        )
        found = modes.find_modes(margins, settings)
        converged, message = modes.verdict(found)
        curvatures: Curvatures = []
        if converged:
            evaluator.report(stage="curvatures")
            try:
                curvatures = _measure(found)
            except Stuck as stuck:
                converged, message = False, f"No curvatures: {stuck} FORM's result is form_pf."
    first = modes.probabilities(found)
    by = {name: _corrected(found, curvatures, name) for name in FORMULAS if curvatures}
    pfs = {name: numbers["pf"] for name, numbers in by.items() if not math.isnan(numbers["pf"])}
    formula = next(iter(pfs), None)
    if converged and not formula:
        converged = False
        message = (
            "No second-order formula applies: the surface bends round the origin too closely, or "
            "g is not finite beside the design point. Use a sampler."
        )
    numbers = by[formula] if formula else _unknown(first)
    nearest = _at_nearest(found, curvatures)
    warnings = modes.notes(found)
    if formula:
        warnings += _doubts(pfs, nearest)
        message += f" Pf is {formula.title()}'s."
        beta = modes.design_points(found)[0].beta
        reason = _beyond_formulas(formula, beta, nearest) or modes.far_off(found, numbers["pf"])
        if reason:
            converged, message = False, reason
    return SormResult(
        method="sorm",
        converged=converged,
        message=message,
        form_pf=first["pf"],
        form_beta=first["beta"],
        curvatures=tuple(nearest.tolist()),
        breitung=pfs.get("breitung"),
        hohenbichler=pfs.get("hohenbichler"),
        tvedt=pfs.get("tvedt"),
        formula=formula,
        **numbers,
        **modes.form_fields(margins, found, algorithm),
        **run_fields(evaluator, None if rng is None and starts is None else seed, warnings),
    )


def _measure(found: Sequence[modes.Mode]) -> Curvatures:
    for mode in found:
        if mode.found.points and not mode.surface:
            raise Stuck(f"the formulas need one smooth surface, but {mode.name} meet in a corner.")
    least = max(modes.design_points(found)[0].beta, 0)
    return [
        [
            principal(mode.surface, point) if point.beta < least + REMOTE else np.zeros(0)
            for point in mode.found.points
            if mode.surface
        ]
        for mode in found
    ]


def _corrected(found: Sequence[modes.Mode], curvatures: Curvatures, formula: str) -> dict[str, Any]:
    """The probabilities with each plane moved to where it holds its second-order Pf."""
    moved = []
    for mode, each in zip(found, curvatures, strict=True):
        planes: list[Region] = []
        for point, kappa in zip(mode.found.points, each, strict=True):
            beta = corrected_index(formula, point.beta, kappa)
            if math.isnan(beta) and not planes:
                return {"pf": math.nan}
            planes.append(point.plane(None if math.isnan(beta) else beta))
        moved.append(replace(mode, regions=tuple(planes)))
    numbers = modes.probabilities(moved)
    if (pf := numbers["pf_all_points"]) is not None:
        numbers |= {"pf": pf, "beta": reliability_index(pf)}
    return numbers


def _unknown(first: dict[str, Any]) -> dict[str, Any]:
    certain = first["beta"] == -math.inf
    unknown = {"pf": math.nan, "beta": math.nan, "components": (), "pf_all_points": None}
    return first if certain else unknown


def _at_nearest(found: Sequence[modes.Mode], curvatures: Curvatures) -> Array:
    for mode, each in zip(found, curvatures, strict=False):
        if each and mode.found.points[0] is modes.design_points(found)[0]:
            return each[0]
    return np.zeros(0)


def _beyond_formulas(formula: str, beta: float, curvatures: Array) -> str:
    """The formulas hold for a large β; with many curvatures, no β is large enough."""
    if beta <= 0:
        return ""
    own = paraboloid_pf(beta, curvatures)
    by_formula = float(special.ndtr(-corrected_index(formula, beta, curvatures)))
    if not (by_formula > FAR_OFF * own or own > FAR_OFF * by_formula):
        return ""
    return (
        f"{formula.title()}'s formula gives {by_formula:.2g} for a paraboloid that holds about "
        f"{own:.1g}: it fails at so much curvature. Use importance_sampling."
    )


def _doubts(pfs: dict[str, float], curvatures: Array) -> tuple[str, ...]:
    texts = [
        f"{name.title()}'s formula does not apply at these curvatures: it has a factor that is "
        "not positive, or gives no probability."
        for name in FORMULAS
        if name not in pfs
    ]
    if max(pfs.values()) > DISAGREEMENT * min(pfs.values()):
        texts.append(
            f"The formulas range from {min(pfs.values()):.3g} to {max(pfs.values()):.3g}, so none "
            "is accurate here. Check Pf with a sampler."
        )
    if np.abs(curvatures).max(initial=0) * SIDE_STEP > 0.5:
        texts.append(
            "The surface bends too sharply at the design point for its curvature to be measured; "
            "it may have a kink. Check Pf with a sampler."
        )
    return tuple(texts)
