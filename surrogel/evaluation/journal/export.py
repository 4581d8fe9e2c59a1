"""A journal's runs as a table."""

import contextlib
from typing import Any

import numpy as np

from ...io.textfiles import FilePath
from ...io.writing import write_csv
from ...model.functions.outputs import Shapes
from .columns import SPOILT, cells_of, heading
from .encoding import form_of
from .store import Journal


def export_runs(journal: FilePath, path: FilePath) -> int:
    """Write a journal's runs as CSV. The file can be given as ``runs=``.

    The columns are the variables, any outputs, the margins, ``seconds`` and, for a failed run,
    ``error``. The margins are blank for a run that was made under an earlier margin. For a run
    that a fault of an earlier release may have spoilt, ``error`` says that it is left out.

    Parameters
    ----------
    journal
        The file that an analysis was given as ``journal=``. It is only read.
    path
        The file to write. An earlier one is replaced whole or not at all.

    Returns
    -------
    int
        How many runs were written.

    Examples
    --------
    >>> import surrogel as sg
    >>> problem = sg.Problem({"R": sg.Normal(mean=5, std=1)}, lambda R: R - 2)
    >>> result = sg.form(problem, journal="runs.sqlite")
    >>> sg.export_runs("runs.sqlite", "runs.csv") == result.calls
    True
    """
    with contextlib.closing(Journal(journal, write=False)) as source:
        runs = source.runs()
        names = source.margin_names or ("g",)
        shapes = source.shapes or Shapes({})
    # The present variables come first, and then any that only an earlier margin had.
    forms = (form_of(source.meta, name) for name in source.meta.get("variables", []))
    present = cells_of({name: np.empty(size) if size else 0 for name, size in forms})
    inputs = [cells_of(run.inputs) for run in runs]
    variables = list(dict.fromkeys(name for cells in (present, *inputs) for name in cells))
    taken = {*variables, *shapes.lengths}
    ours = [heading(name, taken) for name in (*names, "seconds", "error")]
    rows: list[list[Any]] = [[*variables, *shapes.labels, *ours]]
    for run, cells in zip(runs, inputs, strict=True):
        margins = [""] * len(names) if run.margins is None else run.margins.tolist()
        outputs = np.hstack([*run.outputs.values()]).tolist() if run.outputs else [""] * shapes.size
        point = (cells.get(name, "") for name in variables)
        error = SPOILT if run.number in source.spoilt else run.reason
        rows.append([*point, *outputs, *margins, f"{run.seconds:.4g}", error])
    write_csv(path, rows)
    return len(runs)
