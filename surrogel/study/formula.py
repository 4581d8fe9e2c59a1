"""Formulas over named variables, as functions that take floats or arrays."""

import contextlib
import functools
import graphlib
import inspect
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ..checks import suggest
from ..errors import InputError
from ..evaluation.fingerprint import digest
from ..io.textfiles import plain_name
from ..model.functions.arguments import ReturnError
from ..phrases import plural
from .syntax import COMPARISONS, Instruction, parse


def _comparison(test: np.ufunc) -> Callable[[Any, Any], Any]:
    # A plain comparison is false for NaN, which would hide it behind a branch.
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


# Name → the function, and how many arguments it takes; 0 is two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{
        name: (getattr(np, name), 1)
        for name in (
            *("sqrt", "cbrt", "exp", "log", "log10", "abs", "sign", "floor", "ceil"),
            *("sin", "cos", "tan", "sinh", "cosh", "tanh", "radians", "degrees"),
        )
    },
    **{f"a{name}": (getattr(np, f"arc{name}"), 1) for name in ("sin", "cos", "tan")},
    "ln": (np.log, 1),
    "atan2": (np.arctan2, 2),
    "hypot": (lambda *values: functools.reduce(np.hypot, values), 0),
    "min": (lambda *values: functools.reduce(np.minimum, values), 0),
    "max": (lambda *values: functools.reduce(np.maximum, values), 0),
    "where": (lambda test, a, b: np.where(np.isnan(test), np.nan, np.where(test, a, b)), 3),
}
_OPERATIONS: dict[str, tuple[Callable[..., Any], int]] = FUNCTIONS | {
    "negative": (np.negative, 1),
    "+": (np.add, 2),
    "-": (np.subtract, 2),
    "*": (np.multiply, 2),
    "/": (np.divide, 2),
    "^": (np.power, 2),
    "<": (_comparison(np.less), 2),
    "<=": (_comparison(np.less_equal), 2),
    ">": (_comparison(np.greater), 2),
    ">=": (_comparison(np.greater_equal), 2),
}
# Of one argument, over the values of an array.
REDUCTIONS: dict[str, Callable[..., Any]] = {
    "min": np.min, "max": np.max, "sum": np.sum, "mean": np.mean,
}  # fmt: skip
_SYNONYMS = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "if": "where"}
# There is no e: an eccentricity left out of the variables would silently be 2.718.
_PI = ("pi", "PI", "π")


class _Keyword(inspect.Parameter):
    """A keyword parameter whose name may be one that Python reserves, such as lambda or yield."""

    def __init__(self, name: str) -> None:
        super().__init__("_", inspect.Parameter.KEYWORD_ONLY)
        self._name = name


def signature_of(names: Iterable[str]) -> inspect.Signature:
    """Return the signature of a function that takes ``names`` by keyword."""
    return inspect.Signature([_Keyword(name) for name in dict.fromkeys(names)])


def _operation(step: Instruction, arrays: bool) -> Instruction:
    """Return a call under the proper name of its function, after checking its arguments."""
    if step.text == "LOG":
        raise InputError(
            "LOG is ambiguous: it has base 10 in a spreadsheet, and base e elsewhere. Write ln or "
            "log10."
        )
    name = plain_name(step.text).lower()
    name = _SYNONYMS.get(name, name)
    if arrays and name in REDUCTIONS and (step.arity == 1 or name not in _OPERATIONS):
        if step.arity > 1:
            raise InputError(f"{name} takes one array, but is given {step.arity} arguments.")
        return step._replace(kind="reduce", text=name)
    if name not in _OPERATIONS:
        hint = "Write a power as a^b." if name in ("pow", "power") else suggest(name, FUNCTIONS)
        raise InputError(
            f"There is no function {step.text!r}. If you mean a product, write * before the "
            f"bracket. {hint}"
        )
    arity = _OPERATIONS[name][1]
    if arity == 0 and step.arity < 2:
        raise InputError(f"{name} takes at least 2 arguments, but is given {step.arity}.")
    if arity > 0 and step.arity != arity:
        hint = (
            " A comma separates arguments, so write numbers with a decimal point."
            if step.arity > arity
            else ""
        )
        raise InputError(
            f"{name} takes {plural(arity, 'argument')}, but is given {step.arity}.{hint}"
        )
    return step._replace(text=name)


