"""Seeing that a solver's output is cut off or ragged.

Many complete outputs lack the last line end, so that alone proves nothing. It does once the last
line is less than the lines before it: it has fewer numbers, or a number in a shorter form.

Lines are compared by their *shape*, which is the line with each number replaced by a NUL. The
*peers* of a number are those in the same place of other lines of that shape.
"""

import bisect
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, NoReturn

from ...errors import InputError
from ...io.tables import Table, is_number

_NUMBER = re.compile(r"[-+]?(?=\.?\d)(\d*)(?:\.(\d*))?(?:[edq][-+]?(\d+))?", re.IGNORECASE)
# No digit yet, or the first of the two that C, Fortran and Python write.
_OPEN_EXPONENT = re.compile(r"[\d.][edq](?:[-+][01]?)?$", re.IGNORECASE)
# At the end of a line: an exponent, a sign or a point with no digit after it.
_BEGUN_NUMBER = re.compile(r"(?i)(?:(?<=[\d.])[edq][-+]?|(?<![-+\d.])[-+]?\.?)$")
_ONLY_NUMBERS = re.compile(r"[\0 ,;|]*")
_NO_VALUE = re.compile(r"(?i)[-*?]*|n/?a|null|none")
_PROSE = re.compile(r"(?i)[:=]|\b(?:\d+|of|for|the|and|at|in)\b")
# A number with more digits than this was written by `repr`, in no fixed form.
MOST_FIXED_DIGITS = 12
# This many numbers with as many decimals, none ending in 0, are seldom those of %g.
MANY_PEERS = 8
# The last line is compared with this many above it.
LINES_COMPARED = 1000


class _Digits(NamedTuple):
    """These are a number's digits before and after its point, and in its exponent."""

    whole: str
    decimals: str | None
    exponent: str | None

    @property
    def places(self) -> int:
        return len(self.decimals or "")

    @property
    def digits(self) -> int:
        return len((self.whole + (self.decimals or "")).lstrip("0"))


def _numbers(text: str) -> list[_Digits]:
    return [_Digits(*match.groups()) for match in _NUMBER.finditer(text)]


def _shape(line: str) -> str:
    """Return the line with a NUL for each number, and single spaces."""
    return " ".join(_NUMBER.sub(" \0 ", line).split())


def _is_shortened(last: _Digits, peers: Sequence[_Digits]) -> bool:
    """Return whether ``last`` is only the start of a number written like its ``peers``."""
    peers = [peer for peer in peers if peer.digits or peer.places > 1] or peers  # %g writes 0
    if not peers:
        return False
    if last.exponent is not None:
        return len(last.exponent) < min((len(p.exponent) for p in peers if p.exponent), default=0)
    if all(peer.exponent for peer in peers):
        # Where the exponent is left out as it is not needed, 0.00012 follows 9.1e-05.
        leading_zero = any(not peer.whole.strip("0") for peer in peers)
        return len(last.whole) <= 1 and (last.whole != "0" or not last.decimals or leading_zero)
    if last.places >= min(peer.places for peer in peers):
        return False
    if not last.decimals or 2 * last.digits < min(peer.digits for peer in peers):
        return True
    padded = any(p.decimals and p.decimals.endswith("0") for p in peers)
    digits = {peer.digits for peer in peers}  # which %g holds steady, as %f does the decimals
    digits_vary = len(digits) > 1 and last.digits < max(digits)
    is_fixed_format = padded or digits_vary or len(peers) >= MANY_PEERS
    same_places = all(peer.places == peers[0].places for peer in peers)
    return is_fixed_format and same_places and peers[0].places <= MOST_FIXED_DIGITS


def _refuse(number: int, line: str, why: str) -> NoReturn:
    raise InputError(f"it is cut off or ragged: line {number}, {line.strip()[-80:]!r}, {why}.")


def _refuse_end(lines: Sequence[str]) -> NoReturn:
    why = "stops short and has no line end. If it is complete, have the solver end the line"
    _refuse(len(lines), lines[-1], why)


def _lacks_numbers(shape: str, above: str) -> bool:
    """Return whether a shape is the start of the one ``above``, and lacks only numbers."""
    rest = above.removeprefix(shape)
    return "\0" in shape and rest != above and "\0" in rest and bool(_ONLY_NUMBERS.fullmatch(rest))


def _check_rows(lines: Sequence[str], read: Mapping[int, int]) -> None:
    """Refuse a row with fewer numbers than the one above. ``read`` counts the values by line."""
    last = max((k for k, line in enumerate(lines) if line.strip()), default=0)
    for k in sorted({*read, last} - {0}):
        here, before = read.get(k, 0), read.get(k - 1, 0)
        if not (here or before) or not _lacks_numbers(_shape(lines[k]), _shape(lines[k - 1])):
            continue
        own = _numbers(lines[k])
        if max(here, before) > 1:  # one list over several lines may end anywhere
            wrong = _is_shortened(own[-1], _numbers(lines[k - 1])[len(own) - 1 : len(own)])
        else:  # a lone number may be a total or an end mark
            wrong = bool(here and before) or (k == last and len(own) > 1)
        if wrong:
            _refuse(k + 1, lines[k], "has fewer numbers than the line above")


