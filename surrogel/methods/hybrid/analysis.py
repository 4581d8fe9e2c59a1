"""`analyze`: one failure probability by the hybrid method."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from ...active.driver import run_to_end
from ...active.state import State
from ...checks import Seed, choice, generator
from ...errors import InputError
from ...evaluation.evaluator import Evaluator, JournalPath, OnError, Progress
from ...evaluation.stream import stream_workers
from ...model.problem import Problem, check_problem, require_continuous
from ...results.hybrid import HybridResult
from ..entry import entry
from . import paper
from .options import TOLERANCE, Options
from .question import FailureProbability
from .stored_runs import NOT_REPLAYED, must_do_with_stored


@entry
def analyze(
    problem: Problem,
    *,
    tolerance: float = TOLERANCE,
    verify: int = 0,
    runs: Any = None,
    surrogate: Any = None,
    learning: Any = "variance",
    optimizer: Any = None,
    preset: str = "default",
    asynchronous: bool = False,
    target_beta: float | None = None,
    rng: Seed = None,
    max_calls: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    journal: JournalPath = None,
    on_error: OnError = "raise",
    progress: Progress = False,
) -> HybridResult:
    """The failure probability, most probable points and importance, in few calls of the model.

    Where the surrogate does not settle, the rest of the budget goes on importance sampling with
    true calls.

    Parameters
    ----------
    problem
        The variables and the limit state.
    tolerance
        It stops when the 95% interval lies within this share of Pf.
    verify
        So many true calls more, at least 30, by importance sampling. They correct Pf, and its
        interval then holds their sampling error, so that it does not rest on the surrogate.
    runs
        Earlier runs to start from: ``result.runs``, a CSV or xlsx file, or a table in memory. Their
        values are trusted.
    surrogate
        A regressor with ``fit`` and ``predict(return_std=True)``, in the place of the RBF.
    learning
        ``"variance"``, ``"u"``, ``"eff"``, ``"paper"``, or a function of the arrays ``(mean, std,
        weight)`` whose highest score is run next.
    optimizer
        A mealpy optimiser, in the place of the fireflies.
    preset
        ``"paper"`` runs the method as published.
    asynchronous
        A free worker gets a new point at once, where by default a round waits for its slowest run.
        The result then depends on timing as well as on the seed.
    target_beta
        The least β that is acceptable. It gives the result a ``verdict``, and changes no run.
    rng
        A seed or a numpy ``Generator``. By default a fresh seed, which is kept in the result.
    max_calls
        The most runs of the model: by default 500, and 5 a variable, and ``verify``.
    workers
        How many runs at once, each in a process of its own. By default they are made in this one.
    executor
        A ``concurrent.futures.Executor`` or a Dask client to make the runs. It is left open.
    journal
        A file that keeps every run, so that none is paid for twice.
    on_error
        A run without a result stops the analysis (``"raise"``), is a collapse (``"failure"``), or
        is left out (``"skip"``).
    progress
        True to show it, or a function that gets a mapping after each call.

    Returns
    -------
    HybridResult
        An `Estimate` with ``mpps``, ``design_points``, ``importance``, ``sensitivities``,
        ``governing`` and ``ruled_out``, and the method ``what_if``.

    References
    ----------
    Hardy (1971).
    Yang (2008).
    Rashki et al. (2012).
    Echard et al. (2011).
    Bichon et al. (2008).

    Examples
    --------
    >>> import surrogel as sg
    >>> problem = sg.Problem({"X": sg.Normal(mean=0, std=1)}, lambda X: 3 - X)
    >>> round(sg.analyze(problem, rng=0).beta, 1)
    3.0
    """
    check_problem(problem)
    published = choice("preset", preset, ("default", "paper")) == "paper"
    if published and max_calls is None:
        max_calls = paper.budget(problem.joint.dim)
    options = Options.read(problem, tolerance, verify, max_calls, surrogate, learning, optimizer)
    workers = stream_workers(asynchronous, workers, executor)
    if published:
        has_own_parts = any(part is not None for part in (runs, surrogate, optimizer))
        if verify or asynchronous or has_own_parts or learning not in ("variance", "paper"):
            raise InputError(
                'preset="paper" follows the published method exactly, so it cannot be combined '
                "with the options verify, runs, surrogate, learning, optimizer or asynchronous. "
                "Leave those out, or use the default preset."
            )
        require_continuous(problem, 'preset="paper"')
    random, seed = generator(rng)
    with Evaluator(
        problem,
        max_calls=options.max_calls,
        workers=workers,
        executor=executor,
        journal=journal,
        on_error=on_error,
        progress=progress,
    ) as evaluator:
        if published:
            return paper.seven_steps(evaluator, options, random, seed)
        key = options.key(
            problem, random, evaluator.batch_size, on_error, asynchronous=asynchronous
        )
        stored = evaluator.earlier(key, runs)
        as_stored = must_do_with_stored(evaluator, key, len(stored[0]))
        question = FailureProbability(evaluator, options, as_stored)
        # Only a Model relies on earlier searches, since a plain limit state is repeated as a check.
        if problem.model.staged:
            question.subject.searched = evaluator.searched(key)
        state = State.empty(problem.joint.dim, random)
        state.give(*stored)
        schedule_keys = [key] if asynchronous and not as_stored else []
        loop = run_to_end(
            question.first_parts(), state, [evaluator], question.progress, schedule_keys
        )
        result = question.result(loop, seed)
        if result.converged and question.has_searched_well():
            evaluator.add_searched(key, [point.x for point in result.design_points])
        return replace(result, warnings=(*result.warnings, NOT_REPLAYED)) if as_stored else result
