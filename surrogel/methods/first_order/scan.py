"""Bisect lines wherever the values along them are least like those of a smooth function.

A pole, a jump or a resonance leaves a bend that does not fade as the nodes close in, so the runs
gather there.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...checks import Array
from .surface import norm

# In standard deviations. A band any thinner holds little probability.
SHORTEST_GAP = 0.02
# An interpolation error below this share of the margin at the origin is not worth a run.
SMOOTH_SHARE = 5e-4
# Nor is one below this share of the range along its own line.
RESOLVED_SHARE = 0.005
# A dip is a low point with higher ones this near on both sides.
DIP_HALF_WIDTH = 0.8
# Beyond this distance a steep tail is likelier than a narrow failure region, which matters less.
REMOTE_DISTANCE = 5.0


@dataclass
class Line:
    """A line has the points ``start`` + t·``direction``. ``nodes`` maps t to the margin there."""

    start: Array
    direction: Array
    nodes: dict[float, float] = field(default_factory=dict)

    def at(self, t: float) -> Array:
        return self.start + t * self.direction

    def profile(self) -> tuple[Array, Array]:
        """Return t and the margin of the nodes where it is finite, in order."""
        t, g = np.array(sorted(self.nodes.items())).T
        return t[np.isfinite(g)], g[np.isfinite(g)]

    def points(self) -> tuple[Array, Array, Array]:
        """Return the nodes as points, their margins, and the depth of any dip at each."""
        t, g = self.profile()
        offsets = t - t[:, None]
        nearby = np.where(np.abs(offsets) < DIP_HALF_WIDTH, g, g[:, None])
        highest_before = np.where(offsets < 0, nearby, g[:, None]).max(axis=1)
        highest_after = np.where(offsets > 0, nearby, g[:, None]).max(axis=1)
        is_lowest = nearby.min(axis=1) == g
        depths = np.where(is_lowest, np.minimum(highest_before, highest_after) - g, 0.0)
        return np.array([self.at(each) for each in t]), g, depths

    def interpolation_errors(self, radius: float) -> list[tuple[float, float]]:
        """Return (error, t) at the middle of each gap within ``radius`` that is worth a run."""
        t, g = self.profile()
        if len(t) < 3:
            return []
        gaps = np.diff(t)
        slopes = np.diff(g) / gaps
        bends = np.diff(slopes) / (gaps[1:] + gaps[:-1])
        # The parabolas through a gap and either neighbour disagree; an end gap has only one.
        changes = np.diff(bends) if len(bends) > 1 else bends
        errors = np.abs(np.pad(changes, 1, "edge")[: len(gaps)]) * gaps**2 / 4
        before_first_failure = np.minimum.accumulate(g)[:-1] > 0
        wanted = before_first_failure & (gaps > 2 * SHORTEST_GAP)
        wanted &= errors > RESOLVED_SHARE * np.ptp(g)
        wanted &= [norm(self.at(start)) < radius for start in t[:-1]]
        middles = t[:-1] + gaps / 2
        return [
            (error / (1 + (norm(self.at(middle)) / REMOTE_DISTANCE) ** 4), middle)
            for error, middle in zip(errors[wanted], middles[wanted], strict=True)
            if middle not in self.nodes
        ]


def add_nodes(margins: Callable[[Array], Array], places: Sequence[tuple[Line, float]]) -> None:
    """Run these places as one batch, and add each to its line."""
    if not places:
        return
    values = margins(np.array([line.at(t) for line, t in places]))
    for (line, t), value in zip(places, values.tolist(), strict=True):
        line.nodes[t] = value


def refine(
    margins: Callable[[Array], Array], lines: Sequence[Line], scale: float, radius: float, most: int
) -> int:
    """Halve the worst gap of each of the ``most`` worst lines. Return the number of new nodes."""
    worst = []
    for line in lines:
        if errors := line.interpolation_errors(radius):
            error, t = max(errors)
            worst.append((error, t, line))
    worst.sort(key=lambda gap: -gap[0])
    places = [(line, t) for error, t, line in worst[:most] if error > SMOOTH_SHARE * scale]
    add_nodes(margins, places)
    return len(places)
