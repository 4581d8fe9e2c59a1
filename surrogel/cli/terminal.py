"""Standard output for the answer alone; all else, the model's prints too, on standard error."""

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


def _write(stream: TextIO, text: str) -> None:
    text = _CONTROL.sub(lambda code: ascii(code[0])[1:-1], text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    if "β".encode(encoding, "replace") == b"?":
        text = text.replace("β", "beta")
    with contextlib.suppress(BrokenPipeError):  # as in `surrogel run ... | head -1`
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


@dataclass
class Terminal:
    """``warnings`` holds those of ours that have been shown."""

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
def _diverted(for_good: bool) -> Iterator[TextIO]:
    """Descriptor 1 goes to standard error, since solvers in C, Fortran or a worker write there."""
    out = sys.stdout
    real = _is_descriptor_one(out)
    out.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    kept = os.fdopen(saved, "w", encoding=getattr(out, "encoding", None) or "utf-8")
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield kept if real else out
    finally:
        # A Fortran library empties its buffer only as the process ends.
        if not (for_good and real):
            out.flush()
            from ..evaluation.running.printing import flush_all

            flush_all()
            os.dup2(saved, 1)
        with contextlib.suppress(OSError):
            kept.close()


@contextlib.contextmanager
def terminal(*, for_good: bool) -> Iterator[Terminal]:
    """``for_good`` says that the process ends with the command."""
    with _diverted(for_good) as out, warnings.catch_warnings():
        screen = Terminal(out)
        warnings.simplefilter("always", SurrogelWarning)
        warnings.showwarning = screen.warn  # type: ignore[assignment]
        yield screen
