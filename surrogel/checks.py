"""Checks of users' arguments, with messages that name the argument and the value."""

import difflib
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from .errors import InputError, OptionError

Array: TypeAlias = NDArray[np.float64]
Seed: TypeAlias = int | np.integer | np.random.Generator | np.random.SeedSequence | None

P = ParamSpec("P")
T = TypeVar("T")


def suggest(name: object, valid: Iterable[str]) -> str:
    """Return a sentence that offers the valid name nearest to ``name``, or lists them all."""
    names = list(valid)
    folded = {option.casefold(): option for option in names}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.6)
    if near:
        return f"Did you mean {folded[near[0]]!r}?"
    more = ", ..." if len(names) > 20 else "."
    return (
        f"Valid names: {', '.join(names[:20])}{more}" if names else "There are none to choose from."
    )


def choice(name: str, value: object, valid: Iterable[str]) -> str:
    """Return ``value``, which must be one of ``valid``."""
    options = list(valid)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"Unknown {name} {value!r}. {suggest(value, options)}")
    return value


def number(name: str, value: object, *, above: float = -math.inf, below: float = math.inf) -> float:
    """Return ``value`` as a finite float, which must lie strictly between the two limits."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, but is {value!r}.")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{name} must be finite, but is {result}.")
    if not above < result < below:
        limits = []
        if above > -math.inf:
            limits.append(f"above {above:g}")
        if below < math.inf:
            limits.append(f"below {below:g}")
        raise InputError(f"{name} must be {' and '.join(limits)}, but is {result:g}.")
    return result


def count(name: str, value: object, *, least: int = 1) -> int:
    """Return ``value`` as an integer of at least ``least``. A float such as ``1e6`` will do."""
    result = number(name, value)
    if result != int(result) or result < least:
        raise InputError(f"{name} must be a whole number of at least {least}, but is {value!r}.")
    return int(result)


def generator(rng: Seed) -> tuple[np.random.Generator, int | None]:
    """Return the generator for ``rng``, and the seed that repeats it if there is one.

    ``None`` draws a seed, so that any run can be repeated from its result.
    """
    if isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return np.random.default_rng(rng), None
    if rng is None:
        rng = int(np.random.default_rng().integers(2**32))
    if isinstance(rng, bool) or not isinstance(rng, int | np.integer) or rng < 0:
        raise InputError(
            f"rng must be a whole number of at least 0 or a numpy Generator, but is {rng!r}."
        )
    return np.random.default_rng(rng), int(rng)


def given_options(
    function: Callable[..., object], args: tuple[object, ...], kwargs: Mapping[str, object]
) -> dict[str, Any]:
    """Return the arguments by name. A misspelt keyword is refused with the nearest valid one."""
    signature = _signature(function)
    valid = [name for name in signature.parameters if name != "self"]
    owner = type(args[0]).__name__ if function.__name__ == "__init__" else function.__name__
    for key in kwargs:
        if key not in valid:
            hint = suggest("rng" if key in ("seed", "random_state") else key, valid)
            raise OptionError(f"{owner}() has no option {key!r}. {hint}")
    try:
        return dict(signature.bind(*args, **kwargs).arguments)
    except TypeError as error:
        raise OptionError(f"{owner}(): {error}. Its arguments are {', '.join(valid)}.") from None


_signature = functools.cache(inspect.signature)


def strict_options(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function or an ``__init__`` check its keywords with `given_options`."""

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        given_options(function, args, kwargs)
        return function(*args, **kwargs)

    return checked


def switch(name: str, value: Any) -> bool:
    """Return ``value``, which must be True or False."""
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, but is {value!r}.")
    return bool(value)
