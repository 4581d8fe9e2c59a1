"""Reading a number or an array from what a solver wrote."""

import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...checks import Array, choice, count
from ...errors import InputError
from ...io.tables import read_table
from ...io.textfiles import parse_number
from ...model.functions.outputs import real_array
from ...model.functions.remarks import index_labels, label_array
from ...phrases import plural
from ..running.processes import STDERR, STDOUT
from ..running.task import RunFailed, SetupError, error_reason
from . import calculix, opensees
from .cutoff import check_table, check_text
from .deck import inside

PICKS: dict[str, Callable[[Any], float | Array]] = {
    "first": lambda values: values[0],
    "last": lambda values: values[-1],
    "min": lambda values: float(np.min(values)),
    "max": lambda values: float(np.max(values)),
    "absmax": lambda values: float(np.max(np.abs(values))),
    "all": lambda values: np.array(values, dtype=float),
}
# The kinds of address, and the further keys of each.
_KINDS = {
    "regex": (),
    "json": (),
    "column": (),
    "calculix": calculix.KEYS,
    "opensees": opensees.KEYS,
}
_FORMATS = {"calculix": calculix.CalculixBlock.of, "opensees": opensees.Recorder.of}
_FURTHER = tuple(dict.fromkeys(key for keys in _KINDS.values() for key in keys))
KEYS = ("file", *_KINDS, *_FURTHER, "pick")
# What a pattern such as ([-\d.]+) leaves behind of 1.5D+03, 1.5E+03 or 1.5-103.
_EXPONENT = re.compile(
    r"(?<=[\d.])(?:[edq][-+]?\d+|[-+]\d{3}(?![\d.]))|(?<=[\d.][edq])[-+]\d+", re.I
)
_CUT_EXPONENT = re.compile(
    r"(?<=[\d.])(?:[edq][-+](?!\S)|e$|[dq]\Z)|(?<=[\d.][edq])[-+](?!\S)", re.I | re.M
)

# Such as "CalculiX Version 2.20". A solver prints it within the first bytes of its log.
_VERSION = re.compile(
    r"\b(?:[a-z][\w/+-]{0,30} ){0,2}(?:version|release)\b[ :=]*v?\d+(?:\.\d+)+", re.I
)
BANNER_BYTES = 4000


class _Values(NamedTuple):
    """These are the numbers that were read, with a label for each if the file gives any."""

    numbers: list[float]
    labels: Sequence[str] = ()


@dataclass(frozen=True)
class Reader:
    """A reader says where an output stands: in ``file``, at the address ``what`` of some ``kind``.

    Journals hold a digest of its repr, so the names of the class and its fields must stay.
    """

    file: str
    kind: str
    what: str | int | calculix.CalculixBlock | opensees.Recorder
    pick: str | None

    def __str__(self) -> str:
        where = "standard output" if self.file == STDOUT else self.file
        how = {"regex": "the regex ", "json": "the JSON path ", "column": "the column "}
        picked = f"; pick {self.pick}" if self.pick else ""
        return f"from {where}, {how.get(self.kind, '')}{self.what}{picked}"


def pattern(what: str, text: Any) -> re.Pattern[str]:
    try:
        return re.compile(text, re.MULTILINE)
    except (re.error, TypeError, ValueError) as error:
        raise InputError(f"{what}: {text!r} is not a regular expression ({error}).") from None


