"""Encoding the inputs of a run as doubles, including the arrays of fields and labels.

A field or a labelled variable is stored under a name that tells its form, such as "E (40 values)",
so that a change of form is a change of variable. The entry ``forms`` of a journal's ``meta`` maps
such a name to the variable and its number of values, which is 0 for a label.

A label is stored as a number made from its text, and so keeps its meaning when labels are added or
put in another order. The entry ``labels`` lists the texts.
"""

import functools
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...checks import Array
from ...model.joint.points import InputColumns, Points, Value, size_of

Meta = Mapping[str, Any]
_LABEL = 0


def stored_names(joint: Points) -> tuple[dict[str, str], dict[str, list[Any]]]:
    """Return each variable's name in a journal, and the entry ``forms``."""
    forms = {f"{name} (label)": [name, _LABEL] for name in joint.labelled}
    forms |= {f"{name} ({f.size} values)": [name, f.size] for name, f in joint.fields.items()}
    names = {name: name for name in joint.variables}
    names |= {str(name): stored for stored, (name, _) in forms.items()}
    return names, forms


def form_of(meta: Meta, stored: str) -> tuple[str, int | None]:
    """Return the variable with this stored name, and its size: 0 for a label, None for a number."""
    name, size = meta.get("forms", {}).get(stored, (stored, None))
    return name, size


@functools.lru_cache(maxsize=4096)
def _label_number(label: str) -> float:
    """Return 53 bits of the label's hash, which a double holds exactly."""
    return float(int.from_bytes(hashlib.sha256(label.encode()).digest()[:7]) >> 3)


def encode(meta: Meta, inputs: InputColumns, names: Sequence[str]) -> Array:
    """Return the inputs with these stored names as doubles, with a row for each point."""
    rows = [np.empty((0, size_of(inputs)))]
    for stored in names:
        name, size = form_of(meta, stored)
        if size == _LABEL:
            rows.append(np.atleast_2d([_label_number(label) for label in inputs[name].tolist()]))
        else:
            rows.append(np.atleast_2d(inputs[name]))
    return np.vstack(rows).T


def decode(meta: Meta, numbers: Array, names: Sequence[str]) -> dict[str, Value]:
    """Return the point, by name, that `encode` turned into this row of ``numbers``."""
    if "forms" not in meta:
        return dict(zip(names, numbers.tolist(), strict=True))
    point: dict[str, Value] = {}
    start = 0
    for stored in names:
        name, size = form_of(meta, stored)
        if size is None:
            point[name] = float(numbers[start])
        elif size == _LABEL:
            point[name] = next(t for t in meta["labels"] if _label_number(t) == numbers[start])
        else:
            point[name] = numbers[start : start + size]
        start += size or 1
    return point


def new_labels(meta: Meta, inputs: InputColumns) -> dict[str, list[str]]:
    """Return the extended entry ``labels`` if these inputs have new ones, and else no entry."""
    known = meta.get("labels", [])
    texts = [column for column in inputs.values() if column.dtype.kind == "U"]
    new = {label for column in texts for label in column.tolist()} - set(known)
    return {"labels": [*known, *sorted(new)]} if new else {}
