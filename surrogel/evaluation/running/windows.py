"""Windows has no process group that can be killed. A job object does that, and more surely."""

import contextlib
import ctypes
import sys
from collections.abc import Callable, Iterator
from ctypes import wintypes
from typing import Any

# A program starts suspended, so that it cannot start another before it is in the job. In a group of
# its own it gets no Ctrl-C, after which its status would look like that of a failed run.
CREATION_FLAGS = 0x00000004 | 0x00000200
_EXTENDED_LIMITS = 9
_KILL_ON_JOB_CLOSE = 0x2000
_SET_QUOTA_AND_TERMINATE = 0x0100 | 0x0001


class _Limits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags are set."""

    _fields_ = (
        ("times", ctypes.c_int64 * 2),
        ("flags", ctypes.c_uint32),
        ("working_set", ctypes.c_size_t * 2),
        ("processes", ctypes.c_uint32),
        ("affinity", ctypes.c_size_t),
        ("classes", ctypes.c_uint32 * 2),
        ("transfers", ctypes.c_uint64 * 6),
        ("memory", ctypes.c_size_t * 4),
    )


def _kernel() -> Any:
    if sys.platform != "win32":
        raise OSError("job objects exist only on Windows")
    kernel = ctypes.WinDLL("kernel32")
    kernel.CreateJobObjectW.restype = kernel.OpenProcess.restype = wintypes.HANDLE
    return kernel


@contextlib.contextmanager
def job() -> Iterator[Callable[[int], None]]:
    """Make a job object, and yield a function that adds a suspended process and resumes it.

    All that it starts ends with this block, or with this process. If Windows refuses the job, the
    program still runs, and is ended by a walk of its children.
    """
    import psutil

    kernel = _kernel()
    limits = _Limits(flags=_KILL_ON_JOB_CLOSE)
    handle = wintypes.HANDLE(kernel.CreateJobObjectW(None, None))
    size = ctypes.sizeof(limits)
    kernel.SetInformationJobObject(handle, _EXTENDED_LIMITS, ctypes.byref(limits), size)

    def take_in(pid: int) -> None:
        process = wintypes.HANDLE(kernel.OpenProcess(_SET_QUOTA_AND_TERMINATE, False, pid))
        kernel.AssignProcessToJobObject(handle, process)
        kernel.CloseHandle(process)
        psutil.Process(pid).resume()

    try:
        yield take_in
    finally:
        kernel.CloseHandle(handle)
