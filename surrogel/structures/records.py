"""Ground motion from a file: PEER's AT2 format, or two columns of text."""

import csv
import math
import os
import re

import numpy as np

from ..checks import number, strict_options
from ..errors import InputError, warn_caller
from ..io.tables import is_number
from ..io.textfiles import parse_number, read_text
from .ground_motion import GroundMotion

NumberedLine = tuple[int, str]

# "NPTS= 4000, DT= .0050 SEC", and the older "4000 .0050 NPTS, DT".
AT2_HEADER = re.compile(
    r"NPTS\s*=\s*(?P<count>[^\s,]+)[\s,]+DT\s*=\s*(?P<dt>\S+?)(?:\s|SEC|,(?!\d)|$)"
    r"|^\s*(?P<old_count>\S+)\s+(?P<old_dt>\S+)\s+NPTS\s*,\s*DT",
    re.IGNORECASE,
)
# In fixed-width output a minus sign can take the place of the space between two values.
AT2_GAP = re.compile(r"\s+|(?<=\d)(?=-\d*\.)")
COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|[%!]|//|```")  # but not a spreadsheet's #REF!
_WORD = r"(?i)(?<![a-z])(?:{})(?![a-z])"
ACCELERATION = re.compile(_WORD.format(r"acc\w*|a_?g"))
OTHER_QUANTITY = re.compile(_WORD.format(r"vel(?:ocity)?|disp(?:l|lacement)?"))
QUANTITY = re.compile(_WORD.format(r"t|time|period|freq\w*|acc\w*|vel\w*|disp\w*"))
SPECTRUM = re.compile(r"(?i)\W*(?:period|freq(?:uency)?)(?![a-z])[^:=]*$")
# In the first heading, as "time (ms)" or "t_ms", or first in a row of units.
MILLISECONDS = re.compile(
    r"(?i)^\W*(?:(?:t|time)[\W_]*(?:in )?)?(?:ms|msecs?|milliseconds?)(?![a-z/^²-])"
)
# Printed times are rounded, so they may miss an even grid by this share of a step. A row that is
# missing or repeated moves them by about half a step or more.
TIME_SLACK = 0.2


class _LineError(Exception):
    """An error whose arguments are a line's number and what is wrong with it."""


@strict_options
def read_record(path: str | os.PathLike[str], *, scale: float) -> GroundMotion:
    """Read a ground motion from a file.

    Parameters
    ----------
    path
        A PEER AT2 file, or text with two columns (time, acceleration) at an even step. The
        time is in seconds, unless its heading says ms. Headings of another quantity are refused.
    scale
        The factor to the model's units. It has no default, because a forgotten factor of g looks
        like a safe structure. AT2 files are in g: give 9.81 for metres, 981 for centimetres.

    Returns
    -------
    GroundMotion
        The accelerations times ``scale``, from time 0.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import surrogel as sg
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savetxt(f"{folder}/pulse.txt", [(0, 0), (0.02, 0.3), (0.04, -0.1)])
    ...     sg.structures.read_record(f"{folder}/pulse.txt", scale=9.81)
    <GroundMotion: 3 values, dt 0.02, peak 2.943>
    """
    if number("scale", scale) == 0:
        raise InputError("scale must not be 0.")
    lines = [(n, line.strip()) for n, line in enumerate(read_text(path).split("\n"), 1)]
    lines = [(n, line) for n, line in lines if line.strip(",; \t\x1a\"'")]
    if not lines:
        raise InputError(f"{path} is empty.")
    try:
        values, dt = _read_at2(lines, path) or _read_columns(lines)
    except _LineError as error:
        raise InputError(f"{path}, line {error.args[0]}: {error.args[1]}") from None
    return GroundMotion(np.array(values) * scale, dt=dt)


def _value(text: str, line: int, *, decimal_comma: bool = False) -> float:
    try:
        value = parse_number(text, decimal_comma=decimal_comma)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise _LineError(line, f"{text[:40]!r} is not a finite number.")
    return value


def _read_at2(lines: list[NumberedLine], path: object) -> tuple[list[float], float] | None:
    """Return the values and the time step, or None if the file has no AT2 header.

    A header within a comment does not count.
    """
    for index, (n, text) in enumerate(lines):
        if not COMMENT.match(text) and (match := AT2_HEADER.search(text)):
            size = _value(match["count"] or match["old_count"], n)
            step = match["dt"] or match["old_dt"]
            dt = _value(step, n, decimal_comma="," in step)
            if size < 2 or size != int(size) or dt <= 0:
                raise _LineError(n, "NPTS must be a whole number of at least 2, and DT above 0.")
            _check_quantity(lines[:index], path)
            return _at2_values(lines[index:], int(size)), dt
    return None


def _check_quantity(header: list[NumberedLine], path: object) -> None:
    """Refuse an AT2 file of velocity or displacement, and warn if it is not in g."""
    for n, text in header:
        if match := re.match(r"(velocity|displacement) time", text, re.IGNORECASE):
            raise _LineError(n, f"this is a record of {match[1].lower()}, not of acceleration.")
        match = re.search(r"units of ([\w/^*²]+)", text, re.IGNORECASE)
        if match and match[1].lower() != "g":
            message = (
                f"{path} is in {match[1]}, not in g. Check that scale converts from {match[1]} to "
                "the units of your model."
            )
            warn_caller(message)


