"""These protocols say what the learning loop needs of a surrogate.

A *view* is a transform of the inputs that a surrogate may fit in: standard normal, physical or
logarithmic coordinates. A *member* is one of the few fits that a surrogate averages.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..checks import Array

Views: TypeAlias = Mapping[str, Array]
"""These are the same points in each view, as rows. Every column has about unit spread."""
ColumnBlocks: TypeAlias = tuple[int, ...]
"""These are the widths of the groups of columns that end each view. Only distances within a group
mean anything, as among the indicators of a category or the minor terms of a random field."""
INPUTS = "inputs"
"""This further view has every variable in the user's units, for an exact margin to read."""


def first_view(views: Views) -> Array:
    return next(iter(views.values()))


def at_rows(views: Views, rows: Any) -> dict[str, Array]:
    """Return some of the points, in every view."""
    return {name: view[rows] for name, view in views.items()}


def point_keys(views: Views) -> list[bytes]:
    """Return a key for each point, by which a later fit can recognise it."""
    return [row.tobytes() for row in first_view(views)]


def earlier_places(keys: list[bytes], earlier: list[bytes]) -> np.ndarray:
    """Return the place of each key among the ``earlier`` ones, or -1 for a new one."""
    places = {key: place for place, key in enumerate(earlier)}
    return np.array([places.get(key, -1) for key in keys])


class Predictive(Protocol):
    """This is one member's prediction at some points.

    ``freedom`` is the number of degrees of freedom from which ``std`` was estimated.
    """

    mean: Array
    std: Array
    freedom: int

    def correlation(self, other: Any) -> Array:
        """Return the correlation of the errors here with the same member's errors at ``other``."""


class Surrogate(Protocol):
    """A surrogate predicts one response by one or more members, whose ``weights`` sum to 1.

    A member may work on an increasing transform of the response, which keeps its zero.
    """

    weights: Array

    @property
    def noise(self) -> Array:
        """This is the standard deviation of the noise that each member smooths away."""

    @property
    def views(self) -> set[str]:
        """These are the names of the views that the present fit reads."""

    def fit(self, views: Views, y: Array, relevance: Array, rounds: int = 1) -> None:
        """Refit. ``relevance`` says where errors matter, and more ``rounds`` tune for longer."""

    def mean(self, views: Views) -> Array:
        """Return the mean of the transformed response."""

    def posteriors(self, views: Views) -> Sequence[Predictive]:
        """Return each member's prediction of the transformed response."""

    def transformed(self, views: Views, y: Array) -> Array:
        """Return the values ``y`` at those points as each member has them, (members, points)."""

    def predict(self, views: Views) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of the response itself."""

    def left_out(self) -> Array:
        """Return the response at each fitted point by a fit without it, or NaN if not known."""

    def judged(self) -> tuple[Array, Array]:
        """Return the transformed response at each fitted point, and `mean` by a fit without it."""


class Field(Protocol):
    """A field is one member's fit of many outputs, each transformed, in the named ``view``.

    The error of the transformed outputs at a point is ``root`` times standard normals, times the
    std of `spread` there. Their noise is the same with ``noise`` in the place of that std.
    ``scatter`` is their standard deviation over the runs.
    """

    view: str
    root: Array
    scatter: Array
    noise: float

    def mean(self, views: Views) -> Array:
        """Return the transformed outputs, as (outputs, points)."""

    def spread(self, views: Views) -> Predictive:
        """Return the relative size of the errors at these points, and their correlation."""

    def outputs(self, transformed: Array) -> Array:
        """Undo the transform. The argument may be overwritten."""

    def left_out(self) -> Array:
        """Return the outputs at each fitted point by a fit without it, or NaN if not known."""


class OutputsSurrogate(Protocol):
    """This is a surrogate of all the outputs of a solver."""

    def tune(self, views: Views, targets: Array, relevance: Array, rounds: int) -> None:
        """Tune on the few outputs that matter most. ``targets`` is (points, outputs)."""

    def fields(self, views: Views, table: Array) -> tuple[Array, Sequence[Field]]:
        """Return the members' weights, and each one's fit of any outputs at those points."""
