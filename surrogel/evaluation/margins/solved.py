"""The outputs of the solver's runs, and the margins that follow from them."""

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


def split_by_run(outputs: Outputs, failed: np.ndarray) -> list[RunOutputs]:
    """Return the outputs of each run by itself; those of a ``failed`` run are empty."""
    return [
        {} if has_failed else {name: value[..., k] for name, value in outputs.items()}
        for k, has_failed in enumerate(failed)
    ]


def plain_outputs(run: RunOutputs | None) -> dict[str, float | tuple[float, ...]]:
    """Return one run's outputs as floats and tuples of floats."""
    return {
        name: tuple(value.tolist()) if np.ndim(value) else float(value)
        for name, value in (run or {}).items()
    }


def together(runs: Sequence[RunOutputs]) -> Outputs:
    """Stack the outputs that all of these runs have, with the runs along the last axis."""
    outputs = {}
    for name in runs[0]:
        if not all(name in run for run in runs):
            continue
        if len({np.shape(run[name]) for run in runs}) > 1:
            raise InputError(
                f"The output {name!r} differs in length between the earlier runs that you gave and "
                "the solver's own runs. Check that the earlier runs come from the same model."
            )
        outputs[name] = np.stack([run[name] for run in runs], axis=-1)
    return outputs


def margin_reason(error: MarginError, whose: str = "its margin") -> str:
    """Return in words what went wrong in a margin function."""
    cause = error.__cause__ or error
    verb = "is wrong:" if isinstance(cause, ReturnError) else "raised"
    return f"{whose} {verb} {error_reason(cause)}"


def raise_margin_error(error: MarginError, joint: JointDistribution, x: Array) -> NoReturn:
    point = joint.named(x[error.row])
    raise EvaluationError(
        f"The solver ran at {show(point)}, but {margin_reason(error)}\nThis is a mistake in the "
        "margin, so on_error does not apply. Correct the margin, and run the analysis again. If "
        "it has a journal, the solver's runs will be used again.",
        point,
        error.__cause__,
    ) from error.__cause__


def true_margins(problem: Problem, x: Array, outputs: Outputs) -> dict[str, Array]:
    """Return the margins by name, from the outputs of successful runs at ``x``."""
    try:
        return problem.model.margins_of(outputs, problem.joint.columns(x, problem.model.in_margins))
    except MarginError as error:
        raise_margin_error(error, problem.joint, x)


class Solved:
    """This holds the solver's outputs at each point that has been run.

    A run is known by the ``columns`` of x that the solver reads. Of a plain limit state, which has
    no outputs, nothing is held.
    """

    def __init__(self, problem: Problem) -> None:
        joint = problem.joint
        self.columns = np.flatnonzero(np.isin(joint.names, joint.underlying(problem.model.read)))
        self._runs: dict[bytes, RunOutputs] = {}

    def keys(self, x: Array) -> list[bytes]:
        return row_bytes(x[:, self.columns])

    def add(self, x: Array, runs: Sequence[RunOutputs | None]) -> None:
        """Add the outputs of these runs. None stands for a run whose margins alone are known."""
        pairs = zip(self.keys(x), runs, strict=True)
        self._runs.update((key, run) for key, run in pairs if run is not None)

    def forget(self, most: int) -> bool:
        """Drop all the runs if there are more than ``most``, and return whether that was so."""
        is_full = len(self._runs) > most
        if is_full:
            self._runs.clear()
        return is_full

    def at(self, x: Array) -> list[RunOutputs | None]:
        """Return the outputs at each point: empty if the run failed, and None if it is unknown."""
        return [self._runs.get(key) for key in self.keys(x)]

    def distinct(self, x: Array) -> np.ndarray:
        """Return which of these points have outputs, and are the first that their run serves.

        If the solver reads no random variable, so that one run serves every point, all are.
        """
        if not len(self.columns):
            return np.full(len(x), any(self._runs.values()))
        first_rows: dict[bytes, int] = {}
        for row, key in enumerate(self.keys(x)):
            if self._runs.get(key):
                first_rows.setdefault(key, row)
        return np.isin(np.arange(len(x)), list(first_rows.values()))

    def table(self, x: Array) -> tuple[np.ndarray, Shapes, Array]:
        """Return which points have outputs, the outputs' shapes, and a row for each such point."""
        runs = self.at(x)
        has_outputs = np.array([bool(run) for run in runs], dtype=bool)
        successful = [run for run in runs if run]
        outputs = together(successful) if successful else {}
        shapes = Shapes.of(outputs)
        return has_outputs, shapes, shapes.table(outputs, len(successful))
