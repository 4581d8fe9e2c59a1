"""Inputs that are not one number, as the doubles of a journal: a field's array, and a label.

Such a variable is stored under a name that tells its form, so that a change of form is a change
of variable. A label is stored as a number made from its text, and so keeps its meaning when
labels are added or put in another order.
"""

import functools
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...checks import Array
from ...model.joint.points import InputColumns, Points, Value, size_of

Meta = Mapping[str, Any]


def stored_names(joint: Points) -> tuple[dict[str, str], dict[str, list[Any]]]:
    """Each variable's name in a journal; and ``forms``: of those that differ, the variable and its
    number of values, which is 0 for a label.
    """
    forms = {f"{name} (label)": [name, 0] for name in joint.labelled}
    forms |= {f"{name} ({f.size} values)": [name, f.size] for name, f in joint.fields.items()}
    names = {name: name for name in joint.variables} | {str(n): k for k, (n, _) in forms.items()}
    return names, forms


def form_of(meta: Meta, stored: str) -> tuple[str, int | None]:
    name, size = meta.get("forms", {}).get(stored, (stored, None))
    return name, size


@functools.lru_cache(maxsize=4096)
def _number(label: str) -> float:
    return float(int.from_bytes(hashlib.sha256(label.encode()).digest()[:7]) >> 3)


def packed(meta: Meta, inputs: InputColumns, names: Sequence[str]) -> Array:
    """(points, numbers)."""
    rows = [np.empty((0, size_of(inputs)))]
    for name, size in (form_of(meta, stored) for stored in names):
        own = list(map(_number, inputs[name].tolist())) if size == 0 else inputs[name]
        rows.append(np.atleast_2d(own))
    return np.vstack(rows).T


def new_labels(meta: Meta, inputs: InputColumns) -> dict[str, list[str]]:
    """The entry ``labels``, if these inputs add to it."""
    known = meta.get("labels", [])
    new = {label for c in inputs.values() if c.dtype.kind == "U" for label in c.tolist()} - {*known}
    return {"labels": [*known, *sorted(new)]} if new else {}


def unpacked(meta: Meta, numbers: Array, names: Sequence[str]) -> dict[str, Value]:
    if "forms" not in meta:
        return dict(zip(names, numbers.tolist(), strict=True))
    found, start = dict[str, Value](), 0
    for name, size in (form_of(meta, stored) for stored in names):
        found[name] = numbers[start : start + size] if size else float(numbers[start])
        if size == 0:
            found[name] = next(text for text in meta["labels"] if _number(text) == found[name])
        start += size or 1
    return found
