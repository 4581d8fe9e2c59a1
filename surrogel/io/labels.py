"""The labels on a DataFrame, a Series or a structured array, read without importing pandas.

Labels 0 to n - 1 only number the entries: they give an order, and no names.
"""

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..phrases import listed


class Columns(NamedTuple):
    """A table whose columns all run in one order: that of ``rows``, if the rows have labels."""

    values: dict[Any, list[Any]]
    rows: list[Any] | None


def is_series(value: Any) -> bool:
    return getattr(value, "ndim", 0) == 1 and hasattr(value, "index") and hasattr(value, "items")


def is_numbering(labels: Iterable[Any]) -> bool:
    """Return whether the labels are 0 to n - 1, in any order."""
    found = list(labels)
    whole = all(isinstance(k, numbers.Integral) and not isinstance(k, bool) for k in found)
    return whole and sorted(found) == list(range(len(found)))


def _distinct(what: str, labels: Iterable[Any]) -> list[Any]:
    found = list(labels)
    for label, times in Counter(found).items():
        if times > 1:
            raise InputError(
                f"{what} has the label {label!r} {times} times. Each label must be different."
            )
    return found


def by_label(what: str, value: Any) -> Any:
    """Return a Series as label → entry, and a table or a record as heading → column.

    Anything else is returned as it is. ``what`` names the value in messages.
    """
    if hasattr(value, "coords") and hasattr(value, "to_pandas"):  # xarray's
        value = value.to_pandas()
    if is_series(value):
        return dict(zip(_distinct(what, value.index), value, strict=True))
    if isinstance(value, np.ndarray | np.void):
        return {name: value[name] for name in value.dtype.names} if value.dtype.names else value
    if hasattr(value, "columns") and hasattr(value, "to_dict"):
        return {name: value[name] for name in _distinct(what, value.columns)}
    return value


def in_order(value: Any) -> Any:
    """Return a Series as an array, in the order of its labels if they only number it.

    That undoes a sort. Anything else is returned as it is.
    """
    if not is_series(value):
        return value
    index, entries = np.asarray(value.index), np.asarray(value)
    if index.dtype.kind in "iu":
        order = np.argsort(index, kind="stable")
        if np.array_equal(index[order], np.arange(len(index))):
            return entries[order]
    return entries


def as_columns(what: str, table: Any) -> Columns | None:
    """Read a table, a mapping of columns or a list of labelled rows. Return None otherwise."""
    table = by_label(what, table)
    if isinstance(table, list | tuple):
        rows = [by_label(f"A row of {what}", row) for row in table]
        if not all(isinstance(row, Mapping) for row in rows):
            return None
        keys = dict.fromkeys(key for row in rows for key in row)
        return Columns({key: [row.get(key) for row in rows] for key in keys}, None)
    if not isinstance(table, Mapping):
        return None
    every = {key: _labels(column) for key, column in table.items()}
    labels = {key: own for key, own in every.items() if own is not None}
    if not all(key in labels or np.ndim(column) == 1 for key, column in table.items()):
        return None
    values = {k: list(v.values() if isinstance(v, Mapping) else v) for k, v in table.items()}
    lengths = {len(column) for column in values.values()}
    if len(lengths) > 1:
        raise InputError(
            f"The columns of {what} differ in length: they have "
            f"{listed([str(n) for n in sorted(lengths)])} entries. Give every column the same "
            "number."
        )
    return _aligned(what, values, labels) if labels else Columns(values, None)


def _aligned(what: str, values: dict[Any, list[Any]], labels: dict[Any, list[Any]]) -> Columns:
    """Put every column in the order of the first one that has ``labels``."""
    first, order = next(iter(labels.items()))
    for key, own in labels.items():
        if own == order:
            continue
        index = {label: k for k, label in enumerate(own)}
        same_labels = len(index) == len(own) and index.keys() == set(order)
        if not same_labels or len(labels) < len(values):
            raise InputError(
                f"The columns {first!r} and {key!r} of {what} label their rows differently, so "
                "the rows cannot be matched. Give every column the same index."
            )
        values[key] = [values[key][index[label]] for label in order]
    return Columns(values, order)


def _labels(column: Any) -> list[Any] | None:
    """Return the labels of a column's rows, or None if it has none."""
    if is_series(column):
        # NaN differs from itself, and so one index would differ from itself.
        return [None if isinstance(k, float) and k != k else k for k in column.index]
    return list(column) if isinstance(column, Mapping) else None