def reader(name: str, spec: Any) -> Reader | Callable[[Path], Any]:
    """Check one entry of ``outputs``, and return its reader."""
    if callable(spec):
        return spec  # type: ignore[no-any-return]
    what = f"The output {name!r}"
    keys = list(spec) if isinstance(spec, Mapping) else []
    for key in keys:
        choice(f"key of the output {name!r}:", key, KEYS)
    kinds = [kind for kind in _KINDS if kind in keys]
    if len(kinds) != 1:
        raise InputError(
            f"{what} must be a function of the run's folder, or a mapping with exactly one of "
            f"regex, json, column, calculix and opensees, got {spec!r}."
        )
    kind, address = kinds[0], spec[kinds[0]]
    if stray := [key for key in _FURTHER if key in spec and key not in _KINDS[kind]]:
        is_of_analysis = (kind, stray[0]) == ("opensees", "step")
        advice = (
            " To read one analysis of several, give that analysis a recorder of its own."
            if is_of_analysis
            else ""
        )
        raise InputError(
            f"{what}: the key {stray[0]} does not go with {kind}, so leave it out.{advice}"
        )
    if kind in _FORMATS:
        if "file" not in spec:
            raise InputError(
                f"{what} needs the key file, with the name of the result file to read."
            )
        address = _FORMATS[kind](what, spec)
        spec = {"pick": "all", **spec}
    elif kind == "column" and not isinstance(address, str):
        address = count(f"{what}: column", address)
    elif not isinstance(address, str):
        raise InputError(f"{what}: {kind} must be text, got {address!r}.")
    if kind == "regex" and pattern(what, address).groups != 1:
        raise InputError(
            f"{what}: the regex needs exactly one group in parentheses, around the number, as in "
            "'stress = (\\S+)'. Write any other group as (?:...)."
        )
    pick = None if spec.get("pick") is None else choice("pick", spec["pick"], PICKS)
    return Reader(inside(f"{what}: file", spec.get("file", STDOUT)), kind, address, pick)


