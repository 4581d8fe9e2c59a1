"""The steps of a CalculiX deck: the procedure of each, its span of time, and what it prints."""

import enum
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ...io.textfiles import parse_number

_INCLUDE = re.compile(r'(?im)^[ \t]*\*INCLUDE[ \t]*,[ \t]*INPUT[ \t]*=[ \t]*"?([^"\n]*?)"?[ \t]*$')
# Two stars start a comment.
_COMMENT = re.compile(r"(?m)^[ \t]*(?:\*\*.*)?\n")
# CalculiX follows includes no deeper than this.
DEEPEST = 10

# What a print request calls the common blocks.
_LABELS = {
    "displacements": ("U",),
    "velocities": ("V",),
    "temperatures": ("NT", "TS"),
    "forces": ("RF",),
    "total force": ("RF",),
    "stresses": ("S",),
    "strains": ("E",),
    "mechanical strains": ("ME",),
}
# The cards that print, and the parameter that names their set.
_PRINTS = {"NODEPRINT": "NSET", "ELPRINT": "ELSET", "SECTIONPRINT": "SURFACE"}
_IN_TIME = (
    "STATIC",
    "DYNAMIC",
    "MODALDYNAMIC",
    "VISCO",
    "HEATTRANSFER",
    "COUPLEDTEMPERATURE-DISPLACEMENT",
    "UNCOUPLEDTEMPERATURE-DISPLACEMENT",
)


class Procedure(enum.Enum):
    IN_TIME = enum.auto()
    FREQUENCY = enum.auto()
    BUCKLE = enum.auto()
    HARMONIC = enum.auto()


@dataclass(frozen=True)
class Card:
    """A card is a keyword line, in capitals and without blanks, and its lines of ``data``."""

    keyword: str
    parameters: dict[str, str]
    data: str

    def number(self, position: int, default: float) -> float:
        """Return a number from the first data line."""
        fields = self.data.strip().partition("\n")[0].replace(" ", "").split(",")
        given = fields[position] if position < len(fields) else ""
        return parse_number(given) if given else default

    def procedure(self) -> Procedure | None:
        """Return the card's procedure; None if it is none, or its times cannot be foretold."""
        is_heat_mode = self.keyword == "HEATTRANSFER" and "FREQUENCY" in self.parameters
        if self.keyword in ("FREQUENCY", "COMPLEXFREQUENCY") or is_heat_mode:
            return Procedure.FREQUENCY
        if self.keyword == "BUCKLE":
            return Procedure.BUCKLE
        if self.keyword == "STEADYSTATEDYNAMICS" and self.parameters.get("HARMONIC") != "NO":
            return Procedure.HARMONIC
        ends_when_steady = self.keyword == "MODALDYNAMIC" and "STEADYSTATE" in self.parameters
        return Procedure.IN_TIME if self.keyword in _IN_TIME and not ends_when_steady else None


@dataclass(frozen=True)
class DeckStep:
    """A step prints from the total time ``start`` to ``end``, or between those frequencies."""

    number: int
    procedure: Procedure
    start: float
    end: float
    tables_before: int
    prints: tuple[Card, ...]

    def copies(self, name: str, group: str) -> int:
        """Return how often it prints that block at one time. Of a rare block, 1 if it may."""
        cards = [
            card for card in self.prints if card.parameters.get(_PRINTS[card.keyword]) == group
        ]
        if name not in _LABELS:
            return min(len(cards), 1)
        totals = ("YES", "ONLY") if name.startswith("total") else ("YES", "NO")
        is_force = name in ("forces", "total force")
        copies = 0
        for card in cards:
            if not is_force or card.parameters.get("TOTALS", "NO") in totals:
                labels = re.findall(r"\w+", card.data.upper())
                copies += sum(label in _LABELS[name] for label in labels)
        return copies


def with_includes(deck: str, read: Callable[[str], str], depth: int = 0) -> str:
    """Return ``deck`` with each *INCLUDE replaced by the text that ``read`` gives for it."""
    if depth > DEEPEST:
        return deck
    return _INCLUDE.sub(lambda found: with_includes(read(found[1]), read, depth + 1), deck)


def cards_of(deck: str) -> Iterator[Card]:
    for text in re.split(r"(?m)^[ \t]*\*", _COMMENT.sub("", deck + "\n"))[1:]:
        line, _, data = text.partition("\n")
        keyword, *listed = "".join(line.upper().split()).split(",")
        pairs = (parameter.partition("=") for parameter in listed)
        yield Card(keyword, {name: value for name, _, value in pairs}, data)


def cards_by_step(cards: Sequence[Card]) -> list[list[Card]]:
    starts = [k for k, card in enumerate(cards) if card.keyword == "STEP"]
    return [list(cards[start:end]) for start, end in zip(starts, [*starts[1:], None], strict=False)]


def _span(card: Card, total_time: float) -> tuple[float, float]:
    if card.procedure() is Procedure.HARMONIC:
        return card.number(0, default=0.0), card.number(1, default=0.0)
    if card.procedure() is not Procedure.IN_TIME:
        return total_time, total_time
    period = card.number(1, default=1.0) or 1.0
    if "TIMERESET" in card.parameters:
        return total_time - period, total_time
    if given := card.parameters.get("TOTALTIMEATSTART"):
        return parse_number(given), parse_number(given) + period
    return total_time, total_time + period


def steps_of(deck: str) -> list[DeckStep]:
    """Return the steps; none if the deck restarts another job or has an unknown procedure."""
    cards = list(cards_of(deck))
    if any(card.keyword == "RESTART" and "READ" in card.parameters for card in cards):
        return []
    steps: list[DeckStep] = []
    prints: list[Card] = []
    total_time, tables = 0.0, 0
    for number, own in enumerate(cards_by_step(cards), 1):
        card = next((card for card in own if card.procedure()), None)
        if card is None or (procedure := card.procedure()) is None:
            return []
        # A step keeps the requests of the step before it, unless it has its own of that kind.
        new = [each for each in own if each.keyword in _PRINTS]
        replaced = {each.keyword for each in new}
        prints = [each for each in prints if each.keyword not in replaced] + new
        start, end = _span(card, total_time)
        steps.append(DeckStep(number, procedure, start, end, tables, tuple(prints)))
        if procedure is Procedure.IN_TIME:
            total_time = end
        elif procedure is not Procedure.HARMONIC:
            tables += 1
    return steps
