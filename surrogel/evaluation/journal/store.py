"""The journal: an SQLite file that commits each call as it finishes.

Version 1 has three tables. ``meta`` holds, as JSON, the model's identity, the names of its margins,
and the state of each analysis that is run by hand. ``runs`` only grows; of two rows at one point
the later holds. Its blobs are little-endian doubles: ``inputs`` in the order of ``variables``,
``point`` in that of ``used``, ``margins`` in that of ``margins``, or NULL for a failed run.
``analyses`` says what each analysis started from.

A journal turns into version 2, in one transaction, when it first meets a model with a solver and a
margin. ``meta`` then also has the solver's identity and ``outputs``, and the present margin's
``layout`` beside the earlier ``layouts``; each is the entries of `identity.LAYOUT`. A row names the
layout of its ``inputs`` and ``margins``. One that is ``solved`` has its ``point`` in the order of
``read``, and ``outputs`` unless it failed, and serves every margin. Any other serves only its own.

Version 3 is version 2 with ``forms`` and ``labels`` in ``meta``, as in `forms.py`. A journal
turns into it when it first meets a field or a label.

In any version, ``sight`` holds what was seen of the model beyond its fingerprint, and each
``schedule`` the order in which the runs of an asynchronous analysis came back. ``searched``
holds, for each analysis that ended well, its last run and its failure points. Each may be absent.
"""

import contextlib
import json
import math
import os
import sqlite3
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...checks import Array
from ...errors import InputError
from ...model.outputs import Shapes
from ...model.points import Inputs
from ..fingerprint import digest
from ..losses import loss_of
from ..mistakes import tells_of_mistake
from ..task import SetupError
from .forms import form_of, new_labels, packed, unpacked
from .place import address, check_locks, lock_trouble

