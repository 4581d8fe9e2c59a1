"""This module reads a hazard curve, from a file or from memory, into a table of columns.

A table that has its intensity levels along a row, as OpenQuake writes it, is transposed.
"""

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
    """Return the hazard table in this file, with the levels in a column."""
    grids = read_grids(path, [over], None)
    in_rows = [table for grid in grids if (table := _transposed(grid, str(path)))]
    if in_rows and len(grids) > 1:
        raise InputError(
            f"{path} has several sheets. Hide or remove all but the sheet with the hazard curve."
        )
    if in_rows:
        return in_rows[0]
    return _with_commented_header(read_table(path, expect=[over]))


def _with_commented_header(table: Table) -> Table:
    """Return the table headed by its last comment if it has no header, as numpy writes it."""
    if table.widths[0] or not table.titles:
        return table
    # Single spaces come last, since they may also stand within a heading.
    for separator in (r"\s*[,;\t]\s*", r"\s{2,}", r"\s+(?![(\[])"):
        headings = tuple(re.split(separator, table.titles[-1]))
        if len(headings) == len(table.headers) and any(map(meaning_of, headings)):
            return replace(table, headers=headings, titles=table.titles[:-1])
    return table


def from_memory(given: Any) -> Table | None:
    """Return a data frame, series or mapping as a table, or None if it has no headings."""
    headed = _headed_columns(given)
    if not headed:
        return None
    headings = tuple(map(_heading, headed))
    body = zip(*headed.values(), strict=True)
    rows = [CellRow(line, tuple(map(_cell, cells))) for line, cells in enumerate(body, 1)]
    as_written = Cells([CellRow(0, headings), *rows], "")
    # The headings 0, 1, 2 only number the columns, and must not be taken for levels.
    transposed = None if is_numbering(headed) else _transposed(as_written, "hazard")
    return transposed or table_of("hazard", headings, rows, "")


def _headed_columns(given: Any) -> Mapping[Any, Sequence[Any]] | None:
    """Return the columns by their headings, with the index if that may hold the levels."""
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
    if table.rows is None or is_numbering(table.rows):
        return table.values
    index_is_needed = index_name is not None or len(table.values) == 1
    if index_is_needed and index_name not in table.values:
        return {(index_name or "", ""): table.rows, **table.values}
    return table.values


def _heading(label: Any) -> str:
    if isinstance(label, tuple):  # a heading on several levels
        return " ".join(filter(None, map(str, label)))
    return _cell(label) if isinstance(label, float) else str(label)


def _cell(entry: Any) -> str:
    """Return the entry as the text of a cell.

    A float gets an exponent, so that its decimal point is not taken for a thousands separator.
    """
    if isinstance(entry, numbers.Integral) and not isinstance(entry, bool):
        return str(entry)
    return f"{entry:.17e}" if isinstance(entry, float | np.floating) else str(entry)


