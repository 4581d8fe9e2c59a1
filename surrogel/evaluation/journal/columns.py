"""The columns of a table of runs: how they are headed, found and read."""

import math
import re
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...errors import InputError, warn_caller
from ...io.grids import CellRow
from ...io.tables import Table, read_table
from ...io.textfiles import FilePath, plain_name
from ...model.functions.limit_state import LimitState
from ...model.joint.points import Points, Value
from ...model.problem import Problem
from ...phrases import plural
from ..margins import names as margin_names
from ..margins.solved import RunOutputs

# The heading of a margin: g, g2, g.a, g2.a; or s2.g, as in release 0.1.0.
_MARGIN = re.compile(r"(?:g\d*|s\d+\.g)(?:\..+)?")
# The heading of an element of an array, such as "stress[3]" or "stress[3] (MPa)".
_ELEMENT = re.compile(r"(.+?) *\[ *(\d{1,7}) *\](?: *[\[(].*)?")
NO_VALUE = ("", "nan", "na", "n/a", "#n/a", "none", "<na>")
# In the column of errors, for a run whose values are shown and must not be used.
SPOILT = "left out: a fault of an earlier release may have spoilt this run"


def heading(name: str, variables: Container[str]) -> str:
    """Return the heading for one of our columns, such as g, avoiding the names of variables."""
    return f"run {name}" if name in variables else name


def read_runs(path: FilePath, problem: Problem, more: Sequence[str] = (), **options: Any) -> Table:
    """Read a file of runs as a table. ``more`` are further headings to look for."""
    labels = [label for variable in problem.joint.labelled.values() for label in variable.values]
    headings = [*problem.variables, "g", *problem.model.labels, *more]
    headings += margin_names.headings(problem.model, ())
    return read_table(path, expect=headings, labels=labels, **options)


@dataclass(frozen=True)
class RunColumns:
    """This says in which columns a table has the variables, margins, outputs and any error.

    A field, or an output that is an array, has a list of columns.
    """

    table: Table
    joint: Points
    variables: dict[str, int | list[int]]
    margins: dict[str, int]
    outputs: dict[str, int | list[int]]
    error: int | None

    @classmethod
    def find(cls, table: Table, problem: Problem, known: Sequence[str] = ()) -> Self:
        """Find the columns. ``known`` names outputs to read besides those that the margin needs."""
        model = problem.model
        table = replace(table, headers=tuple(h.removeprefix("'") for h in table.headers))
        outputs = _array_columns(table, [*model.required, *known]) if model.staged else {}
        if not outputs.keys() >= set(model.required):
            outputs = {}
        fields = _field_columns(table, problem.joint)
        taken = {*np.hstack([[], *outputs.values(), *fields.values()]).tolist()}
        free = tuple("" if k in taken else h for k, h in enumerate(table.headers))
        found, ours = _single_columns(replace(table, headers=free), problem, outputs)
        error = ours.pop("error", None)
        margins = _margin_columns(table, model, ours, needed=not outputs)
        margins = dict(sorted(margins.items(), key=lambda pair: pair[1]))
        inputs = found | fields
        variables = {name: inputs[name] for name in problem.variables if name in inputs}
        columns = cls(table, problem.joint, variables, margins, outputs, error)
        columns._check_complete(problem)
        read = (*variables.values(), *margins.values(), *outputs.values())
        table.check_no_logarithms(k for k in read if isinstance(k, int))
        return columns

    def _check_complete(self, problem: Problem) -> None:
        table, model = self.table, problem.model
        needed = model.read if self.outputs else model.used
        missing = [
            f"{name}[0], ..." if name in problem.joint.fields else name
            for name in problem.joint.places
            if name in needed and name not in self.variables
        ]
        if not self.margins and not self.outputs:
            required = model.required if model.staged else ()
            absent = [name for name in required if name not in _array_columns(table, [name])]
            missing += absent or [heading("g", problem.variables)]
        if missing:
            results = (
                "columns for the solver's outputs, for g or for each margin"
                if model.staged
                else "a column for g or for each margin"
            )
            raise InputError(
                f"{table.source} has no column for {', '.join(missing)}. A table of runs needs a "
                f"column for each random variable, and {results}. Its columns are "
                f"{', '.join(table.headers)!s:.500}."
            )

    def input(self, row: CellRow, name: str, *, needed: bool = True) -> Value:
        """Return a variable's value in this row. A blank is an error if ``needed``, else NaN."""
        places = self.variables[name]
        read = self.table.number if needed else self.value
        if isinstance(places, list):
            return np.array([read(row, k) for k in places])
        if name in self.joint.labelled:
            return _label(row.cells[places], self.joint.labelled[name].values)
        return read(row, places)

    def without_spoilt_rows(self) -> Self:
        """Leave out, with a warning, the rows that a journal's export has marked as spoilt."""
        if self.error is None:
            return self
        rows = tuple(row for row in self.table.rows if row.cells[self.error] != SPOILT)
        if len(rows) == len(self.table.rows):
            return self
        why = (
            "marked in the column 'error' as possibly spoilt by a fault in an earlier release of "
            "surrogel"
        )
        if not rows:
            raise InputError(f"No row of {self.table.source} can be used, because each is {why}.")
        rows_were = plural(len(self.table.rows) - len(rows), "row was", "rows were")
        warn_caller(f"{rows_were} left out of {self.table.source}. Such rows are {why}.")
        return replace(self, table=replace(self.table, rows=rows))

    def value(self, row: CellRow, k: int) -> float:
        """Return the number in column ``k`` of this row, or NaN if it has none."""
        blank = row.cells[k].lower() in NO_VALUE
        return math.nan if blank else self.table.number(row, k, finite=False)

    def run(self, row: CellRow) -> RunOutputs | None:
        """Return the outputs in this row, or None if any is blank."""
        found = {
            name: np.reshape([self.value(row, k) for k in np.ravel(places)], np.shape(places))
            for name, places in self.outputs.items()
        }
        if not found or np.isnan(np.hstack(list(found.values()))).any():
            return None
        return found