def _at2_values(lines: list[NumberedLine], size: int) -> list[float]:
    values: list[float] = []
    for n, text in lines[1:]:
        words = AT2_GAP.split(text)
        if COMMENT.match(text) or (len(values) >= size and not is_number(words[0])):
            continue
        values += [_value(word, n, decimal_comma="," in word) for word in words]
        if any(values[size:]):  # zeros only fill up the last line
            raise _LineError(n, f"there are more values than NPTS = {size} on line {lines[0][0]}.")
    if len(values) < size:
        raise _LineError(
            lines[-1][0],
            f"the file ends after {len(values)} of {size} values. It may have been cut short, or "
            "NPTS may be wrong.",
        )
    return values[:size]


def _fields(text: str) -> list[str]:
    """Cut a line at semicolons, tabs, bars, spaces or commas, in that order of preference."""
    separator = next((mark for mark in ";\t|" if mark in text), ",")
    if separator == "," and not re.search(r",\s|\s,|\",", text) and len(text.split()) > 1:
        separator = "\t"
        text = separator.join(text.split())
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [text]
    return [cell.strip() for cell in cells if cell.strip()]


def _data_rows(lines: list[NumberedLine]) -> list[tuple[int, list[str]]]:
    """Return the rows from the first that starts with a time, and so without title or header."""
    rows = [(n, _fields(text)) for n, text in lines if not COMMENT.match(text)]
    for index, (_, cells) in enumerate(rows):
        if len(cells) > 1 and is_number(cells[0]) and (len(cells) == 2 or is_number(cells[1])):
            # After a late start, a short row above with a number in it is a damaged first row.
            above = rows[index - 1][1] if index else []
            late = bool(re.search("[1-9]", cells[0]))
            if late and len(above) <= 2 and any(map(is_number, above)):
                return rows[index - 1 :]
            return rows[index:]
    first = next((n for n, cells in rows if cells and is_number(cells[0])), lines[0][0])
    raise _LineError(
        first,
        "the file must have two columns (time, acceleration), or an AT2 header with NPTS and DT. "
        "If it holds only accelerations, read them yourself and use GroundMotion(values, dt=...).",
    )


def _read_columns(lines: list[NumberedLine]) -> tuple[list[float], float]:
    """Return the values and the time step of a file with two columns."""
    rows = _data_rows(lines)
    above = [line for line in lines if line[0] < rows[0][0]]
    seconds = _time_unit(above)
    commas = sum("," in cell for _, cells in rows for cell in cells)
    decimal_comma = commas > sum("." in cell for _, cells in rows for cell in cells)
    pairs = []
    for n, cells in rows:
        if len(cells) != 2:
            raise _LineError(
                n,
                "each line must have 2 columns (time, acceleration), but this line has "
                f"{len(cells)}.",
            )
        if ("." if decimal_comma else ",") in "".join(cells):
            raise _LineError(n, "the file mixes decimal points and commas. Use one throughout.")
        pairs.append([_value(cell, n, decimal_comma=decimal_comma) for cell in cells])
    times, values = np.array(pairs).T
    return values.tolist(), seconds * _time_step(times, [n for n, _ in rows])


def _time_unit(above: list[NumberedLine]) -> float:
    """Return the seconds in a unit of the first column. Refuse headings of another quantity."""
    # The names of the columns may have a row of units under them.
    headings = above[-2:] if above and not QUANTITY.search(above[-1][1]) else above[-1:]
    for n, text in headings:
        other = OTHER_QUANTITY.search(text)
        if other and not ACCELERATION.search(text):
            raise _LineError(
                n, f"the heading says {other[0]!r}. Give a record of time and acceleration."
            )
        if SPECTRUM.match(text):
            raise _LineError(
                n, "the heading is that of a spectrum. Give a record of time and acceleration."
            )
    return 1e-3 if any(MILLISECONDS.search(text) for _, text in headings) else 1.0


def _time_step(times: np.ndarray, numbers: list[int]) -> float:
    """Return the even step of the ``times``, which stand on the lines with these ``numbers``."""
    if len(times) < 2:
        raise _LineError(numbers[0], "a record needs at least two rows.")
    steps = np.diff(times)
    dt = (times[-1] - times[0]) / (len(times) - 1)
    if steps.min() <= 0:
        at = int(np.argmax(steps <= 0)) + 1
        raise _LineError(
            numbers[at],
            f"the time {times[at]:g} does not come after {times[at - 1]:g}. "
            "The first column must be the time.",
        )
    if np.abs(times - np.linspace(times[0], times[-1], len(times))).max() > TIME_SLACK * dt:
        usual = np.median(steps)
        odd = np.abs(steps - usual)
        at = int(np.argmax(odd > odd.max() / 2))
        raise _LineError(
            numbers[at + 1],
            f"the time step is {steps[at]:.6g} here and {usual:.6g} elsewhere. "
            "A row is missing, or the record needs resampling to an even step.",
        )
    return float(dt)
