"""The parts that a question gives to the learning loop.

Points are the model's inputs in the user's units, one in each row. The type ``E`` is whatever the
question estimates; the loop only passes it from one part to the others.
"""

import math
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

from numpy.random import Generator

from ..checks import Array
from .state import Runs

E = TypeVar("E")
E_made = TypeVar("E_made", covariant=True)
E_read = TypeVar("E_read", contravariant=True)

# A stopping rule sees so many of the latest estimates.
RECENT_ESTIMATES = 3


class InitialDesign(Protocol):
    def __call__(self, runs: Runs, rng: Generator, /) -> Array:
        """Return the points that a first fit still needs."""

    def spare(self, taken: Array, count: int, rng: Generator, /) -> Array:
        """Return points away from those ``taken``, for workers that nothing better is left for."""


class Estimator(Protocol[E_made]):
    def __call__(self, runs: Runs, rng: Generator, /) -> E_made | None:
        """Refit the surrogate and estimate on it. Return None if too few runs have succeeded."""


class Exploration(Protocol[E_read]):
    def __call__(self, estimate: E_read, runs: Runs, rng: Generator, /) -> Array:
        """Return points that could reveal an error which the surrogate's variance does not show."""


class LearningFunction(Protocol[E_read]):
    def __call__(self, estimate: E_read, pending: Array, count: int, rng: Generator, /) -> Array:
        """Return up to ``count`` points that narrow the estimate most, beside the ``pending``."""


class StoppingRule(Protocol[E_read]):
    def __call__(self, recent: Sequence[E_read], runs: Runs, /) -> bool:
        """Say whether to stop, given the latest estimates with the newest last. Change nothing."""


@dataclass(frozen=True)
class Parts(Generic[E]):
    """All that the loop needs in order to learn one thing. Only the first three are required."""

    estimator: Estimator[E]
    learning: LearningFunction[E]
    stopping: StoppingRule[E]
    initial_design: InitialDesign | None = None

    explorations: Mapping[str, Exploration[E]] = field(default_factory=dict)
    """By the stage that their runs are stored under. They are tried in this order."""

    confirm: Callable[[E], bool] | None = None
    """A dearer check on the surrogate, which is made only once the stopping rule is met."""

    then: Callable[[E | None, bool, Runs, Generator], "Parts[Any] | None"] | None = None
    """Gives the parts to go on with, if any, once these have ended. It gets their last estimate,
    whether they ended before the budget did, and the runs of all subjects."""

    stage: str = "refining"
    """The stage that the learning function's runs are stored under."""

    budget: float = math.inf
    """The most runs that the loop may have asked for, those of earlier parts included."""

    subject: int = 0
    """Where a question learns several things in turn, the number of this one. The runs that were
    asked for other subjects then count as given."""

    model: int = 0
    """Where a question has several models, the number of the one to run."""

    round_size: int = 1
    """The least number of runs that the learning function chooses between two fits."""

    growth: float = 0.1
    """Later rounds are this share of the ``counted`` runs, which saves many fits for a few runs."""

    counted: Callable[[Runs], int] = len

    needs_own_points: bool = False
    """Whether the estimator can use only the very points that it asked for, as sampling does."""

    independent: Collection[str] = ()
    """The explorations that need not wait for their earlier runs in an asynchronous analysis."""

    expects_to_stop: Callable[[E, Runs, int], bool] | None = None
    """Says whether so many runs that are under way should meet the stopping rule."""

    recent: deque[E] = field(default_factory=lambda: deque(maxlen=RECENT_ESTIMATES))
    """The latest estimates, which the loop appends to."""
