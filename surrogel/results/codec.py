"""The JSON form of results.

The annotations of the result classes are the schema: nothing else lists their fields.
"""

import dataclasses
import functools
import math
import reprlib
import sys
import types
import typing
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..checks import Array
from ..errors import InputError
from ..evaluation.records.calls import Call, RunTable

FORMAT_VERSION = 1

_NON_FINITE = ("inf", "-inf", "nan")
_WORDS = {
    float: "a number", int: "a whole number", bool: "true or false", str: "text",
    tuple: "a list", dict: "an object",
}  # fmt: skip


@functools.cache
def _stored(cls: Any) -> dict[str, Any]:
    """The type of each field that is stored: those with no leading underscore."""
    hints = typing.get_type_hints(cls)
    return {f.name: hints[f.name] for f in dataclasses.fields(cls) if not f.name.startswith("_")}


def _below(pointer: str, key: object) -> str:
    """The JSON pointer (RFC 6901) of a member."""
    return f"{pointer}/{str(key).replace('~', '~0').replace('/', '~1')}"


def _plain(value: Any, pointer: str, non_finite: dict[str, str], but: tuple[str, ...] = ()) -> Any:
    """``but`` names fields to leave out."""
    if dataclasses.is_dataclass(value):
        cls: Any = type(value)
        tag = {"type": cls.__name__} if hasattr(value, "to_dict") else {}
        value = tag | {name: getattr(value, name) for name in _stored(cls) if name not in but}
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {k: _plain(item, _below(pointer, k), non_finite, but) for k, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item, f"{pointer}/{k}", non_finite, but) for k, item in enumerate(value)]
    if isinstance(value, float) and not math.isfinite(value):
        non_finite[pointer] = repr(value)
        return None
    return value


def to_dict(result: Any) -> dict[str, Any]:
    """Strict JSON: a number that is not finite is ``None``, and "non_finite" says which it was."""
    non_finite: dict[str, str] = {}
    fields = _plain(result, "", non_finite)
    return {"format_version": FORMAT_VERSION, **fields, "non_finite": non_finite}


def same(result: Any, other: Any) -> bool:
    """Equality in which NaN equals NaN, so that a result equals its stored copy."""

    def compared(value: Any) -> object:
        non_finite: dict[str, str] = {}
        return _plain(value, "", non_finite, ("record",)), non_finite

    return type(other) is type(result) and compared(result) == compared(other)


def from_dict(data: Mapping[str, Any], base: type, classes: Mapping[str, type]) -> Any:
    """The inverse of `to_dict`. ``classes`` holds ``base`` and its subclasses, by name."""
    fields = dict(data)
    del fields["format_version"]
    non_finite = fields.pop("non_finite", None)
    if not isinstance(non_finite, dict) or any(v not in _NON_FINITE for v in non_finite.values()):
        raise InputError(f"/non_finite must map places to {', '.join(_NON_FINITE)}")
    return _Reader(classes, non_finite).read(fields, base, "")


@dataclasses.dataclass(frozen=True)
class _Reader:
    classes: Mapping[str, type]
    non_finite: Mapping[str, str]

    def read(self, value: Any, hint: Any, pointer: str) -> Any:
        hint = tuple[Call, ...] if hint is RunTable else hint
        origin, parts = typing.get_origin(hint) or hint, typing.get_args(hint)
        if origin in (types.UnionType, typing.Union):
            if value is None and pointer not in self.non_finite:
                return None
            kinds = [part for part in parts if part is not types.NoneType]  # any list comes last
            if isinstance(value, str) and str in kinds:
                return value
            return self.read(value, kinds[-1 if isinstance(value, list) else 0], pointer)
        if (origin is np.ndarray or hint == Array) and isinstance(value, list):
            if value and all(isinstance(item, str) for item in value):  # a variable's labels
                return np.array(value)
            width = len(value[0]) if value and isinstance(value[0], list) else 0
            row: Any = types.GenericAlias(tuple, (float,) * width) if width else float
            return np.array(self._tuple(value, (row, ...), pointer))
        if origin is float and value is None and pointer in self.non_finite:
            return float(self.non_finite[pointer])
        if origin is float and type(value) in (int, float) and abs(value) <= sys.float_info.max:
            return float(value)
        if origin in (int, bool, str) and type(value) is origin:
            return value
        if origin is tuple and isinstance(value, list):
            return self._tuple(value, parts, pointer)
        if origin is dict and isinstance(value, dict):
            read = {k: self.read(item, parts[1], _below(pointer, k)) for k, item in value.items()}
            # A point's integer constants stay integers, so that it can be given to the model.
            return read | {k: item for k, item in value.items() if type(item) is int}
        if dataclasses.is_dataclass(origin) and isinstance(value, dict):
            return self._record(dict(value), origin, pointer)
        found = "null" if value is None else reprlib.repr(value)
        raise InputError(f"{pointer} must be {_WORDS.get(origin, 'an object')}, but is {found}")

    def _tuple(self, items: list[Any], parts: tuple[Any, ...], pointer: str) -> tuple[Any, ...]:
        hints = parts[:1] * len(items) if parts[-1] is ... else parts
        if len(hints) != len(items):
            raise InputError(f"{pointer} must have {len(hints)} entries, but has {len(items)}")
        return tuple(self.read(item, hints[k], f"{pointer}/{k}") for k, item in enumerate(items))

    def _record(self, fields: dict[str, Any], cls: Any, pointer: str) -> Any:
        if cls in self.classes.values():
            name = self.read(fields.pop("type", None), str, f"{pointer}/type")
            if not issubclass(self.classes.get(name, object), cls):
                raise InputError(f"{pointer}/type is {reprlib.repr(name)}, which is not known")
            cls = self.classes[name]
        hints = _stored(cls)
        for name in sorted(fields.keys() - hints.keys()):
            raise InputError(f"{_below(pointer, name)} is not a field of {cls.__name__}")
        # A field with a plain default may be absent, as in a file from before it was added.
        for field in dataclasses.fields(cls):
            optional = field.default is not dataclasses.MISSING or field.default_factory is dict
            if not field.init:  # it follows from the others
                fields.pop(field.name, None)
            elif field.name not in fields and not optional:
                raise InputError(f"{pointer}/{field.name} is missing")
        return cls(**{k: self.read(item, hints[k], f"{pointer}/{k}") for k, item in fields.items()})
