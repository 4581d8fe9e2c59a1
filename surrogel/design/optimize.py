"""`optimize_design`: the options, the choice of method, and the trace."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

from numpy.random import Generator

from ..active.choices import Choices
from ..active.driver import run_to_end
from ..active.state import State
from ..checks import Seed, choice, count, generator
from ..errors import InputError
from ..evaluation.evaluator import Evaluator, JournalPath, OnError, Progress
from ..evaluation.fingerprint import margin_mark
from ..evaluation.stream import ASYNCHRONOUS, stream_workers
from ..methods.entry import entry
from ..results.design import DesignResult
from ..surrogate.failure import explanation, is_numerical, users_code
from .global_search import first_design
from .learner import DesignLearner
from .outcome import Optimization, Outcome
from .pma import Pma
from .problem import DesignProblem, check_design_problem
from .space import DesignSpace
from .trace import read_trace, sets_of_targets, traced_result
from .weighted import SAMPLES_PER_VARIABLE, Weighted

METHODS = ("hybrid", "weighted", "pma")
# The default budget for each target and each variable is several times what is usually needed.
CALLS_PER_VARIABLE = {"hybrid": 150, "weighted": 100, "pma": 1500}
# Each further stratum adds this share of it. Only PMA searches each as a problem of its own.
SHARE_PER_STRATUM = {"hybrid": 0.1, "weighted": 0.1, "pma": 1.0}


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

    Each method checks its design by simulation before it says ``converged``. The hybrid method
    places it so that the whole 95% interval of each β lies above its target.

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
    check_design_problem(problem)
    choice("method", method, METHODS)
    space, traced = DesignSpace(problem), read_trace(trace)
    betas = [*problem.targets.values(), *traced]
    workers = stream_workers(asynchronous, workers, executor)
    _check_options(method, samples, optimizer, asynchronous, min(betas))
    choices = Choices.read(space.dim, surrogate, learning, optimizer)
    samples, max_calls = sample_and_budget(method, space, traced, samples, max_calls)
    random, seed = generator(rng)
    start = first_design(space, random)
    if callable(progress):
        progress = users_code()(progress)
    with Evaluator(
        problem._problem,
        max_calls=max_calls,
        workers=workers,
        executor=executor,
        journal=journal,
        on_error=on_error,
        progress=progress,
    ) as evaluator:
        run = Optimization(space, evaluator, choices, start, max_calls)
        if method == "hybrid":
            return _by_hybrid(run, evaluator, traced, asynchronous, random, seed)
        if method == "pma":
            return _by_solver(Pma(run, evaluator, random), method, traced, seed)
        solver = Weighted(run, evaluator, random, samples, max(betas))
        return _by_solver(solver, method, traced, seed)


def journal_key(
    run: Optimization,
    traced: list[float],
    rng: Generator,
    batch_size: int | None = None,
    asynchronous: bool = False,
) -> str:
    """Return the text by which a journal knows this optimisation again. It is stored."""
    problem = run.space.problem
    options: tuple[object, ...] = (traced, run.choices.key, run.max_calls, batch_size)
    options += (run.account.on_error, *margin_mark(problem._problem.model))
    if asynchronous:
        options += ASYNCHRONOUS
    return repr(("design", problem, problem._joint, options, rng.bit_generator.state))


def _by_hybrid(
    run: Optimization,
    evaluator: Evaluator,
    traced: list[float],
    asynchronous: bool,
    rng: Generator,
    seed: int | None,
) -> DesignResult:
    key = journal_key(run, traced, rng, evaluator.batch_size, asynchronous)
    learner, state = DesignLearner(run, traced), State.empty(run.space.dim, rng)
    state.give(*evaluator.earlier(key))
    schedule_keys = [key] if asynchronous else []
    loop = run_to_end(learner.first_parts(), state, [evaluator], run.progress, schedule_keys)
    evaluator.report(**run.progress())
    return learner.result(loop, seed)


def _by_solver(
    solver: Pma | Weighted, method: str, traced: list[float], seed: int | None
) -> DesignResult:
    """Solve for each set of targets in turn, by a method that runs the model itself."""
    run, outcomes, added_calls = solver.run, [], []
    for targets in sets_of_targets(run.space.problem, traced):
        calls_before = run.account.calls
        try:
            outcomes.append(solver.solve(targets))
        except Exception as error:
            if not is_numerical(error):
                raise
            # The runs and the latest design are kept, with every β unknown.
            outcomes.append(Outcome.unknown(solver.d, targets, explanation(error)))
        added_calls.append(run.account.calls - calls_before)
    return traced_result(run, method, traced, outcomes, added_calls, seed)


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


def sample_and_budget(
    method: str, space: DesignSpace, traced: list[float], samples: int | None, max_calls: int | None
) -> tuple[int, int]:
    """Return the size of the uniform sample, if the method has one, and the limit on the runs."""
    budget = None if max_calls is None else count("max_calls", max_calls)
    strata = space.strata.that_matter(max([*space.problem.targets.values(), *traced]))
    for_strata = 1 + SHARE_PER_STRATUM[method] * (len(strata) - 1)
    others = round(CALLS_PER_VARIABLE[method] * (space.dim + 1) * (1 + len(traced)) * for_strata)
    if method != "weighted":
        return 0, budget or others
    if samples is None:
        samples = SAMPLES_PER_VARIABLE * space.dim
        if budget:
            samples = max(min(samples, budget - min(others, budget // 20)), 1)
    samples = count("samples", samples)
    if budget and samples > budget:
        raise InputError(
            f"samples is {samples:,}, but max_calls allows only {budget:,} runs, and each sample "
            "takes one. Lower samples, or raise max_calls."
        )
    return samples, budget or samples + others
