"""Properties that are one number, or an array with one value for each structure of a batch."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from ..checks import Array
from ..errors import InputError

Quantity: TypeAlias = float | Array

# Matrix entries held at once (8 MB), so that memory does not grow with the batch.
CHUNK_ENTRIES = 2**20


def batched(name: str, value: object) -> Array:
    """Return ``value`` as an array with no axis, or with one axis that runs over the batch."""
    if isinstance(value, list | tuple) or np.asarray(value).dtype.kind not in "iuf":
        raise InputError(f"{name} must be a number or a 1-D numpy array, got {value!r}.")
    array = np.asarray(value, dtype=float)
    if array.ndim > 1:
        raise InputError(
            f"{name} must be a number, or a 1-D array with one value for each structure of a "
            f"batch, got the shape {array.shape}."
        )
    return array


def finite(name: str, value: object) -> Array:
    """Return a batched value, which must not be NaN or infinite."""
    array = batched(name, value)
    return require(name, array, np.isfinite(array), "finite")


def positive(name: str, value: object) -> Array:
    """Return a batched value, which must be above zero."""
    array = finite(name, value)
    return require(name, array, array > 0, "above 0")


def require(name: str, array: Array, valid: np.ndarray, rule: str) -> Array:
    """Return ``array``, which must be ``valid`` everywhere. ``rule`` says what that means."""
    if not valid.all():
        first = int(np.argmin(valid))
        where = f" at index {first} of the batch" if array.size > 1 else ""
        raise InputError(f"{name} must be {rule}, got {array.flat[first]:g}{where}.")
    return array


def each(name: str, value: object, size: int, item: str) -> list[object]:
    """Return an entry for each of ``size`` items. A list gives them; anything else is shared."""
    if not isinstance(value, list | tuple):
        return [value] * size
    if len(value) != size:
        raise InputError(f"{name} needs one entry for each {item} ({size}), got {len(value)}.")
    return list(value)


def batch_shape(arrays: Sequence[Array]) -> tuple[int, ...]:
    """Return ``()`` for one structure, and ``(n,)`` for a batch of n."""
    sizes = sorted({array.size for array in arrays if array.ndim})
    if len(sizes) > 1:
        raise InputError(
            f"The arrays of a batch must have one length, got {' and '.join(map(str, sizes))}. A "
            "numpy array holds one value for each structure of a batch. To give a value for each "
            "member or storey, use a list."
        )
    return tuple(sizes)


def table(arrays: Sequence[Array], rows: slice) -> Array:
    """Return the values at ``rows`` of the batch, as (structures, arrays)."""
    result = np.empty((rows.stop - rows.start, len(arrays)))
    for column, array in enumerate(arrays):
        result[:, column] = array[rows] if array.ndim else array
    return result


def chunks(shape: tuple[int, ...], entries: int) -> Iterator[slice]:
    """Yield slices of the batch, for structures that take ``entries`` numbers each."""
    size = shape[0] if shape else 1
    step = max(1, CHUNK_ENTRIES // max(entries, 1))
    for start in range(0, max(size, 1), step):
        yield slice(start, min(start + step, size))


def joined(parts: Sequence[Array], shape: tuple[int, ...]) -> Array:
    """Join the chunks' results into one array, with a batch axis only if the input had one."""
    result = np.concatenate(parts)
    return result if shape else result[0]
