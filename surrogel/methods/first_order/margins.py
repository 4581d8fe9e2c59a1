"""A problem's margins as surfaces in standard normal space, run through the evaluator."""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from ...checks import Array, number
from ...errors import InputError
from ...evaluation.evaluator import BudgetSpent, Evaluator
from ...model.joint.influence import code_values, score_slopes
from ...model.problem import Problem
from ...results.base import Point, Step, format_point
from ..strata import Stratum
from .ball_check import CLEARLY_NEARER
from .gradient import ExactGradient
from .members import MarginGroup, grouped
from .path import SearchPath
from .surface import STEP, OutOfRuns, Surface, norm

Gradient = Callable[..., Any] | None


def check_cut_sets(problem: Problem) -> None:
    """Refuse a system with too many ways to fail, as far as that shows without a run."""
    problem.model.structure(problem.model.labels).check_cut_sets()


class StandardMargins:
    """A problem's margins as functions of the continuous coordinates of u that affect the model.

    Those coordinates are ``active``. The others stay at the origin of the ``stratum``.
    """

    def __init__(self, evaluator: Evaluator, step: float | None, gradient: Gradient) -> None:
        check_cut_sets(evaluator.problem)
        self.evaluator = evaluator
        self.joint = evaluator.problem.joint
        self.step = STEP if step is None else number("step", step, above=0, below=1)
        self.gradient = None if gradient is None else ExactGradient(gradient, evaluator.problem)
        self.used = np.isin(self.joint.names, evaluator.problem.model.used)
        self.discrete = np.isin(self.joint.names, list(self.joint.discrete))
        self.active = self.joint.sources(self.used) & ~self.discrete
        self.dim = int(self.active.sum())
        self._stored_failures = functools.cache(evaluator.stored_failures)
        self._begin(Stratum({}, 1.0, np.zeros(self.joint.dim)))

    def _begin(self, stratum: Stratum) -> None:
        self.stratum = stratum
        self.out_of_runs = False
        self.has_skipped_runs = False
        self._points: list[Array] = []
        self._tables: list[Array] = []
        self._groups: dict[int, MarginGroup] = {}

    def within(self, stratum: Stratum) -> Self:
        """Return these margins with the discrete variables held at the values of ``stratum``."""
        held = copy.copy(self)
        held._begin(stratum)
        return held

    def full(self, u: Array) -> Array:
        """Return points of the whole standard space, from their active coordinates."""
        whole = np.tile(self.stratum.origin, (*u.shape[:-1], 1))
        whole[..., self.active] = u
        return whole

    def report(self, stage: str, **state: Any) -> None:
        """Show progress, with the values of the stratum."""
        prefix = f"{self.stratum}, " if self.stratum.values else ""
        self.evaluator.report(stage=prefix + stage, **state)

    def table(self, u: Array) -> Array:
        """Run these points, and return a row of margins for each."""
        try:
            table = self.evaluator.margins(self.joint.to_x(self.full(u)))
        except BudgetSpent:
            self.out_of_runs = True
            limit = self.evaluator.max_calls
            raise OutOfRuns(
                "The search stopped because its next step needs more runs than max_calls = "
                f"{limit:,} allows. Raise max_calls to go on."
            ) from None
        self.has_skipped_runs |= bool(np.isnan(table).any())
        self._points.append(u.copy())
        self._tables.append(table)
        return table

    def _all_runs(self) -> tuple[Array, Array]:
        """Return the points and margins of every run so far, whichever search made it."""
        if len(self._points) > 1:
            self._points, self._tables = [np.vstack(self._points)], [np.vstack(self._tables)]
        return self._points[0], self._tables[0]

    def rerun_stored_failure(self, radius: float) -> bool:
        """Show the searches a failure from the journal within ``radius``. Return if there is one.

        It is the oldest, so that a repeated analysis takes the same, and not one of its own runs.
        """
        x = self._stored_failures()
        if held := [self.joint.column(name) for name in self.stratum.values]:
            x = x[(x[:, held] == self.joint.to_x(self.stratum.origin)[held]).all(axis=1)]
        with np.errstate(invalid="ignore"):
            points = self.joint.to_u(x)[:, self.active]
        points = points[np.linalg.norm(points, axis=1) < radius - CLEARLY_NEARER][:1]
        if len(points):
            self.table(points)
        return bool(len(points))

    def cut_sets(self) -> list[tuple[int, ...]]:
        """Return the minimal cut sets, as columns of the table. This runs the model at the medians.

        Of a solver's arrays, only the first member of each group is listed.
        """
        columns = self.table(np.zeros((1, self.dim))).shape[1]
        if columns > 1 and self.gradient:
            raise InputError(
                "The option gradient serves only a single margin, but the limit state has "
                f"{columns} margins. Leave it out, and finite differences will be used."
            )
        self.evaluator.structure.check_cut_sets()  # A member may have returned several margins.
        every = set(self.evaluator.structure.cut_sets())
        minimal = sorted(
            tuple(sorted(cut))
            for cut in every
            if len(cut) == 1 or not any(other < cut for other in every)
        )
        single = np.array([cut[0] for cut in minimal if len(cut) == 1])
        if not self.evaluator.has_arrays or len(single) < 2:
            return minimal
        origin_and_steps = self.step * np.eye(self.dim + 1, self.dim, -1)
        try:
            g, *beside = self.table(origin_and_steps)[:, single]
        except OutOfRuns:  # The searches will report it.
            return minimal
        with np.errstate(invalid="ignore"):
            groups = grouped(single, g, np.transpose(beside - g) / self.step)
        self._groups = {int(group.columns[0]): group for group in groups}
        return [cut for cut in minimal if len(cut) > 1 or cut[0] in self._groups]

    def _group(self, columns: Sequence[int]) -> MarginGroup | None:
        return self._groups.get(columns[0]) if len(columns) == 1 else None

    def name(self, columns: Sequence[int], at: Array | None = None) -> str:
        """Return a cut set's name. A group is named after the member that governs ``at``."""
        names = self.evaluator.margin_names or ("g",)
        if at is not None and (group := self._group(columns)):
            columns = [group.columns[group.members(self.table(at[None])).argmin()]]
        return " and ".join(names[k] for k in columns)

    def lowest_member(self, columns: Sequence[int], beta: float) -> tuple[Surface, Array] | None:
        """Return the member of a group seen lowest on this sphere, in its own units, and where."""
        if not (group := self._group(columns)):
            return None
        points, table = self._all_runs()
        on_sphere = np.isclose(np.linalg.norm(points, axis=1), beta, rtol=1e-9)
        if not on_sphere.any():
            return None
        values = np.nan_to_num(table[on_sphere][:, group.columns], nan=np.inf)
        row, k = np.unravel_index(values.argmin(), values.shape)
        return self._surface(lambda table: table[:, group.columns[k]]), points[on_sphere][row]

    def surface(self, columns: Sequence[int], scales: Array | float = 1.0) -> Surface:
        """Return the surface of the event that these margins, each over its scale, all fail."""
        if group := self._group(columns):
            return self._surface(lambda table: group.members(table).min(axis=1) / scales)
        return self._surface(lambda table: (table[:, list(columns)] / scales).max(axis=1))

    def _surface(self, g: Callable[[Array], Array]) -> Surface:
        exact = self.gradient

        def all_runs() -> tuple[Array, Array]:
            points, table = self._all_runs()
            return points, g(table)

        return Surface(
            lambda u: g(self.table(u)),
            self.dim,
            gradient=(lambda u: exact(self.full(u))[self.active]) if exact else None,
            step=self.step,
            count_runs=lambda: self.evaluator.spent,
            on_iterate=lambda u, g: self.report(f"searching, g = {g:.4g}", beta=norm(u)),
            all_runs=all_runs,
        )

    def point(self, path: SearchPath) -> Point:
        return Point.at(self.joint, self.full(path.u), path.sign)

    def describe(self, u: Array) -> str:
        """Return the variables that are furthest from their medians at ``u``, as text."""
        z = np.where(self.used & ~self.discrete, self.joint.correlate(self.full(u)), 0)
        names = [self.joint.names[k] for k in np.argsort(-np.abs(z))[:4] if z[k]]
        point = self.joint.named(self.joint.to_x(self.full(u)))
        return format_point({name: point[name] for name in names}) or "the medians"

    def history(self, path: SearchPath) -> tuple[Step, ...]:
        return tuple(
            Step(
                calls=step.calls,
                beta=path.sign * norm(step.u) + 0.0,
                g=step.g,
                u=tuple(self.full(step.u).tolist()),
            )
            for step in path.iterates
        )

    def ranking(self, path: SearchPath) -> dict[str, Any]:
        """Return the fields of a result that describe the variables at the end of this path."""
        alpha = np.zeros(self.joint.dim)
        alpha[self.active] = path.alpha
        at = (self.joint, self.full(path.u), -alpha, self.evaluator.problem.model.used)
        cosines = self.joint.by_variable(alpha, power=2)
        importance = self.joint.by_variable(score_slopes(*at) ** 2)
        # A 0 would say that a held variable does not matter.
        for name in self.stratum.values:
            del cosines[name], importance[name]
        return code_values(*at) | {"alpha": cosines, "importance": importance}
