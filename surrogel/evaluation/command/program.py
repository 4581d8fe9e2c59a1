"""An external program as the model."""

import contextlib
import inspect
import keyword
import shlex
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ...checks import number, strict_options, suggest, switch
from ...errors import InputError
from ...model.functions.margin import flattened
from ...model.functions.model import Stages
from ...model.functions.remarks import note_version
from ..fingerprint import Dependencies, digest, fingerprint, survey
from ..records.record import Telling
from ..running.mistakes import NOT_STARTED
from ..running.processes import describe_status, run_program
from ..running.task import RunFailed, SetupError
from .deck import COPIES, Deck, Files, PathLike
from .failure import explained, hidden_failure
from .old_runs import may_have_spoilt, reasons_to_check
from .readers import Reader, log_text, pattern, printed_version, read_output, reader
from .scripts import survey_deck

Function: TypeAlias = Callable[..., Any]

# With fewer bytes than this free, a solver's files may be cut short without a word.
NEARLY_FULL = 64 * 1024

_WATCHED: ContextVar[list[tuple[Path, dict[str, Any]]] | None] = ContextVar("runs", default=None)


class _EditedDuringRun(RunFailed):
    """A script was edited during the run, so the result may be that of another model."""


@contextlib.contextmanager
def watching() -> Iterator[list[tuple[Path, dict[str, Any]]]]:
    """Collect the folder, which is then kept, and the outputs of each command run inside."""
    runs: list[tuple[Path, dict[str, Any]]] = []
    token = _WATCHED.set(runs)
    try:
        yield runs
    finally:
        _WATCHED.reset(token)


def _parameters(function: object, what: str) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise InputError(
            f"{what} must be a function with named arguments, got {function!r}."
        ) from None


def call_by_name(function: Function, values: Mapping[str, Any]) -> Any:
    """Call a function with those of the values that it takes."""
    parameters = inspect.signature(function).parameters
    everything = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return function(**{k: v for k, v in values.items() if everything or k in parameters})


def _signature(needs: Iterable[str], optional: Sequence[inspect.Parameter]) -> inspect.Signature:
    """Return the signature from which the evaluator learns which variables to pass."""
    kind = inspect.Parameter
    with contextlib.suppress(ValueError):  # a name such as `lambda` fits no signature
        if not any(p.kind is p.VAR_KEYWORD for p in optional):
            found = {p.name: p.replace(kind=kind.KEYWORD_ONLY) for p in optional}
            found |= {name: kind(name, kind.KEYWORD_ONLY) for name in needs}
            return inspect.Signature(list(found.values()))
    return inspect.Signature([kind("variables", kind.VAR_KEYWORD)])


