"""The survey: a second walk over a model, for the `Dependencies` that its fingerprint overlooks.

The walk also gives the model's *essence*. That is a fingerprint which ignores the comments in files
and the place of the model's folder, and by which a journal is recognised after those have changed.
"""

import dis
import functools
import importlib.util
import inspect
import itertools
import logging
import os
import random
import sys
import types
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from ...model.functions.limit_state import LimitState
from ...model.functions.model import stages_of
from ..running.fixed import file_digest
from .bytecode import codes, consulted, globals_read, imports, instructions
from .dependencies import Dependencies, parsed_sources, read_sources
from .libraries import is_library
from .limits import MOST_FILE_DATA, new_look, same_look, size_of
from .outside import SELF_CONTAINED, Reach, dotted, leads_out
from .own_objects import is_own, own_state
from .reader import (
    BUILDERS,
    MOST_VALUES,
    PLAIN,
    Describer,
    closure,
    defaults,
    digest,
    fingerprint,
    is_users,
    over_system,
    users_module,
)
from .releases import is_stored_as_in_second_release
from .sources import content, literals, module_files, with_imports

MOST_UNREAD_MODULES = 2000
# Their state changes with use, and is no part of a model.
_INERT = (np.random.Generator, np.random.RandomState, random.Random, logging.Logger, np.ufunc)
_INERT_PACKAGES = ("_thread", "threading", "typing", "types", "dataclasses")
_BOOKKEEPING = frozenset(
    f"__{name}__"
    for name in "repr str eq hash lt le gt ge setattr delattr getstate setstate replace new "
    "getnewargs wrapped".split()
)


def survey(
    function: Any, dependencies: Dependencies, *, confined: bool = False, direct: bool = True
) -> str:
    """Add the dependencies of ``function`` to those given, and return its essence.

    A ``confined`` function works in a run's folder. One that is not ``direct`` is called by the
    user's code, which may prepare files for it.
    """
    with same_look() as limits:
        walk = _Survey(direct)
        try:
            essence = walk.read(function)
            walk.finish(confined)
            if walk.cuts:  # the fingerprint has less to read, and may have come further
                essence = digest(essence, fingerprint(function))
        except Exception as error:  # an object may do anything when it is looked at
            reason = f"a part of the model cannot be inspected for changes ({type(error).__name__})"
            walk.dependencies.add_blind_spot(reason)
            essence = os.urandom(16).hex()
    dependencies.merge(walk.dependencies)
    dependencies.note_limits(limits)
    return essence


def dependencies_of(model: LimitState) -> Dependencies:
    """Return the dependencies of what a journal stores: the solvers, or else the whole model."""
    dependencies = Dependencies()
    if model.staged:
        with new_look(len(model.solvers)):
            dependencies.essence = digest(
                [survey(solver, dependencies) for solver in model.solvers.values()]
            )
    else:
        with new_look(len(model.functions)):
            dependencies.essence = digest(
                over_system(model.system, lambda member: survey(member, dependencies))
            )
    return dependencies


def moved_data(model: LimitState, dependencies: Dependencies) -> list[str]:
    """Return the names of the data that have changed since ``dependencies`` was made."""
    now = dependencies_of(model).data if dependencies.data else {}
    return [name for name, digests in dependencies.data.items() if now.get(name) != digests]


def margins_dependencies(model: LimitState) -> Dependencies:
    dependencies = Dependencies()
    with new_look(len(model.functions)):
        for stages in filter(None, map(stages_of, model.functions)):
            for function in (stages.margin, *stages.derived.values()):
                survey(function, dependencies)
    return dependencies


@functools.lru_cache(maxsize=2048)
def _steps_digest(code: types.CodeType) -> str:
    """Return a digest of bytecode that is the same in every process, even with a set in it."""
    steps: list[dis.Instruction] = [step for inner in codes(code) for step in instructions(inner)]
    kept = (s for s in steps if s.opname not in ("NOP", "EXTENDED_ARG"))
    with new_look():
        reader = Describer()
        return digest(
            [(s.opname, reader.describe(s.argval)) for s in kept if not inspect.iscode(s.argval)]
        )


