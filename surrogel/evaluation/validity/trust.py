"""Making sure that a journal's runs hold for the model, by its fingerprint or by running it."""

import contextlib
import functools
import os
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from ...checks import strict_options
from ...errors import EvaluationError, InputError, warn_caller
from ...model.problem import Problem, check_problem
from ...phrases import listed, plural
from ..fingerprint import Dependencies, dependencies_of, moved_data
from ..fingerprint.dependencies import FILE
from ..journal.identity import Unverified, bind, dependencies_entry, different_model
from ..journal.store import Adopted, Checked, Journal
from ..running.batch import Fault
from ..running.dispatch import Dispatcher
from ..running.stopping_errors import failed_at
from ..running.task import RunOutcome, Task
from .recheck import Inputs, Mismatch, Recheck, RunPoints, named_point
from .suspects import SuspectCheck, Suspects, find_suspects, left_out_warning

# This many stored points are run again; more after a change of data, which may affect one region.
POINTS, POINTS_AFTER_CHANGE = 2, 6
# They are chosen among this many of the first runs, and as many of the last.
SAMPLE = 1000
# Noise is worth a warning if it could hide a change of more standard deviations than this.
HIDDEN_CHANGE = 0.1


class JournalValidator:
    """This validates the journal of one analysis. ``checks`` counts the runs that it has made."""

    def __init__(self, problem: Problem, dependencies: Dependencies) -> None:
        self.problem = problem
        self.dependencies = dependencies
        self.checks = 0
        self._notes = dict(dependencies.notes)
        self._has_run = False
        self._journal: Journal | None = None
        for note in dependencies.notes:
            warn_caller(note)

    def validate(
        self,
        journal: Journal,
        option: object,
        dispatcher: Dispatcher[Any],
        report: Callable[..., None],
    ) -> None:
        """Bind the journal to the model, or refuse it and leave it as it is.

        ``option`` is what was given as ``journal=``, which may be `Adopted` or `Checked`.
        """
        adopt = isinstance(option, Adopted)
        unverified = bind(journal, self.problem, self.dependencies, adopt=adopt)
        checked = isinstance(option, Checked) or self._journal is not None
        run_points = functools.partial(self._run, dispatcher=dispatcher)
        suspects = find_suspects(journal, self.problem)
        if suspects and journal.write:
            report(stage="checking the journal")
            check = SuspectCheck(journal, self.problem, run_points, dispatcher.size)
            checked |= self._check_suspects(journal, check, suspects, unverified)
        elif suspects:
            self._note(suspects.warning)
        for warning in left_out_warning(journal):
            self._note(warning)
        if unverified and not unverified.changed and not journal.write:
            self._note(unverified.unchecked)
        elif unverified and not checked:
            report(stage="checking the journal")
            self._recheck(journal, unverified, run_points, adopt)
            self.note_first_run()
        journal.note("sight", dependencies_entry(journal.meta, self.dependencies))
        self._journal = journal

    def _note(self, warning: str) -> None:
        self._notes[warning] = None

    def _check_suspects(
        self,
        journal: Journal,
        check: SuspectCheck,
        suspects: Suspects,
        unverified: Unverified | None,
    ) -> bool:
        """Check the suspect runs, and return whether that has verified the whole journal too."""
        successful = sum(not run.failed for run in journal.usable_runs())
        check(suspects)
        self.note_first_run()
        change = unverified if unverified and unverified.changed else None
        if change and check.difference:
            # The change explains it as well, and undoing the change would save the runs.
            raise self._refusal(journal, check.difference, change)
        why = "There were too many to check each."
        if check.difference:
            why = f"One was made again and came out otherwise: {check.difference}."
        journal.assume_checked(check.verified, check.spoilt, f"{suspects.reasons} {why}")
        checked = sum(not run.failed for run in (*check.verified, *check.spoilt))
        return checked == successful and not change

    def _refusal(self, journal: Journal, difference: str, unverified: Unverified) -> InputError:
        return different_model(
            journal,
            f"{difference}. The journal was checked, with {plural(self.checks, 'run')} at stored "
            f"points, because {unverified.why}. The stored runs are kept, and were not used",
        )

    def _recheck(
        self, journal: Journal, unverified: Unverified, run_points: RunPoints, adopt: bool
    ) -> None:
        """Run a few stored points again, and refuse the journal if they come out otherwise."""
        runs = journal.sample(SAMPLE)
        if not runs:
            return
        recheck = Recheck(self.problem, runs, journal, spare_unread=not unverified.changed)
        has_changed = unverified.changed and not adopt
        count = POINTS_AFTER_CHANGE if has_changed else POINTS
        try:
            recheck.check(count, run_points)
        except Mismatch as mismatch:
            raise self._refusal(journal, str(mismatch), unverified) from None
        if has_changed:
            self._note(
                f"Since the journal was last used, {unverified.why}. A repeat of "
                f"{plural(min(count, len(runs)), 'stored run')} showed no difference, so all the "
                "stored runs were used. If the change could affect the results at other points, "
                "start a new journal."
            )
        if recheck.unread:
            self._note(
                f"The solver now gives other values of {listed([*recheck.unread])} than the "
                "journal holds. The present margin does not use these values, so this answer is "
                "not affected. Do not rely on them in a what-if with another margin."
            )
        if recheck.hidden_change > HIDDEN_CHANGE:
            self._note(
                "The model gives other values each time that it is run at the same point. The "
                "journal's runs agree with the model within that noise, but the noise could hide a "
                "change of the model. If you have changed the model, start a new journal."
            )

    def _run(self, points: list[Inputs], dispatcher: Dispatcher[Any]) -> list[RunOutcome]:
        waiting = list(enumerate(points))
        outcomes: dict[int, RunOutcome] = {}
        try:
            while len(outcomes) < len(points):
                while waiting and dispatcher.busy < dispatcher.size:
                    dispatcher.start(*waiting.pop(0))
                k, outcome = dispatcher.take()
                outcomes[k] = outcome
                self.checks += 1
                if outcome.fatal or outcome.loss:
                    fault = Fault(0, outcome.reason, outcome.error, loss=outcome.loss)
                    advice = (
                        "This run repeated a stored run, to check that the journal still holds for "
                        "the model. Correct the fault, and run the analysis again."
                    )
                    raise failed_at(named_point(points[k]), fault, advice)
        finally:
            dispatcher.abort()
        return [outcomes[k] for k in range(len(points))]

    def note_first_run(self) -> None:
        """Stop watching the data that the first run has changed: a log or a cache of the model."""
        if self._has_run:
            return
        self._has_run = True
        moved = moved_data(self.problem.model, self.dependencies)
        for name in moved:
            del self.dependencies.data[name]
        if moved and self._journal:
            self._journal.note("sight", dependencies_entry(self._journal.meta, self.dependencies))

    def warnings(self) -> tuple[str, ...]:
        moved = moved_data(self.problem.model, self.dependencies) if self._has_run else []
        edited = [name for name in moved if name.startswith(FILE)]
        warnings = list(self._notes)
        if edited:
            warnings.append(
                f"During the analysis {listed(edited)} changed. If that changed the model's input, "
                "this result mixes the runs of two models. In that case, repeat the analysis with "
                "a new journal."
            )
        return tuple(warnings)


