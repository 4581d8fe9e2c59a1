"""From the margins that a user tells, under the user's names, to those that the model returns.

The model calls its margins after its functions: ``g1``, ``g2``, or ``g.a``, ``g.b``. Where a study
gives one function a system, the model returns the ways to fail instead, such as ``g.a and b``.
`labelled` turns the user's names into the former, and `regrouping` those into the latter.
"""

import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...io.textfiles import plain_name
from ...model.functions.arguments import ReturnError
from ...model.functions.limit_state import LimitState
from ...model.functions.model import stages_of
from ...model.functions.system import System
from .layout import CutSet, name_key

AND = " and "
# Release 0.1.0 headed the margin of a system's second function so.
_OLD_HEADING = re.compile(r"s(\d+)\.g(?=\.|$)")


def with_member_names(system: System, members: Mapping[str, Any]) -> System:
    """The same system, which also knows what a study calls each of its functions."""
    names = {id(member): name for name, member in members.items()}
    named = replace(system)
    # This is no field of System, since journals keep a digest of its fields.
    in_order = tuple(names.get(id(function), "") for function in system.functions())
    object.__setattr__(named, "_member_names", in_order)
    return named


def member_names(model: LimitState) -> dict[str, str]:
    """Label → the study's name, for the functions that have one."""
    names = getattr(model.system, "_member_names", ())
    return {label: name for label, name in zip(model.labels, names, strict=False) if name}


def _own_system(function: Callable[..., Any]) -> Any:
    """The part of a study that makes a system of this function's margins, or None."""
    stages = stages_of(function)
    regrouped = stages.regrouped if stages else getattr(function, "_regrouped", None)
    return getattr(regrouped, "__self__", None)


def _formula_names(function: Callable[..., Any]) -> list[str]:
    stages = stages_of(function)
    margin = stages.margin if stages else getattr(function, "_ungrouped", function)
    return list(getattr(margin, "formulas", ()))


def _declared(function: Callable[..., Any]) -> list[str]:
    """The names of its margins, where a study gives them. Else only a run shows them."""
    system = _own_system(function)
    return _formula_names(function) or (list(system.layout.names) if system else [])


def study_names(model: LimitState) -> list[str]:
    """What a study calls the margins."""
    names = list(dict.fromkeys(member_names(model).values()))
    return names or (_declared(model.functions[0]) if len(model.labels) == 1 else [])


def headings(model: LimitState, known: Sequence[str]) -> list[str]:
    """Of the columns for the margins in a table to fill in. ``known`` are those of earlier runs."""
    if tuple(known) == ("g",):
        return ["g"]
    if len(model.labels) > 1:
        names, found = member_names(model), []
        for label, dot, key in (name.partition(".") for name in known or model.labels):
            found.append(f"g.{names[label]}{dot}{key}" if label in names else label + dot + key)
        return list(dict.fromkeys(found))
    if not known or _own_system(model.functions[0]):
        members = (part for name in known for part in name.removeprefix("g.").split(AND))
        known = [f"g.{key}" for key in study_names(model) or dict.fromkeys(members)]
    return list(known) or ["g"]


def _within(key: str, name: str) -> str | None:
    """What follows ``name`` in the key of one of its margins: nothing, or a dot and more."""
    key, name = plain_name(key), plain_name(name)
    return key[len(name) :] if key == name or key.startswith(f"{name}.") else None


