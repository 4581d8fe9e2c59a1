"""`optimize_design`: the options, the choice of method, and the trace."""

import contextlib
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from ..active.choices import Choices
from ..checks import Array, Seed, choice, count, generator
from ..errors import InputError
from ..evaluation.evaluator import Evaluator, JournalPath, OnError, Progress
from ..evaluation.fingerprint import margin_mark
from ..evaluation.stream import ASYNCHRONOUS, Stream, stream_workers
from ..methods.entry import entry
from ..results.base import run_fields
from ..results.design import DesignResult, TracePoint
from ..surrogate.failure import explanation, is_numerical, users_code
from .global_search import first_design
from .hybrid import Hybrid
from .outcome import Method, Optimization, Outcome, Reading
from .pma import Pma
from .problem import DesignProblem, checked_beta
from .space import DesignSpace
from .verdict import result_of
from .weighted import SAMPLES_PER_VARIABLE, Weighted

METHODS = ("hybrid", "weighted", "pma")
# The default budget for each target and each variable: several times what is usually needed.
CALLS_PER_VARIABLE = {"hybrid": 150, "weighted": 100, "pma": 1500}


@entry
def optimize_design(
    problem: DesignProblem,
    *,
    method: str = "hybrid",
    trace: Iterable[float] | None = None,
    samples: int | None = None,
    surrogate: Any = None,
    learning: Any = "variance",
    optimizer: Any = None,
    asynchronous: bool = False,
    rng: Seed = None,
    max_calls: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    journal: JournalPath = None,
    on_error: OnError = "raise",
    progress: Progress = False,
) -> DesignResult:
    """The cheapest design that meets every target, or the nearest if there is none.

    Each method checks its design by simulation before it says ``converged``.

    Parameters
    ----------
    problem
        A `DesignProblem`, which holds the targets.
    method
        ``"hybrid"`` simulates on surrogates, in few calls. ``"weighted"`` reweights one uniform
        sample. ``"pma"`` is first-order.
    trace
        Further target β, each for all limit states at once. Their designs go into the result's
        ``trace``; they share the calls, and ``max_calls``.
    samples
        The size of the sample of ``"weighted"``.
    surrogate, learning
        As for `analyze`. They serve the check too.
    optimizer, asynchronous
        As for `analyze`, under ``"hybrid"``.
    rng, max_calls, workers, executor, journal, on_error, progress
        As for `analyze`.

    Returns
    -------
    DesignResult
        With ``design``, ``cost``, ``feasible``, and ``betas`` with their ``intervals``.

    References
    ----------
    Rashki et al. (2012).
    Du and Chen (2004).

    Examples
    --------
    >>> import surrogel as sg
    >>> problem = DesignProblem({"A": sg.Design(1, 9)}, {"F": sg.Normal(mean=3, std=1)},
    ...                         lambda A: A, {"yield": lambda A, F: A - F}, target_beta=3)
    >>> round(optimize_design(problem, rng=0).design["A"], 1)
    6.0
    """
    if not isinstance(problem, DesignProblem):
        raise InputError(f"problem must be an sg.DesignProblem, got {problem!r}.")
    choice("method", method, METHODS)
    space, traced = DesignSpace(problem), _traced(trace)
    targets = np.array(list(problem.targets.values()))
    workers = stream_workers(asynchronous, workers, executor)
    _check_options(method, samples, optimizer, asynchronous, min([*targets, *traced]))
    choices = Choices.read(space.dim, surrogate, learning, optimizer)
    samples, max_calls = _sizes(method, space.dim, 1 + len(traced), samples, max_calls)
    random, seed = generator(rng)
    start = first_design(space, random)
    if callable(progress):
        progress = users_code()(progress)
    options: dict[str, Any] = {"workers": workers, "executor": executor, "journal": journal}
    options |= {"max_calls": max_calls, "on_error": on_error, "progress": progress}
    with Evaluator(problem._problem, **options) as evaluator, contextlib.ExitStack() as streaming:
        run = Optimization(space, evaluator, choices, random, start)
        solver: Method
        if method == "hybrid":
            mark = margin_mark(problem._problem.model) + ASYNCHRONOUS * asynchronous
            settings = (traced, choices.key, max_calls, evaluator.batch_size, on_error, *mark)
            key = repr(("design", problem, problem._joint, settings, random.bit_generator.state))
            solver = Hybrid(run, key)
            run.stream = streaming.enter_context(Stream(evaluator, key)) if asynchronous else None
        elif method == "weighted":
            solver = Weighted(run, samples, max([*targets, *traced]))
        else:
            solver = Pma(run)
        result = result_of(run, method, _solved(solver, targets), targets)
        points = _trace(run, solver, result, traced)
    unsure = ", ".join(f"{point.target_beta:g}" for point in points if not point.converged)
    notes = choices.warnings + result.warnings
    notes += (f"The trace did not converge at β = {unsure}.",) * bool(unsure)
    fields = run_fields(evaluator, seed, notes)
    defined = {"cost": problem.cost} | problem.constraints | problem.limit_states
    fields |= {"inputs": result.inputs, "record": fields["record"].defining(defined)}
    return replace(result, trace=points, parts=choices.names, **fields)


