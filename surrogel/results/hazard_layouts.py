"""A hazard curve as a table of columns, from a file or from memory, whichever way it lies."""

import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..errors import InputError
from ..io.grids import CellRow, Cells, read_grids
from ..io.labels import as_columns, by_label, is_numbering, is_series
from ..io.tables import HEADER_SEARCH, Table, is_number, read_table, table_of, titles_of
from ..io.textfiles import FilePath
from .hazard_headings import is_mean, meaning_of

# With fewer, a row of levels cannot be told from the first row of two columns.
FEWEST_LEVELS = 3
# OpenQuake heads the column of the level 0.1 as poe-0.1.
_LEVEL = re.compile(
    r"(?i)(?P<word>poe|rate|afe|iml|pg[av]|sa|rp)[-_ =]?(?P<level>\d[\d.,]*(?:e[-+]?\d+)?) ?g?"
)
_NAME = re.compile(r"[^\W\d][\w ]*(?:[(\[].*)?")
_OF_THE_SITE = re.compile(r"(?i)name|(?:custom_)?site(?:_?id)?|lon(?:gitude)?|lat(?:itude)?|depth")


def from_file(path: FilePath, over: str) -> Table:
    grids = read_grids(path, [over], None)
    in_rows = [table for grid in grids if (table := _transposed(grid, str(path)))]
    if in_rows and len(grids) > 1:
        raise InputError(f"{path} has several sheets. Hide or remove all but that of the hazard.")
    if in_rows:
        return in_rows[0]
    return _with_commented_header(read_table(path, expect=[over]))


def _with_commented_header(table: Table) -> Table:
    """As numpy writes it: the last comment heads the columns, if nothing else does."""
    if table.widths[0] or not table.titles:
        return table
    for separator in (r"\s*[,;\t]\s*", r"\s{2,}", r"\s+(?![(\[])"):
        headings = tuple(re.split(separator, table.titles[-1]))
        if len(headings) == len(table.headers) and any(map(meaning_of, headings)):
            return replace(table, headers=headings, titles=table.titles[:-1])
    return table


def from_memory(given: Any) -> Table | None:
    """None for numbers without headings."""
    headed = _headed_columns(given)
    if not headed:
        return None
    headings = tuple(map(_heading, headed))
    body = zip(*headed.values(), strict=True)
    rows = [CellRow(line, tuple(map(_cell, cells))) for line, cells in enumerate(body, 1)]
    as_written = Cells([CellRow(0, headings), *rows], "")
    is_numbered = is_numbering(headed)
    return (None if is_numbered else _transposed(as_written, "hazard")) or table_of(
        "hazard", headings, rows, ""
    )


def _headed_columns(given: Any) -> Mapping[Any, Sequence[Any]] | None:
    index_name = getattr(getattr(given, "index", None), "name", None)
    mapping = by_label("hazard", given)
    if isinstance(mapping, Mapping) and not any(map(np.ndim, mapping.values())):
        if all(isinstance(key, str) for key in mapping):  # one row of a table
            has_mappings = any(isinstance(entry, Mapping) for entry in mapping.values())
            if not has_mappings:
                return {key: [entry] for key, entry in mapping.items()}
        elif is_series(given) and (isinstance(given.name, str) or index_name):
            name = given.name if isinstance(given.name, str) else ""
            return {(index_name or "", ""): [*mapping], name: [*mapping.values()]}
        else:
            return None
    table = as_columns("hazard", mapping)
    if table is None:
        return None
    has_index = table.rows is not None and not is_numbering(table.rows)
    is_needed = index_name is not None or len(table.values) == 1
    if table.rows is not None and has_index and is_needed and index_name not in table.values:
        return {(index_name or "", ""): table.rows, **table.values}
    return table.values


def _heading(label: Any) -> str:
    if isinstance(label, tuple):  # a heading on several levels
        return " ".join(filter(None, map(str, label)))
    return _cell(label) if isinstance(label, float) else str(label)


def _cell(entry: Any) -> str:
    """With an exponent, so that no point is taken for a mark between thousands."""
    if isinstance(entry, numbers.Integral) and not isinstance(entry, bool):
        return str(entry)
    return f"{entry:.17e}" if isinstance(entry, float | np.floating) else str(entry)


