"""The fingerprint: a digest of what a limit state computes, the same in every process.

Journals hold it, so no description in this file may change. What it overlooks is left to `survey`.
Of a model that is too large to read in a fraction of a second, only a part is read.
"""

import contextlib
import enum
import functools
import hashlib
import importlib.util
import inspect
import itertools
import numbers
import re
import sys
import types
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from ...model.functions.limit_state import LimitState
from ...model.functions.model import Model, stages_of
from ...model.functions.system import KOfN, System
from ..running.fixed import file_digest
from .bytecode import changes, codes, globals_read, instructions
from .libraries import is_library
from .limits import current_limits, new_look
from .own_objects import is_own, public_attributes
from .releases import ADDED_IN_SECOND, Release, as_released

BUILDERS = ("__init__", "__post_init__")
PLAIN = (str, bytes, numbers.Number, type(None), range, slice, PurePath, re.Pattern, enum.Enum)
# Library objects are followed this far: their own data is near the top, and caches lie below.
LIBRARY_DEPTH = 2
# One pass reads this many bytes of bytecode, some 1,500 lines, in the file that the model starts
# in, and as many again in all others.
MOST_CODE = 60_000
# It reads this many values in lists, mappings and objects, and this many bytes of arrays.
MOST_VALUES, MOST_BYTES = 20_000, 16_000_000
# A function is charged this many bytes beyond its bytecode, and a container this many values.
FUNCTION_COST, CONTAINER_COST = 100, 5
# How deeply values may lie within one another, and how many full passes are made.
MOST_NESTING, MOST_PASSES = 60, 3
# Beyond the limit on code, this many further functions still count by their bytes.
MOST_OUTLINES = 200
# Of a list, mapping or array that is too large, this many entries are read.
SAMPLE = 200
UNREAD = "unread"
_SIMPLE = frozenset({int, float, bool, type(None)})


def digest(*parts: object) -> str:
    """Return the SHA-256 digest of parts whose repr is the same in every process."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def fingerprint(function: Any) -> str:
    """Return the callable's own ``fingerprint``, or else one of its code and what that reads."""
    return Describer().read(function)


def over_system(member: Any, describe: Callable[[Any], object]) -> object:
    """Describe a function, or a system by its rule and each of its members."""
    if isinstance(member, System):
        rule = (member.kind, member.k) if isinstance(member, KOfN) else member.kind
        return rule, [over_system(m, describe) for m in member.members]
    return describe(member)


def model_fingerprint(model: LimitState) -> str:
    """Return the fingerprint of all that the margins depend on."""
    with new_look(len(model.functions)):
        return digest(over_system(model.system, fingerprint))


def solver_fingerprint(model: LimitState) -> str:
    """Return the fingerprint of all that the solvers' outputs depend on."""
    with new_look(len(model.solvers)):
        return digest([fingerprint(solver) for solver in model.solvers.values()])


def margin_mark(model: LimitState) -> tuple[str, ...]:
    """Return a digest of a `Model`'s margins, to tell apart the analyses of a journal; or none."""

    def describe(member: Any) -> object:
        stages = stages_of(member)
        parts = (stages.margin, *stages.derived.values(), stages.regrouped) if stages else ()
        return list(map(fingerprint, parts))

    with new_look(len(model.functions)):
        return (digest(over_system(model.system, describe)),) if model.staged else ()


def is_users(thing: Any) -> bool:
    """Return whether a module or a class is the user's, and not a library's."""
    name = thing.__name__ if inspect.ismodule(thing) else str(thing.__module__)
    if name.partition(".")[0] in sys.stdlib_module_names and name != "__main__":
        return False
    module = thing if inspect.ismodule(thing) else sys.modules.get(name)
    return not is_library(getattr(module, "__file__", None) or "<user>")


def users_module(name: str) -> Path | None:
    """Return the user's file behind an import, without running it."""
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


