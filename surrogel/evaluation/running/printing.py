"""Sending what a model prints to a log, be it from Python, C or Fortran.

File descriptors 1 and 2 belong to the whole process. So while any run is under way they lead to the
log, and what other threads write to Python's streams goes to saved copies of the two.
"""

import contextlib
import ctypes
import functools
import os
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TextIO

# An error may quote this many bytes from the end of a run's log.
QUOTED_BYTES = 4000

LOGS: ContextVar[Path | None] = ContextVar("logs", default=None)
"""If set, the folder for the logs of analyses, in the place of the usual one."""
_IN_RUN = ContextVar("in a run", default=False)
_LOCK = threading.RLock()


@functools.cache
def _c_library() -> Any:
    with contextlib.suppress(OSError):
        return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    return None


def flush_all() -> None:
    """Flush the standard streams of Python and of the C library."""
    for stream in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()  # type: ignore[union-attr]
    if library := _c_library():
        library.fflush(None)


class RoutedStream:
    """This wraps a standard stream: a run writes to the log, and other threads to the stream.

    It still works after the run, in case the model has kept it.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._target(), name)

    def _target(self) -> Any:
        redirection = _Redirection.active
        if redirection is None:
            return self._stream
        return redirection.log if _IN_RUN.get() else redirection.bypass(self._stream)

    def write(self, text: str) -> int:
        with _LOCK:
            target = self._target()
            written: int = target.write(text)
            if target is not self._stream:
                target.flush()
        return written

    def flush(self) -> None:
        with _LOCK:
            self._target().flush()


class _Redirection:
    """This redirects standard output and error to a log, until `close` is called."""

    active: "_Redirection | None" = None

    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        self.path = folder / f"{socket.gethostname()}-{os.getpid()}.log"
        flush_all()
        with contextlib.ExitStack() as undo:
            self.log = self.path.open("a", encoding="utf-8", errors="backslashreplace")
            undo.callback(self._tidy)
            self._initial_size = self.size()
            self.other_bytes = self._initial_size
            """The bytes in the log that the present runs did not print, such as headings."""
            self.runs = 0
            """How many runs are under way."""
            self._saved: dict[int, int] = {}
            self._bypasses: dict[int, TextIO] = {}
            for descriptor in (1, 2):
                self._saved[descriptor] = saved = os.dup(descriptor)
                undo.callback(os.close, saved)
                undo.callback(os.dup2, saved, descriptor)
                os.dup2(self.log.fileno(), descriptor)
            for name in ("stdout", "stderr"):
                if (stream := getattr(sys, name)) is not None:
                    undo.callback(setattr, sys, name, stream)
                    setattr(sys, name, RoutedStream(stream))
            self.close = undo.pop_all().close

    def size(self) -> int:
        return os.fstat(self.log.fileno()).st_size

    def write_heading(self, heading: str) -> None:
        before = self.size()
        with contextlib.suppress(OSError):
            os.write(self.log.fileno(), f"==== {heading}\n".encode(errors="replace"))
        self.other_bytes += self.size() - before

    def bypass(self, stream: TextIO) -> TextIO:
        """Return a stream that leads where ``stream`` did before the redirection."""
        try:
            descriptor = stream.fileno()
        except (AttributeError, OSError, ValueError):
            return stream
        if descriptor in self._saved and descriptor not in self._bypasses:
            self._bypasses[descriptor] = os.fdopen(
                self._saved[descriptor], "w", 1, stream.encoding, "replace", closefd=False
            )
        return self._bypasses.get(descriptor, stream)

    def _tidy(self) -> None:
        """Close the log, and remove the headings again if no run has printed anything."""
        with contextlib.suppress(OSError):
            with self.log:
                silent = self.size() == self.other_bytes
                if silent:
                    self.log.truncate(self._initial_size)
            if silent and not self._initial_size:
                self.path.unlink()


@contextlib.contextmanager
def logged(folder: Path, heading: str) -> Iterator[Callable[[], tuple[str, Path]]]:
    """Send what is printed in the block to a log in ``folder``.

    This yields a function that returns the end of what has been printed, and the log's path. The
    text is empty if other runs have shared the log, since it might be theirs.
    """
    with _LOCK:
        with contextlib.suppress(OSError):  # a worker on another machine may have no such place
            _Redirection.active = _Redirection.active or _Redirection(folder)
        redirection = _Redirection.active
        if redirection is not None:
            redirection.runs += 1
            redirection.write_heading(heading)
            start = redirection.size()
            other_bytes = redirection.other_bytes
    if redirection is None:
        yield lambda: ("", folder)
        return

    def printed() -> tuple[str, Path]:
        flush_all()
        alone = redirection.runs == 1 and redirection.other_bytes == other_bytes
        size = redirection.size()
        if not alone or size == start:
            return "", redirection.path
        with redirection.path.open("rb") as file:
            file.seek(max(start, size - QUOTED_BYTES))
            return file.read(QUOTED_BYTES).decode(errors="replace"), redirection.path

    token = _IN_RUN.set(True)
    try:
        yield printed
    finally:
        with _LOCK:
            flush_all()
            _IN_RUN.reset(token)
            redirection.runs -= 1
            if not redirection.runs:
                _Redirection.active = None
                redirection.close()
