"""These protocols say what the learning loop needs of a surrogate.

A surrogate chooses among *input transforms*: standard normal, physical or logarithmic coordinates.
The *features* of some points are those points under each transform, by its name. A *member* is one
of the few fits that a surrogate averages.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..checks import Array

Features: TypeAlias = Mapping[str, Array]
"""These are the same points under each input transform, as rows. Each column has a std near 1."""
ColumnBlocks: TypeAlias = tuple[int, ...]
"""These are the widths of the groups of columns that end the features. Only distances within a
group mean anything, as among the indicators of a category or the minor terms of a random field."""
INPUTS = "inputs"
"""This further entry has every variable in the user's units, for an exact margin to read."""
TRANSFORM_WORDS = {
    "standard": "The variables are transformed to standard normal ones.",
    "log": "The positive variables are replaced by their logarithms.",
}
"""These sentences describe the input transforms. The physical values need none."""


def first_features(features: Features) -> Array:
    return next(iter(features.values()))


def at_rows(features: Features, rows: Any) -> dict[str, Array]:
    """Return some of the points, under every input transform."""
    return {name: x[rows] for name, x in features.items()}


def point_keys(features: Features) -> list[bytes]:
    """Return a key for each point, by which a later fit can recognise it."""
    return [row.tobytes() for row in first_features(features)]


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
    def input_transforms(self) -> set[str]:
        """These are the names of the input transforms that the present fit reads."""

    def fit(self, features: Features, y: Array, relevance: Array, rounds: int = 1) -> None:
        """Refit. ``relevance`` says where errors matter, and more ``rounds`` tune for longer."""

    def mean(self, features: Features) -> Array:
        """Return the mean of the transformed response."""

    def posteriors(self, features: Features) -> Sequence[Predictive]:
        """Return each member's prediction of the transformed response."""

    def transformed(self, features: Features, y: Array) -> Array:
        """Return the values ``y`` at those points as each member has them, (members, points)."""

    def predict(self, features: Features) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of the response itself."""

    def left_out(self) -> Array:
        """Return the response at each fitted point by a fit without it, or NaN if not known."""

    def judged(self) -> tuple[Array, Array]:
        """Return the transformed response at each fitted point, and `mean` by a fit without it."""

    def description(self, fitted_to: str) -> str:
        """Describe the present fit for people. ``fitted_to`` names what it predicts."""


class Field(Protocol):
    """A field is one member's fit of many outputs, each transformed, on that ``input_transform``.

    The error of the transformed outputs at a point is ``root`` times standard normals, times the
    std of `spread` there. Their noise is the same with ``noise`` in the place of that std.
    ``scatter`` is their standard deviation over the runs.
    """

    input_transform: str
    root: Array
    scatter: Array
    noise: float

    def mean(self, features: Features) -> Array:
        """Return the transformed outputs, as (outputs, points)."""

    def spread(self, features: Features) -> Predictive:
        """Return the relative size of the errors at these points, and their correlation."""

    def outputs(self, transformed: Array) -> Array:
        """Undo the transform. The argument may be overwritten."""

    def left_out(self) -> Array:
        """Return the outputs at each fitted point by a fit without it, or NaN if not known."""


class OutputsSurrogate(Protocol):
    """This is a surrogate of all the outputs of a solver."""

    def tune(self, features: Features, targets: Array, relevance: Array, rounds: int) -> None:
        """Tune on the few outputs that matter most. ``targets`` is (points, outputs)."""

    def fields(self, features: Features, table: Array) -> tuple[Array, Sequence[Field]]:
        """Return the members' weights, and each one's fit of any outputs at those points."""

    def description(self, fitted_to: str) -> str:
        """Describe the present fit for people. ``fitted_to`` names what it predicts."""
