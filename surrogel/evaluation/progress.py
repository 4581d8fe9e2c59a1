"""Telling the user how far an analysis has come."""

import math
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

from ..errors import InputError
from .running.printing import Routed

# A log gets a line at most this often, in seconds, once its first few stages have been named.
LOG_INTERVAL = 30.0
LOGGED_STAGES = 6


def describe(state: Mapping[str, Any]) -> str:
    """The state in one line."""
    parts = [f"{state['calls']:,} call{'s' * (state['calls'] != 1)}"]
    parts += [f"{state[key]:,} {key}" for key in ("reused", "failed") if state.get(key)]
    for key, form in (("pf", "Pf {:.4g}"), ("beta", "beta {:.3f}"), ("cost", "cost {:.6g}")):
        if state.get(key) is not None and math.isfinite(state[key]):
            parts.append(form.format(state[key]))
            if key == "pf" and state.get("interval") is not None:
                parts[-1] += " ({:.3g} to {:.3g})".format(*state["interval"])
    return f"{state['stage']}: {', '.join(parts)}"


class Display:
    """Shows each state on standard error: live on a terminal, as a few plain lines in a log."""

    def __init__(self) -> None:
        self._live: Any = None
        self._stages: set[str] = set()
        self._logged = -math.inf
        self._unsaid = self.last_words = ""

    def __call__(self, state: Mapping[str, Any]) -> None:
        if sys.stderr is None:
            return
        if self._live is None and sys.stderr.isatty():
            self._start()
        self._unsaid = describe(state)
        if self._live is not None:
            self._live.update(self._live.task_ids[0], description=self._unsaid)
            return
        new = state["stage"] not in self._stages and len(self._stages) < LOGGED_STAGES
        if new or time.monotonic() - self._logged > LOG_INTERVAL:
            self._stages.add(state["stage"])
            self._log()

    def _log(self) -> None:
        print(self._unsaid, file=sys.stderr, flush=True)
        self._logged, self._unsaid = time.monotonic(), ""

    def _start(self) -> None:
        from rich import console, progress

        # It is drawn on a thread, also while a run's output is led to its log.
        screen: Any = Routed(sys.stderr)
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
        elif self._unsaid:
            self._log()
        if self.last_words and sys.stderr is not None:
            print(self.last_words, file=sys.stderr, flush=True)


def listener(progress: object) -> Callable[[Mapping[str, Any]], None] | None:
    """What the option ``progress`` asks for."""
    if callable(progress):
        return progress
    if progress not in (True, False, None):
        raise InputError(f"progress must be True, False or a function, got {progress!r}.")
    return Display() if progress else None
