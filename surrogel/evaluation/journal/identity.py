"""Binding a journal to a model: deciding from its ``meta`` table whether the runs are that model's.

There are three answers. The journal is accepted; it is refused; or it is `Unverified`, because the
model may depend on something that cannot be seen, and must then be checked by running it.

The entry "sight" of ``meta`` records the model's `Dependencies`. One solver's journal may hold runs
made under several margins, each of which has a "layout".
"""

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

# The entries of a layout.
LAYOUT = ("fingerprint", "variables", "used", "margins")
AFRESH = "To start afresh, move the journal away or choose another file for it."


@dataclass(frozen=True)
class Unverified:
    """This says why the runs may not hold. With ``changed``, the model is known to differ."""

    why: str
    changed: bool = False

    @property
    def unchecked(self) -> str:
        """The warning for an analysis that may not run the model."""
        return (
            "The journal's runs were not checked against the model, because the model is not run "
            f"here. They could be out of date, since {self.why}. If the model has changed, start a "
            "new journal."
        )


def _identity(problem: Problem) -> dict[str, Any]:
    """Return the entries of ``meta`` that identify this problem's model."""
    model = problem.model
    names, forms = stored_names(problem.joint)
    found: dict[str, Any] = {"variables": [*names.values()], "used": [names[n] for n in model.used]}
    if model.staged:
        found |= {"solver": solver_fingerprint(model), "read": [names[n] for n in model.read]}
    found["fingerprint"] = model_fingerprint(model)
    if forms:
        found["forms"] = forms
    return found


