"""One batch of points on its way through the model."""

import functools
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ...checks import Array
from ...model.functions.arguments import ReturnError
from ...model.functions.margin import MarginError
from ...model.functions.outputs import Outputs, Shapes, at_points, failed_points
from ...model.joint.distribution import JointDistribution
from ..journal.store import Journal
from ..margins.layout import MarginLayout, as_told
from ..margins.solved import RunOutputs, each_run, together
from .dispatch import Dispatcher
from .losses import Loss
from .mistakes import is_mistake
from .task import RunFailed, RunOutcome

Rows = np.ndarray | slice

# A vectorised call that raises is split into this many, until the point is alone. Few levels
# keep the calls paid again within a small multiple of the batch.
PIECES = 16
NOT_A_NUMBER = "it returned NaN"


@dataclass(frozen=True)
class Fault:
    """Why the run at ``row`` gave nothing. A ``fatal`` one is no fault of the point."""

    row: int
    reason: str
    error: BaseException | None = None
    fatal: bool = False
    loss: Loss | None = None


class Batch:
    """Fills ``values`` for the points ``x`` in their own order, however the runs finish.

    ``values`` is None until a run succeeds. Failed runs are NaN there and listed in ``faults``.
    ``runs`` has the outputs of a staged model by row, if it ``keeps`` them, and else those of the
    first ``listed`` rows; ``mistake`` is an error of its margin.
    """

    def __init__(
        self,
        joint: JointDistribution,
        x: Array,
        layout: MarginLayout,
        journal: Journal | None,
        keeps: bool,
        on_error: str,
        listed: int = 0,
    ) -> None:
        self.joint, self.x, self.layout, self.journal, self.keeps = joint, x, layout, journal, keeps
        self.on_error, self._with_outputs = on_error, len(x) if keeps or journal else listed
        self.values: Array | None = None
        self.done = np.zeros(len(x), dtype=bool)
        self.faults: list[Fault] = []
        self.fatal: list[Fault] = []
        self.unplaced: Fault | None = None
        """The error of the first vectorised call that had to be split."""
        self.runs: dict[int, RunOutputs] = {}
        self.mistake: MarginError | None = None
        self.calls = 0
        self.replayed = 0
        self._waiting: deque[Rows] = deque()

    def replay(self) -> None:
        """Take what the journal has; its failed runs too, unless those are to raise."""
        if self.journal is None:
            return
        stored = self.journal.lookup(self.joint.columns(self.x))
        self.derive({row: run.outputs for row, run in stored.items() if run.outputs})
        good = {k: r.margins for k, r in stored.items() if r.margins is not None and not r.outputs}
        if good:
            self._fill(np.array(list(good)), np.array(list(good.values())))
        for row, run in stored.items():
            if self.on_error != "raise" and run.failed:
                self.done[row] = True
                self.runs |= {} if run.outputs is None else {row: {}}
                self.faults.append(Fault(row, run.reason))
        self.replayed = int(self.done.sum())

    def derive(self, runs: Mapping[int, RunOutputs]) -> None:
        """Take the margins of these rows from outputs that are known."""
        if runs:
            self.runs |= runs
            rows = np.array(list(runs))
            margins = self._margins(rows, together([*runs.values()]), np.zeros(len(rows), bool))
            self._accept(rows, margins, lambda values: None)

    @property
    def stops(self) -> bool:
        """Whether it ends the analysis."""
        failed = self.on_error == "raise" and (self.faults or self.unplaced)
        return bool(self.fatal or self.mistake or failed)

    def run(
        self, dispatcher: Dispatcher[Rows], patience: float, notify: Callable[[], None]
    ) -> None:
        """Run the points that are not done.

        A failure that is to raise stops further runs; those in flight finish and are kept. Until
        one succeeds, only the first ``patience`` points are tried.
        """
        self._plan(dispatcher.size)
        try:
            while True:
                while dispatcher.busy < dispatcher.size and self._may_start(patience):
                    rows = self._waiting.popleft()
                    dispatcher.start(rows, self.joint.columns(self.x[rows]))
                if not dispatcher.busy:
                    return
                self.receive(*dispatcher.take())
                notify()
        except BaseException:
            for rows, outcome in dispatcher.abort():
                self.receive(rows, outcome)
            raise

    def _plan(self, size: int) -> None:
        vectorized = self.layout.model.vectorized
        if vectorized and size == 1 and not self.replayed:
            self._waiting.append(slice(None))  # a view, so that bulk sampling copies nothing
        elif len(rows := np.flatnonzero(~self.done)):
            parts = np.array_split(rows, min(size, len(rows))) if vectorized else rows[:, None]
            self._waiting.extend(parts)

    def _numbers(self, rows: Rows) -> np.ndarray:
        return np.arange(len(self.x)) if isinstance(rows, slice) else rows

    def _may_start(self, patience: float) -> bool:
        if not self._waiting or self.fatal or self.mistake:
            return False
        rows = self._waiting[0]
        if isinstance(rows, slice):
            return True
        if self.on_error == "raise" and self.faults:
            # Earlier points still run, so that the failure reported is always the first.
            return bool(rows[0] < min(fault.row for fault in self.faults))
        return self.values is not None or len(rows) > 1 or bool(rows[0] < patience)

    def receive(self, rows: Rows, outcome: RunOutcome) -> None:
        self.calls += len(self.x) if isinstance(rows, slice) else len(rows)
        if outcome.margins is not None:
            try:
                if self.layout.model.staged:
                    self._accept_outputs(rows, outcome.margins, outcome.seconds)
                else:
                    store = functools.partial(self._store, rows, NOT_A_NUMBER, outcome.seconds)
                    self._accept(rows, outcome.margins, store)
                return
            except ReturnError as error:
                outcome = RunOutcome.of_error(error)
        numbers = self._numbers(rows)
        fault = Fault(int(numbers[0]), outcome.reason, outcome.error, outcome.fatal, outcome.loss)
        # A point that is always killed may be left out, but tells nothing of the structure.
        lost = fault.loss and not (fault.loss is Loss.KILLED and self.on_error == "skip")
        # A mistake is traced to its point too: it may lie only in being given arrays.
        if lost or (outcome.fatal and not (len(numbers) > 1 and is_mistake(outcome.error))):
            self.fatal.append(fault)
        elif len(numbers) > 1:
            if self.unplaced is None and not isinstance(outcome.error, RunFailed):
                self.unplaced = fault
            pieces = np.array_split(numbers, min(PIECES, len(numbers)))
            self._waiting = deque(
                sorted([*pieces, *self._waiting], key=lambda p: self._numbers(p)[0])
            )
        else:
            self.runs |= {fault.row: {}} if self.layout.model.staged else {}
            self._store(rows, outcome.reason, outcome.seconds, None)
            self.done[rows] = True
            self.faults.append(fault)

    def _accept_outputs(self, rows: Rows, outputs: Outputs, seconds: float) -> None:
        numbers = self._numbers(rows)
        if self.layout.told and self.layout.shapes:
            outputs = as_told(self.layout.model, outputs, self.layout.shapes.lengths)
        if not (failed := failed_points(outputs, len(numbers))).all():
            self.layout.shapes = self.layout.shapes or Shapes.of(outputs)
            self.layout.shapes.check(outputs)
        kept = numbers[numbers < self._with_outputs].tolist()
        self.runs.update(zip(kept, each_run(outputs, failed[: len(kept)]), strict=True))
        blank = [name for name, value in outputs.items() if np.isnan(value).any()]
        reason = f"the output {blank[0]!r} is NaN" if blank else NOT_A_NUMBER
        found: list[Array | None] = [None]
        try:
            self._accept(rows, self._margins(numbers, outputs, failed), found.append, reason)
        finally:  # whatever the margin does, the run is paid for
            self._store(rows, reason * (not self.mistake), seconds, found[-1])

    def _margins(self, rows: np.ndarray, outputs: Outputs, failed: np.ndarray) -> dict[str, Array]:
        """NaN where the solver ``failed``; none after a mistake."""
        successful, model = np.flatnonzero(~failed), self.layout.model
        if not len(successful):
            return {"g": np.full(len(rows), np.nan)}
        try:
            inputs = self.joint.columns(self.x[rows[successful]], model.in_margins)
            margins = model.margins_of(
                at_points(outputs, successful) if failed.any() else outputs, inputs
            )
        except MarginError as error:
            error.row = int(rows[successful[error.row]])
            self.mistake = self.mistake or error
            return {}
        if not failed.any():
            return margins
        places = np.cumsum(~failed) - 1
        return {name: np.where(failed, np.nan, value[places]) for name, value in margins.items()}

    def _accept(
        self,
        rows: Rows,
        margins: Mapping[str, Array],
        store: Callable[[Array | None], None],
        reason: str = NOT_A_NUMBER,
    ) -> None:
        if not margins:
            return
        failed = np.isnan(list(margins.values())).any(axis=0)
        if failed.all():
            # A lone NaN is how a model with several margins may say that it has none.
            store(None)
            self.done[rows] = True
        else:
            values = self.layout.align(margins)
            if failed.any():
                values[failed] = np.nan
            store(values)
            self._fill(rows, values)
        if failed.any():
            self.faults += [Fault(row, reason) for row in self._numbers(rows)[failed].tolist()]

    def _store(self, rows: Rows, reason: str, seconds: float, values: Array | None) -> None:
        if self.journal is not None:
            inputs, staged = self.joint.columns(self.x[rows]), self.layout.model.staged
            runs = [self.runs[row] for row in self._numbers(rows).tolist()] if staged else []
            self.journal.add(inputs, self.layout.returned, values, reason, seconds, runs=runs)

    def _fill(self, rows: Rows, values: Array) -> None:
        if isinstance(rows, slice):
            self.values = values
        else:
            if self.values is None:
                self.values = np.full((len(self.x), values.shape[1]), np.nan)
            self.values[rows] = values
        self.done[rows] = True
