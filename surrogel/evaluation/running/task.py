"""Calling the model once, in this process or on a worker, and the outcome of that call."""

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
import numpy as np

from ...checks import Array
from ...errors import EvaluationError, InputError
from ...model.functions.arguments import ReturnError
from ...model.functions.limit_state import LimitState
from ...model.functions.remarks import Collector, Remarks
from ...model.joint.points import one, show, size_of
from ..fingerprint import Dependencies, dependencies_of
from ..origin import is_library
from .fixed import FIXED
from .losses import Loss, loss_of
from .mistakes import is_mistake
from .printing import logged
from .processes import STOP

DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# The error of a failed run shows this many lines of what it printed.
QUOTED_LINES = 5
# Logging is given up after this many runs in a row that print nothing and take less than this
# many seconds, since it would then cost more than the model.
SILENT_RUNS = 200
QUICK_SECONDS = 1e-3


class SetupError(EvaluationError):
    """A fault of the machine or the set-up, which says nothing about the point."""


class RunFailed(Exception):
    """A run gave no result. The text is the whole story: no line of Python is to blame."""


def is_fatal(error: BaseException) -> bool:
    """Return whether ``error`` must end the analysis, because it cannot mean a collapse."""
    if isinstance(error, OSError) and error.errno in DISK_FULL:
        return True
    return isinstance(error, SetupError | ReturnError | MemoryError) or is_mistake(error)


def error_reason(error: BaseException) -> str:
    """Return an error as text, with the last line of the user's own code in its traceback."""
    if isinstance(error, RunFailed | SetupError | ReturnError):
        return str(error)
    text = f"{type(error).__name__}: {error}".removesuffix(": ")
    frames = traceback.extract_tb(error.__traceback__)
    users_frames = [frame for frame in frames if not is_library(frame.filename)]
    if users_frames:
        frame = users_frames[-1]
        text += f"\n  in {frame.filename}, line {frame.lineno}"
        if frame.line:
            text += f": {frame.line}"
    return text


@dataclass(frozen=True)
class RunOutcome:
    """An outcome is what one call of the model returned, or else its error with a ``reason``."""

    returned: dict[str, Array] | None
    """The margins by name; or, of a staged model, the solver's outputs."""
    seconds: float = 0.0
    error: BaseException | None = None
    reason: str = ""
    fatal: bool = False
    remarks: Remarks | None = None

    @classmethod
    def of_error(cls, error: BaseException, seconds: float = 0.0) -> "RunOutcome":
        return cls(None, seconds, error, error_reason(error), is_fatal(error))

    @property
    def has_result(self) -> bool:
        """Whether the model returned values, none of which is NaN."""
        values = (self.returned or {}).values()
        return bool(values) and not any(np.isnan(value).any() for value in values)

    @functools.cached_property
    def loss(self) -> Loss | None:
        """How the run was lost, if it was."""
        if isinstance(self.error, MemoryError):
            return Loss.KILLED
        return None if self.error is None or self.fatal else loss_of(self.reason)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.error is None:
            with_remarks = functools.partial(RunOutcome, remarks=self.remarks)
            return with_remarks, (self.returned, self.seconds)
        # The user's exception may not survive pickling, and its traceback never does.
        try:
            packed = cloudpickle.dumps(self.error)
        except Exception:
            packed = b""
        trace = "".join(traceback.format_exception(self.error))
        return _unpickled_failure, (packed, trace, self.seconds, self.reason, self.fatal)


def _unpickled_failure(
    packed: bytes, trace: str, seconds: float, reason: str, fatal: bool
) -> RunOutcome:
    try:
        error = pickle.loads(packed)
    except Exception:
        error = RuntimeError(reason)
    error.add_note(f"On the worker:\n{trace.rstrip()}")
    return RunOutcome(None, seconds, error, reason, fatal)


def first_point(inputs: Mapping[str, Array]) -> dict[str, Any]:
    """Return the values at the first point of these inputs, by name."""
    return {name: one(column) for name, column in inputs.items()}


