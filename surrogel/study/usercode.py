"""Functions in the user's own Python files, loaded alike here and in any worker."""

import contextlib
import functools
import importlib
import inspect
import os
import sys
import threading
import types
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..checks import suggest
from ..errors import InputError
from ..evaluation.fingerprint import Dependencies, digest, survey
from ..evaluation.fingerprint.dependencies import parsed_sources, read_sources
from ..evaluation.fingerprint.libraries import is_library_elsewhere
from ..evaluation.fingerprint.limits import current_limits, new_look
from ..evaluation.fingerprint.outside import Reach
from ..evaluation.fingerprint.proof import Proof
from ..evaluation.fingerprint.sources import (
    content,
    is_parsed,
    source_code,
    syntax_tree,
    with_imports,
)
from ..evaluation.origin import is_library
from ..evaluation.records.record import Telling
from ..evaluation.running.task import SetupError, error_reason
from ..io.textfiles import read_bytes
from ..model.functions.model import Stages, stages_of
from ..model.functions.system import System
from .document import resolve
from .solver_code import without_margins

_LOCK = threading.RLock()
# The files loaded in this process: what each was loaded from, and its module.
_MODULES: dict[Path, tuple["Source", types.ModuleType]] = {}
# The working folder before each of the calls that are under way.
_EARLIER_FOLDERS: list[Path] = []


@contextlib.contextmanager
def _inside(folder: Path) -> Iterator[None]:
    """Work in ``folder``, so that relative paths in the user's code start from the study."""
    with _LOCK:
        here = Path.cwd()
        os.chdir(folder)
        _EARLIER_FOLDERS.append(here)
    try:
        yield
    finally:
        # Whichever thread ends last goes back to the folder from before the first call.
        with _LOCK:
            os.chdir(_EARLIER_FOLDERS.pop())


@dataclass(frozen=True)
class Source:
    """A source is a Python ``file``, the ``files`` that it rests on, and their ``digest``.

    ``solver_digest`` leaves out the margins in the file. ``loading`` tells one reading of a study
    from the next, between which the data that the file reads may have changed. ``libraries``
    are the files that it loaded of libraries outside site-packages.
    """

    file: Path
    folder: Path
    files: tuple[Path, ...]
    digest: str = ""
    solver_digest: str = ""
    loading: str = ""
    libraries: tuple[Path, ...] = ()

    def current_solver_digest(self) -> str:
        """Return the digest of the files as they are now, without the margins."""
        others = [file for file in self.files if file != self.file]
        with new_look():
            if not syntax_tree(self.file):
                return digest(content(self.file), sorted(map(content, others)))
            trees = list(filter(None, map(syntax_tree, others)))
            unparsed = [f.read_bytes() for f in others if f.suffix == ".py" and not is_parsed(f)]
            solvers = without_margins(source_code(self.file), trees, unparsed)
            return digest(solvers, sorted(map(content, others)))

    def current_digest(self) -> str:
        with new_look():
            return digest(sorted(map(content, self.files)))

    def as_read_now(self) -> "Source":
        """Return this, or while an old journal is compared, the digests that its release made."""
        return _as_released(self) if current_limits().release else self

    def module(self) -> types.ModuleType:
        """Return the module, which is loaded first if this process does not have it yet."""
        with _LOCK:
            if self.file not in _MODULES or _MODULES[self.file][0] != self:
                # A worker that starts late must not mix another model's runs into the analysis.
                try:
                    if self.current_digest() != self.digest:
                        raise SetupError(
                            f"{self.file} or a file that it uses has been changed since the "
                            "analysis started. Start the analysis again."
                        )
                    _MODULES[self.file] = self, _execute(self)
                except (OSError, InputError) as error:
                    raise SetupError(f"a worker could not load the model. {error}") from error
            return _MODULES[self.file][1]


@functools.lru_cache(maxsize=8)
def _as_released(source: Source) -> Source:
    with new_look():
        imported = with_imports([source.file], [source.file.parent])
    source = replace(
        source, files=tuple(dict.fromkeys([*imported, *source.files, *source.libraries]))
    )
    return replace(
        source, digest=source.current_digest(), solver_digest=source.current_solver_digest()
    )


