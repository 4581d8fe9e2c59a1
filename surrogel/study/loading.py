"""`load_study`: a study file in a script or a notebook."""

from pathlib import Path
from typing import Any

from ..io.textfiles import FilePath
from ..io.writing import as_path
from ..results.base import Result
from . import runner
from .reader import Study, output_folder, read_study
from .starter import command_line


class LoadedStudy:
    """This is a study file as `load_study` has read it.

    Attributes
    ----------
    problem
        A `Problem` for any method, or the `DesignProblem` of a design study.
    title, target_beta
        As the study gives them; ``""`` and ``None`` if it does not.
    journal
        The file in which ``surrogel run`` keeps this study's runs, or ``None``. Give it as
        ``journal=`` to share them.

    Examples
    --------
    See `load_study`.
    """

    def __init__(self, study: Study) -> None:
        self._study = study
        self.problem: Any = study.problem
        self.title: str = study.title
        self.target_beta: float | None = study.target_beta
        self.journal: Path | None = runner.journal_path(study, runner.Overrides())

    def __repr__(self) -> str:
        return f"load_study({str(self._study.path)!r})"

    def run(self) -> Result:
        """Do what ``surrogel run`` does, with the study's method, options, question and journal.

        Returns
        -------
        Result
            With the study's title, units and target. It is not saved, and no report is written.
        """
        command = command_line(["run", str(self._study.path)])
        return runner.run(self._study, runner.Overrides(command=command))


def load_study(path: FilePath) -> LoadedStudy:
    """Read and check a study file. The Python files that it names are run, but not the model.

    Parameters
    ----------
    path
        A TOML file, as for ``surrogel run``.

    Returns
    -------
    LoadedStudy
        With ``problem``, ``title``, ``target_beta`` and ``journal``, and the method ``run``.

    Examples
    --------
    >>> import pathlib
    >>> import surrogel as sg
    >>> _ = pathlib.Path("rod.toml").write_text('''
    ... variables.R = { distribution = "normal", mean = 5, std = 1 }
    ... limit_state.expression = "R - 2"
    ... target.beta = 2.5
    ... ''')
    >>> study = sg.load_study("rod.toml")
    >>> round(sg.form(study.problem).beta, 2)
    3.0
    >>> study.run().verdict
    'met'
    """
    file = as_path(path).expanduser()
    # The journal stays beside the study if the working folder changes.
    return LoadedStudy(read_study(file, out=output_folder(file.absolute())))
