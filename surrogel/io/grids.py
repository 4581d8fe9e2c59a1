"""The cells of delimited text and of xlsx workbooks, before anything is made of them."""

import csv
import io
import re
import warnings
import zipfile
from typing import Any, NamedTuple

from ..checks import suggest
from ..errors import InputError
from .textfiles import MAX_BYTES, FilePath, decode, keyword, plain_digits, plain_name, read_bytes
from .units import UNIT, are_units

# A stray cell in a sheet's far corner makes it billions of cells large.
MAX_CELLS = 5_000_000
# The separator is judged on this many lines from the top.
SAMPLE_LINES = 200
# What stands before a number that only limits the true value.
ABOVE = r"(?:=>|[>＞]=?|[≥≧⩾])"
BELOW = r"(?:=<|[<＜]=?|[≤≦⩽])"
LIMIT = f"(?:{ABOVE}|{BELOW})"
# A code fence, a comment, or a rule such as ===== or Markdown's |:--|--:|.
_NO_ROW = re.compile(r"```|#(\s|$)|(?=[-=_|: \t]+$).*([-=_]{4}|\| ?:?--)")


class Uncalculated(str):
    """A formula whose value the workbook lacks. It must not pass for an empty cell, or for 0."""

    @property
    def why(self) -> str:
        return (
            f"the formula {self:.60} has no stored value, since the program that wrote the "
            "workbook does not calculate. Recalculate it in Excel or LibreOffice, and save it."
        )


class Limit(str):
    """A cell that only limits the true value, such as >350. Its text is the number alone."""

    sign = ""

    @classmethod
    def of(cls, sign: str, number: str) -> "Limit":
        cell = cls(number)
        cell.sign = sign
        return cell


class CellRow(NamedTuple):
    """The cells of one row, and its line number in the file."""

    line: int
    cells: tuple[str, ...]


class Cells(NamedTuple):
    """The rows of a file or sheet that have content. ``separator`` is empty for a ``sheet``.

    ``comments`` are the lines near the top of a text file that start with #, without that mark.
    """

    rows: list[CellRow]
    separator: str
    sheet: str = ""
    comments: tuple[str, ...] = ()


def read_grids(
    path: FilePath, expect: list[str], sheet: str | None, limits: bool = False
) -> list[Cells]:
    """Return the candidates for the table: a workbook's sheets, or a text file's one grid.

    With ``limits``, the space in ``> 350`` sets no columns apart.
    """
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or locked Excel file. Save it as xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        grids = _sheets(data, path, sheet)
    elif sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheet {sheet!r}.")
    else:
        text = decode(data, str(path), expect=expect)
        if limits:
            text = re.sub(rf"({LIMIT})[ \xa0]+(?=[-+−]?[.,]?\d)", r"\1", text)
        grids = [_delimited(text, path, expect)]
    grids = [grid for grid in grids if grid.rows]
    if not grids:
        raise InputError(f"{path} is empty.")
    return grids


def _split(lines: list[str], separator: str, path: FilePath, *, strict: bool) -> list[CellRow]:
    """Cut the lines into cells. With ``strict``, a quote that is not closed is an error."""
    if separator == " ":
        lines = [" ".join(re.split("[ \t]+", line.strip())) for line in lines]
    ended = (line + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    rows = []
    line = 1
    try:
        for cells in reader:
            # A quote that is never closed swallows the rest of the file.
            spanned = lines[line - 1 : reader.line_num]
            if strict and reader.line_num > line and "".join(spanned).count('"') % 2:
                raise csv.Error("a quote is not closed")
            stripped = tuple(cell.strip().strip("\0") for cell in cells)
            if any(stripped):
                rows.append(CellRow(line, stripped))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}.") from None
    return rows


