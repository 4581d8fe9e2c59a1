"""How much work one look at a model may take. A *look* is one fingerprint, or one survey.

The limits count work, and never time, so that a digest is the same on every machine. Whatever lies
beyond them is noted, and a journal of such a model is then checked by running it.
"""

import contextlib
import os
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from .releases import Release

# Bytes of Python source that are parsed: some 1,500 lines. Further files count byte for byte.
MOST_SOURCE = 60_000
# Bytes of decks, data and further source that are searched for imports and for names of files.
MOST_TEXT = 3_000_000
# Bytes of the data files that a model names.
MOST_FILE_DATA = 100_000_000
# A digest of release 0.1.0 is worked out again with limits that are this many times wider.
WIDER = 30


@dataclass
class Limits:
    """This counts what one look has spent, and notes what it has passed over.

    ``scale`` multiplies every limit. The members of a system each get a ``share`` of the limits on
    code and values. With a ``release``, the model is read as that earlier release read it.
    ``libraries`` holds a digest of each library outside site-packages that was met.
    """

    scale: float = 1.0
    share: float = 1.0
    release: Release | None = None
    cut_short: bool = False
    libraries: dict[str, str] = field(default_factory=dict)
    _spent: dict[str, int] = field(default_factory=dict)
    _decided: dict[tuple[str, object], bool] = field(default_factory=dict)

    def allows(self, work: str, item: object, size: int, most: int) -> bool:
        """Return whether ``item`` fits the limit ``most`` on ``work``. It is charged only once."""
        if (work, item) not in self._decided:
            total = self._spent.get(work, 0) + size
            fits = total <= most * self.scale
            self._decided[work, item] = fits
            if fits:
                self._spent[work] = total
            else:
                self.cut_short = True
        return self._decided[work, item]

    def may_parse(self, file: Path) -> bool:
        return self.allows("parsing", file, size_of(file), MOST_SOURCE)

    def may_search(self, file: Path) -> bool:
        return self.allows("searching", file, size_of(file), MOST_TEXT)


_CURRENT: ContextVar[Limits | None] = ContextVar("limits", default=None)


def size_of(file: Path) -> int:
    try:
        return os.path.getsize(file)
    except OSError:
        return 0  # whoever reads the file reports that


def current_limits() -> Limits:
    return _CURRENT.get() or Limits()


@contextlib.contextmanager
def within(limits: Limits) -> Iterator[Limits]:
    token = _CURRENT.set(limits)
    try:
        yield limits
    finally:
        _CURRENT.reset(token)


def new_look(members: int = 1) -> contextlib.AbstractContextManager[Limits]:
    """Start with nothing spent, so that a digest does not depend on what was read before it."""
    outer = current_limits()
    share = max(min(1.0, 2 / max(members, 1)), 0.05)
    return within(Limits(outer.scale, share, outer.release))


def same_look() -> contextlib.AbstractContextManager[Limits]:
    """Go on with the look that is under way, or else start a new one."""
    return within(current_limits())


def as_in_release(release: Release) -> contextlib.AbstractContextManager[Limits]:
    """Within this block, read models as that release did."""
    return within(Limits(WIDER, release=release))