def _call_model(model: LimitState, inputs: Mapping[str, Array]) -> RunOutcome:
    start = time.perf_counter()
    try:
        with Collector() as collector:
            returned = model.run(inputs)
        return RunOutcome(returned, time.perf_counter() - start, remarks=collector.remarks())
    except (Exception, SystemExit) as error:
        return RunOutcome.of_error(error, time.perf_counter() - start)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """This keeps the file names of code, which cloudpickle drops, so errors can show a line."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, types.CodeType):
            return marshal.loads, (marshal.dumps(thing),)
        return super().reducer_override(thing)


@dataclass(eq=False)
class Task:
    """A task is the model as a function for an executor, from inputs to a `RunOutcome`.

    Threads share it; to another process it travels by cloudpickle. ``dependencies`` are those of
    the model at the start of the analysis. What the model prints goes to the folder ``logs``.
    """

    model: LimitState
    dependencies: Dependencies
    logs: Path | None = None
    stop: threading.Event = field(default_factory=threading.Event)
    silent_runs: int = 0

    def renewed(self) -> "Task":
        """Return a task for further runs, after those in flight were told to stop."""
        return replace(self, stop=threading.Event())

    def __call__(self, inputs: Mapping[str, Array]) -> RunOutcome:
        stop_token = STOP.set(self.stop)
        fixed_token = FIXED.set(self.dependencies.fixed)
        try:
            if self.logs is None or self.silent_runs >= SILENT_RUNS:
                return _call_model(self.model, inputs)
            return self._logged(self.logs, inputs)
        finally:
            STOP.reset(stop_token)
            FIXED.reset(fixed_token)

    def _logged(self, folder: Path, inputs: Mapping[str, Array]) -> RunOutcome:
        """Call the model with its printing logged, and quote the end of that if it fails."""
        heading = time.strftime("%Y-%m-%d %H:%M:%S ") + show(first_point(inputs))
        if more := size_of(inputs) - 1:
            heading += f", and {more} more"
        with logged(folder, heading) as printed:
            outcome = _call_model(self.model, inputs)
            text, path = printed()
        self.silent_runs = 0 if text or outcome.seconds > QUICK_SECONDS else self.silent_runs + 1
        if outcome.error is None or not text.strip():
            return outcome
        lines = [f"  | {line[:200]}" for line in text.splitlines() if line.strip()][-QUOTED_LINES:]
        reason = "\n".join([outcome.reason, *lines, f"What it printed is in {path}."])
        return replace(outcome, reason=reason)

    @functools.cached_property
    def packed(self) -> bytes:
        """The task as it is sent to another process, where `_unpack` reads it."""
        stream = io.BytesIO()
        try:
            _Pickler(stream).dump(self.model)
        except Exception as error:
            raise InputError(
                f"The limit state cannot be sent to a worker process ({error}). It probably uses a "
                "file, lock or connection that was opened outside the function. Open that inside "
                "the function, or run without workers."
            ) from error
        dependencies = Dependencies(fixed=self.dependencies.fixed, proof=self.dependencies.proof)
        # The tag keeps one analysis from meeting the state or the cached results of another.
        return pickle.dumps(
            (stream.getvalue(), dependencies, self.logs, _process(), uuid.uuid4().bytes)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial, (_call_packed, self.packed)


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


_UNPACKING = threading.Lock()


@functools.lru_cache(maxsize=8)
def _unpack(packed: bytes) -> Task:
    """Return the caller's task, once this process has shown that it holds the same model."""
    pickled, dependencies, logs, caller, _ = pickle.loads(packed)
    if caller == _process():
        return Task(pickle.loads(pickled), dependencies, logs)
    proof = dependencies.proof

    def load() -> tuple[LimitState, list[str]]:
        model = pickle.loads(pickled)
        return model, proof.differences(dependencies_of(model).proof)

    token = FIXED.set(dependencies.fixed)
    try:
        if not proof.is_outdated():
            with contextlib.suppress(Exception):  # an old module may lack the very function
                model, differences = load()
                if not differences:
                    return Task(model, dependencies, logs)
        proof.forget_modules()  # so that they are imported again, from their present files
        model, differences = load()
    finally:
        FIXED.reset(token)
    if differences:
        raise SetupError(
            f"a worker on {_process()[0]} has another model than the one that you started the "
            f"analysis with: it differs in {', '.join(differences[:5])}. A worker imports your "
            "modules from their files. Do not edit those files during an analysis, and restart "
            "Python after an edit. If you set a value in a module from outside, pass it to the "
            "function instead, for example with functools.partial."
        )
    return Task(model, dependencies, logs)


def _call_packed(packed: bytes, inputs: Mapping[str, Array]) -> RunOutcome:
    try:
        with _UNPACKING:
            task = _unpack(packed)
    except SetupError as error:
        return RunOutcome.of_error(error)
    except Exception as error:
        reason = (
            "a worker could not load the model. Each worker needs the same Python modules as this "
            f"process. The error was {error_reason(error)}"
        )
        return RunOutcome(None, 0.0, error, reason, fatal=True)
    return task(inputs)
