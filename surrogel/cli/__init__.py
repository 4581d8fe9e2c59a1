"""The `surrogel` command: it reads the arguments, runs a command and returns an exit status."""

import contextlib
import signal
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence

from ..errors import EvaluationError, SurrogelError
from .arguments import parse_arguments
from .status import Status
from .terminal import Terminal, terminal

__all__ = ["main"]


class _Terminated(KeyboardInterrupt):
    """This ends a run as Ctrl-C does, on the SIGTERM that a batch queue sends when time is up."""


@contextlib.contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Turn SIGTERM into `_Terminated`. Only the main thread may handle signals."""

    def stop(*_: object) -> None:
        raise _Terminated

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGTERM, stop)
            stack.callback(signal.signal, signal.SIGTERM, previous)
        yield


def _explain(error: BaseException, screen: Terminal) -> Status:
    """Tell the user what went wrong, and return the exit status for it."""
    if isinstance(error, KeyboardInterrupt):
        screen.note("\n".join(["Stopped.", *getattr(error, "__notes__", ())]))
        return Status.TERMINATED if isinstance(error, _Terminated) else Status.INTERRUPTED
    if isinstance(error, SurrogelError | OSError):
        screen.note(f"Error: {error}")
        return Status.MODEL_FAILED if isinstance(error, EvaluationError) else Status.BAD_INPUT
    screen.note(
        f"Error: surrogel itself failed ({type(error).__name__}: {error}). Any runs that a journal "
        "has stored are safe. To report this fault, repeat the command with --debug, which shows "
        "where it happened."
    )
    return Status.FAULT


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in ``argv``, or else the process's own, and return its exit status."""
    try:
        arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    with terminal(until_exit=argv is None) as screen:
        try:
            with _stopping_cleanly():
                from .commands import COMMANDS

                return int(COMMANDS[arguments.command](arguments, screen))
        except (Exception, KeyboardInterrupt) as error:
            if arguments.debug:
                screen.note("".join(traceback.format_exception(error)))
            return int(_explain(error, screen))
