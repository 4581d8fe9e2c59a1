"""Series and parallel systems of limit states."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..checks import Array
from ..errors import InputError

Kind = Literal["series", "parallel"]


@dataclass(frozen=True)
class System:
    """The user's functions, nested. Made by `series` and `parallel`."""

    kind: Kind
    members: tuple["Callable[..., Any] | System", ...]

    def __post_init__(self) -> None:
        if not self.members:
            raise InputError(f"A {self.kind} system needs at least one limit state.")
        for member in self.members:
            if not callable(member) and not isinstance(member, System):
                raise InputError(
                    f"Each member of {self.kind}(g1, g2, ...) is a function or a system, "
                    f"got {member!r}."
                )

    def functions(self) -> Iterator[Callable[..., Any]]:
        """The user's functions, depth first."""
        for member in self.members:
            yield from member.functions() if isinstance(member, System) else [member]


def series(*members: Callable[..., Any] | System) -> System:
    """A system that fails when any member fails: g = min gᵢ. All of them are one call."""
    return System("series", members)


def parallel(*members: Callable[..., Any] | System) -> System:
    """A system that fails when every member fails: g = max gᵢ."""
    return System("parallel", members)


@dataclass(frozen=True)
class Structure:
    """How the columns of a table of margins combine into the system's g."""

    kind: Kind
    members: tuple["int | Structure", ...]

    @cached_property
    def _many(self) -> np.ndarray | None:
        """The members, if they are columns and too many to take one at a time."""
        plain = len(self.members) > 16 and all(isinstance(m, int) for m in self.members)
        return np.array(self.members) if plain else None

    def combine(self, margins: Array) -> Array:
        """g for margins whose last axis runs over the columns. NaN stays NaN."""
        extreme = np.min if self.kind == "series" else np.max
        if self._many is not None:
            return np.asarray(extreme(margins.take(self._many, axis=-1), axis=-1))
        parts = [
            margins[..., m] if isinstance(m, int) else m.combine(margins) for m in self.members
        ]
        if len(parts) == 1:
            return parts[0]
        return np.asarray(extreme(parts, axis=0))

    def governing(self, margins: Array) -> list[int]:
        """The columns of the cut set that sets g at one point."""
        members = self.members
        if self.kind == "series":
            values = [margins[m] if isinstance(m, int) else m.combine(margins) for m in members]
            members = (members[int(np.argmin(values))],)
        return [k for m in members for k in ([m] if isinstance(m, int) else m.governing(margins))]

    def cut_sets(self) -> list[frozenset[int]]:
        """The sets of columns whose joint failure fails the system."""
        parts = [[frozenset([m])] if isinstance(m, int) else m.cut_sets() for m in self.members]
        if self.kind == "series":
            return list(itertools.chain(*parts))
        return [frozenset().union(*sets) for sets in itertools.product(*parts)]
