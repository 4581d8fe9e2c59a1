"""The inverse first-order method: the performance that goes with a target β."""

import functools
import math
from concurrent.futures import Executor
from dataclasses import replace

from scipy import special

from ..checks import Seed, choice, generator, number
from ..evaluation.evaluator import Evaluator, JournalPath, OnError, Progress
from ..model.distributions.base import FARTHEST
from ..model.problem import Problem, check_problem, require_continuous
from ..results.base import at_design_point, run_fields
from ..results.first_order import InverseResult
from .entry import entry
from .first_order.extent import FAR_OFF
from .first_order.margins import Gradient, StandardMargins
from .first_order.modes import SearchOptions
from .first_order.path import SearchPath
from .first_order.performance import lower_inside, lowest_on_sphere, second_order_pf
from .first_order.search import CHECK_BY_SAMPLING
from .first_order.sphere import ALGORITHMS
from .first_order.surface import OutOfRuns, Surface, norm

NO_SPHERE = (
    "It searches at one distance β from the origin, but Pf is a sum over the values of that "
    "variable, and each value has a β of its own"
)


@entry
def inverse_form(
    problem: Problem,
    *,
    beta: float,
    algorithm: str = "safeguarded",
    probe: bool = True,
    gradient: Gradient = None,
    step: float | None = None,
    max_iterations: int | None = None,
    rng: Seed = None,
    max_calls: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    journal: JournalPath = None,
    on_error: OnError = "raise",
    progress: Progress = False,
) -> InverseResult:
    """Find the least g at the distance ``beta`` from the origin of standard normal space.

    Parameters
    ----------
    problem
        The variables and the limit state.
    beta
        The target.
    algorithm
        ``"safeguarded"``, ``"amv"``, ``"stm"`` or ``"istm"``.
    probe
        Survey the sphere and its inside before saying that the target is met.
    gradient, step, max_iterations
        As for `form`.
    rng, max_calls, workers, executor, journal, on_error, progress
        As for `analyze`. Nothing in it is random.

    Returns
    -------
    InverseResult
        With ``performance`` and ``point``. To first order the target is met if the first is above
        0.

    References
    ----------
    Hasofer and Lind (1974).

    Examples
    --------
    >>> import surrogel as sg
    >>> problem = sg.Problem({"R": sg.Normal(mean=10, std=1)}, lambda R: R - 6)
    >>> round(sg.inverse_form(problem, beta=3).performance, 4)
    1.0
    """
    beta = number("beta", beta, above=0, below=FARTHEST)
    choice("algorithm", algorithm, ALGORITHMS)
    SearchOptions(probe=probe, max_iterations=max_iterations)  # For its checks.
    check_problem(problem)
    require_continuous(problem, "inverse_form", NO_SPHERE)
    seed = None if rng is None else generator(rng)[1]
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
        cut_sets = margins.cut_sets()
        surfaces = [margins.surface(cut) for cut in cut_sets]
        for surface, cut in zip(surfaces, cut_sets, strict=True):
            if len(cut) > 1:
                surface.members = [margins.surface([k]) for k in cut]
        search = functools.partial(
            lowest_on_sphere, algorithm=algorithm, probe=probe, max_iterations=max_iterations
        )
        paths = [search(surface, beta) for surface in surfaces]
        warnings: tuple[str, ...] = ()
        try:
            if probe and _all_met(paths) and margins.rerun_stored_failure(beta):
                paths = [search(surface, beta) for surface in surfaces]
            if probe and _all_met(paths):
                warnings = _curvature_warning(max(map(second_order_pf, surfaces, paths)), beta)
            # A group's margin is scaled, so the search ends on its governing member alone.
            for k, cut in enumerate(cut_sets):
                if paths[k].converged and (member := margins.lowest_member(cut, beta)):
                    surfaces[k], start = member
                    own = search(surfaces[k], beta, start=start, probe=False)
                    paths[k] = replace(own, iterates=paths[k].iterates[:-1] + own.iterates)
        except OutOfRuns as error:
            paths = [replace(path, converged=False, message=str(error)) for path in paths]
    on_sphere = [path for path in paths if path.iterates and norm(path.u) > 0.99 * beta]
    best = min(on_sphere, key=lambda path: path.g, default=paths[0])
    reported = next((path for path in paths if not path.converged), best)
    point = margins.point(best) if on_sphere else None
    warnings = _inside_warning(surfaces, best) + warnings if on_sphere else ()
    return InverseResult(
        method="inverse_form",
        converged=reported.converged,
        message=reported.message,
        algorithm=algorithm,
        iterations=max(len(best.iterates) - 1, 0),
        history=margins.history(best),
        target_beta=beta,
        performance=best.g if on_sphere else math.nan,
        point=point,
        **at_design_point(problem, point),
        **run_fields(evaluator, seed, warnings),
    )


def _all_met(paths: list[SearchPath]) -> bool:
    return all(path.converged and path.g > 0 for path in paths)


def _curvature_warning(pf: float, beta: float) -> tuple[str, ...]:
    if pf <= FAR_OFF * special.ndtr(-beta):
        return ()
    return (
        "The target is met to first order only. The margin is low in so many directions that the "
        f"true Pf may be {pf:.1g} or more. Check Pf with importance_sampling.",
    )


def _inside_warning(surfaces: list[Surface], best: SearchPath) -> tuple[str, ...]:
    rises_outwards = best.converged and best.gradient @ best.u > 0
    if not rises_outwards and not any(lower_inside(surface, best) for surface in surfaces):
        return ()
    return (
        "The margin is lower at a point nearer to the origin than it is at the distance of the "
        f"target β, so this result does not show that the target is met. {CHECK_BY_SAMPLING}",
    )
