"""A cheap function of outputs and variables, run on arrays where that gives the same values."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from ...checks import Array
from ...io.labels import by_label, is_numbering
from .arguments import ReturnError
from .outputs import at_points, real_array
from .whole import as_argument

Blocks: TypeAlias = dict[str, Array]
"""Margins by key, each of shape (members, points). A lone one has the key ''."""

# So few points are run one by one, and so many of each array are run again that way to compare.
FEW = 3
# Once this many arrays have agreed, only large ones are compared.
TRUSTED, LARGE = 20, 200


class MarginError(Exception):
    """The margin raised at the point ``row``, or gave no number there. It is the ``__cause__``."""

    def __init__(self, row: int) -> None:
        self.row = row


def _block(value: Any, points: int | None) -> Array:
    if (array := real_array(value)) is None and isinstance(value, list | tuple) and value:
        return np.concatenate([_block(member, points) for member in value])
    if array is None or not array.size:
        raise ReturnError(f"it returned {value!r:.60}, which is not a number")
    if array.dtype.kind == "b":
        raise ReturnError("it returned True or False; return a number, at or below 0 for failure")
    if points is not None and array.shape[-1:] != (points,):
        if array.ndim:
            raise ReturnError(
                f"it returned shape {array.shape}, without the points on the last axis"
            )
        array = np.full(points, array)
    return np.asarray(array, dtype=float).reshape(-1, points or 1)


def _blocks(returned: Any, points: int | None) -> Blocks:
    if not isinstance(returned, float | np.ndarray | dict):
        returned = by_label("what it returned", returned)
        if isinstance(returned, dict) and is_numbering(returned):
            returned = [returned[k] for k in range(len(returned))]
    if not isinstance(returned, Mapping):
        return {"": _block(returned, points)}
    blocks = {str(key): _block(value, points) for key, value in returned.items()}
    if not blocks or len(blocks) < len(returned):
        raise ReturnError(f"it returned no margin, or two of one name: {list(returned)!r:.60}")
    return blocks


def _described(sizes: Mapping[str, int]) -> str:
    return ", ".join(f"{key or 'an array'} ({size:,})" for key, size in sizes.items())


class Cheap:
    """``function`` of the values that ``arguments`` names. With ``arrays`` it needs those."""

    def __init__(
        self, function: Callable[..., Any], arguments: dict[str, str], arrays: bool
    ) -> None:
        # A study's formula has a form of its own for many points.
        self.function, self.arguments = getattr(function, "_on_points", function), arguments
        self._arrays = arrays or self.function is not function
        self._together, self._agreed = True, 0
        self._sizes: dict[str, int] = {}

    def __call__(self, values: Mapping[str, Array], points: int, *, strict: bool) -> Blocks:
        """An error at a point is a `MarginError` if ``strict``, and else NaN."""
        given = {keyword: values[name] for keyword, name in self.arguments.items()}
        with np.errstate(all="ignore"):
            found = self._on_arrays(given, points) if self._together and points > FEW else None
            if found and not (strict and any(np.isnan(block).any() for block in found.values())):
                return found
            return self._one_by_one(given, points, strict)

    def _on_arrays(self, given: dict[str, Array], points: int) -> Blocks | None:
        try:
            copies = {keyword: as_argument(value) for keyword, value in given.items()}
            found = _blocks(self.function(**copies), points)
            if self._agreed < TRUSTED or points > LARGE:
                first = next(iter(found.values()))[0]
                rows = [
                    int(first.argmin()),
                    int(first.argmax()),
                    (points // 2 + self._agreed) % points,
                ]
                alone = self._one_by_one(at_points(given, rows), FEW, strict=False)
                self._together = all(_same(found[key][:, rows], alone[key]) for key in alone)
                self._agreed += 1
            return self._as_before(found) if self._together else None
        except Exception:
            # One that has agreed before met a point that it cannot take.
            self._together = self._agreed > 0 or self._arrays
            return None

    def _as_before(self, blocks: Blocks) -> Blocks:
        sizes = {key: len(block) for key, block in blocks.items()}
        self._sizes = self._sizes or sizes
        if sizes != self._sizes:
            raise ReturnError(
                f"it returned the margins {_described(sizes)}, but {_described(self._sizes)} at "
                "another point; it must always return the same ones"
            )
        return {key: blocks[key] for key in self._sizes}

    def _one_by_one(self, given: dict[str, Array], points: int, strict: bool) -> Blocks:
        if self._arrays:
            columns = [[as_argument(v[..., [k]]) for k in range(points)] for v in given.values()]
        else:
            columns = [list(v.T.copy()) if v.ndim > 1 else v.tolist() for v in given.values()]
        found: dict[int, Any] = {}
        lone = self._sizes == {"": 1}
        for row, point in enumerate(zip(*columns, strict=True) if columns else [()] * points):
            try:
                value = self.function(**dict(zip(given, point, strict=True)))
                if lone and isinstance(value, float):
                    found[row] = [value]
                elif not (isinstance(value, float) and value != value):
                    parts = self._as_before(_blocks(value, 1 if self._arrays else None)).values()
                    found[row] = np.concatenate([*parts])[:, 0]
            except Exception as error:
                if strict:
                    raise MarginError(row) from error
        sizes = self._sizes or {"": 1}
        table = np.full((sum(sizes.values()), points), np.nan)
        if found:
            table[:, list(found)] = np.transpose(list(found.values()))
        return dict(zip(sizes, np.split(table, np.cumsum([*sizes.values()])[:-1]), strict=True))


def _same(a: Array, b: Array) -> bool:
    size = np.abs(b[np.isfinite(b)]).max(initial=0)
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-7, atol=1e-12 * size, equal_nan=True)


def flattened(blocks: Blocks) -> dict[str, Array]:
    """Each member under a name of its own, counted from 1 as the margins of a list are."""
    return {
        name if len(block) == 1 else f"{name}.{k}".removeprefix("."): row
        for name, block in blocks.items()
        for k, row in enumerate(block, 1)
    }
