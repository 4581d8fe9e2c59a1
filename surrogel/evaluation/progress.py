"""Telling the user how far an analysis has come."""

import math
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

from ..errors import InputError
from .running.printing import RoutedStream

# A log gets a line at most this often, in seconds, once its first few stages have been named.
LOG_INTERVAL = 30.0
LOGGED_STAGES = 6


def describe(state: Mapping[str, Any]) -> str:
    """Return the progress as one line of text."""
    parts = ["1 call" if state["calls"] == 1 else f"{state['calls']:,} calls"]
    parts += [f"{state[key]:,} {key}" for key in ("reused", "failed") if state.get(key)]
    for key, form in (("pf", "Pf {:.4g}"), ("beta", "beta {:.3f}"), ("cost", "cost {:.6g}")):
        if state.get(key) is not None and math.isfinite(state[key]):
            parts.append(form.format(state[key]))
            if key == "pf" and state.get("interval") is not None:
                parts[-1] += " ({:.3g} to {:.3g})".format(*state["interval"])
    return f"{state['stage']}: {', '.join(parts)}"


class Display:
    """A display shows progress on standard error: live on a terminal, as a few lines in a log."""

    def __init__(self) -> None:
        self._live: Any = None
        self._logged_stages: set[str] = set()
        self._logged_at = -math.inf
        self._unlogged_line = ""
        self.closing_message = ""

    def __call__(self, state: Mapping[str, Any]) -> None:
        if sys.stderr is None:
            return
        if self._live is None and sys.stderr.isatty():
            self._start_live()
        self._unlogged_line = describe(state)
        if self._live is not None:
            self._live.update(self._live.task_ids[0], description=self._unlogged_line)
            return
        new_stage = (
            state["stage"] not in self._logged_stages and len(self._logged_stages) < LOGGED_STAGES
        )
        if new_stage or time.monotonic() - self._logged_at > LOG_INTERVAL:
            self._logged_stages.add(state["stage"])
            self._log()

    def _log(self) -> None:
        print(self._unlogged_line, file=sys.stderr, flush=True)
        self._logged_at = time.monotonic()
        self._unlogged_line = ""

    def _start_live(self) -> None:
        from rich import console, progress

        # It is drawn on a thread, even while a run's output is redirected to its log.
        screen: Any = RoutedStream(sys.stderr)
        self._live = progress.Progress(
            progress.SpinnerColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}", markup=False),
            console=console.Console(file=screen, width=console.Console(stderr=True).width),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=5,
        )
        self._live.add_task("", total=None)
        self._live.start()

    def close(self) -> None:
        if self._live is not None:
            self._live.stop()
        elif self._unlogged_line:
            self._log()
        if self.closing_message and sys.stderr is not None:
            print(self.closing_message, file=sys.stderr, flush=True)


def listener(progress: object) -> Callable[[Mapping[str, Any]], None] | None:
    """Return the function that receives the progress, as the option ``progress`` asks."""
    if callable(progress):
        return progress
    if progress not in (True, False, None):
        raise InputError(f"progress must be True, False or a function, got {progress!r}.")
    return Display() if progress else None
