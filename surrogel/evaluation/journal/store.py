"""The journal: the runs that were paid for, each committed as it finishes.

`file.py` describes the format.
"""

import functools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...checks import Array
from ...model.functions.outputs import Shapes
from ...model.joint.points import InputColumns
from ..fingerprint import digest
from ..margins.layout import CutSet, regrouped
from ..running.losses import loss_of
from ..running.mistakes import tells_of_mistake
from .file import CHECKED, JournalFile, checksum
from .forms import form_of, new_labels, packed, unpacked

# Points in one query, below SQLite's limit on parameters.
_QUERY = 500
_LATEST = "SELECT coalesce(max(id), 0) FROM runs"
_STARTED_AFTER = "SELECT last_run FROM analyses WHERE key = ? AND batch_size = ?"

Key = tuple[int, bytes]
"""A run's point, after -1 if that is the solver's, else after its layout."""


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
class StoredRun:
    """A stored call. If it failed it has no ``margins`` nor ``outputs``, and ``reason`` says why.

    ``margins`` is None too where they were those of another margin than the present one.
    """

    inputs: dict[str, Any]
    margins: Array | None
    reason: str
    seconds: float
    outputs: dict[str, Array] | None = None
    """Empty if the solver failed; None if the row holds only margins."""
    number: int = 0
    """Its row in the file."""

    @property
    def failed(self) -> bool:
        return self.margins is None and not self.outputs


def row_bytes(table: Array) -> list[bytes]:
    """Each row as a key; adding zero makes one number of 0.0 and -0.0."""
    return [row.tobytes() for row in (table + 0.0).astype("<f8")]


