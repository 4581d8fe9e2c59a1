"""From a variable as it was written to its law."""

import inspect
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..checks import suggest
from ..errors import InputError, SurrogelWarning
from ..model.distributions.base import Distribution, Truncated
from ..model.distributions.derived import Maximum, Minimum, Mixture
from ..model.distributions.discrete import Discrete
from ..model.distributions.families import FAMILIES
from ..model.joint.conditional import Conditional
from ..model.joint.distribution import Variable
from ..model.joint.field import RandomField
from ..model.joint.following import Recipe, with_recipe
from .document import Percent
from .formula import Formula, signature_of, unknown_names
from .specs import OF_FIELD, TEXTS, Spec, Unworked

# A cov above this is far more often a percentage without its sign than a real spread.
SUSPECT_COV = 2.0
# A figure given twice, as std and as cov, may differ by the rounding in a printed table.
ROUNDING = 0.02
# The keys that say where a law lies, other than its mean.
PLACES = ("bias", "fractile", "median", "quantiles")
_OWN_KEYS = {"discrete": ("values", "probabilities"), "mixture": ("laws", "weights")}


@dataclass
class Context:
    """What the formulas among a law's parameters can use: ``specs`` of the variables by name (None
    for a design variable), and the terms of ``let``.
    """

    specs: Mapping[str, Spec | None] = field(default_factory=dict)
    let: Mapping[str, object] = field(default_factory=dict)
    _open: list[str] = field(default_factory=list)

    def formula(self, text: str) -> Formula:
        later = unknown_names(self.let.values(), [*self.specs, *self.let])
        formula = Formula(str(text), [*self.specs, *later], let=self.let, arrays=True)
        for name in formula.variables:
            if name not in self.specs:
                raise InputError(f"The formula uses {name!r}. {suggest(name, self.specs)}")
            if any(isinstance(v, str) for v in (self.specs[name] or {}).get("values", ())):
                raise InputError(
                    f"{name} has labels, so a formula cannot use it. Use given and cases."
                )
        return formula

    def constant(self, name: str) -> float | None:
        if (spec := self.specs[name]) is None or not _is_constant(spec):
            return None
        if name in self._open:
            raise InputError(f"The constants go in a circle: {' -> '.join([*self._open, name])}.")
        self._open.append(name)
        try:
            return float(build(name, spec, self))  # type: ignore[arg-type]
        finally:
            self._open.pop()


def _is_constant(spec: Spec) -> bool:
    family = spec.get("distribution")
    return family == "constant" or (family is None and spec.keys() - {*TEXTS} == {"value"})


def formulas_in(value: Any) -> Iterator[Unworked]:
    if isinstance(value, Unworked):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from formulas_in(item)


def _worked(value: Any, work: Callable[[str], Any]) -> Any:
    if isinstance(value, dict):
        return {key: _worked(item, work) for key, item in value.items()}
    if isinstance(value, list):
        return [_worked(item, work) for item in value]
    return work(value) if isinstance(value, Unworked) else value


def build(name: str, spec: Spec, context: Context | None = None) -> Variable:
    """The distribution or the constant. It is conditional if a formula in it uses a random
    variable, and it follows the constants that its formulas use.
    """
    context = context or Context()
    formulas = {str(text): context.formula(text) for text in formulas_in(spec)}
    known = {n: context.constant(n) for f in formulas.values() for n in f.variables}
    constants = {parent: value for parent, value in known.items() if value is not None}
    if len(constants) == len(known) and not spec.keys() & {"given", "cases"}:
        of_constants = _OfConstants(name, spec, formulas)
        variable: Variable = of_constants(**constants)
        recipe = Recipe(of_constants, {parent: parent for parent in constants}, constants)
        return with_recipe(variable, recipe) if constants else variable
    if _is_constant(spec):
        raise InputError("A constant cannot depend on a random variable; put that under [let].")
    if spec.keys() & {*OF_FIELD}:
        raise InputError("The law of a field cannot depend on a random variable.")
    nominal = spec.get("nominal")
    if isinstance(nominal, Unworked):
        formula = formulas[nominal]
        nominal = formula(**constants) if constants.keys() >= {*formula.variables} else None
    return _conditional(name, spec, formulas, context, nominal)


def _conditional(
    name: str, spec: Spec, formulas: dict[str, Formula], context: Context, nominal: float | None
) -> Conditional:
    figures = {key: value for key, value in spec.items() if key not in TEXTS}
    texts = {key: spec[key] for key in TEXTS if key in spec}
    return Conditional(_Dependent(name, figures, formulas, context), nominal=nominal, **texts)