def _outline(code: types.CodeType) -> object:
    """Describe code cheaply, by its bytes and constants, and not by what it refers to."""
    return [
        (inner.co_code, inner.co_names, [c for c in inner.co_consts if type(c) in (str, *_SIMPLE)])
        for inner in codes(code)
    ]


class Describer:
    """This describes a value as nested plain data, leaving out what the model itself changes.

    Of a user's module or class, only the ``names`` that the code mentions count. ``changed`` has
    the names that the code assigns, such as a counter; an attribute or a key starts with a dot.
    Both sets grow during a pass, so passes are made until they have settled.

    The ``depth`` of a value counts the library objects around it. The ``root`` is the model itself,
    which is read even if it lies in a library.
    """

    def __init__(self) -> None:
        self.names = {"__call__", *BUILDERS}
        self.changed: set[str] = set()
        self.seen: dict[int, object] = {}
        self.limits = current_limits()
        self.cuts = 0  # how often something was too large to read
        self._scale = self.limits.scale * self.limits.share
        self._home: str | None = None  # the file that the model starts in
        self._hashes: dict[int, tuple[object, str]] = {}
        self._files: dict[str, str] = {}
        self._begin()

    def read(self, function: Any) -> str:
        """Return the digest of a callable."""
        passes = 0.0
        while True:
            before = len(self.names), len(self.changed)
            self._begin()
            description = self.describe(function, root=True)
            if before == (len(self.names), len(self.changed)):
                return digest(description)
            passes += self._share_spent()
            if passes >= MOST_PASSES:
                self._cut()
                return digest(description)

    def _begin(self) -> None:
        self.seen.clear()
        self._code_left = dict.fromkeys(("home", "others"), MOST_CODE * self._scale)
        self._values_left = MOST_VALUES * self._scale
        self._bytes_left = MOST_BYTES * self._scale
        self._outlines_left = MOST_OUTLINES * self._scale
        self._nesting = 0

    def _share_spent(self) -> float:
        """Return what share of its limits this pass has spent."""
        code_left, values_left = min(self._code_left.values()), max(self._values_left, 0)
        return 1 - min(code_left / MOST_CODE, values_left / MOST_VALUES) / self._scale

    def _cut(self) -> str:
        """Note that something was too large to read, and return what stands for it."""
        self.cuts += 1
        self.limits.cut_short = True
        return UNREAD

    def _unread(self, module: str) -> None:
        """Called for each module that has code beyond the limits. The survey overrides this."""

    def describe(self, value: Any, depth: int = 0, *, root: bool = False) -> object:
        kind = type(value)
        if kind in _SIMPLE or (kind is str and len(value) < SAMPLE):
            return repr(value)
        if kind in (str, bytes) and not self._spend_bytes(len(value)):
            return len(value), value[:: len(value) // SAMPLE + 1]
        if isinstance(value, PLAIN):
            return repr(value.item() if isinstance(value, np.generic) else value)
        if callable(value) and isinstance(own := getattr(value, "fingerprint", None), str):
            return own
        if id(value) in self.seen:
            return "cycle"
        is_data = not callable(value) and not inspect.ismodule(value)
        has_code = kind in (types.FunctionType, types.CodeType, types.ModuleType, type)
        too_deep = self._nesting >= MOST_NESTING * min(self.limits.scale, 2)
        if too_deep and kind is types.FunctionType:
            self._unread(str(value.__globals__.get("__name__")))
        if too_deep or (self._values_left <= 0 and not has_code):
            return self._cut()
        self.seen[id(value)] = value
        self._values_left -= CONTAINER_COST
        self._nesting += 1
        try:
            return digest(self._compound(value, depth, root))
        finally:
            self._nesting -= 1
            # A module or function is described once; data, wherever it stands.
            if is_data:
                del self.seen[id(value)]

    def _spend_values(self, count: int) -> bool:
        """Charge this many values to the pass, and return whether they may be read."""
        if count > max(self._values_left, SAMPLE):
            self._cut()
            self._values_left -= SAMPLE
            return False
        self._values_left -= count
        return True

    def _spend_bytes(self, count: int) -> bool:
        if count > max(self._bytes_left, 8 * SAMPLE):
            self._cut()
            return False
        self._bytes_left -= count
        return True

    def _spend_code(self, code: types.CodeType) -> bool:
        self._home = self._home or code.co_filename
        place = "home" if code.co_filename == self._home else "others"
        size = sum(FUNCTION_COST + len(inner.co_code) for inner in codes(code))
        if size > self._code_left[place]:
            self._cut()
            return False
        self._code_left[place] -= size
        return True

    def _compound(self, value: Any, depth: int, root: bool) -> object:
        if isinstance(value, types.FunctionType):
            is_read = root or not is_library(value.__code__.co_filename)
            if is_read and not self._spend_code(value.__code__):
                self._unread(str(value.__globals__.get("__name__")))
                self._outlines_left -= 1
                return _outline(value.__code__) if self._outlines_left > 0 else UNREAD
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
            return self._array(value, depth)
        if isinstance(value, dict | types.MappingProxyType):
            if self._spend_values(2 * len(value)):
                return self._members(value, value, depth)
            return len(value), self._members(value, itertools.islice(value, SAMPLE), depth)
        if isinstance(value, list | tuple):
            if self._spend_values(len(value)):
                return [self.describe(item, depth) for item in value]
            sample = value[:: len(value) // SAMPLE + 1]
            return len(value), [self.describe(item, depth) for item in sample]
        if isinstance(value, set | frozenset):
            return self._set(value, depth)
        return self._object(value, depth)

    def _array(self, array: np.ndarray, depth: int) -> object:
        step = array.size // SAMPLE + 1
        if array.dtype.hasobject:
            if array.size <= max(self._values_left, SAMPLE):
                return self.describe(array.tolist(), depth)
            return self._cut(), array.shape, self.describe(array.flat[::step].tolist(), depth)
        if not self._spend_bytes(array.nbytes):
            return array.shape, array.dtype.str, np.asarray(array).flat[::step].tobytes()
        if id(array) not in self._hashes:  # holding the array keeps its id from being used again
            self._hashes[id(array)] = array, hashlib.sha256(array.tobytes()).hexdigest()
        return array.shape, array.dtype.str, self._hashes[id(array)][1]

    def _set(self, items: set[Any] | frozenset[Any], depth: int) -> object:
        """Describe a set whole or by its size. Its order varies, so a part cannot stand for it."""
        if not self._spend_values(len(items)):
            return len(items)
        cuts, values_left = self.cuts, self._values_left
        described = sorted(str(self.describe(item, depth)) for item in items)
        if self.cuts == cuts:
            return described
        self._values_left = min(values_left, 0)
        return len(items)

    def _members(self, mapping: Mapping[Any, Any], keys: Iterable[Any], depth: int) -> object:
        kept = [key for key in keys if f".{key}" not in self.changed]
        described = sorted(((str(self.describe(key)), key) for key in kept), key=lambda p: p[0])
        return [(text, self.describe(mapping[key], depth)) for text, key in described]

    def _namespace(self, owner: Any) -> object:
        """Describe a module or a class."""
        if not is_users(owner):
            return owner.__name__
        if self._outlines_left <= 0:
            self._unread(owner.__name__ if inspect.ismodule(owner) else str(owner.__module__))
            return self._cut()
        spaces = [vars(owner)]
        if inspect.isclass(owner):
            spaces = [vars(base) for base in owner.__mro__ if is_users(base)]
        wanted = self.names - self.changed
        return [self._members(space, wanted & space.keys(), 0) for space in spaces]

    def _object(self, value: Any, depth: int) -> object:
        """Describe an object of any other kind by its class and its attributes."""
        kind = type(value)
        attributes = dict(getattr(value, "__dict__", {}))
        attributes |= {n: getattr(value, n, None) for n in getattr(kind, "__slots__", ())}
        for name in ("__wrapped__", "pyfunc", "py_func"):  # lru_cache, numpy.vectorize, numba
            wrapped = attributes.get(name) or (hasattr(kind, name) and getattr(value, name))
            if wrapped:
                return self.describe(wrapped)
        if is_own(kind):
            return self._own_object(value, depth)
        # In the first release, a user's subclass of a distribution inherited no unit or note.
        if self.limits.release is Release.FIRST and any(map(is_own, kind.__mro__)):
            attributes = {
                k: v for k, v in attributes.items() if k not in ADDED_IN_SECOND or v != ""
            }
        if not self._spend_values(2 * len(attributes)):
            attributes = dict(itertools.islice(attributes.items(), SAMPLE))
        cached = functools.cached_property
        keys = [key for key in attributes if not isinstance(getattr(kind, key, None), cached)]
        if is_users(kind) or kind is types.SimpleNamespace:
            keys = [key for key in keys if not key.startswith("__")]
            return self.describe(kind), self._members(attributes, keys, depth)
        is_standard = kind.__module__.partition(".")[0] in sys.stdlib_module_names
        if is_standard or depth >= LIBRARY_DEPTH or hasattr(kind, "fileno"):
            return kind.__name__, getattr(value, "__name__", "") if callable(value) else ""
        if hasattr(kind, "to_numpy"):  # a table or a column of pandas
            cells = getattr(value, "size", 0)
            if isinstance(cells, int) and cells > 10 * MOST_VALUES * self._scale:
                sample = value[:: len(value) // SAMPLE + 1]  # to copy it all would take long
                return self._cut(), cells, self.describe(sample.to_numpy(), depth)
            return self.describe(value.to_numpy(), depth)
        keys = [key for key in keys if not key.startswith("_")]
        name = value.__name__ if isinstance(value, np.ufunc) else kind.__name__
        return name, self._members(attributes, keys, depth + 1)

    def _own_object(self, value: Any, depth: int) -> object:
        if self.limits.release:
            name, attributes = as_released(value, self.names, self.limits.release)
        else:
            name, attributes = type(value).__name__, public_attributes(value, self.names)
        if depth >= LIBRARY_DEPTH:
            return name, ""
        self._values_left -= 2 * len(attributes)
        return name, self._members(attributes, attributes, depth + 1)

    def _imported(self, name: str) -> str:
        """Return a digest of the user's file behind an import within a function."""
        if name not in self._files:
            file = users_module(name)
            self._files[name] = self._file_digest(file) if file else ""
        return self._files[name]

    def _file_digest(self, file: Path) -> str:
        return digest(file.read_bytes()) if self.limits.may_search(file) else file_digest(file)

    def _code(self, code: types.CodeType) -> object:
        # Instructions with their values: comments, docstrings and line numbers are left out.
        steps = [s for s in instructions(code) if s.opname not in ("NOP", "EXTENDED_ARG")]
        arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        imports = [self._imported(step.argval) for step in steps if step.opname == "IMPORT_NAME"]
        return arguments, imports, [(step.opname, self.describe(step.argval)) for step in steps]

    def _function(self, function: types.FunctionType, root: bool) -> object:
        code = function.__code__
        if is_library(code.co_filename) and not root:
            enclosed = closure(function).values()
            return function.__qualname__, [self.describe(v) for v in enclosed if callable(v)]
        values = closure(function) | defaults(function)
        outer = frozenset({*values, *code.co_freevars})
        for inner in codes(code):
            self.names.update(inner.co_names)
            if code.co_name not in BUILDERS:
                self.changed.update(changes(inner, outer))
            shared = function.__globals__
            values |= {name: shared[name] for name in globals_read(inner) if name in shared}
        # numpy.add and the like look like changes of their module.
        kept = sorted(n for n, v in values.items() if n not in self.changed or inspect.ismodule(v))
        # One large table must not hide the constants of this function, or the small ones beside it.
        self._values_left = max(self._values_left, SAMPLE)
        steps = self._code(code)
        spare = SAMPLE
        described = []
        for name in kept:
            if self._values_left <= 0:
                self._values_left, spare = spare, spare // 2
            described.append((name, self.describe(values[name])))
        return steps, described
