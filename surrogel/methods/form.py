"""The first-order reliability method."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np
from scipy import special

from ..checks import Array, Seed, generator
from ..evaluation.evaluator import Evaluator, JournalPath, OnError, Progress
from ..model.problem import Problem
from ..results.base import run_fields
from ..results.first_order import FormResult
from .entry import entry
from .first_order import curvature, modes
from .first_order.margins import Gradient, StandardMargins, Starts
from .first_order.surface import tangents

# Curvature that moves Pf by more than this factor deserves a warning.
NOTABLE = 1.5

Bends = list[tuple[modes.Mode, Array]]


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
    """Pf = Φ(-β), where β is the distance to the nearest point of g = 0 in standard space.

    Parameters
    ----------
    problem
        The variables and the limit state.
    algorithm
        ``"safeguarded"``, ``"hlrf"``, ``"gradient_projection"``, ``"stm"`` or ``"conjugate"``.
    starts
        A number of starts, or a list of points as name → value.
    probe
        Spend a few calls a variable, more for a large β, on looking for a nearer failure and other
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
        numbers = modes.probabilities(found)
        pfs = numbers["pf"], numbers["pf_all_points"]
        warnings = modes.notes(found) + modes.several_points(*pfs)
        if probe and converged:
            bends = _bends(found)
            warnings += _curved(bends, numbers["pf"])
            if reason := modes.far_off(found, *pfs, _least_pf(bends)):
                converged, message = False, reason
    return FormResult(
        method="form",
        converged=converged,
        message=message,
        **numbers,
        **modes.form_fields(margins, found, algorithm),
        **run_fields(evaluator, None if rng is None and starts is None else seed, warnings),
    )


def _bends(found: Sequence[modes.Mode]) -> Bends:
    """The curvatures that the probes have already paid for."""
    return [
        (mode, curvature.along(mode.surface, mode.found.path, tangents(mode.found.path.alpha)))
        for mode in found
        if mode.surface and mode.found.points
    ]


def _least_pf(bends: Bends) -> float:
    """By the paraboloids. Where the differences had to be widened, a curvature is mostly noise."""
    return max(
        (
            curvature.paraboloid_pf(mode.found.path.beta, curvatures)
            for mode, curvatures in bends
            if mode.surface and not mode.surface.level
            if mode.found.path.beta > 0 and np.isfinite(curvatures).all()
        ),
        default=0.0,
    )


def _curved(bends: Bends, pf: float) -> tuple[str, ...]:
    for mode, curvatures in bends if pf else ():
        point = mode.found.path
        corrected = special.ndtr(-curvature.corrected_index("hohenbichler", point.beta, curvatures))
        plain = special.ndtr(-point.beta)
        ratio = max(1 + (corrected - plain) / pf, 1e-300) if corrected >= 0 else math.inf
        if plain > 0.01 * pf and not 1 / NOTABLE < ratio < NOTABLE:
            size = "far from" if math.isinf(ratio) else "well above" if ratio > 1 else "well below"
            return (
                f"The surface of {mode.name} is far from flat at its design point, so the true Pf "
                f"may be {size} this. Check it with sorm or a sampler.",
            )
    return ()
