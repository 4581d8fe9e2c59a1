"""This module finds a hazard curve's values and rates in a file or in a table in memory."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..checks import Array, number
from ..errors import InputError, warn_caller
from ..io.labels import by_label
from ..io.tables import Table
from ..io.textfiles import keyword
from . import hazard_headings as headings
from .hazard_headings import Meaning, meaning_in, meaning_of
from .hazard_layouts import from_file, from_memory

# Where a table gives the hazard in several ways, the one that needs the least conversion is read.
_PREFERRED = ("rate", "probability", "return period")
# An error message lists at most this many headings.
_MOST_HEADINGS = 20
# Only these count as units, since brackets in a heading may hold other things, such as a period.
_UNIT = re.compile(r"% ?g|c?m/s.{0,3}|km/h|mph|g|gal|k?[NP]a?|[cm]?m|ft|in")


def read_rates(given: Any, over: str, values: Array, unit: str = "") -> Array:
    """Return the values of ``over`` and their rates of exceedance, in the shape (2, rows).

    Rates given without values belong to ``values``. ``unit`` is that of ``over``, if known.
    """
    table = from_file(given, over) if isinstance(given, str | os.PathLike) else from_memory(given)
    if table is not None:
        return _from_table(table, over, unit)
    given = by_label("hazard", given)
    if isinstance(given, Mapping):
        return _from_array([*given.items()], values, in_rows=True)
    return _from_array(given, values, in_rows=False)


def _from_table(table: Table, over: str, unit: str) -> Array:
    """Return the values and the annual rates of a table with headings."""
    value_column, hazard_column = _two_columns(table, over)
    values = _values(table, value_column, over, unit)
    heading, where = _heading(table, hazard_column), _where(table, hazard_column)
    headings.check_understood(heading, where)
    numbers = np.array([table.number(row, hazard_column) for row in table.rows])
    if base := headings.logarithm_base(heading, where):
        numbers = base**numbers
    if headings.is_percent(heading):
        # A cell such as 2% has been divided already.
        numbers /= [1 if "%" in row.cells[hazard_column] else 100 for row in table.rows]
    rates = _meaning(table, hazard_column).rates(numbers, where)
    if headings.may_be_in_classes(heading):
        warn_caller(
            f"{where} was taken for how often each value is exceeded, not how often it occurs. If "
            "it holds a rate for each class, sum the rates from the largest value down."
        )
    if headings.is_fractile(heading):
        warn_caller(
            f"{where} is a fractile of the hazard, and was used as it is. For the mean rate of "
            "failure, give the mean hazard curve instead."
        )
    # A probability that is rounded to 1 says nothing of the rate.
    return np.array([values, rates])[:, rates != np.inf]


def _heading(table: Table, column: int) -> str:
    """Return the column's heading, with its unit if that stands in a row of its from_heading."""
    heading, unit = table.headers[column], table.units[column]
    return heading if unit in heading else f"{heading} ({unit})"


def _where(table: Table, column: int) -> str:
    """Return the words that name the column in a message."""
    return f"{table.source}: the column {table.headers[column]!r}"


def _is_named(heading: str, over: str) -> bool:
    """Say whether the heading is the name ``over``, apart from anything in brackets."""
    return keyword(re.sub(r"[(\[].*", "", heading)) == keyword(over)


def _narrowed(columns: Sequence[int], *tests: Callable[[int], bool]) -> list[int]:
    """Return the columns that pass each test in turn. A test that none passes is skipped."""
    kept = list(columns)
    for test in tests:
        kept = list(filter(test, kept)) or kept
    return kept


def _preferred_hazards(
    columns: Sequence[int], texts: Sequence[str], meanings: Mapping[int, Meaning]
) -> list[int]:
    """Return those columns of the hazard that need the fewest assumptions and conversions."""
    best = min((meanings[k].kind for k in columns), key=_PREFERRED.index)
    return _narrowed(
        columns,
        lambda k: not headings.is_fractile(texts[k]),
        lambda k: meanings[k].kind != "probability" or meanings[k].years is not None,
        lambda k: meanings[k].kind == best,
        lambda k: meanings[k].years == 1,
    )


def _two_columns(table: Table, over: str) -> tuple[int, int]:
    """Return the column of the values and the column of the hazard.

    The headings decide. Of two columns whose headings say nothing, the first holds the values.
    """
    texts = [_heading(table, k) for k in range(len(table.headers))]
    columns = [k for k in range(len(texts)) if table.filled(k)]
    named = [k for k in columns if _is_named(texts[k], over)]
    named = _narrowed(named, lambda k: table.headers[k] == over)
    meanings = {k: meaning for k in columns if k not in named and (meaning := meaning_of(texts[k]))}
    if len(columns) == len(meanings) == 2:
        # Both read as a hazard, so one heads the values, as "PGA for exceedance" would.
        meanings = {k: meanings[k] for k in columns if not headings.may_be_value(texts[k])}
    if len(columns) > 2:
        numeric = table.numeric_columns()
        # Levels such as 1, 2, 3 must not pass for the numbers of the rows.
        levels = [k for k in columns if table.counts_rows(k) and headings.is_intensity(texts[k])]
        columns = [k for k in columns if k in numeric or k in named or k in levels]
    hazards = [k for k in columns if k in meanings]
    others = [k for k in columns if k not in meanings]
    values = named or _narrowed(
        others,
        lambda k: keyword(over) in map(keyword, re.split(r"[\W_]+", texts[k])),
        lambda k: headings.is_intensity(texts[k]),
        lambda k: bool(hazards) and headings.is_mean(texts[k]),
    )
    if len(columns) == 2 and not hazards and len(values) == 2 and not named:
        values = values[:1]
    if hazards:
        hazards = _preferred_hazards(hazards, texts, meanings)
    else:
        hazards = [k for k in others if k not in values]
    hazards = _narrowed(hazards, lambda k: headings.is_mean(texts[k]))
    if len(values) != 1 or len(hazards) != 1:
        has = ", ".join(table.headers[k] for k in columns[:_MOST_HEADINGS]) or "none"
        raise InputError(
            f"{table.source} must have two columns of numbers, or else one headed {over} and one "
            f"headed rate; it has {has}. Of several hazard curves, keep only one, or head the one "
            "to use 'mean'."
        )
    return values[0], hazards[0]