@dataclass(frozen=True)
class _OfConstants:
    """Makes a variable whose formulas use constants alone, from the values of those."""

    name: str
    spec: Spec
    formulas: dict[str, Formula]

    def __call__(self, /, **constants: float) -> Variable:
        given = _worked(self.spec, lambda text: self.formulas[text](**constants))
        return _constant(given) if _is_constant(given) else _with_field(self.name, given)

    @property
    def conditional(self) -> Conditional:
        """What the variable becomes if one of its constants is given a distribution."""
        return _conditional(self.name, self.spec, self.formulas, Context(), None)


class _Dependent:
    """The function of a conditional law."""

    def __init__(
        self, name: str, spec: Spec, formulas: dict[str, Formula], context: Context
    ) -> None:
        self._name, self._spec, self._formulas = name, spec, formulas
        self._parents = [n for formula in formulas.values() for n in formula.variables]
        if not spec.keys() & {"given", "cases"}:
            return
        if not spec.keys() >= {"given", "cases"}:
            raise InputError("given names a discrete variable, and cases has a law for each value.")
        if (parent := spec["given"]) not in context.specs:
            raise InputError(f"There is no variable {parent!r}. {suggest(parent, context.specs)}")
        values = [str(value) for value in (context.specs[parent] or {}).get("values", ())]
        if not values or set(values) != set(spec["cases"]):
            raise InputError(
                f"cases needs a law for each value of the discrete variable {parent}: "
                f"{', '.join(values) or 'it has none'}."
            )
        self._parents.append(parent)

    @cached_property
    def _text(self) -> str:
        """What `Conditional` shows in its repr."""
        return _written(self._spec)

    @property
    def __signature__(self) -> inspect.Signature:
        return signature_of(self._parents)

    def __call__(self, /, **values: Any) -> Distribution:
        spec = dict(self._spec)
        if parent := spec.pop("given", None):
            cases, value = spec.pop("cases"), values[parent]
            spec |= cases.get(str(value)) or cases[str(int(value))]
        return _law(None, _worked(spec, lambda text: self._formulas[text](**values)))


def _written(value: Any) -> str:
    if isinstance(value, list):
        return f"[{'; '.join(map(_written, value))}]"
    if not isinstance(value, dict):
        return f"{value:.12g}" if isinstance(value, float) else str(value)
    texts = {key: _written(item) for key, item in value.items()}
    texts |= {key: f"({texts[key]})" for key, item in value.items() if isinstance(item, dict)}
    return ", ".join(text if k == "distribution" else f"{k}={text}" for k, text in texts.items())


def _with_field(name: str, given: Spec) -> Distribution | RandomField:
    own = {key: given.pop(key) for key in OF_FIELD if key in given}
    if own and not own.keys() >= {"points", "length"}:
        raise InputError(f"A field needs points and a length, and only a field takes {min(own)}.")
    law = _law(name, given)
    return RandomField(law, **own) if own else law


def _law(name: str | None, given: Spec) -> Distribution:
    """``lower`` and ``upper`` cut a family that has no bounds, before any extreme is taken.

    Without a ``name`` the numbers may be arrays, and nothing may be given twice.
    """
    given = dict(given)
    if (family := given.pop("distribution", None)) in (None, "constant"):
        raise InputError('It needs a distribution, such as "normal" or "constant".')
    if "value" in given:
        raise InputError(f"A {family} variable takes a mean; only a constant has a value.")
    if ("shape" in given) != (family == "gev"):
        raise InputError("gev needs a shape, and no other distribution takes one.")
    for other, keys in _OWN_KEYS.items():
        if (family == other) != (keys[0] in given) or (family != other and keys[1] in given):
            raise InputError(f"{other} needs {keys[0]}, and no other takes {' or '.join(keys)}.")
    if stray := given.keys() & {"given", "cases", *OF_FIELD}:
        raise InputError(f"{min(stray)} belongs to a variable, not to a part of its law.")
    extremes = [
        (f, given.pop(k))
        for k, f in (("maximum_of", Maximum), ("minimum_of", Minimum))
        if k in given
    ]
    if len(extremes) > 1:
        raise InputError("Give maximum_of or minimum_of, not both.")
    bounded = family in ("beta", "uniform")
    cut = {key: given.pop(key) for key in ("lower", "upper") if key in given and not bounded}
    law: Distribution
    if family in _OWN_KEYS:
        if stray := given.keys() - {*_OWN_KEYS[family], *TEXTS, "nominal"}:
            raise InputError(f"A {family} variable takes no {min(stray)}.")
        given |= {"laws": [_law(name, part) for part in given["laws"]]} if "laws" in given else {}
        law = Discrete(**given) if family == "discrete" else Mixture(**given)
    else:
        law = _family(name, family, given) if name else FAMILIES[family](**given)
    law = Truncated(law, **cut) if cut else law
    for extreme, size in extremes:
        law = extreme(law, size, nominal=law.nominal, note=law.note)
    return law


