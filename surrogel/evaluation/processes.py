"""Running a program so that nothing of it outlives the run."""

import contextlib
import math
import os
import signal
import subprocess
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path

STDOUT, STDERR = "stdout.log", "stderr.log"
# Seconds between looks at the clock and at a request to stop.
POLL = 0.1

STOP: ContextVar[threading.Event | None] = ContextVar("stop", default=None)
"""Set around a run on a thread, which Ctrl-C does not reach by itself."""


def kill_descendants(pid: int) -> None:
    """End what ``pid`` started, and what those started, in whatever session they now are."""
    import psutil

    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error, OSError):
                # A group holds those too whose own parent has gone.
                if os.name == "posix" and os.getpgid(child.pid) == child.pid:
                    os.killpg(child.pid, signal.SIGKILL)
                child.kill()


@contextlib.contextmanager
def _process_group() -> Iterator[int | None]:
    """A group that ends with this block, or with this process: then its leader's `read` returns.

    It exists before the program joins it, so there is no moment at which a kill leaves an orphan.
    """
    if os.name != "posix":
        yield None
        return
    with subprocess.Popen(
        ["/bin/sh", "-c", "read line; kill -s KILL 0"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,
    ) as leader:
        try:
            yield leader.pid
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(leader.pid, signal.SIGKILL)


def run_program(
    arguments: Sequence[str], folder: Path, env: Mapping[str, str], timeout: float | None
) -> int | None:
    """The exit status, or None after a time-out. Its output goes to two logs in ``folder``."""
    deadline, stop = time.monotonic() + (timeout or math.inf), STOP.get()
    with (
        (folder / STDOUT).open("wb") as out,
        (folder / STDERR).open("wb") as err,
        _process_group() as group,
    ):
        process = subprocess.Popen(
            arguments,
            cwd=folder,
            env={**os.environ, "PWD": str(folder), **env},
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=err,
            process_group=group,
        )
        try:
            while time.monotonic() < deadline:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    return process.wait(POLL)
                if stop is not None and stop.is_set():
                    raise KeyboardInterrupt
            return None
        finally:
            if process.poll() is None:
                kill_descendants(process.pid)
                process.kill()
                process.wait()


def describe_status(status: int) -> str:
    """An exit status in words; a negative one is a signal."""
    if status >= 0:
        return f"ended with status {status}"
    with contextlib.suppress(ValueError):
        return f"was killed by {signal.Signals(-status).name}"
    return f"was killed by signal {-status}"
