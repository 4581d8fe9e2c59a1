"""Working studies to start from."""

import json
import os
import re
import shlex
import shutil
import sys
from collections.abc import Iterable
from importlib import resources
from pathlib import Path

from ..errors import InputError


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


def write_starter(place: Path, kind: str) -> list[Path]:
    """Write a study and its model to ``place``, a folder or a .toml file. The study is first."""
    study = place if place.suffix.lower() == ".toml" else place / "study.toml"
    python = json.dumps(_python(), ensure_ascii=False)
    texts = {study: ""}
    for file in (resources.files(__package__) / "starters" / kind).iterdir():
        # Python files end in .txt in the package, where they are data and not code to import.
        name = study.name if file.name == "study.toml" else file.name.removesuffix(".txt")
        text = file.read_text(encoding="utf-8").replace("study.toml", study.name)
        texts[study.with_name(name)] = text.replace('"PYTHON"', python)
    if taken := [str(file) for file in texts if file.exists()]:
        raise InputError(
            f"Already there: {', '.join(taken)}. Nothing was written; name a new folder."
        )
    study.parent.mkdir(parents=True, exist_ok=True)
    for path, text in texts.items():
        path.write_text(text, encoding="utf-8")
    return list(texts)
