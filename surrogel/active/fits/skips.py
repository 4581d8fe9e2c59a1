"""This module tells a solver that gives up now and then from one that gives up in a region.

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
from ..state import GIVEN, Runs
from .coordinates import Coordinates

# Journals hold this name of a stage, so it must not change.
STAGE = "trying again"

# A second try lies this far from the first: a new input, but the same place.
RETRY_OFFSET = 0.001
# So many tries at one place that all fail show a region, since chance seldom does that.
TRIES_FOR_REGION = 3
# While no second try has succeeded, only so many are made in all, since they are probably in vain.
FIRST_RETRIES = 3
# This share of the skipped runs is tried again on top of those, in case they failed by chance.
RETRY_SHARE = 0.2
# Once runs are known to fail by chance, a region takes a series of failures that is this unlikely.
SIGNIFICANCE = 1e-3
# That test takes the rate of chance failures as at most this, or the series would be endless.
MAX_CHANCE_RATE = 0.6
# A run at a point this much nearer to a skipped run than to a successful one would likely fail.
FUTILE = 0.7


@dataclass(frozen=True)
class Skips:
    """This is the diagnosis of the ``skipped`` ones among the ``runs``, which lie at ``u``.

    The ``lasting`` ones mark a region where the solver gives up, and some are ``due`` another try.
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
    def of(cls, runs: Runs, g: Array, coordinates: Coordinates) -> Self:
        skipped, is_retry = np.isnan(g), runs.stages == STAGE
        first, none = np.arange(len(g)), np.zeros(len(g), dtype=bool)
        originals = skipped & ~is_retry
        if not originals.any():
            return cls(runs, runs.x[:0], first, skipped, lasting=none, due=none, rate=0.0)
        u = coordinates.to_u(runs.x)
        seen = coordinates.seen(u)
        nearest_original = cdist(seen[is_retry], seen[originals]).argmin(axis=1)
        first[is_retry] = np.flatnonzero(originals)[nearest_original]
        tries = np.bincount(first, minlength=len(g))
        has_succeeded = np.bincount(first, ~skipped, len(g)) > 0
        unresolved = originals & ~has_succeeded
        by_chance = int((skipped & has_succeeded[first]).sum())

        if not by_chance:  # All count as a region for now, and one at a time is tried again.
            due = none
            has_room = is_retry.sum() < FIRST_RETRIES + int(RETRY_SHARE * originals.sum())
            rows = np.flatnonzero(unresolved & (tries < TRIES_FOR_REGION))
            if has_room and rows.size:
                due[rows[tries[rows].argmin()]] = True
            return cls(runs, u, first, skipped, lasting=unresolved, due=due, rate=0.0)

        rate = by_chance / (by_chance + int((~skipped).sum()))
        highest_rate = min(rate + math.sqrt(rate / len(g)), MAX_CHANCE_RATE)
        # The more runs are skipped, the likelier that one of them has a long series by chance.
        series = math.log(SIGNIFICANCE / originals.sum()) / math.log(highest_rate)
        lasting = unresolved & (tries >= max(series, TRIES_FOR_REGION))
        # One that is nearer to such a region than to any successful run needs fewer tries.
        distances = cdist(seen[unresolved], seen)
        to_region = distances[:, lasting].min(axis=1, initial=np.inf)
        beside_region = to_region < FUTILE * distances[:, ~skipped].min(axis=1)
        given = runs.stages == GIVEN
        lasting[unresolved] |= beside_region & ((tries > 1) | given)[unresolved]
        return cls(runs, u, first, skipped, lasting, unresolved & ~lasting & ~given, rate)

    @property
    def telling(self) -> Runs:
        """These are the runs that tell of their place. A second try gets the stage of the first."""
        runs = self.runs
        runs = replace(runs, stages=runs.stages[self.first], planned=runs.planned[self.first])
        return runs[~self.skipped | self.lasting]

    def second_tries(self, coordinates: Coordinates, rng: Generator) -> Array:
        """Return a point beside each run that is due another try."""
        if not self.due.any():
            return self.runs.x[:0]
        offsets = RETRY_OFFSET * random_directions(int(self.due.sum()), coordinates, rng)
        return coordinates.to_x(self.u[self.due] + offsets)