def _solved(solver: Method, targets: Array) -> Outcome:
    """After a numerical failure the runs and the latest design are kept, with every β unknown."""
    try:
        return solver(targets)
    except Exception as error:
        if not is_numerical(error):
            raise
        return Outcome(solver.d, [Reading()] * len(targets), explanation(error))


def _trace(
    run: Optimization, solver: Method, main: DesignResult, betas: list[float]
) -> tuple[TracePoint, ...]:
    """Solve for the ``betas`` above the main target going up, then for the rest going down."""
    own, points = np.array(list(main.targets.values())), []
    for beta in sorted(betas, key=lambda beta: (beta < own.mean(), abs(beta - own.mean()))):
        targets, before, found = np.full(len(own), beta), run.evaluator.calls, main
        if not np.allclose(targets, own):
            found = result_of(run, main.method, _solved(solver, targets), targets)
        shared = ("cost", "design", "betas", "feasible", "converged")
        fields = {name: getattr(found, name) for name in shared}
        points.append(TracePoint(target_beta=beta, calls=run.evaluator.calls - before, **fields))
    return tuple(sorted(points, key=lambda point: point.target_beta))


def _traced(trace: Iterable[float] | None) -> list[float]:
    if trace is None:
        return []
    if isinstance(trace, str) or not isinstance(trace, Iterable):
        raise InputError(f"trace must be a list of target β, such as [2, 2.5, 3], got {trace!r}.")
    return sorted({checked_beta("A target β in trace", beta) for beta in trace})


def _check_options(
    method: str, samples: int | None, optimizer: Any, asynchronous: bool, lowest: float
) -> None:
    for name, value, owner in (
        ("samples", samples, "weighted"),
        ("optimizer", optimizer, "hybrid"),
        ("asynchronous", asynchronous or None, "hybrid"),
    ):
        if value is not None and method != owner:
            raise InputError(f'{name} is an option of method="{owner}", not of "{method}".')
    if method == "pma" and lowest <= 0:
        raise InputError(f'method="pma" needs every target β above 0, got {lowest:g}.')


def _sizes(
    method: str, dim: int, solves: int, samples: int | None, max_calls: int | None
) -> tuple[int, int]:
    """The size of the uniform sample, if the method has one, and the budget."""
    budget = None if max_calls is None else count("max_calls", max_calls)
    others = CALLS_PER_VARIABLE[method] * (dim + 1) * solves
    if method != "weighted":
        return 0, budget or others
    if samples is None:
        samples = SAMPLES_PER_VARIABLE * dim
        if budget:
            samples = max(min(samples, budget - min(others, budget // 20)), 1)
    samples = count("samples", samples)
    if budget and samples > budget:
        raise InputError(f"samples ({samples:,}) must fit within max_calls ({budget:,}).")
    return samples, budget or samples + others