def _mapping(name: str, value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{name} must be a mapping (a dict) whose keys are names, got {value!r}.")
    return dict(value)


class Command:
    """A program, run without a shell in a fresh folder for each point. Stands as a limit state.

    A run fails if it times out, ends with a status other than 0, matches ``fail_if``, stops at an
    error in a Tcl script, or lacks an output. Its folder is then kept. A run that was killed from
    outside, or got no licence, is tried again.

    Parameters
    ----------
    command
        The program and its arguments, which may hold placeholders.
    outputs
        Name → reader: a function of the folder, or a mapping with ``file`` (default: standard
        output), one of ``regex``, ``json``, ``column``, ``calculix`` and ``opensees``, and ``pick``
        among several values, which may be ``"all"``.
    templates
        Files that are written into the folder with ``{{name}}`` or ``{{name:10.3e}}`` filled in: a
        list of paths, or a mapping from names in the folder to paths. An integer is written as one
        unless its placeholder has a format, and a label as it is. Of a field, ``{{E}}`` is all the
        values and ``{{E[3]}}`` one; a line with ``{{E[]}}`` is repeated for each, and ``{{#}}``
        counts.
    files
        Files and folders that are copied as they are, given in the same way.
    margin
        A function of outputs and variables, as that of a `Model`. By default the outputs are the
        margins.
    derived
        Further placeholders, each a function of the variables.
    number_format
        For placeholders without one of their own. In a Tcl script a float keeps its point, and
        for CalculiX a number is cut to the digits that fit 20 characters.
    timeout
        Seconds, after which the program and all that it started are killed.
    fail_if
        A regular expression that marks a run as failed when the program prints it.
    retry_if
        One that marks a failed run as one to try again.
    env
        Further environment variables.
    base
        Where relative paths start; by default the current folder.
    folder, keep
        Where the runs' folders are made, and whether those of good runs stay too.

    Examples
    --------
    >>> import sys
    >>> square = Command(
    ...     [sys.executable, "-c", "print('area', {{side}} ** 2)"],
    ...     outputs={"area": {"regex": r"area (\\S+)"}},
    ...     margin=lambda area, limit: limit - area,
    ... )
    >>> square(side=3, limit=10)
    1.0
    """

    @strict_options
    def __init__(
        self,
        command: Sequence[PathLike],
        *,
        outputs: Mapping[str, Mapping[str, Any] | Callable[[Path], Any]],
        templates: Files = (),
        files: Files = (),
        margin: Function | None = None,
        derived: Mapping[str, Function] | None = None,
        number_format: str = ".13g",  # at most 20 characters, which is all that many solvers read
        timeout: float | None = None,
        fail_if: str | None = None,
        retry_if: str | None = None,
        env: Mapping[str, str] | None = None,
        base: PathLike | None = None,
        folder: PathLike | None = None,
        keep: bool = False,
    ) -> None:
        start = Path(base or ".").expanduser().absolute()
        self._outputs = {k: reader(k, v) for k, v in _mapping("outputs", outputs).items()}
        kinds = {how.kind for how in self._outputs.values() if isinstance(how, Reader)}
        self._deck = Deck(
            command, templates, files, number_format, start, for_calculix="calculix" in kinds
        )
        self._margin = margin
        self._derived = _mapping("derived", {} if derived is None else derived)
        self._timeout = None if timeout is None else number("timeout", timeout, above=0)
        self._fail_if = None if fail_if is None else pattern("fail_if", fail_if)
        self._retry_if = None if retry_if is None else pattern("retry_if", retry_if)
        self._env = {k: str(v) for k, v in _mapping("env", {} if env is None else env).items()}
        self._folder = None if folder is None else start / Path(folder).expanduser()
        switch("keep", keep)
        self._keep = keep
        self._check_outputs()
        self._needs, self.__signature__ = self._find_needs(self._derived, margin)

    def __repr__(self) -> str:
        return f"Command({[argument.text for argument in self._deck.arguments]!r})"

    def _check_outputs(self) -> None:
        if not self._outputs:
            raise InputError("outputs must name at least one value to read.")
        for name, how in self._outputs.items():
            if name in self._derived or name in self._deck.places():
                raise InputError(
                    f"{name!r} names both an input and an output of the command. Rename the output."
                )
            if isinstance(how, Reader) and how.file in self._deck.files:
                raise InputError(
                    f"The output {name!r} is read from {how.file}, which is also copied in under "
                    "files. A run that wrote nothing would then seem to have worked. Take "
                    f"{how.file} out of files."
                )

    def _find_needs(
        self, derived: Iterable[str], margin: Function | None
    ) -> tuple[dict[str, str], inspect.Signature]:
        """Return the required variables, each with what asks for it, and the whole signature."""
        needs = {k: v for k, v in self._deck.places().items() if k not in self._derived}
        indexed = sorted(self._deck.arrays() - self._derived.keys())
        optional = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None)
            for name in indexed
            if not keyword.iskeyword(name)
        ]
        functions = [(f"derived {name!r}", self._derived[name], set[str]()) for name in derived]
        if margin is not None:
            functions.append(("margin", margin, {*self._outputs, *self._derived}))
        for what, function, given in functions:
            parameters = _parameters(function, what).values()
            for p in parameters:
                if p.name in given or p.kind is p.VAR_POSITIONAL:
                    continue
                if p.default is p.empty and p.kind is not p.VAR_KEYWORD:
                    needs.setdefault(p.name, what)
                else:
                    optional.append(p)
        return needs, _signature(needs, optional)

    def _check_variables(self, names: Sequence[str], vectorized: bool) -> None:
        """Refuse a problem that this command does not fit."""
        if vectorized:
            raise InputError("A Command runs one point at a time, so leave out vectorized=True.")
        for name, where in self._needs.items():
            if name not in names:
                known = [*names, *self._derived, *(self._outputs if where == "margin" else ())]
                advice = suggest(name, known)
                if name in self._deck.places():
                    advice += (
                        f" If {{{{{name}}}}} is meant to reach the solver as it stands, write "
                        f"{{{{!{name}}}}}."
                    )
                raise InputError(
                    f"{where[0].upper()}{where[1:]} uses {name!r}, which is not a variable. "
                    f"{advice}"
                )
        if clash := sorted({*self._outputs, *self._derived} & set(names)):
            raise InputError(
                f"{clash[0]!r} is a variable, so an output or a derived value cannot have that "
                "name too. Rename the output or the derived value."
            )
        for template in self._deck.templates.values():
            template.refuse_formulas({*names, *self._derived})

    @property
    def fingerprint(self) -> str:
        """A digest of whatever may change a result, which the time-out and the folders do not."""
        deck, named = self._description(self._derived)
        return digest(deck, named, fingerprint(self._margin), self._fail_if)

    def _reasons_to_check_old_runs(self) -> tuple[str, ...]:
        """Return why the runs that version 0.1.0 stored may be wrong."""
        return reasons_to_check(self._deck, self._outputs.values())

    def _may_have_spoilt(self, point: Mapping[str, Any]) -> bool:
        """Return whether one of those reasons applies to the run at ``point``."""

        def placeholders() -> dict[str, Any]:
            written = self._deck.placeholder_names()
            derived = {k: call_by_name(f, point) for k, f in self._derived.items() if k in written}
            return {**point, **derived}

        return may_have_spoilt(self._deck, self._outputs.values(), placeholders)

    def _description(self, derived: Iterable[str]) -> tuple[str, object]:
        outputs = {
            k: v if isinstance(v, Reader) else fingerprint(v) for k, v in self._outputs.items()
        }
        functions = {name: fingerprint(self._derived[name]) for name in derived}
        named = [sorted(mapping.items()) for mapping in (outputs, functions, self._env)]
        return self._deck.fingerprint(), named

    def _survey(self, dependencies: Dependencies, direct: bool) -> str:
        solver = _Solver(self, tuple(self._derived))._survey(dependencies, direct)
        return digest(solver, self._margin and survey(self._margin, dependencies, direct=False))

    def _tell(self, telling: Telling, name: str) -> str:
        telling.solvers[_Solver(self, tuple(self._derived))._tell(telling, name)] = None
        names = list(self._outputs)
        return f"{name} = min({', '.join(names)})" if len(names) > 1 else f"{name} = {names[0]}"

    def _stages(self) -> Stages | None:
        if self._margin is None:
            return None
        return replace(self._with_margin(self._margin), nan_fails=True)

    def _with_margin(self, margin: Function) -> Stages:
        of_margin_alone = _parameters(margin, "margin").keys() - self._deck.placeholder_names()
        derived = tuple(name for name in self._derived if name not in of_margin_alone)
        return Stages.of(_Solver(self, derived), margin, self._derived)

    def __call__(self, /, **variables: float) -> Any:
        if not variables.keys() >= self._needs.keys():
            self._check_variables(list(variables), vectorized=False)
        values = variables | {name: call_by_name(f, variables) for name, f in self._derived.items()}
        outputs = self._solve(values)
        if self._margin is not None:
            return call_by_name(self._margin, values | outputs)
        if len(outputs) == 1:
            return next(iter(outputs.values()))
        columns = {name: np.reshape(value, (-1, 1)) for name, value in outputs.items()}
        return {name: row.item() for name, row in flattened(columns).items()}

    def _solve(self, values: Mapping[str, float]) -> dict[str, Any]:
        folder, watched = self._new_folder(), _WATCHED.get()
        try:
            self._run(folder, values)
            outputs = {name: read_output(name, how, folder) for name, how in self._outputs.items()}
        except _EditedDuringRun:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        except Exception as error:
            results = [how.file for how in self._outputs.values() if isinstance(how, Reader)]
            raise explained(error, folder, self._deck, results, self._retry_if) from error
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        if watched is not None:
            watched.append((folder, outputs))
        elif not self._keep:
            shutil.rmtree(folder, ignore_errors=True)
        return outputs

    def _new_folder(self) -> Path:
        try:
            if self._folder is not None:
                self._folder.mkdir(parents=True, exist_ok=True)
            return Path(tempfile.mkdtemp(prefix="surrogel-run-", dir=self._folder))
        except OSError as error:
            raise SetupError(
                f"no folder can be made for the run ({error}). Set the command's option folder to "
                "a place where you can write."
            ) from error

    def _run(self, folder: Path, values: Mapping[str, float]) -> None:
        try:
            before = self._deck.stamps()
            arguments = self._deck.write(folder, values, self._env)
            status = run_program(arguments, folder, self._env, self._timeout)
        except OSError as error:
            raise SetupError(f"the run could not be started ({error}).") from error
        name = Path(arguments[0]).name
        for path, stamp in self._deck.stamps().items():
            if stamp != before[path] and not (folder / COPIES).exists():
                raise _EditedDuringRun(f"{path.name} was edited while it ran.")
        if shutil.disk_usage(folder).free < NEARLY_FULL:
            raise SetupError(
                f"the disk is full, so the files that {name} wrote may be incomplete. Free some "
                "space, or set the command's option folder to another disk."
            )
        if status is None:
            raise RunFailed(f"{name} timed out after {self._timeout:g} s.")
        if status % 2**32 in NOT_STARTED:
            raise SetupError(
                f"{name} {describe_status(status)}: a program or library is missing, or cannot be "
                "started. Check that the command works in a terminal on this machine."
            )
        if status:
            raise RunFailed(f"{name} {describe_status(status)}.")
        if self._fail_if and (match := self._fail_if.search(log_text(folder))):
            raise RunFailed(f"{name} printed {match[0]!r}, which matches fail_if.")
        if trouble := hidden_failure(folder):
            raise RunFailed(f"{name} ended with status 0, but {trouble}")
        if version := printed_version(folder):
            note_version(f"{name}: {version}")


