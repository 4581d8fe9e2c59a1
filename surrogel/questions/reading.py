"""What one part of a question takes from a model's runs: a damage state, or a piece of evidence."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..active.state import Runs
from ..checks import Array
from ..errors import InputError
from ..evaluation.evaluator import Evaluator
from ..evaluation.margins.solved import margin_reason, together
from ..model.functions.limit_state import LimitState
from ..model.functions.margin import Blocks, MarginError, flattened
from ..model.functions.outputs import Outputs
from ..model.functions.system import Structure
from ..model.problem import Problem


class _Picked:
    """A model with only the margin ``name``, if that is given, and less ``value``."""

    def __init__(self, model: LimitState, name: str, value: float) -> None:
        self._model, self._name, self._value = model, name, value

    def __getattr__(self, key: str) -> Any:
        return getattr(vars(self)["_model"], key)

    def pick(self, blocks: Blocks) -> Blocks:
        if self._name:
            blocks = blocks if self._name in blocks else flattened(blocks)
            blocks = {self._name: np.atleast_2d(blocks[self._name])}
        return {k: block - self._value for k, block in blocks.items()} if self._value else blocks

    def blocks(self, outputs: Outputs, inputs: Mapping[str, Array], *, strict: bool) -> Blocks:
        return self.pick(self._model.blocks(outputs, inputs, strict=strict))

    def structure(self, names: Sequence[str]) -> Structure:
        if self._name or list(names) == ["g"]:
            return Structure("series", tuple(range(len(names))))
        return self._model.structure(names)


class Reading:
    """The runs of ``evaluator`` as those of ``problem``, which has the same solver.

    ``what`` names it in an error.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        problem: Problem,
        name: str = "",
        value: float = 0.0,
        what: str = "",
    ) -> None:
        self.evaluator, self.solved, self._what = evaluator, evaluator.solved, what
        self._whole = problem is evaluator.problem and not (name or value)
        self._model, self._value = _Picked(problem.model, name, value), value
        self.problem = copy.copy(problem)
        self.problem.model = self._model  # type: ignore[assignment]
        self.names: Sequence[str] = ("g",)

    @property
    def structure(self) -> Structure:
        return self._model.structure(self.names)

    def blocks(self, runs: Runs) -> tuple[np.ndarray, Blocks]:
        """Which of the runs give its margins, and those."""
        if not self.problem.model.staged:
            margins = dict(zip(self.evaluator.margin_names, runs.margins.T[:, None], strict=True))
            return np.ones(len(runs), dtype=bool), self._model.pick(margins)
        solved = self.solved.at(runs.x)
        if not (rows := np.array([bool(run) for run in solved])).any():
            return rows, {}
        inputs = self.problem.joint.columns(runs.x[rows], self._model.in_margins)
        try:
            return rows, self._model.blocks(together([*filter(None, solved)]), inputs, strict=True)
        except MarginError as error:
            raise InputError(margin_reason(error, self._what)) from error.__cause__

    def __call__(self, runs: Runs) -> Runs:
        if self._whole or not len(runs):
            self.names = self.evaluator.margin_names
            return runs
        rows, blocks = self.blocks(runs)
        margins = flattened(blocks)
        self.names = [*margins] or self.names
        # A failed run keeps its mark; one that is known by other margins alone is left out.
        marks = runs.margins.max(axis=1)
        table = np.repeat(marks[:, None], len(self.names), axis=1)
        table[rows] = np.transpose([*margins.values()]).reshape(-1, len(self.names))
        return replace(runs, margins=table)[rows | ~(marks > -np.inf)]
