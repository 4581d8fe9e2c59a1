"""Whether code can reach what no fingerprint sees. All that is not known to be harmless can."""

import builtins
import inspect
import re
import types
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from .bytecode import Use, codes, imports, uses
from .reader import is_users

# Packages that compute from their arguments alone, but for the functions that `_READER` matches.
CLOSED = frozenset(
    "__future__ _abc _bisect _collections _csv _functools _heapq _json _operator _random _thread "
    "abc argparse array bisect builtins cmath collections contextlib copy copyreg csv dataclasses "
    "datetime decimal enum fractions functools heapq itertools json logging math mpmath numba "
    "numbers numpy operator pandas pathlib random re scipy signal sklearn statistics string struct "
    "surrogel sympy textwrap threading time tomllib types typing unicodedata uuid warnings "
    "hashlib _hashlib zlib".split()
)
# Of other packages, the parts that tell a model nothing.
_HARMLESS = re.compile(
    r"(?:os|posix|nt)\.(?:getpid|kill|_exit|write|fsync|fspath|makedirs|sep|linesep)"
    r"|(?:os\.path|posixpath|ntpath)\.(?:join|basename|splitext)"
    r"|sys\.(?:std(?:out|err)(?:\.\w+)?|exit|float_info.*|maxsize)"
)
_READER = re.compile(
    r"open\w*|read\w*|load(?:txt|mat|_\w+)?|genfromtxt|from_?(?:file|regex)|memmap|mmread|fetch_\w+"
    r"|\w*File|netcdf_file|DataSource"
)
# Methods that read, whatever they are called on.
_METHODS = frozenset(
    "open read read_text read_bytes read_csv loadtxt genfromtxt fromfile exists is_file is_dir "
    "glob rglob iterdir stat".split()
)
_OPEN_ENDED = frozenset(
    "eval exec globals vars getattr __import__ input environ getenv Command ctypeslib "
    "attrgetter methodcaller".split()
)
# Ways to a place beyond the working folder.
_WAYS_OUT = frozenset("__file__ home expanduser parent parents with_name cwd".split())
_COMMAND_LINE = ("sys.argv", "parse_args", "parse_known_args")
_PATH_OUT = re.compile(r"""(?:^|[\s"'=,(\[<@])(?:/[\w.$]|~[/\\]|[A-Za-z]:[/\\]|\\\\\w)|\.\.[/\\]""")


def leads_out(text: str) -> bool:
    """Whether ``text`` holds a path that leaves the working folder."""
    return text == ".." or bool(_PATH_OUT.search(text))


def dotted(thing: Any) -> str:
    """The full name of a library's module, class or function."""
    if inspect.ismodule(thing):
        return thing.__name__
    module = getattr(thing, "__module__", None) or type(thing).__module__
    return f"{module}.{getattr(thing, '__name__', '')}"


@dataclass
class Reach:
    """Of some code: the ``opaque`` names that it uses, and those by which it ``reads`` files.

    It ``leaves`` its working folder, or may. ``written`` are the texts that name files to write.
    """

    opaque: dict[str, None] = field(default_factory=dict)
    reads: dict[str, None] = field(default_factory=dict)
    leaves: bool = False
    written: set[str] = field(default_factory=set)
    is_script: bool = False

    def name(self, name: str) -> None:
        """Judge a dotted name from a library."""
        package, *parts = name.split(".")
        shown = name.removeprefix("builtins.")
        if name.startswith(_COMMAND_LINE) or (parts and parts[-1] in _COMMAND_LINE):
            self.opaque |= {} if self.is_script else {shown: None}
        elif name in ("io.open", "_io.open") or (
            package in CLOSED and any(map(_READER.fullmatch, parts))
        ):
            self.reads[shown] = None
        elif not _HARMLESS.fullmatch(name) and (package not in CLOSED or _OPEN_ENDED & {*parts}):
            self.opaque[shown if package in (*CLOSED, "os", "sys") else package] = None

    def code(
        self, code: types.CodeType, values: Mapping[str, Any], is_own: Callable[[str], bool]
    ) -> None:
        """``values`` are those of its outer names. ``is_own`` tells the modules that are seen."""
        bound = {k: v for inner in codes(code) for k, v in imports(inner).items()}
        used = dict.fromkeys(use for inner in codes(code) for use in uses(inner))
        for alias, meant in bound.items():
            if alias.startswith("*") and not is_own(meant):  # its names cannot be told from others
                self.name(meant)
                for use in used:
                    self.name(f"{meant}.{use.name}" if use.is_global else meant)
        for use in used:
            self.leaves |= bool(_WAYS_OUT & {use.name, *use.attributes})
            if use.writes:
                self.written.update(use.texts)
                continue
            for name in self._meanings(use, bound, values):
                if not is_own(name):
                    self.name(name)
            self.reads |= dict.fromkeys(sorted(_METHODS & {*use.attributes}))
            for name in {"environ", "getenv", *_COMMAND_LINE} & {*use.attributes}:
                self.name(f"os.{name}")

    def _meanings(
        self, use: Use, bound: Mapping[str, str], values: Mapping[str, Any]
    ) -> Iterator[str]:
        if use.name in bound:
            yield ".".join([bound[use.name], *use.attributes])
        elif use.name in values:
            value, rest = values[use.name], [*use.attributes]
            while inspect.ismodule(value) and is_users(value) and rest:
                value = vars(value).get(rest.pop(0))
            if (inspect.ismodule(value) or inspect.isclass(value)) and not is_users(value):
                yield ".".join([dotted(value), *rest])
        elif use.is_global and use.name in vars(builtins):
            yield f"builtins.{use.name}"
