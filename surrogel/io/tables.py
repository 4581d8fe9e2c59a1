"""Tables as people save them: finding the header, the columns and the numbers."""

import contextlib
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from ..checks import suggest
from ..errors import InputError, warn_caller
from .grids import LIMIT, CellRow, Cells, Limit, Uncalculated, is_row_count, read_grids
from .header_rows import without_descriptions
from .textfiles import FilePath, keyword, parse_number, plain_digits, plain_name
from .units import UNIT, are_units, may_be_units, unit_name

# Titles and export details take a few rows; a header further down is not looked for.
HEADER_SEARCH = 50

_BRACKETED = re.compile(r"(?P<name>.*?)\s*[(\[](?P<unit>[^()\[\]]*)[)\]]|(?P<share>.*?)[\s_,]*%")
_AFTER_COMMA = re.compile(rf"(?P<name>.+), *(?P<unit>{UNIT})")
# What a damaged value looks like, as against a heading: "n/a", "#DIV/0!", "about 300", "3OO".
_DAMAGED = re.compile(
    r"(?:^|[\s<>~≈=])[-+]?\.?\d|^#(?:[A-Z/0]+[!?]|N/A|#*)$|^(?:n/?a|null|none|\?+)$", re.IGNORECASE
)
_SUMMARIES = re.compile(
    r"(?:grand)?totals?|sum|count|(?:mean|average|avg|median|min|minimum|max|maximum)(?:value)?"
    r"|std|sd|(?:st|std|standard)dev(?:iation)?|cov|coefficientofvariation"
    r"|summe|mittelwert|standardabweichung|moyenne|ecarttype|promedio|جمع|مجموع|میانگین|انحرافمعیار"
)
# These could as well name a row of values, so they count only below one of the above.
_LESSER_SUMMARIES = re.compile(r"n|number|cv|range|variance|skew(?:ness)?")
_LOGARITHM = re.compile(r"(?i)(?<![a-z])(?:ln|lg|log(?:10|e|s|arithm\w*)?)(?![a-z])")
# As in "x 1000", "10^-3", "1e-4" and "thousands". NFKC has made 10-3 of a superscript.
SCALE_FACTOR = re.compile(
    r"(?i)(?:(?<![a-z])x|[×*]) ?10|(?<![\d.])(?:10 ?(?:\^|\*\*|-\d)|1(?:\.0)?e[-+]?\d|10{3,}\b)"
    r"|(?<![a-z\d])e-\d|thousand|million|per ?mill?e|ppm|‰"
)
_TWO_READINGS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")


