"""Read the changes that `what-if` is given, as new distributions and a new correlation."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..checks import suggest
from ..model.distributions.base import Distribution
from .distributions import LOCATION_KEYS, Context, build
from .document import Node, parse_toml
from .reader import Study
from .specs import FIELD_KEYS, TEXT_KEYS, Spec, read_spec
from .variables import CorrelatedPairs, known_name, read_pairs

_FORMS = (
    "This change cannot be read. Write F.cov=0.2 or F.distribution=gumbel to change one "
    "parameter, R,F=0.3 for a correlation, or F={...} for a whole new distribution."
)
_LOCATIONS = {"mean", *LOCATION_KEYS}
_SPREADS = ("std", "cov", "dispersion")
_BOUNDS = {"lower", "upper"}
_EXPANSION_KEYS = {"variance", "terms"}


def _without(spec: Spec, *keys: str) -> Spec:
    return {key: value for key, value in spec.items() if key not in keys}


def _count_locations(spec: Spec) -> int:
    """Return how many parameters say where the distribution lies. Two fix its spread as well."""
    return len(spec.keys() & (_LOCATIONS - {"quantiles"})) + len(spec.get("quantiles", ()))


def _restated(old: Spec, distribution: Distribution, new: Spec) -> Spec:
    """Return ``old`` by its bounds or its moments, if as written it cannot take the change."""
    family = old["distribution"]
    rest = _without(old, *_LOCATIONS, *_SPREADS, "shape")
    if family == "uniform" and new.keys() <= _BOUNDS:
        lower, upper = distribution.support
        return rest | {"lower": lower, "upper": upper}
    has_spread = bool(old.keys() & _SPREADS)
    locations = _count_locations(old)
    is_by_bounds = family == "uniform" and old.keys() >= _BOUNDS
    suits_this_family_only = (
        family in ("beta", "gev") or "dispersion" in old or (not has_spread and locations < 2)
    )
    changes_family = new.get("distribution", family) != family
    adds_parameter = bool((new.keys() - old.keys()) & {*_LOCATIONS, *_SPREADS})
    if is_by_bounds or (suits_this_family_only and changes_family):
        if family in ("uniform", "beta"):
            rest = _without(rest, *_BOUNDS)
    elif has_spread or locations < 2 or not adds_parameter:
        return old
    return rest | {"mean": distribution.mean, "std": distribution.std}


def _merged(old: Spec, new: Spec) -> Spec:
    """Apply the changes. The rest stays as written, so a cov stays a cov when the mean moves."""
    spreads = [key for key in _SPREADS if key in old]
    if spreads:
        # What only repeated the rest would contradict it after the change.
        preferred = ("bias", "fractile") if "nominal" in new else ()
        by_priority = dict.fromkeys([*preferred, "mean", *LOCATION_KEYS])
        locations = [key for key in by_priority if key in old]
        old = _without(old, *spreads[1:], *locations[1:])
    if new.keys() & _LOCATIONS and (spreads or _count_locations(old) < 2):
        old = _without(old, *_LOCATIONS)
    if new.keys() & _SPREADS or _count_locations(new) > 1:
        old = _without(old, *_SPREADS)
    if new.get("distribution", old.get("distribution")) == "uniform" and new.keys() >= _BOUNDS:
        old = _without(old, *_LOCATIONS, *_SPREADS)
    if new.keys() & _EXPANSION_KEYS:
        old = _without(old, *_EXPANSION_KEYS)
    return old | new


def _changed(name: str, spec: Spec, changes: Spec, context: Context) -> Spec:
    """Return the spec with the changes. If it has ``cases``, they apply to each."""
    if "cases" in spec:
        of_variable = ("given", *TEXT_KEYS)
        of_each_case = _without(changes, *of_variable)
        shared = _without(spec, "cases", *of_variable)
        cases = {
            value: _changed(name, shared | case, of_each_case, context)
            for value, case in spec["cases"].items()
        }
        kept = {key: value for key, value in (spec | changes).items() if key in of_variable}
        return kept | {"cases": cases}
    truncation = () if spec.get("distribution") in ("beta", "uniform") else _BOUNDS
    plain_spec = _without(spec, *truncation, "maximum_of", "minimum_of", *FIELD_KEYS)
    plain = build(name, plain_spec, context)
    if isinstance(plain, Distribution):
        spec = _restated(spec, plain, changes)
    return _merged(spec, changes)


@dataclass
class _Changes:
    """These are the changes as they were written, sorted by their kind."""

    constants: dict[str, float] = field(default_factory=dict)
    whole: dict[str, Spec] = field(default_factory=dict)
    partial: dict[str, Spec] = field(default_factory=dict)
    pairs: CorrelatedPairs = field(default_factory=dict)

    def read(self, change: str, study: Study) -> None:
        """Add one change, in any of the forms that `_FORMS` lists, or the value of a constant."""
        joint, folder = study.runnable.joint, study.path.parent
        key, _, text = (part.strip() for part in change.partition("="))
        node = Node(text, repr(change))
        is_table = text.startswith("{")

        def table() -> Any:
            return parse_toml(f"x={text}", node.source)["x"]

        name = known_name(key, joint.variables)
        if name in joint.constants and text and not is_table:
            self.constants[name] = node.number()
        elif not text or not (is_table or "," in key or "." in key):
            raise node.error(_FORMS)
        elif "," in key:
            pair = {key: table() if is_table else text}
            self.pairs |= read_pairs(replace(node, value=pair), joint.variables)
        else:
            is_whole = is_table and not key.lower().endswith(".quantiles")
            name, _, parameter = (key.strip('"'), "", "") if is_whole else key.rpartition(".")
            name = known_name(name, joint.variables)
            # The margin of a solver's outputs may take a variable that is new.
            may_be_new = study.runnable.model.staged and not parameter
            if name not in joint.places and not may_be_new:
                is_constant = name in joint.constants
                hint = (
                    "It is a constant, so it has a value and no distribution."
                    if is_constant
                    else suggest(name, joint.places)
                )
                raise node.error(f"There is no random variable {name!r}. {hint}")
            if parameter:
                spec = read_spec(replace(node, value={parameter: text}), folder)
                self.partial.setdefault(name, {}).update(spec)
            else:
                self.whole[name] = read_spec(replace(node, value=table()), folder)


def read_changes(
    study: Study, changes: Sequence[str]
) -> tuple[dict[str, Any], CorrelatedPairs | None]:
    """Return the new variables, and the whole new correlation if any pair changes."""
    joint, model = study.runnable.joint, study.runnable.model
    written = _Changes()
    for change in changes:
        written.read(change, study)
    constant_specs = {name: {"value": value} for name, value in written.constants.items()}
    specs = study.specs | constant_specs | written.whole
    context = Context(specs, study.let)
    variables: dict[str, Any] = dict(written.constants)
    for name in written.whole | written.partial:
        with Node(None, f"The new {name}").blame():
            spec = specs[name]
            if name in written.partial:
                spec = _changed(name, spec, written.partial[name], context)
            variables[name] = build(name, spec, context)
    correlation = None
    if pairs := written.pairs:
        kept = {pair: value for pair, value in joint.correlation.items() if pair[::-1] not in pairs}
        correlation = kept | pairs
    if not model.staged:
        joint.changed(variables, correlation, model.used)  # For its checks.
    return variables, correlation
