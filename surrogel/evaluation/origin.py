"""Telling the user's own code from that of libraries."""

import functools
import sysconfig
from pathlib import Path

_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[1]),
)


@functools.lru_cache(maxsize=4096)
def is_library(filename: str) -> bool:
    """Return whether a file is Python's, an installed package's or ours, and not the user's."""
    path = Path(filename)
    installed = "site-packages" in path.parts or filename.startswith("<frozen")
    return installed or any(path.is_relative_to(root) for root in _LIBRARIES)
