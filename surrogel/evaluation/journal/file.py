"""A journal's SQLite file: its format, its lock, and the checks that it is whole.

Version 1 has three tables:

- ``meta`` holds, as JSON, the model's identity, the names of its margins, and the state of each
  analysis that is run by hand.
- ``runs`` only grows; of two rows at one point the later holds. Its blobs are little-endian
  doubles: ``inputs`` in the order of the entry ``variables`` of ``meta``, ``point`` in that of
  ``used``, and ``margins`` in that of ``margins``, or NULL for a failed run.
- ``analyses`` has the last run that was there when each analysis started.

A journal turns into version 2, in one transaction, when it first meets a model with a solver and a
margin. ``meta`` then also has the solver's identity and its ``outputs``. Each margin that has been
used has an item in ``layouts``, with the entries of `identity.LAYOUT`, and ``layout`` is the index
of the present one. A row names the layout of its ``inputs`` and ``margins``. One that is ``solved``
has its ``point`` in the order of ``read``, and ``outputs`` unless it failed, and serves every
margin. Any other serves only its own.

Version 3 is version 2 with ``forms`` and ``labels`` in ``meta``, as in `encoding.py`. A journal
turns into it when it first meets a field or a label.

Version 4 is version 3 with ``regrouped`` in ``meta``. Release 0.1.0 stored margins that were told
by hand without the system that a study gives them. For each such layout, this entry has the last
of those runs, the names that they were told by, and how the present ``margins`` follow from them.

In any version, ``meta`` may have these entries:

- ``sight``: the model's `Dependencies`, which its fingerprint does not cover.
- ``schedule ...``: the order in which the runs of an asynchronous analysis came back.
- ``searched``: for each analysis that ended well, its last run and its design points.
- ``makers``: ranges of runs as [first, last, release, analysis]. A run in none of them was stored
  by a release that called itself 0.1.0.
- ``remarks``: the labels of the outputs, and the versions that the solver printed.
- ``unfinished``: the analyses that have begun and not ended.
- ``verified`` and ``spoilt``: the runs of 0.1.0 that `validity/suspects.py` has checked.
"""

import bisect
import contextlib
import json
import os
import sqlite3
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..._version import __version__
from ...errors import InputError
from ..running.task import SetupError
from .filesystem import address, check_locks, lock_trouble

VERSION = 4
APPLICATION_ID = int.from_bytes(b"SRGL")
# Waiting for the disk protects against a power cut. It is skipped if all runs take fewer seconds.
SYNC_ABOVE = 0.05
# SQLite's smallest page, and so its smallest file; it would take a shorter one for empty.
_SMALLEST_FILE = 512
_SCHEMA = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    "PRAGMA user_version = 1",
    "CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "CREATE TABLE runs (id INTEGER PRIMARY KEY AUTOINCREMENT, point BLOB NOT NULL, "
    "inputs BLOB NOT NULL, margins BLOB, reason TEXT NOT NULL, seconds REAL NOT NULL, "
    "checksum INTEGER NOT NULL)",
    "CREATE INDEX runs_by_point ON runs (point)",
    "CREATE TABLE analyses (key TEXT, batch_size INTEGER, last_run INTEGER NOT NULL, "
    "PRIMARY KEY (key, batch_size))",
)
_MIGRATION = (
    "ALTER TABLE runs ADD COLUMN outputs BLOB",
    "ALTER TABLE runs ADD COLUMN layout INTEGER NOT NULL DEFAULT 0",
    "ALTER TABLE runs ADD COLUMN solved INTEGER NOT NULL DEFAULT 0",
)
# The columns of a run that its checksum covers.
CHECKSUMMED = "point, inputs, margins, outputs, layout, solved"
_RUNS_DEFINITION = "SELECT coalesce(max(sql), '') FROM sqlite_master WHERE name = 'runs'"
_VERSION_1_RUNS = "(SELECT *, NULL AS outputs, 0 AS layout, 0 AS solved FROM runs)"