class Journal(JournalFile):
    """The runs in an open journal, and the analyses that have used them."""

    skips = False
    """Whether runs that were killed from outside are read, which only "skip" may do."""

    def __init__(self, path: str | os.PathLike[str], *, write: bool, create: bool = False) -> None:
        super().__init__(path, write=write, create=create)
        self.unreplayed: set[Key] = set()
        """The runs that the present analysis made before, and has not looked up again."""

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

        ``runs`` has the solver's outputs at each point. ``notes`` go into ``meta``
        with it, or not at all.
        """
        keys = ("variables", "used", "read" if runs else "used")
        wholes, *points = (self._blobs(inputs, key) for key in keys)
        margins = np.full((len(wholes), 1), np.nan) if margins is None else margins
        failed = np.isnan(margins.max(axis=1)).tolist()
        reason, notes = reason.encode(errors="backslashreplace").decode(), dict(notes or {})
        cost = math.inf if notes else seconds  # with notes it is always worth waiting for the disk
        notes |= new_labels(self.meta, inputs)
        if not self.margin_names and not all(failed):
            notes["margins"] = list(names)
        if (successful := next(filter(None, runs), None)) and not self.shapes:
            notes["outputs"] = {name: len(v) if v.ndim else None for name, v in successful.items()}
        order, rows = notes.get("outputs") or self.meta.get("outputs", ()), []
        for k, blob in enumerate(row_bytes(margins)):
            run = runs[k] if runs else None
            outputs = row_bytes(np.hstack([run[n] for n in order])[None])[0] if run else None
            row = points[run is not None][k], wholes[k], None if failed[k] else blob
            more = outputs, self.meta.get("layout", 0), int(run is not None)
            record = reason * failed[k], seconds / len(wholes), checksum(*row, *more)
            rows.append((*row, *record, *more))
        self._insert(rows, notes, cost)

    def _select(
        self,
        where: str,
        values: Sequence[Any],
        *,
        every: bool = False,
        wanted: Callable[[int], bool] = lambda number: True,
    ) -> dict[Key, StoredRun]:
        """The latest run at each point, among those whose number is ``wanted``.

        Those that serve only another margin are left out, unless ``every`` is true.
        """
        query = f"SELECT id, {CHECKED}, reason, seconds FROM {self._runs}"
        with self._guard():
            found = self._db.execute(f"{query} WHERE {where} ORDER BY id", values)
            rows = [row for row in found if wanted(row[0])]
        runs, present, shapes = {}, self.meta.get("layout", 0), self.shapes
        told = self.meta.get("regrouped", {}).get(str(present), {})
        for number, point, inputs, margins, outputs, layout, solved, reason, seconds in rows:
            if layout == present or solved or every:
                own = self.meta if layout == present else self.meta["layouts"][layout]
                named = unpacked(self.meta, _numbers(inputs), own["variables"])
                split = shapes.split(_numbers(outputs)) if shapes and outputs else {}
                numbers = _numbers(margins) if margins and layout == present else None
                if numbers is not None and number <= told.get("last_run", 0):
                    numbers = regrouped(told["recipes"], numbers)
                run = StoredRun(named, numbers, reason, seconds, split if solved else None, number)
                runs[-1 if solved else layout, point] = run
        return runs

    def _blobs(self, inputs: InputColumns, key: str) -> list[bytes]:
        return row_bytes(packed(self.meta, inputs, self.meta[key]))

    def lookup(self, inputs: Mapping[str, Array]) -> dict[int, StoredRun]:
        """The stored runs among these points, by row."""
        found: dict[int, StoredRun] = {}
        for kind, key in ((self.meta.get("layout", 0), "used"), (-1, "read")):
            points = self._blobs(inputs, key) if kind >= 0 or self.meta.get("solver") else []
            for start in range(0, len(points), _QUERY):
                part = points[start : start + _QUERY]
                runs = self._successful(
                    self._select(f"point IN ({','.join('?' * len(part))})", part)
                )
                found |= {k: runs[kind, p] for k, p in enumerate(part, start) if (kind, p) in runs}
                self.unreplayed -= runs.keys()
        return found

    def runs(self) -> list[StoredRun]:
        """The latest at each point, and the spoilt ones even where a later run stands for them."""
        runs = list(self._select("1", (), every=True).values())
        if spoilt := self.spoilt:
            runs = [run for run in runs if run.number not in spoilt]
            runs += self._select("1", (), every=True, wanted=spoilt.__contains__).values()
            runs.sort(key=lambda run: run.number)
        return runs

    @functools.cached_property
    def spoilt(self) -> set[int]:
        """The numbers of the runs that no analysis may use."""
        return set(self.meta.get("spoilt", {}).get("runs", ()))

    @property
    def has_old_runs(self) -> bool:
        """Whether release 0.1.0 has stored any run."""
        gap_after: float = 0
        for first, last, *_ in [*self.meta.get("makers", ()), [math.inf, math.inf]]:
            if first > gap_after + 1 and self._has("id > ? AND id < ?", gap_after, first):
                return True
            gap_after = last
        return False

    def unverified_old_runs(self) -> list[StoredRun]:
        """Those that release 0.1.0 made by running the model, unless they have been checked."""
        verified = set(self.meta.get("verified", ()))
        return [
            run
            for run in self.usable_runs()
            if self.made_for(run.number) is None and run.seconds > 0 and run.number not in verified
        ]

    def assume_checked(
        self, verified: Sequence[StoredRun], spoilt: Sequence[StoredRun], why: str
    ) -> None:
        """Take in the outcome of a check of old runs, which `commit` then stores."""
        self.assume({"verified": [*self.meta.get("verified", ()), *(r.number for r in verified)]})
        if spoilt:
            self.spoilt.update(run.number for run in spoilt)
            # A search for failure regions on wrong runs has shown nothing.
            self.assume({"spoilt": {"runs": sorted(self.spoilt), "why": why}, "searched": {}})

    def assume_regrouped(self, recipes: Mapping[str, CutSet]) -> None:
        """Read the runs so far as giving these margins, which `commit` then stores."""
        with self._guard():
            last = self._one(_LATEST)
        entry = {"last_run": last, "told": [*self.margin_names], "recipes": list(recipes.values())}
        layouts = self.meta.get("regrouped", {}) | {str(self.meta.get("layout", 0)): entry}
        self.assume({"margins": list(recipes), "regrouped": layouts})

    @property
    def amendments(self) -> str:
        """Changes whenever runs that were stored earlier come to be read in another way."""
        entries = [self.meta.get("spoilt", {}).get("runs"), self.meta.get("regrouped")]
        return digest(entries) if any(entries) else ""

    def sample(self, size: int) -> list[StoredRun]:
        """The runs with a result among the first and the last ``size``."""
        runs = self._select(f"id <= ? OR id > ({_LATEST}) - ?", [size, size]).values()
        return [run for run in runs if not run.failed and run.number not in self.spoilt]

    def _has(self, where: str, *values: Any) -> bool:
        with self._guard():
            return bool(self._one(f"SELECT 1 FROM {self._runs} WHERE {where} LIMIT 1", *values))

    @property
    def chance_failures(self) -> int:
        """How often a run may fail in a check. A solver that has failed may do so by chance."""
        return 5 if self._has("margins IS NULL AND outputs IS NULL") else 1

    @property
    def has_told_margins(self) -> bool:
        """Whether the user has told margins by hand. Only such a run has taken no time."""
        return self._has("margins IS NOT NULL AND seconds = 0")

    @property
    def has_bare_margins(self) -> bool:
        """Whether some runs hold margins without the outputs that they came from."""
        return self._has("margins IS NOT NULL AND NOT solved")

    def usable_runs(self) -> list[StoredRun]:
        """All that an analysis of the present margin may start from."""
        return list(self._successful(self._select("1", ())).values())

    def begin(
        self, key: str, batch_size: int, *, from_all_runs: bool
    ) -> tuple[list[StoredRun], dict[Key, StoredRun]]:
        """The runs that the analysis ``key`` starts from, and those that it has made since then.

        It starts from those that were here when it first came, unless it is now told to start
        ``from_all_runs``. Release 0.1.0 did not note which analysis made a run, so any of its
        later runs may be of this one.
        """
        self.analysis = digest(key)[:16]
        with self._transaction():
            last = self._one(_STARTED_AFTER, key, batch_size)
            if last is None or from_all_runs:
                last = self._one(_LATEST)
            if self.write:
                entry = key, batch_size, last
                self._db.execute("INSERT OR REPLACE INTO analyses VALUES (?, ?, ?)", entry)
                self._set(unfinished=sorted({*self.meta.get("unfinished", ()), self.analysis}))

        def is_own(number: int) -> bool:
            return self.made_for(number) in (self.analysis, None)

        starting = self._successful(self._select("id <= ?", [last]))
        return list(starting.values()), self._successful(
            self._select("id > ?", [last], wanted=is_own)
        )

    @property
    def is_unfinished(self) -> bool:
        """Whether the analysis that has begun is known not to have come to its end."""
        return self.analysis in self.meta.get("unfinished", ())

    def finish(self) -> None:
        if self.is_unfinished:
            self.note("unfinished", sorted(set(self.meta["unfinished"]) - {self.analysis}))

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

    def _successful(self, runs: Mapping[Key, StoredRun]) -> dict[Key, StoredRun]:
        """Without the spoilt runs, nor the failed ones that say nothing of their point."""

        def is_void(reason: str) -> bool:
            return tells_of_mistake(reason) or (not self.skips and bool(loss_of(reason)))

        return {
            key: run
            for key, run in runs.items()
            if run.number not in self.spoilt and not (run.failed and is_void(run.reason))
        }


def _numbers(blob: bytes) -> Array:
    return np.frombuffer(blob, "<f8")