def _text(path: Path) -> str:
    """Read a file leniently. Logs mix encodings, and only their numbers matter."""
    data = path.read_bytes()
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        text = data.decode("utf-16", "replace")
    else:
        text = data.decode("utf-8-sig", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a")


def log_text(folder: Path) -> str:
    """Return what a run printed."""
    return "\n".join(_text(folder / name) for name in (STDOUT, STDERR) if (folder / name).exists())


def printed_version(folder: Path) -> str:
    """Return the version that a run printed at its start, or an empty text."""
    for name in (STDOUT, STDERR):
        if (folder / name).is_file():
            with (folder / name).open("rb") as log:
                banner = log.read(BANNER_BYTES).decode(errors="replace")
            if match := _VERSION.search(banner):
                return match[0]
    return ""


def _by_regex(path: Path, regex: str) -> _Values:
    text = _text(path)
    values, places = [], []
    for match in re.finditer(regex, text, re.MULTILINE):
        if match[1] is None:
            continue
        exponent = _EXPONENT.match(text, match.end(1))
        if not exponent and _CUT_EXPONENT.match(text, match.end(1)):
            raise InputError(f"it is cut off in the exponent of {match[1].strip()}.")
        values.append(match[1] + exponent[0] if exponent else match[1])
        places.append(match.end(1) - len(match[1].lstrip()))
    check_text(text, places)
    return _Values([_solver_number(value) for value in values])


def _solver_number(text: str) -> float:
    """Parse a number that may end a sentence. The stars of an overflowed Fortran field are NaN."""
    if "***" in text or "nan" in text.lower():
        return math.nan
    return parse_number(text.strip().rstrip(",;").removesuffix("."))


# Stands for the value of a key that a JSON object gives twice, with different values.
_REPEATED = object()


def _json_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        differs = key in members and members[key] != value
        members[key] = _REPEATED if differs else value
    return members


def _by_json(path: Path, address: str) -> _Values:
    text = _text(path)
    value = json.loads(text, object_pairs_hook=_json_object)
    if isinstance(value, int | float):  # all else has a closing mark, or json refuses it
        check_text(text, [0])
    steps = address.split(".") if address else []
    while steps:
        if isinstance(value, list) and re.fullmatch(r"-?\d+", steps[0]):
            value, steps = value[int(steps[0])], steps[1:]
            continue
        # A key may itself hold dots.
        keys = [".".join(steps[:n]) for n in range(len(steps), 0, -1)]
        key = next((key for key in keys if isinstance(value, dict) and key in value), None)
        if key is None:
            held = f"; it has {', '.join(list(value)[:20])}" if isinstance(value, dict) else ""
            raise InputError(f"there is no {steps[0]!r}{held}.")
        value, steps = value[key], steps[key.count(".") + 1 :]
        if value is _REPEATED:
            raise SetupError(
                f"the key {key!r} appears twice in one object, with different values. Have the "
                "solver write it once."
            )
    return _Values([_json_number(item) for item in (value if isinstance(value, list) else [value])])


def _json_number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise InputError(f"{json.dumps(value, default=lambda _: None):.60} is not a number.")
    return parse_number(value) if isinstance(value, str) else float(value)


def _by_column(path: Path, column: str | int) -> _Values:
    table = read_table(path, expect=[column] if isinstance(column, str) else [])
    place = table.column(column) if isinstance(column, str) else column - 1
    if place >= len(table.headers):
        raise InputError(f"it has only {plural(len(table.headers), 'column')}.")
    if table.separator:
        check_table(table, _text(path), by_name=isinstance(column, str))
    numbers = [table.number(row, place, finite=False) for row in table.rows]
    if place == 0 or not isinstance(column, str):
        return _Values(numbers)
    # The first column of a table with headings names its rows.
    return _Values(numbers, [f"{table.headers[0]} {row.cells[0]}".strip() for row in table.rows])


def _by_format(path: Path, how: calculix.CalculixBlock | opensees.Recorder) -> _Values:
    numbers, labels = how.read(_text(path), path)
    return _Values(list(numbers), labels)


def _read(name: str, how: Reader, folder: Path) -> tuple[float | Array, Sequence[str]]:
    """Return the output, and the labels of all the values that it was picked from."""
    path, what = folder / how.file, f"the output {name!r}"
    if not path.is_file():
        raise RunFailed(f"{what} is missing: the run wrote no {how.file}.")
    by_kind: dict[str, Any] = {"regex": _by_regex, "json": _by_json, "column": _by_column}
    try:
        values, labels = by_kind.get(how.kind, _by_format)(path, how.what)
    except (ValueError, IndexError) as error:
        raise RunFailed(f"{what} cannot be read from {how.file}: {error}") from None
    except SetupError as error:
        raise SetupError(f"for {what} in {how.file}, {error}") from None
    if not values:
        raise RunFailed(
            f"{what} is missing: nothing in {how.file} matches {how.kind} '{how.what}'."
        )
    if how.pick is None and len(np.unique(values)) > 1:
        raise SetupError(
            f"{how.file} has {len(values)} values for {what}. Say which to use with the key pick, "
            f"set to one of {', '.join(PICKS)}."
        )
    return PICKS[how.pick or "last"](values), labels


def _by_function(name: str, function: Callable[[Path], Any], folder: Path) -> Any:
    try:
        return function(folder)
    except (TypeError, AttributeError, KeyError) as error:
        # This is how `re.search(...)[1]` and `results["u"]` say that the solver wrote no value.
        if isinstance(error, KeyError) or "NoneType" in str(error):
            raise RunFailed(f"the output {name!r} is missing ({error_reason(error)})") from error
        raise


def read_output(name: str, how: Reader | Callable[[Path], Any], folder: Path) -> float | Array:
    if isinstance(how, Reader):
        value, labels = _read(name, how, folder)
    else:
        value = _by_function(name, how, folder)
        labels = index_labels(value)
    if isinstance(value, np.ndarray) and value.size == 1 and not isinstance(how, Reader):
        value = value.item()
    array = real_array(float(value) if isinstance(value, Fraction) else value)
    if array is None or array.dtype.kind == "b" or array.ndim > 1 or not array.size:
        raise SetupError(
            f"the function for the output {name!r} returned {value!r:.60}, not a number or a 1-D "
            "array of numbers."
        )
    if np.isnan(array).any():
        raise RunFailed(f"the output {name!r} is NaN or overflows its field.")
    if not array.ndim:
        return float(array)
    output = array.astype(float)
    label_array(output, labels)
    return output
