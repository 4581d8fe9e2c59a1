"""Further rows of a header, which describe the columns: their widths, types or processing."""

import re
from collections.abc import Callable

from .grids import CellRow
from .units import LONGEST

# Such rows stand just under the names, and those stand near the top.
SEARCHED_ROWS = 50

_KINDS = (
    # The width and type of each column in the USGS's RDB files, as 15s or 10d.
    re.compile(r"\d{0,3}[sdn]", re.IGNORECASE),
    # The formats of Fortran and C.
    re.compile(
        r"\(?(?:[AI]\d{1,3}|(?:[FEDG]|ES)\d{1,2}\.\d{1,2})\)?|%[-+]?\d*(?:\.\d+)?l?[sdifeg]"
    ),
    re.compile(
        r"[<#]?(?:str(?:ing)?|text|chr|(?:var)?char(?:acter)?|object|factor|fct|categor(?:y|ical)"
        r"|u?int(?:eger)?|long|short|float|double|dbl|real|decimal|num(?:ber|eric)?|continuous"
        r"|discrete|bool(?:ean)?|logical|lgl|date|time|datetime|dttm|timestamp)"
        r"\d{0,3}(?:\(\d+(?:, ?\d+)?\)|\[\w+\])?>?",
        re.IGNORECASE,
    ),
    # How a Campbell Scientific logger has processed each column.
    re.compile(r"Smp|Avg|Max|Min|Tot|Std|WVc|TMx|TMn|SMM|Med|Mom|Cov|Hst|RFH|LCr|FFT|ETs?z?|RSo"),
)
_LABEL = re.compile(
    r"#? ?(?:(?:data ?)?types?|formats?|descriptions?|long ?names?):?", re.IGNORECASE
)
_NUMBER = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")
_LOGGER_FORMATS = ("TOA5", "TOACI1")


def without_descriptions(
    rows: list[CellRow], is_header: Callable[[CellRow], bool]
) -> list[CellRow]:
    """Drop the rows that only describe the columns, also where joined files repeat them.

    ``is_header`` recognises the row with the expected headings, which is always kept.
    """
    dropped: set[tuple[str, ...]] = set()
    for place, row in enumerate(rows[:SEARCHED_ROWS]):
        is_logger_title = row.cells[0] in _LOGGER_FORMATS
        if is_logger_title or (_describes_columns(rows, place) and not is_header(row)):
            dropped.add(row.cells)
    kept = [row for row in rows if row.cells not in dropped]
    return _with_logger_units(kept)


def _describes_columns(rows: list[CellRow], place: int) -> bool:
    """Return whether the row at ``place`` lists types or formats under a header."""
    cells = rows[place].cells
    # In a lone column, 10s could as well be a mistyped value. And under a title, such words as
    # "date, time" or "Min, Max" are the header itself.
    above = rows[max(place - 3, 0) : place]
    if len(cells) < 2 or not any(_could_be_header(row, len(cells)) for row in above):
        return False
    if any(map(_NUMBER.fullmatch, above[-1].cells)):
        return False  # the values have begun
    filled = [cell for cell in cells if cell]
    if _LABEL.fullmatch(cells[0]):
        if cells[0].startswith("#") and not any(map(_NUMBER.fullmatch, cells)):
            return True
        filled = filled[1:]
    known = max(sum(bool(kind.fullmatch(cell)) for cell in filled) for kind in _KINDS)
    # Among many, one may be unknown, or be a note in a column that was added later.
    unknown_allowed = 1 if known >= 4 and not any(map(_NUMBER.fullmatch, cells)) else 0
    return known > 0 and len(filled) - known <= unknown_allowed


def _could_be_header(row: CellRow, width: int) -> bool:
    """Return whether the row has words over that many columns, but for one of row numbers."""
    words = [cell for cell in row.cells if cell and not _NUMBER.fullmatch(cell)]
    return len(row.cells) <= width + 1 and len(words) >= max(2, width - 1)


def _with_logger_units(rows: list[CellRow]) -> list[CellRow]:
    """Bracket a data logger's units, which are free text, and drop their repeats."""
    for place, row in enumerate(rows[1:SEARCHED_ROWS], 1):
        if row.cells[0] == "TS" and rows[place - 1].cells[0] == "TIMESTAMP":
            units = tuple(f"[{cell[: LONGEST - 3]}]" if cell else "" for cell in row.cells)
            below = [other for other in rows[place + 1 :] if other.cells != row.cells]
            return [*rows[:place], CellRow(row.line, units), *below]
    return rows
