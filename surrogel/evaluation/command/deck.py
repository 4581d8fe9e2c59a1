"""What goes into a run's folder, and the command line that is run there."""

import os
import re
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePath
from typing import TypeAlias

from ...errors import InputError
from ..fingerprint import digest
from ..fingerprint.sources import content
from ..running.fixed import entries, file_digest, fixed, stamp
from ..running.mistakes import included_files, is_input, missing_files
from ..running.processes import STDERR, STDOUT
from ..running.task import SetupError
from .dialects import has_tcl_suffix, is_keyword_deck, tcl_script_at, tcl_scripts
from .templates import Template, check_format

PathLike: TypeAlias = str | os.PathLike[str]
Files: TypeAlias = Sequence[PathLike] | Mapping[str, PathLike]

# An argument that names such a file beside the study means that file. Other arguments are left
# alone, since they may name outputs.
SCRIPTS = (".py", ".sh", ".tcl", ".m", ".jl", ".r", ".pl", ".rb", ".js", ".jar", ".bat", ".ps1")
# A larger file is a mesh or a binary, which is not searched for what it includes.
LARGEST_DECK = 20_000_000
# So much of a script or of one of `files` is read to see which solver it is for.
OPENING = 100_000
# How scripts ask where they lie, so that a copy elsewhere would act otherwise.
SELF_LOCATING = re.compile(
    r"__file__|argv\[0\]|path\[0\]|\$\{?0|BASH_SOURCE|info script|%~\w*0|mfilename|@__DIR__"
    r"|__dirname|PSScriptRoot"
)
# In a run's folder: the scripts as they were at the start, once they have been edited.
COPIES = ".surrogel-scripts"


def inside(what: str, name: object) -> str:
    """Return ``name`` if it stays within the run's folder. Parallel runs share all else."""
    path = PurePath(name) if isinstance(name, str | os.PathLike) else None
    if path is None or not path.parts or path.anchor or ".." in path.parts:
        raise InputError(
            f"{what} must be a relative path inside the run's folder, without '..', got {name!r}."
        )
    return path.as_posix()


def _sources(what: str, given: Files, base: Path) -> dict[str, Path]:
    given = [given] if isinstance(given, str | os.PathLike) else given
    try:
        pairs = given.items() if isinstance(given, Mapping) else [(Path(p).name, p) for p in given]
        paths = [(name, base / Path(path).expanduser()) for name, path in pairs]
    except TypeError:
        raise InputError(
            f"{what} must be a list of paths, or a mapping from names in the run's folder to "
            f"paths, got {given!r}."
        ) from None
    sources = {}
    for name, path in paths:
        name = inside(f"A name in {what}", name)
        if not path.exists() and not fixed(path):
            raise InputError(f"{what}: there is no file {path}.")
        if name in sources or name in (STDOUT, STDERR):
            raise InputError(
                f"{what}: the name {name} is taken in the run's folder, by another of your files "
                "or by a log. Give the file another name."
            )
        sources[name] = path
    return sources


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path} cannot be read: {error.strerror}.")


def _content(path: Path, of_file: Callable[[Path], str]) -> object:
    """Return a file's digest; or the names in a folder, each with its content."""
    try:
        if path.is_dir():
            return [(inner.name, _content(inner, of_file)) for inner in entries(path)]
        return of_file(path)
    except OSError as error:
        raise _unreadable(path, error) from error


def _as_at_the_start(path: Path) -> bytes:
    """Return a template as the caller read it, even on a worker that makes the command anew."""
    if held := fixed(path):
        return held.content(path) or b""
    try:
        return path.read_bytes()
    except OSError as error:
        raise _unreadable(path, error) from error


def _opening(path: Path) -> str:
    """Return the start of a text file; nothing for a folder or a binary."""
    try:
        with path.open("rb") as file:
            start = file.read(OPENING)
    except OSError:
        return ""
    return "" if b"\0" in start else start.decode(errors="replace")


def _edited(path: Path) -> SetupError:
    return SetupError(
        f"{path} has been edited since the analysis started, or differs on this machine. No run "
        "with the edited file was used. To go on, restore the file. To analyse the edited model, "
        "start again with a new journal."
    )


