"""Answering a question by any method, with evaluators that run its models."""

import contextlib
import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.random import Generator

from ..active.driver import run_to_end
from ..active.state import State
from ..checks import P, choice, generator
from ..errors import InputError, OptionError
from ..evaluation.evaluator import Evaluator
from ..evaluation.fingerprint import digest, fingerprint, margin_mark
from ..evaluation.journal import Replay
from ..evaluation.journal.earlier_digests import journal_beside
from ..evaluation.stream import stream_workers
from ..methods.entry import entry
from ..methods.hybrid import analyze
from ..methods.hybrid.options import Options
from ..methods.hybrid.stored_runs import NOT_REPLAYED, must_do_with_stored
from ..methods.registry import METHODS
from ..model.problem import Problem
from . import classical
from .events import SharedRuns
from .learner import QuestionLearner
from .question import Question, R
from .space import Space
from .states import WHOLE

_, *OPTIONS = inspect.signature(analyze).parameters.values()
# The options of each method that gives a Pf, and those that they all have.
OPTIONS_OF = {
    name: [*inspect.signature(METHODS[name]).parameters][1:]
    for name in METHODS
    if name != "inverse_form"
}
SHARED = set.intersection(*map(set, OPTIONS_OF.values()))


def with_options(function: Callable[P, R]) -> Callable[P, R]:
    """Spell ``**options`` out in the signature, for `help` and for the check of the keywords."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    names = dict.fromkeys(name for names in OPTIONS_OF.values() for name in names)
    # The default of a classical method's option depends on the method.
    others = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=...)
        for name in names
        if name not in OPTIONS_OF["hybrid"]
    ]
    function.__signature__ = signature.replace(parameters=[*own, *OPTIONS, *others])  # type: ignore[attr-defined]
    return entry(function)


def mark_of(question: Question[Any], space: Space) -> str:
    """Return what tells the question from others on the same journal. It is stored."""
    seen = [(repr(each), fingerprint(each.function)) for each in question.evidence]
    return digest(question.key, seen, margin_mark(space.problem.model))


def _journal_of(journal: Any, problem: Problem) -> Any:
    """Return the journal of another solver, which lies beside the first and is named for it."""
    if journal is None:
        return None
    beside = journal_beside(Path(os.fspath(journal)), problem.model)
    return Replay(beside) if isinstance(journal, Replay) else beside


def open_evaluators(
    space: Space, max_calls: int | None, given: Mapping[str, Any], stack: contextlib.ExitStack
) -> list[Evaluator]:
    """Return an evaluator for each of the space's models, with the options that were ``given``."""
    evaluators = []
    for k, problem in enumerate(space.models):
        evaluator = Evaluator(
            problem,
            max_calls=max_calls,
            workers=given["workers"],
            executor=given["executor"],
            journal=_journal_of(given["journal"], problem) if k else given["journal"],
            on_error=given["on_error"],
            progress=False if k else given["progress"],
        )
        evaluators.append(stack.enter_context(evaluator))
    return evaluators


def answer(question: Question[R], options: Mapping[str, Any], method: str = "hybrid") -> R:
    """Return the question's result by that method, whose ``options`` these must be."""
    if isinstance(method, str) and method == "inverse_form":
        raise InputError(
            "inverse_form gives the least margin at a target β, and not a Pf, so it cannot give a "
            "curve, a life or an update. Use form or the hybrid method."
        )
    choice("method", method, OPTIONS_OF)
    for name in options:
        if name not in OPTIONS_OF[method]:
            owners = ", ".join(other for other, names in OPTIONS_OF.items() if name in names)
            raise OptionError(
                f"{name} is an option of {owners}, not of {method}. "
                "Leave it out, or change the method."
            )
    given = {option.name: option.default for option in OPTIONS} | dict(options)
    if method == "hybrid":
        return _by_hybrid_method(question, given)
    own = {name: value for name, value in options.items() if name not in SHARED}
    classical.check(question, method, own)
    space = question.space()
    scenarios = question.scenarios(space)
    rng, seed = generator(given["rng"])
    with contextlib.ExitStack() as stack:
        runs = SharedRuns(space, open_evaluators(space, given["max_calls"], given, stack))
        analysis = classical.ClassicalAnalysis(
            question, scenarios, runs, method, own, int(rng.integers(2**63))
        )
        return question.result(analysis.answer(seed))


def _by_hybrid_method(question: Question[R], given: dict[str, Any]) -> R:
    if choice("preset", given["preset"], ("default", "paper")) == "paper":
        raise InputError(
            'preset="paper" gives one Pf, by analyze, and cannot give a curve, a life or an '
            "update. Leave the preset out."
        )
    asynchronous = given["asynchronous"]
    given["workers"] = stream_workers(asynchronous, given["workers"], given["executor"])
    space = question.space()
    scenarios = question.scenarios(space)
    checked = Options.of(space.problem, given)
    rng, seed = generator(given["rng"])
    with contextlib.ExitStack() as stack:
        evaluators = open_evaluators(space, checked.max_calls, given, stack)
        more = given["on_error"], mark_of(question, space)
        keys = [
            checked.key(each.problem, rng, each.batch_size, *more, asynchronous=asynchronous)
            for each in evaluators
        ]
        state = _stored_runs(evaluators, keys, given["runs"], rng)
        as_stored = must_do_with_stored(evaluators[0], keys[0], len(state.runs))
        learner = QuestionLearner(question, space, scenarios, evaluators, checked, as_stored)
        learner.searched = evaluators[0].searched(keys[0])
        schedule_keys = keys if asynchronous and not as_stored else []
        loop = run_to_end(learner.first_parts(), state, evaluators, learner.progress, schedule_keys)
        searched = learner.searched_by(learner.limit_states[WHOLE])
        if len(searched):
            evaluators[0].add_searched(keys[0], [*map(space.joint.named, searched)])
        result = learner.result(loop, seed)
    return replace(result, warnings=(*result.warnings, NOT_REPLAYED)) if as_stored else result


def _stored_runs(evaluators: list[Evaluator], keys: list[str], table: Any, rng: Generator) -> State:
    """Return a state with the journals' runs, and those of the user's table of the first model."""
    state = State.empty(evaluators[0].problem.joint.dim, rng)
    for model, (evaluator, key) in enumerate(zip(evaluators, keys, strict=True)):
        state.give(*evaluator.earlier(key, None if model else table), model)
    return state
