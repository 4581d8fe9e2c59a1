"""A study's variables and their correlation, typed in or taken from a table."""

import math
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ..checks import number
from ..design.variable import Design
from ..errors import InputError, SurrogelWarning
from ..io.tables import Table, is_number, read_table
from ..io.textfiles import plain_digits, plain_name
from ..model.distribution import Distribution, Truncated
from ..model.families import FAMILIES
from .document import Node, Percent, pick

# A variable as it was written: "distribution" and the numbers, under their proper keys.
Spec: TypeAlias = dict[str, Any]
Pairs: TypeAlias = dict[tuple[str, str], float]

# The joint law holds matrices of this size squared.
MAX_VARIABLES = 2000
# A cov above this is far more often a percentage without its sign than a real spread.
SUSPECT_COV = 2.0
# A figure given twice, as std and as cov, may differ by the rounding in a printed table.
ROUNDING = 0.02

_NAME_COLUMNS = ("symbol", "name", "variable", "random variable", "parameter", "نام", "متغیر")
_KEYS = {
    "distribution": ("dist", "distribution type", "type", "family", "توزیع"),
    "mean": ("mean value", "average", "میانگین"),
    "std": ("sd", "stdev", "std dev", "standard deviation", "انحراف معیار"),
    "cov": ("cv", "coefficient of variation", "ضریب تغییرات"),
    "lower": ("lower bound", "min", "minimum"),
    "upper": ("upper bound", "max", "maximum"),
    "shape": (),
    "value": (),
}
KEY_SYNONYMS = {other: key for key, others in _KEYS.items() for other in others}
_FAMILIES = {
    "normal": ("gauss", "gaussian", "نرمال"),
    "lognormal": ("لگ نرمال", "لوگ نرمال"),
    "gumbel": ("gumbel max", "گامبل"),
    "weibull": ("وایبول", "ویبول"),
    "gamma": ("گاما",),
    "exponential": ("نمایی",),
    "gev": ("generalized extreme value", "generalised extreme value"),
    "uniform": ("یکنواخت",),
    "constant": ("deterministic", "fixed", "ثابت", "قطعی"),
}
_FAMILY_SYNONYMS = {other: family for family, others in _FAMILIES.items() for other in others}


def family_name(word: object) -> str:
    return pick("distribution", word, [*FAMILIES, "constant"], _FAMILY_SYNONYMS)


def _as_written(written: object, value: float) -> float:
    """``value`` as an integer if it was written as one, which a constant then stays."""
    digits = plain_digits(str(written)).strip()
    return int(digits) if re.fullmatch(r"[-+]?\d{1,300}", digits) else value


def read_spec(node: Node) -> Spec:
    if not isinstance(node.value, dict):
        return {"value": _as_written(node.value, node.number())}
    spec: Spec = {}
    for key, field in node.fields(_KEYS, KEY_SYNONYMS).items():
        with field.blame():
            if key == "distribution":
                spec[key] = family_name(field.value)
            elif (key, field.value) not in (("lower", -math.inf), ("upper", math.inf)):
                spec[key] = _as_written(field.value, field.number())
    return spec


def build(name: str, spec: Spec) -> Distribution | float:
    """The law or the constant. ``lower`` and ``upper`` cut a family that has no bounds."""
    given = dict(spec)
    family = given.pop("distribution", None)
    if family == "constant" or (family is None and given.keys() == {"value"}):
        return _constant(given)
    if family is None:
        raise InputError('It needs a distribution, such as "normal" or "constant".')
    if "value" in given:
        raise InputError(f"A {family} variable takes a mean; only a constant has a value.")
    if ("shape" in given) != (family == "gev"):
        raise InputError("gev needs a shape, and no other distribution takes one.")
    _check_spread(name, given)
    if family == "uniform":
        return _uniform(given)
    if "mean" not in given:
        raise InputError(f"A {family} variable needs a mean.")
    cut = {key: given.pop(key) for key in ("lower", "upper") if key in given and family != "beta"}
    law = FAMILIES[family](**given)
    return Truncated(law, **cut) if cut else law


