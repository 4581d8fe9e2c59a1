"""`analyze`: its options, and the order of its stages."""

import dataclasses
from concurrent.futures import Executor
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ...checks import Seed, choice, count, generator, number, strict_options
from ...errors import InputError
from ...evaluation.gate import Gate, JournalPath, OnError, Progress
from ...model.problem import Problem
from ...results.base import Step
from ...results.hybrid import HybridResult
from ...search import check_optimizer
from . import paper, summary
from .calls import FEWEST, Calls
from .estimate import SAMPLING_SHARE
from .learning import Learner
from .verdict import FEWEST_SAMPLES, UNKNOWN, from_sampling, from_surrogate

TOLERANCE = 0.05
# Sampling with fewer true calls than this would say less than an unsettled surrogate.
FALLBACK_RESERVE = 100


@strict_options
def analyze(
    problem: Problem,
    *,
    tolerance: float = TOLERANCE,
    verify: int = 0,
    runs: Any = None,
    optimizer: Any = None,
    preset: str = "default",
    rng: Seed = None,
    max_calls: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    journal: JournalPath = None,
    on_error: OnError = "raise",
    progress: Progress = False,
) -> HybridResult:
    """The failure probability, most probable points and importance, in few calls of the model.

    It stops when the 95% interval lies within ``tolerance`` of Pf, relatively, or at ``max_calls``
    (by default 500 + 5 a variable, plus ``verify``). Where the surrogate does not settle, the rest
    of the budget goes on importance sampling with true calls; ``verify`` asks for that many such
    calls in any case. ``runs`` is a table of earlier runs to start from, ``optimizer`` a mealpy
    optimiser to replace the fireflies, and ``preset="paper"`` runs the method as published.

    >>> import surrogel as sg
    >>> problem = sg.Problem({"X": sg.Normal(mean=0, std=1)}, lambda X: 3 - X)
    >>> round(sg.analyze(problem, rng=0).beta, 1)
    3.0
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be an sg.Problem, got {problem!r}.")
    tolerance = number("tolerance", tolerance, above=0, below=1)
    verify = count("verify", verify, least=FEWEST_SAMPLES if verify else 0)
    notes = check_optimizer(optimizer)
    published = choice("preset", preset, ("default", "paper")) == "paper"
    if published and (verify or runs is not None or optimizer is not None):
        raise InputError('preset="paper" is fixed: it takes no verify, runs or optimizer.')
    dim = problem.law.dim
    if max_calls is None:
        max_calls = paper.budget(dim) if published else 500 + 5 * dim + verify
    if verify and count("max_calls", max_calls) < verify + dim + 2:
        raise InputError(f"max_calls={max_calls} leaves no room for a fit beside verify={verify}.")
    random, seed = generator(rng)
    threads = ThreadpoolController()
    usual = threads.info()
    gate = Gate(
        problem, max_calls=max_calls, workers=workers, executor=executor, journal=journal,
        on_error=on_error, progress=progress,
    )  # fmt: skip
    # Our matrices are small, so one thread is fastest; the model keeps the threads that it had.
    with gate, threads.limit(limits=1):
        calls = Calls(gate, lambda: threads.limit(limits=usual))
        if published:
            verdict, found = paper.seven_steps(calls, tolerance, random)
            return summary.result(calls, verdict, seed, found, notes)
        searcher = optimizer if isinstance(optimizer, str | type) else type(optimizer)
        settings = (tolerance, verify, searcher, max_calls, gate.batch_size, on_error)
        key = repr(("hybrid", problem.law, settings, random.bit_generator.state))
        calls.adopt(*gate.earlier(key, runs))
        gate.report(stage="first calls")
        calls.start(random)
        if calls.sound < FEWEST:
            return summary.result(calls, UNKNOWN, seed, {}, notes)
        return _conclude(Learner(calls, tolerance, optimizer, random), verify, seed, notes)


def _patience(budget: float, dim: int) -> tuple[float, float]:
    """The calls after which an unsettled surrogate gives way to sampling: usually, and at most."""
    patience, latest = (
        np.clip(0.4 * budget, 150 + 4 * dim, 400 + 4 * dim),
        budget - FALLBACK_RESERVE,
    )
    return (patience, min(latest, 2.5 * patience)) if patience <= latest else (budget, budget)


def _conclude(
    learner: Learner, verify: int, seed: int | None, notes: tuple[str, ...]
) -> HybridResult:
    gate = learner.calls.gate
    outcome = learner.run(*_patience(gate.max_calls - verify, gate.problem.law.dim))
    tally = learner.sampler.tally(SAMPLING_SHARE * learner.tolerance)
    verdict = from_surrogate(learner, tally, outcome)
    found = summary.findings(learner, tally, verdict)
    fall_back = outcome != "settled" and gate.remaining - verify >= FEWEST_SAMPLES
    if fall_back or verify:
        verdict = from_sampling(learner, verdict, verify, fall_back)
        settled = found["_reweigh"].settled and verdict.converged
        found["_reweigh"] = dataclasses.replace(found["_reweigh"], settled=settled)
    last = Step(calls=learner.calls.count, **verdict.figure.fields())
    found["history"] = (*learner.history[:-1], last)
    return summary.result(learner.calls, verdict, seed, found, notes)
