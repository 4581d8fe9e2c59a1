"""The columns of a table of runs: how they are headed, found and read."""

import math
import re
import warnings
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...errors import InputError, SurrogelWarning
from ...io.grids import CellRow
from ...io.tables import Table, read_table
from ...io.textfiles import FilePath, plain_name
from ...model.functions.limit_state import LimitState
from ...model.joint.points import Points, Value
from ...model.problem import Problem
from ..margins import names as margin_names
from ..margins import solved

_MARGIN = re.compile(r"(?:g\d*|s\d+\.g)(?:\..+)?")
_ELEMENT = re.compile(r"(.+?) *\[ *(\d{1,7}) *\](?: *[\[(].*)?")
NO_VALUE = ("", "nan", "na", "n/a", "#n/a", "none", "<na>")
# In the column of errors, for a run whose values are shown and must not be used.
SPOILT = "left out: a fault of an earlier release may have spoilt this run"


def heading(name: str, variables: Container[str]) -> str:
    """Of one of our columns, such as g, which a variable may be called too."""
    return f"run {name}" if name in variables else name


def read_runs(path: FilePath, problem: Problem, more: Sequence[str] = (), **options: Any) -> Table:
    """A file of runs. ``more`` are further headings to look for."""
    labels = [label for joint in problem.joint.labelled.values() for label in joint.values]
    headings = [*problem.variables, "g", *problem.model.labels, *more]
    headings += margin_names.headings(problem.model, ())
    return read_table(path, expect=headings, labels=labels, **options)


@dataclass(frozen=True)
class RunColumns:
    """Where a table has the variables, the margins, a staged model's outputs and any error."""

    table: Table
    joint: Points
    variables: dict[str, int | list[int]]
    margins: dict[str, int]
    outputs: dict[str, int | list[int]]
    error: int | None

    @classmethod
    def find(cls, table: Table, problem: Problem, known: Sequence[str] = ()) -> Self:
        """``known`` names outputs that are read if they are there, beside the margin's."""
        variables, model = problem.variables, problem.model
        table = replace(table, headers=tuple(h.removeprefix("'") for h in table.headers))
        outputs = _output_columns(table, [*model.required, *known]) if model.staged else {}
        outputs = outputs if outputs.keys() >= set(model.required) else {}
        fields = _field_columns(table, problem.joint)
        taken = {*np.hstack([[], *outputs.values(), *fields.values()]).tolist()}
        free = tuple("" if k in taken else h for k, h in enumerate(table.headers))
        exact = [h for h in free if _MARGIN.fullmatch(h) and h not in variables]
        others = {*variables, *outputs}
        plain = [name for name in margin_names.study_names(model) if name not in others]
        ours = {name: name for name in plain}
        ours |= {heading(name, others): name for name in ("g", *model.labels, "error")}
        found = replace(table, headers=free).find(
            [*(n for n in variables if n not in problem.joint.fields), *ours]
        )
        margins = {ours[h]: k for h, k in found.items() if h in ours}
        margins |= {h: free.index(h) for h in exact}
        error = margins.pop("error", None)
        own = _margin_columns(table, model, margins, needed=not outputs)
        needed = model.read if outputs else model.used
        places = {name: (found | fields)[name] for name in variables if name in found | fields}
        missing = [
            n + "[0], ..." * (n in problem.joint.fields)
            for n in problem.joint.places
            if n in needed and n not in places
        ]
        if missing or not (own or outputs):
            absent = [n for n in model.required if n not in _output_columns(table, [n])]
            absent = absent * model.staged or [heading("g", variables)]
            wanted = ", ".join(missing + absent * (not own and not outputs))
            raise InputError(
                f"{table.source} has no column for {wanted}. It needs the random variables and "
                f"{'the outputs, or ' * model.staged}g, or each margin; it has "
                f"{', '.join(table.headers)!s:.500}."
            )
        own = dict(sorted(own.items(), key=lambda pair: pair[1]))
        read = (*places.values(), *own.values(), *outputs.values())
        table.check_no_logarithms(k for k in read if isinstance(k, int))
        return cls(table, problem.joint, places, own, outputs, error)

    def input(self, row: CellRow, name: str, *, needed: bool = True) -> Value:
        """A blank is NaN unless it is ``needed``."""
        places, read = self.variables[name], self.table.number if needed else self.value
        if isinstance(places, list):
            return np.array([read(row, k) for k in places])
        if name in self.joint.labelled:
            return _label(row.cells[places], self.joint.labelled[name].values)
        return read(row, places)

    def without_spoilt_rows(self) -> Self:
        """Without the rows that a journal's export has marked, of which it warns."""
        if self.error is None:
            return self
        rows = tuple(row for row in self.table.rows if row.cells[self.error] != SPOILT)
        if len(rows) == len(self.table.rows):
            return self
        why = "marked as spoilt by a fault of an earlier release"
        if not rows:
            raise InputError(f"No row of {self.table.source} can be used: each is {why}.")
        message = f"{len(self.table.rows) - len(rows)} row(s) were left out, as each is {why}."
        warnings.warn(message, SurrogelWarning, stacklevel=2)
        return replace(self, table=replace(self.table, rows=rows))

    def value(self, row: CellRow, k: int) -> float:
        blank = row.cells[k].lower() in NO_VALUE
        return math.nan if blank else self.table.number(row, k, finite=False)

    def run(self, row: CellRow) -> solved.RunOutputs | None:
        """Its outputs, unless one is blank."""
        found = {
            name: np.reshape([self.value(row, k) for k in np.ravel(places)], np.shape(places))
            for name, places in self.outputs.items()
        }
        return None if not found or np.isnan(np.hstack([*found.values()])).any() else found


