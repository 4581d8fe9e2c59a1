"""Series, parallel and k-out-of-n systems of limit states."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from ...checks import Array, count
from ...errors import InputError

Kind = Literal["series", "parallel", "k_of_n"]

# Each cut set takes a search of its own, and their union's integral grows with their square.
MOST_CUT_SETS = 100
NO_K = "k_of_n takes first the number of members that must fail, as in k_of_n(2, a, b, c)."


@dataclass(frozen=True)
class System:
    """The user's functions, nested. Made by `series`, `parallel` and `k_of_n`."""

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

    def with_members(self, members: Iterable["Callable[..., Any] | System"]) -> Self:
        return replace(self, members=tuple(members))

    def structure(self, members: Iterable["int | Structure"]) -> "Structure":
        """The same rule, over the margins of its members."""
        return Structure(self.kind, tuple(members))


# Subclasses hold k, since journals keep digests of the fields of `System` and `Structure`.
@dataclass(frozen=True)
class KOfN(System):
    """Fails when at least ``k`` members fail."""

    k: int

    def structure(self, members: Iterable["int | Structure"]) -> "Structure":
        return KOfNStructure(self.kind, tuple(members), self.k)


def series(*members: Callable[..., Any] | System) -> System:
    """A system that fails when any member fails: g = min gᵢ.

    Parameters
    ----------
    *members
        Functions, Models, Commands or systems. To run all of them at a point is one call.

    Returns
    -------
    System
        A limit state, or a member of another system.

    Examples
    --------
    >>> import surrogel as sg
    >>> chain = sg.series(lambda x: 2 - x, lambda x: 3 - x)
    >>> round(sg.form(sg.Problem({"x": sg.Normal(mean=0, std=1)}, chain)).beta, 3)
    2.0
    """
    return System("series", members)


def parallel(*members: Callable[..., Any] | System) -> System:
    """A system that fails when every member fails: g = max gᵢ.

    Parameters
    ----------
    *members
        Functions, Models, Commands or systems. One with several margins has failed when any of
        them fails.

    Returns
    -------
    System
        A limit state, or a member of another system.

    Examples
    --------
    >>> import surrogel as sg
    >>> cables = sg.parallel(lambda x: 2 - x, lambda x: 3 - x)
    >>> round(sg.form(sg.Problem({"x": sg.Normal(mean=0, std=1)}, cables)).beta, 3)
    3.0
    """
    return System("parallel", members)


def k_of_n(k: int | None = None, *members: Callable[..., Any] | System) -> System:
    """A system that fails when at least ``k`` members fail: g is the k-th smallest gᵢ.

    Parameters
    ----------
    k
        How many members must *fail*: from 1, which is `series`, to all, which is `parallel`.
    *members
        Functions, Models, Commands or systems. One with several margins counts once, as failed
        when any of them fails.

    Returns
    -------
    System
        A limit state, or a member of another system. `form` and the methods that build on it
        search each choice of k members, and refuse more than 100 of them.

    Examples
    --------
    >>> import surrogel as sg
    >>> bolts = sg.k_of_n(2, lambda x: 1 - x, lambda x: 2 - x, lambda x: 3 - x)
    >>> round(sg.form(sg.Problem({"x": sg.Normal(mean=0, std=1)}, bolts)).beta, 3)
    2.0
    """
    k = checked_k(k, len(members))
    system = KOfN("k_of_n", members, k)
    return series(*members) if k == 1 else parallel(*members) if k == len(members) else system


def checked_k(k: object, n: int) -> int:
    """``k`` as the number of ``n`` members that must fail."""
    if k is None or callable(k) or isinstance(k, System):
        raise InputError(NO_K)
    whole = count("k of k_of_n", k)
    if whole > n:
        hint = " Give each member as an argument of its own." * (n < 2)
        raise InputError(f"k of k_of_n is {whole}, but it has only {n} member(s).{hint}")
    return whole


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

    def with_members(self, members: Iterable["int | Structure"]) -> Self:
        return replace(self, members=tuple(members))

    def system(self, members: Iterable[Callable[..., Any] | System]) -> System:
        """The same rule, over functions."""
        return System(self.kind, tuple(members))

    def mapped(self, column: Callable[[int], int]) -> Self:
        """With each column k replaced by ``column(k)``."""
        return self.with_members(
            column(m) if isinstance(m, int) else m.mapped(column) for m in self.members
        )

    def columns(self) -> set[int]:
        """Those that g depends on."""
        return {k for m in self.members for k in ([m] if isinstance(m, int) else m.columns())}

    @property
    def has_k_of_n(self) -> bool:
        return any(not isinstance(m, int) and m.has_k_of_n for m in self.members)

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

    def count_cut_sets(self) -> int:
        """How many `cut_sets` there are, without listing them."""
        counts = [1 if isinstance(m, int) else m.count_cut_sets() for m in self.members]
        return sum(counts) if self.kind == "series" else math.prod(counts)

    def _from_k_of_n(self) -> int:
        """How many cut sets there are in the ways to fail that hold a k-out-of-n system."""
        if self.kind == "series":
            return sum(m._from_k_of_n() for m in self.members if not isinstance(m, int))
        return self.count_cut_sets() if self.has_k_of_n else 0

    def check_cut_sets(self, instead: str = "analyze, subset_simulation or monte_carlo") -> None:
        """Refuse a k-out-of-n system that multiplies out too far for a search of each cut set."""
        if (found := self._from_k_of_n()) > MOST_CUT_SETS:
            raise InputError(
                f"The k_of_n system can fail in {found:,} ways (cut sets). A first-order method "
                f"searches each, and its limit is {MOST_CUT_SETS}. Use {instead}."
            )

    def cut_sets(self) -> list[frozenset[int]]:
        """The sets of columns whose joint failure fails the system."""
        parts = [[frozenset([m])] if isinstance(m, int) else m.cut_sets() for m in self.members]
        if self.kind == "series":
            return list(itertools.chain(*parts))
        return [frozenset().union(*sets) for sets in itertools.product(*parts)]


@dataclass(frozen=True)
class KOfNStructure(Structure):
    """g is the ``k``-th smallest of the members' values."""

    k: int

    def system(self, members: Iterable[Callable[..., Any] | System]) -> System:
        return k_of_n(self.k, *members)

    @property
    def has_k_of_n(self) -> bool:
        return True

    def _values(self, margins: Array) -> Array:
        each = [margins[..., m] if isinstance(m, int) else m.combine(margins) for m in self.members]
        return np.stack(each, axis=-1)

    def combine(self, margins: Array) -> Array:
        ordered = np.sort(self._values(margins), axis=-1)
        # Sorting puts NaN last, where it would pass for a member that holds.
        return np.where(np.isnan(ordered[..., -1]), np.nan, ordered[..., self.k - 1])

    def governing(self, margins: Array) -> list[int]:
        lowest = np.argsort(self._values(margins), kind="stable")[: self.k]
        chosen = tuple(self.members[place] for place in sorted(lowest))
        return Structure("parallel", chosen).governing(margins)

    def count_cut_sets(self) -> int:
        ways = [1] + [0] * self.k  # for so many of the members so far to fail
        for member in self.members:
            own = 1 if isinstance(member, int) else member.count_cut_sets()
            ways = [1, *(same + own * fewer for fewer, same in itertools.pairwise(ways))]
        return ways[self.k]

    def cut_sets(self) -> list[frozenset[int]]:
        choices = itertools.combinations(self.members, self.k)
        return [cut for chosen in choices for cut in Structure("parallel", chosen).cut_sets()]
