"""A solver's outputs: by name, each a number or a 1-D array, with the points on a last axis."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from ...checks import Array
from ...errors import InputError
from ...io.labels import by_label, in_order
from ...phrases import plural
from .arguments import ReturnError
from .remarks import note_output

Outputs: TypeAlias = dict[str, Array]
"""Each of shape (points,) or (length, points). Empty for a run that says that it has none."""

# A hundred runs of so many fill 800 MB.
MOST_OUTPUTS = 1_000_000


def real_array(value: Any) -> Array | None:
    """Return ``value`` as an array, or None if it is not numbers. A complex one becomes NaN."""
    try:
        array = np.asarray(in_order(value))
    except ValueError:
        return None
    if array.dtype.kind == "c":
        array = np.where(array.imag == 0, array.real, np.nan)
    return array if array.dtype.kind in "fiub" else None


def _output(name: str, value: Any, points: int | None) -> Array:
    """Return one output, checked, with the points on its last axis."""
    array = real_array(value)
    if array is None or not array.size:
        raise ReturnError(
            f"the output {name!r} is {value!r:.60}, not a number or an array of numbers"
        )
    if points is None and array.ndim > 1:
        raise ReturnError(
            f"the output {name!r} has shape {array.shape}; an output is a number or a 1-D array, "
            "so flatten it or return its columns under names of their own"
        )
    if points is None or not array.ndim:
        return np.repeat(array[..., None], points or 1, axis=-1).astype(float)
    if array.ndim > 2 or array.shape[-1] != points:
        raise ReturnError(
            f"the output {name!r} has shape {array.shape} for {plural(points, 'point')}; put the "
            "points along the last axis, as (points,) or (length, points)"
        )
    return array.astype(float)


def read_outputs(returned: Any, points: int | None = None, prefix: str = "") -> Outputs:
    """Check what a solver returned for one point, or for so many ``points`` at once.

    Each name gets the ``prefix``, which tells several solvers apart.
    """
    named = returned._asdict() if hasattr(returned, "_asdict") else returned
    try:
        found = by_label("what the solver returned", named)
    except InputError as error:
        raise ReturnError(str(error)) from None
    if not isinstance(found, Mapping) or not found:
        lone = None if isinstance(found, Mapping) else real_array(found)
        if lone is not None and lone.size and np.isnan(lone).all():
            return {}
        raise ReturnError(
            f"the solver returned {returned!r:.60}, not its outputs by name, such as "
            '{"stress": stress}'
        )
    for name in found:
        if not isinstance(name, str) or not name:
            raise ReturnError(f"the name of an output must be text, but one is {name!r}")
    outputs = {name: _output(name, value, points) for name, value in found.items()}
    size = sum(value[..., 0].size for value in outputs.values())
    if size > MOST_OUTPUTS:
        raise ReturnError(
            f"the solver returned {size:,} output values, which is over the limit of "
            f"{MOST_OUTPUTS:,}; return only those that the margin needs"
        )
    for name, array in outputs.items():
        if array.ndim > 1:
            note_output(prefix + name, found[name])
    return {prefix + name: array for name, array in outputs.items()}


def failed_points(outputs: Outputs, points: int) -> np.ndarray:
    """Return a mask of the points at which an output is NaN, or there are no outputs."""
    parts = [np.isnan(value).reshape(-1, points).any(axis=0) for value in outputs.values()]
    return np.asarray(np.any(parts, axis=0) if parts else np.ones(points, dtype=bool))


def at_points(outputs: Outputs, rows: Any) -> Outputs:
    return {name: value[..., rows] for name, value in outputs.items()}


def _size(length: int | None) -> str:
    return "is one number" if length is None else f"has {plural(length, 'value')}"


@dataclass(frozen=True)
class Shapes:
    """The length of each output, or None for a number. They fix the columns of a table."""

    lengths: dict[str, int | None]

    @classmethod
    def of(cls, outputs: Outputs) -> Self:
        return cls({name: len(v) if v.ndim > 1 else None for name, v in outputs.items()})

    @cached_property
    def places(self) -> dict[str, slice | int]:
        """The column or columns of each output."""
        found: dict[str, slice | int] = {}
        start = 0
        for name, length in self.lengths.items():
            found[name] = start if length is None else slice(start, start + length)
            start += length or 1
        return found

    @property
    def size(self) -> int:
        return sum(length or 1 for length in self.lengths.values())

    @property
    def labels(self) -> list[str]:
        """The name of each column, such as ``stress[0]``."""
        return [
            name if length is None else f"{name}[{k}]"
            for name, length in self.lengths.items()
            for k in range(length or 1)
        ]

    def only(self, names: Iterable[str]) -> Self:
        wanted = set(names)
        return type(self)({k: length for k, length in self.lengths.items() if k in wanted})

    def check(self, outputs: Outputs) -> None:
        """Raise a `ReturnError` unless another run's outputs have these names and lengths."""
        same = "; every run must return the same outputs"
        for name, length in self.of(outputs).lengths.items():
            if name not in self.lengths:
                raise ReturnError(
                    f"the output {name!r} is new: earlier runs did not return it{same}"
                )
            before = self.lengths[name]
            if length != before:
                raise ReturnError(
                    f"the output {name!r} {_size(length)}, but in earlier runs it "
                    f"{_size(before)}{same}"
                )
        if missing := self.lengths.keys() - outputs.keys():
            name = min(missing)
            raise ReturnError(f"the output {name!r} is missing, though earlier runs had it{same}")

    def table(self, outputs: Outputs, points: int) -> Array:
        """Return the outputs as (points, columns), with NaN for one that is not given."""
        columns = np.full((self.size, points), math.nan)
        for name in self.places.keys() & outputs.keys():
            columns[self.places[name]] = outputs[name]
        return columns.T

    def split(self, columns: Array) -> Outputs:
        """Return the outputs by name, as views of an array of shape (columns, points)."""
        return {name: columns[place] for name, place in self.places.items()}
