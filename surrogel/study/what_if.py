"""Pf under other distributions or another margin, from the calls that a study has paid for."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from ..errors import InputError
from ..evaluation.journal import Replay
from ..evaluation.validity.suspects import UNCHECKED
from ..evaluation.validity.trust import adopt_journal, check_suspects
from ..methods.registry import METHODS
from ..results.base import Estimate
from .by_hand import learner_of
from .changes import read_changes
from .document import Node
from .formula import Formula, unknown_names
from .reader import Study
from .runner import Overrides, chosen_method, journal_path, plan

REWEIGHED = ("hybrid", "weighted_simulation")


def _margin(study: Study, text: str, more: Iterable[str]) -> Formula:
    names = list(dict.fromkeys([*study.runnable.variables, *more]))
    names += unknown_names([text, *study.let.values()], [*names, *study.let])
    with Node(None, "--margin").blame():
        return Formula(text, names, let=study.let, arrays=True)


def what_if(
    study: Study, given: Overrides, changes: Sequence[str], margin: str | None = None
) -> tuple[Estimate, Estimate]:
    """The estimate as the study stands, and with the changes. No run is added to a journal."""
    if study.analysis.design:
        raise InputError(f"{study.path} is a design study; what-if needs a study of one design.")
    study.refuse_question("what-if")
    laws, correlation = read_changes(study, changes)
    formula = None if margin is None else _margin(study, margin, laws)
    method = chosen_method(study, given)
    if method not in REWEIGHED:
        raise InputError(
            f"what-if reweights a run of {' or '.join(REWEIGHED)}, not of {method}. Give "
            "--method hybrid here and to `surrogel run`."
        )
    journal = journal_path(study, given)
    if journal is None and study.model.kind != "expression":
        raise InputError(f"what-if reads the calls from a journal, and {study.path} keeps none.")
    if journal is not None and not journal.exists():
        raise InputError(f"There is no journal {journal} yet. Use `surrogel run` first.")
    checks = adopt_journal(journal, study.runnable) if journal and given.same_model else 0
    trusted = True
    if journal is not None:
        more, trusted = check_suspects(journal, study.runnable)
        checks += more
    if study.model.kind == "by hand":
        before = learner_of(study, given).result()
    else:
        options = plan(study, given, [method])[method]
        before = METHODS[method](study.problem, **options, journal=journal and Replay(journal))
    said = tuple(warning for warning in before.warnings if "journal" in warning)
    after = before.what_if(laws, correlation=correlation, margin=formula)
    if not trusted:
        before = replace(before, converged=False)
        after = replace(after, converged=False, message=UNCHECKED)
    checks += before.check_runs
    after = replace(after, calls=after.calls + checks, check_runs=checks)
    record = replace(after.record, command=given.command)
    after = replace(after, title=study.title, record=record, target_beta=study.target_beta)
    return before, replace(after, warnings=after.warnings + said)


def describe_change(before: Estimate, after: Estimate, margin: str | None = None) -> str:
    old, new = (
        inputs.variables
        | {f"correlation({a}, {b})": f"{r:g}" for a, b, r in inputs.correlation}
        | {f"correlation({a}, {b})": text for a, b, text in inputs.copulas}
        for inputs in (before.inputs, after.inputs)
    )
    lines = [
        f"With {name} = {new.get(name, 0)} in place of {old.get(name, 0)}."
        for name in old | new
        if old.get(name) != new.get(name)
    ]
    lines += [f"With the margin {margin}."] * bool(margin)
    doubt = "" if before.converged else ", not converged"
    return "\n".join([*lines, f"As the study stands, Pf is {before.headline()[0][1]}{doubt}."])
