"""The record of one analysis: every run that was planned, asked for or told."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from ..checks import Array
from ..errors import InputError
from ..evaluation.journal.store import row_bytes

VERSION = 1
# In the place of the round in which a run was told.
QUEUED, PENDING = -2, -1
# The stages of the runs that the loop did not ask for, and of its initial design.
GIVEN, FIRST = "given", "first calls"


@dataclass(frozen=True)
class Runs:
    """Runs in the order planned: ``x`` where each was made, ``asked`` where it was wanted.

    A failed run has ``margins`` of -inf, or of NaN if it is skipped. ``planned`` and ``told`` are
    rounds of the loop, and ``ids`` the rows in the state.
    """

    ids: np.ndarray
    asked: Array
    x: Array
    margins: Array
    stages: np.ndarray
    planned: np.ndarray
    told: np.ndarray

    @classmethod
    def queued(cls, x: Array, stage: str, round_: int, first: int = 0, margins: int = 0) -> Self:
        columns = (np.full(len(x), value) for value in (stage, round_, QUEUED))
        blank = np.full((len(x), margins), np.nan)
        return cls(first + np.arange(len(x)), x, x.copy(), blank, *columns)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*map(np.concatenate, pairs))

    @property
    def paid(self) -> int:
        """How many the loop asked for, which is what its budget counts."""
        return int((self.stages != GIVEN).sum())

    def rounds(self, stage: str) -> int:
        """How many rounds were spent on that stage."""
        return len(np.unique(self.planned[self.stages == stage]))

    def find(self, x: Array) -> np.ndarray:
        """For each point, the place of the run that was asked for there, or -1."""
        places = {key: k for k, key in enumerate(row_bytes(self.asked))}
        return np.array([places.get(key, -1) for key in row_bytes(x)], dtype=int)

    def unasked(self, x: Array) -> Array:
        """Those of the points that are none of these runs."""
        return np.asarray(x[self.find(x) < 0]) if len(x) else x


@dataclass
class State:
    """All else that the loop and its parts hold follows from this, and is rebuilt from it."""

    seed: int
    all: Runs = field(repr=False)
    round: int = 0

    @classmethod
    def empty(cls, dim: int, rng: np.random.Generator) -> Self:
        return cls(int(rng.integers(2**63)), Runs.queued(np.empty((0, dim)), GIVEN, 0))

    def rng(self, *purpose: int) -> np.random.Generator:
        """A stream for this round, so that one part's draws never shift another's."""
        return np.random.default_rng([self.seed, self.round, *purpose])

    @property
    def runs(self) -> Runs:
        """Those that have been told."""
        return self.all[self.all.told >= 0]

    def queue(self, x: Array, stage: str) -> np.ndarray:
        self.all += Runs.queued(x, stage, self.round, len(self.all), self.all.margins.shape[1])
        return self.all.ids[len(self.all) - len(x) :]

    def _record(self, ids: np.ndarray, x: Array, margins: Array) -> None:
        if (known := self.all.margins).shape[1] < margins.shape[1]:
            # The first sound run tells how many margins there are; any before it have failed.
            failed = known[:, :1] if known.size else np.full((len(known), 1), np.nan)
            self.all = replace(self.all, margins=np.repeat(failed, margins.shape[1], axis=1))
        self.all.x[ids], self.all.margins[ids], self.all.told[ids] = x, margins, self.round

    def drop_queue(self) -> None:
        self.all = self.all[self.all.told != QUEUED]

    def give(self, x: Array, margins: Array) -> None:
        """Take in runs that were not asked for. What was planned without them is planned again."""
        if len(x):
            self.drop_queue()
            self._record(self.queue(x, GIVEN), x, margins)

    def tell(self, ids: np.ndarray, x: Array, margins: Array) -> None:
        """The runs ``ids`` were made at ``x``. An id of -1 is a run that was not asked for."""
        self._record(ids[ids >= 0], x[ids >= 0], margins[ids >= 0])
        self.give(x[ids < 0], margins[ids < 0])

    def before(self, round_: int) -> Self:
        """The state as it was when that round was about to be planned."""
        runs = self.all[self.all.planned < round_]
        later = runs.told >= round_
        runs.told[later], runs.x[later] = PENDING, runs.asked[later]
        return type(self)(self.seed, runs, round_ - 1)

    def carried_over(self, *, keep_told: bool = True) -> Self:
        """The start of a new analysis, to which the runs so far are given.

        Points that have been asked for are still awaited, and the others are planned anew.
        """
        kept = (self.all.told == PENDING) | ((self.all.told >= 0) & keep_told)
        runs = self.all[kept]
        runs = replace(
            runs,
            ids=np.arange(len(runs)),
            margins=runs.margins if keep_told else runs.margins[:, :0],
            stages=np.full(len(runs), GIVEN),
            planned=np.zeros(len(runs), dtype=int),
            told=np.minimum(runs.told, 0),
        )
        # With the same seed, its initial design would repeat points that have been run.
        return type(self)(self.seed + 1, runs)

    def to_dict(self) -> dict[str, Any]:
        runs = {name: column.tolist() for name, column in vars(self.all).items()}
        return {"version": VERSION, "seed": self.seed, "round": self.round, "runs": runs}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        if saved["version"] != VERSION:
            raise InputError(
                f"The learner's state has version {saved['version']}, and this surrogel reads "
                f"version {VERSION}. Upgrade surrogel."
            )
        runs = Runs(*(np.array(saved["runs"][column.name]) for column in fields(Runs)))
        return cls(saved["seed"], runs, saved["round"])
