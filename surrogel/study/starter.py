"""Working studies to start from, and the whole jobs of the gallery."""

import json
import os
import re
import shlex
import shutil
import sys
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..phrases import listed


class Example(NamedTuple):
    """This is a job of the gallery: the commands that run it, and the packages that it needs."""

    commands: tuple[str, ...]
    packages: tuple[str, ...] = ()


_STUDY = ("surrogel run study.toml", "python figure.py", "python check.py")
_SCRIPT = ("python run.py", "python check.py")
EXAMPLES = {
    "seismic-frame": Example(_STUDY),
    "corroding-girder": Example(_SCRIPT),
    "opensees-frame": Example(_STUDY, ("openseespy",)),
    "pynite-frame": Example(_SCRIPT, ("PyniteFEA", "pandas")),
    "slope": Example(_SCRIPT),
}


def quoted(path: Path | str) -> str:
    """Return the text as it is typed in a shell. Windows' shells know no single quotes."""
    if sys.platform != "win32":
        return shlex.quote(str(path))
    return str(path) if re.fullmatch(r"[\w.:\\/-]+", str(path)) else f'"{path}"'


def command_line(arguments: Iterable[str]) -> str:
    return " ".join(["surrogel", *map(quoted, arguments)])


def _python() -> str:
    """Return the command for Python: a name on the PATH if possible, which suits other machines."""
    if sys.platform != "win32":
        return "python3" if shutil.which("python3") else sys.executable
    # Windows has a python.exe that only opens its shop, and ends with status 9009.
    found = shutil.which("python")
    same = found and os.path.normcase(found) == os.path.normcase(sys.executable)
    return "python" if same else sys.executable.replace("\\", "/")


def _texts(kind: str) -> dict[str, str]:
    """Return the text of each file of a starter or an example, by the name that it is given."""
    files = (resources.files(__package__) / "starters" / kind).iterdir()
    # Python files end in .txt in the package, where they are data and not code to import.
    return {
        file.name.removesuffix(".txt"): file.read_text(encoding="utf-8")
        for file in sorted(files, key=lambda file: file.name)
    }


def _write_new(folder: Path, texts: dict[Path, str]) -> list[Path]:
    """Write all the files, or none if one of them exists."""
    if taken := [str(file) for file in texts if os.path.lexists(file)]:
        raise InputError(
            f"{listed(taken)} already {'exists' if len(taken) == 1 else 'exist'}. Nothing was "
            "written, so that no file of yours is replaced. Name a new folder."
        )
    if folder.is_file():
        raise InputError(f"{folder} is a file, so nothing can be written in it. Name a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in texts.items():
        path.write_text(text, encoding="utf-8")
    return list(texts)


def write_starter(place: Path, kind: str) -> list[Path]:
    """Write a study and its model to ``place``, a folder or a .toml file. The study is first."""
    study = place if place.suffix.lower() == ".toml" else place / "study.toml"
    python = json.dumps(_python(), ensure_ascii=False)
    texts = {study: ""}
    for name, text in _texts(kind).items():
        file = study if name == "study.toml" else study.with_name(name)
        texts[file] = text.replace("study.toml", study.name).replace('"PYTHON"', python)
    return _write_new(study.parent, texts)


def write_example(folder: Path, name: str) -> list[Path]:
    """Write the files of one of the `EXAMPLES` to ``folder``."""
    if folder.suffix.lower() == ".toml":
        raise InputError(
            f"An example has several files with fixed names, so it cannot be written to {folder}. "
            f"Name a folder, as in `surrogel init {name} --example {name}`."
        )
    return _write_new(folder, {folder / file: text for file, text in _texts(name).items()})