@dataclass(frozen=True)
class Table:
    """A table that was read from a file, with its cells still as text.

    ``rows`` are those with content below the header, each as wide as ``headers``. A column without
    a heading is called by its number, from "1". ``widths`` counts the cells that the header and
    then each row had as written. ``titles`` are the comments and the lines above the header.
    """

    source: str
    headers: tuple[str, ...]
    units: tuple[str, ...]
    rows: tuple[CellRow, ...]
    separator: str
    widths: tuple[int, ...]
    titles: tuple[str, ...] = ()

    def find(self, names: Iterable[str]) -> dict[str, int]:
        """Return name → column, for those of ``names`` that the table has.

        An exact heading wins; then units in brackets, case and punctuation are overlooked.
        """
        found: dict[str, int] = {}
        wanted = list(names)
        for fold in (plain_name, _without_unit, lambda text: keyword(_without_unit(text))):
            free = [k for k in range(len(self.headers)) if k not in found.values()]
            open_names = [name for name in wanted if name not in found]
            for name in open_names:
                places = [k for k in free if fold(self.headers[k]) == fold(name) != ""]
                namesakes = [other for other in open_names if fold(other) == fold(name)]
                if len(places) > 1:
                    raise InputError(f"{self.source} has {len(places)} columns called {name!r}.")
                if places and len(namesakes) == 1:
                    found[name] = places[0]
        return found

    def column(self, name: str) -> int:
        """Return the index of a column that must be there."""
        found = self.find([name])
        if not found:
            hint = suggest(name, self.headers)
            raise InputError(f"{self.source} has no column {name!r}. {hint}")
        return found[name]

    def counts_rows(self, column: int) -> bool:
        """Return whether the column only numbers the rows, from 0 or from 1."""
        return is_row_count([plain_digits(row.cells[column]) for row in self.rows])

    def filled(self, column: int) -> bool:
        return any(row.cells[column] for row in self.rows)

    def numeric_columns(self) -> list[int]:
        """Return the columns that are mostly numbers, but not one that only counts the rows."""
        found = []
        for column in range(len(self.headers)):
            cells = [row.cells[column] for row in self.rows if row.cells[column]]
            if 2 * sum(map(is_value, cells)) > len(cells) and not self.counts_rows(column):
                found.append(column)
        return found

    def check_no_logarithms(self, columns: Iterable[int]) -> None:
        """Refuse a heading such as ``std (ln)``, whose bracket would be ignored as a unit."""
        for k in columns:
            if _LOGARITHM.search(self.units[k]):
                raise InputError(
                    f"{self.source}: the column {self.headers[k]!r} is marked {self.units[k]!r}, "
                    "so it holds values of a logarithm. Give the values of the quantity itself. A "
                    "lognormal variable X can also be given by its median and its dispersion, "
                    "which is the standard deviation of ln X."
                )

    def check_one_unit(self, columns: Iterable[int]) -> None:
        """Refuse columns in different units, and warn of a scale factor in a heading."""
        columns = list(columns)
        self.check_no_logarithms(columns)
        for k in columns:
            if SCALE_FACTOR.search(self.units[k]):
                warn_caller(
                    f"{self.source}: the factor in {self.headers[k]!r} is not applied, since units "
                    "are never converted. Write the numbers in the units that the model takes."
                )
        units = {self.units[k] for k in columns} - {"", "-", "–", "%"}
        if len(units) > 1:
            raise InputError(
                f"{self.source} mixes the units {', '.join(sorted(units))}. Units are never "
                "converted, so give these columns in the same unit."
            )

    def warn_unused(self, used: Collection[int]) -> None:
        """Warn of unused columns of numbers, whose headings may be misspelt."""
        for k, heading in enumerate(self.headers):
            unused = k not in used and not self.counts_rows(k)
            if unused and any(is_number(row.cells[k]) for row in self.rows):
                message = (
                    f"{self.source}: the numbers in column {heading!r} are not used. If they "
                    "should be, check the spelling of the heading."
                )
                warn_caller(message)

    def where(self, row: CellRow, column: int | None = None) -> str:
        """Return the position of a row or a cell, for a message."""
        place = f"{self.source}, {'line' if self.separator else 'row'} {row.line}"
        return place if column is None else f"{place}, column {self.headers[column]!r}"

    def number(self, row: CellRow, column: int, *, finite: bool = True) -> float:
        """Return the cell's value; ``10%`` is 0.1. An error names the line and the column."""
        cell = row.cells[column]
        text = plain_digits(cell)
        try:
            if isinstance(cell, Uncalculated):
                raise InputError(cell.why)
            if not text:
                raise InputError("the cell is empty.")
            value = self._read(text.removesuffix("%").strip())
            if finite and not math.isfinite(value):
                raise InputError(f"{text!r} is not a finite number.")
        except InputError as error:
            hint = ""
            if self._may_be_unit(row, text):
                hint = " If this is a row of units, put each in [brackets]."
            raise InputError(f"{self.where(row, column)}: {error}{hint}") from None
        return value / 100 if text.endswith("%") else value

    def _may_be_unit(self, row: CellRow, text: str) -> bool:
        """Return whether ``text`` is a word in a first row that has no digits."""
        if not text or row != self.rows[0] or re.search(r"\d", "".join(row.cells)):
            return False
        return not is_number(text) and not _DAMAGED.search(text)

    def in_percent(self, row: CellRow, column: int) -> bool:
        return self.units[column] == "%" or plain_digits(row.cells[column]).endswith("%")

    def fraction(self, row: CellRow, column: int) -> float:
        """Return the cell's value like `number`, but also heed a % in the column's unit."""
        only_above = self.units[column] == "%" and "%" not in plain_digits(row.cells[column])
        return self.number(row, column) / (100 if only_above else 1)

    def _read(self, text: str) -> float:
        """Parse a number. One such as 1,234 has two readings, which the other cells settle."""
        match = _TWO_READINGS.fullmatch(text)
        if not match:
            return _parse_either_mark(text)
        mark = match[1]
        decimal, grouping = self._marks
        if decimal == {mark} or (decimal and mark == "." and "," not in decimal):
            return float(text.replace(",", "."))
        if len(decimal) == 1 and mark in grouping | {","}:
            return float(text.replace(mark, ""))
        # Spreadsheets set columns apart with semicolons where the comma is the decimal mark.
        if not decimal and mark not in grouping and (mark == ",") == (self.separator == ";"):
            return float(text.replace(",", "."))
        raise InputError(
            f"{text!r} could be {text.replace(mark, '')} or {text.replace(',', '.')}0. Write it in "
            "one of these ways, or save the table as xlsx."
        )

    @cached_property
    def _marks(self) -> tuple[set[str], set[str]]:
        """The decimal marks and the thousands marks of the cells that have only one reading."""
        decimal, grouping = set(), set()
        for row in self.rows:
            for cell in row.cells:
                text = plain_digits(cell).removesuffix("%").strip()
                marks = re.findall("[.,]", text)
                if marks and not _TWO_READINGS.fullmatch(text) and is_number(text):
                    grouping.update(marks[:-1])
                    decimal.update({marks[-1]} - set(marks[:-1]))
        return decimal, grouping


