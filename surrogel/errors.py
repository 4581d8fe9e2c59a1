"""The exception and warning types."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any


class SurrogelError(Exception):
    """The base class of every error that surrogel raises on purpose.

    Examples
    --------
    >>> import surrogel as sg
    >>> all(issubclass(kind, sg.SurrogelError) for kind in (sg.InputError, sg.EvaluationError))
    True
    """


class InputError(SurrogelError, ValueError):
    """An argument, study or data file is wrong. The message names the cause.

    Examples
    --------
    >>> import surrogel as sg
    >>> try:
    ...     sg.Normal(mean=10, std=-2)
    ... except sg.InputError as error:
    ...     print(error)
    Normal's std must be above 0, but is -2.
    """


class OptionError(InputError, TypeError):
    """A keyword argument is unknown or missing."""


class EvaluationError(SurrogelError):
    """The model failed at ``point``. ``cause`` is its own exception, if it raised one.

    Examples
    --------
    >>> import surrogel as sg
    >>> try:
    ...     sg.form(sg.Problem({"x": sg.Normal(mean=0, std=1)}, lambda x: 1 / x))
    ... except sg.EvaluationError as error:
    ...     print(error.point, type(error.cause).__name__)
    {'x': 0.0} ZeroDivisionError
    """

    def __init__(
        self,
        message: str,
        point: Mapping[str, float] | None = None,
        cause: BaseException | None = None,
    ) -> None:
        super().__init__(message)
        self.point = dict(point or {})
        self.cause = cause

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.point, self.cause)


class SurrogelWarning(UserWarning):
    """A warning of something that the user should know before runs are spent.

    Examples
    --------
    To stop at any of them:

    >>> import warnings
    >>> import surrogel as sg
    >>> with warnings.catch_warnings(action="error", category=sg.SurrogelWarning):
    ...     result = sg.form(sg.Problem({"x": sg.Normal(mean=0, std=1)}, lambda x: 3 - x))
    """


def warn_caller(message: str) -> None:
    """Give a `SurrogelWarning` that points to the user's line, however deep the cause lies."""
    level = 1
    frame = inspect.currentframe()
    while frame and str(frame.f_globals.get("__package__")).partition(".")[0] == __package__:
        level += 1
        frame = frame.f_back
    warnings.warn(message, SurrogelWarning, stacklevel=level)
