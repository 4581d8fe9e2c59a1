"""A study whose model is run by hand: its points as a table, and the filled table read back."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, SurrogelWarning
from ..evaluation.by_hand import Told
from ..evaluation.command import Command
from ..evaluation.journal.columns import (
    NO_VALUE,
    RunColumns,
    cells_of,
    heading,
    is_blank,
    read_runs,
)
from ..evaluation.margins.names import headings
from ..io.grids import CellRow
from ..io.writing import csv_text
from ..methods.hybrid import ActiveLearner
from .reader import Study
from .runner import JOURNAL, Overrides, journal_path, make_folder, plan

_FAILED = ("nan", "failed", "fail", "error")


def learner_of(study: Study, given: Overrides) -> ActiveLearner:
    """With the study's options for the hybrid method, and what its journal holds."""
    if study.analysis.design:
        raise InputError(f"{study.path} is a design study; ask and tell find the Pf of one design.")
    study.refuse_question("ask and tell")
    if study.analysis.shared.get("journal") is False and not given.journal:
        raise InputError(f"ask and tell keep their state in a journal; {study.path} has it off.")
    if study.analysis.method != "hybrid":
        message = f"ask and tell use the hybrid method, not {study.analysis.method}."
        warnings.warn(message, SurrogelWarning, stacklevel=2)
    options = plan(study, given, ["hybrid"])["hybrid"]
    if options.pop("preset", "default") != "default":
        raise InputError('ask and tell do not run preset = "paper"; try learning = "paper".')
    if options.pop("runs", None):
        raise InputError("Leave runs out of [analysis], and give that table to `surrogel tell`.")
    if options.get("on_error") == "raise":  # there is no run to stop
        del options["on_error"]
    make_folder(study.out)
    with study.analysis.node.blame():
        ActiveLearner(study.runnable, **options)
    journal = journal_path(study, given) or study.out / JOURNAL
    return ActiveLearner(study.runnable, **options, journal=journal)


def _outputs(study: Study, learner: ActiveLearner) -> list[str]:
    """The columns of the outputs, as far as they are known."""
    whole, shapes = study.model.whole, learner._ledger.shapes
    if not study.runnable.model.staged:
        return []
    if shapes:
        return shapes.labels
    return list(whole._outputs) if isinstance(whole, Command) else study.runnable.model.required


def ask(study: Study, learner: ActiveLearner, size: int | None) -> tuple[str, int]:
    """The points as CSV, and how many. Those still unanswered come first."""
    problem, points = study.runnable, learner._ask(size, again=True)
    margins = headings(problem.model, learner._ledger.margin_names)
    blank = _outputs(study, learner) or [heading(name, problem.variables) for name in margins]
    medians = problem.joint.named(problem.joint.to_x(np.zeros(problem.joint.dim)))
    rows = ([*cells_of(point).values(), *[""] * len(blank)] for point in points)
    return csv_text([[*cells_of(medians), *blank], *rows], "\n").removesuffix("\n"), len(points)


def _told(columns: RunColumns, row: CellRow, point: dict[str, Any]) -> Told:
    """Of a row that has been filled in, with its outputs or else its margins."""
    table, outputs = columns.table, np.hstack([[], *columns.outputs.values()]).astype(int).tolist()
    solved = not all(is_blank(row.cells[k]) for k in outputs)
    places = outputs if solved else [*columns.margins.values()]
    cells = [row.cells[k] for k in places]
    if all(map(is_blank, cells)) or any(cell.lower() in _FAILED for cell in cells):
        return Told(table.where(row), point, math.nan)
    values = [table.number(row, k, finite=False) for k in places]
    value = columns.run(row) if solved else dict(zip(columns.margins, values, strict=True))
    return Told(table.where(row), point, value or math.nan, solved)


def tell(
    study: Study, learner: ActiveLearner, path: Path, sheet: str | None = None
) -> tuple[int, int]:
    """Take in the table at ``path``. Returns how many rows were new, and how many are empty."""
    problem, outputs = study.runnable, _outputs(study, learner)
    table = read_runs(path, problem, outputs, sheet=sheet, naming="Name one with --sheet.")
    shapes = learner._ledger.shapes
    columns = RunColumns.find(table, problem, list(shapes.lengths) if shapes else outputs)
    columns = columns.without_spoilt_rows()
    filled = np.hstack([*columns.outputs.values(), *columns.margins.values()]).tolist()
    rows, refused, empty = list[Told](), list[str](), 0
    for row in columns.table.rows:
        no_error = columns.error is None or row.cells[columns.error].lower() in NO_VALUE
        if no_error and all(is_blank(row.cells[k]) for k in filled):
            empty += 1
            continue
        try:
            point = {
                name: columns.input(row, name)
                for name, k in columns.variables.items()
                if isinstance(k, list) or row.cells[k] or name not in problem.joint.constants
            }
            rows.append(_told(columns, row, point))
        except InputError as fault:
            refused.append(str(fault))
    return learner._tell(rows, refused), empty
