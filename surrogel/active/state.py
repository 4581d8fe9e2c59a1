"""The record of one analysis: every run that was planned, asked for or told."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from ..checks import Array
from ..errors import InputError
from ..evaluation.journal.store import row_bytes

VERSION = 1
# These stand in the place of the round in which a run was told, until it is.
QUEUED, PENDING = -2, -1
# The stages of the runs that the loop did not ask for, of its initial design, and of the runs that
# only keep workers busy. Stages are stored, so their values must stay.
GIVEN, FIRST, SPARE = "given", "first calls", "spare"


@dataclass(frozen=True)
class Runs:
    """A table of runs in the order in which they were planned. Each field is a column."""

    ids: np.ndarray
    """The rows of these runs in the state."""
    asked: Array
    """The points that the loop asked for."""
    x: Array
    """The points at which the runs were made, which a user may have rounded."""
    margins: Array
    """A failed run has -inf if it counts as a collapse, and NaN if it is skipped."""
    stages: np.ndarray
    """The purpose of each run."""
    planned: np.ndarray
    told: np.ndarray
    """The rounds in which each run was planned, and in which its result came back."""
    subjects: np.ndarray
    models: np.ndarray
    """The subject that each run was asked for and the model that made it, as in `Parts`."""

    @classmethod
    def queued(cls, x: Array, stage: str, round_: int, subject: int = 0, model: int = 0) -> Self:
        count = len(x)
        return cls(
            ids=np.arange(count),
            asked=x,
            x=x.copy(),
            margins=np.empty((count, 0)),
            stages=np.full(count, stage),
            planned=np.full(count, round_),
            told=np.full(count, QUEUED),
            subjects=np.full(count, subject),
            models=np.full(count, model),
        )

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*map(np.concatenate, pairs))

    @property
    def paid(self) -> int:
        """The number of runs that the loop asked for, which is what its budget counts."""
        return int((self.stages != GIVEN).sum())

    def seen_by(self, subject: int, model: int) -> Self:
        """Return the runs of that model, with those of other subjects marked as given."""
        runs = self[self.models == model]
        return replace(runs, stages=np.where(runs.subjects == subject, runs.stages, GIVEN))

    def rounds(self, stage: str) -> int:
        """Return how many rounds were spent on that stage."""
        return len(np.unique(self.planned[self.stages == stage]))

    def find(self, x: Array) -> np.ndarray:
        """Return for each point the place of the run that was asked for there, or -1."""
        places = {key: k for k, key in enumerate(row_bytes(self.asked))}
        return np.array([places.get(key, -1) for key in row_bytes(x)], dtype=int)

    def unasked(self, x: Array) -> Array:
        """Return those of the points that none of these runs was asked for at."""
        return np.asarray(x[self.find(x) < 0]) if len(x) else x


def _widened(margins: Array, width: int) -> Array:
    """Return the table with its last column repeated, so that it has ``width`` columns.

    The first successful run tells how many margins there are, and the failed ones before it keep
    their mark in each. Of several models, each reads only as many columns as it has margins.
    """
    if not margins.shape[1]:
        return np.full((len(margins), width), np.nan)
    return np.pad(margins, [(0, 0), (0, width - margins.shape[1])], mode="edge")


@dataclass
class State:
    """The seed and the runs of an analysis. All that the loop's parts hold follows from these."""

    seed: int
    all: Runs = field(repr=False)
    round: int = 0

    @classmethod
    def empty(cls, dim: int, rng: np.random.Generator) -> Self:
        return cls(int(rng.integers(2**63)), Runs.queued(np.empty((0, dim)), GIVEN, 0))

    def rng(self, *purpose: int) -> np.random.Generator:
        """Return a generator for this round, so that no part's draws shift another's."""
        return np.random.default_rng([self.seed, self.round, *purpose])

    @property
    def runs(self) -> Runs:
        """The runs whose results have been told."""
        return self.all[self.all.told >= 0]

    def queue(self, x: Array, stage: str, subject: int = 0, model: int = 0) -> np.ndarray:
        """Plan runs at these points, and return their ids."""
        new = Runs.queued(x, stage, self.round, subject, model)
        ids: np.ndarray = len(self.all) + new.ids
        self.all += replace(new, ids=ids, margins=_widened(new.margins, self.all.margins.shape[1]))
        return ids

    def _record(self, ids: np.ndarray, x: Array, margins: Array) -> None:
        width = max(self.all.margins.shape[1], margins.shape[1])
        self.all = replace(self.all, margins=_widened(self.all.margins, width))
        self.all.x[ids] = x
        self.all.margins[ids] = _widened(margins, width)
        self.all.told[ids] = self.round

    def drop_queue(self) -> None:
        self.all = self.all[self.all.told != QUEUED]

    def give(self, x: Array, margins: Array, model: int = 0) -> None:
        """Take in runs that were not asked for. What was planned without them is planned again."""
        if len(x):
            self.drop_queue()
            self._record(self.queue(x, GIVEN, model=model), x, margins)

    def tell(self, ids: np.ndarray, x: Array, margins: Array) -> None:
        """Record that the runs ``ids`` were made at ``x``. An id of -1 was not asked for."""
        self._record(ids[ids >= 0], x[ids >= 0], margins[ids >= 0])
        self.give(x[ids < 0], margins[ids < 0])

    def before(self, round_: int) -> Self:
        """Return the state as it was when that round was about to be planned."""
        runs = self.all[self.all.planned < round_]
        later = runs.told >= round_
        runs.told[later], runs.x[later] = PENDING, runs.asked[later]
        return type(self)(self.seed, runs, round_ - 1)

    def carried_over(self, *, keep_told: bool = True) -> Self:
        """Return the start of a new analysis, to which the runs so far are given.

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
        # A state of one Pf from release 0.1.0 has no columns for subjects and models.
        zeros = [0] * len(saved["runs"]["ids"])
        columns = {"subjects": zeros, "models": zeros} | saved["runs"]
        runs = Runs(*(np.array(columns[column.name]) for column in fields(Runs)))
        return cls(saved["seed"], runs, saved["round"])
