"""Running stored points again, to see whether the model still gives what the journal holds.

A difference counts by how far the inputs would have to move to make it, in standard deviations.
"""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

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

# A shift of so many standard deviations moves Pf by about 1%.
HARMLESS = 0.003
ROUNDING = 1e-9
# Runs that are nearer to each other than this would show the noise rather than the slope.
APART = 0.3
# The most runs at one point. A difference is put down to noise within so many of its standard
# deviations, or after the last run within so many.
REPEATS, NOISY, AT_LAST = 6, 3.5, 5.5
# It is put down to a change at once if noise would make it this seldom.
CHANCE = 1e-4


class Mismatch(Exception):
    """The text says what differs."""


@dataclass
class _Point:
    """``allowed`` is the harmless difference of each of the ``stored`` values."""

    run: StoredRun
    inputs: Inputs
    stored: Values
    allowed: Values
    fresh: list[Values] = field(default_factory=list)
    failures: int = 0


@dataclass
class Recheck:
    """``names`` are those of the stored margins. Outputs that no margin reads may be ``spared``.

    After the check, ``unread`` lists the spared ones that differed, and ``noise`` is the largest
    that was met.
    """

    problem: Problem
    runs: Sequence[StoredRun]
    names: Sequence[str]
    spared: bool
    most_failures: int
    unread: dict[str, None] = field(default_factory=dict)
    noise: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        joint = self.problem.joint
        usual = joint.named(joint.to_x(np.zeros(joint.dim)))
        table = joint.stacked([usual | run.inputs for run in self.runs])
        for name, variable in joint.discrete.items():
            table[name] = table[name] if variable.labelled else variable.decode(table[name])
        with np.errstate(all="ignore"):
            z = joint.to_z(joint.from_columns(table))
        read = np.isin(joint.names, self.problem.model.read)
        self._z, self._table = np.clip(np.nan_to_num(z), -9, 9) * read, table
        constants = [
            table[n] != v for n, v in joint.constants.items() if n in self.problem.model.read
        ]
        constants += [~joint.possible(name, table[name]) for name in joint.discrete]
        self._foreign = np.any([np.zeros(len(z), bool), *constants], axis=0)

    def _g(self) -> Array:
        """The least size of any margin at each run, where it can be told."""
        sizes = [np.inf if r.margins is None else np.abs(r.margins).min() for r in self.runs]
        g, model = np.array(sizes, dtype=float), self.problem.model
        if rows := [k for k, run in enumerate(self.runs) if run.outputs and run.margins is None]:
            outputs = together([self.runs[k].outputs or {} for k in rows])
            with contextlib.suppress(MarginError):
                found = model.margins_of(outputs, {n: v[..., rows] for n, v in self._table.items()})
                g[rows] = np.abs(list(found.values())).min(axis=0)
        return g

    def _chosen(self, count: int) -> list[int]:
        """The likeliest run near failure, another there that is least like it, and a spread."""
        order = np.lexsort((self._g(), self._foreign))
        near = order[: max(int((~self._foreign).sum()) // 2, 2)]
        closest = near[: max(len(near) // 2, 1)]
        chosen = [int(closest[np.argmin(np.linalg.norm(self._z[closest], axis=1))])]
        bare = np.array([k for k in order if not self.runs[k].outputs])
        while len(chosen) < min(count, len(order)):
            among = order if len(chosen) % 2 == 0 else near
            if len(bare) and all(self.runs[k].outputs for k in chosen):
                among = bare  # only these show a change of the margin
            elif len(chosen) == 1:  # an edit during an analysis has left old runs and new
                among = among[(2 * among < len(order)) != (2 * chosen[0] < len(order))]
            elif len(chosen) == 2:
                among = np.zeros(1, dtype=int)  # the oldest
            if not len(among := among[~np.isin(among, chosen)]):
                among = order[~np.isin(order, chosen)]
            chosen.append(int(among[cdist(self._z[among], self._z[chosen]).min(axis=1).argmax()]))
        return chosen

    def _values(self, run: StoredRun) -> Values:
        if run.outputs:
            return {name: np.ravel(value) for name, value in run.outputs.items()}
        assert run.margins is not None
        return dict(zip(self.names, run.margins[:, None], strict=True))

    def _point(self, row: int) -> _Point:
        run = self.runs[row]
        stored, apart = self._values(run), np.linalg.norm(self._z - self._z[row], axis=1)
        alike = [bool(other.outputs) == bool(run.outputs) for other in self.runs]
        others = np.flatnonzero((apart > APART) & alike & (self._foreign == self._foreign[row]))
        others = others[np.argsort(apart[others])[: 2 * self._z.shape[1] + 2]]
        allowed, around = {}, [self._values(self.runs[k]) for k in others.tolist()]
        for name, value in stored.items():
            slopes = [
                _gap(each[name], value) / apart[k] for k, each in zip(others, around, strict=True)
            ]
            slope = np.median(np.nan_to_num([0 * value, *slopes], posinf=0), axis=0)
            size = np.abs(value[np.isfinite(value)]).max(initial=0)
            allowed[name] = HARMLESS * slope + ROUNDING * size + 1e-300
        return _Point(run, self.inputs(row), stored, allowed)

    def inputs(self, row: int) -> Inputs:
        """What the model gets to make that run again."""
        constants = self.problem.joint.constants
        inputs = {name: column[..., [row]] for name, column in self._table.items()}
        for name, column in inputs.items():
            if isinstance(constants.get(name), int) and column[0] % 1 == 0:
                inputs[name] = column.astype(np.int64)
        return inputs

    def representatives(self, rows: Sequence[int]) -> list[int]:
        """Of these runs, the nearest to the limit state, and the farthest from that one."""
        if len(rows) < 2:
            return list(rows)
        nearest = rows[int(np.argmin(self._g()[rows]))]
        others = [row for row in rows if row != nearest]
        distances = np.linalg.norm(self._z[others] - self._z[nearest], axis=1)
        return [nearest, others[int(distances.argmax())]]

    def differences(
        self, rows: Sequence[int], run: Callable[[list[Inputs]], list[RunOutcome]]
    ) -> dict[int, str]:
        """Check these runs, and say how each differs that does."""
        with np.errstate(all="ignore"):
            points = [self._point(row) for row in rows]
        found = {}
        for row, point, outcome in zip(rows, points, run([p.inputs for p in points]), strict=True):
            try:
                self._settle(point, outcome, run)
            except Mismatch as mismatch:
                found[row] = str(mismatch)
        return found

    def __call__(self, count: int, run: Callable[[list[Inputs]], list[RunOutcome]]) -> None:
        """Check ``count`` points. Raises `Mismatch` if the model has changed."""
        with np.errstate(all="ignore"):
            points = [self._point(row) for row in self._chosen(count)]
        for point, outcome in zip(points, run([p.inputs for p in points]), strict=True):
            self._settle(point, outcome, run)

    def _settle(
        self, point: _Point, outcome: RunOutcome, run: Callable[[list[Inputs]], list[RunOutcome]]
    ) -> None:
        """Run the point again until it agrees, or raises `Mismatch`."""
        while not self._agrees(point, outcome):
            (outcome,) = run([point.inputs])

    def _agrees(self, point: _Point, outcome: RunOutcome) -> bool:
        """False if it takes another run to tell."""
        at = show({name: one(column) for name, column in point.inputs.items()})
        at = f"at {at if len(at) < 400 else at[:400] + '...'}"
        if (fresh := self._fresh(point, outcome)) is None:
            point.failures += 1
            if point.failures > self.most_failures:
                reason = outcome.reason.partition("\n")[0].rstrip(".") or "it returned NaN"
                raise Mismatch(f"{at} it had a result, and now has none ({reason})")
            return False
        if {k: v.shape for k, v in fresh.items()} != {k: v.shape for k, v in point.stored.items()}:
            raise Mismatch(f"it gave {_listed(point.stored)}, and now gives {_listed(fresh)}")
        point.fresh.append(fresh)
        needed = self.problem.model.needed(fresh) if point.run.outputs and self.spared else fresh
        with np.errstate(all="ignore"):
            verdicts = [self._is_same(point, name, at, name in needed) for name in fresh]
        return all(verdicts)

    def _fresh(self, point: _Point, outcome: RunOutcome) -> Values | None:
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
            layout.returned, layout.told = tuple(self.names), True
            with contextlib.suppress(ReturnError):
                found = dict(zip(self.names, layout.align(found).T, strict=True))
        names = {name_key(name): name for name in point.stored}
        return {names.get(name_key(k), k): np.ravel(value) for k, value in found.items()}

    def _is_same(self, point: _Point, name: str, at: str, needed: bool) -> bool:
        values, allowed = np.array([each[name] for each in point.fresh]), point.allowed[name]
        gaps, runs = _gap(values.mean(axis=0), point.stored[name]) / allowed, len(values)
        if (excess := gaps.max(initial=0) - 1) <= NOISY * self.noise.get(name, 0):
            return True
        if not needed:
            self.unread[name] = None
            return True
        if runs == 1:
            return False
        noise = float(np.nan_to_num(values.std(axis=0, ddof=1) / allowed, posinf=0).max())
        if excess <= (AT_LAST if runs == REPEATS else NOISY) * noise:
            self.noise[name] = max(self.noise.get(name, 0), noise)
            return True
        beyond = -special.stdtrit(runs - 1, CHANCE / 2) * math.sqrt(1 + 1 / runs)
        if runs < REPEATS and excess <= beyond * noise:
            return False
        k = int(gaps.argmax())
        label = f"{name}[{k}]" if len(gaps) > 1 else name
        then, now = point.stored[name][k], values[:, k].mean()
        raise Mismatch(f"{at}, {label} was {then:.8g} and is now {now:.8g}")

    @property
    def hidden(self) -> float:
        """The change that the noise could hide, in standard deviations."""
        return HARMLESS * NOISY * max(self.noise.values(), default=0)


def failures_allowed(journal: Journal) -> int:
    """Return how often a point may fail in a check. A solver that has failed may do so again."""
    return 5 if journal.has_failed_runs else 1


def _gap(one: Array, other: Array) -> Array:
    return np.nan_to_num(np.where(one == other, 0, np.abs(one - other)), nan=np.inf, posinf=np.inf)


def _listed(values: Mapping[str, Array]) -> str:
    names = (f"{name} ({v.size} values)" if v.size > 1 else name for name, v in values.items())
    return ", ".join(names)[:200]
