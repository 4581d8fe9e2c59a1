"""The inverse first-order method: the performance that goes with a target β."""

import math
from concurrent.futures import Executor

from ..checks import Seed, choice, count, generator, number, strict_options
from ..evaluation.gate import Gate, JournalPath, OnError, Progress
from ..model.distribution import FARTHEST
from ..model.problem import Problem
from ..results.base import run_fields
from ..results.first_order import InverseResult
from .first_order.margins import Gradient, Margins
from .first_order.path import Path
from .first_order.sphere import ALGORITHMS, lowest_on_sphere
from .first_order.surface import norm


@strict_options
def inverse_form(
    problem: Problem,
    *,
    beta: float,
    algorithm: str = "safeguarded",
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
    """The least g at the distance ``beta`` from the origin of standard space, and its point.

    ``algorithm`` is "safeguarded", which also surveys the sphere for a lower minimum, or "amv",
    "stm" or "istm". ``gradient`` and ``step`` are as in `form`. Nothing in it is random.

    >>> import surrogel as sg
    >>> problem = sg.Problem({"R": sg.Normal(mean=10, std=1)}, lambda R: R - 6)
    >>> round(sg.inverse_form(problem, beta=3).performance, 4)
    1.0
    """
    beta = number("beta", beta, above=0, below=FARTHEST)
    choice("algorithm", algorithm, ALGORITHMS)
    limit = None if max_iterations is None else count("max_iterations", max_iterations)
    seed = None if rng is None else generator(rng)[1]
    with Gate(
        problem,
        max_calls=max_calls,
        workers=workers,
        executor=executor,
        journal=journal,
        on_error=on_error,
        progress=progress,
    ) as gate:
        margins = Margins(gate, step, gradient)
        paths = [
            lowest_on_sphere(margins.surface(cut), beta, algorithm=algorithm, max_iterations=limit)
            for cut in margins.cut_sets()
        ]
    ended = [path for path in paths if path.iterates and norm(path.u) > 0.99 * beta]
    best = min(ended, key=lambda path: path.g, default=paths[0])
    verdict = next((path for path in paths if not path.converged), best)
    return InverseResult(
        method="inverse_form",
        converged=verdict.converged,
        message=verdict.message,
        algorithm=algorithm,
        iterations=max(len(best.iterates) - 1, 0),
        history=margins.history(best),
        target_beta=beta,
        performance=best.g if ended else math.nan,
        point=margins.point(best) if ended else None,
        **run_fields(gate, seed, _lower_inside(best)),
    )


def _lower_inside(path: Path) -> tuple[str, ...]:
    if not path.converged:
        return ()
    if path.gradient @ path.u <= 0 and path.iterates[0].g >= path.g:
        return ()
    return (
        "g is lower inside the sphere than on it, so this performance does not show that the "
        "target is met. Check Pf with a sampler.",
    )