class JournalFile:
    """This is an open journal file, with its ``meta`` table as a dictionary.

    A writer holds SQLite's exclusive lock until `close`, or until its process dies.
    """

    def __init__(self, path: str | os.PathLike[str], *, write: bool, create: bool = False) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"journal must be the path of a file, got {path!r}.")
        self.path = Path(path).expanduser().absolute()
        self.write = write
        self._assumed: dict[str, Any] = {}
        self.analysis = ""
        """The digest of the analysis that new runs are made for, if it can be replayed."""
        self._check_path(create)
        if write:
            check_locks(self.path)
        with self._explained_errors():
            uri = f"{address(self.path)}?mode={'rwc' if create else 'rw'}"
            self._db = sqlite3.connect(uri, uri=True, timeout=0.5, isolation_level=None)
        try:
            self._open(create)
        except BaseException:
            self.close()
            raise

    def _check_path(self, create: bool) -> None:
        if self.path.is_dir():
            raise InputError(f"The journal {self.path} is a folder. Give the path of a file.")
        if self.path.exists():
            if 0 < self.path.stat().st_size < _SMALLEST_FILE:
                raise self._damaged("it is too short")
        elif not create:
            raise InputError(
                f"There is no journal {self.path}. Check the path, or first run an analysis that "
                "writes this journal."
            )
        else:
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"The journal {self.path} cannot be made: {error}.") from error

    def _open(self, create: bool) -> None:
        with self._explained_errors():
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
        with self._transaction():
            mark = self._one("PRAGMA application_id")
            if create and not mark and not self._one("SELECT count(*) FROM sqlite_master"):
                for statement in _SCHEMA:
                    self._db.execute(statement)
            elif mark != APPLICATION_ID:
                raise self._damaged("it lacks the mark that identifies a journal")
            self._version = version = self._one("PRAGMA user_version")
            if not 1 <= version <= VERSION:
                raise InputError(
                    f"The journal {self.path} has version {version} of the file format, and this "
                    f"surrogel reads only up to version {VERSION}. Upgrade surrogel, or choose "
                    "another file for the journal."
                )
            self._check_content()
            try:
                self.meta = {k: json.loads(v) for k, v in self._db.execute("SELECT * FROM meta")}
            except (TypeError, ValueError):
                raise self._damaged("its description of the model cannot be read") from None
            self._slowest_seconds = self._one("SELECT coalesce(max(seconds), 0) FROM runs")

    def _check_content(self) -> None:
        integrity = self._one("PRAGMA integrity_check(1)")
        if integrity != "ok":
            raise self._damaged(integrity.splitlines()[-1])
        if self._version > 1 and "solved" not in self._one(_RUNS_DEFINITION):
            raise self._damaged(f"it lacks the columns of version {self._version}")
        # SQLite checks its own structure, but would not notice a changed digit.
        rows = self._db.execute(f"SELECT {CHECKSUMMED}, checksum FROM {self._runs}")
        with contextlib.closing(rows):
            if any(checksum(*row[:-1]) != row[-1] for row in rows):
                raise self._damaged("a run does not match its checksum")

    @property
    def _runs(self) -> str:
        """The table of runs for a query, with the same columns in every version."""
        return "runs" if self._version > 1 else _VERSION_1_RUNS

    def close(self) -> None:
        self._db.close()

    def _one(self, query: str, *values: Any) -> Any:
        """Return the first value that a query finds, or None."""
        row = self._db.execute(query, values).fetchone()
        return None if row is None else row[0]

    def _damaged(self, why: object) -> InputError:
        return InputError(
            f"{self.path} is damaged or is not a surrogel journal ({why}). The file was not "
            "changed. Restore it from a backup, move it away to start afresh, or choose another "
            "file for the journal."
        )

    @contextlib.contextmanager
    def _explained_errors(self) -> Iterator[None]:
        """Turn SQLite's errors into ours, which say what to do."""
        try:
            yield
        except sqlite3.DatabaseError as error:
            kind = getattr(error, "sqlite_errorcode", 0) & 0xFF
            # SQLite reports a file system without locks as busy, or as failing.
            if kind in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_IOERR):
                trouble = lock_trouble(self.path)
                if trouble:
                    raise InputError(trouble) from error
            if kind in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
                raise InputError(
                    f"The journal {self.path} is in use by another analysis. Wait for that "
                    "analysis to end, stop it, or give this analysis another journal."
                ) from None
            if kind in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                raise SetupError(
                    f"The journal {self.path} cannot be written ({error}). The disk may be full, "
                    "or its file server may be unreachable. The runs already in the journal are "
                    "safe. Correct the fault, and run the analysis again."
                ) from error
            if kind in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM):
                raise InputError(
                    f"The journal {self.path} cannot be opened ({error}). Check the permissions "
                    "of the file and its folder, or choose another file."
                ) from error
            raise self._damaged(error) from error

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._explained_errors(), self._db:
            self._db.execute("BEGIN EXCLUSIVE" if self.write else "BEGIN")
            yield

    def _set(self, **values: Any) -> None:
        rows = [(key, json.dumps(value)) for key, value in values.items()]
        self._db.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", rows)
        self.meta |= values

    def assume(self, meta: Mapping[str, Any]) -> None:
        """Read the runs as if ``meta`` held these entries, which `commit` then makes so."""
        self.meta |= meta
        self._assumed |= meta

    def commit(self) -> None:
        """Store what has been assumed, and raise the file's version if that needs it.

        This also finds out, before a run is paid for, whether the file can be written.
        """
        if not self.write:
            return
        needed = self._needed_version()
        with self._transaction():
            if self._version == 1 and needed > 1:
                for statement in _MIGRATION:
                    self._db.execute(statement)
            if needed > self._version:
                self._db.execute(f"PRAGMA user_version = {needed}")
            self._set(**self._assumed)
        self._version = max(self._version, needed)
        self._assumed = {}

    def _needed_version(self) -> int:
        """Return the oldest version that can hold this journal, so older releases can read it."""
        for version, entry in ((4, "regrouped"), (3, "forms"), (2, "solver")):
            if self.meta.get(entry):
                return version
        return 1

    def note(self, key: str, value: Any) -> None:
        """Store one entry of ``meta``."""
        self.assume({key: value})
        self.commit()

    def _insert(
        self, rows: Sequence[tuple[Any, ...]], notes: Mapping[str, Any], seconds: float
    ) -> None:
        """Commit the rows of a call that took ``seconds``, and the ``notes`` for ``meta``."""
        self._slowest_seconds = max(self._slowest_seconds, seconds)
        columns = 9 if self._version > 1 else 6
        synchronous = "FULL" if self._slowest_seconds > SYNC_ABOVE else "OFF"
        with self._explained_errors():
            self._db.execute(f"PRAGMA synchronous = {synchronous}")
        with self._transaction():
            statement = f"INSERT INTO runs VALUES (NULL{', ?' * columns})"
            self._db.executemany(statement, [row[:columns] for row in rows])
            if rows:
                self._set(makers=self._makers_with(len(rows)))
            self._set(**notes)

    def _makers_with(self, count: int) -> list[list[Any]]:
        """Return the entry ``makers``, with the ``count`` runs that have just been inserted."""
        last = self._one("SELECT max(id) FROM runs")
        first = last - count + 1
        maker = [__version__, self.analysis]
        makers = list(self.meta.get("makers", ()))
        if makers and makers[-1][1:] == [first - 1, *maker]:  # the last range goes on
            first = makers.pop()[0]
        return [*makers, [first, last, *maker]]

    def made_for(self, number: int) -> str | None:
        """Return the `analysis` that made this run, or None if release 0.1.0 stored it."""
        makers = self.meta.get("makers", ())
        place = bisect.bisect_right(makers, number, key=lambda entry: entry[0]) - 1
        if place < 0 or makers[place][1] < number:
            return None
        return str(makers[place][3])


def checksum(*row: Any) -> int | None:
    """Return the checksum of a run's `CHECKSUMMED` columns, or None if one has the wrong type."""
    point, inputs, margins, outputs, layout, solved = row
    # For a row of version 1, the last three columns must add nothing.
    kind = f"{layout} {solved}".encode() if layout or solved else b""
    parts = [point, inputs, margins or b"", outputs or b"", kind]
    return zlib.crc32(b"".join(parts)) if all(isinstance(p, bytes) for p in parts) else None
