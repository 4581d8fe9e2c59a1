"""One attempt at running the model, wherever it runs, and what came of it."""

import errno
import functools
import io
import marshal
import pickle
import sysconfig
import threading
import time
import traceback
import types
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from ..checks import Array
from ..errors import EvaluationError, InputError
from ..model.arguments import ReturnError
from ..model.limit_state import LimitState
from .mistakes import is_mistake
from .processes import STOP

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[1]),
)


class SetupError(EvaluationError):
    """A fault of the machine or the set-up, which says nothing about the point."""


class RunFailed(Exception):
    """A run gave no result. The text is the whole story: no line of Python is to blame."""


def is_library(filename: str) -> bool:
    """Whether code is Python's, an installed package's or ours, rather than the user's."""
    path = Path(filename)
    installed = "site-packages" in path.parts or filename.startswith("<frozen")
    return installed or any(path.is_relative_to(root) for root in _LIBRARIES)


def is_fatal(error: BaseException) -> bool:
    """Whether ``error`` would be wrongly read as a collapse of the structure."""
    if isinstance(error, OSError) and error.errno in NO_ROOM:
        return True
    return isinstance(error, SetupError | ReturnError | MemoryError) or is_mistake(error)


def error_reason(error: BaseException) -> str:
    if isinstance(error, RunFailed | SetupError | ReturnError):
        return str(error)
    text = f"{type(error).__name__}: {error}".removesuffix(": ")
    own = [f for f in traceback.extract_tb(error.__traceback__) if not is_library(f.filename)]
    if own:
        text += f"\n  in {own[-1].filename}, line {own[-1].lineno}"
        text += f": {own[-1].line}" if own[-1].line else ""
    return text


@dataclass(frozen=True)
class Outcome:
    """The margins (of a staged model, the outputs), or else the error with its ``reason``."""

    margins: dict[str, Array] | None
    seconds: float = 0.0
    error: BaseException | None = None
    reason: str = ""
    fatal: bool = False

    @classmethod
    def of_error(cls, error: BaseException, seconds: float = 0.0) -> "Outcome":
        return cls(None, seconds, error, error_reason(error), is_fatal(error))

    def __reduce__(self) -> tuple[Any, ...]:
        if self.error is None:
            return Outcome, (self.margins, self.seconds)
        # The user's exception may not survive the journey, and its traceback never does.
        try:
            packed = cloudpickle.dumps(self.error)
        except Exception:
            packed = b""
        trace = "".join(traceback.format_exception(self.error))
        return _arrived, (packed, trace, self.seconds, self.reason, self.fatal)


def _arrived(packed: bytes, trace: str, seconds: float, reason: str, fatal: bool) -> Outcome:
    try:
        error = pickle.loads(packed)
    except Exception:
        error = RuntimeError(reason)
    error.add_note(f"On the worker:\n{trace.rstrip()}")
    return Outcome(None, seconds, error, reason, fatal)


def attempt(model: LimitState, inputs: Mapping[str, Array]) -> Outcome:
    start = time.perf_counter()
    try:
        return Outcome(model.run(inputs), time.perf_counter() - start)
    except (Exception, SystemExit) as error:
        return Outcome.of_error(error, time.perf_counter() - start)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Keeps the file names of code, which cloudpickle drops, so that errors can show their line."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, types.CodeType):
            return marshal.loads, (marshal.dumps(thing),)
        return super().reducer_override(thing)


class Task:
    """The model for an executor. Threads share it; to a process it travels by cloudpickle."""

    def __init__(self, model: LimitState) -> None:
        self.model = model
        self.stop = threading.Event()

    def __call__(self, inputs: Mapping[str, Array]) -> Outcome:
        token = STOP.set(self.stop)
        try:
            return attempt(self.model, inputs)
        finally:
            STOP.reset(token)

    @functools.cached_property
    def packed(self) -> bytes:
        stream = io.BytesIO()
        try:
            # The tag keeps one analysis from meeting the state or the cached results of another.
            _Pickler(stream).dump((self.model, uuid.uuid4().bytes))
        except Exception as error:
            raise InputError(
                f"The limit state cannot be sent to another process ({error}). Open files, locks "
                "and connections inside the function, or run without workers."
            ) from error
        return stream.getvalue()

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial, (_attempt_packed, self.packed)


@functools.lru_cache(maxsize=8)
def _unpack(packed: bytes) -> Any:
    return pickle.loads(packed)[0]


def _attempt_packed(packed: bytes, inputs: Mapping[str, Array]) -> Outcome:
    try:
        model = _unpack(packed)
    except Exception as error:
        reason = (
            f"a worker could not load the model; it needs the same modules. {error_reason(error)}"
        )
        return Outcome(None, 0.0, error, reason, fatal=True)
    return attempt(model, inputs)