def _headings(lines: Sequence[str], read: Iterable[int], shapes: set[str]) -> set[str]:
    """Return the shape of the line over each block of numbers that is read."""
    found = set()
    floor = 0
    for k in sorted(read):
        if _ONLY_NUMBERS.fullmatch(_shape(lines[k])):
            above = (_shape(lines[j]) for j in range(k - 1, floor - 1, -1))
            found.add(next((shape for shape in above if re.search(r"[^\W\d]", shape)), ""))
        floor = k + 1
    return found - shapes - {""}


def _neighbours(lines: Sequence[str]) -> list[_Digits]:
    """Return the two numbers before the last, if they share a form that it would have too."""
    *peers, last = _numbers("\n".join(lines[-3:]))[-3:]
    if len(peers) < 2 or not peers[0].places == peers[1].places <= MOST_FIXED_DIGITS:
        return []
    in_row = len(_numbers(lines[-1])) > 2 and peers[0].places > 2 and last.decimals is not None
    return peers if in_row or all(peer.exponent for peer in peers) else []


def _check_end(lines: Sequence[str], read: Mapping[int, int]) -> None:
    """Refuse a text that stops after a heading, or within a line like those that are read."""
    *whole, last = lines
    last_is_read = len(whole) in read
    previous_is_read = len(whole) - 1 in read
    whole_read = [k for k in read if k < len(whole)]
    shapes = {_shape(lines[k]) for k in whole_read}
    headings = _headings(lines, whole_read, shapes)
    final = next(k for k in range(len(whole), -1, -1) if lines[k].strip())
    if final > max(read) and _shape(lines[final]) in headings:
        _refuse(final + 1, lines[final], "heads a block that has no values")
    if not last.strip():
        return
    if whole and (last_is_read or previous_is_read) and _ONLY_NUMBERS.fullmatch(_shape(whole[-1])):
        shapes.add(_shape(whole[-1]))

    shape = _shape(_BEGUN_NUMBER.sub("", last))
    if shape in shapes or last_is_read:
        if _OPEN_EXPONENT.search(last):
            _refuse_end(lines)
        if shape.endswith("\0") and not last[-1].isspace():
            above = whole[-LINES_COMPARED:]
            peers = [_numbers(line)[-1] for line in above if _shape(line) == shape]
            if not peers and last_is_read:
                peers = _neighbours(lines)
            if _is_shortened(_numbers(last)[-1], peers):
                _refuse_end(lines)
    expected = shapes if last_is_read else shapes | headings
    if shape not in shapes and any(other.startswith(shape) for other in expected):
        _refuse_end(lines)


def check_text(text: str, places: Sequence[int]) -> None:
    """Raise an `InputError` if the lines with values at these ``places`` are not whole."""
    if places and text.strip():
        lines = text.split("\n")
        ends = list(itertools.accumulate(len(line) + 1 for line in lines))
        read = Counter(bisect.bisect_right(ends, place) for place in places)
        _check_end(lines, read)
        _check_rows(lines, read)


def check_table(table: Table, text: str, *, by_name: bool) -> None:
    """Raise an `InputError` if a ``table`` that was read from ``text`` is not whole."""
    if table.separator != ",":
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    lines, rows = text.split("\n"), table.rows
    header_width, *widths = table.widths
    if rows[-1].line > len(lines):  # in an encoding that logs are not read in
        lines = ["" for _ in range(rows[-1].line + 1)]
    filled = max(k + 1 for row in rows for k, cell in enumerate(row.cells) if cell)
    # What stands over numbers that are set apart by spaces may be a title, or headings with spaces.
    above = lines[rows[0].line - 2].strip()
    may_be_title = (
        len(rows) > 1
        or not above
        or bool(_PROSE.search(above))
        or len(re.split(r"\s{2,}", above)) == filled
    )
    ignores_header = table.separator == " " and may_be_title and not by_name
    needed = filled if ignores_header else max(filled, header_width)
    for row, width in zip(rows, widths, strict=True):
        if width < needed:
            _refuse(row.line, lines[row.line - 1], f"has {width} of {needed} columns")
    _check_last_row(table, lines, filled)
    if len(rows) == 1 and rows[0].line > 1:  # the row above a fragment passes for its header
        _check_rows(lines, dict.fromkeys((rows[0].line - 2, rows[0].line - 1), 1))


def _check_last_row(table: Table, lines: Sequence[str], filled: int) -> None:
    *rows, last = table.rows
    line = lines[last.line - 1]
    lacks_line_end = last.line == len(lines)
    if lacks_line_end:
        column = [row.cells[filled - 1].replace(",", ".") for row in rows]
        cell = last.cells[filled - 1].replace(",", ".")
        open_ended = re.search(r"[\d.,]$", line)
        if not cell and all(map(is_number, column)):
            _refuse_end(lines)
        if not rows:
            _check_end(lines, {last.line - 1: 1})
        elif re.match(r"[-+]?\.?\d", cell) and _OPEN_EXPONENT.search(line):
            _refuse_end(lines)
        elif open_ended and _NUMBER.fullmatch(cell):
            peers = [_numbers(other)[0] for other in column if _NUMBER.fullmatch(other)]
            if _is_shortened(_numbers(cell)[0], peers):
                _refuse_end(lines)
    for k, cell in enumerate(last.cells[1:], 1):
        stray = _NO_VALUE.fullmatch(cell) is None or (cell == "-" and lacks_line_end)
        if stray and rows and not is_number(cell) and all(is_number(r.cells[k]) for r in rows):
            _refuse(last.line, line, f"has {cell!r} in a column of numbers")
