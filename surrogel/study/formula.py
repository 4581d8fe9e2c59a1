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
    """The signature of a function that takes ``names`` by keyword."""
    return inspect.Signature([_Keyword(name) for name in dict.fromkeys(names)])


def _operation(step: Instruction, arrays: bool) -> Instruction:
    if step.text == "LOG":
        raise InputError("LOG has base 10 in a spreadsheet and e elsewhere. Write ln or log10.")
    name = plain_name(step.text).lower()
    name = _SYNONYMS.get(name, name)
    if arrays and name in REDUCTIONS and (step.arity == 1 or name not in _OPERATIONS):
        if step.arity > 1:
            raise InputError(f"{name} takes one array, got {step.arity} arguments.")
        return step._replace(kind="reduce", text=name)
    if name not in _OPERATIONS:
        hint = "Write a^b." if name in ("pow", "power") else suggest(name, FUNCTIONS)
        raise InputError(f"There is no function {step.text!r} (a product needs its *). {hint}")
    arity = _OPERATIONS[name][1]
    if step.arity != arity if arity else step.arity < 2:
        raise InputError(
            f"{name} takes {arity or 'at least 2'} argument(s), got {step.arity}."
            + " Numbers take a decimal point." * (step.arity > arity > 0)
        )
    return step._replace(text=name)


def _value(name: str, known: Mapping[str, str]) -> Instruction:
    if (found := known.get(name) or known.get(plain_name(name))) is not None:
        return Instruction("name", found)
    if name in _PI:
        return Instruction("number", "", value=math.pi)
    hint = suggest(name, dict.fromkeys(known.values()))
    hint += " For Euler's number write exp(1)." * (name == "e")
    raise InputError(f"The formula uses {name!r}, which is not defined. {hint}")


def _compile(text: object, known: Mapping[str, str], arrays: bool) -> tuple[Instruction, ...]:
    """The steps with their names looked up, and the parts without a variable worked out."""
    steps: list[Instruction] = []
    tests: list[bool] = []  # for each value on the stack, whether it is a comparison
    for step in parse(text, arrays):
        if step.kind == "name":
            step = _value(step.text, known)
        elif step.arity:
            step = _operation(step, arrays) if step.kind == "call" else step
            if tests[-step.arity :] != [step.text == "where"] + [False] * (step.arity - 1):
                raise InputError("Write a condition as in where(x > 0, a, b), and nowhere else.")
            del tests[-step.arity :]
        tests.append(step.kind == "call" and step.text in COMPARISONS)
        if step.kind == "call" and all(s.kind == "number" for s in steps[-step.arity :]):
            value = float(_evaluate([*steps[-step.arity :], step], {}))
            del steps[-step.arity :]
            step = Instruction("number", "", value=value)
        if step.kind == "number" and not math.isfinite(step.value):
            raise InputError(f"A part of the formula is always {step.value}, whatever the inputs.")
        steps.append(step._replace(text="") if step.kind == "number" else step)
    if tests[0]:
        raise InputError("Write a margin, not a comparison: R - S, which fails at or below 0.")
    return tuple(steps)


def _indexed(array: Any, index: str) -> Any:
    if np.ndim(array) < 2:
        raise ReturnError(f"[{index}] follows a number, not an array")
    ends = [int(end) if end else None for end in index.split(":")]
    last = len(array) - (len(ends) == 1)
    part = array[slice(*ends)] if len(ends) > 1 else array
    if not len(part) or any(not -len(array) <= (end or 0) <= last for end in ends[:2]):
        raise ReturnError(f"[{index}] does not fit an array of {len(array):,}, which counts from 0")
    return part if len(ends) > 1 else array[ends[0]]


def _evaluate(steps: Iterable[Instruction], values: Mapping[str, Any]) -> Any:
    """The points run along the last axis, and an array's values along one before it."""
    stack: list[Any] = []
    with np.errstate(all="ignore"):  # the gate reports NaN, with its point
        for kind, text, arity, value in steps:
            if kind == "call":
                lengths = {len(a) for a in stack[-arity:] if np.ndim(a) > 1} - {1}
                if len(lengths) > 1:
                    sizes = " and ".join(map(str, sorted(lengths)))
                    raise ReturnError(f"{text} has arrays of different lengths, {sizes}")
                stack[-arity:] = [_OPERATIONS[text][0](*stack[-arity:])]
            elif kind == "index":
                stack[-1] = _indexed(stack[-1], text)
            elif kind == "reduce":
                stack[-1] = (
                    REDUCTIONS[text](stack[-1], axis=0) if np.ndim(stack[-1]) > 1 else stack[-1]
                )
            else:
                stack.append(values[text] if kind == "name" else value)
    return stack[0]


def _names(steps: Iterable[Instruction]) -> set[str]:
    return {step.text for step in steps if step.kind == "name"}


def _terms(
    let: Mapping[str, object], known: Mapping[str, str], arrays: bool
) -> dict[str, tuple[Instruction, ...]]:
    """The compiled terms, each after those that it uses."""
    terms = {}
    for name, text in let.items():
        try:
            terms[name] = _compile(
                repr(text) if type(text) in (int, float) else text, known, arrays
            )
        except InputError as error:
            raise InputError(f"In the term {name!r}: {error}") from None
    uses = {name: sorted(_names(steps) & terms.keys()) for name, steps in terms.items()}
    try:
        return {name: terms[name] for name in graphlib.TopologicalSorter(uses).static_order()}
    except graphlib.CycleError as error:
        raise InputError(f"The terms go in a circle: {' -> '.join(error.args[1])}.") from None


def one_line(text: str) -> str:
    """Without the comments between its lines."""
    return " ".join(re.sub("#.*\n", "", text).split())


class Formula:
    """``text`` as a function of those of ``names`` that it uses, which are its ``variables``.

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
        for name in let.keys() & names:
            raise InputError(f"{name!r} is both a variable and a term.")
        known = {plain_name(n): n for n in (*names, *let)} | {n: n for n in (*names, *let)}
        terms = _terms(let, known, arrays)
        self.text = text
        self._steps = _compile(text, known, arrays)
        used = _names(self._steps)
        for name in reversed(terms):
            used |= _names(terms[name]) if name in used else set()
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
        """At one point; or if no value is an array of its own, at many."""
        found = self._on_points(**{n: np.asarray(given[n])[..., None] for n in self.variables})
        return found[..., 0] if np.ndim(found) > 1 else float(np.squeeze(found))

    def _on_points(self, /, **given: Any) -> Any:
        values = {name: np.asarray(given[name], dtype=float) for name in self.variables}
        for name, steps in self._terms.items():
            values[name] = _evaluate(steps, values)
        return _evaluate(self._steps, values)


def unknown_names(texts: Iterable[object], known: Iterable[str]) -> list[str]:
    """Those that these formulas use beyond ``known``. A mistake in one is left for `Formula`."""
    plain, found = {plain_name(name) for name in (*known, *_PI)}, []
    for text in texts:
        with contextlib.suppress(InputError):
            found += [step.text for step in parse(text, True) if step.kind == "name"]
    return [name for name in dict.fromkeys(found) if plain_name(name) not in plain]
