"""A hazard curve as a table of columns, from a file or from memory, whichever way it lies."""

import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.grids import Grid, Row, read_grids
from ..io.labels import as_columns, by_label, is_numbering, is_series
from ..io.tables import HEADER_SEARCH, Table, is_number, read_table, table_of, titles_of
from ..io.textfiles import FilePath
from .hazard_headings import meaning_of

# With fewer, a row of levels cannot be told from the first row of two columns.
FEWEST_LEVELS = 3
# OpenQuake heads the column of the level 0.1 as poe-0.1.
_LEVEL = re.compile(r"(?i)(?:(?P<word>[a-z]+)[-_ =]?)?(?P<level>[\d.,]+(?:e[-+]?\d+)?) ?g?")
_LEVEL_WORDS = ("", "poe", "rate", "afe", "iml", "pga", "pgv", "sa", "rp")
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
    rows = [Row(line, tuple(map(_cell, cells))) for line, cells in enumerate(body, 1)]
    as_written = Grid([Row(0, headings), *rows], "")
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


def _levels(cells: Sequence[str]) -> tuple[str, list[str]]:
    """The numbers that end a row, and the word that stands before each of them."""
    words, levels = set[str](), list[str]()
    for cell in reversed(cells):
        match = _LEVEL.fullmatch(cell)
        word, level = (
            ("", cell) if is_number(cell) or not match else (match["word"] or "", match["level"])
        )
        if not is_number(level) or word.lower() not in _LEVEL_WORDS or words - {word}:
            break
        words.add(word)
        levels.append(level)
    return "".join(words), levels[::-1]


def _trimmed(cells: tuple[str, ...]) -> tuple[str, ...]:
    end = max((k + 1 for k, cell in enumerate(cells) if cell), default=0)
    return cells[:end]


def _transposed(grid: Grid, source: str) -> Table | None:
    """The columns of a table that has its levels along a row, and a curve in each row below."""
    rows = [Row(row.line, _trimmed(row.cells)) for row in grid.rows]
    counts = [len(_levels(row.cells)[1]) for row in rows[:HEADER_SEARCH]]
    top = next((k for k, count in enumerate(counts) if count >= FEWEST_LEVELS), None)
    if top is None or top == len(rows) - 1:
        return None
    word, levels = _levels(rows[top].cells)
    start = len(rows[top].cells) - len(levels)
    if not word and any(_heads_columns(row, start, len(levels), grid) for row in rows[:top]):
        return None
    labels = rows[top].cells[:start]
    curves = [row for row in rows[top + 1 :] if any(map(is_number, row.cells))]
    if not curves:
        return None
    is_of_sites = any(_OF_THE_SITE.fullmatch(label) for label in labels)
    level_heading = " ".join(label for label in labels if not _OF_THE_SITE.fullmatch(label))
    word_meaning = meaning_of(word)
    is_of_levels = word_meaning is None or word_meaning.kind == "return period"
    headings, columns = [f"{level_heading} {word if is_of_levels else ''}".strip()], [levels]
    for row in curves:
        # Where spaces set the cells apart, a label of several words takes several cells.
        first = len(row.cells) - len(levels) if grid.separator == " " else start
        if first < 0 or len(row.cells) != first + len(levels):
            raise InputError(
                f"{source}, line {row.line}: there must be one number for each of the "
                f"{len(levels)} levels in line {rows[top].line}."
            )
        said = [cell for cell in row.cells[:first] if not (is_of_sites and is_number(cell))]
        heading = " ".join(said if is_of_levels else [word, *filter(str.isalpha, said)]).strip()
        is_site_name = is_of_sites and len(curves) == 1 and is_of_levels and not meaning_of(heading)
        headings.append("" if is_site_name else heading)
        columns.append(list(row.cells[first:]))
    if (
        len(curves) > 1
        and is_of_sites
        and not any(re.search("(?i)mean|total", h) for h in headings)
    ):
        raise InputError(
            f"{source} has {len(curves):,} hazard curves, one in each row. Keep only that of the "
            "site."
        )
    body = [Row(curves[0].line, cells) for cells in zip(*columns, strict=True)]
    # Headings are joined again where spaces set the cells apart, which these no longer need.
    table = table_of(source, tuple(headings), body, grid.separator.replace(" ", "\t"))
    return replace(table, titles=titles_of(grid, top))


def _heads_columns(row: Row, start: int, count: int, grid: Grid) -> bool:
    """Whether the row has a heading over each of ``count`` columns from ``start`` on."""
    if grid.separator == " ":  # a title has many words too
        return any(map(meaning_of, row.cells)) and start + count <= len(row.cells) <= 3 * count
    return sum(map(bool, row.cells[start : start + count])) >= max(2, count - 1)
