"""Working studies to start from."""

import json
import shutil
import sys
from importlib import resources
from pathlib import Path

from ..errors import InputError


def write_starter(place: Path, kind: str) -> list[Path]:
    """Write a study and its model to ``place``, a folder or a .toml file. The study is first."""
    study = place if place.suffix.lower() == ".toml" else place / "study.toml"
    # A name on the PATH keeps the study usable on another machine.
    usual = "python" if sys.platform == "win32" else "python3"
    python = json.dumps(usual if shutil.which(usual) else sys.executable, ensure_ascii=False)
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
