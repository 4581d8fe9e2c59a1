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

# A sampler makes millions of runs. Its result lists the first, up to either of these limits.
MOST_RUNS = 1000
MOST_NUMBERS = 250_000
NO_RESULT = "it gave no result"


@dataclass(frozen=True)
class Call:
    """A call is one run of the true model.

    ``g`` is ``None`` where the run gave no finite margin; if it failed, ``error`` says why.
    ``outputs`` are the solver's. A run without any has its ``margins`` by name, if they have names.
    ``left_out`` is the surrogate's leave-one-out prediction of g at this point.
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
        """The value of g, even if it is infinite; ``None`` for a failed run."""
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
    """The fingerprint of the model that made these runs, if that is known."""

    @classmethod
    def _of(cls, runs: Iterable[Call], model: str) -> Self:
        table = cls(runs)
        table._model = model
        return table

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return self._of(found, self._model) if isinstance(index, slice) else found

    def to_frame(self) -> "pandas.DataFrame":
        """Return the runs as a DataFrame. This needs pandas.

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
    """Return the runs as columns that ``runs=`` reads, with ``blank`` for a missing number."""

    def gathered(rows: list[dict[str, Any]]) -> dict[str, list[Any]]:
        names = dict.fromkeys(name for row in rows for name in row)
        return {name: [row.get(name, blank) for row in rows] for name in names}

    columns = gathered([cells_of(run.x) | cells_of(run.outputs) for run in runs])
    own = {"g": [blank if run.margin is None else run.margin for run in runs]}
    # A margin that only some of the successful runs have would make the others look failed.
    if all(run.margins or run.margin is None for run in runs):
        own |= gathered([run.margins for run in runs])
    own["fails"] = [run.fails for run in runs]
    own["error"] = [run.error or (NO_RESULT if run.margin is None else "") for run in runs]
    return columns | {heading(name, columns): column for name, column in own.items()}


def rows_of(runs: Sequence[Call]) -> list[Sequence[Any]]:
    """Return the runs as rows of a table, after its header."""
    columns = columns_of(runs)
    return [list(columns), *zip(*columns.values(), strict=True)]


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


@dataclass(frozen=True)
class MadeRuns:
    """These are runs at ``x``, each with its outputs if known, and a reason if it failed."""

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
        """Return the runs as a result lists them."""
        margins = self.margins
        if margins.shape[1] != len(names):  # all failed, before any run had named the margins
            margins = np.repeat(margins[:, :1], len(names), axis=1)
        has_names = tuple(names) != ("g",)
        calls = []
        for k, g in enumerate(structure.combine(margins).tolist()):
            may_have_failed = math.isnan(g) or g == -math.inf
            error = self.reasons[k] if may_have_failed else ""
            outputs = plain_outputs(self.outputs[k])
            by_name = {}
            if has_names and not (outputs or error or math.isnan(g)):
                by_name = dict(zip(names, margins[k].tolist(), strict=True))
            call = Call(
                x=joint.named(self.x[k]),
                g=_finite(g),
                fails=None if math.isnan(g) else g <= 0,
                left_out=None if left_out is None else _finite(left_out[k]),
                outputs=outputs,
                margins=by_name,
                error=error,
            )
            calls.append(call)
        return calls


class ListedRuns:
    """This keeps the first runs of an analysis, for its result. There is ``room`` for more."""

    def __init__(self, inputs_per_run: int) -> None:
        self.room = max(min(MOST_RUNS, MOST_NUMBERS // inputs_per_run), 1)
        self._inputs_per_run = inputs_per_run
        self._parts: list[MadeRuns] = []
        self._count = 0

    def add(self, runs: MadeRuns) -> None:
        outputs = runs.outputs[: self.room]
        output_size = max((sum(map(np.size, run.values())) for run in outputs if run), default=0)
        numbers_per_run = self._inputs_per_run + (output_size or runs.margins.shape[1])
        most_runs = max(MOST_NUMBERS // numbers_per_run, 1)
        self.room = max(min(self.room, most_runs - self._count), 0)
        count = min(self.room, len(runs.x))
        if not count:
            return
        # Copies, so that a sampler's large batch can be freed.
        outputs = [run and {k: v.copy() for k, v in run.items()} for run in outputs[:count]]
        x, margins = runs.x[:count].copy(), runs.margins[:count].copy()
        self._parts.append(MadeRuns(x, margins, outputs, runs.reasons[:count]))
        self.room -= count
        self._count += count

    def calls(
        self, joint: JointDistribution, names: Sequence[str], structure: Structure
    ) -> list[Call]:
        return [call for part in self._parts for call in part.calls(joint, names, structure)]
