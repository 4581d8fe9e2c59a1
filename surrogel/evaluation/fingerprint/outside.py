"""Judging whether code can reach what no fingerprint sees: files, the environment, other programs.

Whatever is not known to be harmless is taken to do so.
"""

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
SELF_CONTAINED = frozenset(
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
    """Return whether ``text`` holds a path that leaves the working folder."""
    return text == ".." or bool(_PATH_OUT.search(text))


def dotted(thing: Any) -> str:
    """Return the full name of a library's module, class or function."""
    if inspect.ismodule(thing):
        return thing.__name__
    module = getattr(thing, "__module__", None) or type(thing).__module__
    return f"{module}.{getattr(thing, '__name__', '')}"


@dataclass
class Reach:
    """This collects what some code reaches beyond itself.

    ``opaque`` has the names that it uses whose effect is unknown, and ``reads`` those by which it
    reads files. ``written`` has the texts that name files to write. A script's command line is
    known, so with ``is_script`` reading that is harmless.
    """

    opaque: dict[str, None] = field(default_factory=dict)
    reads: dict[str, None] = field(default_factory=dict)
    leaves_folder: bool = False
    written: set[str] = field(default_factory=set)
    is_script: bool = False

    def add_name(self, name: str) -> None:
        """Judge a dotted name from a library."""
        package, *parts = name.split(".")
        shown = name.removeprefix("builtins.")
        is_reader = package in SELF_CONTAINED and any(map(_READER.fullmatch, parts))
        is_open_ended = package not in SELF_CONTAINED or not _OPEN_ENDED.isdisjoint(parts)
        if name.startswith(_COMMAND_LINE) or (parts and parts[-1] in _COMMAND_LINE):
            if not self.is_script:
                self.opaque[shown] = None
        elif is_reader or name in ("io.open", "_io.open"):
            self.reads[shown] = None
        elif is_open_ended and not _HARMLESS.fullmatch(name):
            self.opaque[shown if package in (*SELF_CONTAINED, "os", "sys") else package] = None

    def add_code(
        self, code: types.CodeType, values: Mapping[str, Any], is_own: Callable[[str], bool]
    ) -> None:
        """Judge code whose outer names have ``values``. ``is_own`` tells the modules we read."""
        bound = {k: v for inner in codes(code) for k, v in imports(inner).items()}
        used = dict.fromkeys(use for inner in codes(code) for use in uses(inner))
        for alias, dotted_name in bound.items():
            if alias.startswith("*") and not is_own(
                dotted_name
            ):  # its names cannot be told from others
                self.add_name(dotted_name)
                for use in used:
                    self.add_name(f"{dotted_name}.{use.name}" if use.is_global else dotted_name)
        for use in used:
            self.leaves_folder |= bool(_WAYS_OUT & {use.name, *use.attributes})
            if use.writes:
                self.written.update(use.texts)
                continue
            for name in self._meanings(use, bound, values):
                if not is_own(name):
                    self.add_name(name)
            self.reads |= dict.fromkeys(sorted(_METHODS & {*use.attributes}))
            for name in {"environ", "getenv", *_COMMAND_LINE} & {*use.attributes}:
                self.add_name(f"os.{name}")

    def _meanings(
        self, use: Use, bound: Mapping[str, str], values: Mapping[str, Any]
    ) -> Iterator[str]:
        """Yield the library's dotted name that a use stands for, if it stands for one."""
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
