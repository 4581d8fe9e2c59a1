"""The exception and warning types."""

from collections.abc import Mapping
from typing import Any


class SurrogelError(Exception):
    """Base of every error that surrogel raises on purpose."""


class InputError(SurrogelError, ValueError):
    """An argument, study or data file is wrong. The message names the cause."""


class OptionError(InputError, TypeError):
    """A keyword argument is unknown or missing."""


class EvaluationError(SurrogelError):
    """The model failed at ``point``. ``cause`` is its own exception, if it raised one."""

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
    """Something that the user should know before calls are spent."""
