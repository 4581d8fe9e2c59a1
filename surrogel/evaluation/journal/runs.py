"""Runs made earlier: the journal's, a result's, or a user's table."""

import math
import numbers
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...checks import Array
from ...errors import InputError, SurrogelWarning
from ...io.grids import CellRow
from ...io.labels import as_columns
from ...io.tables import Table, table_of
from ...model.problem import Problem
from ..margins import solved
from ..margins.layout import MarginLayout, regrouped
from ..margins.names import regrouping
from ..records.calls import Call, columns_of
from ..running.losses import loss_of
from ..running.mistakes import tells_of_mistake
from .columns import NO_VALUE, RunColumns, read_runs
from .store import Journal, StoredRun

# A constant in a table may have been rounded by this share when it was saved.
ROUNDING = 1e-6


@dataclass(frozen=True)
class EarlierRuns:
    """Points of the random variables with their margins: NaN, and a reason, for a failed run.

    ``outputs`` has those of each run, where they are known.
    """

    x: Array
    margins: Array
    names: tuple[str, ...]
    reasons: list[str]
    from_model: bool
    outputs: list[solved.RunOutputs | None]

    @property
    def failed(self) -> np.ndarray:
        return np.asarray(np.isnan(self.margins).any(axis=1))

    def rows(self, rows: np.ndarray) -> Self:
        reasons, outputs = [self.reasons[k] for k in rows], [self.outputs[k] for k in rows]
        x, margins = self.x[rows], self.margins[rows]
        return replace(self, x=x, margins=margins, reasons=reasons, outputs=outputs)

    def derived(self, problem: Problem) -> Self:
        """With the present margins of those that have outputs."""
        if not (rows := [row for row, run in enumerate(self.outputs) if run]):
            return self
        outputs = solved.together([run for run in self.outputs if run])
        found = solved.true_margins(problem, self.x[rows], outputs)
        others = np.delete(~self.failed, rows).any()
        if not others:
            self = replace(
                self, names=tuple(found), margins=np.full((len(self.x), len(found)), np.nan)
            )
        layout = MarginLayout(problem.model)
        layout.names, layout.returned = self.names, self.names if self.from_model else ()
        layout.told = self.from_model  # the others hold margins alone, as when they are told
        margins = self.margins.copy()
        margins[rows] = layout.fold(layout.align(found), len(rows))
        return replace(self, margins=margins, from_model=self.from_model or not others)


def _usable(
    problem: Problem, columns: Mapping[str, Array], outputs: Sequence[object], rounding: float
) -> tuple[Array, np.ndarray]:
    """The points, and which have the problem's constants and lie where its law can.

    Of a run that has ``outputs``, only the solver's variables count.
    """
    joint, model = problem.joint, problem.model
    x, usable = (
        np.tile(joint.to_x(np.zeros(joint.dim)), (len(outputs), 1)),
        np.ones(len(outputs), bool),
    )
    has_outputs = np.array([run is not None for run in outputs], dtype=bool)
    # Derived constants come last, since they are worked out from the others.
    for name in sorted(problem.variables, key=lambda name: name in joint.derived):
        if name not in columns:
            fits = np.full(len(x), name not in joint.places)
        elif name in joint.derived:
            expected = joint.columns(x, [name])[name]
            fits = np.isclose(columns[name], expected, rtol=10 * rounding, atol=0)
        elif name in joint.constants:
            fits = np.isclose(columns[name], float(joint.constants[name]), rtol=rounding, atol=0)
        else:
            fits = joint.possible(name, columns[name])
            x[fits, joint.places[name]] = joint.coded(name, columns[name][..., fits])
        usable &= fits | np.where(has_outputs, name not in model.read, name not in model.used)
    return x, usable


def _margins(stored: Sequence[StoredRun], width: int) -> Array:
    blank = np.full(width, np.nan)
    return np.array([blank if r.margins is None else r.margins for r in stored]).reshape(-1, width)


def bear_on(stored: Sequence[StoredRun], problem: Problem) -> np.ndarray:
    """Which of ``stored`` have the problem's constants, and values that its variables can take."""
    inputs = problem.joint.stacked([run.inputs for run in stored])
    return _usable(problem, inputs, [run.outputs for run in stored], 0.0)[1]


