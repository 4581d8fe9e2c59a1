"""Filling ``{{name}}`` and ``{{name:format}}`` in a solver's input. All other text survives."""

import codecs
import contextlib
import itertools
import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...checks import suggest
from ...errors import InputError
from ..running.task import SetupError
from .dialects import NARROW

_NAME = r"[^\W\d]\w*"
# An index takes one value of an array; an empty one takes each, on copies of the line.
_PLACEHOLDER = re.compile(
    rf"\{{\{{(?P<escaped>!?)[ \t]*(?P<name>{_NAME})(?:\[[ \t]*(?P<index>\d{{0,9}})[ \t]*\])?"
    r"[ \t]*(?::(?P<form>[^{}:\n]*?)[ \t]*)?\}\}"
)
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_COUNT = re.compile(r"\{\{[ \t]*#[ \t]*(?::[ \t]*(\d{1,2})d?[ \t]*)?\}\}")
_FORMULA = re.compile(rf"\{{\{{[ \t]*(?=[^{{}}\n]*{_NAME})[\w. ()]*[-+*/^][-+*/^\w.: ()]*\}}\}}")
_WIDTH = re.compile(r"(?P<place>(?:.?[<>=^])?[-+ ]?)z?#?0?(?P<width>\d*)")
# A report quotes so many lines of a template, and so many characters of each.
MOST_QUOTED_LINES, LINES_AROUND, LONGEST_QUOTED_LINE = 200, 2, 500
# Many solvers read no more characters of a number than this.
LONGEST = 20
# A sign before a placeholder, or an exponent after it, makes the number that much longer.
_SIGN = re.compile(r"[-+][ \t]*\Z")
_EXPONENT = re.compile(r"[eEdD][-+]?\d+")
_PARAMETER = re.compile(r",([^,=\n]+)=[-+ \t]*\Z")
_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


def _fitted(value: float, width: int) -> str:
    """Write the most digits that fit. There is always a point, or Fortran would imply one."""
    texts = []
    for digits in range(17):
        mantissa, exponent = f"{value:#.{digits}e}".split("e")
        texts += [f"{value:#.{digits}f}", f"{mantissa}E{int(exponent)}"]
    fitting = [text for text in texts if len(text) <= width] or texts[:2]
    return min(fitting, key=lambda text: (abs(float(text) - value), len(text))).rjust(width)


def write_number(value: float, form: str) -> str:
    """Write by a Python format. A bare width such as ``10`` takes all the digits that fit."""
    if form.isdigit():
        text = _fitted(value, int(form))
    elif form.endswith("d"):
        if value != round(value):
            raise ValueError(f"{value!r} is not a whole number")
        text = format(round(value), form)
    else:
        text = format(float(value) if "." in form else value, form)
    width = _WIDTH.match(form)
    if width and width["width"] and len(text) > int(width["width"]):
        raise ValueError(f"{text} is wider than its field of {width['width']}")
    return text


def _with_point(text: str) -> str:
    """Add ``.0`` to a number that reads as an integer, in place of any padding."""
    if not re.fullmatch(r" *[-+]?\d+ *", text):
        return text
    return f"{text.strip()}.0".rjust(len(text))


def _within(text: str, value: float, room: int, form: str) -> str:
    """Return ``text``, or else the digits that fit in ``room``, in the field of ``form``."""
    if len(text.strip()) <= room:
        return text
    field = _WIDTH.match(form)
    return _fitted(value, room).strip().rjust(int(field["width"] or 0) if field else 0)


def _form_for(value: float, default: str) -> str:
    """Return the format for a value. An integer keeps only the field of ``default``, if it fits."""
    field = _WIDTH.match(default)
    if field and isinstance(value, numbers.Integral):
        form = f"{field['place']}{field['width']}d"
        if len(format(value, form)) <= int(field["width"] or LONGEST):
            return form
    return default


def check_format(form: object, where: str) -> str:
    try:
        if not isinstance(form, str) or not form:
            raise ValueError
        float(format(0 if form.endswith("d") else 0.0, form))
    except ValueError:
        raise InputError(
            f"{where}: {form!r} is not a number format. Give a Python format such as '.6e', "
            "'12.4f' or '8d', or a width alone, such as '10'."
        ) from None
    return form


