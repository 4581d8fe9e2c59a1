"""Translating the user's names of margins, in runs told by hand, into those of the model.

The model calls its margins after its functions: ``g1``, ``g2``, or ``g.a``, ``g.b``. Where a study
gives one function a system, the model returns that system's cut sets instead, such as
``g.a and b``. `labels_for` turns the user's names into the former, and `regrouping` turns those
into the latter.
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
# Release 0.1.0 headed the margin of a system's second function s2.g.
_OLD_HEADING = re.compile(r"s(\d+)\.g(?=\.|$)")


def with_member_names(system: System, members: Mapping[str, Any]) -> System:
    """Return a copy of the system that also knows what a study calls each of its functions."""
    names = {id(member): name for name, member in members.items()}
    named = replace(system)
    # This is no field of System, since journals keep a digest of its fields.
    in_order = tuple(names.get(id(function), "") for function in system.functions())
    object.__setattr__(named, "_member_names", in_order)
    return named


def member_names(model: LimitState) -> dict[str, str]:
    """Return the study's name for each label (g1, g2, ...) that has one."""
    names = getattr(model.system, "_member_names", ())
    return {label: name for label, name in zip(model.labels, names, strict=False) if name}


def _study_system(function: Callable[..., Any]) -> Any:
    """Return the part of a study that makes a system of this function's margins, or None."""
    stages = stages_of(function)
    regrouped = stages.regrouped if stages else getattr(function, "_regrouped", None)
    return getattr(regrouped, "__self__", None)


def _formula_names(function: Callable[..., Any]) -> list[str]:
    stages = stages_of(function)
    margin = stages.margin if stages else getattr(function, "_ungrouped", function)
    return list(getattr(margin, "formulas", ()))


def _declared_names(function: Callable[..., Any]) -> list[str]:
    """Return the names that a study gives to this function's margins. Else only a run can tell."""
    system = _study_system(function)
    return _formula_names(function) or (list(system.layout.names) if system else [])


def study_names(model: LimitState) -> list[str]:
    """Return the names that a study gives to the margins."""
    names = list(dict.fromkeys(member_names(model).values()))
    return names or (_declared_names(model.functions[0]) if len(model.labels) == 1 else [])


def headings(model: LimitState, known: Sequence[str]) -> list[str]:
    """Return the margins' headings in a table to fill in. ``known`` are those of earlier runs."""
    if tuple(known) == ("g",):
        return ["g"]
    if len(model.labels) > 1:
        members = member_names(model)
        found = []
        for name in known or model.labels:
            label, dot, key = name.partition(".")
            found.append(f"g.{members[label]}{dot}{key}" if label in members else name)
        return list(dict.fromkeys(found))
    if known and not _study_system(model.functions[0]):
        return list(known)
    in_cut_sets = (part for name in known for part in name.removeprefix("g.").split(AND))
    return [f"g.{key}" for key in study_names(model) or dict.fromkeys(in_cut_sets)] or ["g"]


def _suffix(key: str, name: str) -> str | None:
    """Return "" if ``key`` is ``name``, ".a" if it is ``name`` and ".a", and else None."""
    key, name = plain_name(key), plain_name(name)
    return key[len(name) :] if key == name or key.startswith(f"{name}.") else None


def labels_for(model: LimitState, name: str, *, own_table: bool = False) -> list[str]:
    """Return the model's names, such as ``g2`` or ``g2.a``, for the user's ``name`` of a margin.

    There are several where a study's system names a margin twice, and none for an unknown name.
    ``own_table`` says that the name comes from a table that surrogel filled in.
    """
    members = member_names(model)
    label = name.partition(".")[0]
    key = name.removeprefix("g.")
    if len(model.labels) == 1:
        suffix = _suffix(key, members[model.labels[0]]) if members else None
        if suffix is not None:
            return [f"g{suffix}"]
        return [name if label == "g" else f"g.{name}"]
    if name == "g":
        return [name]
    old = _OLD_HEADING.match(name)
    if old and f"g{old[1]}" in model.labels:
        return [f"g{old[1]}{name[old.end() :]}"]
    if label in model.labels:
        is_ambiguous = label in members.values() and members.get(label) != label
        if is_ambiguous and not own_table:
            raise InputError(
                f"The column {label} could mean the margin that the study calls {label}, or margin "
                f"number {label[1:]} of its system. If you mean the study's name, head the column "
                f"g.{label}, and put g. before the names of the other margins too."
            )
        return [name]
    suffixes = {label: _suffix(key, member) for label, member in members.items()}
    exact = [label for label, suffix in suffixes.items() if suffix == ""]
    found = exact or [label + suffix for label, suffix in suffixes.items() if suffix is not None]
    if not found and f"g{name}" in model.labels:  # the place in a list
        return labels_for(model, f"g{name}", own_table=own_table)
    return found