def _constant(given: Spec) -> float:
    given = {key: value for key, value in given.items() if value or key not in ("std", "cov")}
    if given.keys() not in ({"value"}, {"mean"}):
        raise InputError(f"A constant has one value and nothing else; got {', '.join(given)}.")
    (value,) = given.values()
    return value if isinstance(value, int) else float(value)


def _check_spread(name: str, given: Spec) -> None:
    """Refuses what has two readings, and leaves one of ``std`` and ``cov`` where both agree."""
    if isinstance(given.get("std"), Percent) and not isinstance(given.get("mean"), Percent):
        raise InputError("std is in the variable's own units. For a share of the mean, write cov.")
    if given.get("cov", 0) > SUSPECT_COV and not isinstance(given["cov"], Percent):
        cov = given["cov"]
        warnings.warn(
            f"The cov of {name} is {cov:g}, which is {100 * cov:g}%. If {cov:g}% is meant, write "
            f'{cov / 100:g} or "{cov:g}%".',
            SurrogelWarning,
            stacklevel=3,
        )
    if given.keys() >= {"mean", "std", "cov"}:
        implied = abs(given["mean"]) * given.pop("cov")
        if not math.isclose(given["std"], implied, rel_tol=ROUNDING):
            raise InputError(f"std is {given['std']:g}, but cov makes it {implied:g}. Give one.")


def _uniform(given: Spec) -> Distribution:
    """From its bounds, or from its mean and spread as tables often give it."""
    if given.keys() in ({"mean", "std"}, {"mean", "cov"}):
        half = math.sqrt(3) * number(
            "The spread", given.get("std", abs(given["mean"]) * given.get("cov", 0)), above=0
        )
        return FAMILIES["uniform"](lower=given["mean"] - half, upper=given["mean"] + half)
    if not given.keys() >= {"lower", "upper"}:
        raise InputError("A uniform variable needs lower and upper, or a mean and a spread.")
    law = FAMILIES["uniform"](lower=given["lower"], upper=given["upper"])
    implied = {"mean": law.mean, "std": law.std, "cov": law.std / (abs(law.mean) or math.nan)}
    for key in implied.keys() & given.keys():
        if (
            not abs(given[key] - implied[key])
            <= ROUNDING * implied["cov" if key == "cov" else "std"]
        ):
            raise InputError(f"{key} is {given[key]:g}, but the bounds make it {implied[key]:g}.")
    return law


def read_variables(
    node: Node, base: Path, expect: Iterable[str]
) -> tuple[dict[str, Spec], dict[str, Distribution | float]]:
    """Each variable as written, and as a law. ``expect`` holds names that a table may have."""
    entries = {"table": node} if isinstance(node.value, str) else node.entries()
    files = {
        key.lower(): entries.pop(key)
        for key in list(entries)
        if key.lower() in ("table", "sheet") and isinstance(entries[key].value, str)
    }
    written: list[tuple[str, Node, Spec]] = []
    if files:
        if "table" not in files:
            raise files["sheet"].error("A sheet needs the table that it is in.")
        sheet = files["sheet"].value if "sheet" in files else None
        with files["table"].blame():
            headings = [*_NAME_COLUMNS, *_KEYS, *KEY_SYNONYMS, *expect]
            path, naming = files["table"].path(base), 'Name one with sheet = "...".'
            written = _rows(read_table(path, expect=headings, sheet=sheet, naming=naming))
    if len(written) + len(entries) > MAX_VARIABLES:
        raise node.error(f"There are more than the limit of {MAX_VARIABLES:,} variables.")
    written += [(name, entry, read_spec(entry)) for name, entry in entries.items()]
    laws, seen = {}, set()
    for name, place, spec in written:
        if plain_name(name) in seen or not name.strip():
            raise place.error(f"There is already a {name!r}." if name else "The name is missing.")
        seen.add(plain_name(name))
        with place.blame():
            laws[name] = build(name, spec)
    return {name: spec for name, _, spec in written}, laws