def _delimited(text: str, path: FilePath, expect: list[str]) -> Cells:
    """Return the cells of a text file, whose separator is stated in it or guessed."""
    # Blanked rather than dropped, to keep the line numbers.
    lines = ["" if _NO_ROW.match(line) else line for line in text.split("\n")]
    if stated := re.fullmatch(r'"?sep=([^"\w])"?[,;\t]*', lines[0], re.IGNORECASE):
        separator = stated[1]
        lines[0] = ""
    else:
        sample = [line for line in lines if line.strip()][:SAMPLE_LINES]
        separator = _separator(sample, path)
        # Semicolons may only set apart the items of lists within the cells.
        if (
            separator in ";|"
            and _cuts_headings(sample, ",", expect)
            and not _cuts_headings(sample, separator, expect)
        ):
            separator = ","
    rows = _split(lines, separator, path, strict=True)
    rows = _commented_header(text, rows, separator, path, expect) + rows
    top = text.split("\n", SAMPLE_LINES)[:SAMPLE_LINES]
    comments = tuple(line[1:].strip() for line in top if re.match(r"#\s+\S", line))
    return Cells(rows, separator, comments=comments)


def _cuts_headings(lines: list[str], separator: str, expect: list[str]) -> bool:
    """Return whether the separator cuts some line into two or more expected headings."""
    wanted = set(map(keyword, expect)) - {""}
    return any(len(wanted.intersection(map(keyword, line.split(separator)))) > 1 for line in lines)


def _commented_header(
    text: str, rows: list[CellRow], separator: str, path: FilePath, expect: list[str]
) -> list[CellRow]:
    """Return a header that stands in a comment, as numpy writes it: ``# t u v``.

    It must head every column, and no other row may have the expected names.
    """
    wanted = set(map(keyword, expect)) - {""}

    def named(row: CellRow) -> bool:
        return any(keyword(re.sub(r"[(\[].*", "", cell)) in wanted for cell in row.cells)

    if not rows or not wanted or any(map(named, rows[:SAMPLE_LINES])):
        return []
    above = text.split("\n", rows[0].line - 1)[:-1]
    comments = [line[1:].strip() if line.startswith("#") else "" for line in above]
    found = _split(comments, separator, path, strict=False)[-2:]  # the last may hold units
    return [row for row in found if named(row) and len(row.cells) == len(rows[0].cells)][:1]


def _separator(lines: list[str], path: FilePath) -> str:
    """Return the first separator that divides most of the lower rows, which hold no titles."""
    for separator in "\t;|, ":
        rows = _split(lines, separator, path, strict=False)
        lower = rows[len(rows) // 2 :]
        if 2 * sum(len(row.cells) > 1 for row in lower) > len(lower):
            return "\t" if _is_one_column(lines, separator, path) else separator
    return "\t"


def _is_one_column(lines: list[str], separator: str, path: FilePath) -> bool:
    """Return whether the commas or spaces lie inside the numbers of a single column."""
    number = r"[-+]?(\d+|\d{1,3}(([ \xa0]\d{3})+|(\.\d{3})+))(,\d+)?([eE][-+]?\d+)?%?|[-+]?\d+\.\d+"
    number = f"{LIMIT}?(?:{number})"
    numeric = [bool(re.fullmatch(number, plain_digits(line).strip())) for line in lines]
    if separator not in ", " or 2 * sum(numeric) <= len(lines):
        return False
    start = numeric.index(True)
    leading = [line.strip().partition(separator)[0] for line in lines[start:]]
    if len(leading) > 3 and is_row_count(leading):
        return False  # row numbers, and then the values
    heading = re.sub(r"\s*[(\[].*|\".*\"", "", lines[start - 1]).strip() if start else ""
    unit = re.fullmatch(rf"[^,]+, +({UNIT}|%)", plain_name(heading)) if separator == "," else None
    if unit and re.fullmatch(r"\w", unit[1]):
        raise InputError(
            f"{path}: {heading!r} could head two columns, or one with decimal commas. For two, "
            f"drop the space after the comma; for one, write the unit as ({unit[1]})."
        )
    if start and not unit and _heads_several(lines[max(start - 2, 0) : start], separator):
        return False
    return bool(unit) or separator not in heading


def is_row_count(cells: list[str]) -> bool:
    """Return whether the cells count up from 0 or from 1."""
    return any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _heads_several(lines: list[str], separator: str) -> bool:
    """Return whether the lines over the numbers give units for more than one column."""
    if re.search(rf"[)\]]\s*{separator}.*[(\[]", lines[-1]):
        return True
    cells = [cell.strip() for cell in lines[-1].strip().split(separator)]
    return len(lines) > 1 and len(lines[0].split(separator)) == len(cells) > 1 and are_units(cells)


def _sheets(data: bytes, path: FilePath, sheet: str | None) -> list[Cells]:
    """Return the cells of the named ``sheet``, or else of every visible one."""
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {MAX_BYTES / 1e6:g} MB.")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
                for only in (True, False)
            )
            names = _sheet_names(values, path, sheet)
            # XlsxWriter, and so pandas, stores 0 for each formula and asks for a recalculation.
            part = "xl/workbook.xml"
            book = archive.read(part) if part in archive.NameToInfo else b""
            stale = bool(re.search(rb'fullCalcOnLoad="(?:1|true)"', book))
            return [Cells(_sheet_rows(values[n], formulas[n], path, stale), "", n) for n in names]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises whatever its zip or XML reader does
        raise InputError(f"{path} is not a readable xlsx workbook: {error}.") from None