def journal_runs(stored: Sequence[StoredRun], journal: Journal, problem: Problem) -> EarlierRuns:
    """Those of ``stored`` that bear on ``problem``."""
    inputs = problem.joint.stacked([run.inputs for run in stored])
    outputs: list[solved.RunOutputs | None] = [run.outputs for run in stored]
    x, usable = _usable(problem, inputs, outputs, 0.0)
    names, reasons = journal.margin_names, [run.reason for run in stored]
    runs = EarlierRuns(x, _margins(stored, len(names) or 1), names, reasons, True, outputs)
    return runs.rows(np.flatnonzero(usable)).derived(problem)


def _cell(value: Any) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return repr(float(value))
    return "" if value is None else str(value)


def _in_memory(given: Any) -> Table:
    if isinstance(given, list | tuple) and all(isinstance(run, Call) for run in given):
        given = columns_of(given)
    if (table := as_columns("runs", given)) is None:
        raise InputError(
            "runs must be result.runs, the path of a CSV or xlsx file, a mapping of columns, a "
            f"list of mappings, a structured array or a DataFrame, got {given!r:.80}."
        )
    columns: dict[Any, tuple[Any, ...]] = {}
    for name, column in table.values.items():
        if len(shapes := {np.shape(value) for value in column}) == 1 and len(shapes.pop()) == 1:
            columns |= {f"{name}[{k}]": own for k, own in enumerate(zip(*column, strict=True))}
        else:
            columns[name] = tuple(column)
    cells = zip(*columns.values(), strict=True)
    rows = [CellRow(k + 1, tuple(map(_cell, row))) for k, row in enumerate(cells)]
    if not rows:
        raise InputError("runs has no rows.")
    return table_of("runs", tuple(map(str, columns)), rows, "")


def _leave_out(table: Table, wrong: np.ndarray, why: str) -> None:
    if wrong.all():
        raise InputError(f"No row of {table.source} can be used: each {why}.")
    if wrong.any():
        warnings.warn(
            f"{wrong.sum()} row(s) were left out, as each {why}. The first is "
            f"{table.where(table.rows[wrong.argmax()])}.",
            SurrogelWarning,
            stacklevel=2,
        )


def table_runs(given: Any, problem: Problem) -> EarlierRuns:
    """A user's runs. One without a margin counts as failed only if its ``error`` says why."""
    is_file = isinstance(given, str | os.PathLike)
    table = read_runs(given, problem) if is_file else _in_memory(given)
    columns = RunColumns.find(table, problem).without_spoilt_rows()
    table, error, own = columns.table, columns.error, columns.margins
    outputs = [columns.run(row) for row in table.rows]
    reasons = ["" if error is None else row.cells[error].removeprefix("'") for row in table.rows]
    needed = problem.model.read if columns.outputs else problem.variables
    points = [
        {n: columns.input(r, n, needed=n in needed) for n in columns.variables} for r in table.rows
    ]
    inputs = {n: c for n, c in problem.joint.stacked(points).items() if n in columns.variables}
    margins = [[columns.value(row, k) for k in own.values()] or [math.nan] for row in table.rows]
    names: tuple[str, ...] = ("g",)
    values = np.array(margins)
    if own:
        recipes = regrouping(problem.model, list(own))
        names, values = tuple(recipes), regrouped(recipes.values(), values)
    if columns.outputs:  # a failed run is then the solver's
        outputs = [
            r or ({} if np.isnan(m).any() else None) for r, m in zip(outputs, margins, strict=True)
        ]
    x, usable = _usable(problem, inputs, outputs, ROUNDING)
    outputs = [run if fits else None for run, fits in zip(outputs, usable, strict=True)]
    runs = EarlierRuns(x, values, names, reasons, False, outputs).derived(problem)
    blank = runs.failed & (usable | (not columns.outputs))
    blank &= np.array([reason.lower() in NO_VALUE for reason in reasons])
    mistaken = runs.failed & np.array([tells_of_mistake(reason) for reason in reasons])
    lost = runs.failed & ~mistaken & np.array([bool(loss_of(reason)) for reason in reasons])
    _leave_out(table, lost, "was stopped from outside")
    _leave_out(table, blank, "has no margin")
    _leave_out(table, mistaken, "failed by a mistake in the model")
    _leave_out(table, ~usable, "has another constant, or a value that its distribution cannot take")
    return runs.rows(np.flatnonzero(usable & ~blank & ~mistaken & ~lost))
