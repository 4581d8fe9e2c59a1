"""The first-order reliability method."""

import functools
import math
from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np
from scipy import special

from ..checks import Array, Seed, generator
from ..evaluation.derived import evaluator_for
from ..evaluation.evaluator import JournalPath, OnError, Progress
from ..model.problem import Problem
from ..results.base import run_fields
from ..results.first_order import FormResult
from .entry import entry
from .first_order import curvature, modes
from .first_order.margins import Gradient, StandardMargins
from .first_order.starts import Starts
from .first_order.surface import tangents
from .first_order.total import StratumAnswer, sum_over_strata

# Curvature that moves Pf by more than this factor deserves a warning.
NOTABLE_FACTOR = 1.5

ModeCurvatures = list[tuple[modes.Mode, Array]]
"""Each mode that has one smooth surface, with the curvatures at its nearest design point."""


@entry
def form(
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
) -> FormResult:
    """Estimate Pf by the first-order reliability method (FORM).

    Pf = Φ(-β), where β is the distance to the nearest point of g = 0 in standard normal space.
    With discrete variables, Pf is summed over their values, with a search at each combination.

    Parameters
    ----------
    problem
        The variables and the limit state.
    algorithm
        ``"safeguarded"``, ``"hlrf"``, ``"gradient_projection"``, ``"stm"`` or ``"conjugate"``.
    starts
        A number of starts, or a list of points as name → value.
    probe
        Spend a few runs a variable, more for a large β, on looking for a nearer failure and other
        regions.
    gradient
        A function of the limit state's arguments that returns ∂g/∂x, by name or in order.
    step
        Without a gradient, differences of so many standard deviations are taken.
    max_iterations
        Of each search.
    target_beta, rng, max_calls, workers, executor, journal, on_error, progress
        As for `analyze`.

    Returns
    -------
    FormResult
        An `Estimate` with ``design_points``, ``alpha`` and ``importance``. It has no interval, so a
        target stays ``"undecided"``.

    References
    ----------
    Hasofer and Lind (1974).
    Rackwitz and Fiessler (1978).

    Examples
    --------
    >>> import surrogel as sg
    >>> variables = {"R": sg.Normal(mean=10, std=0.6), "S": sg.Normal(mean=7, std=0.8)}
    >>> round(sg.form(sg.Problem(variables, lambda R, S: R - S)).beta, 4)
    3.0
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
        estimate = functools.partial(_first_order, options=options)
        fields = sum_over_strata(margins, options, starts, random, estimate).form_fields()
    warnings = fields["warnings"] + _several_points(fields["pf"], fields["pf_all_points"])
    recorded_seed = None if rng is None and starts is None else seed
    return FormResult(method="form", **fields | run_fields(evaluator, recorded_seed, warnings))


def _first_order(
    margins: StandardMargins, found: Sequence[modes.Mode], options: modes.SearchOptions
) -> StratumAnswer:
    """Return FORM's answer for one stratum."""
    assessment, numbers = modes.assess(found), modes.probabilities(found)
    if options.probe and assessment.converged:
        curvatures = _probed_curvatures(found)
        assessment = assessment.with_warnings(*_curvature_warning(curvatures, numbers["pf"]))
        least_pf = _paraboloid_pf(curvatures)
        if reason := modes.why_far_off(found, numbers["pf"], numbers["pf_all_points"], least_pf):
            assessment = assessment.not_converged(reason)
    return assessment, numbers | modes.form_fields(margins, found, options.algorithm)


def _several_points(pf: float, pf_all_points: float | None) -> tuple[str, ...]:
    if pf_all_points is None or math.isclose(pf, pf_all_points):
        return ()
    return (
        "There are several design points, but Pf and β count only the nearest one of each margin. "
        f"All of them together give Pf = {pf_all_points:.4g}.",
    )


def _probed_curvatures(found: Sequence[modes.Mode]) -> ModeCurvatures:
    """Return the curvatures that follow from the check for a saddle, at no further run."""
    return [
        (mode, curvature.along(mode.surface, mode.outcome.path, tangents(mode.outcome.path.alpha)))
        for mode in found
        if mode.surface and mode.outcome.points
    ]


def _paraboloid_pf(measured: ModeCurvatures) -> float:
    """Return the largest Pf beyond any mode's paraboloid."""
    largest = 0.0
    for mode, curvatures in measured:
        beta = mode.outcome.path.beta
        # Where the differences had to be widened, a curvature is mostly noise.
        is_noisy = mode.surface is not None and mode.surface.coarseness > 0
        if not is_noisy and beta > 0 and np.isfinite(curvatures).all():
            largest = max(largest, curvature.paraboloid_pf(beta, curvatures))
    return largest


def _curvature_warning(measured: ModeCurvatures, pf: float) -> tuple[str, ...]:
    """Return a warning about the first mode whose curvature would change Pf notably."""
    if not pf:
        return ()
    for mode, curvatures in measured:
        beta = mode.outcome.path.beta
        first_order = special.ndtr(-beta)
        if not first_order > 0.01 * pf:
            continue
        second_order = special.ndtr(-curvature.corrected_index("hohenbichler", beta, curvatures))
        ratio = 1 + (second_order - first_order) / pf
        if math.isnan(ratio):
            size = "far from"
        elif ratio >= NOTABLE_FACTOR:
            size = "well above"
        elif ratio <= 1 / NOTABLE_FACTOR:
            size = "well below"
        else:
            continue
        return (
            f"The failure surface of {mode.name} is strongly curved at its design point, so the "
            f"true Pf may be {size} the Pf of FORM. Check it with sorm or importance_sampling.",
        )
    return ()