VERSION = 3
APPLICATION = int.from_bytes(b"SRGL")
# Waiting for the disk guards against a power cut. It is not worth it for runs quicker than this.
WORTH_SYNCING = 0.05
# SQLite's smallest page, and so its smallest file; it would take a shorter one for empty.
_SMALLEST = 512
# Points in one query, below SQLite's limit on parameters.
_QUERY = 500
_SCHEMA = (
    f"PRAGMA application_id = {APPLICATION}",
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
_CHECKED = "point, inputs, margins, outputs, layout, solved"
_TABLE = "SELECT coalesce(max(sql), '') FROM sqlite_master WHERE name = 'runs'"
_LATEST = "SELECT coalesce(max(id), 0) FROM runs"
_STARTED_AFTER = "SELECT last_run FROM analyses WHERE key = ? AND batch_size = ?"
_RUNS = {1: "(SELECT *, NULL AS outputs, 0 AS layout, 0 AS solved FROM runs)", 2: "runs"}
_RUNS[3] = _RUNS[2]


@dataclass(frozen=True)
class _Use:
    path: str | os.PathLike[str]

    def __fspath__(self) -> str:
        return os.fspath(self.path)


class Replay(_Use):
    """As ``journal=``: read that journal, write nothing, and make no new run."""


class Adopted(_Use):
    """As ``journal=``: its runs are said to hold for this model, which is to be checked."""


class Checked(_Use):
    """As ``journal=``: it has just been checked against this model."""


@dataclass(frozen=True)
class Run:
    """A stored call. If it failed it has no ``margins`` nor ``outputs``, and ``reason`` says why.

    ``margins`` is None too where they were those of another margin than the present one.
    """

    inputs: dict[str, Any]
    margins: Array | None
    reason: str
    seconds: float
    outputs: dict[str, Array] | None = None
    """Empty if the solver failed; None if the row holds only margins."""

    @property
    def failed(self) -> bool:
        return self.margins is None and not self.outputs


def row_bytes(table: Array) -> list[bytes]:
    """Each row as a key; adding zero makes one number of 0.0 and -0.0."""
    return [row.tobytes() for row in (table + 0.0).astype("<f8")]


class Journal:
    """An open journal. A writer holds SQLite's exclusive lock until `close`, or until it dies."""

    def __init__(self, path: str | os.PathLike[str], *, write: bool, create: bool = False) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"journal must be the path of a file, got {path!r}.")
        self.path, self.write = Path(path).expanduser().absolute(), write
        self.skips = False
        """Whether runs that were killed from outside are read, which only "skip" may do."""
        self._assumed: dict[str, Any] = {}
        self._check_path(create)
        if write:
            check_locks(self.path)
        with self._guard():
            uri = f"{address(self.path)}?mode={'rwc' if create else 'rw'}"
            self._db = sqlite3.connect(uri, uri=True, timeout=0.5, isolation_level=None)
        try:
            self._open(create)
        except BaseException:
            self.close()
            raise

    def _check_path(self, create: bool) -> None:
        if self.path.is_dir():
            raise InputError(f"The journal {self.path} is a folder; give the path of a file.")
        if self.path.exists():
            if 0 < self.path.stat().st_size < _SMALLEST:
                raise self._damaged("it is too short")
        elif not create:
            raise InputError(f"There is no journal {self.path}. An analysis writes it.")
        else:
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"The journal {self.path} cannot be made: {error}.") from error

    def _open(self, create: bool) -> None:
        with self._guard():
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
        with self._transaction():
            mark = self._one("PRAGMA application_id")
            if create and not mark and not self._one("SELECT count(*) FROM sqlite_master"):
                for statement in _SCHEMA:
                    self._db.execute(statement)
            elif mark != APPLICATION:
                raise self._damaged("it lacks a journal's mark")
            self._version = version = self._one("PRAGMA user_version")
            if version not in _RUNS:
                raise InputError(
                    f"The journal {self.path} has version {version}, and this surrogel reads "
                    f"up to version {VERSION}. Upgrade surrogel, or choose another file."
                )
            self._check_content()
            try:
                self.meta = {k: json.loads(v) for k, v in self._db.execute("SELECT * FROM meta")}
            except (TypeError, ValueError):
                raise self._damaged("its description of the model cannot be read") from None
            self._slowest = self._one("SELECT coalesce(max(seconds), 0) FROM runs")

    def _check_content(self) -> None:
        if (verdict := self._one("PRAGMA integrity_check(1)")) != "ok":
            raise self._damaged(verdict.splitlines()[-1])
        if self._version > 1 and "solved" not in self._db.execute(_TABLE).fetchone()[0]:
            raise self._damaged(f"it lacks the columns of version {self._version}")
        # SQLite checks its own structure, but would not notice a changed digit.
        rows = self._db.execute(f"SELECT {_CHECKED}, checksum FROM {_RUNS[self._version]}")
        with contextlib.closing(rows):
            if any(_checksum(*row[:-1]) != row[-1] for row in rows):
                raise self._damaged("a run does not match its checksum")

    def close(self) -> None:
        self._db.close()

    def _one(self, query: str, *values: Any) -> Any:
        row = self._db.execute(query, values).fetchone()
        return None if row is None else row[0]

    def _damaged(self, why: object) -> InputError:
        return InputError(
            f"{self.path} is damaged or is not a surrogel journal ({why}). It was left as it is: "
            "restore a copy, move it away, or choose another file for the journal."
        )

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            kind = getattr(error, "sqlite_errorcode", 0) & 0xFF
            # SQLite reports a file system without locks as busy, or as failing.
            if kind in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_IOERR) and (
                trouble := lock_trouble(self.path)
            ):
                raise InputError(trouble) from error
            if kind in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
                raise InputError(
                    f"The journal {self.path} is in use by another run. Wait for that to end or "
                    "stop it, or give this run another journal."
                ) from None
            if kind in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                raise SetupError(
                    f"The journal {self.path} cannot be written ({error}); the disk may be full, "
                    "or its server away. The calls already in it are safe: mend that and run again."
                ) from error
            if kind in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM):
                raise InputError(
                    f"The journal {self.path} cannot be opened ({error}). Check the permissions "
                    "of the file and its folder, or choose another file."
                ) from error
            raise self._damaged(error) from error

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._guard(), self._db:
            self._db.execute("BEGIN EXCLUSIVE" if self.write else "BEGIN")
            yield

    def _set(self, **values: Any) -> None:
        rows = [(key, json.dumps(value)) for key, value in values.items()]
        self._db.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", rows)
        self.meta |= values

    @property
    def margin_names(self) -> tuple[str, ...]:
        """Empty until a run has succeeded."""
        return tuple(self.meta.get("margins", ()))

    @property
    def shapes(self) -> Shapes | None:
        """Of the solver's outputs; None until a run has given some."""
        return Shapes(self.meta["outputs"]) if self.meta.get("outputs") else None

    @property
    def has_results(self) -> bool:
        earlier = self.meta.get("layouts", ())
        return bool(self.margin_names or self.shapes or any(each["margins"] for each in earlier))

    def assume(self, meta: Mapping[str, Any]) -> None:
        """Read the runs as if ``meta`` held these entries, which `commit` then makes so."""
        self.meta |= meta
        self._assumed |= meta

    def commit(self) -> None:
        """It also finds out, before a call is paid for, if the file cannot be written."""
        if not self.write:
            return
        needed = 3 if self.meta.get("forms") else 2 if self.meta.get("solver") else 1
        with self._transaction():
            for statement in _MIGRATION * (self._version == 1 < needed):
                self._db.execute(statement)
            if needed > self._version:
                self._db.execute(f"PRAGMA user_version = {needed}")
            self._set(**self._assumed)
        self._version, self._assumed = max(self._version, needed), {}

    def note(self, key: str, value: Any) -> None:
        self.assume({key: value})
        self.commit()

    def add(
        self,
        inputs: Mapping[str, Array],
        names: Sequence[str],
        margins: Array | None,
        reason: str,
        seconds: float,
        notes: Mapping[str, Any] | None = None,
        runs: Sequence[Mapping[str, Array] | None] = (),
    ) -> None:
        """Commit one call. Rows of NaN, or all when ``margins`` is None, failed for ``reason``.

        ``runs`` has the solver's outputs at each point, as in `Run`. ``notes`` go into ``meta``
        with it, or not at all.
        """
        keys = ("variables", "used", "read" if runs else "used")
        wholes, *points = (self._blobs(inputs, key) for key in keys)
        margins = np.full((len(wholes), 1), np.nan) if margins is None else margins
        failed = np.isnan(margins.max(axis=1)).tolist()
        reason, notes = reason.encode(errors="backslashreplace").decode(), dict(notes or {})
        self._slowest = max(self._slowest, math.inf if notes else seconds)
        notes |= new_labels(self.meta, inputs)
        if not self.margin_names and not all(failed):
            notes["margins"] = list(names)
        if (sound := next(filter(None, runs), None)) and not self.shapes:
            notes["outputs"] = {name: len(v) if v.ndim else None for name, v in sound.items()}
        order, rows = notes.get("outputs") or self.meta.get("outputs", ()), []
        for k, blob in enumerate(row_bytes(margins)):
            run = runs[k] if runs else None
            outputs = row_bytes(np.hstack([run[n] for n in order])[None])[0] if run else None
            row = points[run is not None][k], wholes[k], None if failed[k] else blob
            more = outputs, self.meta.get("layout", 0), int(run is not None)
            record = reason * failed[k], seconds / len(wholes), _checksum(*row, *more)
            rows.append((*row, *record, *more[: 3 * (self._version > 1)]))
        with self._guard():
            self._db.execute(f"PRAGMA synchronous = {2 if self._slowest > WORTH_SYNCING else 0}")
        with self._transaction():
            places = ", ?" * (6 + 3 * (self._version > 1))
            self._db.executemany(f"INSERT INTO runs VALUES (NULL{places})", rows)
            self._set(**notes)

    def _select(
        self, where: str, values: Sequence[Any], *, every: bool = False
    ) -> dict[tuple[int, bytes], Run]:
        """By their point, after -1 if that is the solver's, else after their layout.

        Those that serve only another margin are left out, unless ``every`` is wanted.
        """
        query = f"SELECT {_CHECKED}, reason, seconds FROM {_RUNS[self._version]}"
        with self._guard():
            rows = self._db.execute(f"{query} WHERE {where} ORDER BY id", values).fetchall()
        runs, present, shapes = {}, self.meta.get("layout", 0), self.shapes
        for point, inputs, margins, outputs, layout, solved, reason, seconds in rows:
            if layout == present or solved or every:
                own = self.meta if layout == present else self.meta["layouts"][layout]
                named = unpacked(self.meta, _numbers(inputs), own["variables"])
                found = shapes.split(_numbers(outputs)) if shapes and outputs else {}
                numbers = _numbers(margins) if margins and layout == present else None
                run = Run(named, numbers, reason, seconds, found if solved else None)
                runs[-1 if solved else layout, point] = run
        return runs

    def _blobs(self, inputs: Inputs, key: str) -> list[bytes]:
        return row_bytes(packed(self.meta, inputs, self.meta[key]))

    def lookup(self, inputs: Mapping[str, Array]) -> dict[int, Run]:
        """The stored runs among these points, by row."""
        found: dict[int, Run] = {}
        for kind, key in ((self.meta.get("layout", 0), "used"), (-1, "read")):
            points = self._blobs(inputs, key) if kind >= 0 or self.meta.get("solver") else []
            for start in range(0, len(points), _QUERY):
                part = points[start : start + _QUERY]
                runs = self._sound(self._select(f"point IN ({','.join('?' * len(part))})", part))
                found |= {k: runs[kind, p] for k, p in enumerate(part, start) if (kind, p) in runs}
        return found

    def runs(self) -> list[Run]:
        return list(self._select("1", (), every=True).values())

    def sample(self, size: int) -> list[Run]:
        """The runs with a result among the first and the last ``size``."""
        runs = self._select(f"id <= ? OR id > ({_LATEST}) - ?", [size, size]).values()
        return [run for run in runs if not run.failed]

    def _has(self, where: str) -> bool:
        with self._guard():
            return bool(self._one(f"SELECT 1 FROM {_RUNS[self._version]} WHERE {where} LIMIT 1"))

    @property
    def has_failures(self) -> bool:
        return self._has("margins IS NULL AND outputs IS NULL")

    @property
    def has_bare_margins(self) -> bool:
        """Whether some runs hold margins without the outputs that they came from."""
        return self._has("margins IS NOT NULL AND NOT solved")

    def starting_runs(self, key: str | None, batch_size: int) -> list[Run]:
        """The runs that were here when the analysis ``key`` first came."""
        with self._transaction():
            last = self._one(_STARTED_AFTER, key, batch_size)
            if last is None:
                last = self._one(_LATEST)
            if key is not None and self.write:
                entry = key, batch_size, last
                self._db.execute("INSERT OR REPLACE INTO analyses VALUES (?, ?, ?)", entry)
        return list(self._sound(self._select("id <= ?", [last])).values())

    def searched(self, key: str, batch_size: int) -> list[dict[str, Any]]:
        """The failure points of the analyses that had ended well when ``key`` first came."""
        with self._guard():
            last = self._one(_STARTED_AFTER, key, batch_size) or 0
        notes, own = self.meta.get("searched", {}), digest(key)
        return [x for k, (run, points) in notes.items() if run <= last and k != own for x in points]

    def add_searched(self, key: str, points: Sequence[Mapping[str, Any]]) -> None:
        if self.write and digest(key) not in (notes := self.meta.get("searched", {})):
            with self._transaction():
                last, kind = self._one(_LATEST), "read" if self.meta.get("solver") else "used"
                read = [form_of(self.meta, name)[0] for name in self.meta[kind]]
                own = [{name: np.asarray(x[name]).tolist() for name in read} for x in points]
                self._set(searched=notes | {digest(key): [last, own]})

    def batch_size(self, key: str | None = None) -> int | None:
        """That of the latest analysis ``key``, or of the latest of all."""
        query = "SELECT batch_size FROM analyses WHERE key = coalesce(?, key) ORDER BY rowid DESC"
        with self._guard():
            size: int | None = self._one(query, key)
        return size

    def forget_failures(self) -> None:
        """Drop the runs of a model that never worked, lest they be read as collapses later."""
        if self.write and not self.has_results:
            with self._transaction():
                self._db.execute("DELETE FROM runs WHERE margins IS NULL")
                self._db.execute("DELETE FROM analyses")

    def _sound(self, runs: Mapping[tuple[int, bytes], Run]) -> dict[tuple[int, bytes], Run]:
        """Without the failed runs that say nothing of their point, so that those run again."""

        def is_void(reason: str) -> bool:
            return tells_of_mistake(reason) or (not self.skips and bool(loss_of(reason)))

        return {k: run for k, run in runs.items() if not (run.failed and is_void(run.reason))}


def _numbers(blob: bytes) -> Array:
    return np.frombuffer(blob, "<f8")


def _checksum(*row: Any) -> int | None:
    """Of the columns `_CHECKED`. For a row of version 1, the last three add nothing."""
    point, inputs, margins, outputs, layout, solved = row
    kind = f"{layout} {solved}".encode() if layout or solved else b""
    parts = [point, inputs, margins or b"", outputs or b"", kind]
    return zlib.crc32(b"".join(parts)) if all(isinstance(p, bytes) for p in parts) else None