def _values(table: Table, column: int, over: str, unit: str) -> Array:
    """Return the values in the column, and warn if they seem to be of another measure or unit."""
    values = np.array([table.number(row, column) for row in table.rows])
    heading, where = _heading(table, column), _where(table, column)
    curve_is_over_logarithm = re.search(r"(?i)log|(?<![a-z])l[ng]", over)
    if not curve_is_over_logarithm and (base := headings.logarithm_base(heading, where)):
        values = base**values
    _warn_of_other_measure(table, heading, over)
    _warn_of_other_unit(table.units[column], where, over, unit)
    return values


def _warn_of_other_measure(table: Table, heading: str, over: str) -> None:
    # OpenQuake names the intensity measure type above the table, as imt="PGA".
    in_titles = " ".join(re.findall(r"imt\W+[\w(.]+", " ".join(table.titles)))
    of_table = headings.ground_motion_measure(in_titles or heading)
    of_curve = headings.ground_motion_measure(over)
    if of_table and of_curve and of_table != of_curve:
        warn_caller(
            f"{table.source} is a hazard curve of {of_table}, but your curve is over {over}. "
            "Nothing was converted. Check that they are the same quantity."
        )


def _warn_of_other_unit(written: str, where: str, over: str, unit: str) -> None:
    # If the curve's unit is unknown, only %g is likely enough to be a mistake.
    differs = _unit_key(written) != _unit_key(unit) if unit else "%" in written
    if _UNIT.fullmatch(written) and differs:
        wanted = f"{over}, {unit}" if unit else over
        warn_caller(
            f"{where} is in {written}, and units are never converted. Give the values in the unit "
            f"of {wanted}."
        )


def _unit_key(unit: str) -> str:
    """Return a form of the unit in which different spellings compare equal."""
    return keyword(unit.replace("%", "percent").replace("s/s", "s2"))


def _meaning(table: Table, column: int) -> Meaning:
    """Return what the column holds, from its heading or else from the lines above the table."""
    heading, where = _heading(table, column), _where(table, column)
    from_heading = meaning_of(heading)
    from_titles = meaning_in(table.titles)
    titled_probability = from_titles if from_titles and from_titles.kind == "probability" else None
    advice = (
        "To say what it holds, head it 'annual rate', 'probability in 50 years' or 'return period'."
    )
    if from_heading is None:
        if headings.names_long_period(heading):
            raise InputError(
                f"{where} names a period, but does not say whether it holds probabilities or "
                "rates. Give it a heading such as 'probability in 50 years' or 'rate per 50 years'."
            )
        assumed = from_titles or Meaning("rate")
        is_evident = assumed.kind == "rate" and (from_titles or headings.is_usual(heading))
        if not is_evident:
            warn_caller(f"{where} was taken for {assumed}. {advice}")
        return assumed
    if from_heading.years is not None:
        if from_heading.kind == "rate" and from_heading.years != 1:
            warn_caller(
                f"{where} was converted to rates per year, so the resulting rate of failure is "
                "also per year."
            )
        return from_heading
    says_only_exceedance = from_heading.kind == "rate" and keyword(heading).startswith("exceed")
    if titled_probability and titled_probability.years:
        if from_heading.kind == "probability":
            return replace(from_heading, years=titled_probability.years)
        if says_only_exceedance and "rate" not in heading.lower():
            return titled_probability
    if from_heading.kind == "probability":
        if headings.leaves_period_open(heading):
            raise InputError(
                f"{where} holds probabilities, but does not say for what period. Give it a heading "
                "such as 'probability in 50 years', or put a line such as '# "
                "investigation_time=50' above the table."
            )
        warn_caller(f"{where} names no period, and was taken for {from_heading}. {advice}")
    return from_heading


def _from_array(given: Any, values: Array, *, in_rows: bool) -> Array:
    """Return the values and the rates from numbers without headings.

    With ``in_rows``, each row is a value and its rate. Otherwise the array may be transposed.
    """
    try:
        table = np.array(given, dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.shape == values.shape:
        table = np.column_stack([values, table])
    if table.ndim != 2 or 2 not in table.shape:
        raise InputError(
            "hazard must be a function, a mapping of value → rate, or a table of two columns; "
            f"got {given!r:.60}."
        )
    for entry in table.ravel():
        number("Each entry of the hazard", entry)
    if table.shape == (2, 2) and not in_rows:
        # A hazard falls, which mostly tells rows from columns.
        falls_as_rows = np.diff(table, axis=0).prod() < 0
        falls_as_columns = np.diff(table, axis=1).prod() < 0
        if falls_as_rows and falls_as_columns:
            raise InputError(
                "The hazard is a table of 2 by 2 numbers, which can be read both ways: by rows or "
                "by columns. Give it as a mapping {value: rate} instead."
            )
        return table.T if falls_as_rows else table
    return table.T if table.shape[1] == 2 else table
