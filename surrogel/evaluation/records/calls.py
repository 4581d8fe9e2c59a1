"""The runs of an analysis as its result lists them, and as a table."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ...checks import Array
from ...errors import SurrogelError
from ...io.textfiles import FilePath
from ...io.writing import write_csv
from ...model.functions.system import Structure
from ...model.joint.distribution import JointDistribution
from ...model.joint.points import Value
from ..journal.columns import cells_of, heading
from ..margins.solved import RunOutputs, plain_outputs

if TYPE_CHECKING:
    import pandas

# A sampler makes millions of runs. Its result lists so many, or fewer if they hold many numbers.
MOST_RUNS, MOST_NUMBERS = 1000, 250_000
NO_RESULT = "it gave no result"


@dataclass(frozen=True)
class Call:
    """A true run, and what a surrogate predicts there when fitted without it.

    ``g`` is ``None`` where the run gave no finite margin; if it failed, ``error`` says why.
    ``outputs`` are the solver's. A run without any has its ``margins`` by name, if they have names.
    """

    x: dict[str, Value]
    g: float | None
    fails: bool | None
    left_out: float | None
    outputs: dict[str, float | tuple[float, ...]] = field(default_factory=dict)
    margins: dict[str, float] = field(default_factory=dict)
    error: str = ""

    @property
    def margin(self) -> float | None:
        """g, infinite too; ``None`` for a failed run."""
        if self.g is not None or self.error or self.fails is None:
            return self.g
        return -math.inf if self.fails else math.inf


class RunTable(tuple[Call, ...]):
    """The runs of an analysis, in order. Give it as ``runs=`` to go on from them.

    Each has ``x``, ``g``, ``fails``, ``outputs``, ``margins``, ``error`` and ``left_out``.

    Examples
    --------
    >>> import surrogel as sg
    >>> problem = sg.Problem({"R": sg.Normal(mean=5, std=1)}, lambda R: R - 2)
    >>> runs = sg.form(problem).runs
    >>> runs[0].x, runs[0].g
    ({'R': 5.0}, 3.0)
    >>> list(runs.to_frame())
    ['R', 'g', 'fails', 'error']
    """

    _model = ""
    """The fingerprint of what made them, if that is known."""

    @classmethod
    def _of(cls, runs: Iterable[Call], model: str) -> Self:
        table = cls(runs)
        table._model = model
        return table

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return self._of(found, self._model) if isinstance(index, slice) else found

    def to_frame(self) -> "pandas.DataFrame":
        """The runs as a DataFrame. It needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each run. The columns are the variables, any outputs (an array as
            ``stress[0]``, ``stress[1]``, ...), ``g``, any named margins, ``fails`` and ``error``.
        """
        try:
            import pandas
        except ImportError as error:
            raise _NoPandas(
                "to_frame needs pandas: `pip install pandas`, or install surrogel with its extra "
                "[pandas]. to_csv works without it."
            ) from error
        return pandas.DataFrame(columns_of(self, blank=math.nan))

    def to_csv(self, path: FilePath) -> None:
        """Write the table of `to_frame`, with all digits. The file can be given as ``runs=``.

        Parameters
        ----------
        path
            An earlier file is replaced whole or not at all.
        """
        write_csv(path, rows_of(self))


class _NoPandas(SurrogelError, ImportError):
    pass


def columns_of(runs: Sequence[Call], blank: Any = None) -> dict[str, list[Any]]:
    """As ``runs=`` reads them, with ``blank`` for a number that a run lacks."""

    def gathered(rows: list[dict[str, Any]]) -> dict[str, list[Any]]:
        names = dict.fromkeys(name for row in rows for name in row)
        return {name: [row.get(name, blank) for row in rows] for name in names}

    columns = gathered([cells_of(run.x) | cells_of(run.outputs) for run in runs])
    own = {"g": [blank if run.margin is None else run.margin for run in runs]}
    # A margin that only some of the sound runs have would make the others look failed.
    if all(run.margins or run.margin is None for run in runs):
        own |= gathered([run.margins for run in runs])
    own["fails"] = [run.fails for run in runs]
    own["error"] = [run.error or NO_RESULT * (run.margin is None) for run in runs]
    return columns | {heading(name, columns): column for name, column in own.items()}


def rows_of(runs: Sequence[Call]) -> list[Sequence[Any]]:
    """The header, and then each run."""
    columns = columns_of(runs)
    return [list(columns), *zip(*columns.values(), strict=True)]


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


@dataclass(frozen=True)
class MadeRuns:
    """Runs at ``x``. Each has its ``outputs`` if they are known, and a reason if it failed."""

    x: Array
    margins: Array
    outputs: Sequence[RunOutputs | None]
    reasons: Sequence[str]

    def calls(
        self,
        joint: JointDistribution,
        names: Sequence[str],
        structure: Structure,
        left_out: Array | None = None,
    ) -> list[Call]:
        margins = self.margins
        if margins.shape[1] != len(names):  # all failed, before any run had named the margins
            margins = np.repeat(margins[:, :1], len(names), axis=1)
        found, named = [], tuple(names) != ("g",)
        for k, g in enumerate(structure.combine(margins).tolist()):
            error, outputs = self.reasons[k] * (not g > -math.inf), plain_outputs(self.outputs[k])
            own = {}
            if named and not (outputs or error or math.isnan(g)):
                own = dict(zip(names, margins[k].tolist(), strict=True))
            guess = None if left_out is None else _finite(left_out[k])
            fails = None if math.isnan(g) else g <= 0
            found.append(
                Call(joint.named(self.x[k]), _finite(g), fails, guess, outputs, own, error)
            )
        return found


class FirstRuns:
    """Those that a gate has come to know, as far as a result lists them."""

    def __init__(self, width: int) -> None:
        self.parts: list[MadeRuns] = []
        self.room = max(min(MOST_RUNS, MOST_NUMBERS // width), 1)
        self._width, self._count = width, 0

    def add(self, runs: MadeRuns) -> None:
        each = runs.outputs[: self.room]
        size = max((sum(map(np.size, run.values())) for run in each if run), default=0)
        most = max(MOST_NUMBERS // (self._width + (size or runs.margins.shape[1])), 1)
        self.room = max(min(self.room, most - self._count), 0)
        if count := min(self.room, len(runs.x)):
            # Copies, which let go of a sampler's large batch.
            outputs = [run and {k: v.copy() for k, v in run.items()} for run in each[:count]]
            x, margins = runs.x[:count].copy(), runs.margins[:count].copy()
            self.parts.append(MadeRuns(x, margins, outputs, runs.reasons[:count]))
            self.room, self._count = self.room - count, self._count + count