def _is_empty(table: Table, column: int) -> bool:
    return all(is_blank(row.cells[column]) for row in table.rows)


def is_blank(cell: str) -> bool:
    """Return whether a cell has no value at all. NaN is a value: that of a failed run."""
    return cell.lower() in NO_VALUE and cell.lower() != "nan"


def _single_columns(
    table: Table, problem: Problem, outputs: Iterable[str]
) -> tuple[dict[str, int], dict[str, int]]:
    """Return the columns found, by heading; and those of the margins and ``error``, by name."""
    variables, model = problem.variables, problem.model
    taken = {*variables, *outputs}
    names = {name: name for name in margin_names.study_names(model) if name not in taken}
    names |= {heading(name, taken): name for name in ("g", *model.labels, "error")}
    scalars = [name for name in variables if name not in problem.joint.fields]
    found = table.find([*scalars, *names])
    ours = {names[header]: k for header, k in found.items() if header in names}
    for header in table.headers:
        if _MARGIN.fullmatch(header) and header not in variables:
            ours[header] = table.headers.index(header)
    return found, ours


def _margin_columns(
    table: Table, model: LimitState, headed: Mapping[str, int], *, needed: bool
) -> dict[str, int]:
    """Return the column of each margin by the model's name; or else only that of ``g``.

    A column that was asked for may be left empty, and others put beside it in its place.
    """
    own_table = bool({"seconds", "fails"} & set(table.headers))  # an export, or a result's runs
    found: dict[str, int] = {}
    # Of two filled columns for one margin, g.a goes before a, which may hold something else.
    for name, k in sorted(headed.items(), key=lambda pair: not _MARGIN.fullmatch(pair[0])):
        for label in margin_names.labels_for(model, name, own_table=own_table):
            if label not in found or _is_empty(table, found[label]):
                found[label] = k
    # A function has either one column, g1, or one for each of its margins: g1.a, g1.b.
    for name in [name for name in found if name != "g"]:
        parts = [part for part in found if part.startswith(f"{name}.")]
        if parts and not all(_is_empty(table, found[part]) for part in parts):
            found.pop(name, None)
        else:
            found = {label: k for label, k in found.items() if label not in parts}
    whole = {"g": found.pop("g")} if "g" in found else {}
    has_whole = bool(whole) and not _is_empty(table, whole["g"])
    if not found or (has_whole and all(_is_empty(table, k) for k in found.values())):
        return whole
    try:
        margin_names.regrouping(model, list(found))
    except InputError as error:
        if has_whole or not needed:
            return whole
        raise InputError(f"{table.source} lacks a column for a margin. {error}") from None
    return found


def _array_columns(table: Table, names: Sequence[str]) -> dict[str, int | list[int]]:
    """Return the column of each name that the table has, or the list of them for an array.

    An array has the columns ``name[0]``, ``name[1]``, ..., in any order.
    """
    arrays: dict[str, dict[int, int]] = {}
    for k, header in enumerate(table.headers):
        if match := _ELEMENT.fullmatch(header):
            elements = arrays.setdefault(match[1], {})
            if int(match[2]) in elements:
                raise InputError(f"{table.source} has two columns called {header!r}.")
            elements[int(match[2])] = k
    plain = ["" if _ELEMENT.fullmatch(h) else h for h in table.headers]
    # The first table to fill in has one column for an output that may prove to be an array.
    for name in [name for name in arrays if name in plain]:
        k = plain.index(name)
        if _is_empty(table, k):
            plain[k] = ""
        elif all(_is_empty(table, place) for place in arrays[name].values()):
            del arrays[name]
    headers = (*plain, *arrays)
    found: dict[str, int | list[int]] = {}
    for name, k in replace(table, headers=headers).find(dict.fromkeys(names)).items():
        places = arrays[headers[k]] if k >= len(plain) else {}
        if gaps := set(range(len(places))) - places.keys():
            raise InputError(
                f"{table.source} has no column {name}[{min(gaps)}]. The columns of an array must "
                "be numbered from 0, without gaps."
            )
        found[name] = [places[index] for index in range(len(places))] if places else k
    return found


def _field_columns(table: Table, joint: Points) -> dict[str, int | list[int]]:
    found = _array_columns(table, list(joint.fields))
    for name, places in found.items():
        if np.size(places) != joint.fields[name].size:
            raise InputError(
                f"{table.source} has {plural(np.size(places), 'column')} of {name}, which is a "
                f"random field on {joint.fields[name].size} points. Give a column for each point, "
                f"headed {name}[0], {name}[1], and so on."
            )
    return found


def _label(cell: str, labels: Sequence[str]) -> str:
    """Return the label that a spreadsheet may have turned into ``cell``, if only one fits."""

    def plain(text: str) -> str:
        text = plain_name(" ".join(text.removeprefix("'").split())).casefold()
        return str(float(text)) if re.fullmatch(r"[-+]?\d+\.?\d*", text) else text

    alike = [] if cell in labels else [label for label in labels if plain(label) == plain(cell)]
    return alike[0] if len(alike) == 1 else cell


def cells_of(point: Mapping[str, Any]) -> dict[str, Any]:
    """Return a point, or a run's outputs, as cells by their headings; an array takes several."""
    found: dict[str, Any] = {}
    for name, value in point.items():
        if isinstance(value, np.ndarray | tuple):
            found |= {f"{name}[{k}]": each for k, each in enumerate(np.asarray(value).tolist())}
        else:
            found[name] = value
    return found
