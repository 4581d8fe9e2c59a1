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
ABOVE, BELOW = r"(?:=>|[>＞]=?|[≥≧⩾])", r"(?:=<|[<＜]=?|[≤≦⩽])"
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
    """A number without the ``sign``, such as >, that the table shows before it."""

    sign = ""

    @classmethod
    def of(cls, sign: str, number: str) -> "Limit":
        cell = cls(number)
        cell.sign = sign
        return cell


class CellRow(NamedTuple):
    line: int
    cells: tuple[str, ...]


class Cells(NamedTuple):
    """The rows that have content. ``separator`` is empty for a workbook's ``sheet``.

    ``comments`` are the lines near the top of a text file that start with #, without that mark.
    """

    rows: list[CellRow]
    separator: str
    sheet: str = ""
    comments: tuple[str, ...] = ()


def read_grids(
    path: FilePath, expect: list[str], sheet: str | None, limits: bool = False
) -> list[Cells]:
    """What the table could be: each sheet of a workbook, or the one grid of a text file.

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
    if not (grids := [grid for grid in grids if grid.rows]):
        raise InputError(f"{path} is empty.")
    return grids


def _split(lines: list[str], separator: str, path: FilePath, *, strict: bool) -> list[CellRow]:
    if separator == " ":
        lines = [" ".join(re.split("[ \t]+", line.strip())) for line in lines]
    ended = (line + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            # A quote that is never closed swallows the rest of the file.
            if (
                strict
                and "".join(lines[line - 1 : reader.line_num]).count('"') % 2
                and (reader.line_num > line)
            ):
                raise csv.Error("a quote is not closed")
            if any(stripped := tuple(cell.strip().strip("\0") for cell in cells)):
                rows.append(CellRow(line, stripped))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}.") from None
    return rows


def _delimited(text: str, path: FilePath, expect: list[str]) -> Cells:
    # Blanked rather than dropped, to keep the line numbers.
    lines = ["" if _NO_ROW.match(line) else line for line in text.split("\n")]
    if told := re.fullmatch(r'"?sep=([^"\w])"?[,;\t]*', lines[0], re.IGNORECASE):
        separator, lines[0] = told[1], ""
    else:
        sample = [line for line in lines if line.strip()][:SAMPLE_LINES]
        separator = _separator(sample, path)
        # Semicolons may only set apart the items of lists within the cells.
        if (
            separator in ";|"
            and _heads(sample, ",", expect)
            and not _heads(sample, separator, expect)
        ):
            separator = ","
    rows = _split(lines, separator, path, strict=True)
    rows = _commented_header(text, rows, separator, path, expect) + rows
    top = text.split("\n", SAMPLE_LINES)[:SAMPLE_LINES]
    comments = tuple(line[1:].strip() for line in top if re.match(r"#\s+\S", line))
    return Cells(rows, separator, comments=comments)


def _heads(lines: list[str], separator: str, expect: list[str]) -> bool:
    """Whether it cuts some line into two or more of the headings that are expected."""
    wanted = set(map(keyword, expect)) - {""}
    return any(len(wanted.intersection(map(keyword, line.split(separator)))) > 1 for line in lines)


def _commented_header(
    text: str, rows: list[CellRow], separator: str, path: FilePath, expect: list[str]
) -> list[CellRow]:
    """``# t u v``, as numpy writes it, if it heads every column and no other row has its names."""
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
    """The first separator that divides most of the lower rows, where titles do not count."""
    for separator in "\t;|, ":
        rows = _split(lines, separator, path, strict=False)
        lower = rows[len(rows) // 2 :]
        if 2 * sum(len(row.cells) > 1 for row in lower) > len(lower):
            return "\t" if _is_one_column(lines, separator, path) else separator
    return "\t"


def _is_one_column(lines: list[str], separator: str, path: FilePath) -> bool:
    """Whether the commas or spaces lie inside the numbers of a lone column."""
    number = r"[-+]?(\d+|\d{1,3}(([ \xa0]\d{3})+|(\.\d{3})+))(,\d+)?([eE][-+]?\d+)?%?|[-+]?\d+\.\d+"
    number = f"{LIMIT}?(?:{number})"
    numeric = [bool(re.fullmatch(number, plain_digits(line).strip())) for line in lines]
    if separator not in ", " or 2 * sum(numeric) <= len(lines):
        return False
    start = numeric.index(True)
    leading = [line.strip().partition(separator)[0] for line in lines[start:]]
    if len(leading) > 3 and any(
        leading == [str(k + n) for k in range(len(leading))] for n in (0, 1)
    ):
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


def _heads_several(lines: list[str], separator: str) -> bool:
    """Whether the lines over the numbers give units for more than one column."""
    if re.search(rf"[)\]]\s*{separator}.*[(\[]", lines[-1]):
        return True
    cells = [cell.strip() for cell in lines[-1].strip().split(separator)]
    return len(lines) > 1 and len(lines[0].split(separator)) == len(cells) > 1 and are_units(cells)


def _sheets(data: bytes, path: FilePath, sheet: str | None) -> list[Cells]:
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
            names = [page.title for page in values.worksheets if page.sheet_state == "visible"]
            if sheet is not None:
                names = [name for name in values.sheetnames if name == sheet] or [
                    name for name in values.sheetnames if keyword(name) == keyword(sheet)
                ]
                if not names:
                    hint = suggest(sheet, values.sheetnames)
                    raise InputError(f"{path} has no sheet {sheet!r}. {hint}")
            # XlsxWriter, and so pandas, stores 0 for each formula and asks for a recalculation.
            book = (
                archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.NameToInfo else b""
            )
            stale = bool(re.search(rb'fullCalcOnLoad="(?:1|true)"', book))
            return [Cells(_cells(values[n], formulas[n], path, stale), "", n) for n in names]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises whatever its zip or XML reader does
        raise InputError(f"{path} is not a readable xlsx workbook: {error}.") from None


def _cells(values: Any, formulas: Any, path: FilePath, stale: bool) -> list[CellRow]:
    values.reset_dimensions()  # some programs record a wrong size
    formulas.reset_dimensions()
    rows, size = [], 0
    for line, (row, typed) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        if (size := size + len(row) + 1) > MAX_CELLS:
            raise InputError(f"{path} has more than the limit of {MAX_CELLS:,} cells.")
        if stale and any(t.data_type == "f" and c.value for c, t in zip(row, typed, strict=True)):
            return _cells(values, formulas, path, stale=False)  # they were calculated after all
        if any(cells := tuple(map(_text, row, typed, [stale] * len(row)))):
            rows.append(CellRow(line, cells))
    width = max((len(row.cells) for row in rows), default=0)
    if width * len(rows) > MAX_CELLS:
        raise InputError(f"{path} has more than the limit of {MAX_CELLS:,} cells.")
    return [CellRow(line, cells + ("",) * (width - len(cells))) for line, cells in rows]


def _text(cell: Any, typed: Any, stale: bool) -> str:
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
    text += "0" * bool(re.fullmatch(r"-?\d+\.\d{3}", text)) + "%" * percent
    # A number format such as ">"0 shows a sign that the stored value lacks.
    shown = re.match(LIMIT, re.sub(r'["\\ ]', "", cell.number_format or ""))
    return Limit.of(shown[0], text) if shown else text