def _looked_up(name: str, known: Mapping[str, str]) -> Instruction:
    if (found := known.get(name) or known.get(plain_name(name))) is not None:
        return Instruction("name", found)
    if name in _PI:
        return Instruction("number", "", value=math.pi)
    hint = suggest(name, dict.fromkeys(known.values()))
    if name == "e":
        hint += " For Euler's number write exp(1)."
    raise InputError(f"The formula uses {name!r}, which is not defined. {hint}")


def _compile(text: object, known: Mapping[str, str], arrays: bool) -> tuple[Instruction, ...]:
    """Return the steps with their names looked up, and their constant parts evaluated."""
    steps: list[Instruction] = []
    is_comparison: list[bool] = []  # For each value on the stack.
    for step in parse(text, arrays):
        if step.kind == "name":
            step = _looked_up(step.text, known)
        elif step.arity:
            if step.kind == "call":
                step = _operation(step, arrays)
            first, *others = is_comparison[-step.arity :]
            if first != (step.text == "where") or any(others):
                raise InputError(
                    "A comparison may stand only as the first argument of where, and where needs "
                    "one there. Write it as in where(x > 0, a, b)."
                )
            del is_comparison[-step.arity :]
        is_comparison.append(step.kind == "call" and step.text in COMPARISONS)
        if step.kind == "call" and all(s.kind == "number" for s in steps[-step.arity :]):
            value = float(_evaluate([*steps[-step.arity :], step], {}))
            del steps[-step.arity :]
            step = Instruction("number", "", value=value)
        if step.kind == "number" and not math.isfinite(step.value):
            raise InputError(
                f"A part of the formula is always {step.value}, whatever the inputs. Look for a "
                "division by zero, an overflow, or the root or logarithm of a negative number."
            )
        # How a number is spelt must not enter the fingerprint.
        steps.append(step._replace(text="") if step.kind == "number" else step)
    if is_comparison[0]:
        raise InputError(
            "The formula must give a number, not a comparison. In place of R > S, write the margin "
            "R - S; failure is a margin at or below 0."
        )
    return tuple(steps)


def _indexed(array: Any, index: str) -> Any:
    if np.ndim(array) < 2:
        raise ReturnError(f"[{index}] follows a number, not an array")
    ends = [int(end) if end else None for end in index.split(":")]
    is_slice = len(ends) > 1
    last = len(array) if is_slice else len(array) - 1
    part = array[slice(*ends)] if is_slice else array
    if not len(part) or any(not -len(array) <= (end or 0) <= last for end in ends[:2]):
        raise ReturnError(
            f"[{index}] does not fit an array of {len(array):,} values, which are counted from 0"
        )
    return part if is_slice else array[ends[0]]


def _evaluate(steps: Iterable[Instruction], values: Mapping[str, Any]) -> Any:
    """Run the steps. Points lie along the last axis, and an array's values along the one before."""
    stack: list[Any] = []
    with np.errstate(all="ignore"):  # The evaluator reports a NaN, with its point.
        for kind, text, arity, value in steps:
            if kind == "call":
                lengths = {len(a) for a in stack[-arity:] if np.ndim(a) > 1} - {1}
                if len(lengths) > 1:
                    sizes = " and ".join(map(str, sorted(lengths)))
                    raise ReturnError(
                        f"the operation {text} is applied to arrays of different lengths, {sizes}"
                    )
                stack[-arity:] = [_OPERATIONS[text][0](*stack[-arity:])]
            elif kind == "index":
                stack[-1] = _indexed(stack[-1], text)
            elif kind == "reduce":
                if np.ndim(stack[-1]) > 1:
                    stack[-1] = REDUCTIONS[text](stack[-1], axis=0)
            else:
                stack.append(values[text] if kind == "name" else value)
    return stack[0]


