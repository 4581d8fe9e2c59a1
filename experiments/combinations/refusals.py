"""The refusals that the manual states and that a generated study can meet. Any other is a fault."""

from collections.abc import Callable
from typing import NamedTuple

from .study import Study


class StatedRefusal(NamedTuple):
    manual: str  # the page, and what it says
    applies: Callable[[Study], bool]
    words: str  # that the message must hold


def _has_discrete_variable(study: Study) -> bool:
    return any(variable["distribution"] == "discrete" for variable in study.variables.values())


STATED = (
    StatedRefusal(
        "variables.md: importance_sampling refuses a discrete variable",
        lambda study: study.method == "importance_sampling" and _has_discrete_variable(study),
        "discrete",
    ),
)


def where_stated(study: Study, message: str) -> str | None:
    """What the manual says of this refusal, or None if it does not state it."""
    for refusal in STATED:
        if refusal.applies(study) and refusal.words in message:
            return refusal.manual
    return None
