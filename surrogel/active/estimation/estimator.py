"""The estimate of a round, as the explorations and the stopping rule read it."""

import functools
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
from scipy.spatial.distance import cdist

from ...checks import Array
from ...model.distributions.discrete import Discrete
from ...model.distributions.families import Normal
from ...sampling.density import Density
from ..fits.emulator import Emulator
from ..fits.skips import Skips
from ..state import Runs
from .design_points import MAX_DESIGN_POINTS, Height, nearness, surfaces
from .estimate import SurrogateEstimate

if TYPE_CHECKING:
    from ..fits.fitters import LimitStateFit

# A design point this near to that of an earlier analysis shares its explorations.
SAME_FAILURE_POINT = 1.5


class Overview(Protocol):
    """What is known of all that is wanted of one fit, such as all the values of a curve."""

    @property
    def relative(self) -> float:
        """The largest error found so far that runs can remove, as a share of its probability."""

    def holds(self) -> bool:
        """Look at all that is wanted, and say whether it is as sure as what was seen so far."""

    def least_sure(self) -> SurrogateEstimate:
        """Return the estimate that the next runs should narrow."""

    def matters(self, u: Array, distances: Array) -> np.ndarray:
        """Say whether a failure region at each point would matter, if it counts as so far out."""


@dataclass(frozen=True)
class PfEstimate(SurrogateEstimate):
    """The estimate for the scenario that guides the explorations, which is the rarest one.

    Its `relative` error is that of the least sure scenario in the ``survey``.
    """

    fit: "LimitStateFit"
    survey: Overview
    optimizer: Any = None
    seed: int = 0
    """The optimiser and the seed by which its failure points are searched for."""
    earlier: dict[str, Array] = field(default_factory=dict)
    """The failure points of the last fit, which a local search follows if little has changed."""

    @classmethod
    def guided_by(
        cls, guide: SurrogateEstimate, fit: "LimitStateFit", survey: Overview, **more: Any
    ) -> Self:
        own = {each.name: getattr(guide, each.name) for each in fields(SurrogateEstimate)}
        return cls(**own, fit=fit, survey=survey, **more)

    @property
    def relative(self) -> float:
        return self.survey.relative

    def matters(self, u: Array, distances: Array) -> np.ndarray:
        return self.survey.matters(u, distances)

    @property
    def runs(self) -> Runs:
        return self.fit.runs

    @property
    def skips(self) -> Skips:
        return self.fit.skips

    @property
    def forecast(self) -> Array:
        return self.fit.forecast

    @property
    def reported(self) -> Emulator:
        """The limit state for the findings. Learning counts skipped runs as failed; they do not."""
        only_skipped = np.isnan(self.g).any() and not np.isneginf(self.g).any()
        return self.emulator.ignoring_failed_runs() if only_skipped else self.emulator

    @cached_property
    def returned(self) -> Array:
        """The limit state at each run as the model gave it, where `g` is scaled."""
        return self.fit.combine(self.runs.margins)

    @property
    def was_searched_before(self) -> bool:
        if not len(self.fit.searched):
            return False
        coordinates = self.emulator.coordinates
        earlier = coordinates.spaced(coordinates.to_u(self.fit.searched))
        distances = cdist(coordinates.spaced(self.design_points[:1]), earlier)
        return bool((distances < SAME_FAILURE_POINT).any())

    @cached_property
    def density(self) -> Density:
        return _density_of(self.emulator.coordinates.joint)

    @cached_property
    def design_points(self) -> Array:
        """The nearest first. Discrete variables are held at the values that fail most often."""
        return self._peaks("design_points", None, nearness)

    @cached_property
    def mpps(self) -> Array:
        """The most probable points, highest first. Where the density is flat, the nearest wins."""
        joint = self.emulator.coordinates.joint
        if not joint.links and all(isinstance(m, Normal | Discrete) for m in joint.marginals):
            return self.design_points
        return self._peaks("mpps", self.density.modes, self.density, *self.design_points[:1])

    def failure_points_found(self) -> dict[str, Array]:
        """Return those of the failure points that have been searched for, by their name."""
        return {name: vars(self)[name] for name in ("design_points", "mpps") if name in vars(self)}

    def _peaks(self, name: str, centre: Array | None, height: Height, *also: Array) -> Array:
        none = self.population.u[:0]
        rng, found, earlier = np.random.default_rng(self.seed), [none], self.earlier.get(name, none)
        for surface in surfaces(self.population, self.reported, centre):
            height_here = functools.partial(surface.height, height)
            at_same_values = (surface.at(earlier) == earlier).all(axis=1)
            peaks = surface.polished(height_here, earlier[at_same_values])
            if not len(peaks):
                peaks = surface.peaks(height_here, self.population, self.optimizer, rng, *also)
            found.append(surface.at(peaks))
        return np.vstack(found)[:MAX_DESIGN_POINTS]


# Finding the modes takes a search, and every round of an analysis has the same distribution.
_density_of = functools.lru_cache(maxsize=1)(Density)
