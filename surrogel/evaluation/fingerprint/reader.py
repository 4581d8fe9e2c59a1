"""A digest of what a limit state computes, the same in every process.

Journals hold it, so it must stay as it is. What it overlooks is the business of `survey`.
"""

import contextlib
import dis
import enum
import functools
import hashlib
import importlib.util
import inspect
import numbers
import re
import sys
import types
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from ...model.limit_state import LimitState
from ...model.model import Model, stages_of
from ...model.system import KOfN, System
from ..origin import is_library
from .bytecode import changes, codes

BUILDERS = ("__init__", "__post_init__")
PLAIN = (str, bytes, numbers.Number, type(None), range, slice, PurePath, re.Pattern, enum.Enum)
# Library objects are followed this far: their own data is near the top, and caches lie below.
LIBRARY_DEPTH = 2


def digest(*parts: object) -> str:
    """Of parts whose repr is stable."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def fingerprint(function: Any) -> str:
    """The callable's own ``fingerprint``, or else one of its code and the values that it reads."""
    return Reader().read(function)


def over_system(member: Any, describe: Callable[[Any], object]) -> object:
    if isinstance(member, System):
        rule = (member.kind, member.k) if isinstance(member, KOfN) else member.kind
        return rule, [over_system(m, describe) for m in member.members]
    return describe(member)


def model_fingerprint(model: LimitState) -> str:
    """Of all that the margins depend on."""
    return digest(over_system(model.system, fingerprint))


def solver_fingerprint(model: LimitState) -> str:
    """Of all that the outputs depend on."""
    return digest([fingerprint(solver) for solver in model.solvers.values()])


def margin_mark(model: LimitState) -> tuple[str, ...]:
    """Tells apart the analyses that share a journal by their margins; a plain model has none."""

    def describe(member: Any) -> object:
        stages = stages_of(member)
        parts = (stages.margin, *stages.derived.values(), stages.regrouped) if stages else ()
        return list(map(fingerprint, parts))

    return (digest(over_system(model.system, describe)),) if model.staged else ()


def is_users(thing: Any) -> bool:
    """Of a module or a class."""
    name = thing.__name__ if inspect.ismodule(thing) else str(thing.__module__)
    if name.partition(".")[0] in sys.stdlib_module_names and name != "__main__":
        return False
    module = thing if inspect.ismodule(thing) else sys.modules.get(name)
    return not is_library(getattr(module, "__file__", None) or "<user>")


def own_module(name: str) -> Path | None:
    """The user's file behind an import, which may not have run."""
    try:
        spec = importlib.util.find_spec(name.partition(".")[0])
    except (ImportError, ValueError):
        return None
    file = spec.origin if spec and spec.has_location else None
    return Path(file) if file and not is_library(file) else None


def closure(function: types.FunctionType) -> dict[str, Any]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not assigned yet
            values[name] = cell.cell_contents
    return values


def defaults(function: types.FunctionType) -> dict[str, Any]:
    positional = function.__code__.co_varnames[: function.__code__.co_argcount]
    values = dict(zip(positional[::-1], (function.__defaults__ or ())[::-1], strict=False))
    return values | (function.__kwdefaults__ or {})