class _Levels(NamedTuple):
    """These are the intensity levels that stand along a ``row``.

    ``at`` maps the number of a column to its level. ``word`` stands before each level, as "poe"
    does in "poe-0.1", and is empty for plain numbers.
    """

    row: CellRow
    word: str
    at: dict[int, str]

    @classmethod
    def of(cls, row: CellRow) -> Self:
        """Return the row's levels: cells such as "poe-0.1", or else the numbers that end it."""
        worded = {k: match for k, cell in enumerate(row.cells) if (match := _LEVEL.fullmatch(cell))}
        words = {match["word"] for match in worded.values()}
        if len(worded) >= FEWEST_LEVELS and len(words) == 1:
            return cls(row, words.pop(), {k: match["level"] for k, match in worded.items()})
        start = max((k + 1 for k, cell in enumerate(row.cells) if not is_number(cell)), default=0)
        return cls(row, "", dict(enumerate(row.cells[start:], start)))

    @property
    def labels(self) -> list[str]:
        """The cells of the row that are not levels."""
        return [cell for k, cell in enumerate(self.row.cells) if k not in self.at]

    @property
    def is_of_sites(self) -> bool:
        """Whether the labels describe a site, so that each row below belongs to one."""
        return any(map(_OF_THE_SITE.fullmatch, self.labels))

    @property
    def word_is_of_curves(self) -> bool:
        """Whether the word names the numbers below (poe-0.1), not the levels (PGA-0.1, RP475)."""
        meaning = meaning_of(self.word)
        return meaning is not None and meaning.kind != "return period"

    @property
    def heading(self) -> str:
        """The heading that the levels get as a column."""
        words = [] if self.is_of_sites else self.labels
        return " ".join(words if self.word_is_of_curves else [*words, self.word]).strip()

    def curve(self, row: CellRow, source: str, separator: str) -> tuple[str, list[str]]:
        """Return the heading and the numbers of the hazard curve in a row below the levels."""
        # Where spaces set the cells apart, a label of several words takes several cells.
        shift = len(row.cells) - len(self.row.cells) if separator == " " else 0
        places = [k + shift for k in self.at]
        too_short = places[0] < 0 or places[-1] >= len(row.cells)
        too_long = len(row.cells) > len(self.row.cells) + shift
        if too_short or too_long:
            raise InputError(
                f"{source}, line {row.line}: there must be one number for each of the "
                f"{len(self.at)} levels in line {self.row.line}."
            )
        # A number below the cell before the first level suggests that this is a mistyped level.
        first = min(self.at)
        before = self.row.cells[first - 1] if first > 1 and not shift else "label"
        if is_number(row.cells[first - 1 + shift]) and not _NAME.fullmatch(before):
            raise InputError(
                f"{source}, line {self.row.line}: the intensity level {before!r} is not a number."
            )
        labels = [cell for cell in row.cells[: places[0]] if not is_number(cell)]
        if self.word_is_of_curves:
            labels = [self.word, *filter(str.isalpha, labels)]
        return " ".join(labels).strip(), [row.cells[k] for k in places]


def _trimmed(cells: tuple[str, ...]) -> tuple[str, ...]:
    """Return the cells without the empty ones at the end."""
    end = max((k + 1 for k, cell in enumerate(cells) if cell), default=0)
    return cells[:end]


def _first_levels(rows: Sequence[CellRow]) -> tuple[int, _Levels] | None:
    """Return the index and the levels of the first row that has enough of them."""
    for index, row in enumerate(rows[:HEADER_SEARCH]):
        levels = _Levels.of(row)
        if len(levels.at) >= FEWEST_LEVELS:
            return index, levels
    return None


def _transposed(grid: Cells, source: str) -> Table | None:
    """Return as columns a table that has its levels along a row, and a curve in each row below.

    Return None for a table with any other layout.
    """
    rows = [CellRow(row.line, _trimmed(row.cells)) for row in grid.rows]
    found = _first_levels(rows)
    if found is None:
        return None
    top, levels = found
    if any(_heads_columns(row, levels, grid.separator) for row in rows[:top]):
        return None
    below = [row for row in rows[top + 1 :] if any(map(is_number, row.cells))]
    if not below:
        return None
    headings, curves = zip(
        *(levels.curve(row, source, grid.separator) for row in below), strict=True
    )
    if levels.is_of_sites and len(curves) > 1 and not any(map(is_mean, headings)):
        raise InputError(
            f"{source} has {len(curves):,} hazard curves, one in each row. Keep only the row for "
            "your site."
        )
    if levels.is_of_sites and len(curves) == 1 and not meaning_of(headings[0]):
        headings = ("",)  # The label is only the site's name. Such USGS tables hold annual rates.
    body = [
        CellRow(below[0].line, cells) for cells in zip(levels.at.values(), *curves, strict=True)
    ]
    # With a space as the separator, `table_of` would try to join headings that are already whole.
    table = table_of(source, (levels.heading, *headings), body, grid.separator.replace(" ", "\t"))
    return replace(table, titles=titles_of(grid, top))


def _heads_columns(row: CellRow, levels: _Levels, separator: str) -> bool:
    """Say whether the row has a heading over each of the numbers, which are then no levels."""
    count = len(levels.at)
    if levels.word:
        return False
    if separator == " ":  # A title has many words too, so one of them must name a hazard.
        fits = len(levels.row.cells) <= len(row.cells) <= 3 * count
        return fits and any(map(meaning_of, row.cells))
    first = min(levels.at)
    filled = sum(map(bool, row.cells[first : first + count]))
    return filled >= max(2, count - 1)
