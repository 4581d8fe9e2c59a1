"""A digest of what a limit state computes, the same in every process."""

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
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from ..model.limit_state import LimitState
from ..model.model import Model, stages_of
from ..model.system import System
from .task import is_library

_MUTATORS = frozenset(
    {"append", "appendleft", "extend", "insert", "add", "update", "setdefault"}
    | {"pop", "popleft", "popitem", "remove", "discard", "clear"}
)
_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR", "DELETE_ATTR")
_BUILDERS = ("__init__", "__post_init__")
_PLAIN = (str, bytes, numbers.Number, type(None), range, slice, PurePath, re.Pattern, enum.Enum)
# Library objects are followed this far: their own data is near the top, and caches lie below.
LIBRARY_DEPTH = 2


def digest(*parts: object) -> str:
    """Of parts whose repr is stable."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def fingerprint(function: Any) -> str:
    """The callable's own ``fingerprint``, or else one of its code and the values that it reads."""
    reader = _Reader()
    while True:  # what is used, and what is changed, only shows on the way
        before = len(reader.names), len(reader.changed)
        reader.seen.clear()
        description = reader.describe(function, root=True)
        if before == (len(reader.names), len(reader.changed)):
            return digest(description)


def _system(member: Any, describe: Callable[[Any], object]) -> object:
    if isinstance(member, System):
        return member.kind, [_system(m, describe) for m in member.members]
    return describe(member)


def model_fingerprint(model: LimitState) -> str:
    """Of all that the margins depend on."""
    return digest(_system(model.system, fingerprint))


def solver_fingerprint(model: LimitState) -> str:
    """Of all that the outputs depend on."""
    return digest([fingerprint(solver) for solver in model.solvers.values()])


def margin_mark(model: LimitState) -> tuple[str, ...]:
    """Tells apart the analyses that share a journal by their margins; a plain model has none."""

    def describe(member: Any) -> object:
        stages = stages_of(member)
        parts = (stages.margin, *stages.derived.values(), stages.regrouped) if stages else ()
        return list(map(fingerprint, parts))

    return (digest(_system(model.system, describe)),) if model.staged else ()


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _changed(code: types.CodeType, outer: set[str]) -> Iterator[str]:
    """The globals, ``outer`` names, attributes and text keys that ``code`` assigns or grows.

    The steps of an expression such as ``state["log"].append`` all start at one place in the source,
    which groups them. The last name before the change is the thing changed.
    """
    chains: dict[object, list[str]] = defaultdict(list)
    texts: dict[object, str] = {}
    for step in dis.get_instructions(code):
        op, name, at = step.opname, step.argval, step.positions or dis.Positions()
        chain = chains[at.lineno, at.col_offset]
        if op == "STORE_GLOBAL" or (op == "STORE_DEREF" and name in outer):
            yield name
        elif op == "LOAD_CONST" and isinstance(name, str):
            texts[at.end_lineno, (at.end_col_offset or 0) + 1] = name
        elif op == "LOAD_GLOBAL":
            chain.append(name)
        elif op.startswith(("LOAD_DEREF", "LOAD_FAST")):
            names = name if isinstance(name, tuple) else [name]
            chain.extend(n for n in names if n in outer)
        elif op in _ATTRIBUTES[:2] and name in _MUTATORS:
            yield from chain[-1:]
        elif op in _ATTRIBUTES or op.endswith("_SUBSCR"):
            key = name if op in _ATTRIBUTES else texts.get((at.end_lineno, at.end_col_offset))
            # A key of a local mapping is no one else's; an attribute may be reached through self.
            if key is not None and (chain or op in _ATTRIBUTES):
                chain.append(f".{key}")
            if op.startswith(("STORE", "DELETE")):
                yield from chain[-1:]


def _is_users(thing: Any) -> bool:
    """Of a module or a class."""
    name = thing.__name__ if inspect.ismodule(thing) else str(thing.__module__)
    if name.partition(".")[0] in sys.stdlib_module_names and name != "__main__":
        return False
    module = thing if inspect.ismodule(thing) else sys.modules.get(name)
    return not is_library(getattr(module, "__file__", None) or "<user>")


def _imported(name: str) -> str:
    """A digest of the user's file behind an import within a function, which may not have run."""
    try:
        spec = importlib.util.find_spec(name.partition(".")[0])
    except (ImportError, ValueError):
        return ""
    file = spec.origin if spec and spec.has_location else None
    return digest(Path(file).read_bytes()) if file and not is_library(file) else ""


class _Reader:
    """Describes a value as nested plain data, leaving out what the model itself changes."""

    def __init__(self) -> None:
        self.names = {"__call__", *_BUILDERS}
        self.changed: set[str] = set()
        self.seen: dict[int, object] = {}

    def describe(self, value: Any, depth: int = 0, *, root: bool = False) -> object:
        if isinstance(value, _PLAIN):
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
        if not _is_users(owner):
            return owner.__name__
        spaces = [vars(owner)]
        if inspect.isclass(owner):
            spaces = [vars(base) for base in owner.__mro__ if _is_users(base)]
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
        if _is_users(kind) or kind is types.SimpleNamespace:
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

    def _code(self, code: types.CodeType) -> object:
        # Instructions with their values: comments, docstrings and line numbers are left out.
        steps = [s for s in dis.get_instructions(code) if s.opname not in ("NOP", "EXTENDED_ARG")]
        arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        imports = [_imported(step.argval) for step in steps if step.opname == "IMPORT_NAME"]
        return arguments, imports, [(step.opname, self.describe(step.argval)) for step in steps]

    def _function(self, function: types.FunctionType, root: bool) -> object:
        code = function.__code__
        values = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                values[name] = cell.cell_contents
            except ValueError:  # not assigned yet
                continue
        if is_library(code.co_filename) and not root:
            return function.__qualname__, [self.describe(v) for v in values.values() if callable(v)]
        positional = code.co_varnames[: code.co_argcount]
        values |= dict(zip(positional[::-1], (function.__defaults__ or ())[::-1], strict=False))
        values |= function.__kwdefaults__ or {}
        outer = {*values, *code.co_freevars}
        for inner in _codes(code):
            self.names.update(inner.co_names)
            if code.co_name not in _BUILDERS:
                self.changed.update(_changed(inner, outer))
            read = {s.argval for s in dis.get_instructions(inner) if s.opname == "LOAD_GLOBAL"}
            values |= {
                name: function.__globals__[name] for name in read & function.__globals__.keys()
            }
        # numpy.add and the like look like changes of their module.
        kept = sorted(n for n, v in values.items() if n not in self.changed or inspect.ismodule(v))
        return self._code(code), [(name, self.describe(values[name])) for name in kept]
