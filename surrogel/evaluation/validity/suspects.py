"""Stored runs that a fault of an earlier release may have spoilt, and the check of them.

The releases that called themselves 0.1.0 wrote some numbers into a solver's input wrongly, and
read some of its results wrongly. A `Command` says whether that can concern it. The suspect runs are
sorted into groups that a fault would spoil alike, and runs of each group are made again.
"""

import contextlib
import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...model.functions.limit_state import LimitState
from ...model.joint.points import show
from ...model.problem import Problem
from ...phrases import plural
from ..command import Command
from ..command.old_runs import LONG_NUMBERS, TCL_ERRORS, TCL_INTEGERS
from ..command.program import call_by_name
from ..fingerprint.reader import Describer
from ..journal.store import Journal, StoredRun
from ..running.batch import Fault
from ..running.stopping_errors import failed_at
from ..running.task import RunOutcome
from .recheck import Inputs, Recheck, RunPoints, named_point

# Groups beyond this many are left out unchecked, since a fit takes no more runs than this.
MOST_GROUPS = 1000
# A model that gives no result at this many more stored points cannot be run at present.
EXTRA_TRIES = 3

UNCHECKED = "The answer rests on stored runs that may be wrong, and have not been checked."


class _CommandFinder(Describer):
    """This walks the user's functions as the fingerprint does, and collects each `Command`."""

    def __init__(self) -> None:
        super().__init__()
        self.found: dict[int, Command] = {}

    def describe(self, value: Any, depth: int = 0, *, root: bool = False) -> object:
        if isinstance(value, Command):
            self.found[id(value)] = value
            return ""
        if (inner := _wrapped(value)) is not value:
            return self.describe(inner, depth, root=root)
        return super().describe(value, depth, root=root)


def _wrapped(function: Any) -> Any:
    """Return what one of our wrappers stands for, such as a study's function; or else itself."""
    if not type(function).__module__.startswith("surrogel."):
        return function
    if hasattr(function, "target") and callable(function):
        return function.target()
    return getattr(function, "_ungrouped", None) or getattr(function, "command", function)


def _commands(model: LimitState) -> list[tuple[Command, bool]]:
    """Return the model's commands that the old faults concern, and whether each is called directly.

    One that the user's code calls gets values that we cannot foresee.
    """
    found = []
    for solver in model.solvers.values():
        while _wrapped(solver) is not solver:
            solver = _wrapped(solver)
        finder = _CommandFinder()
        finder.read(solver)
        found += [(command, command is solver) for command in finder.found.values()]
    return [(command, direct) for command, direct in found if command._reasons_to_check_old_runs()]


