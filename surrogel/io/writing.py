"""Files that are replaced whole or not at all, and CSV that a spreadsheet takes for what it is."""

import contextlib
import csv
import io
import os
import shutil
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..errors import InputError
from .textfiles import FilePath


def as_path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, got a {type(path).__name__}.")
    return Path(path)


def inert(text: str) -> str:
    """Return the text in a form that a spreadsheet will not take for a formula."""
    text = " ".join(text.split())
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def csv_text(rows: Iterable[Iterable[Any]], ending: str = "\r\n") -> str:
    """Return the rows as CSV. Numbers keep all their digits, and None is a blank."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator=ending)
    writer.writerows([inert(c) if isinstance(c, str) else c for c in row] for row in rows)
    return text.getvalue()


def csv_file(rows: Iterable[Iterable[Any]]) -> str:
    """Return the rows as CSV, with the byte-order mark that spreadsheets need beyond ASCII."""
    text = csv_text(rows)
    return text if text.isascii() else f"\ufeff{text}"


def write_csv(path: FilePath, rows: Iterable[Iterable[Any]]) -> None:
    file = as_path(path).expanduser()
    if file.suffix.lower() in (".xlsx", ".xls") or _is_journal(file):
        raise InputError(
            f"The export is CSV and cannot go to {file}, which is an Excel workbook's name or an "
            "existing journal. Give the name of a .csv file."
        )
    write_whole(file, csv_file(rows))


def _is_journal(path: Path) -> bool:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return file.read(6) == b"SQLite"


def encoded(text: str) -> bytes:
    """Return UTF-8, in which a stray byte from a solver becomes an escape that JSON reads back."""
    return text.encode("utf-8", "backslashreplace")


def write_whole(path: FilePath, text: str) -> None:
    """Write UTF-8 so that a crash or a full disk leaves the earlier file as it was."""
    file = as_path(path)
    data = encoded(text)
    try:
        if file.exists() and not file.is_file():  # a pipe or a device must not be replaced
            file.write_bytes(data)
        else:
            _replace(file.resolve(), data)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be written: {reason}.") from None


def _replace(file: Path, data: bytes) -> None:
    if not file.parent.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_name(f".surrogel-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        with contextlib.suppress(OSError):  # there may be no earlier file
            shutil.copymode(file, draft)
        os.replace(draft, file)
    finally:
        draft.unlink(missing_ok=True)
