"""The evaluator, through which every method runs the true model.

A method asks for the margins at a batch of points. The evaluator answers from memory where it can,
then from the journal, and runs the model for the rest. So no run is paid for twice, and the runs
are counted and held to their budget in one place.

A "staged" model is a `Model`: an expensive solver, and a cheap margin of the solver's outputs.
Points that differ only in variables that the solver does not read share one run.
"""

import contextlib
import math
import tempfile
import uuid
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NoReturn, Self, TypeAlias

import numpy as np

from ..checks import Array, choice, count
from ..errors import warn_caller
from ..model.functions.remarks import Remarks
from ..model.functions.system import Structure
from ..model.problem import Problem, check_problem
from .fingerprint import dependencies_of
from .journal.runs import EarlierRuns, failure_points, journal_runs, searched_points, table_runs
from .journal.store import Journal, Replay
from .known import KnownRuns
from .margins.solved import RunOutputs, raise_margin_error
from .progress import Display, listener
from .records.calls import RunTable
from .records.record import Record
from .restart import Resumption
from .running.batch import Batch
from .running.dispatch import Dispatcher
from .running.printing import LOGS
from .running.stopping_errors import broken_model, how_to_resume, stopped_by
from .running.task import Task
from .validity.trust import JournalValidator

OnError: TypeAlias = Literal["raise", "failure", "skip"]
JournalPath: TypeAlias = str | PathLike[str] | None
Progress: TypeAlias = bool | Callable[[Mapping[str, Any]], None]

# A model whose first runs all fail is taken to be broken. If half of all runs collapsed, this many
# in a row would be a chance of one in a million.
PATIENCE = 20
# To bound memory, a large sample is evaluated in chunks of about this many outputs or inputs.
NUMBERS_PER_CHUNK = 4_000_000
OTHER_MODEL = (
    "The earlier runs that you gave were made with a model that has another fingerprint, which "
    "means that its code or its input files differ. They were used all the same. If the two models "
    "can give different results, this answer is wrong: repeat the analysis without those runs."
)
_RUNNING = "running the model"


class BudgetSpent(Exception):
    """The points asked for do not fit in ``max_calls``. None was run. Methods catch this."""


