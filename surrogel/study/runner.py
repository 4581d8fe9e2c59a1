"""Running a study: which method, on which processes, with which journal."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

from ..errors import InputError
from ..evaluation.journal import Adopted
from ..evaluation.running.cluster import cluster
from ..evaluation.running.pool import WorkerPool
from ..evaluation.running.printing import LOGS
from ..evaluation.trial import Trial, trial_run
from ..methods.compare import DEFAULT_METHODS, compare
from ..methods.entry import R
from ..results.base import Result
from .options import method_function, method_name
from .reader import Study, output_folder, written_journal

JOURNAL = "journal.sqlite"
Plans = dict[str, dict[str, Any]]


@dataclass(frozen=True, kw_only=True)
class Overrides:
    """What the command line says, which goes before the study."""

    method: str | None = None
    seed: int | None = None
    max_calls: int | None = None
    workers: int | None = None
    on_error: str | None = None
    journal: Path | bool | None = None
    scheduler: str | None = None
    same_model: bool = False
    asynchronous: bool = False
    progress: bool = False
    command: str = ""


def _setting(study: Study, given: Overrides, key: str) -> Any:
    value = getattr(given, key)
    return study.analysis.shared.get(key) if value is None else value


def journal_path(study: Study, given: Overrides) -> Path | None:
    """Formulas cost nothing to run again, so only the other models have a journal by default."""
    journal = _setting(study, given, "journal")
    if journal is None:
        journal = study.model.kind != "expression" or bool(
            study.question and study.question.has_code
        )
    return study.out / JOURNAL if journal is True else journal or None


def plan(study: Study, given: Overrides, methods: Sequence[str]) -> Plans:
    """Each method's options, but for where it runs and its journal."""
    # A fixed seed makes a rerun ask for the same points, which the journal then has.
    shared = {"rng": _setting(study, given, "seed") or 0}
    shared |= {key: _setting(study, given, key) for key in ("max_calls", "on_error")}
    shared = {key: value for key, value in shared.items() if value is not None}
    last = {} if given.max_calls is None else {"max_calls": given.max_calls}
    found = study.analysis.options(methods)
    named = study.analysis.design
    if given.asynchronous:
        if "hybrid" not in found:
            raise InputError(f"--asynchronous is for the hybrid method, not {' or '.join(found)}.")
        found["hybrid"]["asynchronous"] = True
    target, inverse = study.target_beta, found.get("inverse_form", {})
    if target is not None and inverse.setdefault("beta", target) != target:
        raise study.analysis.node.error("The beta of inverse_form differs from the [target].")
    return {m: shared | own | last | ({"method": m} if named else {}) for m, own in found.items()}


def chosen_method(study: Study, given: Overrides) -> str:
    return method_name(given.method or study.analysis.method, study.analysis.design)


class _Ready(BaseException):
    """A method has accepted its options and asks for its first run."""


