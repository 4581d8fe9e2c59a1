"""Answering a question by the hybrid method, with evaluators that run its models."""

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
from ..errors import InputError
from ..evaluation.evaluator import Evaluator
from ..evaluation.fingerprint import digest, fingerprint, margin_mark
from ..evaluation.journal import Replay
from ..evaluation.journal.earlier_digests import journal_beside
from ..evaluation.stream import stream_workers
from ..methods.entry import entry
from ..methods.hybrid import analyze
from ..methods.hybrid.options import Options
from ..methods.hybrid.stored_runs import NOT_REPLAYED, must_do_with_stored
from ..model.problem import Problem
from .learner import QuestionLearner
from .question import Question, R
from .space import Space
from .states import WHOLE

_, *OPTIONS = inspect.signature(analyze).parameters.values()


def with_options(function: Callable[P, R]) -> Callable[P, R]:
    """Spell ``**options`` out in the signature, for `help` and for the check of the keywords."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    function.__signature__ = signature.replace(parameters=[*own, *OPTIONS])  # type: ignore[attr-defined]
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


def answer(question: Question[R], options: Mapping[str, Any]) -> R:
    """Return the question's result. The ``options`` are those of `analyze`."""
    given = {option.name: option.default for option in OPTIONS} | dict(options)
    if choice("preset", given["preset"], ("default", "paper")) == "paper":
        raise InputError('preset="paper" gives one Pf, by analyze. It has no other question.')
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
