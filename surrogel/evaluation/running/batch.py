"""One batch of points on its way through the journal and the model."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ...checks import Array
from ...model.functions.arguments import ReturnError
from ...model.functions.margin import MarginError
from ...model.functions.outputs import Outputs, Shapes, at_points, failed_points
from ...model.functions.remarks import Remarks
from ...model.joint.distribution import JointDistribution
from ..journal.store import Journal
from ..margins.layout import MarginLayout, needed_or_told
from ..margins.solved import RunOutputs, split_by_run, together
from .dispatch import Dispatcher
from .losses import Loss
from .mistakes import is_mistake
from .task import RunFailed, RunOutcome

Rows = np.ndarray | slice
"""The rows of a batch that go into one call of the model. A slice stands for all of them."""

# A vectorised call that raises is split into this many, again and again, until the guilty point is
# alone. Few levels keep the runs that are paid for again within a small multiple of the batch.
PIECES = 16
NOT_A_NUMBER = "it returned NaN"


@dataclass(frozen=True)
class Fault:
    """A fault says why the run at ``row`` of a batch gave no result."""

    row: int
    reason: str
    error: BaseException | None = None
    loss: Loss | None = None


class Batch:
    """A batch collects the margins at the points ``x``, in whatever order the runs finish.

    Of a staged model it keeps the outputs too: all if it is to ``remember`` or to store them, and
    else those of the first ``listed`` rows, which the result will list.
    """

    def __init__(
        self,
        joint: JointDistribution,
        x: Array,
        layout: MarginLayout,
        journal: Journal | None,
        *,
        remember: bool,
        on_error: str,
        listed: int,
    ) -> None:
        self.joint = joint
        self.x = x
        self.remember = remember
        self._layout = layout
        self._journal = journal
        self._on_error = on_error
        self._rows_with_outputs = len(x) if remember or journal else listed
        self._waiting: deque[Rows] = deque()

        self.values: Array | None = None
        """The margins, with NaN for a failed run. It is None until a run has succeeded."""
        self.outputs: dict[int, RunOutputs] = {}
        self.done = np.zeros(len(x), dtype=bool)
        self.calls = 0
        self.replayed = 0
        self.faults: list[Fault] = []
        """The runs that failed because of their point, which ``on_error`` applies to."""
        self.fatal: list[Fault] = []
        """The runs that failed for another reason, which always ends the analysis."""
        self.split_fault: Fault | None = None
        """The error of the first vectorised call that had to be split."""
        self.margin_error: MarginError | None = None
        """The first error that the margin of a staged model raised."""

    @property
    def stops_analysis(self) -> bool:
        failure_raises = self._on_error == "raise" and (self.faults or self.split_fault)
        return bool(self.fatal or self.margin_error or failure_raises)

    def replay(self) -> None:
        """Take the runs that the journal has. Under "raise", failed ones are left to try again."""
        if self._journal is None:
            return
        stored = self._journal.lookup(self.joint.columns(self.x))
        self.apply_margin({row: run.outputs for row, run in stored.items() if run.outputs})
        margins_only = {
            row: run.margins
            for row, run in stored.items()
            if run.margins is not None and not run.outputs
        }
        if margins_only:
            self._fill(np.array(list(margins_only)), np.array(list(margins_only.values())))
        for row, run in stored.items():
            if run.failed and self._on_error != "raise":
                self.done[row] = True
                self.faults.append(Fault(row, run.reason))
                if run.outputs is not None:
                    self.outputs[row] = {}
        self.replayed = int(self.done.sum())

    def apply_margin(self, outputs: Mapping[int, RunOutputs]) -> None:
        """Work out the margins of the rows whose ``outputs`` are already known."""
        if not outputs:
            return
        self.outputs |= outputs
        rows = np.array(list(outputs))
        none_failed = np.zeros(len(rows), dtype=bool)
        margins = self._margins_of(rows, together(list(outputs.values())), none_failed)
        self._accept(rows, margins, NOT_A_NUMBER)

    def run(
        self, dispatcher: Dispatcher[Rows], patience: float, notify: Callable[[], None]
    ) -> None:
        """Run the points that are not done, and call ``notify`` as each call finishes.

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

    def _plan(self, workers: int) -> None:
        """Divide the rows that are not done into calls of the model."""
        vectorized = self._layout.model.vectorized
        if vectorized and workers == 1 and not self.replayed:
            self._waiting.append(slice(None))  # so that bulk sampling copies nothing
            return
        rows = np.flatnonzero(~self.done)
        if not vectorized:
            self._waiting.extend(rows[:, None])
        elif len(rows):
            self._waiting.extend(np.array_split(rows, min(workers, len(rows))))

    def _indices(self, rows: Rows) -> np.ndarray:
        return np.arange(len(self.x)) if isinstance(rows, slice) else rows

    def _may_start(self, patience: float) -> bool:
        if not self._waiting or self.fatal or self.margin_error:
            return False
        rows = self._waiting[0]
        if isinstance(rows, slice):
            return True
        if self._on_error == "raise" and self.faults:
            # Earlier points still run, so that the failure reported is always the first.
            return bool(rows[0] < min(fault.row for fault in self.faults))
        return self.values is not None or len(rows) > 1 or bool(rows[0] < patience)

    def receive(self, rows: Rows, outcome: RunOutcome) -> None:
        """Take in the outcome of one call of the model, and store it in the journal."""
        self.calls += len(self.x) if isinstance(rows, slice) else len(rows)
        if outcome.returned is None:
            self._receive_error(rows, outcome)
            return
        try:
            if self._layout.model.staged:
                self._receive_outputs(rows, outcome.returned, outcome.seconds)
            elif outcome.returned:
                values = self._accept(rows, outcome.returned, NOT_A_NUMBER)
                self._store(rows, values, NOT_A_NUMBER, outcome.seconds)
        except ReturnError as error:
            self._receive_error(rows, RunOutcome.of_error(error))
        if outcome.remarks:
            self._receive_remarks(outcome.remarks)

    def _receive_remarks(self, remarks: Remarks) -> None:
        joined = self._layout.remarks.joined(remarks)
        if joined != self._layout.remarks:
            self._layout.remarks = joined
            if self._journal is not None:
                self._journal.note("remarks", joined.as_stored())

    def _receive_error(self, rows: Rows, outcome: RunOutcome) -> None:
        indices = self._indices(rows)
        several = len(indices) > 1
        fault = Fault(int(indices[0]), outcome.reason, outcome.error, outcome.loss)
        # A point that is always killed may be skipped, but must not count as a collapse.
        skippable = fault.loss is Loss.KILLED and self._on_error == "skip"
        # A mistake is traced to its point too: it may lie only in being given arrays.
        traceable = several and is_mistake(outcome.error)
        if (fault.loss and not skippable) or (outcome.fatal and not traceable):
            self.fatal.append(fault)
        elif several:
            if self.split_fault is None and not isinstance(outcome.error, RunFailed):
                self.split_fault = fault
            calls = [*np.array_split(indices, min(PIECES, len(indices))), *self._waiting]
            self._waiting = deque(sorted(calls, key=lambda call: self._indices(call)[0]))
        else:
            if self._layout.model.staged:
                self.outputs[fault.row] = {}
            self._store(rows, None, outcome.reason, outcome.seconds)
            self.done[rows] = True
            self.faults.append(fault)

    def _receive_outputs(self, rows: Rows, outputs: Outputs, seconds: float) -> None:
        layout, indices = self._layout, self._indices(rows)
        if layout.told and layout.shapes:
            outputs = needed_or_told(layout.model, outputs, layout.shapes.lengths)
        failed = failed_points(outputs, len(indices))
        if not failed.all():
            layout.shapes = layout.shapes or Shapes.of(outputs)
            layout.shapes.check(outputs)
        kept = indices[indices < self._rows_with_outputs].tolist()
        self.outputs.update(zip(kept, split_by_run(outputs, failed[: len(kept)]), strict=True))
        with_nan = [name for name, value in outputs.items() if np.isnan(value).any()]
        reason = f"the output {with_nan[0]!r} is NaN" if with_nan else NOT_A_NUMBER
        values = None
        try:
            values = self._accept(rows, self._margins_of(indices, outputs, failed), reason)
        finally:  # whatever the margin does, the run is paid for
            self._store(rows, values, "" if self.margin_error else reason, seconds)

    def _margins_of(
        self, rows: np.ndarray, outputs: Outputs, failed: np.ndarray
    ) -> dict[str, Array]:
        """Return the margins, with NaN where the solver ``failed``; none if the margin raises."""
        model = self._layout.model
        successful = np.flatnonzero(~failed)
        if not len(successful):
            return {"g": np.full(len(rows), np.nan)}
        if failed.any():
            outputs = at_points(outputs, successful)
        try:
            inputs = self.joint.columns(self.x[rows[successful]], model.in_margins)
            margins = model.margins_of(outputs, inputs)
        except MarginError as error:
            error.row = int(rows[successful[error.row]])
            self.margin_error = self.margin_error or error
            return {}
        if not failed.any():
            return margins
        among_successful = np.cumsum(~failed) - 1
        return {
            name: np.where(failed, np.nan, value[among_successful])
            for name, value in margins.items()
        }

    def _accept(self, rows: Rows, margins: Mapping[str, Array], reason: str) -> Array | None:
        """Fill in these rows, and return their values unless all failed.

        A run with any NaN among its margins has failed, for ``reason``.
        """
        if not margins:
            return None
        failed = np.isnan(list(margins.values())).any(axis=0)
        if failed.all():  # not aligned, since a model with several margins may return a lone NaN
            values = None
            self.done[rows] = True
        else:
            values = self._layout.align(margins)
            if failed.any():
                values[failed] = np.nan
            self._fill(rows, values)
        if failed.any():
            self.faults += [Fault(row, reason) for row in self._indices(rows)[failed].tolist()]
        return values

    def _fill(self, rows: Rows, values: Array) -> None:
        if isinstance(rows, slice):
            self.values = values
        else:
            if self.values is None:
                self.values = np.full((len(self.x), values.shape[1]), np.nan)
            self.values[rows] = values
        self.done[rows] = True

    def _store(self, rows: Rows, values: Array | None, reason: str, seconds: float) -> None:
        if self._journal is None:
            return
        inputs = self.joint.columns(self.x[rows])
        outputs = []
        if self._layout.model.staged:
            outputs = [self.outputs[row] for row in self._indices(rows).tolist()]
        self._journal.add(inputs, self._layout.returned, values, reason, seconds, runs=outputs)
