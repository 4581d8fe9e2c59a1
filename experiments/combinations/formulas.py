"""The formulas of a generated study: text that is valid both in a study file and in Python.

Arrays have their samples along the last axis, so ``max(stress)`` is the largest member of each.
"""

import functools
import re
from collections.abc import Mapping
from types import CodeType
from typing import Any

import numpy as np

Formula = float | str

FUNCTIONS = {
    "pi": np.pi,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "abs": np.abs,
    "hypot": np.hypot,
    "where": np.where,
    "max": functools.partial(np.max, axis=0),
    "min": functools.partial(np.min, axis=0),
    "mean": functools.partial(np.mean, axis=0),
}
_NAME = re.compile(r"(?<!')\b[^\W\d]\w*")  # a word in quotes is a label


def names_in(formula: Formula) -> list[str]:
    """The variables, constants, terms and outputs that a formula names, each once."""
    if not isinstance(formula, str):
        return []
    return [name for name in dict.fromkeys(_NAME.findall(formula)) if name not in FUNCTIONS]


def substitute(formula: Formula, texts: Mapping[str, str]) -> Formula:
    """The formula with other text in the place of some names."""
    if not isinstance(formula, str):
        return formula
    return _NAME.sub(lambda match: texts.get(match[0], match[0]), formula)


def expand(formula: Formula, terms: Mapping[str, Formula]) -> Formula:
    """The formula with these terms written out, also where one term uses another."""
    while any(name in terms for name in names_in(formula)):
        formula = substitute(formula, {name: f"({term})" for name, term in terms.items()})
    return formula


def evaluate(formula: Formula, values: Mapping[str, Any]) -> Any:
    """The value of a formula, computed by Python and numpy."""
    if not isinstance(formula, str):
        return formula
    arguments = {name: values[name] for name in names_in(formula)}
    return eval(_compiled(formula), {"__builtins__": {}, **FUNCTIONS}, arguments)


@functools.lru_cache(maxsize=1000)
def _compiled(formula: str) -> CodeType:
    return compile(formula, "<formula>", "eval")