def _forget(files: Sequence[Path]) -> None:
    """Unload these modules. A worker may outlive an edit, and two studies may share a file name."""
    stale = {str(file) for file in files}
    for name, module in list(sys.modules.items()):
        if inspect.ismodule(module) and vars(module).get("__file__") in stale:
            del sys.modules[name]


def _execute(source: Source) -> types.ModuleType:
    """Run the file as a new module, after unloading its earlier versions and other studies."""
    file = source.file
    for other, _ in list(_MODULES.values()):
        if other.file == file or other.folder != source.folder:
            _forget(other.files)
            del _MODULES[other.file]
    sys.path[:] = [str(file.parent), *(p for p in sys.path if p != str(file.parent))]
    importlib.invalidate_caches()
    taken = file.stem in sys.modules or file.stem in sys.stdlib_module_names
    module = types.ModuleType(f"_study_{file.stem}" if taken else file.stem)
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    # Cached bytecode overlooks an edit that keeps the size and falls in the same second.
    bytecode_setting = sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    try:
        with _inside(source.folder):
            exec(compile(source_code(file), str(file), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        _forget(source.files)
        reason = error_reason(error)
        if isinstance(error, SyntaxError):
            reason = f"{error.msg}\n  in {error.filename}, line {error.lineno}: {error.text or ''}"
        raise InputError(f"{file.name} could not be loaded. {reason.rstrip()}") from error
    finally:
        sys.dont_write_bytecode = bytecode_setting
    return module


def _load(file: Path, folder: Path, data: Sequence[Path]) -> Source:
    """Run the file, and return it with all the files that it turned out to use."""
    read_bytes(file)  # For its error, if the file cannot be read.
    with new_look():
        files = with_imports([file], [file.parent])
    with _LOCK:
        before = dict(sys.modules)
        module = _execute(Source(file, folder, tuple(files)))
        # Those found through a changed sys.path show only once they are imported.
        new = [m for k, m in list(sys.modules.items()) if before.get(k) is not m]
        found = (str(vars(m).get("__file__")) for m in new if inspect.ismodule(m))
        loaded = sorted(folder / n for n in found if n.endswith(".py") and not is_library(n))
        libraries = tuple(path for path in loaded if is_library_elsewhere(str(path)))
        files += sorted(set(loaded).difference(libraries))
        source = Source(file, folder, tuple(filter(Path.is_file, dict.fromkeys([*files, *data]))))
        source = replace(source, loading=uuid.uuid4().hex, libraries=libraries)
        source = replace(
            source, digest=source.current_digest(), solver_digest=source.current_solver_digest()
        )
        _MODULES[file] = source, module
    return source


def _reaches_out(source: Source) -> bool:
    """Return whether anything but the code itself may have given the module its values."""
    reach, files = Reach(), [file for file in source.files if file.suffix == ".py"]
    sources = parsed_sources(files)
    read_sources(reach, sources, [source.file.parent], [file.stem for file in files])
    return bool(reach.opaque or reach.reads or len(sources) < len(files))


@dataclass(frozen=True)
class UserFunction:
    """This stands for a function in a user's file, and travels to a worker as a path and a name.

    ``member`` is its index in a system, if any. For a model in stages, ``part`` names a field of
    `Stages`, and then any derived value.
    """

    source: Source
    name: str
    member: int | None = None
    part: tuple[str, ...] = ()

    def target(self) -> Any:
        """Return the user's own object."""
        found = getattr(self.source.module(), self.name)
        if self.member is not None:
            found = list(found.functions())[self.member]
        if self.part:
            found = getattr(stages_of(found), self.part[0])
        return found[self.part[1]] if len(self.part) > 1 else found

    def _stages(self) -> Stages | None:
        if self.part or not (stages := stages_of(self.target())):
            return None
        first = self.member
        if first is not None:  # members that share a solver share its runs
            every = map(stages_of, getattr(self.source.module(), self.name).functions())
            first = [each and each.solver for each in every].index(stages.solver)
        return replace(
            stages,
            solver=replace(self, member=first, part=("solver",)),
            margin=replace(self, part=("margin",)),
            derived={name: replace(self, part=("derived", name)) for name in stages.derived},
        )

    @property
    def fingerprint(self) -> str:
        own = getattr(self.target(), "fingerprint", None)  # a Command's covers its templates
        return digest(self._code_digest, self.name, self.member, isinstance(own, str) and own)

    @property
    def _code_digest(self) -> str:
        source = self.source.as_read_now()
        return source.solver_digest if self.part == ("solver",) else source.digest

    def _survey(self, dependencies: Dependencies, direct: bool) -> str:
        """The fingerprint has the code. This adds what the code has read, or goes on to read."""
        target, own, source = self.target(), Dependencies(), self.source.as_read_now()
        # So that the look notes what the digest of these files has passed over.
        for file in source.files:
            is_parsed(file)
        for file in source.libraries:
            is_library_elsewhere(str(file))
        with _inside(self.source.folder):
            essence = survey(target, own, direct=direct)
        if isinstance(getattr(target, "fingerprint", None), str):
            dependencies.merge(own)
            return digest(self._code_digest, self.name, self.member, essence)
        # The files are compared whole when a worker loads them.
        own.proof = Proof()
        if own.fixed or _reaches_out(source):
            own.watch(f"what {self.__name__} has read", essence)
        else:
            own.data = {name: marks for name, marks in own.data.items() if own.blind}
        own.code = {k: v for k, v in own.code.items() if own.fixed or own.blind}
        dependencies.merge(own)
        return digest(self._code_digest, self.name, self.member)

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.target())

    def _check_variables(self, names: Sequence[str], vectorized: bool) -> None:
        if check := getattr(self.target(), "_check_variables", None):
            check(names, vectorized)

    def _tell(self, telling: Telling, name: str) -> str:
        return telling.definition(name, self.target())

    @property
    def __name__(self) -> str:
        return f"{self.source.file.name}:{self.name}"

    def __repr__(self) -> str:
        return self.__name__

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        with _inside(self.source.folder):
            return self.target()(*args, **kwargs)


class UserCode:
    """This loads the Python files of one study. ``data`` lists other files that they rest on."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.data: list[Path] = []
        self._sources: dict[Path, Source] = {}

    def _source(self, reference: str, kind: str, example: str) -> tuple[Source, str]:
        path, _, name = (part.strip() for part in reference.rpartition(":"))
        if not path or not name.isidentifier():
            raise InputError(
                f'Give a file and a {kind} with a colon between them, as in "{example}". The study '
                f"has {reference!r}."
            )
        file = resolve(path if path.lower().endswith(".py") else f"{path}.py", self.folder)
        if file not in self._sources:
            self._sources[file] = _load(file, self.folder, self.data)
        return self._sources[file], name

    def regressor(self, reference: str) -> Any:
        """Return the object that ``"file.py:name"`` names."""
        source, name = self._source(reference, "regressor", "surrogate.py:kriging")
        if name not in (namespace := vars(source.module())):
            hint = suggest(
                name, [known for known, value in namespace.items() if hasattr(value, "fit")]
            )
            raise InputError(f"{source.file.name} has no regressor {name!r}. {hint}")
        return namespace[name]

    def find(self, reference: str) -> Callable[..., Any] | System:
        """Return what ``"file.py:name"`` names: a function, or a system of them."""
        source, name = self._source(reference, "function", "model.py:margin")
        namespace = vars(source.module())
        usable = [k for k, v in namespace.items() if callable(v) or isinstance(v, System)]
        if name not in usable:
            hint = suggest(name, [known for known in usable if not known.startswith("_")])
            raise InputError(f"{source.file.name} has no function {name!r}. {hint}")
        if not isinstance(namespace[name], System):
            return UserFunction(source, name)
        functions = list(namespace[name].functions())

        def wrap(member: Any) -> Any:
            if isinstance(member, System):
                return member.with_members(map(wrap, member.members))
            return UserFunction(source, name, functions.index(member))

        system: System = wrap(namespace[name])
        return system
