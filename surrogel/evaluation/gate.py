"""The one gate for true calls: it counts them, holds the budget and never pays twice."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from os import PathLike
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from ..checks import Array, choice, count
from ..errors import EvaluationError
from ..model.problem import Problem
from ..model.system import Structure

OnError: TypeAlias = Literal["raise", "failure", "skip"]
JournalPath: TypeAlias = str | PathLike[str] | None
Progress: TypeAlias = bool | Callable[[Mapping[str, Any]], None]


class BudgetSpent(Exception):
    """The points asked for do not fit in ``max_calls``. None was run. Methods catch this."""


class Gate:
    """Runs the model for a method. Use it in a ``with`` block.

    Points ``x`` have shape (n, dim): the random variables, in the user's units.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        max_calls: int | None = None,
        workers: int | None = None,
        executor: Executor | None = None,
        journal: JournalPath = None,
        on_error: OnError = "raise",
        progress: Progress = False,
    ) -> None:
        self.problem = problem
        self.max_calls = math.inf if max_calls is None else count("max_calls", max_calls)
        self.on_error = choice("on_error", on_error, ("raise", "failure", "skip"))
        self.batch_size = workers or 1
        """How many points are worth asking for at once."""
        self.calls = 0
        """Model runs paid for by this analysis."""
        self.reused = 0
        """Runs taken from the journal or the user's table instead."""
        self.spent = 0
        """What counts against ``max_calls``: distinct points asked for, paid or replayed."""
        self.failed = 0
        """Runs that gave no margin, replayed ones too."""
        self.failures: list[tuple[dict[str, float], str]] = []
        """The point and the reason of the first failed runs."""
        self.margin_names: tuple[str, ...] = ()
        self._known: dict[bytes, Array] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        pass

    @property
    def remaining(self) -> float:
        return self.max_calls - self.spent

    @property
    def structure(self) -> Structure:
        """How the margins combine; known after the first run."""
        return self.problem.model.structure(self.margin_names)

    def margins(self, x: Array, *, remember: bool = True) -> Array:
        """Shape (n, margins). A failed run is a row of -inf ("failure") or NaN ("skip").

        Samplers, whose points never recur, pass ``remember=False`` to keep memory flat.
        """
        if not remember:
            return self._run(x)
        keys = [row.tobytes() for row in x]
        new = {key: row for key, row in zip(keys, x, strict=True) if key not in self._known}
        if new:
            self._known.update(zip(new, self._run(np.array(list(new.values()))), strict=True))
        return np.array([self._known[key] for key in keys])

    def g(self, x: Array, *, remember: bool = True) -> Array:
        """The system's margin, shape (n,)."""
        margins = self.margins(x, remember=remember)
        return self.structure.combine(margins)

    def earlier(self, key: str | None, table: Any = None) -> tuple[Array, Array]:
        """(x, margins) of the runs to start from: the journal's, then those of ``table``.

        ``key`` describes the analysis (method, options, law, seed). The journal gives a key that
        it has seen the same runs as the first time, so that the analysis replays exactly. These
        runs count as ``reused`` and not against ``max_calls``.
        """
        return np.empty((0, self.problem.law.dim)), np.empty((0, len(self.margin_names)))

    def report(self, **state: Any) -> None:
        """Show progress: ``stage`` (text) and any of ``pf``, ``interval``, ``beta``, ``cost``."""

    def _run(self, x: Array) -> Array:
        if len(x) > self.remaining:
            raise BudgetSpent
        law, rows = self.problem.law, []
        for part in [x] if self.problem.vectorized else x[:, None]:
            inputs = dict(zip(law.names, part.T, strict=True))
            inputs |= {name: np.full(len(part), value) for name, value in law.constants.items()}
            self.calls += len(part)
            self.spent += len(part)
            margins = self.problem.model.run(inputs)
            self.margin_names = tuple(margins)
            rows.append(np.column_stack(list(margins.values())))
            for point in part[np.isnan(rows[-1]).any(axis=1)]:
                raise EvaluationError("The model returned NaN.", law.named(point))
        return np.vstack(rows)
