"""Running stored points again, to see whether the model still gives what the journal holds.

A difference counts by how far the inputs would have to move to make it, in standard deviations. A
point that differs is run several times, to tell a noisy solver from a changed one by a t-test.
"""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from ...checks import Array
from ...model.functions.arguments import ReturnError
from ...model.functions.margin import MarginError
from ...model.joint.points import one, show
from ...model.problem import Problem
from ..journal.store import Journal, StoredRun
from ..margins.layout import MarginLayout, name_key, needed_or_told
from ..margins.solved import together
from ..running.task import RunOutcome

Values = dict[str, Array]
Inputs = dict[str, Array]
RunPoints = Callable[[list[Inputs]], list[RunOutcome]]

# A shift of this many standard deviations moves Pf by about 1%.
HARMLESS_SHIFT = 0.003
ROUNDING = 1e-9
# Runs that are nearer to each other than this would show the noise rather than the gradient.
MIN_DISTANCE = 0.3
# A point is run at most this often.
MAX_REPEATS = 6
# A difference is put down to noise within this many of its standard deviations; and after the last
# repeat, within that many.
NOISE_BAND, FINAL_NOISE_BAND = 3.5, 5.5
# It is put down to a change at once if noise would make it this seldom.
SIGNIFICANCE = 1e-4


class Mismatch(Exception):
    """The model no longer gives a stored result. The text says what differs."""


def named_point(inputs: Inputs) -> dict[str, Any]:
    return {name: one(column) for name, column in inputs.items()}


@dataclass
class _CheckPoint:
    """This is a stored run under check. Each ``stored`` value may differ by its ``tolerance``."""

    run: StoredRun
    inputs: Inputs
    stored: Values
    tolerance: Values
    repeats: list[Values] = field(default_factory=list)
    failures: int = 0


