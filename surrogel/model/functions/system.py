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
from ...phrases import plural

Kind = Literal["series", "parallel", "k_of_n"]

# Each cut set takes a search of its own, and their union's integral grows with their square.
MOST_CUT_SETS = 100
NO_K = (
    "The first argument of k_of_n is the number of members that must fail, as in k_of_n(2, a, b, "
    "c)."
)


@dataclass(frozen=True)
class System:
    """A nested system of the user's functions, as made by `series`, `parallel` and `k_of_n`."""

    kind: Kind
    members: tuple["Callable[..., Any] | System", ...]

    def __post_init__(self) -> None:
        if not self.members:
            raise InputError(f"A {self.kind} system needs at least one limit state.")
        for member in self.members:
            if not callable(member) and not isinstance(member, System):
                raise InputError(
                    f"Each member of {self.kind}(g1, g2, ...) must be a function or a system, but "
                    f"one is {member!r}."
                )

    def functions(self) -> Iterator[Callable[..., Any]]:
        """Yield the user's functions, depth first."""
        for member in self.members:
            yield from member.functions() if isinstance(member, System) else [member]

    def with_members(self, members: Iterable["Callable[..., Any] | System"]) -> Self:
        return replace(self, members=tuple(members))

    def structure(self, members: Iterable["int | Structure"]) -> "Structure":
        """Return the same kind of system over margins."""
        return Structure(self.kind, tuple(members))


# Subclasses hold k, since journals keep digests of the fields of `System` and `Structure`.
@dataclass(frozen=True)
class KOfN(System):
    """A system that fails when at least ``k`` members fail."""

    k: int

    def structure(self, members: Iterable["int | Structure"]) -> "Structure":
        return KOfNStructure(self.kind, tuple(members), self.k)