class _Rehearsal(Executor):
    def submit(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise _Ready


def rehearse(study: Study, plans: Plans) -> None:
    """Let each method check its options, and stop it before it calls the model."""
    for method, options in plans.items():
        plain, own = method_function(method, study.analysis.design), _function(study, method)
        tried = [(study.analysis.node, plain)]
        for node, function in tried + ([(study.question.node, own)] if study.question else []):
            with node.blame(), contextlib.suppress(_Ready):
                function(study.problem, **options, executor=_Rehearsal(), workers=1)


def _function(study: Study, method: str) -> Callable[..., Result]:
    if method != "hybrid":
        study.refuse_question(f"the method {method}")
    return study.question or method_function(method, study.analysis.design)


@contextlib.contextmanager
def _processes(
    study: Study, given: Overrides, asynchronous: bool = False
) -> Iterator[dict[str, Any]]:
    workers, pool = _setting(study, given, "workers"), study.model.pool
    if given.scheduler:
        if pool:
            raise InputError(
                f"{study.path}: {' and '.join(pool)} can apply to local workers only, not with "
                "--scheduler. On Dask, give the workers a --lifetime or a --memory-limit."
            )
        with cluster(given.scheduler) as executor:
            yield {"executor": executor, "workers": workers}
    elif pool:
        with WorkerPool(workers or (None if asynchronous else 1), **pool) as executor:  # type: ignore[arg-type]
            yield {"executor": executor}
    else:
        yield {"workers": workers}


@contextlib.contextmanager
def _session(study: Study, given: Overrides, plans: Plans) -> Iterator[dict[str, Any]]:
    journal = journal_path(study, given)
    if given.same_model and not (journal and journal.exists()):
        raise InputError("--same-model keeps the calls of a journal, and there is no journal.")
    # Found out now, rather than when the result is ready.
    for folder in (study.out, *([journal.parent] if journal else [])):
        make_folder(folder)
    adopted = journal and given.same_model and Adopted(journal)
    asynchronous = any(options.get("asynchronous") for options in plans.values())
    token = LOGS.set((study.out / "logs").absolute())
    try:
        with _processes(study, given, asynchronous) as processes:
            yield processes | {"journal": adopted or journal, "progress": given.progress}
    finally:
        LOGS.reset(token)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            pass
    except OSError as error:
        raise InputError(
            f"Nothing can be written to the folder {folder}: {error.strerror}. Choose another "
            "with --out."
        ) from None


def as_study(result: R, study: Study, given: Overrides) -> R:
    """With what the study and the command add to a method's result."""

    def said(key: str) -> dict[str, str]:
        """Also of the constants, which are plain numbers by now."""
        return {name: spec[key] for name, spec in study.specs.items() if spec.get(key)}

    units, notes = result.inputs.units | said("unit"), result.inputs.notes | said("note")
    inputs = replace(result.inputs, limit_state=study.limit_state, units=units, notes=notes)
    record = replace(result.record, command=given.command or result.record.command)
    result = replace(result, title=study.title, inputs=inputs, record=record)
    if study.target_beta is not None:
        result = result._with_target(study.target_beta)
    try:
        return result._along(study.axes) if study.axes else result
    except InputError as error:  # the runs are paid for by now
        return replace(result, warnings=(*result.warnings, str(error)))


def run(study: Study, given: Overrides) -> Result:
    """The study's analysis, or its design."""
    method = chosen_method(study, given)
    plans = plan(study, given, [method])
    rehearse(study, plans)
    with _session(study, given, plans) as session:
        result = _function(study, method)(study.problem, **plans[method], **session)
    return as_study(result, study, given)


def run_comparison(study: Study, given: Overrides, methods: Sequence[str]) -> Result:
    if study.analysis.design:
        raise InputError(f"{study.path} is a design study. Use `surrogel design --method ...`.")
    study.refuse_question("compare")
    names = [method_name(word, False) for word in methods or study.analysis.compare]
    plans = plan(study, given, names or DEFAULT_METHODS)
    rehearse(study, {name: plans[name] for name in plans if name != "inverse_form"})
    seed = next(iter(plans.values()))["rng"]
    with _session(study, given, plans) as session:
        result = compare(study.runnable, methods=plans, rng=seed, **session)
    return as_study(result, study, given)


def check(study: Study, given: Overrides) -> Trial:
    """Try the options of every method that the study names, then make one run."""
    analysis = study.analysis
    method = chosen_method(study, given)
    rehearse(
        study, plan(study, given, [*dict.fromkeys([method, *analysis.compare, *analysis.tables])])
    )
    if not given.scheduler and not study.model.pool:
        return trial_run(study.runnable)  # in this process, where a command's outputs are seen
    with _processes(study, replace(given, workers=1)) as processes:
        return trial_run(study.runnable, **processes)


def find_journal(source: Path) -> Path:
    """The journal that is ``source``, lies in that folder, or belongs to that study."""
    journal = source / JOURNAL if source.is_dir() else source
    if source.suffix.lower() == ".toml":
        # Not the whole study: its calls must stay within reach when its model no longer loads.
        journal = written_journal(source) or output_folder(source) / JOURNAL
    if not journal.is_file():
        raise InputError(
            f"There is no journal {journal}. A run keeps one for python and command models, and "
            "for formulas with journal = true. After --out, name that folder here."
        )
    return journal
