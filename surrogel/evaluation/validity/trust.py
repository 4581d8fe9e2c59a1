"""Whether a journal's runs hold for the model: by what is seen of it, or else by running it."""

import contextlib
import functools
import os
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from ...checks import strict_options
from ...errors import EvaluationError, InputError, warn_caller
from ...model.joint.points import one
from ...model.problem import Problem, check_problem
from ..fingerprint import Dependencies, dependencies_of, moved_data
from ..fingerprint.dependencies import FILE
from ..journal.identity import Unverified, bind, dependencies_entry, different_model
from ..journal.store import Adopted, Checked, Journal
from ..running.batch import Fault
from ..running.dispatch import Dispatcher
from ..running.stopping_errors import failed_at
from ..running.task import RunOutcome, Task
from .recheck import Inputs, Mismatch, Recheck, failures_allowed
from .suspects import SuspectCheck, Suspects, find_suspects, left_out_warning

# Stored points that are run again; and where data have changed, perhaps in one region alone.
POINTS, AFTER_CHANGE = 2, 6
# They are chosen among so many of the first runs, and of the last.
SAMPLE = 1000
# Noise that could hide a larger change, in standard deviations, is worth a warning.
BLUNT = 0.1


class JournalValidator:
    """Of one analysis. ``checks`` counts the runs that it has cost."""

    def __init__(self, problem: Problem, dependencies: Dependencies) -> None:
        self.problem, self.dependencies, self.checks = problem, dependencies, 0
        self._notes, self._has_run = dict(dependencies.notes), False
        self._journal: Journal | None = None
        for note in dependencies.notes:
            warn_caller(note)

    def validate(
        self,
        journal: Journal,
        given: object,
        dispatcher: Dispatcher[Any],
        report: Callable[..., None],
    ) -> None:
        """Bind the journal to the model, or refuse it and leave it as it is."""
        adopt = isinstance(given, Adopted)
        doubt = bind(journal, self.problem, self.dependencies, adopt=adopt)
        checked = isinstance(given, Checked) or self._journal is not None
        if suspects := find_suspects(journal, self.problem):
            if journal.write:
                report(stage="checking the journal")
                checked |= self._check_suspects(journal, suspects, doubt, dispatcher)
            else:
                self._notes[suspects.warning] = None
        self._notes |= dict.fromkeys(left_out_warning(journal))
        if doubt and not doubt.changed and not journal.write:
            self._notes[doubt.unchecked] = None
        elif doubt and not checked:
            report(stage="checking the journal")
            self._check(journal, doubt, dispatcher, adopt)
            self.note_first_run()
        journal.note("sight", dependencies_entry(journal.meta, self.dependencies))
        self._journal = journal

    def _check_suspects(
        self,
        journal: Journal,
        suspects: Suspects,
        doubt: Unverified | None,
        dispatcher: Dispatcher[Any],
    ) -> bool:
        """Gives whether that has settled any doubt about the model too."""
        successful = sum(not run.failed for run in journal.usable_runs())
        run_points = functools.partial(self._run, dispatcher=dispatcher)
        check = SuspectCheck(journal, self.problem, run_points, dispatcher.size)
        check(suspects)
        self.note_first_run()
        if doubt and doubt.changed and check.difference:
            # The change explains it as well, and undoing the change would save the runs.
            raise self._refusal(journal, check.difference, doubt)
        why = "There were too many to check each."
        if check.difference:
            why = f"One was made again and came out otherwise: {check.difference}."
        journal.assume_checked(check.verified, check.spoilt, f"{suspects.reasons} {why}")
        checked = sum(not run.failed for run in (*check.verified, *check.spoilt))
        return checked == successful and not (doubt and doubt.changed)

    def _refusal(self, journal: Journal, difference: str, doubt: Unverified) -> InputError:
        return different_model(
            journal,
            f"{difference}. That took {self.checks} run(s) of stored points, made because "
            f"{doubt.why}. The stored runs are kept, and were not used",
        )

    def _check(
        self, journal: Journal, doubt: Unverified, dispatcher: Dispatcher[Any], adopt: bool
    ) -> None:
        if not (runs := journal.sample(SAMPLE)):
            return
        failures = failures_allowed(journal)
        check = Recheck(self.problem, runs, journal.margin_names, not doubt.changed, failures)
        count = AFTER_CHANGE if doubt.changed and not adopt else POINTS
        try:
            check(count, lambda points: self._run(points, dispatcher))
        except Mismatch as mismatch:
            raise self._refusal(journal, str(mismatch), doubt) from None
        if doubt.changed and not adopt:
            self._notes[
                f"Since the journal was last used, {doubt.why}. {min(count, len(runs))} of its "
                "runs were made again and agree, so all were used. If the change matters "
                "elsewhere, start a new journal."
            ] = None
        if check.unread:
            self._notes[
                f"The output(s) {', '.join(check.unread)} no longer come out as in the journal. "
                "This margin does not read them; do not rely on them in what_if."
            ] = None
        if check.hidden > BLUNT:
            self._notes[
                "The model gives other values each time that it is run. The journal's runs agree "
                "with it within that noise, which could hide a change of the model."
            ] = None

    def _run(self, points: list[Inputs], dispatcher: Dispatcher[Any]) -> list[RunOutcome]:
        waiting, outcomes = list(enumerate(points)), dict[int, RunOutcome]()
        try:
            while len(outcomes) < len(points):
                while waiting and dispatcher.busy < dispatcher.size:
                    dispatcher.start(*waiting.pop(0))
                k, outcome = dispatcher.take()
                outcomes[k], self.checks = outcome, self.checks + 1
                if outcome.fatal or outcome.loss:
                    point: dict[str, Any] = {name: one(own) for name, own in points[k].items()}
                    fault = Fault(0, outcome.reason, outcome.error, loss=outcome.loss)
                    advice = "It was run to check that the journal's runs still hold for it."
                    raise failed_at(point, fault, advice)
        finally:
            dispatcher.abort()
        return [outcomes[k] for k in range(len(points))]

    def note_first_run(self) -> None:
        """What the first run changes is the model's own, such as a log or a cache."""
        if self._has_run:
            return
        self._has_run = True
        for name in (moved := moved_data(self.problem.model, self.dependencies)):
            del self.dependencies.data[name]
        if moved and self._journal:
            self._journal.note("sight", dependencies_entry(self._journal.meta, self.dependencies))

    def warnings(self) -> tuple[str, ...]:
        moved = moved_data(self.problem.model, self.dependencies) if self._has_run else []
        edited = [name for name in moved if name.startswith(FILE)]
        mixed = (
            f"During the analysis {', '.join(edited)} changed. If the model reads that, this "
            "result mixes the runs of two models: analyse again, with a new journal."
        )
        return (*self._notes, *[mixed] * bool(edited))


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
    return _establish(Adopted(path), problem, workers, executor)


def _establish(
    path: str | os.PathLike[str], problem: Problem, workers: int | None, executor: Executor | None
) -> int:
    """Outside an analysis. Gives the number of runs that it took."""
    trust = JournalValidator(problem, dependencies_of(problem.model))
    dispatcher: Dispatcher[int] = Dispatcher(
        Task(problem.model, trust.dependencies), workers, executor
    )
    with contextlib.closing(dispatcher), contextlib.closing(Journal(path, write=True)) as journal:
        trust.validate(journal, path, dispatcher, lambda **_: None)
        for message in left_out_warning(journal):
            warn_caller(message)
    return trust.checks + dispatcher.retried


def check_suspects(path: str | os.PathLike[str], problem: Problem) -> tuple[int, bool]:
    """Before a journal is only read, check the runs that an earlier release may have spoilt.

    Gives the number of runs that this took, and whether the journal is now free of suspects. It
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
        return _establish(path, problem, None, None), True
    except EvaluationError:
        return 0, False
