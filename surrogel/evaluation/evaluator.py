"""The one gate for true calls: it counts them, holds the budget and never pays twice."""

import contextlib
import itertools
import math
import tempfile
import uuid
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NoReturn, Self, TypeAlias

import numpy as np

from ..checks import Array, choice, count
from ..errors import InputError, warn_caller
from ..model.functions.system import Structure
from ..model.problem import Problem, check_problem
from .account import FailedRuns
from .fingerprint import dependencies_of
from .journal.runs import EarlierRuns, bear_on, journal_runs, table_runs
from .journal.store import Journal, Replay, StoredRun, row_bytes
from .margins.layout import MarginLayout, structure_of
from .margins.solved import RunOutputs, Solved, raise_mistake
from .progress import Display, listener
from .records.calls import FirstRuns, MadeRuns, RunTable
from .records.record import Record
from .restart import ATTEMPT, ReplayDiverged
from .running.batch import Batch, Fault
from .running.dispatch import Dispatcher
from .running.printing import LOGS
from .running.stopping_errors import broken_model, stopped_by
from .running.task import Task
from .validity.trust import Trust

OnError: TypeAlias = Literal["raise", "failure", "skip"]
JournalPath: TypeAlias = str | PathLike[str] | None
Progress: TypeAlias = bool | Callable[[Mapping[str, Any]], None]

# A model whose first runs all fail is taken for broken. If half of all runs collapsed, this many
# in a row would be a chance of one in a million.
PATIENCE = 20
# A sampler's points go through a staged model in parts of about so many outputs or inputs.
NUMBERS = 4_000_000
OTHER_MODEL = (
    "The runs that were given come from a model with another fingerprint, and were trusted all the "
    "same. If the two can give different results, this one is wrong: analyse without those runs."
)


class BudgetSpent(Exception):
    """The points asked for do not fit in ``max_calls``. None was run. Methods catch this."""


