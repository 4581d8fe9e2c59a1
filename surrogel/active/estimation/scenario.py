"""A scenario is a probability measure on the model's inputs, under which P(g ≤ 0) is wanted."""

from collections.abc import Mapping
from types import MappingProxyType

from numpy.random import Generator

from ...checks import Array
from ...sampling.mixture import NormalMixture
from ..fits.emulator import Emulator


class Scenario:
    """The variables as the problem states them, which is the only scenario of `analyze`.

    A scenario is sampled at standard normal points v. `transform` maps those to points u in the
    standard space of the surrogate, and weighs them. A value of a curve, a step of a life and a
    posterior are subclasses with another `transform`.
    """

    is_answer = True
    """False for one that only serves the answers, as the prior does in an update."""

    @property
    def at(self) -> Mapping[str, float]:
        """The values that it gives to constants."""
        return MappingProxyType({})

    @property
    def has_evidence(self) -> bool:
        return False

    def transform(self, v: Array) -> tuple[Array, Array | float]:
        """Return the points u, and the logarithms of their weights, whose mean is about 1."""
        return v, 0.0

    def multiplicity(self, emulator: Emulator, v: Array, u: Array, rng: Generator) -> Array | float:
        """Return a further factor on the weights that depends on the limit state."""
        return 1.0

    def prepare(self, neighbour: "Scenario", rng: Generator) -> None:
        """Get ready to be sampled. A ``neighbour`` that already is can save some of that work."""

    def typical_points(self, count: int, dim: int, rng: Generator) -> Array:
        """Return unweighted points v that follow this scenario."""
        return rng.standard_normal((count, dim))

    def covered(self, proposal: NormalMixture, probability: float) -> NormalMixture:
        """Return the proposal with further parts wherever else this scenario has its weight.

        Those parts reach events of about that ``probability``.
        """
        return proposal
