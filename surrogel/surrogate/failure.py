"""This module recognises numerical failures, so that a fit that meets one can be dropped.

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
    """Return whether an error comes from the numbers, and not from a mistake in anyone's code."""
    if FROM_USER in getattr(error, "__notes__", ()):
        return False
    if isinstance(error, np.linalg.LinAlgError | ArithmeticError):
        return True
    return type(error) is ValueError and BAD_NUMBER.search(str(error)) is not None


@contextlib.contextmanager
def users_code() -> Iterator[None]:
    """Mark the errors of a user's function, so that they reach the user as they are."""
    try:
        yield
    except Exception as error:
        error.add_note(FROM_USER)
        raise


def require_finite(what: str, *values: ArrayLike) -> None:
    """Raise a numerical failure unless all is finite: an estimate would count NaN as safe."""
    if not all(np.isfinite(each).all() for each in values):
        raise FloatingPointError(f"{what} is not finite")


def attempt(function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T | None:
    """Return what the function returns, or None if it fails numerically.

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
    """Call a function for its effect, as `attempt` does, and return whether it succeeded."""

    def call() -> bool:
        function(*args, **kwargs)
        return True

    return attempt(call) is not None


def explanation(error: BaseException) -> str:
    """Return the message of an analysis that such a failure has ended."""
    return (
        f"A numerical failure stopped the analysis: {str(error).rstrip('.')}. The runs are kept. "
        "Look among them for inputs or margins of extreme size, and rescale or limit those. Then "
        "analyse again on the same journal, with another seed."
    )


class AllFormsFailed(FloatingPointError):
    """No form of a surrogate is left. Another surrogate may still take its place."""

    def __str__(self) -> str:
        return "no form of the surrogate could be fitted"
