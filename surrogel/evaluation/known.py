"""The evaluator's memory of the runs of one analysis."""

from collections.abc import Sequence

import numpy as np

from ..checks import Array
from ..model.problem import Problem
from .account import FailedRuns
from .journal.runs import EarlierRuns
from .journal.store import row_bytes
from .margins.layout import MarginLayout
from .margins.solved import Solved
from .records.calls import ListedRuns, MadeRuns
from .running.batch import Batch, Fault


class KnownRuns:
    """This holds the margins, outputs and failures that an analysis has met so far."""

    def __init__(self, problem: Problem, on_error: str) -> None:
        joint = problem.joint
        self.layout = MarginLayout(problem.model)
        self.solved = Solved(problem)
        self.failed = FailedRuns(joint, self.solved)
        self.listed = ListedRuns(joint.width)
        self._on_error = on_error
        self._failed_margin = -np.inf if on_error == "failure" else np.nan
        used = joint.underlying(problem.model.used)
        self._used_columns = [k for k, name in enumerate(joint.names) if name in used]
        self._margins: dict[bytes, Array] = {}

    def keys(self, x: Array) -> list[bytes]:
        """Return a key for each point, made of the variables that the model takes."""
        return row_bytes(x[:, self._used_columns])

    def has(self, x: Array) -> bool:
        """Return whether the margins at one point, or the solver's outputs there, are known."""
        return self.keys(x)[0] in self._margins or self.solved.at(x)[0] is not None

    def unknown_rows(self, keys: Sequence[bytes]) -> list[int]:
        """Return the first row of each distinct point whose margins are not known."""
        rows: dict[bytes, int] = {}
        for row, key in enumerate(keys):
            if key not in self._margins:
                rows.setdefault(key, row)
        return list(rows.values())

    def margins_at(self, keys: Sequence[bytes]) -> Array:
        return np.array([self._margins[key] for key in keys])

    def forget(self, most: int) -> None:
        if len(self._margins) > most:
            self._margins.clear()
        if self.solved.forget(most):
            self._margins.clear()  # or a point would have its margins, but not its outputs

    def mark_failed(self, x: Array) -> None:
        """Remember points that share a failed run of the solver, without counting it again."""
        margins = np.full(len(self.layout.names), self._failed_margin)
        self._margins.update(dict.fromkeys(self.keys(x), margins))

    def add_earlier(self, runs: EarlierRuns) -> MadeRuns | None:
        """Take in stored or given runs, and return those that are new, if any are."""
        if self._on_error == "raise":  # the failed ones are to be tried again
            runs = runs.rows(np.flatnonzero(~runs.failed))
        rows = self.unknown_rows(self.keys(runs.x))
        if not rows:
            return None
        runs = runs.rows(np.array(rows))
        margins = runs.margins
        if runs.from_model and runs.failed.all():
            margins = self.layout.fold(None, len(margins))
        elif runs.from_model:
            aligned = self.layout.align(dict(zip(runs.names, margins.T, strict=True)))
            margins = self.layout.fold(aligned, len(margins))
        faults = [Fault(int(row), runs.reasons[row]) for row in np.flatnonzero(runs.failed)]
        self._add_failures(runs.x, margins, faults)
        self._margins.update(zip(self.keys(runs.x), margins.copy(), strict=True))
        self.solved.add(runs.x, runs.outputs)
        new = MadeRuns(runs.x, margins, runs.outputs, runs.reasons)
        self.listed.add(new)
        return new

    def add_outputs(self, batch: Batch) -> None:
        """Take in the solver's outputs from a finished batch, if it is to be remembered."""
        if batch.remember:
            rows = [row for row, run in batch.outputs.items() if run or self._on_error != "raise"]
            self.solved.add(batch.x[rows], [batch.outputs[row] for row in rows])

    def add_margins(self, batch: Batch, *, list_runs: bool) -> Array:
        """Take in the margins from a finished batch, and return them as the method sees them."""
        x = batch.x
        margins = self.layout.fold(batch.values, len(x))
        faults = sorted(batch.faults, key=lambda fault: fault.row)
        if self._on_error == "raise":
            batch.done[[fault.row for fault in faults]] = False
        else:
            self._add_failures(x, margins, faults)
        if batch.remember:
            keys = self.keys(x)
            self._margins.update((keys[row], margins[row]) for row in np.flatnonzero(batch.done))
        if list_runs and self.listed.room:
            rows = np.flatnonzero(batch.done)[: self.listed.room]
            outputs = [batch.outputs.get(row) for row in rows.tolist()]
            self.listed.add(MadeRuns(x[rows], margins[rows], outputs, self.failed.reasons(x[rows])))
        return margins

    def _add_failures(self, x: Array, margins: Array, faults: list[Fault]) -> None:
        """Count the failed runs, and set their rows of ``margins`` as ``on_error`` says."""
        if faults:
            margins[[fault.row for fault in faults]] = self._failed_margin
            self.failed.add(x, faults)