@strict_options
def adopt_journal(
    path: str | os.PathLike[str],
    problem: Problem,
    *,
    workers: int | None = None,
    executor: Executor | None = None,
) -> int:
    """Declare that a journal's calls hold for ``problem``, after an edit that changes no result.

    Two stored points are run again, and the journal is refused if they come out otherwise.

    Parameters
    ----------
    path
        The journal.
    problem
        With the edited model. Its variables must still have the same names.
    workers, executor
        As for `analyze`.

    Returns
    -------
    int
        The number of runs made.

    Examples
    --------
    >>> import surrogel as sg
    >>> variables = {"R": sg.Normal(mean=5, std=1)}
    >>> _ = sg.form(sg.Problem(variables, lambda R: R - 2), journal="edited.sqlite")
    >>> sg.adopt_journal("edited.sqlite", sg.Problem(variables, lambda R: -(2 - R)))
    2
    """
    check_problem(problem)
    return _validate(Adopted(path), problem, workers, executor)


def _validate(
    path: str | os.PathLike[str], problem: Problem, workers: int | None, executor: Executor | None
) -> int:
    """Validate a journal outside an analysis, and return the number of runs that it took."""
    validator = JournalValidator(problem, dependencies_of(problem.model))
    task = Task(problem.model, validator.dependencies)
    dispatcher: Dispatcher[int] = Dispatcher(task, workers, executor)
    with contextlib.closing(dispatcher), contextlib.closing(Journal(path, write=True)) as journal:
        validator.validate(journal, path, dispatcher, lambda **_: None)
        for message in left_out_warning(journal):
            warn_caller(message)
    return validator.checks + dispatcher.retried


def check_suspects(path: str | os.PathLike[str], problem: Problem) -> tuple[int, bool]:
    """Before a journal is only read, check the runs that an earlier release may have spoilt.

    Return the number of runs that this took, and whether the journal is now free of suspects. It
    is not if it cannot be written, or if the solver cannot be run here.
    """
    with contextlib.closing(Journal(path, write=False)) as journal:
        if not journal.has_old_runs:
            return 0, True
        bind(journal, problem, dependencies_of(problem.model))
        if not find_suspects(journal, problem):
            return 0, True
    if not os.access(path, os.W_OK):
        return 0, False
    try:
        return _validate(path, problem, None, None), True
    except EvaluationError:
        return 0, False