def regrouping(model: LimitState, names: Sequence[str]) -> dict[str, CutSet]:
    """Return how each margin of the model follows from columns with these ``names``.

    A lone ``g`` is the margin of the whole system. Raises `InputError` if a margin is missing.
    """
    if list(names) == ["g"]:
        return {"g": [[0]]}
    if {name.partition(".")[0] for name in names} != set(model.labels):
        raise _incomplete(model, names)
    if len(model.labels) > 1:  # a study then gives no function a system of its own
        return {name: [[k]] for k, name in enumerate(names)}
    keys = [name.partition(".")[2] for name in names]
    function = model.functions[0]
    formulas = _formula_names(function)
    numbered = set(keys) == {str(k + 1) for k in range(len(formulas))}
    if numbered and not set(keys) & set(formulas):
        keys = [formulas[int(key) - 1] for key in keys]
    try:
        return _function_regrouping(function, keys)
    except ReturnError:
        raise _incomplete(model, names) from None


def _incomplete(model: LimitState, names: Iterable[str]) -> InputError:
    wanted = ", ".join(headings(model, ()))
    if wanted == "g":
        wanted = "all those of the system"
    return InputError(f"The margins given are {', '.join(names)}, not {wanted}.")


def _function_regrouping(function: Callable[..., Any], keys: Sequence[str]) -> dict[str, CutSet]:
    """Return the `regrouping` for one function, or raise `ReturnError` if a margin is missing."""
    system = _study_system(function)
    declared = _declared_names(function)
    as_told = {f"g.{key}": [[k]] for k, key in enumerate(keys)}
    are_cut_sets_already = any(AND in key and key not in declared for key in keys)  # an export
    if system and are_cut_sets_already:
        if declared and not _same_names(_cut_sets(system, declared), as_told):
            raise ReturnError("a cut set is missing")
        return as_told
    columns: dict[str, list[int]] = {}
    for k, key in enumerate(keys):
        owners = [name for name in declared if _suffix(key, name) is not None]
        columns.setdefault(max(owners, key=len, default=key), []).append(k)
    not_as_declared = declared and set(columns) != set(declared)
    too_few_for_a_system = system and len(declared or columns) < 2
    if not_as_declared or too_few_for_a_system:
        raise ReturnError("a margin is missing")
    if not system:
        return as_told
    cut_sets = _cut_sets(system, list(columns))
    return {name: [columns[member] for member in members] for name, members in cut_sets.items()}


def _cut_sets(system: Any, members: Sequence[str]) -> dict[str, list[str]]:
    """Return the members of each cut set of a study's system, by the name of its margin.

    To find them, the system is given one point for each member, at which that member alone is 1.
    """
    found = system._regrouped(dict(zip(members, np.eye(len(members))[:, None], strict=True)))
    return {f"g.{key}": list(itertools.compress(members, row[0])) for key, row in found.items()}


def lost_regrouping(model: LimitState, names: Sequence[str]) -> dict[str, CutSet] | None:
    """Return the `regrouping` for margins that release 0.1.0 stored without their system."""
    if len(model.labels) > 1 or not _study_system(model.functions[0]):
        return None
    cut_sets = regrouping(model, names)
    return None if _same_names(cut_sets, names) else cut_sets


def _same_names(first: Iterable[str], second: Iterable[str]) -> bool:
    return set(map(name_key, first)) == set(map(name_key, second))
