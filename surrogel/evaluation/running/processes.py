"""Running a program so that nothing of it outlives the run."""

import contextlib
import math
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any

STDOUT, STDERR = "stdout.log", "stderr.log"
# Seconds between looks at the clock and at a request to stop.
POLL = 0.1

STOP: ContextVar[threading.Event | None] = ContextVar("stop", default=None)
"""The request to stop a run on a thread, which Ctrl-C does not reach by itself."""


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
def _process_group() -> Iterator[tuple[dict[str, Any], Callable[[int], None]]]:
    """Make a process group that is killed when this block ends, or when this process dies.

    Its leader is a shell that waits on a pipe from this process, and then kills the group. The
    group exists before the program joins it, so there is no moment at which a kill leaves an
    orphan. This yields the options to start the program with, and a function to call with its id.
    """
    if sys.platform == "win32":
        from . import windows

        with windows.job() as take_in:
            yield {"creationflags": windows.CREATION_FLAGS}, take_in
        return
    with subprocess.Popen(
        ["/bin/sh", "-c", "read line; kill -s KILL 0"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,
    ) as leader:
        try:
            yield {"process_group": leader.pid}, lambda pid: None
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(leader.pid, signal.SIGKILL)


def run_program(
    arguments: Sequence[str], folder: Path, env: Mapping[str, str], timeout: float | None
) -> int | None:
    """Run a program in ``folder``, and return its exit status, or None after a time-out.

    What it prints goes to two logs in that folder.
    """
    deadline = time.monotonic() + (timeout or math.inf)
    stop = STOP.get()
    with (
        (folder / STDOUT).open("wb") as out,
        (folder / STDERR).open("wb") as err,
        _process_group() as (options, started),
    ):
        process = subprocess.Popen(
            arguments,
            cwd=folder,
            env={**os.environ, "PWD": str(folder), **env},
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=err,
            **options,
        )
        try:
            started(process.pid)
            while time.monotonic() < deadline:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    return process.wait(POLL)
                if stop is not None and stop.is_set():
                    raise KeyboardInterrupt
            return None
        finally:
            if process.poll() is None:
                if sys.platform != "win32":
                    # Else it might report the kill of its children, which would read as a loss.
                    process.send_signal(signal.SIGSTOP)
                kill_descendants(process.pid)
                process.kill()
                process.wait()


def describe_status(status: int) -> str:
    """Return an exit status in words. A negative one is a signal."""
    if abs(status) >= 2**29:  # an NTSTATUS of Windows, which is known by its hexadecimal form
        return f"ended with status 0x{status % 2**32:08X}"
    if status >= 0:
        return f"ended with status {status}"
    with contextlib.suppress(ValueError):
        return f"was killed by {signal.Signals(-status).name}"
    return f"was killed by signal {-status}"
