"""The damage states of a curve: margins of the limit state, under the names that the user gave."""

from typing import Any

from ..active.state import Runs
from ..checks import suggest
from ..errors import InputError
from ..evaluation.evaluator import Evaluator
from ..evaluation.margins.names import member_names
from ..evaluation.margins.revision import without_grouping
from ..model.functions.margin import flattened
from ..model.functions.model import stages_of
from ..model.problem import Problem
from .reading import Reading

MOST_STATES = 20


def read_states(states: Any) -> bool | list[str]:
    """The option ``states``."""
    if isinstance(states, bool):
        return states
    names = [states] if isinstance(states, str) or not hasattr(states, "__iter__") else [*states]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"states must be True, or a list of names of margins, got {states!r:.60}.")
    return [*dict.fromkeys(names)]


def _as_returned(evaluator: Evaluator, problem: Problem, runs: Runs) -> dict[str, Reading]:
    """By the model's own names. A named array is one state; in a bare array each member is one."""
    blocks = Reading(evaluator, problem, what="The margin").blocks(runs)[1]
    return {
        name.removeprefix("g."): Reading(evaluator, problem, name, what="The margin")
        for name in (blocks if len(blocks) > 1 else flattened(blocks))
    }


def _as_named(evaluator: Evaluator, runs: Runs, returned: dict[str, Reading]) -> dict[str, Reading]:
    """By the names of a study, whose system renames its margins or groups them into cut sets."""
    problem = evaluator.problem
    stages = stages_of(problem.model.functions[0])
    if len(problem.model.functions) == 1 and stages and stages.regrouped:
        single = without_grouping(stages)
        return _as_returned(evaluator, Problem._of(problem.joint, single, problem.vectorized), runs)
    members, named = member_names(problem.model), dict[str, Reading]()
    for name, reading in returned.items():
        label, dot, key = name.partition(".")
        named.setdefault(members.get(label, label) + dot + key, reading)
    return named


def damage_states(evaluator: Evaluator, runs: Runs, states: bool | list[str]) -> dict[str, Reading]:
    """What each state takes from the runs, of which the first have been made."""
    returned = _as_returned(evaluator, evaluator.problem, runs)
    named = _as_named(evaluator, runs, returned)
    if len(named) < 2 and states is True and " and " in next(iter(named), ""):
        raise InputError(
            "The study's system groups the function's margins into one cut set, and only that is "
            "kept of a run. For a curve of each margin, let the function return outputs, and name "
            "the margins under expression."
        )
    if len(named) < 2 and states is True:
        raise InputError("states needs a limit state with several margins: return them by name.")
    names, known = [*named] if isinstance(states, bool) else states, returned | named
    for name in names:
        if name not in known:
            raise InputError(f"There is no margin {name!r} for a state. {suggest(name, named)}")
    if len(names) > MOST_STATES:
        raise InputError(f"There are {len(names):,} states; the limit is {MOST_STATES}. Name some.")
    return {name: known[name] for name in names}
