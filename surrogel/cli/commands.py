"""Each command: from its arguments to the study package, and on to the screen and the disk.

Imports are made where they are needed, since `init` should not wait for scipy.
"""

import dataclasses
import json
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..study.document import Node, as_number, pick
from .status import Status
from .terminal import Terminal

if TYPE_CHECKING:
    from ..model.data.fitting import Fits
    from ..results.base import Result
    from ..study.reader import Study
    from ..study.runner import Overrides

RESULT = "result.json"


def _study(arguments: Namespace) -> tuple["Study", "Overrides"]:
    from ..study.reader import read_study
    from ..study.runner import Overrides
    from ..study.starter import command_line

    flags: dict[str, Any] = vars(arguments) | {"command": command_line(arguments.typed)}
    given = {f.name: flags[f.name] for f in dataclasses.fields(Overrides) if f.name in flags}
    if flags.get("no_journal"):
        given["journal"] = False
    if flags.get("on_error") is not None:
        given["on_error"] = pick("--on-error", arguments.on_error, ("raise", "failure", "skip"))
    by_hand = arguments.command in ("ask", "tell", "what-if")
    study = read_study(arguments.study, out=arguments.out, by_hand=by_hand)
    return study, Overrides(**given, progress=not flags.get("quiet"))


def _deliver(result: "Result", files: tuple[Path, Path], as_json: bool, screen: Terminal) -> Status:
    """The answer is shown first, so that a full disk cannot take it away."""
    said = tuple(dict.fromkeys([*screen.warnings, *result.warnings]))
    result = dataclasses.replace(result, warnings=said)
    screen.answer(result, as_json=as_json)
    from ..report.html import write_report
    from ..results.store import save_result

    save_result(result, files[0])
    write_report(result, files[1])
    result.runs.to_csv(table := files[1].with_name(f"{files[1].stem}-runs.csv"))
    screen.note(f"Wrote {files[0]} and {files[1]}, and the runs to {table.name}")
    return Status.DONE if result.converged else Status.NOT_CONVERGED


def run(arguments: Namespace, screen: Terminal) -> Status:
    from ..study import runner

    study, given = _study(arguments)
    if arguments.command == "design" and not study.analysis.design:
        raise InputError(f"{study.path} has no [design] section. For its Pf, use `surrogel run`.")
    files = study.out / RESULT, study.out / "report.html"
    return _deliver(runner.run(study, given), files, arguments.json, screen)


def compare(arguments: Namespace, screen: Terminal) -> Status:
    from ..study.runner import run_comparison

    study, given = _study(arguments)
    methods = [name for word in arguments.methods for name in word.split(",") if name]
    files = study.out / "comparison.json", study.out / "comparison.html"
    return _deliver(run_comparison(study, given, methods), files, arguments.json, screen)


def check(arguments: Namespace, screen: Terminal) -> Status:
    from ..study import runner
    from ..study.describing import describe

    study, given = _study(arguments)
    if not arguments.json:
        screen.answer(describe(study, given))
    screen.answer(runner.check(study, given), as_json=arguments.json)
    return Status.DONE


def ask(arguments: Namespace, screen: Terminal) -> Status:
    from ..study import by_hand

    study, given = _study(arguments)
    table, rows = by_hand.ask(study, by_hand.learner_of(study, given), arguments.n)
    screen.answer(table)
    if not rows:
        screen.note("The analysis is done: there are no more points to run.")
    return Status.DONE


def tell(arguments: Namespace, screen: Terminal) -> Status:
    from ..study import by_hand
    from ..study.runner import as_study

    study, given = _study(arguments)
    learner = by_hand.learner_of(study, given)
    new, empty = by_hand.tell(study, learner, arguments.table, arguments.sheet)
    screen.note(f"Kept {new:,} new run(s)." + f" {empty:,} row(s) are still empty." * bool(empty))
    files = study.out / RESULT, study.out / "report.html"
    return _deliver(as_study(learner.result(), study, given), files, arguments.json, screen)


def _last_seed(study: "Study") -> int | None:
    """That of the latest run, which is the one that the journal can replay."""
    try:
        seed = json.loads((study.out / RESULT).read_bytes())["seed"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return seed if isinstance(seed, int) else None


def what_if(arguments: Namespace, screen: Terminal) -> Status:
    from ..study import what_if

    study, given = _study(arguments)
    if given.seed is None:
        given = dataclasses.replace(given, seed=_last_seed(study))
    before, after = what_if.what_if(study, given, arguments.changes, arguments.margin)
    screen.answer(after, as_json=arguments.json)
    if not arguments.json:
        screen.answer(what_if.describe_change(before, after, arguments.margin))
    return Status.DONE if after.converged else Status.NOT_CONVERGED


def export(arguments: Namespace, screen: Terminal) -> Status:
    from ..evaluation.journal.export import export_runs
    from ..study.runner import find_journal

    journal = find_journal(arguments.source)
    target = arguments.csv or journal.with_suffix(".csv")
    # It may be the user's own table of earlier runs, or by a slip the study or the journal.
    if target.is_file() and (arguments.csv or target == journal):
        raise InputError(f"{target} is already there. Remove it, or name another file.")
    screen.answer(f"Wrote {export_runs(journal, target):,} run(s) to {target}")
    return Status.DONE


def fit(arguments: Namespace, screen: Terminal) -> Status:
    from ..model.data.fitting import fit_distribution
    from ..study.measured import Censored, read_values
    from ..study.reader import output_folder
    from ..study.runner import make_folder

    name, values = read_values(
        arguments.data,
        arguments.column,
        arguments.sheet,
        censored=arguments.censored,
        counts=arguments.counts,
    )
    bounds = arguments.bounds and tuple(map(as_number, arguments.bounds))
    censored = [isinstance(value, Censored) for value in values]
    with Node(None, str(arguments.data)).blame():
        fits = fit_distribution(values, censored=censored, name=name, bounds=bounds)
    # What was passed over in the file belongs with the ranking, also in its JSON.
    fits = dataclasses.replace(fits, warnings=(*screen.warnings, *fits.warnings))
    screen.answer(fits, as_json=arguments.json)
    make_folder(folder := arguments.out or output_folder(arguments.data))
    _probability_plot(fits, folder / f"{name}.png")
    screen.note(f"Wrote the probability plot {folder / name}.png")
    return Status.DONE


def _probability_plot(fits: "Fits", file: Path) -> None:
    from matplotlib.figure import Figure

    from .. import plots

    figure = Figure(layout="constrained")
    plots.probability(fits, ax=figure.subplots())
    figure.savefig(file, dpi=150)


def init(arguments: Namespace, screen: Terminal) -> Status:
    from ..study.starter import quoted, write_starter

    synonyms = {"expression": "formula", "solver": "command"}
    kind = pick("--model", arguments.model, ("formula", "python", "command"), synonyms)
    files = write_starter(arguments.place, kind)
    study = quoted(files[0])
    screen.answer(f"Wrote {', '.join(map(str, files))}. Next:")
    screen.answer(f"  surrogel check {study}\n  surrogel run {study}")
    return Status.DONE


COMMANDS: dict[str, Callable[[Namespace, Terminal], Status]] = {
    "init": init,
    "check": check,
    "run": run,
    "compare": compare,
    "design": run,
    "ask": ask,
    "tell": tell,
    "what-if": what_if,
    "export": export,
    "fit": fit,
}