class _Levels(NamedTuple):
    """The levels in a ``row``, by their places, and the ``word`` that stands before each."""

    row: CellRow
    word: str
    at: dict[int, str]

    @classmethod
    def of(cls, row: CellRow) -> Self:
        """Those with a word may stand anywhere. Plain numbers must end the row."""
        worded = {k: match for k, cell in enumerate(row.cells) if (match := _LEVEL.fullmatch(cell))}
        words = {match["word"] for match in worded.values()}
        if len(worded) >= FEWEST_LEVELS and len(words) == 1:
            return cls(row, words.pop(), {k: match["level"] for k, match in worded.items()})
        start = max((k + 1 for k, cell in enumerate(row.cells) if not is_number(cell)), default=0)
        return cls(row, "", dict(enumerate(row.cells[start:], start)))

    @property
    def labels(self) -> list[str]:
        return [cell for k, cell in enumerate(self.row.cells) if k not in self.at]

    @property
    def is_of_sites(self) -> bool:
        return any(map(_OF_THE_SITE.fullmatch, self.labels))

    @property
    def word_is_of_curves(self) -> bool:
        """As in poe-0.1, against PGA-0.1 and RP475."""
        meaning = meaning_of(self.word)
        return meaning is not None and meaning.kind != "return period"

    @property
    def heading(self) -> str:
        words = [] if self.is_of_sites else self.labels
        return " ".join(words if self.word_is_of_curves else [*words, self.word]).strip()

    def curve(self, row: CellRow, source: str, separator: str) -> tuple[str, list[str]]:
        """The heading and the numbers of a row below."""
        # Where spaces set the cells apart, a label of several words takes several cells.
        shift = len(row.cells) - len(self.row.cells) if separator == " " else 0
        places, first = [k + shift for k in self.at], min(self.at)
        if places[0] < 0 or not places[-1] < len(row.cells) <= len(self.row.cells) + shift:
            raise InputError(
                f"{source}, line {row.line}: there must be one number for each of the "
                f"{len(self.at)} levels in line {self.row.line}."
            )
        before = self.row.cells[first - 1] if first > 1 and not shift else "label"
        if is_number(row.cells[first - 1 + shift]) and not _NAME.fullmatch(before):
            raise InputError(f"{source}, line {self.row.line}: the level {before!r} is no number.")
        labels = [cell for cell in row.cells[: places[0]] if not is_number(cell)]
        if self.word_is_of_curves:
            labels = [self.word, *filter(str.isalpha, labels)]
        return " ".join(labels).strip(), [row.cells[k] for k in places]


def _trimmed(cells: tuple[str, ...]) -> tuple[str, ...]:
    end = max((k + 1 for k, cell in enumerate(cells) if cell), default=0)
    return cells[:end]


def _transposed(grid: Cells, source: str) -> Table | None:
    """The columns of a table that has its levels along a row, and a curve in each row below."""
    rows = [CellRow(row.line, _trimmed(row.cells)) for row in grid.rows]
    candidates = enumerate(map(_Levels.of, rows[:HEADER_SEARCH]))
    top, levels = next(((k, c) for k, c in candidates if len(c.at) >= FEWEST_LEVELS), (0, None))
    if levels is None or any(_heads_columns(row, levels, grid.separator) for row in rows[:top]):
        return None
    below = [row for row in rows[top + 1 :] if any(map(is_number, row.cells))]
    if not below:
        return None
    headings, curves = zip(
        *(levels.curve(row, source, grid.separator) for row in below), strict=True
    )
    if levels.is_of_sites and len(curves) > 1 and not any(map(is_mean, headings)):
        raise InputError(
            f"{source} has {len(curves):,} hazard curves, one in each row. Keep only that of the "
            "site."
        )
    if levels.is_of_sites and len(curves) == 1 and not meaning_of(headings[0]):
        headings = ("",)  # it is the site's name, and the USGS gives yearly rates there
    body = [
        CellRow(below[0].line, cells) for cells in zip(levels.at.values(), *curves, strict=True)
    ]
    # Headings are joined again where spaces set the cells apart, which these no longer need.
    table = table_of(source, (levels.heading, *headings), body, grid.separator.replace(" ", "\t"))
    return replace(table, titles=titles_of(grid, top))


def _heads_columns(row: CellRow, levels: _Levels, separator: str) -> bool:
    """Whether the row has a heading over each of the numbers, which are then no levels."""
    count = len(levels.at)
    if levels.word:
        return False
    if separator == " ":  # a title has many words too
        fits = len(levels.row.cells) <= len(row.cells) <= 3 * count
        return fits and any(map(meaning_of, row.cells))
    return sum(map(bool, row.cells[min(levels.at) :][:count])) >= max(2, count - 1)