def _names(steps: Iterable[Instruction]) -> set[str]:
    return {step.text for step in steps if step.kind == "name"}


def _terms(
    let: Mapping[str, object], known: Mapping[str, str], arrays: bool
) -> dict[str, tuple[Instruction, ...]]:
    """Return the compiled terms, each after those that it uses."""
    terms = {}
    for name, given in let.items():
        text = repr(given) if type(given) in (int, float) else given
        try:
            terms[name] = _compile(text, known, arrays)
        except InputError as error:
            raise InputError(f"In the term {name!r}: {error}") from None
    uses = {name: sorted(_names(steps) & terms.keys()) for name, steps in terms.items()}
    try:
        return {name: terms[name] for name in graphlib.TopologicalSorter(uses).static_order()}
    except graphlib.CycleError as error:
        raise InputError(
            "The terms of [let] are defined by one another in a circle: "
            f"{' -> '.join(error.args[1])}. Define one of them without the others."
        ) from None


def one_line(text: str) -> str:
    """Return the text on one line, without the comments between its lines."""
    return " ".join(re.sub("#.*\n", "", text).split())


class Formula:
    """A formula makes ``text`` a function of its ``variables``: those of ``names`` that it uses.

    ``let`` names terms, in any order, that the formula and one another may use. With ``arrays``
    it may index and reduce them.
    ``fingerprint`` changes with the meaning, and not with spacing or unused terms.

    >>> Formula("R - F / A", ["R", "F", "d", "L"], let={"A": "d^2"})(R=5, F=8, d=2)
    3.0
    """

    def __init__(
        self,
        text: object,
        names: Iterable[str],
        *,
        let: Mapping[str, object] | None = None,
        arrays: bool = False,
    ) -> None:
        names, let = list(names), let or {}
        if both := let.keys() & names:
            raise InputError(
                f"{min(both)!r} is both a variable and a term of [let]. Rename one of them."
            )
        known = {plain_name(n): n for n in (*names, *let)} | {n: n for n in (*names, *let)}
        terms = _terms(let, known, arrays)
        self.text = text
        self._steps = _compile(text, known, arrays)
        used = _names(self._steps)
        for name in reversed(terms):
            if name in used:
                used |= _names(terms[name])
        self._terms = {name: steps for name, steps in terms.items() if name in used}
        self._let = {name: let[name] for name in self._terms}
        self.variables = tuple(name for name in names if name in used)
        parts = sorted([("", self._steps), *self._terms.items()])
        self.fingerprint = digest([(name, list(map(tuple, steps))) for name, steps in parts])

    @property
    def __signature__(self) -> inspect.Signature:
        return signature_of(self.variables)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def _tell(self, telling: object, name: str) -> str:
        pairs = (*self._let.items(), (name, self.text))
        return "\n".join(one_line(f"{each} = {text}") for each, text in pairs)

    def __call__(self, /, **given: Any) -> Any:
        """Evaluate at one point, or at many if no variable is itself an array."""
        found = self._on_points(**{n: np.asarray(given[n])[..., None] for n in self.variables})
        return found[..., 0] if np.ndim(found) > 1 else float(np.squeeze(found))

    def _on_points(self, /, **given: Any) -> Any:
        values = {name: np.asarray(given[name], dtype=float) for name in self.variables}
        for name, steps in self._terms.items():
            values[name] = _evaluate(steps, values)
        return _evaluate(self._steps, values)


def unknown_names(texts: Iterable[object], known: Iterable[str]) -> list[str]:
    """Return the names in these formulas that are not ``known``. `Formula` reports mistakes."""
    plain = {plain_name(name) for name in (*known, *_PI)}
    found = []
    for text in texts:
        with contextlib.suppress(InputError):
            found += [step.text for step in parse(text, arrays=True) if step.kind == "name"]
    return [name for name in dict.fromkeys(found) if plain_name(name) not in plain]