class Reader:
    """Describes a value as nested plain data, leaving out what the model itself changes."""

    def __init__(self) -> None:
        self.names = {"__call__", *BUILDERS}
        self.changed: set[str] = set()
        self.seen: dict[int, object] = {}

    def read(self, function: Any) -> str:
        while True:  # what is used, and what is changed, only shows on the way
            before = len(self.names), len(self.changed)
            self._begin()
            description = self.describe(function, root=True)
            if before == (len(self.names), len(self.changed)):
                return digest(description)

    def _begin(self) -> None:
        self.seen.clear()

    def describe(self, value: Any, depth: int = 0, *, root: bool = False) -> object:
        if isinstance(value, PLAIN):
            return repr(value.item() if isinstance(value, np.generic) else value)
        if callable(value) and isinstance(own := getattr(value, "fingerprint", None), str):
            return own
        if id(value) in self.seen:
            return "cycle"
        self.seen[id(value)] = value
        try:
            return digest(self._compound(value, depth, root))
        finally:
            # A module or function is described once; data, wherever it stands.
            if not callable(value) and not inspect.ismodule(value):
                del self.seen[id(value)]

    def _compound(self, value: Any, depth: int, root: bool) -> object:
        if isinstance(value, types.FunctionType):
            return self._function(value, root)
        if isinstance(value, types.CodeType):
            return self._code(value)
        if isinstance(value, types.MethodType):
            return self.describe(value.__func__, root=root), self.describe(value.__self__)
        if isinstance(value, functools.partial):
            return self.describe(value.func, root=root), self.describe((value.args, value.keywords))
        if isinstance(value, property | functools.cached_property):
            return self.describe(value.fget if isinstance(value, property) else value.func)
        if isinstance(value, Model):
            return self.describe(value.solver, root=root), self.describe(value.margin, root=root)
        if inspect.ismodule(value) or inspect.isclass(value):
            return self._namespace(value)
        if isinstance(value, np.ndarray):
            if value.dtype.hasobject:
                return self.describe(value.tolist(), depth)
            return value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, dict | types.MappingProxyType):
            return self._members(value, value, depth)
        if isinstance(value, list | tuple):
            return [self.describe(item, depth) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(str(self.describe(item, depth)) for item in value)
        return self._object(value, depth)

    def _members(self, mapping: Mapping[Any, Any], keys: Iterable[Any], depth: int) -> object:
        kept = [key for key in keys if f".{key}" not in self.changed]
        described = sorted(((str(self.describe(key)), key) for key in kept), key=lambda p: p[0])
        return [(text, self.describe(mapping[key], depth)) for text, key in described]

    def _namespace(self, owner: Any) -> object:
        if not is_users(owner):
            return owner.__name__
        spaces = [vars(owner)]
        if inspect.isclass(owner):
            spaces = [vars(base) for base in owner.__mro__ if is_users(base)]
        wanted = self.names - self.changed
        return [self._members(space, wanted & space.keys(), 0) for space in spaces]

    def _object(self, value: Any, depth: int) -> object:
        kind = type(value)
        own = dict(getattr(value, "__dict__", {}))
        own |= {n: getattr(value, n, None) for n in getattr(kind, "__slots__", ())}
        for wrapped in ("__wrapped__", "pyfunc", "py_func"):  # lru_cache, numpy.vectorize, numba
            if inner := own.get(wrapped) or (hasattr(kind, wrapped) and getattr(value, wrapped)):
                return self.describe(inner)
        cached = functools.cached_property
        keys = [key for key in own if not isinstance(getattr(kind, key, None), cached)]
        if is_users(kind) or kind is types.SimpleNamespace:
            keys = [key for key in keys if not key.startswith("__")]
            return self.describe(kind), self._members(own, keys, depth)
        standard = kind.__module__.partition(".")[0] in sys.stdlib_module_names
        if standard or depth >= LIBRARY_DEPTH or hasattr(kind, "fileno"):
            return kind.__name__, getattr(value, "__name__", "") if callable(value) else ""
        if hasattr(kind, "to_numpy"):  # a table or a column of pandas
            return self.describe(value.to_numpy(), depth)
        keys = [key for key in keys if not key.startswith("_")]
        name = value.__name__ if isinstance(value, np.ufunc) else kind.__name__
        return name, self._members(own, keys, depth + 1)

    def _imported(self, name: str) -> str:
        """A digest of the user's file behind an import within a function."""
        return digest(file.read_bytes()) if (file := own_module(name)) else ""

    def _code(self, code: types.CodeType) -> object:
        # Instructions with their values: comments, docstrings and line numbers are left out.
        steps = [s for s in dis.get_instructions(code) if s.opname not in ("NOP", "EXTENDED_ARG")]
        arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        imports = [self._imported(step.argval) for step in steps if step.opname == "IMPORT_NAME"]
        return arguments, imports, [(step.opname, self.describe(step.argval)) for step in steps]

    def _function(self, function: types.FunctionType, root: bool) -> object:
        code = function.__code__
        if is_library(code.co_filename) and not root:
            enclosed = closure(function).values()
            return function.__qualname__, [self.describe(v) for v in enclosed if callable(v)]
        values = closure(function) | defaults(function)
        outer = {*values, *code.co_freevars}
        for inner in codes(code):
            self.names.update(inner.co_names)
            if code.co_name not in BUILDERS:
                self.changed.update(changes(inner, outer))
            read = {s.argval for s in dis.get_instructions(inner) if s.opname == "LOAD_GLOBAL"}
            values |= {
                name: function.__globals__[name] for name in read & function.__globals__.keys()
            }
        # numpy.add and the like look like changes of their module.
        kept = sorted(n for n, v in values.items() if n not in self.changed or inspect.ismodule(v))
        return self._code(code), [(name, self.describe(values[name])) for name in kept]
