"""The refusals that the manual states and that a generated study can meet. Any other is a fault."""

from collections.abc import Callable
from typing import NamedTuple

from .study import Study


class StatedRefusal(NamedTuple):
    manual: str  # the page, and what it says
    applies: Callable[[Study], bool]
    words: str  # that the message must hold


def has_cut_sets_as_states(study: Study) -> bool:
    """Whether its study file asks for states, of one function whose margins a system groups."""
    is_grouped = bool(study.system) and "parallel" in study.system and "k_of_n" not in study.system
    return study.margins_in_python and is_grouped and bool(study.curve and "states" in study.curve)


STATED = (
    StatedRefusal(
        "questions.md: states of one function's margins, which a system makes one cut set",
        has_cut_sets_as_states,
        "one cut set",
    ),
)


def where_stated(study: Study, message: str) -> str | None:
    """What the manual says of this refusal, or None if it does not state it."""
    for refusal in STATED:
        if refusal.applies(study) and refusal.words in message:
            return refusal.manual
    return None
