"""Pf under other distributions or another margin, from the calls that a study has paid for."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from ..checks import suggest
from ..errors import InputError
from ..evaluation.journal import Replay
from ..evaluation.trust import adopt_journal
from ..methods.registry import METHODS
from ..model.distribution import Distribution
from ..results.base import Estimate
from .by_hand import learner_of
from .document import Node, parse_toml
from .formula import Formula, unknown_names
from .laws import PLACES, Context, build, formulas_in
from .reader import Study
from .runner import Overrides, chosen_method, journal_path, plan
from .specs import OF_FIELD, Spec, read_spec
from .variables import Pairs, known_name, read_pairs

REWEIGHED = ("hybrid", "weighted_simulation")
_FORMS = "Write F.cov=0.2, F.distribution=gumbel, R,F=0.3 for a correlation, or F={...} whole."


def _merged(old: Spec, law: Any, new: Spec) -> Spec:
    """What is not changed stays as the study wrote it: a cov stays a cov when the mean moves.

    ``law`` is the old one before any cut, extreme or field; None if it has no moments of its own.
    """
    kept, before = dict(old), old.get("distribution")
    family, spreads = new.get("distribution", before), {"std", "cov", "dispersion"}
    others = {key: old[key] for key in old.keys() - {"mean", *spreads, *PLACES, "shape"}}
    if law and before == "uniform" and new.keys() <= {"lower", "upper"}:
        kept = others | {"lower": law.support[0], "upper": law.support[1]}
    elif (law and before == "uniform") or (
        law and family != before and (before in ("beta", "gev") or not old.keys() & {"std", "cov"})
    ):
        bounds = ("lower", "upper") if before in ("uniform", "beta") else ()
        kept = {k: v for k, v in others.items() if k not in bounds} | {
            "mean": law.mean,
            "std": law.std,
        }
    if family == "uniform" and new.keys() >= {"lower", "upper"}:
        kept = others
    if places := new.keys() & {"mean", *PLACES}:
        if law and not kept.keys() & spreads and (kept.keys() & {*PLACES}) - places:
            kept["std"] = law.std
        kept = {key: v for key, v in kept.items() if key not in ("mean", *PLACES)}
    elif law and new.keys() & spreads and len(kept.get("quantiles", ())) > 1:
        kept = {key: v for key, v in kept.items() if key != "quantiles"} | {"mean": law.mean}
    if "mean" in kept and kept.keys() & spreads:  # the rest only repeated them
        kept = {key: value for key, value in kept.items() if key not in PLACES}
    own = [key for key in ("std", "cov", "dispersion") if key in kept]
    replaced = new.keys() & spreads or len(new.get("quantiles", ())) > 1
    kept = {key: value for key, value in kept.items() if key not in own[not replaced :]}
    return {
        key: v
        for key, v in kept.items()
        if key not in ("variance", "terms") or not new.keys() & {"variance", "terms"}
    } | new


def _new_law(name: str, spec: Spec, changes: Spec | None, context: Context) -> Any:
    if changes is not None:
        cuts = () if spec.get("distribution") in ("beta", "uniform") else ("lower", "upper")
        outer = (*cuts, "maximum_of", "minimum_of", *OF_FIELD)
        law = build(name, {k: v for k, v in spec.items() if k not in outer}, context)
        spec = _merged(spec, law if isinstance(law, Distribution) else None, changes)
    return build(name, spec, context)


def read_changes(study: Study, changes: Sequence[str]) -> tuple[dict[str, Any], Pairs | None]:
    """The new laws, and the whole new correlation if any pair changes."""
    law, model = study.runnable.law, study.runnable.model
    folder = study.path.parent
    constants: dict[str, float] = {}
    whole: dict[str, Spec] = {}
    partial: dict[str, Spec] = {}
    pairs: Pairs = {}
    for change in changes:
        key, _, value = (part.strip() for part in change.partition("="))
        node = Node({key: value}, repr(change))
        name = known_name(key, law.variables)
        if model.staged and name in law.constants and value and value[0] != "{":
            constants[name] = replace(node, value=value).number()
            continue
        if not value or not (value.startswith("{") or "," in key or "." in key):
            raise node.error(_FORMS)
        if "," in key:
            entry = parse_toml(f"x={value}", node.source)["x"] if value[0] == "{" else value
            pairs |= read_pairs(replace(node, value={key: entry}), law.variables)
            continue
        entire = value[0] == "{" and not key.lower().endswith(".quantiles")
        name, _, field = (key.strip('"'), "", "") if entire else key.rpartition(".")
        name = known_name(name, law.variables)
        if name not in law.places and (field or not model.staged):
            hint = "It is a constant." if name in law.constants else suggest(name, law.places)
            raise node.error(f"There is no random variable {name!r}. {hint}")
        if field:
            partial.setdefault(name, {}).update(
                read_spec(replace(node, value={field: value}), folder)
            )
        else:
            whole[name] = read_spec(
                replace(node, value=parse_toml(f"x={value}", node.source)["x"]), folder
            )
    laws: dict[str, Any] = {**constants}
    specs = study.specs | {name: {"value": value} for name, value in constants.items()} | whole
    context, before = Context(specs, study.let), Context(study.specs, study.let)
    following = [name for name, spec in specs.items() if constants and any(formulas_in(spec))]
    for name in [*whole, *partial, *following]:
        with Node(None, f"The new {name}").blame():
            new = _new_law(name, specs[name], partial.get(name), context)
            if name in whole | partial or repr(new) != repr(build(name, specs[name], before)):
                laws[name] = new
    kept = {pair: value for pair, value in law.correlation.items() if pair[::-1] not in pairs}
    correlation = kept | pairs if pairs else None
    if not model.staged:
        law.changed(laws, correlation)
    return laws, correlation


def _margin(study: Study, text: str, more: Iterable[str]) -> Formula:
    names = list(dict.fromkeys([*study.runnable.variables, *more]))
    names += unknown_names([text, *study.let.values()], [*names, *study.let])
    with Node(None, "--margin").blame():
        return Formula(text, names, let=study.let, arrays=True)


def what_if(
    study: Study, given: Overrides, changes: Sequence[str], margin: str | None = None
) -> tuple[Estimate, Estimate]:
    """The estimate as the study stands, and with the changes. A journal is only read."""
    if study.analysis.design:
        raise InputError(f"{study.path} is a design study; what-if needs a study of one design.")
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
    if study.model.kind == "by hand":
        before = learner_of(study, given).result()
    else:
        options = plan(study, given, [method])[method]
        before = METHODS[method](study.problem, **options, journal=journal and Replay(journal))
    after = before.what_if(laws, correlation=correlation, margin=formula)
    checks += before.check_runs
    said = tuple(warning for warning in before.warnings if "journal" in warning)
    after = replace(after, calls=after.calls + checks, check_runs=checks)
    return before, replace(after, title=study.title, warnings=after.warnings + said)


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