def series(*members: Callable[..., Any] | System) -> System:
    """A system that fails when any member fails: g = min gᵢ.

    Parameters
    ----------
    *members
        Functions, Models, Commands or systems. To run all of them at a point is one run.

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
    system = KOfN("k_of_n", members, k)  # made first, so that its errors name k_of_n
    if k == 1:
        return series(*members)
    if k == len(members):
        return parallel(*members)
    return system


def checked_k(k: object, n: int) -> int:
    """Return ``k``, checked as the number of ``n`` members that must fail."""
    if k is None or callable(k) or isinstance(k, System):
        raise InputError(NO_K)
    whole = count("k of k_of_n", k)
    if whole > n:
        hint = " Give each member as an argument of its own." if n < 2 else ""
        raise InputError(
            f"k of k_of_n is {whole}, but the system has only {plural(n, 'member')}.{hint}"
        )
    return whole


@dataclass(frozen=True)
class Structure:
    """The rule that combines the columns of a table of margins into the system's g."""

    kind: Kind
    members: tuple["int | Structure", ...]

    @cached_property
    def _column_indices(self) -> np.ndarray | None:
        """The members as an index array, if they are all columns and too many for a loop."""
        plain = len(self.members) > 16 and all(isinstance(m, int) for m in self.members)
        return np.array(self.members) if plain else None

    def with_members(self, members: Iterable["int | Structure"]) -> Self:
        return replace(self, members=tuple(members))

    def system(self, members: Iterable[Callable[..., Any] | System]) -> System:
        """Return the same kind of system over functions."""
        return System(self.kind, tuple(members))

    def mapped(self, column: Callable[[int], int]) -> Self:
        """Return this structure with each column k replaced by ``column(k)``."""
        return self.with_members(
            column(m) if isinstance(m, int) else m.mapped(column) for m in self.members
        )

    def columns(self) -> set[int]:
        """Return the columns that g depends on."""
        return {k for m in self.members for k in ([m] if isinstance(m, int) else m.columns())}

    @property
    def has_k_of_n(self) -> bool:
        return any(not isinstance(m, int) and m.has_k_of_n for m in self.members)

    def _member_values(self, margins: Array) -> list[Array]:
        return [margins[..., m] if isinstance(m, int) else m.combine(margins) for m in self.members]

    def combine(self, margins: Array) -> Array:
        """Return g, for margins whose last axis runs over the columns. NaN stays NaN."""
        extreme = np.min if self.kind == "series" else np.max
        if self._column_indices is not None:
            return np.asarray(extreme(margins.take(self._column_indices, axis=-1), axis=-1))
        parts = self._member_values(margins)
        if len(parts) == 1:
            return parts[0]
        return np.asarray(extreme(parts, axis=0))

    def governing(self, margins: Array) -> list[int]:
        """Return the columns of the cut set that sets g at one point."""
        members = self.members
        if self.kind == "series":
            values = [margins[m] if isinstance(m, int) else m.combine(margins) for m in members]
            members = (members[int(np.argmin(values))],)
        return [k for m in members for k in ([m] if isinstance(m, int) else m.governing(margins))]

    def count_cut_sets(self) -> int:
        """Return the number of `cut_sets`, without listing them."""
        counts = [1 if isinstance(m, int) else m.count_cut_sets() for m in self.members]
        return sum(counts) if self.kind == "series" else math.prod(counts)

    def _count_k_of_n_cut_sets(self) -> int:
        """Return the number of cut sets in the failure modes that involve a k-out-of-n system."""
        if self.kind == "series":
            return sum(m._count_k_of_n_cut_sets() for m in self.members if not isinstance(m, int))
        return self.count_cut_sets() if self.has_k_of_n else 0

    def check_cut_sets(self, instead: str = "analyze, subset_simulation or monte_carlo") -> None:
        """Refuse a k-out-of-n system with too many cut sets to search each of them."""
        found = self._count_k_of_n_cut_sets()
        if found > MOST_CUT_SETS:
            raise InputError(
                f"The k_of_n system can fail in {found:,} ways (cut sets). A first-order method "
                f"needs a search for each of them, and its limit is {MOST_CUT_SETS}. Use {instead}."
            )

    def cut_sets(self) -> list[frozenset[int]]:
        """Return the sets of columns whose joint failure fails the system."""
        parts = [[frozenset([m])] if isinstance(m, int) else m.cut_sets() for m in self.members]
        if self.kind == "series":
            return list(itertools.chain(*parts))
        return [frozenset().union(*sets) for sets in itertools.product(*parts)]


@dataclass(frozen=True)
class KOfNStructure(Structure):
    """A structure whose g is the ``k``-th smallest of its members' values."""

    k: int

    def system(self, members: Iterable[Callable[..., Any] | System]) -> System:
        return k_of_n(self.k, *members)

    @property
    def has_k_of_n(self) -> bool:
        return True

    def _values(self, margins: Array) -> Array:
        return np.stack(self._member_values(margins), axis=-1)

    def combine(self, margins: Array) -> Array:
        ordered = np.sort(self._values(margins), axis=-1)
        # Sorting puts NaN last, where it would pass for a member that holds.
        return np.where(np.isnan(ordered[..., -1]), np.nan, ordered[..., self.k - 1])

    def governing(self, margins: Array) -> list[int]:
        lowest = np.argsort(self._values(margins), kind="stable")[: self.k]
        chosen = tuple(self.members[place] for place in sorted(lowest))
        return Structure("parallel", chosen).governing(margins)

    def count_cut_sets(self) -> int:
        ways = [1] + [0] * self.k  # ways[j]: the ways for j of the members so far to fail
        for member in self.members:
            own = 1 if isinstance(member, int) else member.count_cut_sets()
            ways = [1, *(same + own * fewer for fewer, same in itertools.pairwise(ways))]
        return ways[self.k]

    def cut_sets(self) -> list[frozenset[int]]:
        choices = itertools.combinations(self.members, self.k)
        return [cut for chosen in choices for cut in Structure("parallel", chosen).cut_sets()]