def _shortened(line: str) -> str:
    if len(line) <= LONGEST_QUOTED_LINE:
        return line
    return f"{line[:LONGEST_QUOTED_LINE]} [the rest of this line is not shown]"


@dataclass(frozen=True)
class Template:
    """A template is a text with placeholders. Bytes that are not UTF-8 pass through unchanged.

    ``where`` names it in messages. In ``tcl`` a float keeps its point. With ``short_numbers``, each
    number fits what CalculiX reads.
    """

    where: str
    text: str
    tcl: bool = False
    short_numbers: bool = False

    def __post_init__(self) -> None:
        for match in _PLACEHOLDER.finditer(self.text):
            if match["form"] is not None and not match["escaped"] and match["index"] is None:
                check_format(match["form"], self._place(match))

    @classmethod
    def decode(cls, where: str, content: bytes) -> "Template":
        if encoding := _MARKS.get(content[:2]):
            # Editors write UTF-16 and solvers cannot read it.
            return cls(where, content[2:].decode(encoding, "replace"))
        return cls(where, content.removeprefix(codecs.BOM_UTF8).decode("utf-8", "surrogateescape"))

    def _place(self, match: re.Match[str]) -> str:
        line = self.text.count("\n", 0, match.start()) + 1
        return f"{self.where}, line {line}" if "\n" in self.text else self.where

    def quoted(self) -> str:
        """Return the text for a report. Of a long one, the lines around the placeholders stay."""
        lines = self.text.encode(errors="replace").decode().splitlines()
        kept = set(range(len(lines)))
        if len(lines) > MOST_QUOTED_LINES:
            filled = [k for k, line in enumerate(lines) if _PLACEHOLDER.search(line)]
            around = {k + shift for k in filled for shift in range(-LINES_AROUND, LINES_AROUND + 1)}
            kept = set(sorted(around & kept)[:MOST_QUOTED_LINES])
        quoted = []
        for is_kept, group in itertools.groupby(range(len(lines)), key=lambda k: k in kept):
            rows = list(group)
            if is_kept:
                quoted += [_shortened(lines[k]) for k in rows]
            else:
                quoted.append(f"[lines {rows[0] + 1} to {rows[-1] + 1} are not shown]")
        return "\n".join(quoted)

    def places(self) -> dict[str, str]:
        """Return the name of each placeholder without an index, and where it first stands."""
        first: dict[str, re.Match[str]] = {}
        for match in _PLACEHOLDER.finditer(self.text):
            if not match["escaped"] and match["index"] is None:
                first.setdefault(match["name"], match)
        return {name: self._place(match) for name, match in first.items()}

    def arrays(self) -> set[str]:
        """Return the names with an index. Given no array at all, these are the solver's text."""
        return {
            m["name"]
            for m in _PLACEHOLDER.finditer(self.text)
            if not m["escaped"] and m["index"] is not None
        }

    def refuse_formulas(self, variables: set[str]) -> None:
        """Refuse ``{{2*L}}``, which would reach the solver as it is. Some read that as zero."""
        for match in _FORMULA.finditer(self.text):
            if variables & set(re.findall(_NAME, match[0])):
                raise InputError(
                    f"{self._place(match)}: {match[0]} is a formula, but a placeholder can hold "
                    "only a name. Give the formula a name under `derived`, and put that name in "
                    "the placeholder."
                )

    def fill(self, values: Mapping[str, Any], default: str) -> str:
        """Return the text with ``values`` filled in, by default in the format ``default``."""

        def without_arrays(match: re.Match[str]) -> str:
            return self._text_for(match, values, default) if match["index"] is None else match[0]

        if not any(map(np.ndim, values.values())):
            return _PLACEHOLDER.sub(without_arrays, self.text)
        lines = _LINE.finditer(self.text)
        return "".join(self._fill_line(*line.span(), values, default) for line in lines)

    def _fill_line(self, start: int, end: int, values: Mapping[str, Any], default: str) -> str:
        """Fill one line. With ``{{E[]}}`` in it, make a copy of the line for each value."""
        matches = list(_PLACEHOLDER.finditer(self.text, start, end))
        repeating = [match for match in matches if match["index"] == "" and not match["escaped"]]
        lengths = {len(self._array(match, values)) for match in repeating}
        if len(lengths) > 1:
            raise SetupError(
                f"{self._place(repeating[0])}: the line is repeated for each value of its arrays, "
                "but the arrays differ in length. Put them on separate lines."
            )
        starts = [start, *(match.end() for match in matches)]
        ends = [*(match.start() for match in matches), end]
        literals = [self.text[a:b] for a, b in zip(starts, ends, strict=True)]
        if repeating and not literals[-1].endswith(("\n", "\r")):
            literals[-1] += "\n"
        parts = []
        for turn in range(lengths.pop() if repeating else 1):
            for literal, match in itertools.zip_longest(literals, matches):
                parts.append(_counted(literal, turn + 1) if repeating else literal)
                if match:
                    parts.append(self._text_for(match, values, default, turn))
        return "".join(parts)

    def _array(self, match: re.Match[str], values: Mapping[str, Any]) -> Any:
        if not np.ndim(values.get(match["name"], 0)):
            arrays = [name for name, value in values.items() if np.ndim(value)]
            hint = suggest(match["name"], arrays)
            raise SetupError(
                f"{self._place(match)}: {match['name']} has an index, but is not a random field or "
                f"an array. {hint}"
            )
        return values[match["name"]]

    def _text_for(
        self, match: re.Match[str], values: Mapping[str, Any], default: str, turn: int = 0
    ) -> str:
        """Return the text for one placeholder, in copy number ``turn`` of its line."""
        escaped, name, index, form = match.groups()
        if escaped:
            return match[0].replace("!", "", 1)
        value: Any = values[name] if index is None else None
        try:
            if index is not None:
                array, place = self._array(match, values), int(index or turn)
                if place >= len(array):
                    raise ValueError(
                        f"it has only {len(array):,} values, which are numbered from 0"
                    )
                value = array[place]
            if isinstance(value, str):
                if form:
                    raise ValueError(f"{value!r} is text, which takes no format")
                return value
            entries = np.ravel(value).tolist() if np.ndim(value) else [value]
            return " ".join(self._number(match, entry, default) for entry in entries)
        except (ValueError, OverflowError) as error:
            raise SetupError(
                f"{self._place(match)}: {name} cannot be written, because {error}. Change the "
                "placeholder or its format."
            ) from None

    def _number(self, match: re.Match[str], value: float, default: str) -> str:
        form = match["form"] or _form_for(value, default)
        text = write_number(value, form)
        is_real = not isinstance(value, numbers.Integral) and not form.endswith("d")
        if self.tcl and is_real and self._stands_alone(match):
            text = _with_point(text)
        if self.short_numbers and math.isfinite(value) and not form.endswith("d"):
            text = _within(text, value, self._room(match), form)
        return text

    def _stands_alone(self, match: re.Match[str]) -> bool:
        """Return False for ``node{{k}}``, and for ``{{L}}.0``, which brings its own point."""
        before = self.text[max(match.start() - 1, 0) : match.start()]
        after = self.text[match.end() : match.end() + 1]
        return not (before.isalnum() or before in ("_", ".") or after in ("_", "."))

    def _room(self, match: re.Match[str]) -> int:
        """Return how many characters CalculiX reads of a number in this place."""
        before = self.text[max(match.start() - 80, 0) : match.start()]
        parameter = _PARAMETER.search(before)
        room = NARROW.get("".join(parameter[1].upper().split()), LONGEST) if parameter else LONGEST
        if _SIGN.search(before):
            room -= 1
        if exponent := _EXPONENT.match(self.text, match.end()):
            room -= len(exponent[0])
        return room

    def adapts(self, value: float, default: str) -> bool:
        """Return whether the solver's needs change how a placeholder would write ``value``."""
        for match in _PLACEHOLDER.finditer(self.text):
            with contextlib.suppress(ValueError):  # its format does not take such a value
                plain = write_number(value, match["form"] or default)
                if not match["escaped"] and self._number(match, value, default) != plain:
                    return True
        return False


def _counted(text: str, count: int) -> str:
    """Fill in ``{{#}}``."""
    return _COUNT.sub(lambda match: str(count).rjust(int(match[1] or 0)), text)
