"""Beginning an analysis again from all the stored runs, where its replay goes another way.

An analysis is resumed by replaying it: with the same seed it asks for the same points, which the
journal has. Another algorithm asks for other points, and would pay for the analysis again. That is
noticed from the points themselves, so it does not depend on any version number.
"""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from .validity.trust import Trust

T = TypeVar("T")


class ReplayDiverged(Exception):
    """The analysis no longer asks for the runs that it stored. Only `with_restart` catches this."""


@dataclass
class Attempt:
    """What the first attempt at an analysis hands to the second, for each journal by its path."""

    from_all_runs: bool = False
    checks: dict[Path, Trust] = field(default_factory=dict)
    """So that a journal is checked once."""
    calls: dict[Path, int] = field(default_factory=dict)
    """The other runs that were paid for. One journal may get some before another diverges."""


ATTEMPT: ContextVar[Attempt | None] = ContextVar("attempt", default=None)


def with_restart(analysis: Callable[[], T], rewind: Callable[[], None]) -> T:
    """Run ``analysis``. If its replay diverges, ``rewind`` it and run it from all the stored runs.

    The journal then notes that as its new start, so the second attempt can be replayed in turn.
    """
    attempt = Attempt()
    token = ATTEMPT.set(attempt)
    try:
        try:
            return analysis()
        except ReplayDiverged:
            attempt.from_all_runs = True
        rewind()
        return analysis()
    finally:
        ATTEMPT.reset(token)