def _columns(table: Table) -> tuple[int, dict[str, int]]:
    found = table.find([*_NAME_COLUMNS, *_KEYS, *KEY_SYNONYMS])
    names = [found.pop(heading) for heading in _NAME_COLUMNS if heading in found]
    if "type" in found and "distribution" in found:
        del found["type"]
    columns: dict[str, int] = {}
    for heading, column in found.items():
        if columns.setdefault(key := KEY_SYNONYMS.get(heading, heading), column) != column:
            raise InputError(f"{table.source} has two columns for {key}.")
    if not names or not columns:
        raise InputError(
            f"{table.source} needs the columns name, distribution, mean, and std or cov; "
            f"it has {', '.join(table.headers[:20])}."
        )
    units = {table.units[k] for key, k in columns.items() if key != "cov"} - {"", "-", "–", "%"}
    if len(units) > 1:
        raise InputError(f"{table.source} mixes the units {', '.join(sorted(units))}. Use one.")
    for k, heading in enumerate(table.headers):
        # A misspelt "upper" must not be dropped like a column of notes or of row numbers.
        spare = k not in (*names, *columns.values()) and not table.counts_rows(k)
        if spare and any(is_number(row.cells[k]) for row in table.rows):
            message = f"{table.source}: the numbers in column {heading!r} are not used."
            warnings.warn(message, SurrogelWarning, stacklevel=4)
    return names[0], columns


def _rows(table: Table) -> list[tuple[str, Node, Spec]]:
    names, columns = _columns(table)
    written = []
    for row in table.rows:
        place, spec = Node(None, table.where(row)), Spec()
        for key, column in columns.items():
            if (cell := row.cells[column]) in ("", "-", "–", "—"):
                continue
            if key == "distribution":
                with place.blame():
                    spec[key] = family_name(cell)
            elif cell.endswith(("%", "٪", "％")):
                spec[key] = Percent(table.number(row, column))
            elif table.units[column] == "%":
                spec[key] = Percent(table.number(row, column) / 100)
            else:
                spec[key] = _as_written(cell, table.number(row, column))
        written.append((row.cells[names], place, spec))
    return written


def read_design(node: Node) -> dict[str, Design]:
    design = {}
    for name, entry in node.entries().items():
        spec = read_spec(entry)
        with entry.blame():
            if not {"lower", "upper"} <= spec.keys() or spec.keys() & {"mean", "value", "shape"}:
                raise InputError(
                    "A design variable takes lower and upper; one that is random also takes std "
                    "or cov, and a distribution."
                )
            _check_spread(name, spec)
            if (family := spec.pop("distribution", "constant")) != "constant":
                spec["distribution"] = FAMILIES[family]
            design[name] = Design(**spec)
    return design


def known_name(name: str, names: Iterable[str]) -> str:
    """The spelling in ``names`` of a name that looks the same; else ``name`` as it is."""
    return next((other for other in names if plain_name(other) == plain_name(name)), name.strip())


def read_pairs(node: Node, names: Mapping[str, object]) -> Pairs:
    """From ``"R, F" = 0.3``, or ``R.F = 0.3`` which TOML makes a table."""
    pairs: Pairs = {}
    for key, entry in node.entries().items():
        if isinstance(entry.value, dict):
            found = [([key, other], inner) for other, inner in entry.entries().items()]
        else:
            found = [(re.split("[,،;]", key), entry)]
        for both, place in found:
            if len(both) != 2:
                raise place.error('Name two variables, as in "R, F" = 0.3.')
            pair = known_name(both[0], names), known_name(both[1], names)
            if pairs.setdefault(pair, place.number()) != place.number():
                raise place.error("This pair has two values.")
    return pairs
