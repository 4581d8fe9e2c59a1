"""Numerical failures: how they are recognised, and how the form that meets one is dropped.

Errors of the user's model, margin, regressor and other functions arrive here as a `SurrogelError`
or a `MarginError`. Those are never taken for numerical failures.
"""

import contextlib
import re
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..checks import P

T = TypeVar("T")

# NumPy, SciPy and `math` raise a plain ValueError for a number that they cannot take.
BAD_NUMBER = re.compile(r"\b(nans?|infs?|infinity|finite|math domain)\b", re.IGNORECASE)
FROM_USER = "This error was raised by a function that was passed to surrogel."


def is_numerical(error: BaseException) -> bool:
    """Whether it comes from the numbers, and not from a mistake in our code or the user's."""
    if FROM_USER in getattr(error, "__notes__", ()):
        return False
    if isinstance(error, np.linalg.LinAlgError | ArithmeticError):
        return True
    return type(error) is ValueError and BAD_NUMBER.search(str(error)) is not None


@contextlib.contextmanager
def users_code() -> Iterator[None]:
    """Around a function of the user's whose errors must reach the user as they are."""
    try:
        yield
    except Exception as error:
        error.add_note(FROM_USER)
        raise


def require_finite(what: str, *values: ArrayLike) -> None:
    """NaN compares as "not failed", so it must never reach an estimate."""
    if not all(np.isfinite(each).all() for each in values):
        raise FloatingPointError(f"{what} is not finite")


def attempt(function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T | None:
    """What the function returns, or None if it fails numerically.

    NumPy's warnings are off meanwhile, so the function must `require_finite` what it returns.
    """
    try:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)
    except Exception as error:
        if not is_numerical(error):
            raise
        return None


def succeeds(function: Callable[P, object], *args: P.args, **kwargs: P.kwargs) -> bool:
    """As `attempt`, for a function that is called for its effect."""

    def call() -> bool:
        function(*args, **kwargs)
        return True

    return attempt(call) is not None


def explanation(error: BaseException) -> str:
    """The message of an analysis that such a failure has ended."""
    return (
        f"A numerical failure stopped the analysis: {str(error).rstrip('.')}. Its runs are kept. "
        "Look among them for inputs or margins of extreme size, and rescale or limit those. "
        "Then analyse again on the same journal, with another seed."
    )


class AllFormsFailed(FloatingPointError):
    """No form of a surrogate is left. Another surrogate may still take its place."""

    def __str__(self) -> str:
        return "no form of the surrogate could be fitted"
