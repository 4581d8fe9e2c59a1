"""Installed libraries outside site-packages, as `pip install --target` and clusters leave them."""

import contextlib
import functools
import hashlib
import os
from pathlib import Path
from typing import NamedTuple

from .. import origin
from .limits import MOST_SOURCE, current_limits, size_of

_COMPILED = (".so", ".pyd", ".dylib")
# An installer's list of the files that it wrote. A project that is being developed also has an
# egg-info folder, but no such list in it.
_LISTS = {".dist-info": "RECORD", ".egg-info": "installed-files.txt"}


class Library(NamedTuple):
    """This is an installed library, whose ``digest`` changes with its version."""

    name: str
    digest: str


def is_library(filename: str) -> bool:
    """Return whether code is Python's, ours or an installed library's, and so is not read."""
    return origin.is_library(filename) or is_library_elsewhere(filename)


def is_library_elsewhere(filename: str) -> bool:
    """Return whether a file is of a library outside site-packages, and if so note that library."""
    limits = current_limits()
    library = None if limits.release else _library_of(filename)
    if library:
        limits.libraries[library.name] = library.digest
    return library is not None


@functools.lru_cache(maxsize=4096)
def _library_of(filename: str) -> Library | None:
    if filename.startswith("<"):
        return None
    path = Path(os.path.abspath(filename))
    return next(filter(None, map(_library_at, (path, *path.parents))), None)


@functools.lru_cache(maxsize=4096)
def _library_at(top: Path) -> Library | None:
    """Return the library whose package or only module is ``top``.

    A small one is read like the user's own code, which it often is.
    """
    listing = _listing_of(top)
    is_installed = (
        listing is not None or top.parent.name == "dist-packages" or top.parent.suffix == ".egg"
    )
    if not is_installed or not _is_large(top):
        return None
    return Library(top.name.partition(".")[0], hashlib.sha256(listing or b"").hexdigest())


def _listing_of(top: Path) -> bytes | None:
    """Return the lines about ``top`` in the list of the installer that wrote it."""
    name = os.fsencode(top.name)
    for listing in _listings(top.parent):
        if name not in listing:
            continue
        starts = name + b"/", name + b","
        lines = (line.removeprefix(b"../") for line in listing.splitlines())
        own = [line for line in lines if line == name or line.startswith(starts)]
        if own:
            return b"\n".join(line for line in own if b"__pycache__" not in line)
    return None


@functools.lru_cache(maxsize=64)
def _listings(folder: Path) -> list[bytes]:
    found = []
    with contextlib.suppress(OSError):
        for name in sorted(name for name in os.listdir(folder) if name.endswith(tuple(_LISTS))):
            with contextlib.suppress(OSError):
                listing = (folder / name / _LISTS[os.path.splitext(name)[1]]).read_bytes()
                found.append(listing.replace(b"\\", b"/"))
    return found


def _is_large(top: Path) -> bool:
    """Return whether it holds a compiled extension, or more source than one look may parse."""
    inside = (Path(folder, name) for folder, _, names in os.walk(top) for name in names)
    total = 0
    for file in inside if top.is_dir() else [top]:
        if file.suffix == ".py":
            total += size_of(file)
        if total > MOST_SOURCE or file.suffix in _COMPILED:
            return True
    return False
