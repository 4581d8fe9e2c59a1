"""Snapshots of a command's files, as they were when the analysis started.

They travel with each run, so that an edit during the analysis cannot mix two models.
"""

import hashlib
import os
import shutil
from collections.abc import Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Self

# A snapshot holds this many bytes. Of further files it has only a digest, to notice an edit.
HELD = 2_000_000

FIXED: ContextVar[Mapping[Path, "Fixed"] | None] = ContextVar("fixed", default=None)
"""The snapshots for the run that is under way, by the path of their file or folder."""


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def stamp(path: Path) -> tuple[int, int] | None:
    """Return the file's size and time, which change whenever it is written; None if it is gone."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def entries(folder: Path) -> list[Path]:
    """Return a folder's entries in the order that fingerprints rely on, without __pycache__."""
    return sorted(path for path in folder.iterdir() if path.name != "__pycache__")


def walk(path: Path) -> list[Path]:
    """Return the path and, if it is a folder, everything in it."""
    inside = entries(path) if path.is_dir() else []
    return [path, *(found for each in inside for found in walk(each))]


@dataclass(frozen=True)
class _File:
    digest: str
    content: bytes | None
    """None if the file is too large to hold."""
    mode: int
    stamp: tuple[int, int] | None

    def is_edited(self, path: Path) -> bool:
        if self.content is None and stamp(path) == self.stamp:
            return False  # a large file is not read again without cause
        return not os.path.isfile(path) or file_digest(path) != self.digest

    def write(self, path: Path, copy: Path) -> bool:
        """Write the file that was at ``path`` to ``copy``, and return whether that was possible."""
        copy.parent.mkdir(parents=True, exist_ok=True)
        if self.content is not None:
            copy.write_bytes(self.content)
            copy.chmod(self.mode & 0o777)
            return True
        if not path.is_file():
            return False
        shutil.copy(path, copy)
        return stamp(path) == self.stamp or file_digest(copy) == self.digest


@dataclass(frozen=True)
class Fixed:
    """This is a snapshot of some files, by their paths. A folder's path maps to None."""

    files: dict[Path, _File | None]

    @classmethod
    def of(cls, paths: Iterable[Path]) -> Self:
        files: dict[Path, _File | None] = {}
        room = HELD
        for path in paths:
            if path.is_dir():
                files[path] = None
                continue
            status = path.stat()
            if status.st_size <= room:
                content = path.read_bytes()
                room -= len(content)
                digest = hashlib.sha256(content).hexdigest()
                files[path] = _File(digest, content, status.st_mode, stamp(path))
            else:
                files[path] = _File(file_digest(path), None, status.st_mode, stamp(path))
        return cls(files)

    @classmethod
    def holding(cls, path: Path, content: bytes) -> Self:
        """Return a snapshot of one file with this content."""
        return cls({path: _File("", content, 0o644, None)})

    def content(self, path: Path) -> bytes | None:
        file = self.files.get(path)
        return file.content if file else None

    def edited(self) -> list[Path]:
        """Return the files that have changed or gone since the snapshot."""
        return [path for path, file in self.files.items() if file and file.is_edited(path)]

    def place(self, source: Path, target: Path) -> Path | None:
        """Write what was at ``source`` to ``target``, or return a file that cannot be restored."""
        for path, file in self.files.items():
            if not path.is_relative_to(source):
                return path
            copy = target / path.relative_to(source)
            if file is None:
                copy.mkdir(parents=True, exist_ok=True)
            elif not file.write(path, copy):
                return path
        return None


def fixed(path: Path) -> Fixed | None:
    """Return the snapshot of ``path`` for the run that is under way, if there is one."""
    return (FIXED.get() or {}).get(path)
