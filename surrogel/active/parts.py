"""The parts of the loop. A question brings its own; ``E`` is whatever it estimates.

Points are the model's inputs, one a row, in the user's units.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

from numpy.random import Generator

from ..checks import Array
from .state import Runs

E = TypeVar("E")
Made = TypeVar("Made", covariant=True)
Read = TypeVar("Read", contravariant=True)


class InitialDesign(Protocol):
    def __call__(self, runs: Runs, rng: Generator, /) -> Array:
        """The points that a first fit still needs."""

    def spare(self, taken: Array, count: int, rng: Generator, /) -> Array:
        """Points away from those ``taken``, for workers that nothing better is left for."""


class Estimator(Protocol[Made]):
    def __call__(self, runs: Runs, rng: Generator, /) -> Made | None:
        """Refit the surrogate and answer the question on it; None if too few runs are sound."""


class Exploration(Protocol[Read]):
    def __call__(self, estimate: Read, runs: Runs, rng: Generator, /) -> Array:
        """Points that could show the estimate wrong in a way that the surrogate cannot foresee."""


class LearningFunction(Protocol[Read]):
    def __call__(self, estimate: Read, pending: Array, count: int, rng: Generator, /) -> Array:
        """Up to ``count`` points that narrow the estimate most, once the ``pending`` have."""


class StoppingRule(Protocol[Read]):
    def __call__(self, latest: Sequence[Read], runs: Runs, /) -> bool:
        """Whether to stop, given the last few estimates, the newest last."""


@dataclass(frozen=True)
class Parts(Generic[E]):
    """``explorations`` are named by their stage, and tried in order. Those that are ``independent``
    only count their earlier runs, so they need not wait for them.

    ``budget`` limits the runs asked for in all, and the learning function chooses at least
    ``round_size`` between two fits; rounds grow with the runs that are ``counted``. ``then`` gives
    the parts to go on with when these have ended, if any. It gets the last estimate, and whether
    they ended before the budget did. ``foreseen`` says whether so many runs that are under way
    should meet the stopping rule, so that no further ones are started meanwhile.
    """

    estimator: Estimator[E]
    learning: LearningFunction[E]
    stopping: StoppingRule[E]
    initial_design: InitialDesign | None = None
    explorations: Mapping[str, Exploration[E]] = field(default_factory=dict)
    stage: str = "refining"
    budget: float = math.inf
    round_size: int = 1
    counted: Callable[[Runs], int] = len
    independent: Collection[str] = ()
    then: Callable[[E, bool, Runs, Generator], "Parts[Any] | None"] | None = None
    foreseen: Callable[[E, Runs, int], bool] | None = None
