"""The damage states of a curve: margins of the limit state, under the names that the user gave."""

from dataclasses import replace
from typing import Any

from ..active.state import Runs
from ..checks import suggest
from ..errors import InputError
from ..evaluation.account import Account
from ..evaluation.margins.names import member_names
from ..evaluation.margins.revision import without_grouping
from ..model.functions.margin import flattened
from ..model.functions.model import stages_of
from ..model.problem import Problem
from .question import Answer
from .selected_margins import SelectedMargins

MOST_STATES = 20
# The name of the whole limit state among its damage states.
WHOLE = ""
States = dict[str, SelectedMargins]


def read_states(states: Any) -> bool | list[str]:
    """Check the option ``states``, and return it as a switch or a list of names."""
    if isinstance(states, bool):
        return states
    names = [states] if isinstance(states, str) or not hasattr(states, "__iter__") else [*states]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"states must be True, or a list of names of margins, got {states!r:.60}.")
    return [*dict.fromkeys(names)]


def _as_returned(account: Account, problem: Problem, runs: Runs) -> States:
    """By the model's own names. A named array is one state; in a bare array each member is one."""
    blocks = SelectedMargins(account, problem).blocks(runs)[1]
    names = blocks if len(blocks) > 1 else flattened(blocks)
    return {name.removeprefix("g."): SelectedMargins(account, problem, name) for name in names}


def _as_named(account: Account, problem: Problem, runs: Runs, returned: States) -> States:
    """By the names of a study, whose system renames its margins or groups them into cut sets."""
    stages = stages_of(problem.model.functions[0])
    if len(problem.model.functions) == 1 and stages and stages.regrouped:
        single = Problem._of(problem.joint, without_grouping(stages), problem.vectorized)
        return _as_returned(account, single, runs)
    members, named = member_names(problem.model), States()
    for name, margins in returned.items():
        label, dot, key = name.partition(".")
        named.setdefault(members.get(label, label) + dot + key, margins)
    return named


def damage_states(
    account: Account, problem: Problem, runs: Runs, states: bool | list[str]
) -> States:
    """Return what each state takes from the model's runs, of which the first have been made."""
    returned = _as_returned(account, problem, runs)
    named = _as_named(account, problem, runs, returned)
    if len(named) < 2 and states is True:
        if " and " in next(iter(named), ""):
            raise InputError(
                "The study's system groups the function's margins into one cut set, and only that "
                "is kept of a run. For a curve of each margin, let the function return outputs, "
                "and name the margins under expression."
            )
        raise InputError(
            "states needs a limit state with several margins, one for each damage state. Return "
            'them by name, as in {"slight": ..., "severe": ...}.'
        )
    names, known = [*named] if isinstance(states, bool) else states, returned | named
    for name in names:
        if name not in known:
            raise InputError(f"There is no margin {name!r} for a state. {suggest(name, named)}")
    if len(names) > MOST_STATES:
        raise InputError(
            f"There are {len(names):,} states; the limit is {MOST_STATES}. Give states a list of "
            "those that you need."
        )
    return {name: known[name] for name in names}


def with_states(answers: dict[str, Answer], fields: dict[str, Any]) -> Answer:
    """Return the answer for the `WHOLE` with those of its states, and the result's ``fields``.

    It has converged only if they all have.
    """
    states = {name: answer for name, answer in answers.items() if name != WHOLE}
    assessment = answers[WHOLE].assessment
    for name, state in states.items():
        if assessment.converged and not state.assessment.converged:
            assessment = assessment.not_converged(f"State {name}: {state.assessment.message}")
    warnings = tuple(text for each in answers.values() for text in each.assessment.warnings)
    of_states = {key: fields[key] for key in fields.keys() - {"runs", "failures", "_reweigh"}}
    return replace(
        answers[WHOLE],
        assessment=replace(assessment, warnings=warnings),
        states={name: replace(state, fields=of_states) for name, state in states.items()},
        fields=fields,
    )
