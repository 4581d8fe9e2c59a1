"""The matching of a user's function's arguments to variables, by name."""

import inspect
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ...checks import suggest
from ...errors import InputError


class ReturnError(ValueError):
    """A function returned something that is no margin: a fault of its code, not of the point."""


def match_arguments(
    function: Callable[..., Any], names: Iterable[str], what: str
) -> tuple[dict[str, str], list[str]]:
    """Return keyword → name for the ``names`` that ``function`` takes, and what else it needs."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise InputError(
            f"{what} has no readable signature, so the names of its arguments are unknown. Wrap it "
            "in a function that names them, as in lambda R, S: f(R, S)."
        ) from None
    names = list(names)
    # Python normalises identifiers, so the micro sign in a signature arrives as Greek mu.
    known = {unicodedata.normalize("NFKC", name): name for name in names} | {n: n for n in names}
    arguments: dict[str, str] = {}
    missing = []
    for p in parameters:
        if p.kind is p.VAR_KEYWORD:
            taken = set(arguments.values())
            arguments |= {name: name for name in names if name not in taken}
        elif p.name in known and p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY):
            arguments[p.name] = known[p.name]
        elif p.default is p.empty and p.kind is not p.VAR_POSITIONAL:
            missing.append(p.name)
    return arguments, missing


def named_arguments(
    function: Callable[..., Any], names: Sequence[str], what: str
) -> dict[str, str]:
    """Return keyword → variable for what ``function`` takes. It may need nothing else."""
    arguments, missing = match_arguments(function, names, what)
    if missing:
        name = missing[0]
        raise InputError(
            f"{what} takes {name!r}, which is not a variable that can be passed to it by name. "
            f"{suggest(name, names)} Name each argument after a variable, or take all the "
            "variables as **x."
        )
    return arguments
