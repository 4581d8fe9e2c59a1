"""Telling the user how far an analysis has come."""

import math
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

from ..errors import InputError
from ..phrases import plural
from .running.printing import RoutedStream

# A log gets a line at most this often, in seconds, once its first few stages have been named.
LOG_INTERVAL = 30.0
LOGGED_STAGES = 6
# Journals store the names of the stages, and a user's function gets them. People read these words.
STAGE_WORDS = {
    "first calls": "making the first runs",
    "refining": "refining the surrogate near failure",
    "trying again": "repeating a run that gave no result",
    "trying each value": "running each value of a discrete variable",
    "bisecting": "locating a sudden change of the margin",
    "testing for noise": "testing the model for noise",
    "probing": "looking for other failure regions",
    "probing inside": "looking for failure nearer to the medians",
    "probing beyond": "checking that failure goes on behind the design point",
    "probing for modes": "looking for other failure modes",
    "probing valleys": "checking a low point of the surrogate",
    "following a dip": "checking a run that came out lower than predicted",
    "probing sideways": "checking beside the design point",
    "spot check": "checking a point that is predicted to fail",
    "bounding the skipped runs": "finding where runs give no result",
    "checking": "checking the failure points",
    "sampling with true calls": "sampling with runs of the model",
    "probing between the values": "checking between the values",
    "probing around a moved case": "checking where the failures have moved to",
    "running each step": "running the model at each time or value",
    "running a step that differs": "making more runs at a time or value that stands out",
    "uniform sample": "sampling over the whole range of the design variables",
    "global search": "searching the whole range of the design variables",
    "shifting the target": "correcting the first-order design by simulation",
    "first-order cycle": "optimising by the first-order method",
    "curvatures": "measuring the curvatures of the failure surface",
}


def describe(state: Mapping[str, Any]) -> str:
    """Return the progress as one line of text."""
    runs = [plural(state["calls"], "new run" if state.get("reused") else "run")]
    if state.get("reused"):
        runs.append(f"{state['reused']:,} reused")
    if state.get("failed"):
        runs.append(f"{state['failed']:,} without a result")
    figures = []
    for key, form in (("pf", "Pf {:.3g}"), ("beta", "beta {:.3f}"), ("cost", "cost {:.6g}")):
        if state.get(key) is not None and math.isfinite(state[key]):
            figures.append(form.format(state[key]))
            if key == "pf" and state.get("interval") is not None:
                figures[-1] += " ({:.3g} to {:.3g})".format(*state["interval"])
    so_far = f"; so far {', '.join(figures)}" if figures and not state.get("partial") else ""
    return f"{', '.join(runs)}: {STAGE_WORDS.get(state['stage'], state['stage'])}{so_far}"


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