def _parse_either_mark(text: str) -> float:
    """Parse a number with a decimal point or, failing that, with a decimal comma."""
    text = re.sub(r"(?<=\d) (?=\d{3}(?!\d))", "\xa0", text)
    try:
        return parse_number(text)
    except InputError:
        with contextlib.suppress(InputError):
            return parse_number(text, decimal_comma=True)
        raise


def is_number(cell: str) -> bool:
    """Return whether the cell is a number under either decimal mark."""
    try:
        _parse_either_mark(plain_digits(cell).removesuffix("%"))
    except InputError:
        return False
    return True


def is_value(cell: str) -> bool:
    """Return whether the cell holds a number, or a formula that stands for one."""
    return isinstance(cell, Uncalculated) or is_number(cell)


def _with_unit(heading: str) -> re.Match[str] | None:
    return _BRACKETED.fullmatch(heading) or _AFTER_COMMA.fullmatch(heading)


def _without_unit(heading: str) -> str:
    """Return the heading without its unit."""
    heading = plain_name(heading)
    match = _with_unit(heading)
    return (match["name"] or match["share"] or heading) if match else heading


def _unit(heading: str) -> str:
    match = _with_unit(plain_name(heading))
    if not match:
        return ""
    return "%" if match["unit"] is None else match["unit"].strip()