def _difference_in_names(then: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    """Return how the model's arguments differ from the journal's, or an empty text."""
    if then.get("solver") and "solver" not in now:
        return (
            "the journal holds a solver's outputs, but this limit state is not split into a solver "
            "and a margin"
        )
    if then.get("solver"):
        compared = {"read": "solver's arguments"}
    elif "solver" in now:
        compared = {"variables": "variables"}
    else:
        compared = {"variables": "variables", "used": "arguments"}
    for key, what in compared.items():
        before = then.get(key, ())
        if set(before) != set(now[key]):
            return f"that model's {what} were {', '.join(before)}, not {', '.join(now[key])}"
    return ""


def _has_same_fingerprint(then: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    key = "solver" if then.get("solver") else "fingerprint"
    return then.get(key) == now.get(key)


def _updated_entries(
    then: Mapping[str, Any], now: Mapping[str, Any], *, adopted: bool
) -> dict[str, Any]:
    """Return the entries that change for a model that may use the runs.

    If it is ``adopted`` on the user's word, that holds for the latest margin too.
    """
    if "solver" not in now:
        return {"fingerprint": now["fingerprint"]}
    layouts, present = list(then.get("layouts", ())), then.get("layout", 0)
    layouts[present : present + 1] = [{key: then.get(key, []) for key in LAYOUT}]
    if adopted:
        layouts[present]["fingerprint"] = now["fingerprint"]
    fitting = [
        k
        for k, layout in enumerate(layouts)
        if layout["fingerprint"] == now["fingerprint"]
        and set(layout["variables"]) == set(now["variables"])
    ]
    if not fitting:
        present = len(layouts)
        layouts.append({key: now.get(key, []) for key in LAYOUT})
    elif present not in fitting:
        present = fitting[0]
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
    """Return the entry "sight". It names its model, as an older release may adopt the runs."""
    entry = {"of": _owner(meta), "format": DIGEST_FORMAT, "essence": dependencies.essence}
    return entry | dependencies.record()


def _recorded_dependencies(meta: Mapping[str, Any], problem: Problem) -> Mapping[str, Any]:
    """Return the entry "sight", unless it is of another model, or of a whole and not its solver."""
    record = meta.get("sight", {})
    applies = record.get("of") == _owner(meta) and bool(meta.get("solver")) == problem.model.staged
    return record if applies else {}


def _changed(then: Mapping[str, Any], now: Mapping[str, Any], part: str) -> str:
    """Return in words what has changed in the "code" or the "data", or an empty text."""
    before = then.get(part, {})
    names = [name for name, digest in now[part].items() if before.get(name, digest) != digest]
    if not names:
        return ""
    return f"{', '.join(names[:3])} {'have' if len(names) > 1 else 'has'} changed"


def _unverified(
    journal: Journal, problem: Problem, dependencies: Dependencies, then: Mapping[str, Any]
) -> Unverified | None:
    """Return any reason to check the runs of a model whose fingerprint is the same."""
    now = dependencies.record()
    if change := _changed(then, now, "data"):
        return Unverified(change, changed=True)
    unseen = list(dependencies.blind)
    unrecorded = [name for part in now for name in now[part] if name not in then.get(part, {})]
    if problem.model.staged and journal.has_bare_margins:
        margins = margins_dependencies(problem.model)
        unseen += margins.blind
        unrecorded += [*margins.code, *margins.data]
    if unseen:
        return Unverified(" and ".join(unseen[:2]))
    return Unverified(f"the journal has no record of {unrecorded[0]}") if unrecorded else None


def _restore_system(journal: Journal, problem: Problem) -> None:
    """Release 0.1.0 stored the margins that were told by hand as a series, whatever the system."""
    if not (journal.margin_names and journal.has_old_runs and journal.has_told_margins):
        return
    try:
        cut_sets = lost_regrouping(problem.model, journal.margin_names)
    except InputError as error:
        raise InputError(
            f"The runs in the journal {journal.path} were told by hand, and do not fit the study's "
            f"system. {error} Write the runs to a table with `surrogel export`, add the missing "
            "margins, and load the table into a new journal with `surrogel tell`."
        ) from None
    if cut_sets:
        journal.assume_regrouped(cut_sets)


def bind(
    journal: Journal, problem: Problem, dependencies: Dependencies, *, adopt: bool = False
) -> Unverified | None:
    """Have the journal `assume` this model, or refuse it. ``adopt`` overlooks a change of code."""
    journal.assume(renewed_digests(journal, problem.model, dependencies))
    now, meta = _identity(problem), journal.meta
    difference = _difference_in_names(meta, now)
    same = not difference and _has_same_fingerprint(meta, now)
    if not journal.has_results:
        _bind_without_results(journal, now, afresh=adopt or not same)
        return None
    if difference:
        raise different_model(journal, difference)

    recorded = _recorded_dependencies(meta, problem)
    # Runs without outputs are tied to the whole fingerprint, and the essence is the solver's alone.
    tied_to_margin = problem.model.staged and journal.has_bare_margins
    alike = same or (recorded.get("essence") == dependencies.essence and not tied_to_margin)
    if alike:
        edit = _changed(recorded, dependencies.record(), "code")
    else:
        edit = "the model's formula, code, command or one of its files has changed"
    if edit and not adopt:
        raise different_model(
            journal,
            edit,
            "If your edit cannot change any result, you can keep the stored runs: call "
            "sg.adopt_journal(path, problem), or add --same-model to `surrogel run`.",
        )
    journal.assume(_updated_entries(meta, now, adopted=not alike))
    _restore_system(journal, problem)
    if edit:
        return Unverified(edit, changed=True)
    return _unverified(journal, problem, dependencies, recorded)


def _bind_without_results(journal: Journal, now: dict[str, Any], *, afresh: bool) -> None:
    """A journal in which no run has succeeded takes any model."""
    if not afresh:
        journal.assume(_updated_entries(journal.meta, now, adopted=False))
        return
    if not journal.write:
        raise InputError(f"The journal {journal.path} holds no run yet. Run the analysis first.")
    journal.forget_failures()  # the user has mended a broken model
    journal.assume({"solver": None, "layout": 0, "layouts": []} | now)


def bind_unchecked(
    journal: Journal, problem: Problem, dependencies: Dependencies, *, again: bool
) -> Unverified | None:
    """Bind and commit the journal of a model that the user runs, and that we cannot check.

    When it is bound ``again``, data that have changed meanwhile are taken for the model's own logs.
    """
    if again:
        for name in moved_data(problem.model, dependencies):
            del dependencies.data[name]
    unverified = bind(journal, problem, dependencies)
    if unverified and unverified.changed:
        advice = (
            "If that change cannot affect any result, call sg.adopt_journal(path, problem), which "
            "repeats a few stored runs and keeps the journal if they agree."
        )
        raise different_model(journal, unverified.why, advice)
    # A new record would pass runs for verified that were stored without one.
    if not unverified or "sight" in journal.meta or not journal.has_results:
        record = dependencies_entry(journal.meta, dependencies)
        recorded_data = journal.meta.get("sight", {}).get("data")
        if unverified and recorded_data is not None:
            record["data"] = {k: v for k, v in record["data"].items() if k in recorded_data}
        journal.assume({"sight": record})
    journal.commit()
    return unverified
