"""The changes that `what-if` is given, as new laws and a new correlation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..checks import suggest
from ..model.distributions.base import Distribution
from .distributions import PLACES, Context, build
from .document import Node, parse_toml
from .reader import Study
from .specs import OF_FIELD, TEXTS, Spec, read_spec
from .variables import CorrelatedPairs, known_name, read_pairs

_FORMS = "Write F.cov=0.2, F.distribution=gumbel, R,F=0.3 for a correlation, or F={...} whole."
_PLACES = {"mean", *PLACES}
_SPREADS = ("std", "cov", "dispersion")
_CUTS = {"lower", "upper"}


def _without(spec: Spec, *keys: str) -> Spec:
    return {key: value for key, value in spec.items() if key not in keys}


def _places(spec: Spec) -> int:
    """How many figures say where the law lies. Two fix its spread as well."""
    return len(spec.keys() & _PLACES - {"quantiles"}) + len(spec.get("quantiles", ()))


def _restated(old: Spec, law: Distribution, new: Spec) -> Spec:
    """By its bounds or its moments, if the way in which it was written cannot take the change."""
    before, spread = old["distribution"], bool(old.keys() & _SPREADS)
    rest = _without(old, *_PLACES, *_SPREADS, "shape")
    if before == "uniform" and new.keys() <= _CUTS:
        return rest | {"lower": law.support[0], "upper": law.support[1]}
    by_bounds = before == "uniform" and old.keys() >= _CUTS
    own = before in ("beta", "gev") or "dispersion" in old or (not spread and _places(old) < 2)
    if by_bounds or (own and new.get("distribution", before) != before):
        rest = _without(rest, *_CUTS) if before in ("uniform", "beta") else rest
        return rest | {"mean": law.mean, "std": law.std}
    if not spread and _places(old) > 1 and (new.keys() - old.keys()) & {*_PLACES, *_SPREADS}:
        return rest | {"mean": law.mean, "std": law.std}
    return old


def _merged(old: Spec, new: Spec) -> Spec:
    """What is not changed stays as the study wrote it: a cov stays a cov when the mean moves."""
    if spreads := [key for key in _SPREADS if key in old]:
        # What only repeated the rest would contradict it after the change.
        first = ("bias", "fractile") * ("nominal" in new) + ("mean", *PLACES)
        places = [key for key in dict.fromkeys(first) if key in old]
        old = _without(old, *spreads[1:], *places[1:])
    if new.keys() & _PLACES and (spreads or _places(old) < 2):
        old = _without(old, *_PLACES)
    if new.keys() & _SPREADS or _places(new) > 1:
        old = _without(old, *_SPREADS)
    if new.get("distribution", old.get("distribution")) == "uniform" and new.keys() >= _CUTS:
        old = _without(old, *_PLACES, *_SPREADS)
    return (_without(old, "variance", "terms") if new.keys() & {"variance", "terms"} else old) | new


def _changed(name: str, spec: Spec, changes: Spec, context: Context) -> Spec:
    """A change of a variable with ``cases`` holds in each of them."""
    if "cases" in spec:
        own = _without(changes, "given", *TEXTS)
        shared = _without(spec, "given", "cases", *TEXTS)
        cases = {
            k: _changed(name, shared | case, own, context) for k, case in spec["cases"].items()
        }
        kept = {key: value for key, value in spec.items() if key in ("given", *TEXTS)}
        return kept | {k: v for k, v in changes.items() if k not in own} | {"cases": cases}
    cuts = () if spec.get("distribution") in ("beta", "uniform") else _CUTS
    inner = build(name, _without(spec, *cuts, "maximum_of", "minimum_of", *OF_FIELD), context)
    spec = _restated(spec, inner, changes) if isinstance(inner, Distribution) else spec
    return _merged(spec, changes)


def read_changes(
    study: Study, changes: Sequence[str]
) -> tuple[dict[str, Any], CorrelatedPairs | None]:
    """The new laws, and the whole new correlation if any pair changes."""
    law, model = study.runnable.joint, study.runnable.model
    folder = study.path.parent
    constants: dict[str, float] = {}
    whole: dict[str, Spec] = {}
    partial: dict[str, Spec] = {}
    pairs: CorrelatedPairs = {}
    for change in changes:
        key, _, value = (part.strip() for part in change.partition("="))
        node = Node({key: value}, repr(change))
        name = known_name(key, law.variables)
        if name in law.constants and value and value[0] != "{":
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
    context = Context(specs, study.let)
    for name in whole | partial:
        with Node(None, f"The new {name}").blame():
            spec = specs[name]
            if name in partial:
                spec = _changed(name, spec, partial[name], context)
            laws[name] = build(name, spec, context)
    kept = {pair: value for pair, value in law.correlation.items() if pair[::-1] not in pairs}
    correlation = kept | pairs if pairs else None
    if not model.staged:
        law.changed(laws, correlation, model.used)
    return laws, correlation
