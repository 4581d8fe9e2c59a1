"""What the learning loop needs of a surrogate."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

from ..checks import Array

Views: TypeAlias = Mapping[str, Array]
"""The same points in each system of coordinates on offer, every column of about unit spread."""
ColumnBlocks: TypeAlias = tuple[int, ...]
"""The widths of groups of columns that end each view. Only distances within a group mean
anything, as among the indicators of a category or the lesser terms of a field."""
INPUTS = "inputs"
"""One more view, for a margin that is applied exactly: every variable in the user's units."""


class Predictive(Protocol):
    """One member's prediction at some points. ``freedom`` is that of its estimate of ``std``."""

    mean: Array
    std: Array
    freedom: int

    def correlation(self, other: Any) -> Array:
        """Of its errors with those of ``other``, the same member's prediction elsewhere."""


class Surrogate(Protocol):
    """One response, predicted by one or more members whose ``weights`` sum to 1.

    A member may work on a rising map of the response, which keeps its zero.
    """

    weights: Array

    @property
    def noise(self) -> Array:
        """The standard deviation of the noise that each member smooths away."""

    @property
    def views(self) -> set[str]:
        """The coordinates that the present fit reads."""

    def fit(self, views: Views, y: Array, relevance: Array, rounds: int = 1) -> None:
        """``relevance`` says where errors matter. More ``rounds`` tune for longer."""

    def mean(self, views: Views) -> Array:
        """Of the mapped response."""

    def posteriors(self, views: Views) -> Sequence[Predictive]:
        """Of the mapped response, by each member."""

    def mapped(self, views: Views, y: Array) -> Array:
        """The values ``y`` at those points as each member sees them, (members, points)."""

    def predict(self, views: Views) -> tuple[Array, Array]:
        """The mean and the standard deviation of the response itself."""

    def left_out(self) -> Array:
        """What a fit without it predicted at each fitted point; NaN where that is not known."""

    def judged(self) -> tuple[Array, Array]:
        """The mapped response at each fitted point, and `mean` there by a fit without it."""


class Field(Protocol):
    """Many outputs by one member, which works on a map of each and in the coordinates ``view``.

    The error of the mapped outputs at a point is ``root`` times standard normals, times the std
    of `spread` there; or for their noise, times ``noise``. ``scatter`` is theirs over the runs.
    """

    view: str
    root: Array
    scatter: Array
    noise: float

    def mean(self, views: Views) -> Array:
        """Mapped, (outputs, points)."""

    def spread(self, views: Views) -> Predictive: ...

    def outputs(self, mapped: Array) -> Array:
        """The inverse of the map, which may overwrite ``mapped``."""

    def left_out(self) -> Array:
        """The outputs at each fitted point, by a fit without it; NaN where that is not known."""


class OutputsSurrogate(Protocol):
    def tune(self, views: Views, targets: Array, relevance: Array, rounds: int) -> None:
        """On the few outputs that matter most, (points, targets)."""

    def fields(self, views: Views, table: Array) -> tuple[Array, Sequence[Field]]:
        """The members' weights, and each one's fit of any outputs at those points."""
