"""A command's files as they were when the analysis started. They travel with each run."""

import hashlib
import os
import shutil
from collections.abc import Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Self

# Bytes of one file or folder that are held. Of the rest only a digest is, to notice an edit.
HELD = 2_000_000

FIXED: ContextVar[Mapping[Path, "Fixed"] | None] = ContextVar("fixed", default=None)
"""Set around a run."""


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def stamp(path: Path) -> tuple[int, int] | None:
    """Changes whenever the file is written."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def entries(folder: Path) -> list[Path]:
    """In the order that fingerprints rely on, and without what Python leaves there."""
    return sorted(path for path in folder.iterdir() if path.name != "__pycache__")


def walk(path: Path) -> list[Path]:
    """A file; or a folder and all in it."""
    inside = entries(path) if path.is_dir() else []
    return [path, *(found for each in inside for found in walk(each))]


@dataclass(frozen=True)
class _File:
    digest: str
    content: bytes | None
    mode: int
    stamp: tuple[int, int] | None


@dataclass(frozen=True)
class Fixed:
    """Files by their paths; a folder has None."""

    files: dict[Path, _File | None]

    @classmethod
    def of(cls, paths: Iterable[Path]) -> Self:
        files, room = dict[Path, _File | None](), HELD
        for path in paths:
            files[path] = None
            if not path.is_dir():
                status = path.stat()
                content = path.read_bytes() if status.st_size <= room else None
                room -= len(content or b"")
                mark = file_digest(path) if content is None else hashlib.sha256(content).hexdigest()
                files[path] = _File(mark, content, status.st_mode, stamp(path))
        return cls(files)

    @classmethod
    def holding(cls, path: Path, content: bytes) -> Self:
        return cls({path: _File("", content, 0o644, None)})

    def content(self, path: Path) -> bytes | None:
        return file.content if (file := self.files.get(path)) else None

    def edited(self) -> list[Path]:
        """Those that are no longer here as they were."""
        return [
            path
            for path, file in self.files.items()
            if file
            and (file.content is not None or stamp(path) != file.stamp)
            and not (os.path.isfile(path) and file_digest(path) == file.digest)
        ]

    def place(self, source: Path, target: Path) -> Path | None:
        """Write what was at ``source`` to ``target``. Returns any file that is not to be had."""
        for path, file in self.files.items():
            if not path.is_relative_to(source):
                return path
            copy = target / path.relative_to(source)
            (copy.parent if file else copy).mkdir(parents=True, exist_ok=True)
            if file and file.content is not None:
                copy.write_bytes(file.content)
                copy.chmod(file.mode & 0o777)
            elif file:
                if not path.is_file():
                    return path
                shutil.copy(path, copy)
                if stamp(path) != file.stamp and file_digest(copy) != file.digest:
                    return path
        return None


def fixed(path: Path) -> Fixed | None:
    return (FIXED.get() or {}).get(path)
