"""One attempt at running the model, wherever it runs, and what came of it."""

import contextlib
import errno
import functools
import io
import marshal
import os
import pickle
import socket
import threading
import time
import traceback
import types
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import cloudpickle

from ...checks import Array
from ...errors import EvaluationError, InputError
from ...model.functions.arguments import ReturnError
from ...model.functions.limit_state import LimitState
from ...model.joint.points import one, show, size_of
from ..fingerprint import Dependencies, dependencies_of
from ..origin import is_library
from .fixed import FIXED
from .losses import Loss, loss_of
from .mistakes import is_mistake
from .printing import logged
from .processes import STOP

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# Lines of what a failed run printed that its error shows.
QUOTED = 5
# So many runs in a row that are silent, and this quick, are not worth the making of a log.
SILENT, QUICK = 200, 1e-3


class SetupError(EvaluationError):
    """A fault of the machine or the set-up, which says nothing about the point."""


class RunFailed(Exception):
    """A run gave no result. The text is the whole story: no line of Python is to blame."""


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
class RunOutcome:
    """The margins (of a staged model, the outputs), or else the error with its ``reason``."""

    margins: dict[str, Array] | None
    seconds: float = 0.0
    error: BaseException | None = None
    reason: str = ""
    fatal: bool = False

    @classmethod
    def of_error(cls, error: BaseException, seconds: float = 0.0) -> "RunOutcome":
        return cls(None, seconds, error, error_reason(error), is_fatal(error))

    @functools.cached_property
    def loss(self) -> Loss | None:
        """How it was stopped from outside, if it was."""
        if isinstance(self.error, MemoryError):
            return Loss.KILLED
        return None if self.error is None or self.fatal else loss_of(self.reason)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.error is None:
            return RunOutcome, (self.margins, self.seconds)
        # The user's exception may not survive the journey, and its traceback never does.
        try:
            packed = cloudpickle.dumps(self.error)
        except Exception:
            packed = b""
        trace = "".join(traceback.format_exception(self.error))
        return _arrived, (packed, trace, self.seconds, self.reason, self.fatal)


def _arrived(packed: bytes, trace: str, seconds: float, reason: str, fatal: bool) -> RunOutcome:
    try:
        error = pickle.loads(packed)
    except Exception:
        error = RuntimeError(reason)
    error.add_note(f"On the worker:\n{trace.rstrip()}")
    return RunOutcome(None, seconds, error, reason, fatal)


def attempt(model: LimitState, inputs: Mapping[str, Array]) -> RunOutcome:
    start = time.perf_counter()
    try:
        return RunOutcome(model.run(inputs), time.perf_counter() - start)
    except (Exception, SystemExit) as error:
        return RunOutcome.of_error(error, time.perf_counter() - start)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Keeps the file names of code, which cloudpickle drops, so that errors can show their line."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, types.CodeType):
            return marshal.loads, (marshal.dumps(thing),)
        return super().reducer_override(thing)


@dataclass(eq=False)
class Task:
    """The model for an executor. Threads share it; to a process it travels by cloudpickle.

    ``dependencies`` is what was seen of the model at the start. What it prints goes to ``logs``.
    """

    model: LimitState
    dependencies: Dependencies
    logs: Path | None = None
    stop: threading.Event = field(default_factory=threading.Event)
    silent: int = 0

    def anew(self) -> "Task":
        """For further runs, after those in flight were told to stop."""
        return replace(self, stop=threading.Event())

    def __call__(self, inputs: Mapping[str, Array]) -> RunOutcome:
        tokens = STOP.set(self.stop), FIXED.set(self.dependencies.fixed)
        try:
            if self.logs is None or self.silent >= SILENT:
                return attempt(self.model, inputs)
            return self._logged(self.logs, inputs)
        finally:
            STOP.reset(tokens[0])
            FIXED.reset(tokens[1])

    def _logged(self, folder: Path, inputs: Mapping[str, Array]) -> RunOutcome:
        point = show({name: one(column) for name, column in inputs.items()})
        more = size_of(inputs) - 1
        heading = time.strftime("%Y-%m-%d %H:%M:%S ") + point + f", and {more} more" * bool(more)
        with logged(folder, heading) as printed:
            outcome = attempt(self.model, inputs)
            text, path = printed()
        self.silent = 0 if text or outcome.seconds > QUICK else self.silent + 1
        if outcome.error is None or not text.strip():
            return outcome
        lines = [f"  | {line[:200]}" for line in text.splitlines() if line.strip()][-QUOTED:]
        reason = "\n".join([outcome.reason, *lines, f"What it printed is in {path}."])
        return replace(outcome, reason=reason)

    @functools.cached_property
    def packed(self) -> bytes:
        stream = io.BytesIO()
        try:
            _Pickler(stream).dump(self.model)
        except Exception as error:
            raise InputError(
                f"The limit state cannot be sent to another process ({error}). Open files, locks "
                "and connections inside the function, or run without workers."
            ) from error
        dependencies = Dependencies(fixed=self.dependencies.fixed, proof=self.dependencies.proof)
        # The tag keeps one analysis from meeting the state or the cached results of another.
        return pickle.dumps(
            (stream.getvalue(), dependencies, self.logs, _process(), uuid.uuid4().bytes)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial, (_attempt_packed, self.packed)


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


_UNPACKING = threading.Lock()


@functools.lru_cache(maxsize=8)
def _unpack(packed: bytes) -> Task:
    """The caller's task, once this process has shown that it holds the same model."""
    pickled, dependencies, logs, caller, _ = pickle.loads(packed)
    if caller == _process():
        return Task(pickle.loads(pickled), dependencies, logs)
    proof, token = dependencies.proof, FIXED.set(dependencies.fixed)
    try:
        if not proof.is_outdated():
            with contextlib.suppress(Exception):  # an old module may lack the very function
                if not proof.differences(dependencies_of(model := pickle.loads(pickled)).proof):
                    return Task(model, dependencies, logs)
        proof.forget_modules()
        differences = proof.differences(dependencies_of(model := pickle.loads(pickled)).proof)
    finally:
        FIXED.reset(token)
    if differences:
        raise SetupError(
            f"a worker on {_process()[0]} holds another model than the caller: it differs in "
            f"{', '.join(differences[:5])}. A worker reads your modules from their files. So do "
            "not edit those during an analysis, import them anew after an edit, and pass what you "
            "set in a module to the function instead, as with functools.partial."
        )
    return Task(model, dependencies, logs)


def _attempt_packed(packed: bytes, inputs: Mapping[str, Array]) -> RunOutcome:
    try:
        with _UNPACKING:
            task = _unpack(packed)
    except SetupError as error:
        return RunOutcome.of_error(error)
    except Exception as error:
        reason = (
            f"a worker could not load the model; it needs the same modules. {error_reason(error)}"
        )
        return RunOutcome(None, 0.0, error, reason, fatal=True)
    return task(inputs)
