"""The margins that a damage state, or a piece of evidence, takes from a model's runs."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..active.state import Runs
from ..checks import Array
from ..errors import InputError
from ..evaluation.account import Account
from ..evaluation.margins.solved import Solved, margin_reason, together
from ..model.functions.limit_state import LimitState
from ..model.functions.margin import Blocks, MarginError, flattened
from ..model.functions.outputs import Outputs
from ..model.functions.system import Structure
from ..model.problem import Problem


class _SelectingModel:
    """A model that gives only the margin ``name``, if that is given, less ``value``."""

    def __init__(self, model: LimitState, name: str, value: float) -> None:
        self._model, self._name, self._value = model, name, value

    def __getattr__(self, key: str) -> Any:
        if "_model" not in vars(self):  # it is being copied or unpickled
            raise AttributeError(key)
        return getattr(self._model, key)

    def select(self, blocks: Blocks) -> Blocks:
        if self._name:
            blocks = blocks if self._name in blocks else flattened(blocks)
            blocks = {self._name: np.atleast_2d(blocks[self._name])}
        return {k: block - self._value for k, block in blocks.items()} if self._value else blocks

    def blocks(self, outputs: Outputs, inputs: Mapping[str, Array], *, strict: bool) -> Blocks:
        return self.select(self._model.blocks(outputs, inputs, strict=strict))

    def structure(self, names: Sequence[str]) -> Structure:
        if self._name or list(names) == ["g"]:
            return Structure("series", tuple(range(len(names))))
        return self._model.structure(names)


class SelectedMargins:
    """The runs of ``account`` as those of ``problem``, which has the same solver.

    Only the margin ``name`` is kept, if that is given, and ``value`` is taken off it. ``what``
    names the margin in an error.
    """

    def __init__(
        self,
        account: Account,
        problem: Problem,
        name: str = "",
        value: float = 0.0,
        what: str = "The margin",
    ) -> None:
        self._account, self._what = account, what
        self._is_whole = problem.limit_state is account.problem.limit_state and not (name or value)
        self._model = _SelectingModel(problem.model, name, value)
        self.problem = copy.copy(problem)
        self.problem.model = self._model  # type: ignore[assignment]
        self.names: Sequence[str] = ("g",)

    @property
    def solved(self) -> Solved:
        return self._account.solved

    @property
    def structure(self) -> Structure:
        return self._model.structure(self.names)

    def blocks(self, runs: Runs) -> tuple[np.ndarray, Blocks]:
        """Return which of the runs give these margins, and the margins."""
        if not self.problem.model.staged:
            margins = dict(zip(self._account.margin_names, runs.margins.T[:, None], strict=False))
            return np.ones(len(runs), dtype=bool), self._model.select(margins)
        solved = self.solved.at(runs.x)
        rows = np.array([bool(outputs) for outputs in solved])
        if not rows.any():
            return rows, {}
        inputs = self.problem.joint.columns(runs.x[rows], self._model.in_margins)
        try:
            return rows, self._model.blocks(together([*filter(None, solved)]), inputs, strict=True)
        except MarginError as error:
            raise InputError(margin_reason(error, self._what)) from error.__cause__

    def of_runs(self, runs: Runs) -> Runs:
        """Return the runs with these margins in the place of the model's own."""
        if not self._account.margin_names or not len(runs):
            return runs
        if self._is_whole:
            self.names = self._account.margin_names
            return replace(runs, margins=runs.margins[:, : len(self.names)])
        rows, blocks = self.blocks(runs)
        margins = flattened(blocks)
        self.names = [*margins] or self.names
        # A failed run keeps its mark. One that is known by other margins alone is left out.
        marks = runs.margins.max(axis=1)
        table = np.repeat(marks[:, None], len(self.names), axis=1)
        table[rows] = np.transpose([*margins.values()]).reshape(-1, len(self.names))
        has_failed = ~(marks > -np.inf)
        return replace(runs, margins=table)[rows | has_failed]
