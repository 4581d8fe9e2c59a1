"""Tells a solver that gives up now and then from one that gives up in a region.

A skipped run is tried again right beside itself. If that succeeds, the place was not to blame.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from ...checks import Array
from ..acquisition.initial_design import random_directions
from ..settings import Settings
from ..state import GIVEN, Runs
from .coordinates import Coordinates

STAGE = "trying again"
# A second try lies this far from the first: a new input, but the same place.
RETRY_OFFSET = 0.001


@dataclass(frozen=True)
class Skips:
    """Of the ``runs``, which are at ``u``: those that were ``skipped``, and of them the ``lasting``
    ones, which mark a region, and those that are ``due`` another try.

    ``first`` is the run that each repeats, or itself. ``rate`` is the share that fails by chance.
    """

    runs: Runs
    u: Array
    first: np.ndarray
    skipped: np.ndarray
    lasting: np.ndarray
    due: np.ndarray
    rate: float

    @classmethod
    def of(cls, runs: Runs, g: Array, coordinates: Coordinates, settings: Settings) -> Self:
        skipped, first, again = np.isnan(g), np.arange(len(g)), runs.stages == STAGE
        if not (lost := skipped & ~again).any():
            return cls(runs, runs.x[:0], first, skipped, lost, lost, 0.0)
        u = coordinates.to_u(runs.x)
        seen = coordinates.seen(u)
        first[again] = np.flatnonzero(lost)[cdist(seen[again], seen[lost]).argmin(axis=1)]
        tries = np.bincount(first, minlength=len(g))
        mended = np.bincount(first, ~skipped, len(g)) > 0
        chance, open_ = int((skipped & mended[first]).sum()), lost & ~mended
        if not chance:
            room = settings.retries + int(settings.retry_share * lost.sum()) - int(again.sum())
            rows = np.flatnonzero(open_ & (tries < settings.retries))
            due = np.isin(np.arange(len(g)), rows[np.argsort(tries[rows], kind="stable")[:1]])
            return cls(runs, u, first, skipped, open_, due & (room > 0), 0.0)
        rate = chance / (chance + int((~skipped).sum()))
        # The more runs are lost, the likelier that one of them has a long streak by chance.
        most = min(rate + math.sqrt(rate / len(g)), 0.6)
        streak = max(math.log(settings.bad_luck / lost.sum()) / math.log(most), settings.retries)
        lasting = open_ & (tries >= streak)
        # One that is nearer to such a region than to any sound run needs fewer tries.
        apart = cdist(seen[open_], seen)
        nearest = apart[:, lasting].min(axis=1, initial=np.inf)
        beside = nearest < settings.futile * apart[:, ~skipped].min(axis=1)
        lasting[open_] |= beside & ((tries > 1) | (runs.stages == GIVEN))[open_]
        return cls(
            runs, u, first, skipped, lasting, open_ & ~lasting & (runs.stages != GIVEN), rate
        )

    @property
    def telling(self) -> Runs:
        """The runs that say something of their place. A second try takes the part of the first."""
        runs = self.runs
        runs = replace(runs, stages=runs.stages[self.first], planned=runs.planned[self.first])
        return runs[~self.skipped | self.lasting]

    def second_tries(self, coordinates: Coordinates, rng: Generator) -> Array:
        if not (count := int(self.due.sum())):
            return self.runs.x[:0]
        offsets = RETRY_OFFSET * random_directions(count, coordinates, rng)
        return coordinates.to_x(self.u[self.due] + offsets)