def labelled(model: LimitState, name: str, *, own_table: bool = False) -> list[str]:
    """The labels for which the user's ``name`` of a margin stands, each with any key after it.

    There are several where a study's system names a margin twice, and none for an unknown name.
    ``own_table`` says that the name comes from a table that surrogel filled in.
    """
    members, label = member_names(model), name.partition(".")[0]
    if len(model.labels) == 1:
        inner = (_within(name.removeprefix("g."), member) for member in members.values())
        if (rest := next(inner, None)) is not None:
            return [f"g{rest}"]
        return [name if label == "g" else f"g.{name}"]
    if name == "g":
        return [name]
    if (old := _OLD_HEADING.match(name)) and f"g{old[1]}" in model.labels:
        return [f"g{old[1]}{name[old.end() :]}"]
    if label in model.labels:
        if label in members.values() and members.get(label) != label and not own_table:
            raise InputError(
                f"The column {label} could mean the margin that the study calls {label}, or the "
                f"one in that place of its system. To mean the study's name, head the column "
                f"g.{label}, and the others likewise."
            )
        return [name]
    key = name.removeprefix("g.")
    exact = [label for label, member in members.items() if _within(key, member) == ""]
    rests = {label: _within(key, member) for label, member in members.items()}
    found = exact or [label + rest for label, rest in rests.items() if rest is not None]
    if not found and f"g{name}" in model.labels:  # the place in a list
        return labelled(model, f"g{name}", own_table=own_table)
    return found


def regrouping(model: LimitState, names: Sequence[str]) -> dict[str, CutSet]:
    """How each margin of the model follows from the columns with these labelled ``names``.

    A lone ``g`` is the margin of the whole system. Raises `InputError` if a margin is missing.
    """
    if list(names) == ["g"]:
        return {"g": [[0]]}
    if {name.partition(".")[0] for name in names} != set(model.labels):
        raise _incomplete(model, names)
    if len(model.labels) > 1:  # a study then gives no function a system of its own
        return {name: [[k]] for k, name in enumerate(names)}
    keys, function = [name.partition(".")[2] for name in names], model.functions[0]
    formulas = _formula_names(function)
    numbered = set(keys) == {str(k + 1) for k in range(len(formulas))}
    if numbered and not set(keys) & set(formulas):
        keys = [formulas[int(key) - 1] for key in keys]
    try:
        return _regrouped(function, keys)
    except ReturnError:
        raise _incomplete(model, names) from None


def _incomplete(model: LimitState, names: Iterable[str]) -> InputError:
    wanted = ", ".join(headings(model, ()))
    if wanted == "g":
        wanted = "all those of the system"
    return InputError(f"It has the margins {', '.join(names)}, not {wanted}.")


def _regrouped(function: Callable[..., Any], keys: Sequence[str]) -> dict[str, CutSet]:
    """Raises `ReturnError` unless the keys are those of all the function's margins."""
    system, declared = _own_system(function), _declared(function)
    as_told = {f"g.{key}": [[k]] for k, key in enumerate(keys)}
    if system and any(AND in key and key not in declared for key in keys):
        # They are the ways to fail already, as in an export.
        if declared and set(map(name_key, _ways_to_fail(system, declared))) != set(
            map(name_key, as_told)
        ):
            raise ReturnError("a way to fail is missing")
        return as_told
    columns: dict[str, list[int]] = {}
    for k, key in enumerate(keys):
        owners = [name for name in declared if _within(key, name) is not None]
        columns.setdefault(max(owners, key=len, default=key), []).append(k)
    if (declared and set(columns) != set(declared)) or (system and len(declared or columns) < 2):
        raise ReturnError("a margin is missing")
    if not system:
        return as_told
    ways = _ways_to_fail(system, list(columns))
    return {name: [columns[member] for member in members] for name, members in ways.items()}


def _ways_to_fail(system: Any, members: Sequence[str]) -> dict[str, list[str]]:
    """The margins that the study's system returns, each with the members that it is the largest of.

    The system is given one point for each member, at which that member alone is 1.
    """
    found = system._regrouped(dict(zip(members, np.eye(len(members))[:, None], strict=True)))
    return {f"g.{key}": list(itertools.compress(members, row[0])) for key, row in found.items()}


def mended_systems(model: LimitState, names: Sequence[str]) -> dict[str, CutSet] | None:
    """The `regrouping` of margins that release 0.1.0 stored as told, if it lost their system."""
    if len(model.labels) > 1 or not _own_system(model.functions[0]):
        return None
    recipes = regrouping(model, names)
    return None if set(map(name_key, recipes)) == set(map(name_key, names)) else recipes
