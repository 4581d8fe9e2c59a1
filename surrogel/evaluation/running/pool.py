"""Worker processes that fail one at a time."""

import contextlib
import math
import os
import queue
import re
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent import futures
from typing import Any, TypeVar

from ...checks import count, number, strict_options
from .processes import POLL, describe_status, kill_descendants
from .task import RunFailed

T = TypeVar("T")
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def _tie_to_parent(parent: int) -> None:
    """Make a new worker leave Ctrl-C to its parent, and end when the parent does."""
    # A handler rather than SIG_IGN, which the model's own children would inherit.
    signal.signal(signal.SIGINT, lambda *_: None)

    def watch() -> None:
        if sys.platform == "win32":  # where an orphan keeps its parent's number
            import psutil

            with contextlib.suppress(psutil.NoSuchProcess):
                psutil.Process(parent).wait()
        else:
            while os.getppid() == parent:
                time.sleep(2 * POLL)
        kill_descendants(os.getpid())
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def usable_cores() -> int:
    """Return the number of cores that the CPU affinity and any container's quota allow."""
    import loky

    return int(loky.cpu_count())


def _cause_of_death(error: BaseException, process: Any) -> str:
    """Return in words how a worker died."""
    # loky gives the exit status only in its message, and on Windows not at all.
    found = re.search(r"exit codes of the workers are \{\w*\((-?\d+)\)", str(error))
    status = int(found[1]) if found else getattr(process, "exitcode", None)
    return f"its worker process {'died' if status is None else describe_status(status)}"


class _Worker:
    """A worker is one process in a loky pool of its own, since a crash breaks a whole pool."""

    def __init__(self, env: dict[str, str]) -> None:
        self.env = env
        self.pool: Any = None
        self.pid = 0
        self.runs = 0

    def run(self, call: tuple[Any, ...], timeout: float, stop: threading.Event) -> Any:
        import loky

        process = None
        try:
            if self.pool is None or not self._alive():
                self.close(kill=True)
                self.pool = loky.ProcessPoolExecutor(
                    1, initializer=_tie_to_parent, initargs=(os.getpid(),), env=self.env
                )
                # Starting up does not count against the time-out.
                self.pid = self._wait(self.pool.submit(os.getpid), math.inf, stop)
            self.runs += 1
            process = next(iter(getattr(self.pool, "_processes", {}).values()), None)
            function, args, kwargs = call
            return self._wait(self.pool.submit(function, *args, **kwargs), timeout, stop)
        except futures.BrokenExecutor as error:
            self.close(kill=True)
            raise RunFailed(_cause_of_death(error, process)) from None

    def _alive(self) -> bool:
        """Return whether the process answers. One that died while idle must not cost a run."""
        try:
            self.pool.submit(os.getpid).result()
        except futures.BrokenExecutor:
            return False
        return True

    def _wait(self, future: "futures.Future[T]", timeout: float, stop: threading.Event) -> T:
        deadline = time.monotonic() + timeout
        while not futures.wait([future], POLL).done:
            if stop.is_set() or time.monotonic() > deadline:
                if self.pid:
                    kill_descendants(self.pid)
                self.close(kill=True)
                if stop.is_set():
                    raise futures.CancelledError
                raise RunFailed(f"it timed out after {timeout:g} s")
        return future.result()

    def close(self, *, kill: bool = False) -> None:
        if self.pool is not None:
            self.pool.shutdown(kill_workers=kill)
        self.pool = None
        self.pid = 0
        self.runs = 0


class WorkerPool(futures.Executor):
    """Worker processes in which a crash or a time-out costs only that one run.

    This is what ``workers=N`` runs on. Make one yourself, and pass it as ``executor=``, for its two
    options. It is a ``concurrent.futures.Executor``, so a ``with`` block shuts it down.

    Parameters
    ----------
    workers
        The number of processes. By default there is one for each core that this process may use.
    recycle
        A process is replaced after this many runs, for models that leak memory. By default never.
    timeout
        A process is killed, with all that it started, when a run takes more than this many seconds.
        By default there is no limit.

    Examples
    --------
    >>> import surrogel as sg
    >>> with sg.WorkerPool(2, recycle=50) as pool:
    ...     pool.submit(pow, 2, 5).result()
    32
    """

    @strict_options
    def __init__(
        self,
        workers: int | None = None,
        *,
        recycle: int | None = None,
        timeout: float | None = None,
    ) -> None:
        self._max_workers = usable_cores() if workers is None else count("workers", workers)
        self._recycle = math.inf if recycle is None else count("recycle", recycle)
        self._timeout = math.inf if timeout is None else number("timeout", timeout, above=0)
        # Share the cores out, unless the user has said how.
        share = str(max(1, usable_cores() // self._max_workers))
        set_by_user = any(name in os.environ for name in _THREAD_SETTINGS)
        env = {} if set_by_user else dict.fromkeys(_THREAD_SETTINGS, share)
        self._workers = [_Worker(env) for _ in range(self._max_workers)]
        self._idle: queue.LifoQueue[_Worker] = queue.LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = futures.ThreadPoolExecutor(self._max_workers, "surrogel")
        self._stop = threading.Event()

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> "futures.Future[T]":
        """Run a function on the next free worker.

        Parameters
        ----------
        fn
            The function. A lambda or a closure will do.
        *args, **kwargs
            Its arguments.

        Returns
        -------
        concurrent.futures.Future
            Its ``result()`` is what ``fn`` returned. It raises what ``fn`` raised, or an error that
            says that the worker died or timed out.
        """
        return self._threads.submit(self._run, (fn, args, kwargs), self._stop)

    def _run(self, call: tuple[Any, ...], stop: threading.Event) -> Any:
        if stop.is_set():
            raise futures.CancelledError
        worker = self._idle.get()
        try:
            return worker.run(call, self._timeout, stop)
        finally:
            if worker.runs >= self._recycle:
                worker.close()
            self._idle.put(worker)

    def _interrupt(self) -> None:
        """Kill the runs submitted so far. The pool stays usable."""
        stop, self._stop = self._stop, threading.Event()
        stop.set()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Take no more runs, and end the workers once they have finished those submitted.

        Parameters
        ----------
        wait
            Whether to return only when the workers have ended.
        cancel_futures
            Whether to drop the runs that have not started.
        """
        self._threads.shutdown(wait=False, cancel_futures=cancel_futures)
        if wait:
            self._close()
        else:
            threading.Thread(target=self._close).start()

    def _close(self) -> None:
        self._threads.shutdown()
        for worker in self._workers:
            worker.close()

    def __exit__(self, *exception: Any) -> None:
        if exception[0] is not None:
            self._interrupt()
        self.shutdown()
