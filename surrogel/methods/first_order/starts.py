"""The option ``starts``, checked and turned into points of standard normal space."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...checks import Array, count, number, suggest
from ...errors import InputError
from ...io.labels import as_columns, by_label
from ...model.distributions.base import FARTHEST
from ...model.joint.distribution import JointDistribution
from ...model.joint.points import Value
from .margins import StandardMargins
from .surface import norm

Starts = int | Sequence[Mapping[str, float]] | None

# Random starts are drawn at the distance where design points usually are.
START_RADIUS = 3.0


@dataclass(frozen=True)
class GivenStart:
    """A start in the user's units, as the normal ``scores`` of the continuous variables it names.

    It is used only in the strata that have its ``discrete`` values.
    """

    scores: dict[str, Array] = field(default_factory=dict)
    discrete: dict[str, Value] = field(default_factory=dict)


def read_starts(
    starts: Starts, margins: StandardMargins, rng: np.random.Generator
) -> Sequence[Array | GivenStart]:
    """Return the points that were given, or the origin and ``starts - 1`` random points."""
    if starts is None:
        return []
    if hasattr(starts, "columns") and (table := as_columns("starts", starts)):
        rows = zip(*table.values.values(), strict=True)
        starts = [dict(zip(table.values, row, strict=True)) for row in rows]
    starts = by_label("starts", starts)
    if not isinstance(starts, Sequence | Mapping) or isinstance(starts, str):
        rays = rng.standard_normal((count("starts", starts) - 1, margins.dim))
        return [np.zeros(margins.dim), *(START_RADIUS * ray / norm(ray) for ray in rays)]
    if not starts:
        raise InputError(
            "starts is empty. Give a number of starting points, or a list with at least one point."
        )
    points = [starts] if isinstance(starts, Mapping) else starts
    return [_read_point(point, margins.joint) for point in points]


def starts_in_stratum(
    starts: Sequence[Array | GivenStart], margins: StandardMargins
) -> list[Array]:
    """Return those that apply to the stratum of ``margins``, in the coordinates of its searches."""
    points = [
        _place(start, margins) if isinstance(start, GivenStart) else start for start in starts
    ]
    return [u for u in points if u is not None]


def _place(start: GivenStart, margins: StandardMargins) -> Array | None:
    joint, held = margins.joint, margins.stratum.values
    if any(held.get(name, value) != value for name, value in start.discrete.items()):
        return None
    # A variable that the start does not name is at its median, given the discrete values.
    z = np.array(joint.correlate(margins.stratum.origin)) if held else np.zeros(joint.dim)
    for name, scores in start.scores.items():
        z[joint.places[name]] = scores
    u = np.asarray(joint.decorrelate(z)[margins.active])
    impossible_here = held and not norm(u) < FARTHEST
    return None if impossible_here else u


def _read_point(point: object, joint: JointDistribution) -> GivenStart:
    point = by_label("A starting point", point)
    if not isinstance(point, Mapping):
        raise InputError(
            f"Each starting point must map the names of variables to values, but one is {point!r}."
        )
    start = GivenStart()
    for name, value in point.items():
        if name in joint.discrete:
            if np.ndim(value) or value not in joint.discrete[name].values:
                raise InputError(
                    f"A starting point has {name} = {value!r}, which is not one of the values of "
                    f"{name}."
                )
            start.discrete[name] = value
        elif name in joint.places:
            start.scores[name] = _normal_scores(name, value, joint)
        elif name not in joint.constants or value != joint.constants[name]:
            hint = suggest(name, joint.places)
            raise InputError(
                f"A starting point names {name!r}, which is not a random variable. {hint}"
            )
    return start


def _normal_scores(name: str, value: Value, joint: JointDistribution) -> Array:
    what = f"The starting value of {name}"
    if random_field := joint.fields.get(name):
        if np.shape(value) not in ((), (random_field.size,)):
            raise InputError(
                f"{what} must be one number, or {random_field.size} numbers: one for each point "
                "of the field."
            )
        values = [number(what, each) for each in np.resize(value, random_field.size)]
        return random_field.to_standard(values)
    score = joint.marginals[joint.column(name)].to_standard(number(what, value))
    if not math.isfinite(score):
        raise InputError(
            f"A starting point has {name} = {value}, which is outside the range of {name}."
        )
    return score
