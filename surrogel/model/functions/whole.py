"""Integer arrays for vectorised functions, whose arithmetic does not overflow."""

from collections.abc import Iterator
from typing import Any

import numpy as np

# Up to here a float holds every whole number.
EXACT = 2.0**53
# On integers these overflow, round or refuse, where Python's own give the true value.
_ARITHMETIC = {np.add, np.subtract, np.multiply, np.matmul, np.power, np.square, np.reciprocal}
_ARITHMETIC |= {np.floor_divide, np.remainder}
# These multiply, or make room for results in their argument's type, so they get floats.
_IN_FLOATS: set[Any] = {np.empty_like, np.zeros_like, np.ones_like, np.full_like, np.piecewise}
_IN_FLOATS |= {np.prod, np.cumprod, np.dot, np.outer, np.einsum, np.polyval, np.copy}


class Whole(np.ndarray):
    """An integer array whose arithmetic turns to floats where integers would go wrong.

    With numpy's own integers, ``E * L**4`` wraps around without a word, and ``L**-1`` raises.

    >>> L = np.array([6000, 6000]).view(Whole)
    >>> (L + 1).tolist(), (210_000 * L**4).tolist(), range(L)
    ([6001, 6001], [2.7216e+20, 2.7216e+20], range(0, 6000))
    """

    # `L *= 0.5` cannot be done in place, but Python binds the name to what is returned.
    __iadd__: Any = np.ndarray.__add__
    __isub__: Any = np.ndarray.__sub__
    __imul__: Any = np.ndarray.__mul__
    __itruediv__: Any = np.ndarray.__truediv__
    __ifloordiv__: Any = np.ndarray.__floordiv__
    __imod__: Any = np.ndarray.__mod__
    __ipow__: Any = np.ndarray.__pow__

    def copy(self, order: Any = "C") -> Any:
        """Return a copy in floats, since a copy is usually made to be written to."""
        return _plain(self).astype(float, order=order)

    def astype(self, *args: Any, **options: Any) -> Any:
        return _as_whole(_plain(self).astype(*args, **options))

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        run = getattr(ufunc, method)
        given = [_plain(value) for value in inputs]
        options = {key: _plain(value) for key, value in options.items()}
        in_place = method == "at" or options.get("out") is not None
        if in_place or options.get("dtype") is not None:  # the type of the result is fixed
            return run(*given, **options)
        if ufunc not in _ARITHMETIC or not all(map(_is_integer, given)):
            return _as_whole(run(*given, **options))
        result = run(np.asarray(given[0], dtype=float), *given[1:], **options)
        exact = np.all(np.abs(result) < EXACT) and np.all(result == np.rint(result))
        return _as_whole(result.astype(np.int64)) if exact else result

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in _IN_FLOATS:
            args = [arg.astype(float) if isinstance(arg, Whole) else arg for arg in args]
        options = {key: _plain(value) for key, value in options.items()}
        return _as_whole(function(*_plain(args), **options))

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        return found.item() if isinstance(found, np.integer) else found

    def __setitem__(self, key: Any, value: Any) -> None:
        if np.any(np.mod(value, 1) != 0):
            raise TypeError("an integer constant cannot hold a fraction; give it as a float")
        super().__setitem__(key, value)

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    def __index__(self) -> int:
        return int(self)

    def __int__(self) -> int:
        values = np.unique(_plain(self))
        if len(values) != 1:
            raise TypeError("an array of different values cannot be interpreted as an integer")
        return int(values[0])


def _is_integer(value: Any) -> bool:
    return isinstance(value, int) or np.asarray(value).dtype.kind in "iub"


def _plain(value: Any) -> Any:
    """Return ``value`` with each `Whole` in it as an ordinary array."""
    if isinstance(value, list | tuple):
        items = [_plain(item) for item in value]
        return items if isinstance(value, list) else tuple(items)
    return value.view(np.ndarray) if isinstance(value, Whole) else value


def _as_whole(value: Any) -> Any:
    """Return ``value`` with each integer array in it as a `Whole`."""
    if type(value) in (list, tuple):
        return type(value)(map(_as_whole, value))
    return value.view(Whole) if type(value) is np.ndarray and value.dtype == np.int64 else value


def as_argument(column: np.ndarray) -> np.ndarray:
    """Return a variable's column for a vectorised function, as a copy that it may change."""
    if column.dtype.kind == "i":
        return column.astype(np.int64).view(Whole)
    return column.copy() if column.dtype.kind == "U" else column.astype(float, order="C")
