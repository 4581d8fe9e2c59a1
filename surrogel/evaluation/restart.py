"""Resuming an analysis from its journal, and restarting it if its replay goes another way.

An analysis is resumed by replaying it: with the same seed it asks for the same points, which the
journal has. A changed algorithm asks for other points, and would pay for the whole analysis again.
So it is restarted from all the stored runs instead. The change is noticed from the points
themselves, and does not depend on any version number.
"""

import itertools
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..errors import InputError
from ..model.problem import Problem
from .journal.runs import apply_to_problem
from .journal.store import Journal, StoredRun
from .validity.trust import JournalValidator

T = TypeVar("T")


class ReplayDiverged(Exception):
    """The analysis no longer asks for the runs that it stored. Only `with_restart` catches this."""


@dataclass
class _Attempt:
    """What the first attempt at an analysis hands to the second, for each journal by its path."""

    restarted: bool = False
    validators: dict[Path, JournalValidator] = field(default_factory=dict)
    calls: dict[Path, int] = field(default_factory=dict)
    """The runs paid for, without checks. One journal may get some before another diverges."""


_ATTEMPT: ContextVar[_Attempt | None] = ContextVar("attempt", default=None)


def with_restart(analysis: Callable[[], T], rewind: Callable[[], None]) -> T:
    """Run ``analysis``. If its replay diverges, ``rewind`` it and run it from all the stored runs.

    The journal then notes that as its new start, so the second attempt can be replayed in turn.
    """
    attempt = _Attempt()
    token = _ATTEMPT.set(attempt)
    try:
        try:
            return analysis()
        except ReplayDiverged:
            attempt.restarted = True
        rewind()
        return analysis()
    finally:
        _ATTEMPT.reset(token)


class Resumption:
    """This follows one analysis through its journal, and notices when the replay diverges.

    The analysis is known by a ``key``. A key that the journal has seen starts from the same runs
    as the first time, so that it replays exactly. After a restart it starts from all of them.
    """

    def __init__(self, journal: Journal) -> None:
        self.journal = journal
        current = _ATTEMPT.get()
        self._may_restart = current is not None  # only within `with_restart`
        self._attempt = current or _Attempt()
        self.calls_before = self._attempt.calls.get(journal.path, 0)
        """The runs that were paid for before the restart."""

    def shared_validator(self, new: JournalValidator) -> JournalValidator:
        """Return the first attempt's validator, or else ``new``, so a journal is checked once."""
        return self._attempt.validators.setdefault(self.journal.path, new)

    def note_calls(self, calls: int) -> None:
        self._attempt.calls[self.journal.path] = calls

    def starting_runs(self, key: str | None, batch_size: int, problem: Problem) -> list[StoredRun]:
        """Return the stored runs to start from, in an order that does not depend on timing."""
        if key is None:
            runs = self.journal.usable_runs()
        else:
            runs, own = self.journal.begin(key, batch_size, from_all_runs=self._attempt.restarted)
            if own and self._may_restart:
                applies = apply_to_problem(list(own.values()), problem)
                self.journal.unreplayed = set(itertools.compress(own, applies))
        return sorted(runs, key=lambda run: [np.ravel(v).tolist() for v in run.inputs.values()])

    def cannot_replay(self, key: str) -> bool:
        if self.journal.write:
            return False
        return self._attempt.restarted or self.journal.batch_size(key) is None

    def check_may_run(self) -> None:
        """Raise unless the model may be run for points that the journal lacks.

        All the points that are wanted at this step must have been looked up by now.
        """
        journal = self.journal
        if journal.unreplayed:
            raise ReplayDiverged
        if journal.write:
            return
        once_ended_here = journal.analysis and not journal.is_unfinished
        if once_ended_here and self._may_restart and not self._attempt.restarted:
            raise ReplayDiverged
        raise InputError(
            f"The journal {journal.path} lacks runs that this analysis needs, and this command "
            "only reads stored runs. First run the analysis to its end, with the same seed and "
            "options."
        )

    def finish(self) -> None:
        if self.journal.unreplayed:  # it has ended sooner than before
            raise ReplayDiverged
        self.journal.finish()