def _is_empty(table: Table, column: int) -> bool:
    return all(is_blank(row.cells[column]) for row in table.rows)


def is_blank(cell: str) -> bool:
    """Whether it stands for no value at all. NaN is a value: that of a failed run."""
    return cell.lower() in NO_VALUE and cell.lower() != "nan"


def _margin_columns(
    table: Table, model: LimitState, headed: Mapping[str, int], *, needed: bool
) -> dict[str, int]:
    """The column of each margin by the model's label; or else that of the whole, as ``g``.

    A column that was asked for may be left empty, and others put beside it in its place.
    """
    own_table = bool({"seconds", "fails"} & set(table.headers))  # an export, or a result's runs
    found: dict[str, int] = {}
    # Of two filled columns for one margin, g.a goes before a, which may hold something else.
    for name, k in sorted(headed.items(), key=lambda pair: not _MARGIN.fullmatch(pair[0])):
        for label in margin_names.labelled(model, name, own_table=own_table):
            if label not in found or _is_empty(table, found[label]):
                found[label] = k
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


def _output_columns(table: Table, names: Sequence[str]) -> dict[str, int | list[int]]:
    """An array has the columns ``name[0]``, ``name[1]``, ..., in any order."""
    arrays: dict[str, dict[int, int]] = {}
    for k, header in enumerate(table.headers):
        match = _ELEMENT.fullmatch(header)
        if match and arrays.setdefault(match[1], {}).setdefault(int(match[2]), k) != k:
            raise InputError(f"{table.source} has two columns called {header!r}.")
    plain = ["" if _ELEMENT.fullmatch(h) else h for h in table.headers]
    # The first table to fill in has one column for an output that may prove to be an array.
    for name, k in {name: plain.index(name) for name in arrays if name in plain}.items():
        if _is_empty(table, k):
            plain[k] = ""
        elif all(_is_empty(table, place) for place in arrays[name].values()):
            del arrays[name]
    headers, found = (*plain, *arrays), dict[str, int | list[int]]()
    for name, k in replace(table, headers=headers).find(dict.fromkeys(names)).items():
        places = arrays[headers[k]] if k >= len(plain) else {}
        if gaps := set(range(len(places))) - places.keys():
            raise InputError(
                f"{table.source} has no column {name}[{min(gaps)}]; they count from 0."
            )
        found[name] = [places[index] for index in range(len(places))] if places else k
    return found


def _field_columns(table: Table, joint: Points) -> dict[str, int | list[int]]:
    found = _output_columns(table, list(joint.fields))
    for name, places in found.items():
        if np.size(places) != joint.fields[name].size:
            raise InputError(
                f"{table.source} has {np.size(places)} column(s) of {name}, which is a field on "
                f"{joint.fields[name].size} points: {name}[0], {name}[1], and so on."
            )
    return found


def _label(cell: str, labels: Sequence[str]) -> str:
    """The one that a spreadsheet may have turned into ``cell``, if only one can be meant."""

    def plain(text: str) -> str:
        text = plain_name(" ".join(text.removeprefix("'").split())).casefold()
        return str(float(text)) if re.fullmatch(r"[-+]?\d+\.?\d*", text) else text

    alike = [] if cell in labels else [label for label in labels if plain(label) == plain(cell)]
    return alike[0] if len(alike) == 1 else cell


def cells_of(point: Mapping[str, Any]) -> dict[str, Any]:
    """A point, or a run's outputs, as the cells of a table, by their headings."""
    found: dict[str, Any] = {}
    for name, value in point.items():
        if isinstance(value, np.ndarray | tuple):
            found |= {f"{name}[{k}]": each for k, each in enumerate(np.asarray(value).tolist())}
        else:
            found[name] = value
    return found
