"""Ask and tell for a study whose model is run by hand: a table of points out, and back in."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..ask_and_tell import ActiveLearner
from ..design.problem import DesignProblem
from ..errors import InputError, warn_caller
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
from ..model.problem import Problem
from ..results.base import Result
from .reader import Study
from .runner import JOURNAL, Overrides, journal_path, make_folder, method_options

# What a user may write in a cell to say that the run gave no result.
_FAILED = ("nan", "failed", "fail", "error")


def learner_of(study: Study, overrides: Overrides) -> ActiveLearner:
    """Return a learner with the study's hybrid options and the runs in its journal."""
    if study.analysis.shared.get("journal") is False and not overrides.journal:
        raise InputError(
            f"The commands ask and tell keep their state in a journal, but {study.path} has "
            "journal = false. Remove that line, or name a journal with --journal."
        )
    if study.analysis.method != "hybrid":
        message = (
            "The commands ask and tell always use the hybrid method, so the study's method, "
            f"{study.analysis.method}, is ignored."
        )
        warn_caller(message)
    options = method_options(study, overrides, ["hybrid"])["hybrid"]
    if options.pop("preset", "default") != "default":
        raise InputError(
            'The commands ask and tell do not run preset = "paper". Remove it from [analysis]. To '
            'choose the runs by the paper\'s learning function, write learning = "paper".'
        )
    if options.pop("runs", None):
        raise InputError(
            "The commands ask and tell do not read the option runs. Remove it from [analysis], and "
            "give that table to `surrogel tell`."
        )
    if options.get("on_error") == "raise":  # there is no run to stop
        del options["on_error"]
    make_folder(study.out)
    journal = journal_path(study, overrides) or study.out / JOURNAL
    # The options are tried without the journal, whose errors are not the fault of [analysis].
    if isinstance(study.problem, DesignProblem):
        del options["method"]
        if study.analysis.method != "hybrid":
            options.pop("samples", None)
        with study.analysis.node.blame():
            ActiveLearner.design(study.problem, **options)
        return ActiveLearner.design(study.problem, **options, journal=journal)
    with study.analysis.node.blame():
        ActiveLearner(study.runnable, **options)
    if not study.question:
        return ActiveLearner(study.runnable, **options, journal=journal)
    of_question: Callable[..., ActiveLearner] = getattr(ActiveLearner, study.question.kind)
    options |= study.question.arguments
    with study.question.node.blame():
        of_question(study.runnable, **options)
    return of_question(study.runnable, **options, journal=journal)


def result_of(study: Study, learner: ActiveLearner) -> Result:
    """Return the learner's result, with all that the study derives from it."""
    result: Result = learner.result()
    return study.question.completed(result) if study.question else result


def _output_headings(study: Study, learner: ActiveLearner) -> list[str]:
    """Return the headings of the solver's outputs, as far as they are known."""
    if not study.runnable.model.staged:
        return []
    if learner._session.ledger.shapes:
        return learner._session.ledger.shapes.labels
    if isinstance(study.model.whole, Command):
        return list(study.model.whole._outputs)
    return study.runnable.model.required


def ask(study: Study, learner: ActiveLearner, size: int | None) -> tuple[str, int]:
    """Return the next points as CSV, and their number. Those still unanswered come first."""
    problem = learner._session.ledger.problem
    points = learner._ask(size, again=True)
    margins = headings(problem.model, learner._session.ledger.margin_names)
    limit_states = study.problem.limit_states if isinstance(study.problem, DesignProblem) else {}
    if margins == ["g"] and len(limit_states) > 1:  # one function returns all their margins
        margins = [f"g.{name}" for name in limit_states]
    to_fill = _output_headings(study, learner)
    if not to_fill:
        to_fill = [heading(name, problem.variables) for name in margins]
    # Any point gives the headings of the variables, and there may be no points left to ask for.
    medians = problem.joint.named(problem.joint.to_x(np.zeros(problem.joint.dim)))
    header = [*cells_of(medians), *to_fill]
    blanks = [""] * len(to_fill)
    rows = [[*cells_of(point).values(), *blanks] for point in points]
    return csv_text([header, *rows], "\n").removesuffix("\n"), len(points)


def _output_columns(columns: RunColumns) -> list[int]:
    """Return the column numbers of all the outputs, of which an array has several."""
    return [int(k) for places in columns.outputs.values() for k in np.atleast_1d(places)]


def _is_unanswered(columns: RunColumns, row: CellRow) -> bool:
    """Return whether the row has no output, no margin and no error."""
    has_error = columns.error is not None and row.cells[columns.error].lower() not in NO_VALUE
    answers = [*_output_columns(columns), *columns.margins.values()]
    return not has_error and all(is_blank(row.cells[k]) for k in answers)


def _read_point(columns: RunColumns, row: CellRow, problem: Problem) -> dict[str, Any]:
    """Return the row's inputs, without the constants that it leaves blank."""
    point = {}
    for name, place in columns.variables.items():
        blank = not isinstance(place, list) and not row.cells[place]
        if not (blank and name in problem.joint.constants):
            point[name] = columns.input(row, name)
    return point


def _read_run(columns: RunColumns, row: CellRow, point: dict[str, Any]) -> Told:
    """Return the run in a row that has been filled in: its outputs, or else its margins."""
    where = columns.table.where(row)
    outputs = _output_columns(columns)
    has_outputs = not all(is_blank(row.cells[k]) for k in outputs)
    places = outputs if has_outputs else list(columns.margins.values())
    cells = [row.cells[k] for k in places]
    if all(map(is_blank, cells)) or any(cell.lower() in _FAILED for cell in cells):
        return Told(where, point, math.nan)
    # This also refuses a cell that is not a number.
    numbers = [columns.table.number(row, k, finite=False) for k in places]
    value = columns.run(row) if has_outputs else dict(zip(columns.margins, numbers, strict=True))
    return Told(where, point, value or math.nan, has_outputs)


def tell(
    study: Study, learner: ActiveLearner, path: Path, sheet: str | None = None
) -> tuple[int, int]:
    """Give the learner the table at ``path``. Return the numbers of new rows and of empty ones."""
    problem = learner._session.ledger.problem
    outputs = _output_headings(study, learner)
    table = read_runs(path, problem, outputs, sheet=sheet, naming="Name one with --sheet.")
    shapes = learner._session.ledger.shapes
    columns = RunColumns.find(table, problem, list(shapes.lengths) if shapes else outputs)
    columns = columns.without_spoilt_rows()
    runs: list[Told] = []
    refusals: list[str] = []
    empty = 0
    for row in columns.table.rows:
        if _is_unanswered(columns, row):
            empty += 1
            continue
        try:
            runs.append(_read_run(columns, row, _read_point(columns, row, problem)))
        except InputError as error:
            refusals.append(str(error))
    return learner._session.tell(runs, refusals), empty
