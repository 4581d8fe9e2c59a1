"""What has been seen of a structure: that it survived something, or a measurement."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from types import FunctionType
from typing import Any

from ..checks import number, strict_options
from ..errors import InputError
from ..evaluation.records.source import source_of
from ..io.labels import by_label
from ..methods.registry import WITHOUT_INTERVAL
from ..model.functions.system import System
from ..model.joint.points import show
from ..phrases import listed
from ..results.wording import quantity

MOST_EVIDENCE = 100


def _returns_its_argument(function: FunctionType) -> bool:
    """Say whether it is a function such as ``lambda R: R``."""
    code = function.__code__
    return code.co_argcount == 1 and code.co_code == (lambda x: x).__code__.co_code


class Evidence:
    """``function`` - ``value`` was above 0 if there is no ``std``, and else 0 with that error."""

    value: float = 0.0
    std: float | None = None

    def __init__(self, function: Callable[..., Any] | System, at: Mapping[str, Any] | None) -> None:
        kind, at = type(self).__name__, by_label("at", {} if at is None else at)
        if not callable(function) and not isinstance(function, System):
            raise InputError(f"{kind} needs a function, such as lambda R: R, got {function!r:.60}.")
        if not isinstance(at, Mapping):
            raise InputError(f"{kind}'s at must map names to values, got {at!r:.60}.")
        self.function = function
        self.at = {
            name: value if isinstance(value, str) else number(f"{kind}'s at[{name!r}]", value)
            for name, value in at.items()
        }
        self._text = getattr(function, "__name__", type(function).__name__).strip("<>")
        self._formula = ""  # A study file sets this to what was typed there.

    def _described(
        self, limit_state: object, units: Mapping[str, str], implied: Mapping[str, float]
    ) -> str:
        """Return a sentence that says what was seen, of a problem with this limit state.

        ``implied`` holds values that apply to it although its ``at`` does not give them.
        """
        values = [
            f"{name} = {quantity(value, units.get(name, ''), digits=10)}"
            for name, value in {**implied, **self.at}.items()
        ]
        conditions = f", with {listed(values)}" if values else ""
        is_limit_state = self.function is limit_state
        if self.std:
            subject = "The margin" if is_limit_state else self._subject()
            unit = units.get(subject, "")  # It is known only if a variable itself was measured.
            value, std = (quantity(each, unit, digits=12) for each in (self.value, self.std))
            return (
                f"{subject} was measured as {value}{conditions}. The error of that reading has a "
                f"standard deviation of {std}."
            )
        if is_limit_state:
            return f"The structure survived{conditions}."
        return f"{self._subject()} was found to be above 0{conditions}."

    def _subject(self) -> str:
        if self._formula:
            return self._formula
        if not isinstance(self.function, FunctionType):
            return f"The result of a {type(self.function).__name__}"
        arguments = ", ".join(inspect.signature(self.function).parameters)
        if self.function.__name__ != "<lambda>":
            return f"{self.function.__name__}({arguments})"
        if _returns_its_argument(self.function):
            return arguments
        # At an interactive prompt, Python keeps no source.
        return " ".join((source_of(self.function) or f"A function of {arguments}").split())

    def __repr__(self) -> str:
        seen = f", value={self.value:.12g}, std={self.std:.12g}" if self.std else ""
        conditions = f" at {show(self.at)}" if self.at else ""
        return f"{type(self).__name__}({self._text}{seen}){conditions}"


class Survived(Evidence):
    """The evidence that g > 0 was seen, as in a proof load or an inspection that found nothing.

    Parameters
    ----------
    g
        It gets by name variables and the outputs of the problem's solver, and returns a margin, or
        several that were all above 0. A function must be cheap. A `Model`, a `Command` or the
        problem's own limit state is fitted, and its runs count among the ``calls``.
    at
        Values that constants or variables had when it was seen, such as a time, a test load or
        the label of a load case. Whatever is stated in terms of them follows. Other constants are
        as the problem states them, also along a curve or a life.

    Examples
    --------
    >>> import surrogel as sg
    >>> sg.Survived(lambda R, Q: R - Q, at={"Q": 95})
    Survived(lambda) at Q = 95
    """

    @strict_options
    def __init__(
        self, g: Callable[..., Any] | System, *, at: Mapping[str, float | str] | None = None
    ) -> None:
        super().__init__(g, at)


class Measured(Evidence):
    """The evidence of one measurement, with a normal error that is independent of all else.

    Parameters
    ----------
    quantity
        As the ``g`` of `Survived`, but it returns the one number that was measured.
    value, std
        The reading, and the standard deviation of its error.
    at
        As in `Survived`.

    Examples
    --------
    >>> import surrogel as sg
    >>> sg.Measured(lambda R: R, value=112, std=4)
    Measured(lambda, value=112, std=4)
    """

    @strict_options
    def __init__(
        self,
        quantity: Callable[..., Any] | System,
        value: float,
        std: float,
        *,
        at: Mapping[str, float | str] | None = None,
    ) -> None:
        super().__init__(quantity, at)
        self.value = number("Measured's value", value)
        self.std = number("Measured's std (of the reading's error)", std, above=0)


def read_evidence(evidence: Any) -> tuple[Evidence, ...]:
    """Check the option ``evidence``, which may be a single piece, and return all the pieces."""
    if evidence is None or isinstance(evidence, Evidence):
        return (evidence,) if evidence else ()
    found = list(evidence) if hasattr(evidence, "__iter__") else [evidence]
    for item in found:
        if not isinstance(item, Evidence):
            raise InputError(
                f"evidence must be a list of sg.Survived and sg.Measured, got {item!r:.60}."
            )
    if len(found) > MOST_EVIDENCE:
        raise InputError(
            f"There are {len(found):,} pieces of evidence; the limit is {MOST_EVIDENCE}. "
            "Combine repeated readings of one quantity into their mean."
        )
    return tuple(found)


def refusal(evidence: Iterable[Evidence], method: str) -> str:
    """Return why the method cannot take this evidence, or "" if it can."""
    if method in WITHOUT_INTERVAL and any(each.std for each in evidence):
        return (
            f"{method} cannot take Measured evidence, because a measurement has no design point "
            "from which its probability could be found. Use the hybrid method or "
            "subset_simulation."
        )
    return ""
