"""This module writes a function call as the user would type it, for the record of a result."""

import inspect
import math
import numbers
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

# A longer list is referred to by name.
MOST_ITEMS = 100


def _literal(value: Any) -> str:
    """Return the value as Python source, or raise `TypeError` if it has no short literal."""
    if isinstance(value, np.ndarray | np.generic):
        if value.size > MOST_ITEMS:
            raise TypeError
        value = value.tolist()
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if value is None or isinstance(value, str | range):
        return repr(value)
    if isinstance(value, numbers.Integral) or (isinstance(value, float) and math.isfinite(value)):
        return repr(value)
    if type(value) in (list, tuple) and len(value) <= MOST_ITEMS:
        return f"[{', '.join(map(_literal, value))}]"
    if type(value) is dict and len(value) <= MOST_ITEMS:
        pairs = (f"{k!r}: {_literal(item)}" for k, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    raise TypeError


def typed_call(name: str, function: Callable[..., Any], given: Mapping[str, Any]) -> str:
    """Return the call as text, without the arguments that have their default value.

    An object that has no literal, such as the problem, is written as the name of its parameter.
    """
    parts = []
    for key, parameter in inspect.signature(function).parameters.items():
        if key not in given or given[key] is parameter.default:
            continue
        try:
            text = _literal(given[key])
        except TypeError:
            text = key
        required = parameter.default is parameter.empty
        positional = required and parameter.kind != parameter.KEYWORD_ONLY
        if text != repr(parameter.default):
            parts.append(text if positional else f"{key}={text}")
    return f"{name}({', '.join(parts)})"
