"""The outputs of the solver's runs, known by the variables that it reads; and their margins."""

from collections.abc import Mapping, Sequence
from typing import NoReturn, TypeAlias

import numpy as np

from ...checks import Array
from ...errors import EvaluationError, InputError
from ...model.functions.arguments import ReturnError
from ...model.functions.margin import MarginError
from ...model.functions.outputs import Outputs, Shapes
from ...model.joint.distribution import JointDistribution
from ...model.joint.points import show
from ...model.problem import Problem
from ..journal.store import row_bytes
from ..running.task import error_reason

RunOutputs: TypeAlias = Mapping[str, Array]
"""One run's outputs, without an axis for the points. A failed run has none."""


def each_run(outputs: Outputs, failed: np.ndarray) -> list[RunOutputs]:
    return [
        {} if bad else {name: value[..., k] for name, value in outputs.items()}
        for k, bad in enumerate(failed)
    ]


def plain_outputs(run: RunOutputs | None) -> dict[str, float | tuple[float, ...]]:
    return {k: tuple(v.tolist()) if np.ndim(v) else float(v) for k, v in (run or {}).items()}


def together(runs: Sequence[RunOutputs]) -> Outputs:
    """The outputs that all of these runs have."""
    outputs = {}
    for name in runs[0]:
        if all(name in run for run in runs):
            if len({np.shape(run[name]) for run in runs}) > 1:
                raise InputError(
                    f"The output {name!r} differs in length between the runs that were given and "
                    "those of the solver."
                )
            outputs[name] = np.stack([run[name] for run in runs], axis=-1)
    return outputs


def margin_reason(error: MarginError, whose: str = "its margin") -> str:
    cause = error.__cause__ or error
    verb = "is wrong:" if isinstance(cause, ReturnError) else "raised"
    return f"{whose} {verb} {error_reason(cause)}"


def raise_mistake(error: MarginError, joint: JointDistribution, x: Array) -> NoReturn:
    point = joint.named(x[error.row])
    raise EvaluationError(
        f"The solver ran at {show(point)}, but {margin_reason(error)}\nThis is a mistake in the "
        "margin, and no failed run. Mend it and run again: a journal keeps the solver's runs.",
        point,
        error.__cause__,
    ) from error.__cause__


def true_margins(problem: Problem, x: Array, outputs: Outputs) -> dict[str, Array]:
    """By name, from the outputs of sound runs at ``x``."""
    try:
        return problem.model.margins_of(outputs, problem.joint.columns(x, problem.model.in_margins))
    except MarginError as error:
        raise_mistake(error, problem.joint, x)


class Solved:
    """Holds nothing for a plain limit state."""

    def __init__(self, problem: Problem) -> None:
        joint = problem.joint
        self.columns = np.flatnonzero(np.isin(joint.names, joint.underlying(problem.model.read)))
        self._runs: dict[bytes, RunOutputs] = {}

    def keys(self, x: Array) -> list[bytes]:
        return row_bytes(x[:, self.columns])

    def add(self, x: Array, runs: Sequence[RunOutputs | None]) -> None:
        """None stands for a run of which only the margins are known."""
        pairs = zip(self.keys(x), runs, strict=True)
        self._runs.update((key, run) for key, run in pairs if run is not None)

    def at(self, x: Array) -> list[RunOutputs | None]:
        return [self._runs.get(key) for key in self.keys(x)]

    def distinct(self, x: Array) -> np.ndarray:
        """Which of these points have outputs, and are the first at their run.

        All are, if one run serves every point.
        """
        if not len(self.columns):
            return np.full(len(x), any(self._runs.values()))
        firsts = {key: row for row, key in reversed(list(enumerate(self.keys(x))))}
        return np.isin(np.arange(len(x)), [r for key, r in firsts.items() if self._runs.get(key)])

    def table(self, x: Array) -> tuple[np.ndarray, Shapes, Array]:
        """Which of these points have outputs, and those as (points, columns)."""
        runs = self.at(x)
        outputs = together(successful) if (successful := [run for run in runs if run]) else {}
        shapes = Shapes.of(outputs)
        return (
            np.array(list(map(bool, runs)), dtype=bool),
            shapes,
            shapes.table(outputs, len(successful)),
        )
