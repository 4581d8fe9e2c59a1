"""Keep standard output for the answer. All else, even the model's prints, goes to stderr."""

import contextlib
import json
import os
import re
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TextIO

from ..errors import SurrogelWarning

# Codes that a terminal would act on, or that turn the rest of a line around.
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_SPELLED_OUT = {"α": "alpha", "β": "beta", "≤": "<=", "≥": ">=", "±": "+/-"}


def _write(stream: TextIO, text: str) -> None:
    """Print the text with control codes escaped, in whatever encoding the stream has."""
    text = _CONTROL.sub(lambda code: ascii(code[0])[1:-1], text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    for symbol, spelled_out in _SPELLED_OUT.items():
        if symbol.encode(encoding, "replace") == b"?":
            text = text.replace(symbol, spelled_out)
    with contextlib.suppress(BrokenPipeError):  # as in `surrogel run ... | head -1`
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


@dataclass
class Terminal:
    """A command's answers, notes and warnings go through this. It remembers surrogel's warnings."""

    out: TextIO
    warnings: list[str] = field(default_factory=list)

    def answer(self, result: Any, *, as_json: bool = False) -> None:
        if as_json:
            _write(self.out, json.dumps(result.to_dict(), indent=2, allow_nan=False))
        else:
            _write(self.out, str(result))

    def note(self, text: str) -> None:
        _write(sys.stderr, text)

    def warn(self, message: Any, category: type[Warning], file: str, line: int, *_: Any) -> None:
        """Show a warning, as `warnings.showwarning` does, but each of surrogel's only once."""
        if not issubclass(category, SurrogelWarning):
            self.note(f"{file}, line {line}: {category.__name__}: {message}")
        elif str(message) not in self.warnings:
            self.warnings.append(str(message))
            self.note(f"Warning: {message}")


def _is_descriptor_one(stream: TextIO) -> bool:
    try:
        return stream.fileno() == 1
    except (OSError, ValueError, AttributeError):
        return False


@contextlib.contextmanager
def _stdout_diverted(until_exit: bool) -> Iterator[TextIO]:
    """Send standard output to standard error, and yield a stream to the original.

    File descriptor 1 itself is diverted, since solvers in C, Fortran or a worker write to it.
    """
    out = sys.stdout
    is_real_stdout = _is_descriptor_one(out)
    out.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    original = os.fdopen(saved, "w", encoding=getattr(out, "encoding", None) or "utf-8")
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield original if is_real_stdout else out
    finally:
        # A Fortran library empties its buffer only as the process ends.
        if not (until_exit and is_real_stdout):
            out.flush()
            from ..evaluation.running.printing import flush_all

            flush_all()
            os.dup2(saved, 1)
        with contextlib.suppress(OSError):
            original.close()


@contextlib.contextmanager
def terminal(*, until_exit: bool) -> Iterator[Terminal]:
    """Yield the `Terminal` of one command. ``until_exit`` says that the process ends with it."""
    with _stdout_diverted(until_exit) as out, warnings.catch_warnings():
        screen = Terminal(out)
        warnings.simplefilter("always", SurrogelWarning)
        warnings.showwarning = screen.warn  # type: ignore[assignment]
        yield screen