class Deck:
    """A deck is a command line with the templates, files and scripts that it needs.

    Templates are read once, here. Scripts and ``files`` are fixed when an analysis starts.
    ``scripts`` has the user's files that the command line names, by their positions in it.
    """

    def __init__(
        self,
        command: Sequence[PathLike],
        templates: Files,
        files: Files,
        form: str,
        base: Path,
        *,
        for_calculix: bool = False,
    ) -> None:
        names_a_program = isinstance(command, list | tuple) and command and command[0]
        kinds = (str, os.PathLike, int, float)
        if not names_a_program or not all(isinstance(argument, kinds) for argument in command):
            raise InputError(
                'command must be a list of arguments, such as ["ccx", "-i", "job"], got '
                f"{command!r}. The program is started without a shell, so put any pipes or "
                "redirections in a script."
            )
        self.arguments = [Template("the command", str(argument)) for argument in command]
        sources = _sources("templates", templates, base)
        self.template_files = {path: _as_at_the_start(path) for path in sources.values()}
        self.templates = {
            name: Template.decode(f"the template {path.name}", self.template_files[path])
            for name, path in sources.items()
        }
        self.files = _sources("files", files, base)
        self.form, self.base = check_format(form, "number_format"), base
        for name, template in self.templates.items():
            if name in self.files:
                raise InputError(
                    f"{name} is listed in both templates and files. List it under templates if it "
                    "has placeholders to fill in, and otherwise under files."
                )
            if not template.places() and not template.arrays():
                raise InputError(
                    f"There is no placeholder such as {{{{E}}}} in {template.where}. If it is to "
                    "be copied as it is, list it under files."
                )
        self.scripts = {
            k: path for k, a in enumerate(self.arguments) if (path := self._own_file(k, a.text))
        }
        self.uses_tcl = self._adapt_to_solver(sources, for_calculix)

    def _adapt_to_solver(self, sources: Mapping[str, Path], for_calculix: bool) -> bool:
        """Have numbers written as the solver needs them, and return whether any script is Tcl."""
        words = [argument.text for argument in self.arguments]
        texts = {path.name: _opening(path) for path in self.scripts.values()}
        texts |= {name: _opening(path) for name, path in self.files.items()}
        texts |= {name: template.text for name, template in self.templates.items()}
        short = for_calculix or is_keyword_deck(words, texts)
        tcl = tcl_scripts(words, texts)
        tcl |= {name for name, path in sources.items() if has_tcl_suffix(path.name)}
        for name, template in self.templates.items():
            self.templates[name] = replace(template, tcl=name in tcl, short_numbers=short)
        script = tcl_script_at(words)
        for position, argument in enumerate(self.arguments):
            goes_to_tcl = script is not None and position > script
            self.arguments[position] = replace(argument, tcl=goes_to_tcl, short_numbers=short)
        return bool(tcl)

    def _own_file(self, position: int, text: str) -> Path | None:
        """Return the user's program or script that an argument names, if it names one."""
        if PurePath(text).as_posix() in (*self.templates, *self.files):
            return None
        path = self.base / os.path.expanduser(text)
        is_program = position == 0 and (os.path.dirname(text) or not shutil.which(text))
        is_script = path.suffix.lower() in SCRIPTS
        exists = os.path.isfile(path) or fixed(path)
        return path if (is_program or is_script) and exists else None

    def all_templates(self) -> list[Template]:
        return [*self.templates.values(), *self.arguments]

    def places(self) -> dict[str, str]:
        """Return the name of each placeholder without an index, and a place where it stands."""
        return {name: at for each in self.all_templates() for name, at in each.places().items()}

    def arrays(self) -> set[str]:
        """Return the names of the placeholders with an index."""
        return {name for each in self.all_templates() for name in each.arrays()}

    def placeholder_names(self) -> set[str]:
        return {*self.places(), *self.arrays()}

    def own_scripts(self) -> dict[int, Path]:
        """Return the scripts without an installed solver, which may differ between machines."""
        program = self.scripts.get(0)
        if program and not program.is_relative_to(self.base) and program.suffix not in SCRIPTS:
            with program.open("rb") as file:
                if file.read(2) != b"#!":
                    return {k: path for k, path in self.scripts.items() if k}
        return self.scripts

    def fingerprint(self, *, lenient: bool = False) -> str:
        """Return its digest. A ``lenient`` one overlooks the comments in Python files."""
        arguments: list[object] = [argument.text for argument in self.arguments]
        own, of_file = self.own_scripts(), content if lenient else file_digest
        for position, path in self.scripts.items():
            arguments[position] = _content(path, of_file) if position in own else path.name
        templates = sorted((name, template.text) for name, template in self.templates.items())
        files = sorted((name, _content(path, of_file)) for name, path in self.files.items())
        return digest(arguments, templates, files, self.form)

    def stamps(self) -> dict[Path, object]:
        """Return the stamps of the fixed scripts and their modules, to notice an edit."""
        held = filter(None, map(fixed, self.scripts.values()))
        return {path: stamp(path) for each in held for path in each.files}

    def _script(self, position: int, folder: Path) -> Path:
        """Return the script itself; or, once that has been edited, a copy of what it was."""
        script = self.scripts[position]
        held = fixed(script)
        edited = held.edited() if held else []
        if not held or not edited:
            return script
        texts = ((held.content(path) or b"").decode(errors="replace") for path in held.files)
        copies = folder / COPIES / str(position)
        if any(map(SELF_LOCATING.search, texts)) or held.place(script.parent, copies):
            raise _edited(edited[0])
        return copies / script.name

    def edited_script(self, folder: Path) -> str | None:
        """Return the message for a run that failed with copies of the scripts, if it had any."""
        if not (folder / COPIES).exists():
            return None
        held = filter(None, map(fixed, self.scripts.values()))
        edited = [path for each in held for path in each.edited()]
        return (
            f"The run used a saved copy of its script, because {_edited(edited[0])}"
            if edited
            else None
        )

    def write(self, folder: Path, values: Mapping[str, float], env: Mapping[str, str]) -> list[str]:
        """Fill ``folder``, and return the arguments to run in it."""
        for name in (*self.templates, *self.files):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, source in self.files.items():
            if held := fixed(source):
                if lost := held.place(source, folder / name):
                    raise _edited(lost)
            elif source.is_dir():
                shutil.copytree(source, folder / name, dirs_exist_ok=True)
            else:
                shutil.copy(source, folder / name)
        for name, template in self.templates.items():
            text = template.fill(values, self.form)
            (folder / name).write_bytes(text.encode("utf-8", "surrogateescape"))
            if text.startswith("#!"):
                (folder / name).chmod(0o755)
        arguments = [argument.fill(values, self.form) for argument in self.arguments]
        for position in self.scripts:
            arguments[position] = str(self._script(position, folder))
        return [self._program(arguments[0], folder, env), *arguments[1:]]

    def missing_input(self, folder: Path, log: str, results: Sequence[str]) -> str | None:
        """Return the message for a run that lacked a file other than ``results``, if it did."""
        paths = [
            *(folder / name for name in (*self.templates, *self.files)),
            *self.scripts.values(),
        ]
        small = [path for path in paths if path.is_file() and path.stat().st_size < LARGEST_DECK]
        deck = "\n".join(path.read_bytes().decode(errors="replace") for path in small)
        keyworded, others = included_files(deck)
        suspects = [*keyworded, *(name for name in others if name in log)]
        # Beside the study may also lie the results of a run by hand, named after their deck.
        jobs = {PurePath(name).stem for name in self.templates}
        for name in missing_files(log):
            left_out = os.path.isfile(self.base / name) and PurePath(name).stem not in jobs
            if is_input(name) or (left_out and name in deck):
                suspects.append(name)
        if not suspects:
            return None
        present = {path.name for path in folder.rglob("*")}.union(results)
        for name in suspects:
            if PurePath(name).name not in present and not os.path.exists(folder / name):
                return (
                    f"The input {name} is missing from the run's folder. Check the spelling of its "
                    "name, and list it under files so that it is copied there."
                )
        return None

    def _program(self, name: str, folder: Path, env: Mapping[str, str]) -> str:
        if (folder / name).is_file():
            if not os.access(folder / name, os.X_OK):
                raise SetupError(
                    f"{name} is not executable. Make it executable with chmod +x, or put its "
                    "interpreter before it in the command."
                )
            return str(folder / name)
        if found := shutil.which(name, path=env.get("PATH")):
            return os.path.abspath(found)
        advice = (
            " The name has a space in it: give the program and each of its arguments as separate "
            "items of the list."
            if " " in name
            else ""
        )
        raise SetupError(
            f"the program {name!r} was not found. Install it, put it on PATH or give its full "
            f"path.{advice}"
        )