def _written(command: Command, point: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values that the command's placeholders get at this point."""
    values = dict(point)
    for name, function in command._derived.items():
        with contextlib.suppress(Exception):  # the user's function; the run then failed
            values[name] = call_by_name(function, point)
    places = command._deck.placeholder_names()
    return {name: value for name, value in values.items() if name in places}


def _group(command: Command, values: Mapping[str, Any], run: StoredRun) -> Hashable:
    """Return a key that is the same for runs that this command's faults would spoil alike."""
    reasons = command._reasons_to_check_old_runs()
    if TCL_ERRORS in reasons:
        return run.number  # a script may stop in one run, and not in the next
    marks: list[Hashable] = []
    for name, value in values.items():
        for place, number in enumerate(np.ravel(value).tolist()):
            if not isinstance(number, float) or not math.isfinite(number):
                continue
            if TCL_INTEGERS in reasons and number.is_integer():
                marks.append((name, place, number))  # 4 / 2 came out right, and 5 / 2 did not
            if LONG_NUMBERS in reasons:
                exponent = f"{number:e}".partition("e")[2]
                marks.append((name, place, number < 0, exponent))  # what is cut off a long number
    return tuple(marks)


@dataclass
class Suspects:
    """These are the runs that still need the check, in ``groups``, and the ``reasons`` for it."""

    groups: list[list[StoredRun]] = field(default_factory=list)
    reasons: str = ""

    def __len__(self) -> int:
        return sum(map(len, self.groups))

    @property
    def warning(self) -> str:
        """The warning for an analysis that may not run the model."""
        return (
            f"{plural(len(self), 'run')} in the journal may be wrong, and no check was made. "
            f"{self.reasons} The answer counts as not converged until the journal has been checked "
            "by repeating runs. To check it, use `surrogel run` or sg.adopt_journal(path, problem) "
            "on a machine where the solver can be run."
        )


def find_suspects(journal: Journal, problem: Problem) -> Suspects:
    commands = _commands(problem.model) if journal.has_old_runs else []
    runs = journal.unverified_old_runs() if commands else []
    if not runs:
        return Suspects()
    table = Recheck(problem, runs, journal)
    groups: dict[Hashable, list[StoredRun]] = defaultdict(list)
    reasons: dict[str, None] = {}
    for row, run in enumerate(runs):
        point = named_point(table.inputs(row))
        marks = []
        for place, (command, direct) in enumerate(commands):
            if not direct or command._may_have_spoilt(point):
                values = _written(command, point) if direct else point
                marks.append((place, _group(command, values, run)))
                reasons |= dict.fromkeys(command._reasons_to_check_old_runs())
        if marks:
            groups[tuple(marks)].append(run)
    return Suspects(sorted(groups.values(), key=len, reverse=True), " ".join(reasons))


class SuspectCheck:
    """This makes runs of each group again, the largest group first, until one differs.

    ``difference`` then says what differed. ``verified`` are the runs of the groups that agreed,
    and ``spoilt`` all the other suspects. ``at_once`` is how many runs the workers can take.
    """

    def __init__(
        self, journal: Journal, problem: Problem, run_points: RunPoints, at_once: int
    ) -> None:
        self._journal = journal
        self._problem = problem
        self._run_points = run_points
        self._at_once = at_once
        self._successful = [run for run in journal.usable_runs() if not run.failed]
        self._rows = {run.number: row for row, run in enumerate(self._successful)}
        self._recheck = Recheck(problem, self._successful, journal)
        self._model_works = False
        self._last_failure: tuple[Inputs, RunOutcome] | None = None
        self.difference = ""
        self.verified: list[StoredRun] = []
        self.spoilt: list[StoredRun] = []

    def __call__(self, suspects: Suspects) -> None:
        waiting = list(suspects.groups)
        for start in range(0, min(len(waiting), MOST_GROUPS), self._at_once):
            self._check(waiting[start : start + self._at_once], thorough=start == 0)
            if self.difference:
                break
        self._require_a_working_model()
        verified = {run.number for run in self.verified}
        self.spoilt = [run for group in waiting for run in group if run.number not in verified]

    def _check(self, groups: Sequence[list[StoredRun]], *, thorough: bool) -> None:
        """Check one run of each group; if ``thorough``, also a second that is far from it."""
        chosen = []
        for group in groups:
            rows = [self._rows[run.number] for run in group if not run.failed]
            chosen.append(self._recheck.representatives(rows)[: 2 if thorough else 1])
        differences = self._recheck.differences([row for rows in chosen for row in rows], self._run)
        for group, rows in zip(groups, chosen, strict=True):
            found = [differences[row] for row in rows if row in differences]
            if not rows:
                found = self._check_failed(group[0])
            if found:
                self.difference = self.difference or found[0]
            else:
                self.verified += group

    def _check_failed(self, run: StoredRun) -> list[str]:
        """Return the difference, if a run that failed now has a result."""
        inputs = Recheck(self._problem, [run], self._journal).inputs(0)
        if self._run([inputs])[0].has_result:
            return [f"at {show(named_point(inputs))} it failed, and now has a result"]
        return []

    def _run(self, points: list[Inputs]) -> list[RunOutcome]:
        outcomes = self._run_points(points)
        for inputs, outcome in zip(points, outcomes, strict=True):
            if outcome.has_result:
                self._model_works = True
            else:
                self._last_failure = inputs, outcome
        return outcomes

    def _require_a_working_model(self) -> None:
        """Good runs must not be marked as spoilt because the solver is out of order today."""
        if not self.difference:
            return
        spread = np.linspace(0, len(self._successful) - 1, EXTRA_TRIES).astype(int)
        for row in dict.fromkeys(spread.tolist()):
            if not self._model_works:
                self._run([self._recheck.inputs(row)])
        if not self._model_works and self._last_failure is not None:
            inputs, outcome = self._last_failure
            advice = (
                "Some of the journal's runs were repeated as a check, and the solver failed at "
                "each of them. The journal was not changed. Get the solver working, and run the "
                "analysis again."
            )
            raise failed_at(named_point(inputs), Fault(0, outcome.reason, outcome.error), advice)


def left_out_warning(journal: Journal) -> tuple[str, ...]:
    """Return the warning for a journal in which runs have been marked as spoilt, if any are."""
    if not journal.spoilt:
        return ()
    runs_are = plural(len(journal.spoilt), "run in the journal is", "runs in the journal are")
    return (
        f"{runs_are} left out as possibly wrong. {journal.meta['spoilt']['why']} Such runs stay "
        "in the journal, and are marked when you export it.",
    )
