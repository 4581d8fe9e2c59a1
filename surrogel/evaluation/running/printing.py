"""Sending what a model prints to a log, be it from Python, C or Fortran.

Descriptors 1 and 2 belong to the whole process. So while any run is under way they lead to the log,
and Python's streams pass what other threads write to copies of the two.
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

# Bytes from the end of a run's log that an error may quote.
TAIL = 4000

LOGS: ContextVar[Path | None] = ContextVar("logs", default=None)
"""The folder for the logs of the analyses that start here, in the place of the usual one."""
_IN_RUN = ContextVar("in a run", default=False)
_LOCK = threading.RLock()


@functools.cache
def _c_library() -> Any:
    with contextlib.suppress(OSError):
        return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    return None


def flush_all() -> None:
    for stream in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()  # type: ignore[union-attr]
    if library := _c_library():
        library.fflush(None)


class Routed:
    """Stands for a standard stream. It stays of use after the run, for whoever has kept it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._target(), name)

    def _target(self) -> Any:
        if (diversion := _Diversion.active) is None:
            return self._stream
        return diversion.log if _IN_RUN.get() else diversion.bypass(self._stream)

    def write(self, text: str) -> int:
        with _LOCK:
            written: int = (target := self._target()).write(text)
            if target is not self._stream:
                target.flush()
        return written

    def flush(self) -> None:
        with _LOCK:
            self._target().flush()


class _Diversion:
    """``runs`` are under way. ``own`` counts the bytes that no model has written."""

    active: "_Diversion | None" = None

    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        self.path = folder / f"{socket.gethostname()}-{os.getpid()}.log"
        flush_all()
        with contextlib.ExitStack() as undo:
            self.log = self.path.open("a", encoding="utf-8", errors="backslashreplace")
            undo.callback(self._tidy)
            self.start = self.own = self.size()
            self.runs, self._saved, self._bypasses = 0, dict[int, int](), dict[int, TextIO]()
            for descriptor in (1, 2):
                self._saved[descriptor] = saved = os.dup(descriptor)
                undo.callback(os.close, saved)
                undo.callback(os.dup2, saved, descriptor)
                os.dup2(self.log.fileno(), descriptor)
            for name in ("stdout", "stderr"):
                if (stream := getattr(sys, name)) is not None:
                    undo.callback(setattr, sys, name, stream)
                    setattr(sys, name, Routed(stream))
            self.close = undo.pop_all().close

    def size(self) -> int:
        return os.fstat(self.log.fileno()).st_size

    def bypass(self, stream: TextIO) -> TextIO:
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
        """Runs that printed nothing leave nothing."""
        with contextlib.suppress(OSError):
            with self.log:
                if silent := self.size() == self.own:
                    self.log.truncate(self.start)
            if silent and not self.start:
                self.path.unlink()


@contextlib.contextmanager
def logged(folder: Path, heading: str) -> Iterator[Callable[[], tuple[str, Path]]]:
    """Gives a function for the end of what has been printed in the block, and the log's path."""
    with _LOCK:
        with contextlib.suppress(OSError):  # a worker on another machine may have no such place
            _Diversion.active = _Diversion.active or _Diversion(folder)
        if (diversion := _Diversion.active) is not None:
            diversion.runs += 1
            before = diversion.size()
            with contextlib.suppress(OSError):
                os.write(diversion.log.fileno(), f"==== {heading}\n".encode(errors="replace"))
            start, others = diversion.size(), diversion.own
            diversion.own += start - before
    if diversion is None:
        yield lambda: ("", folder)
        return

    def printed() -> tuple[str, Path]:
        flush_all()
        alone = diversion.runs == 1 and diversion.own == others + start - before
        if not alone or (size := diversion.size()) == start:
            return "", diversion.path
        with diversion.path.open("rb") as file:
            file.seek(max(start, size - TAIL))
            return file.read(TAIL).decode(errors="replace"), diversion.path

    token = _IN_RUN.set(True)
    try:
        yield printed
    finally:
        with _LOCK:
            flush_all()
            _IN_RUN.reset(token)
            diversion.runs -= 1
            if not diversion.runs:
                _Diversion.active = None
                diversion.close()