class Evaluator:
    """An evaluator runs the model for one analysis. Use it in a ``with`` block.

    Points ``x`` have shape (n, dim): the random variables, in the user's units.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        max_calls: int | None = None,
        workers: int | None = None,
        executor: Executor | None = None,
        journal: JournalPath = None,
        on_error: OnError = "raise",
        progress: Progress = False,
    ) -> None:
        check_problem(problem)
        self.problem = problem
        self.max_calls = math.inf if max_calls is None else count("max_calls", max_calls)
        self.on_error = choice("on_error", on_error, ("raise", "failure", "skip"))
        self._listener = listener(progress)
        self._progress: dict[str, Any] = {"stage": _RUNNING}

        self._validator = JournalValidator(problem, dependencies_of(problem.model))
        task = Task(problem.model, self._validator.dependencies)
        self.dispatcher: Dispatcher[Any] = Dispatcher(task, workers, executor)
        self.batch_size = self.dispatcher.size
        """How many points to ask for at once, to keep all the workers busy."""

        self.paid = 0
        """Runs that the method asked for and the model made."""
        self.reused = 0
        """Runs taken from the journal or the user's table instead."""
        self.spent = 0
        """What counts against ``max_calls``: distinct runs asked for, paid or replayed."""

        self._known = KnownRuns(problem, self.on_error)
        self.solved = self._known.solved
        self._record = Record.of(problem.model, self.on_error)
        self._warnings: tuple[str, ...] = ()
        self._table_shows_model_works = False
        self.journal: Journal | None = None
        self._resumption: Resumption | None = None

        self._cleanup = contextlib.ExitStack()
        with self._cleanup:  # runs now if the journal is refused, and else in __exit__
            if isinstance(self._listener, Display):
                self._cleanup.callback(self._listener.close)
            self._cleanup.callback(self._tidy_logs, task)
            self._cleanup.callback(self.dispatcher.close)
            if journal is None:
                task.logs = LOGS.get() or self._temporary_logs()
            else:
                self._open_journal(journal, task)
            self._cleanup = self._cleanup.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with self._cleanup:
            if self._resumption is not None:
                self._resumption.note_calls(self.paid + self.dispatcher.retried)
            if isinstance(error, KeyboardInterrupt):
                error.add_note(how_to_resume(self.calls, self.journal))
            if error is not None:
                return
            if self.failed and not self.worked:
                self._raise_broken()
            if self._resumption is not None:
                self._resumption.finish()

    # Asking for margins

    def g(self, x: Array, *, remember: bool = True) -> Array:
        """Return the margin of the whole system, with shape (n,)."""
        if not remember and len(x) > self.remaining:
            raise BudgetSpent
        chunks = [np.empty(0)]
        start = 0
        while start < len(x):
            size = self.chunk_size(len(x), remember)
            margins = self.margins(x[start : start + size], remember=remember)
            chunks.append(self.structure.combine(margins))
            start += size
        return np.concatenate(chunks)

    def margins(self, x: Array, *, remember: bool = True) -> Array:
        """Return each margin at each point, with shape (n, margins).

        A failed run is a row of -inf if ``on_error`` is "failure", and of NaN if it is "skip".
        Samplers, whose points never recur, pass ``remember=False`` to keep memory flat.
        """
        x = np.asarray(x, dtype=float)
        if not len(x):
            return np.empty((0, len(self.margin_names)))
        if not remember:
            return self._sample_margins(x)
        keys = self._known.keys(x)
        while rows := self._known.unknown_rows(keys):
            self._evaluate_new(x[rows])
        return self._known.margins_at(keys)

    def forget(self, most: int) -> None:
        """Free the memory of the margins, and of the solver's runs, if it holds more than that."""
        self._known.forget(most)

    def chunk_size(self, points: int, remember: bool) -> int:
        """Return how many of these points to evaluate at once, so that they fit in memory."""
        size = points
        if self.problem.model.staged and not remember:
            # The first chunk is small, since only a run shows how many outputs there are.
            size = NUMBERS_PER_CHUNK // self.outputs if self.outputs else 2 * PATIENCE
            size = max(size, self.batch_size)
        if self.problem.joint.fields:
            size = min(size, max(NUMBERS_PER_CHUNK // self.problem.joint.width, self.batch_size))
        return size

    def _sample_margins(self, x: Array) -> Array:
        """Return the margins at a sampler's points, without remembering them."""
        one_run_serves_all = self.problem.model.staged and not len(self.solved.columns)
        if not one_run_serves_all:
            return self._evaluate(x, remember=False)
        first = self.margins(x[:1])
        self.spent += len(x) - 1  # or a sampler would never reach the end of its budget
        if not self.solved.at(x[:1])[0]:
            return first
        return self._apply_margin(x, self.solved.at(x), remember=False)

    def _evaluate_new(self, x: Array) -> None:
        """Evaluate and remember points that are not known yet.

        Of several that share a new run of the solver, only the first is done. The next call finds
        that run's outputs, and applies the margin to them.
        """
        outputs = self.solved.at(x)
        new_runs: dict[bytes, int] = {}
        for row, key in enumerate(self.solved.keys(x)):
            if outputs[row] is None:
                new_runs.setdefault(key, row)
        solved = [row for row, run in enumerate(outputs) if run]
        failed = [row for row, run in enumerate(outputs) if run == {}]
        if new_runs:
            self._evaluate(x[list(new_runs.values())], remember=True)
        if solved:
            self._apply_margin(x[solved], [outputs[row] for row in solved], remember=True)
        if failed:
            self._known.mark_failed(x[failed])

    def _evaluate(self, x: Array, *, remember: bool) -> Array:
        """Return the margins from the journal where it has them, and else from the model."""
        if len(x) > self.remaining:
            raise BudgetSpent
        batch = self.new_batch(x, remember=remember)
        batch.replay()
        self.reused += batch.replayed
        if batch.replayed < len(x) and not batch.margin_error:
            self._run(batch)
        return self.settle(batch)

    def _apply_margin(
        self, x: Array, outputs: Sequence[RunOutputs | None], *, remember: bool
    ) -> Array:
        """Return the margins from outputs that are already known, which costs no run."""
        batch = self.new_batch(x, remember=remember)
        batch.apply_margin({row: run for row, run in enumerate(outputs) if run})
        return self.settle(batch, counts_as_runs=False)

    def _run(self, batch: Batch) -> None:
        patience = math.inf if self.worked else self._patience - self.failed
        self.check_may_run()
        self._notify()
        try:
            batch.run(
                self.dispatcher, patience, lambda: self._notify(batch.calls, len(batch.faults))
            )
        finally:
            self.paid += batch.calls

    # The steps of one batch, which `Stream` also takes one by one

    def new_batch(self, x: Array, *, remember: bool) -> Batch:
        return Batch(
            self.problem.joint,
            x,
            self._known.layout,
            self.journal,
            remember=remember,
            on_error=self.on_error,
            listed=self._known.listed.room,
        )

    def check_may_run(self) -> None:
        """Raise unless the model may be run for points that the journal lacks."""
        if self._resumption is not None:
            self._resumption.check_may_run()

    def settle(self, batch: Batch, *, counts_as_runs: bool = True) -> Array:
        """Take in a finished batch and return its margins, or raise the error that stopped it."""
        if counts_as_runs:
            self.spent += int(np.count_nonzero(batch.done))
        self._known.add_outputs(batch)
        if batch.margin_error:
            raise_margin_error(batch.margin_error, self.problem.joint, batch.x)
        if batch.stops_analysis:
            if batch.values is not None:
                self._known.add_margins(batch, list_runs=counts_as_runs)
            raise stopped_by(batch, self.problem)
        margins = self._known.add_margins(batch, list_runs=counts_as_runs)
        if not self.worked and self.failed >= self._patience:
            self._raise_broken()
        return margins

    def run_key(self, x: Array) -> bytes:
        """Return a key for one point, which is the same for all points that share its run."""
        keys = self.solved.keys(x) if self.problem.model.staged else self._known.keys(x)
        return keys[0]

    def has(self, x: Array) -> bool:
        """Return whether the margins at one point can be had without running the model."""
        if self._known.has(x):
            return True
        stored = self.journal.lookup(self.problem.joint.columns(x)) if self.journal else {}
        if not stored:
            return False
        is_tried_again = stored[0].failed and self.on_error == "raise"
        return not is_tried_again

    # Starting from earlier runs

    def earlier(self, key: str | None, table: Any = None) -> tuple[Array, Array]:
        """Return (x, margins) of the runs to start from: the journal's, then those of ``table``.

        ``key`` describes the analysis (method, options, distribution, seed); see `Resumption`.
        These runs count as ``reused``, and not against ``max_calls``.
        """
        sources = [] if table is None else [self._read_table(table)]
        if self._resumption is not None:
            journal = self._resumption.journal
            if not journal.write:
                self.batch_size = journal.batch_size(key) or self.batch_size
            stored = self._resumption.starting_runs(key, self.batch_size, self.problem)
            sources.insert(0, journal_runs(stored, journal, self.problem))
        points, margins = [], []
        for runs in sources:
            if new := self._known.add_earlier(runs):
                self.reused += len(new.x)
                points.append(new.x)
                margins.append(new.margins)
        if not points:
            return np.empty((0, self.problem.joint.dim)), np.empty((0, len(self.margin_names)))
        return np.vstack(points), np.vstack(margins)

    def _read_table(self, table: Any) -> EarlierRuns:
        """Read the option ``runs``, and warn if they are known to come from another model."""
        made_by = table._model if isinstance(table, RunTable) else ""
        own = (self._record.fingerprint, self._record.solver_fingerprint)
        same_model = bool(made_by) and made_by in own
        self._table_shows_model_works = same_model and any(run.g is not None for run in table)
        if made_by and not same_model:
            self._warnings = (OTHER_MODEL,)
            warn_caller(OTHER_MODEL)
        runs = table_runs(table, self.problem)
        if not runs.from_model and not self.margin_names:
            self._known.layout.names = runs.names
        return runs

    def cannot_replay(self, key: str) -> bool:
        """Return whether no run may be made, and the journal holds no replay of ``key`` either."""
        return self._resumption is not None and self._resumption.cannot_replay(key)

    def searched(self, key: str) -> Array:
        """Return the design points around which earlier analyses have finished searching."""
        points = self.journal.searched(key, self.batch_size) if self.journal else []
        return searched_points(points, self.problem.joint)

    def add_searched(self, key: str, points: Sequence[Mapping[str, Any]]) -> None:
        """Note the design points of the analysis ``key``, so that later ones search less."""
        if self.journal:
            self.journal.add_searched(key, points)

    def stored_failures(self) -> Array:
        """Return the journal's points at which the system fails, oldest first. None is counted."""
        if self.journal is None:
            return np.empty((0, self.problem.joint.dim))
        return failure_points(self.journal, self.problem, self.on_error)

    # What has been run so far: the protocol `Account`, and a little more

    @property
    def calls(self) -> int:
        """All runs that this analysis paid for, with checks of the journal and repeated tries."""
        before_restart = self._resumption.calls_before if self._resumption else 0
        return before_restart + self.paid + self._validator.checks + self.dispatcher.retried

    @property
    def remaining(self) -> float:
        return self.max_calls - self.spent

    @property
    def failed(self) -> int:
        """The number of runs that gave no margin, replayed ones included."""
        return self._known.failed.count

    @property
    def failures(self) -> list[tuple[dict[str, Any], str]]:
        return self._known.failed.listed

    def reasons(self, x: Array) -> list[str]:
        return self._known.failed.reasons(x)

    @property
    def margin_names(self) -> tuple[str, ...]:
        """The names of the columns of `margins`, known after the first run."""
        return self._known.layout.names

    @property
    def structure(self) -> Structure:
        """How the margins combine into a system, known after the first run."""
        return self._known.layout.structure

    @property
    def outputs(self) -> int:
        """How many numbers a run of the solver gives; 0 until one has succeeded."""
        shapes = self._known.layout.shapes
        return shapes.size if shapes else 0

    @property
    def has_arrays(self) -> bool:
        """Whether an output of the solver has proved to be an array."""
        shapes = self._known.layout.shapes
        return bool(shapes and any(shapes.lengths.values()))

    @property
    def remarks(self) -> Remarks:
        return self._known.layout.remarks

    @property
    def extras(self) -> dict[str, Any]:
        return {
            "check_runs": self._validator.checks,
            "retried_runs": self.dispatcher.retried,
            "warnings": self._validator.warnings() + self._warnings,
            "record": replace(self._record, solver_versions=self.remarks.versions),
            "runs": self._known.listed.calls(self.problem.joint, self.margin_names, self.structure),
        }

    # A model that never gives a result

    @property
    def worked(self) -> bool:
        """Whether the model is known to give results, from a run of its own or an earlier one."""
        if self._known.layout.returned or self._table_shows_model_works:
            return True
        return not self.paid and self.reused > self.failed

    @property
    def _patience(self) -> int:
        return max(PATIENCE, self.batch_size)

    def _raise_broken(self) -> NoReturn:
        if self.journal is not None:
            self.journal.forget_failures()
        point, reason = self.failures[0]
        cause = self._known.failed.first_error
        raise broken_model(self.failed, point, reason, cause, self.on_error)

    # Progress, the journal and the logs

    def report(self, **state: Any) -> None:
        """Show progress: ``stage`` (text) and any of ``pf``, ``interval``, ``beta``, ``cost``."""
        self._progress |= state
        self._notify()

    def _notify(self, batch_calls: int = 0, batch_failures: int = 0) -> None:
        """Pass on the progress, counting in the runs of a batch that is still under way."""
        if batch_calls or self.paid:
            self._validator.note_first_run()
        if self._listener is not None:
            counts = {
                "calls": self.calls + batch_calls,
                "reused": self.reused,
                "failed": self.failed + batch_failures,
            }
            self._listener(counts | self._progress)

    def _open_journal(self, path: str | PathLike[str], task: Task) -> None:
        """Open the journal, and make sure that its runs hold for this model."""
        write = not isinstance(path, Replay)
        self.journal = journal = Journal(path, write=write, create=write)
        self._cleanup.callback(journal.close)
        journal.uses_killed_runs = self.on_error == "skip"
        task.logs = LOGS.get() or journal.path.with_name(f"{journal.path.name}.logs")
        self._resumption = Resumption(journal)
        self._validator = self._resumption.shared_validator(self._validator)
        self._validator.validate(journal, path, self.dispatcher, self.report)
        self._progress["stage"] = _RUNNING
        layout = self._known.layout
        layout.returned = journal.margin_names
        layout.told = journal.has_told_margins
        layout.shapes = journal.shapes
        layout.remarks = Remarks.from_stored(journal.meta.get("remarks", {}))
        if not write:
            self.batch_size = journal.batch_size() or self.batch_size

    def _temporary_logs(self) -> Path | None:
        """Return a folder for what the model prints, if that would disturb the progress line."""
        if not isinstance(self._listener, Display):
            return None
        return Path(tempfile.gettempdir(), f"surrogel-logs-{uuid.uuid4().hex}")

    def _tidy_logs(self, task: Task) -> None:
        """Remove the folder of logs if it is empty, and else tell the user where it is."""
        if task.logs is None or not task.logs.is_dir():
            return
        try:
            task.logs.rmdir()
        except OSError:
            if isinstance(self._listener, Display) and self.calls:
                self._listener.closing_message = f"What the model printed is in {task.logs}"