def _is_special_method(name: str, value: Any) -> bool:
    """Return whether it is one such as ``__getitem__``, which code calls without naming it."""
    return name.startswith("__") and name not in _BOOKKEEPING and inspect.isfunction(value)


class _Survey(Describer):
    """This walks a model as the fingerprint does, and collects its dependencies on the way.

    Our own callables, such as a `Command`, add theirs by ``_survey(dependencies, direct)``.
    """

    def __init__(self, direct: bool) -> None:
        super().__init__()
        self._direct = direct
        # A name that the code both consults and changes is state that the fingerprint has omitted.
        self._consulted: set[str] = set()
        self._folder: Path | None = None

    def _begin(self) -> None:
        super()._begin()
        self.dependencies = Dependencies()
        self._reach = Reach()
        self._texts: dict[str, None] = {}  # any of them may name a file
        self._omitted: set[str] = set()
        self._in_library_object = False
        self._is_comparable = True
        self._own_objects_met = 0
        self._unread_packages: set[str] = set()
        # The user's files behind the imports within functions, by the folder that they lie under.
        self._imported_files: dict[Path, dict[Path, None]] = {}

    def finish(self, confined: bool) -> None:
        for root, files in self._imported_files.items():
            self._read_files(with_imports(files, [root]), root)
        self._watch_unread_packages()
        reach, folders = self._reach, [Path.cwd(), *filter(None, [self._folder])]
        texts = [text for text in self._texts if text not in reach.written and "\0" not in text]
        if confined:
            reach.leaves_folder |= any(leads_out(text) or os.path.isfile(text) for text in texts)
        if self.dependencies.judge(reach, "the model", confined=confined):
            self.dependencies.watch_files(texts, folders)
        for name in sorted(self._omitted & self._consulted)[:3]:
            self.dependencies.add_blind_spot(
                f"the model both changes and reads {name.lstrip('.')!r}"
            )

    def _watch_unread_packages(self) -> None:
        """Watch the files of code that was too large to read, so that an edit still shows."""
        packages = self._unread_packages - {"__main__"}
        loaded = [name for name in list(sys.modules) if name.partition(".")[0] in packages]
        for name in sorted(loaded)[:MOST_UNREAD_MODULES]:
            file = Path(getattr(sys.modules.get(name), "__file__", None) or "")
            if not file.is_file():
                continue
            if self.limits.allows("hashing", file, size_of(file), MOST_FILE_DATA):
                self.dependencies.watch(f"the module {name}", file_digest(file))

    def _unread(self, module: str) -> None:
        self._unread_packages.add(module.partition(".")[0])

    def describe(self, value: Any, depth: int = 0, *, root: bool = False) -> object:
        if type(value) in (int, float, type(None)):
            return repr(value)
        if isinstance(value, str | PurePath) and len(text := str(value)) < 300:
            self._texts[text] = None
            folder = self._folder
            if folder and os.path.isabs(text) and PurePath(text).is_relative_to(folder):
                return "here", PurePath(text).relative_to(folder).as_posix()
            if type(value) is str and len(text) < 100:
                return repr(text)
        if callable(value) and hasattr(type(value), "_survey"):
            return value._survey(self.dependencies, root and self._direct)
        if not isinstance(value, type) and id(value) not in self.seen:
            self._watch_subclass(value)
        return super().describe(value, depth, root=root)

    def _watch_subclass(self, value: Any) -> None:
        """Watch what a subclass adds to a list, mapping or array, which the fingerprint misses."""
        kind = type(value)
        plain = isinstance(value, (*PLAIN, dict, list, tuple, set, frozenset, np.ndarray))
        if not plain or kind.__module__ in ("builtins", "numpy") or isinstance(value, PurePath):
            return
        if isinstance(value, np.ma.MaskedArray):
            self.dependencies.watch("a masked array", self.describe(np.ma.getmaskarray(value)))
        elif isinstance(value, np.ndarray) and not is_users(kind):
            self._reach.add_name(dotted(kind))
        elif isinstance(value, defaultdict):
            self.dependencies.watch("a defaultdict", self.describe(value.default_factory))
        elif is_users(kind) and id(kind) not in self.seen and not isinstance(value, PLAIN):
            own = dict(getattr(value, "__dict__", {}))
            self.dependencies.watch(
                f"the class {kind.__name__}", [self.describe(kind), self.describe(own)]
            )

    def _members(self, mapping: Mapping[Any, Any], keys: Iterable[Any], depth: int) -> object:
        keys = list(keys)
        self._omitted.update(self.changed.intersection(f".{key}" for key in keys))
        return super()._members(mapping, keys, depth)

    def _namespace(self, owner: Any) -> object:
        if not is_users(owner):
            if inspect.isclass(owner):
                self._reach.add_name(dotted(owner))
            elif owner.__name__ not in ("os", "sys", "posixpath", "ntpath"):  # judged by their use
                self._reach.add_name(owner.__name__)
            return super()._namespace(owner)
        if self._outlines_left <= 0:
            return super()._namespace(owner)
        is_class = inspect.isclass(owner)
        module = owner.__module__ if is_class else owner.__name__
        prefix = f"{owner.__name__}." if is_class else ""
        for base in owner.__mro__ if is_class else [owner]:
            if not is_users(base):
                self._reach.add_name(dotted(base) if base.__module__ != "_io" else "io")
                continue
            for name, value in list(vars(base).items()):
                changed = {name, f".{name}"} & self.changed
                if name in self.names and not changed:
                    self.dependencies.proof.add_value(module, prefix + name, value)
                elif name in self.names:
                    self._omitted |= {*changed, f".{name}"}
                elif _is_special_method(name, value):
                    self.dependencies.watch(f"the method {prefix}{name}", self.describe(value))
        return super()._namespace(owner)

    def _object(self, value: Any, depth: int) -> object:
        kind, description = type(value), super()._object(value, depth)
        package = kind.__module__.partition(".")[0]
        own = getattr(value, "__dict__", {})
        wraps = any(name in own or hasattr(kind, name) for name in ("__wrapped__", "py_func"))
        if isinstance(value, types.BuiltinFunctionType):
            if inspect.ismodule(value.__self__) or value.__self__ is None:
                self._reach.add_name(dotted(value))
            else:
                self.dependencies.watch(
                    f"the owner of {value.__name__}", self.describe(value.__self__)
                )
        elif is_users(kind):
            if wraps:  # a decorator of the user's, with values of its own
                keys = [key for key in own if not key.startswith("__")]
                parts = self.describe(kind), self._members(own, keys, depth)
                self.dependencies.watch(f"a {kind.__name__}", parts)
        elif wraps or isinstance(value, np.vectorize):
            self._reach.add_name(
                dotted(inspect.unwrap(value)) if package == "numpy" else "builtins"
            )
        elif package not in SELF_CONTAINED:
            self._reach.opaque["an open file" if package == "_io" else package] = None
        elif not isinstance(value, _INERT) and package not in _INERT_PACKAGES:
            if self._in_library_object:
                return self._state(value)
            self._watch_state(value)
        return description

    def _watch_state(self, value: Any) -> None:
        kind, name = type(value), f"a {type(value).__name__}"
        self._is_comparable = True
        described = self._state(value)
        if is_own(kind) and not self.limits.release:
            # Its place in the walk shows if two distributions have been swapped.
            self._own_objects_met += 1
            described = self._own_objects_met, described
        if kind.__module__ != "builtins":
            self.dependencies.watch(name, described)
        if not self._is_comparable:
            self.dependencies.incomparable.add(name)

    def _state(self, value: Any) -> object:
        """Describe all that a library's object would be pickled as."""
        if type(value) is object or value is Ellipsis or value is NotImplemented:
            return ""
        outermost = not self._in_library_object
        self._in_library_object = True
        try:
            if is_own(type(value)):
                if not self.limits.release:
                    return self.describe(own_state(value, self.names))
                self._is_comparable &= is_stored_as_in_second_release(value)
            if hasattr(value, "get_knots"):  # FITPACK's splines keep memory that was never set
                ends = getattr(value, "ext", None)
                return self.describe((value.get_knots(), value.get_coeffs(), ends))
            parts = value.__reduce_ex__(4)
            if isinstance(parts, str):
                return parts
            _, arguments, state, items, pairs = (*parts, None, None, None)[:5]
            if isinstance(state, dict):
                kind = type(value)
                cached = {k for k in state if inspect.ismethoddescriptor(getattr(kind, k, None))}
                state = {key: item for key, item in state.items() if key not in cached}
            most = int(MOST_VALUES * self.limits.scale) + 1  # one more than can be read
            items, pairs = (list(itertools.islice(part or (), most)) for part in (items, pairs))
            return self.describe((arguments, state, items, pairs))
        except Exception:
            if not outermost:
                raise
            reason = (
                f"the model holds a {type(value).__name__} that cannot be inspected for changes"
            )
            self.dependencies.add_blind_spot(reason)
            return ""
        finally:
            self._in_library_object = not outermost

    def _file_digest(self, file: Path) -> str:
        self.limits.may_search(file)  # as the fingerprint asks, so that its limit is noted too
        return content(file)

    def _follow(self, name: str, package: str | None) -> bool:
        """Note the user's files behind an import within a function, and return whether any are."""
        if name.startswith("."):
            name = importlib.util.resolve_name(name[:1] + name[1:].lstrip("."), package)
        top = users_module(name)
        if top is None:
            return False
        root = top.parent.parent if top.stem == "__init__" else top.parent
        files = dict.fromkeys(module_files(name, root))
        self._imported_files.setdefault(root, {}).update(files)
        return bool(files)

    def _read_files(self, files: list[Path], root: Path) -> None:
        self.dependencies.watch_code(files)
        self._texts |= dict.fromkeys(read_sources(self._reach, parsed_sources(files), [root]))
        for file in files:
            if not file.is_relative_to(root):
                continue
            dotted_path = ".".join(file.relative_to(root).with_suffix("").parts)
            module = dotted_path.removesuffix(".__init__")
            self.dependencies.proof.add_code(module, "py", content(file))
            loaded = vars(sys.modules[module]) if module in sys.modules else {}
            for key, written in literals(file).items():
                if key not in loaded:
                    continue
                if Describer().describe(loaded[key]) != Describer().describe(written):
                    self.dependencies.add_blind_spot(
                        f"{module}.{key} has another value than its file gives it"
                    )

    def _function(self, function: types.FunctionType, root: bool) -> object:
        code, values = function.__code__, closure(function)
        module = str(function.__globals__.get("__name__"))
        if is_library(code.co_filename) and not root:
            self._reach.add_name(f"{module}.{function.__name__}")
            if held := {name: value for name, value in values.items() if not callable(value)}:
                self.dependencies.watch(f"a value in {function.__name__}", self.describe(held))
            return super()._function(function, root)
        if root and not self._folder and os.path.isfile(code.co_filename):
            self._folder = Path(code.co_filename).absolute().parent
        description = super()._function(function, root)

        names = {name for inner in codes(code) for name in globals_read(inner)}
        shared = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
        values |= defaults(function) | shared
        imported = sorted({name for inner in codes(code) for name in imports(inner).values()})
        package = function.__globals__.get("__package__")
        users_imports = tuple(name for name in imported if self._follow(name, package))
        self._reach.add_code(code, values, lambda name: name.startswith(users_imports))

        if code.co_name not in BUILDERS:
            self._consulted.update(*map(consulted, codes(code)))
        self._omitted.update(n for n in self.changed & {*values} if not inspect.ismodule(values[n]))

        self.dependencies.proof.add_code(module, code.co_qualname, _steps_digest(code))
        for name in sorted(shared.keys() - self.changed):
            self.dependencies.proof.add_value(module, name, self._unchanging(shared[name]))
        keys = [key for key in vars(function) if key in self.names and not key.startswith("__")]
        if attributes := self._members(vars(function), keys, 0):
            self.dependencies.watch(f"an attribute of {function.__name__}", attributes)
        return description

    def _unchanging(self, value: Any) -> Any:
        """Return a mapping without the keys that the model assigns; anything else as it is."""
        if not isinstance(value, dict):
            return value
        items = itertools.islice(value.items(), MOST_VALUES)
        return {key: item for key, item in items if f".{key}" not in self.changed}