class Recheck:
    """This checks some of a journal's ``runs`` against the model as it is now.

    With ``spare_unread``, outputs that no margin reads may differ, and are listed in ``unread``.
    """

    def __init__(
        self,
        problem: Problem,
        runs: Sequence[StoredRun],
        journal: Journal,
        *,
        spare_unread: bool = False,
    ) -> None:
        self.problem = problem
        self.runs = runs
        self.unread: dict[str, None] = {}
        self._spare_unread = spare_unread
        self._margin_names = journal.margin_names
        # A solver that has failed before may do so again by chance.
        self._failures_allowed = 5 if journal.has_failed_runs else 1
        self._noise: dict[str, float] = {}  # the largest that was met, in tolerances

        joint, read = problem.joint, problem.model.read
        median_point = joint.named(joint.to_x(np.zeros(joint.dim)))
        self._table = table = joint.stacked([median_point | run.inputs for run in runs])
        for name, variable in joint.discrete.items():
            if not variable.labelled:
                table[name] = variable.decode(table[name])
        with np.errstate(all="ignore"):
            z = joint.to_z(joint.from_columns(table))
        self._z = np.where(np.isin(joint.names, read), np.clip(np.nan_to_num(z), -9, 9), 0.0)
        # These runs were made for another problem: with other constants, or other discrete values.
        self._foreign = np.zeros(len(z), dtype=bool)
        for name, value in joint.constants.items():
            if name in read:
                self._foreign |= table[name] != value
        for name in joint.discrete:
            self._foreign |= ~joint.possible(name, table[name])

    def check(self, count: int, run: RunPoints) -> None:
        """Check ``count`` well-spread points, and raise `Mismatch` if the model has changed."""
        with np.errstate(all="ignore"):
            points = [self._check_point(row) for row in self._chosen_rows(count)]
        for point, outcome in zip(points, run([p.inputs for p in points]), strict=True):
            self._settle(point, outcome, run)

    def differences(self, rows: Sequence[int], run: RunPoints) -> dict[int, str]:
        """Check these runs, and return what differs for each one that does."""
        with np.errstate(all="ignore"):
            points = [self._check_point(row) for row in rows]
        found = {}
        for row, point, outcome in zip(rows, points, run([p.inputs for p in points]), strict=True):
            try:
                self._settle(point, outcome, run)
            except Mismatch as mismatch:
                found[row] = str(mismatch)
        return found

    @property
    def hidden_change(self) -> float:
        """The change that the noise could hide, in standard deviations."""
        return HARMLESS_SHIFT * NOISE_BAND * max(self._noise.values(), default=0)

    def inputs(self, row: int) -> Inputs:
        """Return what the model gets to make that run again."""
        constants = self.problem.joint.constants
        inputs = {name: column[..., [row]] for name, column in self._table.items()}
        for name, column in inputs.items():
            if isinstance(constants.get(name), int) and column[0] % 1 == 0:
                inputs[name] = column.astype(np.int64)
        return inputs

    # Choosing the points

    def representatives(self, rows: Sequence[int]) -> list[int]:
        """Return the run nearest to the limit state among these, and the farthest from that one."""
        if len(rows) < 2:
            return list(rows)
        nearest = rows[int(np.argmin(self._margin_sizes()[rows]))]
        others = [row for row in rows if row != nearest]
        distances = np.linalg.norm(self._z[others] - self._z[nearest], axis=1)
        return [nearest, others[int(distances.argmax())]]

    def _margin_sizes(self) -> Array:
        """Return the least |margin| of each run, which is infinite where it cannot be told."""
        runs, model = self.runs, self.problem.model
        sizes = np.array([np.inf if r.margins is None else np.abs(r.margins).min() for r in runs])
        if rows := [k for k, run in enumerate(runs) if run.outputs and run.margins is None]:
            outputs = together([runs[k].outputs or {} for k in rows])
            with contextlib.suppress(MarginError):
                found = model.margins_of(outputs, {n: v[..., rows] for n, v in self._table.items()})
                sizes[rows] = np.abs(list(found.values())).min(axis=0)
        return sizes

    def _chosen_rows(self, count: int) -> list[int]:
        """Return the likeliest run near the limit state, and then runs far from those chosen."""
        ranked = np.lexsort((self._margin_sizes(), self._foreign))
        near = ranked[: max(np.count_nonzero(~self._foreign) // 2, 2)]
        nearest = near[: max(len(near) // 2, 1)]
        chosen = [int(nearest[np.argmin(np.linalg.norm(self._z[nearest], axis=1))])]
        without_outputs = np.array([k for k in ranked if not self.runs[k].outputs])
        middle = len(ranked) / 2
        while len(chosen) < min(count, len(ranked)):
            if len(without_outputs) and all(self.runs[k].outputs for k in chosen):
                candidates = without_outputs  # only these show a change of the margin
            elif len(chosen) == 1:
                # From the journal's other half, in case the model was edited during an analysis.
                candidates = near[near >= middle] if chosen[0] < middle else near[near < middle]
            elif len(chosen) == 2:
                candidates = np.array([0])  # the oldest
            else:
                candidates = near if len(chosen) % 2 else ranked
            candidates = candidates[~np.isin(candidates, chosen)]
            if not len(candidates):
                candidates = ranked[~np.isin(ranked, chosen)]
            distances = cdist(self._z[candidates], self._z[chosen]).min(axis=1)
            chosen.append(int(candidates[distances.argmax()]))
        return chosen

    def _stored_values(self, run: StoredRun) -> Values:
        if run.outputs:
            return {name: np.ravel(value) for name, value in run.outputs.items()}
        assert run.margins is not None
        return dict(zip(self._margin_names, run.margins[:, None], strict=True))

    def _check_point(self, row: int) -> _CheckPoint:
        """Find the tolerances of a run from the median gradient towards its neighbours."""
        run = self.runs[row]
        stored = self._stored_values(run)
        distances = np.linalg.norm(self._z - self._z[row], axis=1)
        same_kind = [bool(other.outputs) == bool(run.outputs) for other in self.runs]
        same_problem = self._foreign == self._foreign[row]
        others = np.flatnonzero((distances > MIN_DISTANCE) & same_kind & same_problem)
        others = others[np.argsort(distances[others])[: 2 * self._z.shape[1] + 2]]
        neighbours = [(self._stored_values(self.runs[k]), distances[k]) for k in others.tolist()]
        tolerance = {}
        for name, value in stored.items():
            gradients = [_gap(values[name], value) / distance for values, distance in neighbours]
            gradient = np.median(np.nan_to_num([0 * value, *gradients], posinf=0), axis=0)
            size = np.abs(value[np.isfinite(value)]).max(initial=0)
            tolerance[name] = HARMLESS_SHIFT * gradient + ROUNDING * size + 1e-300
        return _CheckPoint(run, self.inputs(row), stored, tolerance)

    # Comparing the results

    def _settle(self, point: _CheckPoint, outcome: RunOutcome, run: RunPoints) -> None:
        """Run the point again until it agrees, or raises `Mismatch`."""
        while not self._agrees(point, outcome):
            (outcome,) = run([point.inputs])

    def _agrees(self, point: _CheckPoint, outcome: RunOutcome) -> bool:
        """Return True if the point agrees, and False if it takes another run to tell."""
        shown = show(named_point(point.inputs))
        at = f"at {shown}" if len(shown) < 400 else f"at {shown[:400]}..."
        values = self._new_values(point, outcome)
        if values is None:
            point.failures += 1
            if point.failures > self._failures_allowed:
                reason = outcome.reason.partition("\n")[0].rstrip(".") or "it returned NaN"
                raise Mismatch(f"{at} it had a result, and now has none ({reason})")
            return False
        if _shapes(values) != _shapes(point.stored):
            raise Mismatch(f"it gave {_listed(point.stored)}, and now gives {_listed(values)}")
        point.repeats.append(values)
        needed = list(values)
        if point.run.outputs and self._spare_unread:
            needed = self.problem.model.needed(values)
        with np.errstate(all="ignore"):
            verdicts = [self._value_agrees(point, name, at, name in needed) for name in values]
        return all(verdicts)

    def _new_values(self, point: _CheckPoint, outcome: RunOutcome) -> Values | None:
        """Return what the model now gives, in the form of the stored values; None if it failed."""
        found, model = outcome.returned, self.problem.model
        if found is None or not outcome.has_result:
            return None
        if model.staged and not point.run.outputs:
            try:
                found = model.margins_of(found, point.inputs)
            except MarginError:
                return None
        if point.run.outputs:
            found = needed_or_told(model, found, point.stored)
        elif not point.run.seconds:  # told by hand, perhaps as g alone
            layout = MarginLayout(model)
            layout.returned, layout.told = self._margin_names, True
            with contextlib.suppress(ReturnError):
                found = dict(zip(self._margin_names, layout.align(found).T, strict=True))
        names = {name_key(name): name for name in point.stored}
        return {names.get(name_key(k), k): np.ravel(value) for k, value in found.items()}

    def _value_agrees(self, point: _CheckPoint, name: str, at: str, needed: bool) -> bool:
        """As `_agrees`, for one output or margin. Gaps and noise are measured in tolerances."""
        values = np.array([repeat[name] for repeat in point.repeats])
        tolerance, runs = point.tolerance[name], len(values)
        gaps = _gap(values.mean(axis=0), point.stored[name]) / tolerance
        excess = gaps.max(initial=0) - 1
        if excess <= NOISE_BAND * self._noise.get(name, 0):
            return True
        if not needed:
            self.unread[name] = None
            return True
        if runs == 1:
            return False
        noise = float(np.nan_to_num(values.std(axis=0, ddof=1) / tolerance, posinf=0).max())
        band = FINAL_NOISE_BAND if runs == MAX_REPEATS else NOISE_BAND
        if excess <= band * noise:
            self._noise[name] = max(self._noise.get(name, 0), noise)
            return True
        prediction_limit = -special.stdtrit(runs - 1, SIGNIFICANCE / 2) * math.sqrt(1 + 1 / runs)
        if runs < MAX_REPEATS and excess <= prediction_limit * noise:
            return False
        k = int(gaps.argmax())
        label = f"{name}[{k}]" if len(gaps) > 1 else name
        then, now = point.stored[name][k], values[:, k].mean()
        raise Mismatch(f"{at}, {label} was {then:.8g} and is now {now:.8g}")


def _shapes(values: Values) -> dict[str, tuple[int, ...]]:
    return {name: value.shape for name, value in values.items()}


def _gap(a: Array, b: Array) -> Array:
    """Return |a - b|, which is 0 for equal infinities."""
    return np.nan_to_num(np.where(a == b, 0, np.abs(a - b)), nan=np.inf, posinf=np.inf)


def _listed(values: Mapping[str, Array]) -> str:
    names = (f"{name} ({v.size} values)" if v.size > 1 else name for name, v in values.items())
    return ", ".join(names)[:200]
