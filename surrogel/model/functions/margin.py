"""A cheap function of outputs and variables, run on arrays where that gives the same values."""

import math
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

# Up to this many points are run one by one. As many of an array are run again, as a check.
FEW = 3
# Once this many arrays have passed that check, only those with more than LARGE points get it.
TRUSTED = 20
LARGE = 200


class MarginError(Exception):
    """The margin failed at the point ``row``. What went wrong is the ``__cause__``."""

    def __init__(self, row: int) -> None:
        self.row = row


def _block(value: Any, points: int | None) -> Array:
    """Return one margin as (members, points). ``points`` is None for a call on plain numbers."""
    array = real_array(value)
    if array is None and isinstance(value, list | tuple) and value:
        return np.concatenate([_block(member, points) for member in value])
    if array is None or not array.size:
        raise ReturnError(f"it returned {value!r:.60}, which is not a number")
    if array.dtype.kind == "b":
        raise ReturnError(
            "it returned True or False; return a margin instead, which is at or below 0 for failure"
        )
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
        raise ReturnError(
            f"it returned no margin, or two with the same name: {list(returned)!r:.60}"
        )
    return blocks


def _described(sizes: Mapping[str, int]) -> str:
    return ", ".join(f"{key or 'an array'} ({size:,})" for key, size in sizes.items())


class Cheap:
    """A cheap function, run on arrays as long as that agrees with running it point by point.

    ``arguments`` maps its keywords to the names of values. With ``arrays``, it must be given arrays
    even for one point.
    """

    def __init__(
        self, function: Callable[..., Any], arguments: dict[str, str], arrays: bool
    ) -> None:
        # A study's formula has a separate form for many points.
        self.function = getattr(function, "_on_points", function)
        self.arguments = arguments
        self._needs_arrays = arrays or self.function is not function
        self._try_arrays = True
        self._checks = 0
        self._sizes: dict[str, int] = {}

    def __call__(self, values: Mapping[str, Array], points: int, *, strict: bool) -> Blocks:
        """Return the margins. An error at a point is a `MarginError` if ``strict``, else NaN."""
        given = {keyword: values[name] for keyword, name in self.arguments.items()}
        with np.errstate(all="ignore"):
            if self._try_arrays and points > FEW:
                found = self._on_arrays(given, points)
                # Point by point, a NaN may turn out to be an error, which can then be reported.
                if found and not (strict and any(np.isnan(b).any() for b in found.values())):
                    return found
            return self._one_by_one(given, points, strict)

    def _on_arrays(self, given: dict[str, Array], points: int) -> Blocks | None:
        """Return the margins from one call on arrays, or None if that does not work."""
        try:
            copies = {keyword: as_argument(value) for keyword, value in given.items()}
            found = _blocks(self.function(**copies), points)
            if self._checks < TRUSTED or points > LARGE:
                self._try_arrays = self._agrees_point_by_point(given, found, points)
                self._checks += 1
            return self._as_before(found) if self._try_arrays else None
        except Exception:
            # If arrays have worked before, the fault lies with one of these points.
            self._try_arrays = self._checks > 0 or self._needs_arrays
            return None

    def _agrees_point_by_point(self, given: dict[str, Array], found: Blocks, points: int) -> bool:
        """Check ``found`` where its first margin is least and greatest, and at one more point."""
        first = next(iter(found.values()))[0]
        rows = [int(first.argmin()), int(first.argmax()), (points // 2 + self._checks) % points]
        alone = self._one_by_one(at_points(given, rows), FEW, strict=False)
        return all(_same(found[key][:, rows], alone[key]) for key in alone)

    def _as_before(self, blocks: Blocks) -> Blocks:
        """Check that the margins are the same ones as before, and return them in that order."""
        sizes = {key: len(block) for key, block in blocks.items()}
        self._sizes = self._sizes or sizes
        if sizes != self._sizes:
            raise ReturnError(
                f"it returned the margins {_described(sizes)}, but {_described(self._sizes)} at "
                "another point; it must always return the same ones"
            )
        return {key: blocks[key] for key in self._sizes}

    def _one_by_one(self, given: dict[str, Array], points: int, strict: bool) -> Blocks:
        if self._needs_arrays:
            columns = [[as_argument(v[..., [k]]) for k in range(points)] for v in given.values()]
        else:
            columns = [list(v.T.copy()) if v.ndim > 1 else v.tolist() for v in given.values()]
        found: dict[int, Any] = {}
        single = self._sizes == {"": 1}
        for row, point in enumerate(zip(*columns, strict=True) if columns else [()] * points):
            try:
                value = self.function(**dict(zip(given, point, strict=True)))
                if single and isinstance(value, float):
                    found[row] = [value]
                elif not (isinstance(value, float) and math.isnan(value)):
                    blocks = self._as_before(_blocks(value, 1 if self._needs_arrays else None))
                    found[row] = np.concatenate([*blocks.values()])[:, 0]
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
    """Return each member under a name of its own, numbered from 1 like the margins of a list."""
    return {
        name if len(block) == 1 else f"{name}.{k}".removeprefix("."): row
        for name, block in blocks.items()
        for k, row in enumerate(block, 1)
    }