class Evaluator:
    """Runs the model for a method. Use it in a ``with`` block.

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
        self._trust = Trust(problem, dependencies_of(problem.model))
        task = Task(problem.model, self._trust.dependencies)
        self.dispatcher: Dispatcher[Any] = Dispatcher(task, workers, executor)
        self.batch_size = self.dispatcher.size
        """How many points are worth asking for at once."""
        self.paid = 0
        """Runs that the method asked for and the model made."""
        self.reused = 0
        """Runs taken from the journal or the user's table instead."""
        self.spent = 0
        """What counts against ``max_calls``: distinct runs asked for, paid or replayed."""
        self._first = FirstRuns(problem.joint.width)
        self._record = Record.of(problem.model, self.on_error)
        self._notes: tuple[str, ...] = ()
        self._proven = False
        """Whether a given run with a result is known to be of this model."""
        self.solved = Solved(problem)
        """The outputs of a staged model, at the points that are remembered."""
        self._failed = FailedRuns(problem.joint, self.solved)
        self._layout = MarginLayout(problem.model)
        used = problem.joint.underlying(problem.model.used)
        self._used = [k for k, name in enumerate(problem.joint.names) if name in used]
        self._known: dict[bytes, Array] = {}
        self._state: dict[str, Any] = {"stage": "running the model"}
        self._attempt, self._calls_before = ATTEMPT.get(), 0
        self.journal: Journal | None = None
        self._closing = contextlib.ExitStack()
        with self._closing:
            self._open(journal, task)
            self._closing = self._closing.pop_all()

    def _open(self, journal: JournalPath, task: Task) -> None:
        if isinstance(self._listener, Display):
            self._closing.callback(self._listener.close)
        self._closing.callback(self._tidy, task)
        self._closing.callback(self.dispatcher.close)
        task.logs = LOGS.get()
        if task.logs is None and isinstance(self._listener, Display):
            task.logs = Path(tempfile.gettempdir(), f"surrogel-logs-{uuid.uuid4().hex}")
        if journal is not None:
            write = not isinstance(journal, Replay)
            self.journal = Journal(journal, write=write, create=write)
            self._closing.callback(self.journal.close)
            self.journal.skips = self.on_error == "skip"
            task.logs = LOGS.get() or self.journal.path.with_name(f"{self.journal.path.name}.logs")
            if self._attempt is not None:
                self._trust = self._attempt.checks.setdefault(self.journal.path, self._trust)
                self._calls_before = self._attempt.calls.get(self.journal.path, 0)
            self._trust.establish(self.journal, journal, self.dispatcher, self.report)
            self._state["stage"] = "running the model"
            self._layout.returned = self.journal.margin_names
            self._layout.told = self.journal.has_told_margins
            self._layout.shapes = self.journal.shapes
            if not write:
                self.batch_size = self.journal.batch_size() or self.batch_size

    def _tidy(self, task: Task) -> None:
        if task.logs is not None and task.logs.is_dir():
            try:
                task.logs.rmdir()
            except OSError:
                if isinstance(self._listener, Display) and self.calls:
                    self._listener.last_words = f"What the model printed is in {task.logs}"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with self._closing:
            if self._attempt is not None and self.journal is not None:
                self._attempt.calls[self.journal.path] = self.paid + self.dispatcher.retried
            if isinstance(error := exception[1], KeyboardInterrupt):
                error.add_note(self._how_to_go_on())
            elif error is None and self.failed and not self.worked:
                self._raise_broken()
            elif error is None and self.journal is not None:
                if self.journal.unreplayed:  # it has ended sooner than before
                    raise ReplayDiverged
                self.journal.finish()

    @property
    def calls(self) -> int:
        """All runs of the model that this analysis paid for."""
        return self._calls_before + self.paid + self._trust.checks + self.dispatcher.retried

    @property
    def extras(self) -> dict[str, Any]:
        counts = {"check_runs": self._trust.checks, "retried_runs": self.dispatcher.retried}
        layout = self.problem.joint, self.margin_names
        runs = [call for part in self._first.parts for call in part.calls(*layout, self.structure)]
        said = self._trust.warnings() + self._notes
        return counts | {"warnings": said, "record": self._record, "runs": runs}

    @property
    def failed(self) -> int:
        """Runs that gave no margin, replayed ones too."""
        return self._failed.count

    @property
    def failures(self) -> list[tuple[dict[str, Any], str]]:
        return self._failed.listed

    def reasons(self, x: Array) -> list[str]:
        return self._failed.reasons(x)

    @property
    def margin_names(self) -> tuple[str, ...]:
        """Of the columns of `margins`; known after the first run."""
        return self._layout.names

    @property
    def outputs(self) -> int:
        """How many numbers a run of the solver gives; 0 until one has."""
        return self._layout.shapes.size if self._layout.shapes else 0

    @property
    def has_arrays(self) -> bool:
        """Whether an output of the solver has proved to be an array."""
        return bool(self._layout.shapes and any(self._layout.shapes.lengths.values()))

    @property
    def remaining(self) -> float:
        return self.max_calls - self.spent

    @property
    def structure(self) -> Structure:
        """How the margins combine; known after the first run."""
        return self._layout.structure

    @property
    def worked(self) -> bool:
        """Whether the model has given a result, or has not been asked for one yet."""
        earlier = self._proven or (not self.paid and self.reused > self.failed)
        return bool(self._layout.returned) or earlier

    def margins(self, x: Array, *, remember: bool = True) -> Array:
        """Shape (n, margins). A failed run is a row of -inf ("failure") or NaN ("skip").

        Samplers, whose points never recur, pass ``remember=False`` to keep memory flat.
        """
        x = np.asarray(x, dtype=float)
        if not len(x):
            return np.empty((0, len(self.margin_names)))
        if not remember and (len(self.solved.columns) or not self.problem.model.staged):
            return self._obtain(x)
        if not remember:  # one run serves all points, and the budget must still end
            first = self.margins(x[:1])
            self.spent += len(x) - 1
            return self._obtain(x, runs=self.solved.at(x)) if self.solved.at(x[:1])[0] else first
        keys = self._keys(x)
        while new := self._unknown(keys):
            self._learn(x[list(new.values())], list(new))
        return np.array([self._known[key] for key in keys])

    def _learn(self, x: Array, keys: list[bytes]) -> None:
        """Run the solver once for those that differ only in what the margin alone reads."""
        runs, firsts = self.solved.at(x), dict[bytes, int]()
        for row, key in enumerate(self.solved.keys(x)):
            if runs[row] is None:
                firsts.setdefault(key, row)
        if rows := list(firsts.values()):
            self._obtain(x[rows], keeps=True)
        if rows := [row for row, run in enumerate(runs) if run]:
            self._obtain(x[rows], keeps=True, runs=[runs[row] for row in rows])
        if rows := [row for row, run in enumerate(runs) if run == {}]:
            failed = np.full(len(self.margin_names), self._failed_value)
            self._known.update((keys[row], failed) for row in rows)

    def g(self, x: Array, *, remember: bool = True) -> Array:
        """The system's margin, shape (n,)."""
        parts, start = [np.empty(0)], 0
        if not remember and len(x) > self.remaining:
            raise BudgetSpent
        while start < len(x):
            size = len(x)
            if self.problem.model.staged and not remember:
                size = NUMBERS // self.outputs if self.outputs else 2 * PATIENCE
                size = max(size, self.batch_size)
            if self.problem.joint.fields:
                size = min(size, max(NUMBERS // self.problem.joint.width, self.batch_size))
            margins = self.margins(x[start : start + size], remember=remember)
            parts.append(self.structure.combine(margins))
            start += size
        return np.concatenate(parts)

    def earlier(self, key: str | None, table: Any = None) -> tuple[Array, Array]:
        """(x, margins) of the runs to start from: the journal's, then those of ``table``.

        ``key`` describes the analysis (method, options, law, seed). The journal gives a key that
        it has seen the same runs as the first time, so that the analysis replays exactly; once
        that replay has diverged, it gives all its runs. They count as ``reused`` and not against
        ``max_calls``.
        """
        sources: list[EarlierRuns] = []
        if table is not None:
            maker = table._model if isinstance(table, RunTable) else ""
            same = maker and maker in (self._record.fingerprint, self._record.solver_fingerprint)
            self._proven = bool(same) and any(run.g is not None for run in table)
            if maker and not same:
                self._notes = (OTHER_MODEL,)
                warn_caller(OTHER_MODEL)
            sources.append(table_runs(table, self.problem))
            if not sources[0].from_model:
                self._layout.names = self._layout.names or sources[0].names
        if self.journal is not None:
            if not self.journal.write:
                self.batch_size = self.journal.batch_size(key) or self.batch_size
            stored = self._starting_runs(self.journal, key)
            # An order that owes nothing to timing.
            stored.sort(key=lambda run: [np.ravel(v).tolist() for v in run.inputs.values()])
            sources.insert(0, journal_runs(stored, self.journal, self.problem))
        taken = [part for runs in sources if (part := self._take(runs))]
        if not taken:
            return np.empty((0, self.problem.joint.dim)), np.empty((0, len(self.margin_names)))
        return np.vstack([x for x, _ in taken]), np.vstack([margins for _, margins in taken])

    def _starting_runs(self, journal: Journal, key: str | None) -> list[StoredRun]:
        if key is None:
            return journal.usable_runs()
        starting, made = journal.begin(key, self.batch_size, from_all_runs=self._restarted)
        if made and self._attempt is not None:
            useful = bear_on(list(made.values()), self.problem)
            journal.unreplayed = set(itertools.compress(made, useful))
        return starting

    @property
    def _restarted(self) -> bool:
        return self._attempt is not None and self._attempt.from_all_runs

    def searched(self, key: str) -> Array:
        """Where earlier analyses found this solver to fail, and nothing amiss around."""
        joint = self.problem.joint
        points = self.journal.searched(key, self.batch_size) if self.journal else []
        points = [x for x in points if all(x.get(k, v) == v for k, v in joint.constants.items())]
        medians = joint.named(joint.to_x(np.zeros(joint.dim)))
        return joint.from_columns(joint.stacked([medians | x for x in points]))

    def add_searched(self, key: str, points: Sequence[Mapping[str, Any]]) -> None:
        if self.journal:
            self.journal.add_searched(key, points)

    def cannot_replay(self, key: str) -> bool:
        """Whether no call may be made, and the journal's runs are no replay of ``key``."""
        if self.journal is None or self.journal.write:
            return False
        return self._restarted or self.journal.batch_size(key) is None

    def stored_failures(self) -> Array:
        """The points at which the journal has the system fail, oldest first. None is counted."""
        if self.journal is None:
            return np.empty((0, self.problem.joint.dim))
        runs = journal_runs(self.journal.usable_runs(), self.journal, self.problem)
        if runs.failed.all():
            return runs.x[:0]
        g = structure_of(self.problem.model, runs.names).combine(runs.margins)
        return np.asarray(runs.x[(g <= 0) | (runs.failed & (self.on_error == "failure"))])

    def report(self, **state: Any) -> None:
        """Show progress: ``stage`` (text) and any of ``pf``, ``interval``, ``beta``, ``cost``."""
        self._state |= state
        self._notify()

    def _notify(self, calls: int = 0, failed: int = 0) -> None:
        if calls or self.paid:
            self._trust.has_run()
        if self._listener is not None:
            counts = {"calls": self.calls + calls, "reused": self.reused}
            self._listener(counts | {"failed": self.failed + failed} | self._state)

    def _unknown(self, keys: list[bytes]) -> dict[bytes, int]:
        """The first row of each point that is not known yet."""
        new: dict[bytes, int] = {}
        for row, key in enumerate(keys):
            if key not in self._known:
                new.setdefault(key, row)
        return new

    def _take(self, runs: EarlierRuns) -> tuple[Array, Array] | None:
        """Come to know stored runs. Under "raise" the failed ones are left, to be tried again."""
        if self.on_error == "raise":
            runs = runs.rows(np.flatnonzero(~runs.failed))
        new = self._unknown(row_bytes(runs.x[:, self._used]))
        if not new:
            return None
        runs = runs.rows(np.array(list(new.values())))
        margins = runs.margins
        if runs.from_model and runs.failed.all():
            margins = self._layout.fold(None, len(margins))
        elif runs.from_model:
            aligned = self._layout.align(dict(zip(runs.names, margins.T, strict=True)))
            margins = self._layout.fold(aligned, len(margins))
        faults = [Fault(int(row), runs.reasons[row]) for row in np.flatnonzero(runs.failed)]
        self._read_failures(runs.x, margins, faults)
        self._known.update(zip(new, margins.copy(), strict=True))
        self.solved.add(runs.x, runs.outputs)
        self._first.add(MadeRuns(runs.x, margins, runs.outputs, runs.reasons))
        self.reused += len(new)
        return runs.x, margins

    def _obtain(
        self, x: Array, *, keeps: bool = False, runs: Sequence[RunOutputs | None] = ()
    ) -> Array:
        """From the outputs ``runs``, if they are given; else from the journal or the model."""
        if not runs and len(x) > self.remaining:
            raise BudgetSpent
        batch = self.batch(x, keeps=keeps)
        if runs:
            batch.derive({row: run for row, run in enumerate(runs) if run})
        else:
            batch.replay()
            self.reused += batch.replayed
            patience = math.inf if self.worked else max(PATIENCE, self.batch_size) - self.failed
            if batch.replayed < len(x) and not batch.mistake:
                self._run(batch, patience)
        return self.settle(batch, derived=bool(runs))

    def batch(self, x: Array, *, keeps: bool) -> Batch:
        joint, room = self.problem.joint, self._first.room
        return Batch(joint, x, self._layout, self.journal, keeps, self.on_error, room)

    def _keys(self, x: Array) -> list[bytes]:
        return row_bytes(x[:, self._used])

    def run_key(self, x: Array) -> bytes:
        """Of one point; the same for those that one run serves."""
        return (self.solved.keys(x) if self.problem.model.staged else self._keys(x))[0]

    def has(self, x: Array) -> bool:
        """Whether the margins of this one point are to be had without a run."""
        if self._keys(x)[0] in self._known or self.solved.at(x)[0] is not None:
            return True
        stored = self.journal.lookup(self.problem.joint.columns(x)) if self.journal else {}
        return bool(stored) and not (stored[0].failed and self.on_error == "raise")

    def settle(self, batch: Batch, *, derived: bool = False) -> Array:
        """Come to know a batch that has ended, or raise what it met. Gives its margins."""
        x = batch.x
        keys = self._keys(x) if batch.keeps else None
        self.spent += 0 if derived else int(np.count_nonzero(batch.done))
        if keys is not None:
            kept = [row for row, run in batch.runs.items() if run or self.on_error != "raise"]
            self.solved.add(x[kept], [batch.runs[row] for row in kept])
        if batch.mistake:
            raise_mistake(batch.mistake, self.problem.joint, x)
        faults = sorted(batch.faults, key=lambda fault: fault.row)
        if not (stopped := batch.stops) or batch.values is not None:
            margins = self._layout.fold(batch.values, len(x))
            if self.on_error == "raise":
                batch.done[[fault.row for fault in faults]] = False
            else:
                self._read_failures(x, margins, faults)
            if keys is not None:
                self._known.update((keys[row], margins[row]) for row in np.flatnonzero(batch.done))
            if not derived and self._first.room:
                rows = np.flatnonzero(batch.done)[: self._first.room]
                outputs = [batch.runs.get(row) for row in rows.tolist()]
                self._first.add(MadeRuns(x[rows], margins[rows], outputs, self.reasons(x[rows])))
        if stopped:
            raise stopped_by(batch, self.problem)
        if not self.worked and self.failed >= max(PATIENCE, self.batch_size):
            self._raise_broken()
        return margins

    def may_run(self) -> None:
        """Raises unless the points that the journal lacks are to be run.

        All the points that are wanted at this step must have been looked up by now.
        """
        if (journal := self.journal) is None:
            return
        if journal.unreplayed:
            raise ReplayDiverged
        if journal.write:
            return
        can_restart = self._attempt is not None and not self._restarted
        if can_restart and journal.analysis and not journal.is_unfinished:
            raise ReplayDiverged  # it asks for more runs than it once ended with
        raise InputError(
            f"The journal {journal.path} lacks calls that this analysis needs, and none may be "
            "made here. Run the analysis first, to its end, with the same seed and options."
        )

    def _run(self, batch: Batch, patience: float) -> None:
        self.may_run()
        self._notify()
        try:
            batch.run(
                self.dispatcher, patience, lambda: self._notify(batch.calls, len(batch.faults))
            )
        finally:
            self.paid += batch.calls

    @property
    def _failed_value(self) -> float:
        return -np.inf if self.on_error == "failure" else np.nan

    def _read_failures(self, x: Array, margins: Array, faults: list[Fault]) -> None:
        if faults:
            margins[[fault.row for fault in faults]] = self._failed_value
            self._failed.add(x, faults)

    def _raise_broken(self) -> NoReturn:
        if self.journal is not None:
            self.journal.forget_failures()
        raise broken_model(self.failed, *self.failures[0], self._failed.first_error, self.on_error)

    def _how_to_go_on(self) -> str:
        stopped = f"Stopped after {self.calls:,} call(s) of the model."
        if self.journal is None:
            return f"{stopped} They are not kept; with a journal, a stopped analysis can go on."
        return (
            f"{stopped} Every finished call is in {self.journal.path}. To go on, run the same "
            "analysis again with that journal and the same seed."
        )
