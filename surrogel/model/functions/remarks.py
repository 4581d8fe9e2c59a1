"""What a run tells besides its numbers: the labels of its arrays, and the solver's version.

They are noted deep inside a reader or a command, so they are collected beside the outputs and not
passed along with them. Nothing that is computed depends on them.
"""

from collections.abc import Mapping, Sequence
from contextvars import ContextVar, Token
from dataclasses import dataclass, field
from typing import Any, Self

from ...io.labels import is_numbering

Labels = tuple[str, ...]
# The labels of a longer array would cost more than they tell, since each run sends them.
MOST_LABELS = 100_000
MOST_VERSIONS = 5


@dataclass(frozen=True)
class Remarks:
    """``labels`` has a text for each value of an output, by the output's name.

    It is empty for an output whose labels differed between runs: they then name no position.
    """

    labels: dict[str, Labels] = field(default_factory=dict)
    versions: tuple[str, ...] = ()

    def joined(self, other: "Remarks") -> "Remarks":
        """Return the remarks of these runs and of the other runs together."""
        labels = dict(self.labels)
        for name, own in other.labels.items():
            labels[name] = own if labels.get(name, own) == own else ()
        versions = tuple(dict.fromkeys(self.versions + other.versions))
        return Remarks(labels, versions[:MOST_VERSIONS])

    def as_stored(self) -> dict[str, Any]:
        labels = {name: list(own) for name, own in self.labels.items()}
        return {"labels": labels, "versions": list(self.versions)}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        labels = {name: tuple(own) for name, own in stored.get("labels", {}).items()}
        return cls(labels, tuple(stored.get("versions", ())))


class Collector:
    """In a ``with`` block, this collects the remarks of the run that is made there."""

    def __init__(self) -> None:
        self.labels: dict[str, Labels] = {}
        self.versions: list[str] = []
        self.of_arrays: list[tuple[Any, Labels]] = []
        self._token: Token[Collector | None]

    def __enter__(self) -> Self:
        self._token = _COLLECTOR.set(self)
        return self

    def __exit__(self, *error: object) -> None:
        _COLLECTOR.reset(self._token)

    def remarks(self) -> Remarks | None:
        if not self.labels and not self.versions:
            return None
        return Remarks(self.labels, tuple(dict.fromkeys(self.versions)))


_COLLECTOR: ContextVar[Collector | None] = ContextVar("remarks", default=None)


def note_version(text: str) -> None:
    if collector := _COLLECTOR.get():
        collector.versions.append(text)


def label_array(array: Any, labels: Sequence[str]) -> None:
    """Give this very array its labels. One that is computed from it has none."""
    if (collector := _COLLECTOR.get()) and len(labels) == len(array):
        collector.of_arrays.append((array, tuple(labels)))


def note_output(name: str, value: Any) -> None:
    """Note the labels of an output that is an array, if it has any."""
    collector = _COLLECTOR.get()
    if collector is None or len(value) > MOST_LABELS:
        return
    given = (labels for array, labels in collector.of_arrays if array is value)
    if labels := next(given, ()) or index_labels(value):
        collector.labels[name] = labels


def index_labels(value: Any) -> Labels:
    """Return the index of an array of pandas or xarray as texts, such as "element 212"."""
    if hasattr(value, "coords") and hasattr(value, "to_pandas"):
        value = value.to_pandas()
    index = getattr(value, "index", None)
    if index is None or not hasattr(index, "names") or is_numbering(index):
        return ()
    names = [f"{name} " if isinstance(name, str) else "" for name in index.names]
    keys = index if len(names) > 1 else [(key,) for key in index]
    return tuple(
        ", ".join(f"{name}{part}" for name, part in zip(names, key, strict=True)) for key in keys
    )
