"""A piece of evidence in a problem: what it reads, and its value at points of standard space."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ..active.fits.emulator import Emulator
from ..checks import Array, number, suggest
from ..errors import InputError
from ..evaluation.margins.revision import with_margin
from ..evaluation.margins.solved import margin_reason
from ..model.functions.arguments import match_arguments
from ..model.functions.limit_state import LimitState
from ..model.functions.margin import Cheap, MarginError
from ..model.functions.model import stages_of
from ..model.functions.outputs import at_points
from ..model.functions.system import System
from ..model.joint.distribution import JointDistribution
from ..model.joint.points import InputColumns
from ..model.problem import Problem
from .evidence import Evidence

# A cheap function is run millions of times, so one that takes this long in seconds is refused.
SLOW = 0.005


def _limit_state_to_fit(
    function: Any, problem: Problem, what: str
) -> Callable[..., Any] | System | None:
    """Return the limit state whose surrogate gives the evidence; None if it is cheap."""
    if isinstance(function, System) or function == problem.limit_state or stages_of(function):
        return function  # type: ignore[no-any-return]
    if hasattr(function, "_with_margin"):
        raise InputError(
            f"{what}: give the Command a margin, which turns its outputs into what was observed."
        )
    if not (missing := match_arguments(function, problem.variables, what)[1]):
        return None
    if problem.model.staged and len(problem.model.solvers) == 1:
        return with_margin(problem, function)
    hint = ""
    if problem.model.staged:
        hint = (
            " If it is an output, say which of the solvers returns it, by giving the evidence as "
            "sg.Model(solver, margin)."
        )
    raise InputError(
        f"{what} takes {missing[0]!r}, which is not a variable. "
        f"{suggest(missing[0], problem.variables)}{hint}"
    )


class Observation:
    """A piece of evidence, as a function of points in standard space.

    A cheap one is run. One that has a ``limit_state`` is fitted, and takes its values from its
    ``emulator``, which is the last of so many ``fits``.

    ``reads`` are the variables that it depends on, and ``shift`` is added to its value.
    ``at`` holds the values at which it was seen, with a label as its number.
    """

    emulator: Emulator | None = None
    fits, shift = 0, 0.0

    def __init__(self, given: Evidence, place: int, problem: Problem) -> None:
        self.given, self.name = given, f"Evidence {place}, {given!r},"
        self.limit_state, names = (
            _limit_state_to_fit(given.function, problem, self.name),
            [*problem.variables],
        )
        if self.limit_state is None:
            assert callable(given.function)
            self._arguments = match_arguments(given.function, names, self.name)[0]
            self.inputs, self.solver_reads = {*self._arguments.values()}, set[str]()
        else:
            model = LimitState(self.limit_state, names, False)
            self.inputs, self.solver_reads = {*model.used}, {*model.read}
        self.reads = problem.joint.with_parents(self.inputs)
        if unread := sorted(given.at.keys() - self.reads):
            name = unread[0]
            hint = "Take it out of at." if name in names else suggest(name, names)
            raise InputError(f"{self.name} does not depend on {name!r}. {hint}".strip())
        self.at = {
            name: self._coded(name, value, problem.joint) for name, value in given.at.items()
        }
        acting = problem.joint.with_parents(self.inputs, held=self.at)
        self.random = (acting - self.at.keys()) & {*problem.joint.names}
        if not self.random:
            raise InputError(
                f"{self.name} depends on no random variable, so it cannot change Pf. Check its "
                "formula, and the values that at holds fixed."
            )

    def _coded(self, name: str, value: float | str, joint: JointDistribution) -> float:
        if name not in joint.labelled:
            return number(f"In {self.name} the value of {name}", value)
        labels = joint.labelled[name].values
        if value not in labels:
            raise InputError(
                f"{self.name} sets {name} to {value!r}, which is none of its labels. "
                f"{suggest(value, labels)}"
            )
        return float(labels.index(value))

    @property
    def known(self) -> bool:
        return self.limit_state is None or self.emulator is not None

    def constants(self) -> list[object]:
        """Return the user's own objects that it holds."""
        return [self.given, self.given.function, self.limit_state]

    def rehearse(self, joint: JointDistribution, points: Array, vectorized: bool) -> None:
        """Refuse a cheap function that raises at these ordinary points, or is not cheap."""
        assert callable(self.given.function)
        inputs, seconds = joint.columns(joint.to_x(points), self.inputs), np.inf
        for arrays in (False, True) if vectorized else (False,):
            self._cheap = Cheap(self.given.function, self._arguments, arrays)
            try:
                for row in range(len(points)):
                    began = time.perf_counter()
                    blocks = self._cheap(at_points(inputs, [row]), 1, strict=True)
                    if (seconds := min(seconds, time.perf_counter() - began)) > SLOW and row > 1:
                        raise InputError(
                            f"{self.name} takes {seconds:.2g} s a point, and would be run millions "
                            "of times. Give it as sg.Model(solver, margin), so that a surrogate "
                            "is fitted to a few runs of it."
                        )
                    if np.isnan(values := np.vstack([*blocks.values()])).any():
                        raise MarginError(row) from ValueError("NaN")
            except MarginError as error:
                if arrays == vectorized:
                    raise InputError(margin_reason(error, self.name)) from error.__cause__
            else:
                return self.check_single(len(values))

    def check_single(self, count: int) -> None:
        if self.given.std and count > 1:
            raise InputError(
                f"{self.name} gives {count} numbers, but a measurement is one number. Give one "
                "Measured for each."
            )

    def __call__(self, points: Array, inputs: Callable[[], InputColumns]) -> Array:
        """Return its values, which are -inf where it has none or the structure collapses."""
        if self.emulator is None:
            blocks = self._cheap(inputs(), len(points), strict=False)
            values = np.vstack([*blocks.values()]).min(axis=0) - self.given.value
        else:
            margins, broken = self.emulator.as_returned().values(points), self.emulator.broken
            values = self.emulator.system.combine(margins)
            values = np.where(margins[:, -1] > 0, values, -np.inf) if broken else values
        return np.where(np.isnan(values), -np.inf, values + self.shift)
