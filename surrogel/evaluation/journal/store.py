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
from ..running.mistakes import reports_mistake
from .encoding import decode, encode, form_of, new_labels
from .file import CHECKSUMMED, JournalFile, checksum

# This stays below SQLite's limit on parameters.
_POINTS_PER_QUERY = 500
_LATEST = "SELECT coalesce(max(id), 0) FROM runs"
_STARTED_AFTER = "SELECT last_run FROM analyses WHERE key = ? AND batch_size = ?"

RunKey = tuple[int, bytes]
"""A run is known by the layout that it serves, and by its point."""
# In the place of a layout, for a run of the solver, whose outputs serve every margin.
_EVERY_LAYOUT = -1


@dataclass(frozen=True)
class _JournalOption:
    """This is the path of a journal, whose subclass says how to use it."""

    path: str | os.PathLike[str]

    def __fspath__(self) -> str:
        return os.fspath(self.path)


class Replay(_JournalOption):
    """Given as ``journal=``, this reads the journal, writes nothing, and allows no new run."""


class Adopted(_JournalOption):
    """Given as ``journal=``, this claims that its runs hold for the model, which is checked."""


class Checked(_JournalOption):
    """Given as ``journal=``, this says that it has just been checked against the model."""


@dataclass(frozen=True)
class StoredRun:
    """This is one run from a journal.

    If it failed, it has neither ``margins`` nor ``outputs``, and ``reason`` says why. ``margins``
    is also None where they were made by another margin function than the present one.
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
    """Return each row as a key. Adding zero turns -0.0 into 0.0."""
    return [row.tobytes() for row in (table + 0.0).astype("<f8")]


class Journal(JournalFile):
    """A journal holds the runs of one model, and notes the analyses that have used them."""

    def __init__(self, path: str | os.PathLike[str], *, write: bool, create: bool = False) -> None:
        super().__init__(path, write=write, create=create)
        self.uses_killed_runs = False
        """Whether runs that were killed from outside are read, which only "skip" may do."""
        self.unreplayed: set[RunKey] = set()
        """The runs that the present analysis made before, and has not looked up again."""

    # What the journal holds

    @property
    def margin_names(self) -> tuple[str, ...]:
        """The names of the present margins; none until a run has succeeded."""
        return tuple(self.meta.get("margins", ()))

    @property
    def shapes(self) -> Shapes | None:
        """The shapes of the solver's outputs; None until a run has given some."""
        return Shapes(self.meta["outputs"]) if self.meta.get("outputs") else None

    @property
    def _layout(self) -> int:
        return int(self.meta.get("layout", 0))

    @property
    def has_results(self) -> bool:
        """Whether any run has succeeded, under this margin or an earlier one."""
        layouts = self.meta.get("layouts", ())
        return bool(self.margin_names or self.shapes or any(each["margins"] for each in layouts))

    @property
    def has_failed_runs(self) -> bool:
        return self._has("margins IS NULL AND outputs IS NULL")

    @property
    def has_told_margins(self) -> bool:
        """Whether the user has told margins by hand. Only such a run has taken no time."""
        return self._has("margins IS NOT NULL AND seconds = 0")

    @property
    def has_bare_margins(self) -> bool:
        """Whether some runs hold margins without the outputs that they came from."""
        return self._has("margins IS NOT NULL AND NOT solved")

    def _has(self, where: str, *values: Any) -> bool:
        with self._explained_errors():
            return bool(self._one(f"SELECT 1 FROM {self._runs} WHERE {where} LIMIT 1", *values))

    # Writing runs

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
        """Commit the runs of one call of the model.

        Rows of NaN, or all when ``margins`` is None, failed for ``reason``. ``runs`` has the
        solver's outputs at each point. ``notes`` go into ``meta`` in the same transaction.
        """
        all_inputs = self._blobs(inputs, "variables")
        model_points = self._blobs(inputs, "used")
        solver_points = self._blobs(inputs, "read") if runs else []
        count = len(all_inputs)
        if margins is None:
            margins = np.full((count, 1), np.nan)
        failed = np.isnan(margins.max(axis=1)).tolist()
        reason = reason.encode(errors="backslashreplace").decode()

        entries = dict(notes or {}) | new_labels(self.meta, inputs)
        if not self.margin_names and not all(failed):
            entries["margins"] = list(names)
        successful = next((run for run in runs if run), None)
        if successful and not self.shapes:
            entries["outputs"] = {n: len(v) if v.ndim else None for n, v in successful.items()}
        output_names = entries.get("outputs") or self.meta.get("outputs", ())

        rows = []
        for k, margin_blob in enumerate(row_bytes(margins)):
            run = runs[k] if runs else None
            point = model_points[k] if run is None else solver_points[k]
            outputs = row_bytes(np.hstack([run[n] for n in output_names])[None])[0] if run else None
            of_version_1 = point, all_inputs[k], None if failed[k] else margin_blob
            of_version_2 = outputs, self._layout, int(run is not None)
            check = checksum(*of_version_1, *of_version_2)
            why = reason if failed[k] else ""
            rows.append((*of_version_1, why, seconds / count, check, *of_version_2))
        # Notes are a learner's state, for which we always wait for the disk.
        self._insert(rows, entries, math.inf if notes else seconds)

    def _blobs(self, inputs: InputColumns, entry: str) -> list[bytes]:
        """Return a blob for each point, of the variables that this ``entry`` of ``meta`` lists."""
        return row_bytes(encode(self.meta, inputs, self.meta[entry]))

    def forget_failures(self) -> None:
        """Drop the runs of a model that never worked, so that they are never read as collapses."""
        if self.write and not self.has_results:
            with self._transaction():
                self._db.execute("DELETE FROM runs WHERE margins IS NULL")
                self._db.execute("DELETE FROM analyses")

    # Reading runs

    def lookup(self, inputs: Mapping[str, Array]) -> dict[int, StoredRun]:
        """Return the stored runs among these points by row, and count them as replayed."""
        found = self._lookup(self._layout, self._blobs(inputs, "used"))
        if self.meta.get("solver"):
            found |= self._lookup(_EVERY_LAYOUT, self._blobs(inputs, "read"))
        return found

    def _lookup(self, layout: int, points: list[bytes]) -> dict[int, StoredRun]:
        found = {}
        for start in range(0, len(points), _POINTS_PER_QUERY):
            part = points[start : start + _POINTS_PER_QUERY]
            runs = self._usable(self._select(f"point IN ({','.join('?' * len(part))})", part))
            self.unreplayed -= runs.keys()
            for row, point in enumerate(part, start):
                if (layout, point) in runs:
                    found[row] = runs[layout, point]
        return found

    def usable_runs(self) -> list[StoredRun]:
        """Return all the runs that an analysis with the present margin may start from."""
        return list(self._usable(self._select()).values())

    def runs(self) -> list[StoredRun]:
        """Return the latest run at each point, and the spoilt ones even if they were made again."""
        runs = list(self._select(all_layouts=True).values())
        if self.spoilt:
            runs = [run for run in runs if run.number not in self.spoilt]
            runs += self._select(all_layouts=True, wanted=self.spoilt.__contains__).values()
            runs.sort(key=lambda run: run.number)
        return runs

    def sample(self, size: int) -> list[StoredRun]:
        """Return the successful runs among the first and the last ``size``."""
        runs = self._select(f"id <= ? OR id > ({_LATEST}) - ?", [size, size]).values()
        return [run for run in runs if not run.failed and run.number not in self.spoilt]

    def _select(
        self,
        where: str = "1",
        values: Sequence[Any] = (),
        *,
        all_layouts: bool = False,
        wanted: Callable[[int], bool] = lambda number: True,
    ) -> dict[RunKey, StoredRun]:
        """Return the latest run at each point, among those whose number is ``wanted``.

        Runs that serve only another margin are left out, unless ``all_layouts`` is true.
        """
        query = f"SELECT id, {CHECKSUMMED}, reason, seconds FROM {self._runs}"
        with self._explained_errors():
            found = self._db.execute(f"{query} WHERE {where} ORDER BY id", values)
            rows = [row for row in found if wanted(row[0])]
        present, shapes = self._layout, self.shapes
        regrouping = self.meta.get("regrouped", {}).get(str(present), {})
        runs = {}
        for number, point, inputs, margin_blob, output_blob, layout, solved, reason, time in rows:
            if not (layout == present or solved or all_layouts):
                continue
            entries = self.meta if layout == present else self.meta["layouts"][layout]
            named = decode(self.meta, _numbers(inputs), entries["variables"])
            margins = None
            if margin_blob and layout == present:
                margins = _numbers(margin_blob)
                if number <= regrouping.get("last_run", 0):
                    margins = regrouped(regrouping["recipes"], margins)
            outputs = None
            if solved:
                outputs = shapes.split(_numbers(output_blob)) if shapes and output_blob else {}
            run = StoredRun(named, margins, reason, time, outputs, number)
            runs[_EVERY_LAYOUT if solved else layout, point] = run
        return runs

    def _usable(self, runs: Mapping[RunKey, StoredRun]) -> dict[RunKey, StoredRun]:
        """Leave out the spoilt runs, and the failed ones that say nothing about their point."""

        def is_uninformative(reason: str) -> bool:
            return reports_mistake(reason) or (not self.uses_killed_runs and bool(loss_of(reason)))

        return {
            key: run
            for key, run in runs.items()
            if run.number not in self.spoilt and not (run.failed and is_uninformative(run.reason))
        }

    # The analyses that use the runs

    def begin(
        self, key: str, batch_size: int, *, from_all_runs: bool
    ) -> tuple[list[StoredRun], dict[RunKey, StoredRun]]:
        """Begin or resume the analysis ``key``; return its starting runs, and those it has made.

        It starts from the runs that were here when it first began, unless it is now told to start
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

        starting = self._usable(self._select("id <= ?", [last]))
        made = self._usable(self._select("id > ?", [last], wanted=is_own))
        return list(starting.values()), made

    @property
    def is_unfinished(self) -> bool:
        """Whether the analysis that has begun is known not to have come to its end."""
        return self.analysis in self.meta.get("unfinished", ())

    def finish(self) -> None:
        if self.is_unfinished:
            self.note("unfinished", sorted(set(self.meta["unfinished"]) - {self.analysis}))

    def batch_size(self, key: str | None = None) -> int | None:
        """Return the batch size that the analysis ``key``, or any analysis, last had."""
        query = "SELECT batch_size FROM analyses WHERE key = coalesce(?, key) ORDER BY rowid DESC"
        with self._explained_errors():
            size: int | None = self._one(query, key)
        return size

    def searched(self, key: str, batch_size: int) -> list[dict[str, Any]]:
        """Return the design points of the analyses that had ended well when ``key`` first began."""
        with self._explained_errors():
            started_after = self._one(_STARTED_AFTER, key, batch_size) or 0
        found = []
        for analysis, (last_run, points) in self.meta.get("searched", {}).items():
            if last_run <= started_after and analysis != digest(key):
                found += points
        return found

    def add_searched(self, key: str, points: Sequence[Mapping[str, Any]]) -> None:
        """Store the design points of the analysis ``key``, the first time that it ends well."""
        searched = self.meta.get("searched", {})
        if not self.write or digest(key) in searched:
            return
        stored_names = self.meta["read" if self.meta.get("solver") else "used"]
        names = [form_of(self.meta, name)[0] for name in stored_names]
        plain = [{name: np.asarray(x[name]).tolist() for name in names} for x in points]
        with self._transaction():
            self._set(searched=searched | {digest(key): [self._one(_LATEST), plain]})

    # Runs of release 0.1.0, which may need checking or mending

    @property
    def has_old_runs(self) -> bool:
        """Whether release 0.1.0 has stored any run: one outside the ranges of ``makers``."""
        gap_after: float = 0
        for first, last, *_ in [*self.meta.get("makers", ()), [math.inf, math.inf]]:
            if first > gap_after + 1 and self._has("id > ? AND id < ?", gap_after, first):
                return True
            gap_after = last
        return False

    @functools.cached_property
    def spoilt(self) -> set[int]:
        """The numbers of the runs that no analysis may use."""
        return set(self.meta.get("spoilt", {}).get("runs", ()))

    def unverified_old_runs(self) -> list[StoredRun]:
        """Return the runs that release 0.1.0 made itself, unless they have been checked."""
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

    def assume_regrouped(self, cut_sets: Mapping[str, CutSet]) -> None:
        """Read the runs so far as giving these margins, which `commit` then stores."""
        with self._explained_errors():
            last = self._one(_LATEST)
        entry = {"last_run": last, "told": [*self.margin_names], "recipes": list(cut_sets.values())}
        layouts = self.meta.get("regrouped", {}) | {str(self._layout): entry}
        self.assume({"margins": list(cut_sets), "regrouped": layouts})

    @property
    def amendments(self) -> str:
        """A digest that changes whenever stored runs come to be read in another way."""
        entries = [self.meta.get("spoilt", {}).get("runs"), self.meta.get("regrouped")]
        return digest(entries) if any(entries) else ""


def _numbers(blob: bytes) -> Array:
    return np.frombuffer(blob, "<f8")