def read_table(
    path: FilePath,
    *,
    expect: Iterable[str] = (),
    sheet: str | None = None,
    naming: str = "Hide or remove the others, or save the right one as CSV.",
    limits: bool = False,
    labels: Iterable[str] = (),
) -> Table:
    """Read a table from delimited text or an xlsx workbook, without its titles and totals.

    ``expect`` lists headings that the caller looks for. They tell the header from titles above
    it, and settle the code page and the sheet. ``sheet`` names a sheet outright; ``naming`` is the
    advice given when several sheets could be meant. With ``limits``, a cell such as ``>350`` is a
    `Limit` and counts as a number. ``labels`` are words that cells may hold, so that a last row
    with "average" is not taken for a summary.
    """
    names = list(expect)
    wanted = {keyword(_without_unit(name)) for name in names} - {""}

    grids = [_cleaned(grid, wanted, limits) for grid in read_grids(path, names, sheet, limits)]
    grid, *others = _likeliest(grids, wanted)
    if others and not grid.separator:
        sheets = ", ".join(repr(g.sheet) for g in (grid, *others))
        raise InputError(f"{path} has several sheets that could be meant: {sheets}. {naming}")
    source = f"{path} (sheet {grid.sheet!r})" if grid.sheet else str(path)
    top = _find_header(grid.rows, wanted)
    header = grid.rows[top].cells if top >= 0 else ()
    rows = grid.rows[top + 1 :]
    # Joined files and printed pages repeat the header. As the last row it shows a file cut short.
    rows = [row for row in rows[:-1] if row.cells != header] + rows[-1:]
    table = table_of(source, header, _without_summaries(rows, source, labels), grid.separator)
    return replace(table, titles=titles_of(grid, max(top, 0)))


def _hits(row: CellRow, wanted: set[str]) -> int:
    """Return how many of the ``wanted`` headings the row has."""
    return len(wanted & {keyword(_without_unit(cell)) for cell in row.cells})


def _cleaned(grid: Cells, wanted: set[str], limits: bool) -> Cells:
    """Drop the rows that only describe the columns, and mark the limits if they are asked for."""
    best = max(grid.rows[:HEADER_SEARCH], key=lambda row: _hits(row, wanted))
    header = best if _hits(best, wanted) else None
    rows = without_descriptions(grid.rows, lambda row: row is header) or grid.rows
    if limits:
        rows = [_with_limits(row) for row in rows]
    return grid._replace(rows=rows)


def _likeliest(grids: list[Cells], wanted: set[str]) -> list[Cells]:
    """Return the grids with the most ``wanted`` headings, among those that have numbers."""
    grids = [g for g in grids if any(is_value(c) for row in g.rows for c in row.cells)] or grids
    scores = [max(_hits(row, wanted) for row in grid.rows[:HEADER_SEARCH]) for grid in grids]
    return [grid for grid, score in zip(grids, scores, strict=True) if score == max(scores)]


def _find_header(rows: list[CellRow], wanted: set[str]) -> int:
    """Return the index of the header, or -1 if there is none."""
    # A title may be one of the headings, alone on its row, so a row of several cells wins a tie.
    ranks = [(_hits(row, wanted), sum(map(bool, row.cells)) > 1) for row in rows[:HEADER_SEARCH]]
    best = max(ranks)
    return ranks.index(best) if best[0] else _row_over_numbers(rows)


def titles_of(grid: Cells, header: int) -> tuple[str, ...]:
    """Return the comments, and the text of each row above the index ``header``."""
    above = (" ".join(filter(None, row.cells)) for row in grid.rows[:header])
    return (*grid.comments, *above)


def _with_limits(row: CellRow) -> CellRow:
    """Return the row with each cell such as ``>350`` as a `Limit`."""

    def read(cell: str) -> str:
        match = re.fullmatch(rf"({LIMIT})\s*(.+)", plain_digits(cell).strip())
        return Limit.of(match[1], match[2]) if match and is_number(match[2]) else cell

    return CellRow(row.line, tuple(map(read, row.cells)))