def _sheet_names(workbook: Any, path: FilePath, sheet: str | None) -> list[str]:
    if sheet is None:
        return [page.title for page in workbook.worksheets if page.sheet_state == "visible"]
    if sheet in workbook.sheetnames:
        return [sheet]
    names = [name for name in workbook.sheetnames if keyword(name) == keyword(sheet)]
    if not names:
        raise InputError(f"{path} has no sheet {sheet!r}. {suggest(sheet, workbook.sheetnames)}")
    return names


def _sheet_rows(values: Any, formulas: Any, path: FilePath, stale: bool) -> list[CellRow]:
    """Return a sheet's rows, from the same sheet opened for its values and for its formulas.

    ``stale`` says that a formula's stored 0 may only be a placeholder.
    """
    values.reset_dimensions()  # some programs record a wrong size
    formulas.reset_dimensions()
    rows = []
    size = 0
    for line, (row, typed) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        size += len(row) + 1
        if size > MAX_CELLS:
            raise InputError(f"{path} has more than the limit of {MAX_CELLS:,} cells.")
        if stale and any(t.data_type == "f" and c.value for c, t in zip(row, typed, strict=True)):
            # A formula has a value, so the sheet was calculated after all.
            return _sheet_rows(values, formulas, path, stale=False)
        cells = tuple(
            _cell_text(cell, formula, stale) for cell, formula in zip(row, typed, strict=True)
        )
        if any(cells):
            rows.append(CellRow(line, cells))
    width = max((len(row.cells) for row in rows), default=0)
    if width * len(rows) > MAX_CELLS:
        raise InputError(f"{path} has more than the limit of {MAX_CELLS:,} cells.")
    return [CellRow(line, cells + ("",) * (width - len(cells))) for line, cells in rows]


def _cell_text(cell: Any, typed: Any, stale: bool) -> str:
    """Return a cell as text. ``typed`` is the same cell with its formula."""
    lacking = cell.value is None or (stale and cell.value == 0)
    if typed.data_type == "f" and cell.data_type == "n" and lacking:
        return Uncalculated(getattr(typed.value, "text", typed.value))
    if cell.value is None:
        return ""
    if isinstance(cell.value, bool) or not isinstance(cell.value, int | float):
        return str(cell.value).strip()
    percent = "%" in re.sub(r'".*?"|\\.', "", cell.number_format or "")
    text = f"{cell.value * 100:.15g}" if percent else repr(cell.value)
    # A fourth decimal shows that the point is not a thousands mark.
    if re.fullmatch(r"-?\d+\.\d{3}", text):
        text += "0"
    if percent:
        text += "%"
    # A number format such as ">"0 shows a sign that the stored value lacks.
    shown = re.match(LIMIT, re.sub(r'["\\ ]', "", cell.number_format or ""))
    return Limit.of(shown[0], text) if shown else text
