"""Matching the rows that the user tells to the runs asked for, though a spreadsheet rounded them.

Distances are in standard deviations.
"""

import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from ...checks import Array

# A row this near to a point that was asked for was run at that point.
SAME = 0.02
# A row of round numbers is the user's own choice, unless it lies this near to such a point.
ROUND = 0.15
# A margin is not taken to be rounded by more than this share of the largest.
COARSEST = 0.01


def rounding(values: Array) -> Array:
    """Return how far each value may have been rounded, going by its digits. 75000 has three."""

    def half(value: float) -> float:
        if not math.isfinite(value):
            return 0.0
        digits = Decimal(repr(value)).normalize()
        last_place = int(digits.as_tuple().exponent)
        coarsest_place = max(digits.adjusted() - 2, 0)
        return 0.501 * 10.0 ** min(last_place, coarsest_place) + 1e-14 * abs(value)

    return np.reshape([half(value) for value in values.ravel().tolist()], values.shape)


class Match(NamedTuple):
    """A match says that the told ``row`` answers ``run``, or -1 if its point is the user's own."""

    row: int
    run: int
    point: Array
    """Where the run was made."""


class Matches:
    """This matches told rows (x, margins) to the runs so far (points, values).

    The ``awaited`` runs have no value yet, and one that failed has NaN. ``new`` lists the rows that
    add something. ``refused`` maps a row to the earlier values that it contradicts. ``moved`` is
    the furthest that rounding has moved an answer from the point that was asked for.
    """

    def __init__(
        self,
        x: Array,
        margins: Array,
        points: Array,
        values: Array,
        awaited: np.ndarray,
        stds: Array,
    ) -> None:
        self.new: list[Match] = []
        self.refused: dict[int, Array] = {}
        self.moved = 0.0
        self._stds = stds
        # The told rows are put after the runs, where one of the user's own becomes a run itself.
        self._first_row = len(points)
        self._points = np.vstack([points, x])
        self._values = np.vstack([values, margins])
        self._awaited = np.append(awaited, [False] * len(x))
        self._made = np.append(~awaited, [False] * len(x))
        self._rounding = rounding(self._points)
        is_round = [all(float(f"{v:.2g}") == v for v in point) for point in self._points.tolist()]
        self._rounding[is_round] = np.minimum(self._rounding[is_round], ROUND * stds)
        finite_values = np.nan_to_num(self._values, posinf=0, neginf=0)
        self._largest_margins = np.abs(finite_values).max(axis=0, initial=0)

        is_coarse = (self._rounding[self._first_row :] / stds).sum(axis=1) > SAME
        precise_first = (self._first_row + np.argsort(is_coarse, kind="stable")).tolist()
        for row in precise_first:
            self._match(row)
        # Where rounding makes an awaited point the same as another run, that is its answer too.
        for row in precise_first:
            if row - self._first_row not in self.refused:
                runs, distances = self._near(row, self._awaited)
                for run in runs[distances < 10 * SAME].tolist():
                    self._answer(row, run, SAME)

    def _near(self, row: int, among: np.ndarray) -> tuple[np.ndarray, Array]:
        """Return the runs within rounding of this row, nearest first, and their distances."""
        runs = np.flatnonzero(among)
        offsets = np.abs(self._points[runs] - self._points[row])
        # A point that is still awaited is our own, and so is exact.
        run_rounding = np.where(self._made[runs, None], self._rounding[runs], 0.0)
        within_rounding = (offsets <= np.maximum(self._rounding[row], run_rounding)).all(axis=1)
        distances = np.linalg.norm(offsets / self._stds, axis=1)
        near = np.flatnonzero(within_rounding | (distances < SAME / 100))
        near = near[np.argsort(distances[near], kind="stable")]
        return runs[near], distances[near]

    def _match(self, row: int) -> None:
        """Take a row as a repetition, an answer, a new run or a contradiction."""
        told = self._values[row]
        made, distances = self._near(row, self._made)
        earlier = self._values[made]
        is_at_a_run = bool(len(made) and distances[0] < SAME)
        with np.errstate(invalid="ignore"):
            gaps = np.where(earlier == told, 0, np.abs(earlier - told))
        margin_rounding = np.maximum(rounding(told), rounding(earlier))
        gaps -= np.minimum(margin_rounding, COARSEST * self._largest_margins)
        is_repetition = (gaps <= 0).all(axis=1).any()
        if is_repetition or (is_at_a_run and np.isnan(told).any()):
            return
        awaited, awaited_distances = self._near(row, self._awaited)
        if len(awaited):
            self._answer(row, int(awaited[0]), float(awaited_distances[0]))
        elif not is_at_a_run:
            self._answer(row, row, 0.0)
        elif np.isnan(earlier[0]).any():  # a failed run may be made again
            self._answer(row, int(made[0]), 0.0)
        # No margin changes by more than its largest size over one standard deviation.
        elif (gaps[0] > self._largest_margins * distances[0]).any():
            self.refused[row - self._first_row] = earlier[0]

    def _answer(self, row: int, run: int, distance: float) -> None:
        if distance >= SAME:  # the rounded inputs are what was run
            self._points[run] = self._points[row]
            self._rounding[run] = self._rounding[row]
        self._values[run] = self._values[row]
        self._awaited[run] = False
        self._made[run] = True
        self.moved = max(self.moved, distance)
        answered = run if run < self._first_row else -1
        self.new.append(Match(row - self._first_row, answered, self._points[run]))