def table_of(source: str, header: tuple[str, ...], rows: list[CellRow], separator: str) -> Table:
    """Return the table of the ``rows`` below a ``header``. The first row may hold units."""
    unit_row: tuple[str, ...] = ()
    if header and rows and may_be_units(rows[0].cells):
        line, unit_row = rows[0]
        rows = rows[1:]
        if not are_units(unit_row):
            message = (
                f"{source}, line {line}: {' '.join(unit_row)!r:.80} was taken for units, and not "
                "for values. If the line holds units, put each in [brackets] to avoid this warning."
            )
            warn_caller(message)
    if separator == " " and rows and len(header) > max(len(row.cells) for row in rows):
        header = _rejoined(header)
    if not rows:
        raise InputError(f"{source} has a header but no rows of values.")
    width = len(header) or max(len(row.cells) for row in rows)
    for row in rows:
        if any(row.cells[width:]):
            problem = f"there are more cells than the {width} of the header."
            if separator == ",":
                problem += " A number with a comma in it needs quotes."
            raise InputError(f"{source}, line {row.line}: {problem}")
    headers = tuple(cell or str(k + 1) for k, cell in enumerate(_padded(header, width)))
    below = _padded(unit_row, width)
    units = tuple(_unit(h) or unit_name(unit) for h, unit in zip(headers, below, strict=True))
    body = tuple(CellRow(row.line, _padded(row.cells, width)) for row in rows)
    named = max((k + 1 for k, cell in enumerate(header) if cell), default=0)
    widths = (named, *(len(row.cells) for row in rows))
    return Table(source, headers, units, body, separator, widths)


def _rejoined(header: tuple[str, ...]) -> tuple[str, ...]:
    """Mend a header that spaces have cut too finely, such as ``% time (s) u (mm)``."""
    text = re.sub(r"^(?:[%!]|//) ", "", " ".join(header))
    return tuple(re.findall(r"\S+(?: [(\[][^)\]]*[)\]](?!\S))?", text))


def _padded(cells: tuple[str, ...], width: int) -> tuple[str, ...]:
    return (cells + ("",) * width)[:width]


def _is_unit_row(rows: list[CellRow], place: int) -> bool:
    """Return whether the row holds units, and is not a header such as ``t,h`` under a title."""
    if place < 1 or not may_be_units(rows[place].cells):
        return False
    cells = rows[place].cells
    above = rows[place - 1].cells
    marked = any(re.match(r"[(\[#]", cell) for cell in cells)
    return marked or sum(map(bool, above)) >= sum(map(bool, cells))


def _row_over_numbers(rows: list[CellRow]) -> int:
    """Return the index of the row over the numbers, or -1 if they have no header."""
    numeric = [{k for k, c in enumerate(r.cells) if is_value(c)} for r in rows[: 4 * HEADER_SEARCH]]
    shapes = Counter(frozenset(columns) for columns in reversed(numeric) if columns)
    if not shapes:
        return 0
    columns = shapes.most_common(1)[0][0]
    start = next(k for k, found in enumerate(numeric) if 2 * len(found & columns) > len(columns))
    # A first value that is damaged must not pass for the header and so go unnoticed.
    while not _is_unit_row(rows, start - 1):
        if start <= 1 or not _is_damaged(rows[start - 1], columns):
            return start - 1
        start -= 1
    return start - 2


def _is_damaged(row: CellRow, columns: frozenset[int]) -> bool:
    """Return whether the row looks like mistyped values in these columns, and not a header."""
    cells = [_without_unit(cell) for k, cell in enumerate(row.cells) if k in columns]
    return any(map(is_number, cells)) or all(_DAMAGED.search(cell) or not cell for cell in cells)


def _without_summaries(rows: list[CellRow], source: str, labels: Iterable[str]) -> list[CellRow]:
    """Drop rows such as "Total" or "Mean" from the end, with a warning for each."""
    kept = set(map(keyword, labels))
    words = {}
    end = len(rows)
    for k in range(len(rows) - 1, 0, -1):
        texts = [cell for cell in rows[k].cells if cell and not is_number(cell)]
        if len(texts) != 1 or keyword(texts[0]) in kept:
            break
        words[k] = texts[0]
        word = keyword(_without_unit(texts[0]))
        if _SUMMARIES.fullmatch(word):
            end = k
        elif not _LESSER_SUMMARIES.fullmatch(word):
            break
    for k in range(end, len(rows)):
        message = (
            f"{source}, line {rows[k].line}: the {words[k]!r} row was left out, because it looks "
            "like a summary of the rows above it."
        )
        warn_caller(message)
    return rows[:end]
