"""Which model a journal's runs belong to, as entries of its ``meta`` table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...model.problem import Problem
from ..fingerprint import (
    Dependencies,
    margins_dependencies,
    model_fingerprint,
    moved_data,
    solver_fingerprint,
)
from ..margins.names import lost_regrouping
from .earlier_digests import DIGEST_FORMAT, renewed_digests
from .encoding import stored_names
from .store import Journal

# What depends on the margin. One solver's journal may hold runs made under several.
LAYOUT = ("fingerprint", "variables", "used", "margins")
AFRESH = "To start afresh, move it away or choose another file for the journal."


@dataclass(frozen=True)
class Unverified:
    """Why the runs may not hold. With ``changed``, the model is known to differ in some way."""

    why: str
    changed: bool = False

    @property
    def unchecked(self) -> str:
        """The warning where the model is not to be run."""
        return f"The journal's runs were not checked against the model, though {self.why}."


def identity(problem: Problem) -> dict[str, Any]:
    model, (names, forms) = problem.model, stored_names(problem.joint)
    found: dict[str, Any] = {"variables": [*names.values()], "used": [names[n] for n in model.used]}
    if model.staged:
        found |= {"solver": solver_fingerprint(model), "read": [names[n] for n in model.read]}
    return found | {"fingerprint": model_fingerprint(model)} | ({"forms": forms} if forms else {})


def _difference(then: Mapping[str, Any], now: Mapping[str, Any], keys: dict[str, str]) -> str:
    for key, what in keys.items():
        if set(before := then.get(key, ())) != set(now[key]):
            return f"its {what} were {', '.join(before)}, not {', '.join(now[key])}"
    return ""


def compared(then: Mapping[str, Any], now: Mapping[str, Any]) -> tuple[str, bool]:
    """How the names differ, if they do; and whether the stored runs hold for the model ``now``."""
    if then.get("solver") and "solver" not in now:
        return "it holds a solver's outputs, and this limit state is no Model", False
    if then.get("solver"):
        difference = _difference(then, now, {"read": "solver's arguments"})
        return difference, not difference and then["solver"] == now["solver"]
    keys = {"variables": "variables"} | ({} if "solver" in now else {"used": "arguments"})
    difference = _difference(then, now, keys)
    return difference, not difference and then.get("fingerprint") == now["fingerprint"]


def rebound(then: Mapping[str, Any], now: Mapping[str, Any], adopted: bool) -> dict[str, Any]:
    """The entries that change for a model that may use the runs.

    If it is ``adopted`` on the user's word, that holds for the latest margin too.
    """
    if "solver" not in now:
        return {"fingerprint": now["fingerprint"]}
    layouts, present = list(then.get("layouts", ())), then.get("layout", 0)
    layouts[present : present + 1] = [{key: then.get(key, []) for key in LAYOUT}]
    if adopted:
        layouts[present]["fingerprint"] = now["fingerprint"]
    alike = [
        each["fingerprint"] == now["fingerprint"]
        and set(each["variables"]) == set(now["variables"])
        for each in layouts
    ]
    if not any(alike):
        layouts.append({key: now.get(key, []) for key in LAYOUT})
    if not alike[present]:
        present = [*alike, True].index(True)
    solver = {"solver": now["solver"], "read": then["read"] if then.get("solver") else now["read"]}
    if "forms" in now:
        solver["forms"] = then.get("forms", {}) | now["forms"]
    return solver | {"layouts": layouts, "layout": present} | dict(layouts[present])


def different_model(journal: Journal, why: str, advice: str = "") -> InputError:
    message = f"The journal {journal.path} belongs to a different model: {why}. {AFRESH} {advice}"
    return InputError(message.rstrip())


def _owner(meta: Mapping[str, Any]) -> object:
    return meta.get("solver") or meta.get("fingerprint")


def dependencies_entry(meta: Mapping[str, Any], dependencies: Dependencies) -> dict[str, Any]:
    """This entry names its model, since an older release may adopt the runs."""
    entry = {"of": _owner(meta), "format": DIGEST_FORMAT, "essence": dependencies.essence}
    return entry | dependencies.record()


def _changed(then: Mapping[str, Any], now: Mapping[str, Any], part: str) -> str:
    names = [name for name, mark in now[part].items() if then.get(part, {}).get(name, mark) != mark]
    return f"{', '.join(names[:3])} {'have' if names[1:] else 'has'} changed" if names else ""


def _doubt(
    journal: Journal, problem: Problem, dependencies: Dependencies, then: Mapping[str, Any]
) -> Unverified | None:
    """Of a model whose fingerprint is the same."""
    now, blind = dependencies.record(), list(dependencies.blind)
    if change := _changed(then, now, "data"):
        return Unverified(change, changed=True)
    unrecorded = [name for part in now for name in now[part] if name not in then.get(part, {})]
    if problem.model.staged and journal.has_bare_margins:
        margins = margins_dependencies(problem.model)
        blind, unrecorded = [*blind, *margins.blind], [*unrecorded, *margins.code, *margins.data]
    if blind:
        return Unverified(" and ".join(blind[:2]))
    return Unverified(f"the journal has no record of {unrecorded[0]}") if unrecorded else None


def _restore_system(journal: Journal, problem: Problem) -> None:
    """Release 0.1.0 stored the margins that were told by hand as a series, whatever the system."""
    if not (journal.margin_names and journal.has_old_runs and journal.has_told_margins):
        return
    try:
        recipes = lost_regrouping(problem.model, journal.margin_names)
    except InputError as error:
        raise InputError(
            f"The runs in the journal {journal.path} were told by hand, and do not fit the study's "
            f"system. {error} Write them to a table with `surrogel export`, add the missing "
            "margins, and load it into a new journal with `surrogel tell`."
        ) from None
    if recipes:
        journal.assume_regrouped(recipes)


def bind(
    journal: Journal, problem: Problem, dependencies: Dependencies, *, adopt: bool = False
) -> Unverified | None:
    """Have the journal `assume` this model, or refuse it. ``adopt`` overlooks a change of code."""
    journal.assume(renewed_digests(journal, problem.model, dependencies))
    now, meta = identity(problem), journal.meta
    difference, same = compared(meta, now)
    if not journal.has_results:
        if not journal.write and (not same or adopt):
            raise InputError(
                f"The journal {journal.path} holds no run yet. Run the analysis first."
            )
        if not same or adopt:
            journal.forget_failures()  # the user has mended a broken model
            journal.assume({"solver": None, "layout": 0, "layouts": []} | now)
        else:
            journal.assume(rebound(meta, now, adopted=False))
        return None
    if difference:
        raise different_model(journal, difference)
    seen = meta.get("sight", {})
    seen = seen if seen.get("of") == _owner(meta) else {}
    if bool(meta.get("solver")) != problem.model.staged:
        seen = {}  # it was of the whole, and not of the solver
    # Runs without outputs are tied to the whole fingerprint.
    tied = problem.model.staged and journal.has_bare_margins
    alike = same or (seen.get("essence") == dependencies.essence and not tied)
    edit = _changed(seen, dependencies.record(), "code")
    if not alike:
        edit = "the formula, code, command or one of its files has changed"
    if edit and not adopt:
        raise different_model(
            journal,
            edit,
            "If the edit cannot change any result, keep the stored calls with "
            "sg.adopt_journal(path, problem), or --same-model on the command line.",
        )
    journal.assume(rebound(meta, now, adopted=not alike))
    _restore_system(journal, problem)
    return Unverified(edit, changed=True) if edit else _doubt(journal, problem, dependencies, seen)


def bind_unchecked(
    journal: Journal, problem: Problem, dependencies: Dependencies, *, again: bool
) -> Unverified | None:
    """Where the user runs the model. Data that change while it is bound ``again`` are its own."""
    if again:
        for name in moved_data(problem.model, dependencies):
            del dependencies.data[name]
    if (doubt := bind(journal, problem, dependencies)) and doubt.changed:
        advice = "If that changes no result, have it checked with sg.adopt_journal(path, problem)."
        raise different_model(journal, doubt.why, advice)
    # A record would vouch for runs that were stored without one.
    if "sight" in journal.meta or not journal.has_results or not doubt:
        known = (
            journal.meta.get("sight", {}).get("data", dependencies.data)
            if doubt
            else dependencies.data
        )
        record = dependencies_entry(journal.meta, dependencies)
        record["data"] = {name: mark for name, mark in record["data"].items() if name in known}
        journal.assume({"sight": record})
    journal.commit()
    return doubt