def _family(name: str, family: str, given: Spec) -> Distribution:
    """A table may give more than fixes the law; the rest must then agree with it."""
    check_spread(name, given)
    spare: Spec = {}
    figures = len(given.keys() - {"quantiles"}) + len(given.get("quantiles", ()))
    if family == "uniform" and given.keys() >= {"lower", "upper"}:
        spare = {key: given.pop(key) for key in ("mean", "std", "cov", *PLACES) if key in given}
    elif family == "uniform" and (given.keys() & {"lower", "upper"} or figures < 2):
        raise InputError("A uniform variable needs lower and upper, or a mean and a spread.")
    elif "mean" in given and given.keys() & {"std", "cov"}:
        spare = {key: given.pop(key) for key in (*PLACES, "dispersion") if key in given}
    elif not given.keys() & {"mean", *PLACES}:
        raise InputError(
            f"A {family} variable needs a mean, a median, quantiles, or a nominal with its "
            "fractile or bias."
        )
    law = FAMILIES[family](**given)
    if law.nominal is None and spare.get("bias", 0) > 0:
        law.nominal = law.mean / spare["bias"]
    elif law.nominal is None and 0 < spare.get("fractile", 0) < 1:
        law.nominal = float(law.ppf(spare["fractile"]))
    by = "the bounds" if family == "uniform" and "lower" in given else "the mean and the spread"
    for key, value in spare.items():
        scale = law.std / (abs(law.mean) or math.nan) if key in ("cov", "dispersion") else law.std
        for stated, implied in _implied(law, key, value):
            # A bias with two decimals is off by up to 0.5%, however narrow the law.
            if not abs(stated - implied) <= ROUNDING * max(
                scale, abs(stated) / 4 * (key in PLACES)
            ):
                what = {"bias": "bias × nominal", "fractile": "nominal"}.get(key, key)
                raise InputError(f"{what} is {stated:g}, but {by} make it {implied:g}.")
    return law


def _implied(law: Distribution, key: str, value: Any) -> list[tuple[float, float]]:
    """What the key states, each with what the law makes of that."""
    cov = law.std / (abs(law.mean) or math.nan)
    if key in ("bias", "fractile"):
        if law.nominal is None:
            raise InputError(f"{key} cannot be {value:g}.")
        return [
            (value * law.nominal, law.mean)
            if key == "bias"
            else (law.nominal, float(law.ppf(value)))
        ]
    if key in ("median", "quantiles"):
        quantiles = {0.5: value} if key == "median" else value
        return [(x, float(law.ppf(p))) for p, x in quantiles.items()]
    spreads = {"std": law.std, "cov": cov, "dispersion": math.sqrt(math.log1p(cov**2))}
    return [(value, spreads.get(key, law.mean))]


def _constant(given: Spec) -> float:
    idle = ("distribution", *TEXTS, *(key for key in ("std", "cov") if not given.get(key)))
    given = {key: value for key, value in given.items() if key not in idle}
    # In a table of which most rows are random, a constant may have a nominal value too.
    nominal, bias = given.pop("nominal", None), given.pop("bias", None)
    if nominal is not None and not given.keys() & {"value", "mean"}:
        given["value"] = nominal if bias is None else bias * nominal
    elif nominal is not None and bias is not None:
        stated = given["value" if "value" in given else "mean"]
        if not math.isclose(bias * nominal, stated, rel_tol=ROUNDING):
            raise InputError(f"A constant has one value, not {stated:g} and {bias * nominal:g}.")
    if given.keys() not in ({"value"}, {"mean"}):
        raise InputError(f"A constant has one value and nothing else; got {', '.join(given)}.")
    (value,) = given.values()
    if not math.isfinite(value):
        raise InputError(f"The constant works out as {value}.")
    return value if isinstance(value, int) else float(value)


def check_spread(name: str, given: Spec) -> None:
    """Refuses what has two readings, and leaves one of ``std`` and ``cov`` where both agree."""
    if isinstance(given.get("std"), Percent) and not isinstance(given.get("mean"), Percent):
        raise InputError("std is in the variable's own units. For a share of the mean, write cov.")
    if given.get("cov", 0) > SUSPECT_COV and not isinstance(given["cov"], Percent):
        cov = given["cov"]
        warnings.warn(
            f"The cov of {name} is {cov:g}, which is {100 * cov:g}%. If {cov:g}% is meant, write "
            f'{cov / 100:g} or "{cov:g}%".',
            SurrogelWarning,
            stacklevel=3,
        )
    if given.keys() >= {"mean", "std", "cov"}:
        implied = abs(given["mean"]) * given.pop("cov")
        if not math.isclose(given["std"], implied, rel_tol=ROUNDING):
            raise InputError(f"std is {given['std']:g}, but cov makes it {implied:g}. Give one.")
