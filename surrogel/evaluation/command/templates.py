"""Filling ``{{name}}`` and ``{{name:format}}`` in a solver's input. All other text survives."""

import codecs
import contextlib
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
_COUNT = re.compile(r"\{\{[ \t]*#[ \t]*(?::[ \t]*(\d{1,2})d?[ \t]*)?\}\}")
_FORMULA = re.compile(rf"\{{\{{[ \t]*(?=[^{{}}\n]*{_NAME})[\w. ()]*[-+*/^][-+*/^\w.: ()]*\}}\}}")
_WIDTH = re.compile(r"(?P<place>(?:.?[<>=^])?[-+ ]?)z?#?0?(?P<width>\d*)")
# Many solvers read no more characters of a number than this.
LONGEST = 20
# A sign before a placeholder, or an exponent after it, makes the number that much longer.
_SIGN = re.compile(r"[-+][ \t]*\Z")
_EXPONENT = re.compile(r"[eEdD][-+]?\d+")
_PARAMETER = re.compile(r",([^,=\n]+)=[-+ \t]*\Z")
_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


def _fitted(value: float, width: int) -> str:
    """The most digits that fit. There is always a point, or Fortran would imply one."""
    texts = []
    for digits in range(17):
        mantissa, exponent = f"{value:#.{digits}e}".split("e")
        texts += [f"{value:#.{digits}f}", f"{mantissa}E{int(exponent)}"]
    fitting = [text for text in texts if len(text) <= width] or texts[:2]
    return min(fitting, key=lambda text: (abs(float(text) - value), len(text))).rjust(width)


def write_number(value: float, form: str) -> str:
    """By a Python format; a bare width such as ``10`` gives the most digits that fit it."""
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
    """A number that reads as an integer gets ``.0``, in place of its padding where it has any."""
    if not re.fullmatch(r" *[-+]?\d+ *", text):
        return text
    return f"{text.strip()}.0".rjust(len(text))


def _within(text: str, value: float, room: int, form: str) -> str:
    """``text``, or else as many digits as fit in ``room``, in the field that ``form`` gives."""
    if len(text.strip()) <= room:
        return text
    field = _WIDTH.match(form)
    return _fitted(value, room).strip().rjust(int(field["width"] or 0) if field else 0)


def _form_for(value: float, default: str) -> str:
    """An integer keeps only the field of the ``default`` format, if it fits there."""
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
            f"{where}: {form!r} is not a number format. Examples: '.6e', '12.4f', '8d', or a "
            "width alone, such as '10'."
        ) from None
    return form


@dataclass(frozen=True)
class Template:
    """``where`` names it in messages. Bytes that are not UTF-8 pass through unchanged.

    In ``tcl`` a float keeps its point. With ``short_numbers``, each fits what CalculiX reads.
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

    def places(self) -> dict[str, str]:
        """Each placeholder's name, and where it first stands."""
        first: dict[str, re.Match[str]] = {}
        for match in _PLACEHOLDER.finditer(self.text):
            if not match["escaped"] and match["index"] is None:
                first.setdefault(match["name"], match)
        return {name: self._place(match) for name, match in first.items()}

    def arrays(self) -> set[str]:
        """The names that stand with an index. With no array at all, that is the solver's text."""
        return {
            m["name"]
            for m in _PLACEHOLDER.finditer(self.text)
            if not m["escaped"] and m["index"] is not None
        }

    def refuse_formulas(self, variables: set[str]) -> None:
        """``{{2*L}}`` would reach the solver as it stands, and some read such a field as zero."""
        for match in _FORMULA.finditer(self.text):
            if variables & set(re.findall(_NAME, match[0])):
                raise InputError(
                    f"{self._place(match)}: {match[0]} is a formula, but a placeholder holds one "
                    "name. Give the formula a name under `derived`."
                )

    def fill(self, values: Mapping[str, Any], default: str) -> str:
        def plainly(match: re.Match[str]) -> str:
            return self._one(match, values, default, 0) if match["index"] is None else match[0]

        if not any(map(np.ndim, values.values())):
            return _PLACEHOLDER.sub(plainly, self.text)
        lines, start = [], 0
        for line in re.findall(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+", self.text):
            matches = list(_PLACEHOLDER.finditer(self.text, start, start + len(line)))
            each = [m for m in matches if m["index"] == "" and not m["escaped"]]
            if len(sizes := {len(self._array(m, values)) for m in each}) > 1:
                raise SetupError(f"{self._place(each[0])}: the arrays differ in length.")
            for turn in range(sizes.pop() if each else 1):
                parts, end = [], start
                for match in matches:
                    parts += [
                        self.text[end : match.start()],
                        self._one(match, values, default, turn),
                    ]
                    end = match.end()
                parts.append(self.text[end : start + len(line)])
                if each:
                    parts[::2] = [_counted(part, turn + 1) for part in parts[::2]]
                lines.append(
                    "".join(parts) + "\n" * (bool(each) and not line.endswith(("\n", "\r")))
                )
            start += len(line)
        return "".join(lines)

    def _array(self, match: re.Match[str], values: Mapping[str, Any]) -> Any:
        if not np.ndim(values.get(match["name"], 0)):
            arrays = [name for name, value in values.items() if np.ndim(value)]
            hint = suggest(match["name"], arrays)
            raise SetupError(f"{self._place(match)}: {match['name']} is no field or array. {hint}")
        return values[match["name"]]

    def _one(self, match: re.Match[str], values: Mapping[str, Any], default: str, turn: int) -> str:
        escaped, name, index, form = match.groups()
        if escaped:
            return match[0].replace("!", "", 1)
        value: Any = values[name] if index is None else None
        try:
            if index is not None:
                if (place := int(index or turn)) >= len(array := self._array(match, values)):
                    raise ValueError(f"it has {len(array):,} values, which count from 0")
                value = array[place]
            if isinstance(value, str):
                if form:
                    raise ValueError(f"{value!r} is text, which takes no format")
                return value
            numbers = np.ravel(value).tolist() if np.ndim(value) else [value]
            return " ".join(self._number(match, n, default) for n in numbers)
        except (ValueError, OverflowError) as error:
            raise SetupError(
                f"{self._place(match)}: {name} cannot be written, as {error}. Change its "
                "format; a width alone, such as {{x:10}}, fits any number to its field."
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
        """It does not in ``node{{k}}``, nor in ``{{L}}.0``, which brings its own point."""
        before = self.text[max(match.start() - 1, 0) : match.start()]
        after = self.text[match.end() : match.end() + 1]
        return not (before.isalnum() or before in ("_", ".") or after in ("_", "."))

    def _room(self, match: re.Match[str]) -> int:
        """How many characters CalculiX reads of a number in this place."""
        before = self.text[max(match.start() - 80, 0) : match.start()]
        parameter = _PARAMETER.search(before)
        room = NARROW.get("".join(parameter[1].upper().split()), LONGEST) if parameter else LONGEST
        if _SIGN.search(before):
            room -= 1
        if exponent := _EXPONENT.match(self.text, match.end()):
            room -= len(exponent[0])
        return room

    def adapts(self, value: float, default: str) -> bool:
        """Whether the solver's needs change how one of the placeholders would write ``value``."""
        for match in _PLACEHOLDER.finditer(self.text):
            with contextlib.suppress(ValueError):  # its format does not take such a value
                plain = write_number(value, match["form"] or default)
                if not match["escaped"] and self._number(match, value, default) != plain:
                    return True
        return False


def _counted(text: str, count: int) -> str:
    return _COUNT.sub(lambda match: str(count).rjust(int(match[1] or 0)), text)