@dataclass(frozen=True)
class _Solver:
    """This is a command without its margin, and without the values that only that needs."""

    command: Command
    derived: tuple[str, ...]

    @property
    def __signature__(self) -> inspect.Signature:
        return self.command._find_needs(self.derived, None)[1]

    @property
    def fingerprint(self) -> str:
        return digest(self.command._description(self.derived), self.command._fail_if)

    def _survey(self, dependencies: Dependencies, direct: bool) -> str:
        command = self.command
        survey_deck(command._deck, command._env, dependencies, direct)
        outputs = {
            name: how if isinstance(how, Reader) else survey(how, dependencies, confined=True)
            for name, how in command._outputs.items()
        }
        derived = {name: survey(command._derived[name], dependencies) for name in self.derived}
        named = [sorted(mapping.items()) for mapping in (outputs, derived, command._env)]
        return digest(command._deck.fingerprint(lenient=True), named, command._fail_if)

    def _tell(self, telling: Telling, name: str) -> str:
        command, deck = self.command, self.command._deck
        for output, how in command._outputs.items():
            telling.output(output, str(how) if isinstance(how, Reader) else telling.expression(how))
        for file, template in deck.templates.items():
            telling.template(file, template.quoted())
        actions: dict[str, Collection[str]] = {
            "fill in": deck.templates,
            "copy": deck.files,
            "set in the environment": command._env,  # the names alone: a value may be a secret
            "run": [shlex.join(argument.text for argument in deck.arguments)],
            "fail if it prints": [command._fail_if.pattern] if command._fail_if else [],
            "fail after": [f"{command._timeout:g} s"] if command._timeout else [],
        }
        lines = [telling.definition(each, command._derived[each]) for each in self.derived]
        lines += [f"{verb} {', '.join(items)}" for verb, items in actions.items() if items]
        return "\n".join(lines)

    def _reasons_to_check_old_runs(self) -> tuple[str, ...]:
        return self.command._reasons_to_check_old_runs()

    def _may_have_spoilt(self, point: Mapping[str, Any]) -> bool:
        return self.command._may_have_spoilt(point)

    def _check_variables(self, names: Sequence[str], vectorized: bool) -> None:
        self.command._check_variables(names, vectorized)

    def __call__(self, /, **variables: float) -> dict[str, Any]:
        derived = {
            name: call_by_name(self.command._derived[name], variables) for name in self.derived
        }
        return self.command._solve(variables | derived)
