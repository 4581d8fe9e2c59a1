"""Whether a fault of version 0.1.0 may have changed the runs that it stored for a command."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from .calculix import CalculixBlock
from .calculix_deck import Card, Procedure, cards_by_step, cards_of, with_includes
from .deck import LARGEST_DECK, Deck
from .dialects import runs_plain_tcl
from .opensees import Recorder
from .readers import Reader
from .templates import Template

REPEATED_BLOCKS = (
    "Version 0.1.0 could read another block of a CalculiX file than the last, and took the real "
    "part of a harmonic response for its amplitude."
)
OTHER_COLUMN = "Version 0.1.0 could read the wrong column of a CalculiX block of masses."
FIRST_ENVELOPE = "Version 0.1.0 read only the first envelope in an XML file of OpenSees."
TCL_ERRORS = "Version 0.1.0 took a run for good although its Tcl script had stopped at an error."
TCL_INTEGERS = "Version 0.1.0 wrote a whole float into a Tcl script without its decimal point."
LONG_NUMBERS = "Version 0.1.0 could write a number with more characters than CalculiX reads."

_WHOLE = 5.0
# Numbers with many digits, small and large, to see whether a format can become too long.
_LONG = (-1e-30 / 3, -1e-3 / 3, -1e30 / 3)


def _calculix_deck(deck: Deck, results: str) -> list[Card]:
    """Return the cards of the job that writes ``results``; none if a part cannot be read."""

    def read(name: str) -> str:
        name = PurePath(name).as_posix()
        if name in deck.templates:
            return deck.templates[name].text.replace("\r\n", "\n")
        first, _, rest = name.partition("/")
        path = deck.files[name] if name in deck.files else deck.files[first] / rest
        if path.stat().st_size > LARGEST_DECK:
            return ""  # a mesh
        return path.read_text(errors="replace")

    try:
        return list(cards_of(with_includes(read(str(PurePath(results).with_suffix(".inp"))), read)))
    except (KeyError, OSError):
        return []


def _repeats_no_time(cards: list[Card]) -> bool:
    """Return whether the job has one step with one table, or only steps in which time goes on."""
    for card in cards:
        sets_time = not {"TIMERESET", "TOTALTIMEATSTART"}.isdisjoint(card.parameters)
        if sets_time or card.keyword == "SELECTCYCLICSYMMETRYMODES" or "{{" in card.keyword:
            return False
    procedures = [
        next(filter(None, map(Card.procedure, step)), None) for step in cards_by_step(cards)
    ]
    one_table = procedures in ([Procedure.FREQUENCY], [Procedure.BUCKLE])
    return one_table or set(procedures) == {Procedure.IN_TIME}


def _reasons_for_every_run(deck: Deck, outputs: Iterable[object]) -> list[str]:
    reasons = []
    for how in outputs:
        if not isinstance(how, Reader):
            continue
        if isinstance(how.what, CalculixBlock):
            if not _repeats_no_time(_calculix_deck(deck, how.file)):
                reasons.append(REPEATED_BLOCKS)
            if how.what.name == "mass":
                reasons.append(OTHER_COLUMN)
        is_envelope = isinstance(how.what, Recorder) and how.what.wants_envelope
        if is_envelope and how.file.lower().endswith(".xml"):
            reasons.append(FIRST_ENVELOPE)
    if deck.uses_tcl and not runs_plain_tcl([argument.text for argument in deck.arguments]):
        reasons.append(TCL_ERRORS)
    return reasons


def reasons_to_check(deck: Deck, outputs: Iterable[object]) -> tuple[str, ...]:
    reasons = _reasons_for_every_run(deck, outputs)
    for template in deck.all_templates():
        if template.tcl and replace(template, short_numbers=False).adapts(_WHOLE, deck.form):
            reasons.append(TCL_INTEGERS)
        shortened = replace(template, tcl=False)
        if template.short_numbers and any(shortened.adapts(value, deck.form) for value in _LONG):
            reasons.append(LONG_NUMBERS)
    return tuple(dict.fromkeys(reasons))


def may_have_spoilt(
    deck: Deck, outputs: Iterable[object], placeholders: Callable[[], Mapping[str, Any]]
) -> bool:
    """Return whether a fault concerns one run, whose written values ``placeholders`` gives."""
    if _reasons_for_every_run(deck, outputs):
        return True
    adapted = [each for each in deck.all_templates() if each.tcl or each.short_numbers]
    try:
        values = placeholders() if adapted else {}
        for template in adapted:
            as_before = Template(template.where, template.text)
            if as_before.fill(values, deck.form) != template.fill(values, deck.form):
                return True
    except Exception:  # a value is missing, or a derived one cannot be made: the run will tell
        return True
    return False
