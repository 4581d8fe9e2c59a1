"""Bisection of lines, wherever the values along them are least like those of a smooth function.

A pole, a jump or a resonance leaves a bend that does not fade as the nodes close in, so it draws
the calls to itself.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...checks import Array
from .surface import norm

# In standard deviations. A band any thinner holds little probability.
SHORTEST = 0.02
# A bend of less than this share of the margin at the origin is not worth a call.
SMOOTH = 5e-4
# Nor is one of less than this share of the range along its own line.
RESOLVED = 0.005
# A dip is a low point with higher ones this near on both sides.
NARROW = 0.8
# Beyond this distance a steep tail is likelier than a trap, and a trap matters less.
REMOTE = 5.0


@dataclass
class Line:
    """The points ``at(t)``, with t in standard deviations. ``nodes`` holds the margins known."""

    at: Callable[[float], Array]
    nodes: dict[float, float] = field(default_factory=dict)

    @classmethod
    def along(cls, start: Array, direction: Array) -> "Line":
        return cls(lambda t: start + t * direction)

    def profile(self) -> tuple[Array, Array]:
        """The nodes with a finite margin, in order."""
        t, g = np.array(sorted(self.nodes.items())).T
        return t[np.isfinite(g)], g[np.isfinite(g)]

    def points(self) -> tuple[Array, Array, Array]:
        """The nodes as points, their margins, and how deep a dip each is the bottom of."""
        t, g = self.profile()
        apart = t - t[:, None]
        near = np.where(np.abs(apart) < NARROW, g, g[:, None])
        before, after = (
            np.where(side, near, g[:, None]).max(axis=1) for side in (apart < 0, apart > 0)
        )
        depths = (np.minimum(before, after) - g) * (near.min(axis=1) == g)
        return np.array([self.at(each) for each in t]), g, depths

    def doubts(self, reach: float) -> list[tuple[float, float]]:
        """For each gap up to the first failure: how far off its middle may be, and that middle."""
        t, g = self.profile()
        if len(t) < 3:
            return []
        gaps = np.diff(t)
        slopes = np.diff(g) / gaps
        bends = np.diff(slopes) / (gaps[1:] + gaps[:-1])
        # The parabolas through a gap and either neighbour disagree; an end gap has but one.
        changes = np.diff(bends) if len(bends) > 1 else bends
        errors = np.abs(np.pad(changes, 1, "edge")[: len(gaps)]) * gaps**2 / 4
        open_ = (gaps > 2 * SHORTEST) & (np.minimum.accumulate(g)[:-1] > 0)
        open_ &= errors > RESOLVED * np.ptp(g)
        open_ &= [norm(self.at(start)) < reach for start in t[:-1]]
        return [
            (error / (1 + (norm(self.at(middle)) / REMOTE) ** 4), middle)
            for error, middle in zip(errors[open_], (t[:-1] + gaps / 2)[open_], strict=True)
            if middle not in self.nodes
        ]


def extend(margins: Callable[[Array], Array], places: Iterable[tuple[Line, float]]) -> Array:
    """Run these places as one batch, and return their margins."""
    places = list(places)
    values = margins(np.array([line.at(t) for line, t in places])) if places else np.empty(0)
    for (line, t), value in zip(places, values.tolist(), strict=True):
        line.nodes[t] = value
    return values


def refine(
    margins: Callable[[Array], Array], lines: Sequence[Line], scale: float, reach: float, most: int
) -> Array:
    """Halve the ``most`` gaps that are in greatest doubt, if any is. Returns the new margins."""
    doubts = [(*max(found), line) for line in lines if (found := line.doubts(reach))]
    doubts.sort(key=lambda doubt: -doubt[0])
    worth = [(line, t) for error, t, line in doubts[:most] if error > SMOOTH * scale]
    return extend(margins, worth)
