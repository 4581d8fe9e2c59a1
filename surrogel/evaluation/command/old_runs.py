"""Whether a fault of version 0.1.0 may have changed the runs that it stored for a command."""

from collections.abc import Iterable

from .deck import Deck
from .readers import Reader

REPEATED_BLOCKS = "Version 0.1.0 read the first of several CalculiX blocks with one name and time."
TCL_INTEGERS = "Version 0.1.0 wrote a whole number into a Tcl script without its decimal point."


def reasons_to_check(deck: Deck, outputs: Iterable[object]) -> tuple[str, ...]:
    reasons = []
    if any(isinstance(how, Reader) and how.kind == "calculix" for how in outputs):
        reasons.append(REPEATED_BLOCKS)
    if any(name.lower().endswith(".tcl") for name in deck.templates):
        reasons.append(TCL_INTEGERS)
    return tuple(reasons)
