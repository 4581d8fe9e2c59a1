"""Results in files."""

import contextlib
import json
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.textfiles import FilePath, read_text
from . import codec
from .base import Estimate, Result
from .comparison import Comparison
from .design import DesignResult
from .first_order import FormResult, InverseResult, SormResult
from .hybrid import HybridResult, WeightedResult
from .questions import CurveResult, LifetimeResult, OverValues, UpdateResult
from .sampled import ImportanceResult, SamplingResult, SubsetResult

# A file can name only these, so loading one runs no code of its choosing.
TYPES: dict[str, type[Result]] = {
    cls.__name__: cls
    for cls in (
        *(Result, Estimate, HybridResult, WeightedResult, FormResult, SormResult, InverseResult),
        *(SamplingResult, ImportanceResult, SubsetResult, Comparison, DesignResult),
        *(OverValues, CurveResult, LifetimeResult, UpdateResult),
    )
}
# Ten thousand runs of a thousand variables fit.
MAX_BYTES = 1_000_000_000


def check_result(result: object) -> None:
    if not isinstance(result, Result):
        raise InputError(
            f"result must be what an analysis returns, got a {type(result).__name__}."
            + " The result comes first, then the path." * isinstance(result, str | os.PathLike)
        )


def _path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, got a {type(path).__name__}.")
    return Path(path)


def save_result(result: Result, path: FilePath) -> None:
    """Write ``result.to_dict()`` as JSON. An earlier file is replaced whole or not at all."""
    check_result(result)
    text = json.dumps(result.to_dict(), indent=1, ensure_ascii=False, allow_nan=False)
    # Reading drops byte-order marks, so one inside a name is escaped.
    write_whole(path, text.replace("\ufeff", "\\ufeff") + "\n")


def load_result(path: FilePath) -> Any:
    """The result that was saved, of its own type. It holds no surrogate for ``what_if``."""
    text = read_text(_path(path), limit=MAX_BYTES)
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: this is not JSON, or it is damaged or cut short "
            f"({error.msg.removesuffix(' at')})."
        ) from None
    except (ValueError, RecursionError):  # a number of endless digits, or endless nesting
        data = None
    version = data.get("format_version") if isinstance(data, dict) else None
    if type(version) is not int or version < 1 or "type" not in data:
        raise InputError(f'{path} is not a surrogel result, which has "format_version" and "type".')
    if version > codec.FORMAT_VERSION:
        raise InputError(
            f"{path} is in format {version}, from a newer surrogel; this one reads up to format "
            f"{codec.FORMAT_VERSION}. Upgrade surrogel to open it."
        )
    try:
        return codec.from_dict(data, Result, TYPES)
    except InputError as error:
        raise InputError(f"{path} is damaged, or from a newer surrogel: {error}.") from None


def write_whole(path: FilePath, text: str) -> None:
    """Write UTF-8 so that a crash or a full disk leaves the earlier file as it was."""
    file = _path(path)
    # A stray byte from a solver's output becomes an escape that JSON reads back.
    data = text.encode("utf-8", "backslashreplace")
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
