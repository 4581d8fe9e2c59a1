"""What the design methods share, and what each returns."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..active.asynchronous import AsynchronousLoop
from ..active.choices import Choices
from ..active.driver import as_workers_come_free, run_to_end
from ..active.parts import Parts
from ..active.state import State
from ..checks import Array
from ..evaluation.evaluator import Evaluator
from ..evaluation.stream import Stream
from ..results.base import Step
from .settings import DesignSettings
from .space import DesignSpace
from .surrogates import Surrogates

# Rounds grow slowly, since the design moves on between them.
GROWTH = 0.015
# The runs on each predicted failure surface stand for a third fit.
FITS_IN_A_ROW = 2


class NoData(Exception):
    """Too few runs gave a number to go on with."""


@dataclass
class Optimization:
    """One optimisation. ``start`` is its first design."""

    space: DesignSpace
    evaluator: Evaluator
    choices: Choices
    rng: np.random.Generator
    start: Array
    settings: DesignSettings = field(default_factory=DesignSettings)
    history: list[Step] = field(default_factory=list)
    stream: Stream | None = None

    def note(self, stage: str, cost: float, beta: float | None = None) -> None:
        self.history.append(
            Step(calls=self.evaluator.calls + self.evaluator.reused, cost=cost, beta=beta)
        )
        self.evaluator.report(stage=stage, cost=cost, **({} if beta is None else {"beta": beta}))

    def surrogates(self, targets: Array) -> Surrogates:
        return Surrogates(
            self.space, self.evaluator, self.choices, self.settings, reach_of(targets)
        )

    def first_batch(self, size: int) -> int:
        """One, unless runs may fail: then the first batch needs a sound one to name the margins."""
        return 1 if self.evaluator.on_error == "raise" else size

    def budget(self, state: State) -> float:
        return state.runs.paid + self.evaluator.remaining

    def learn(self, parts: Parts[Any], state: State) -> str:
        """Run the loop; and say why it stopped early, if it did."""
        if self.stream:
            loop = as_workers_come_free(AsynchronousLoop(parts, state), [self.stream])
        else:
            loop = run_to_end(parts, state, [self.evaluator])
        if loop.failure:
            raise loop.failure
        if loop.finished and loop.estimates:
            return ""
        return self.why_stopped(no_data=loop.finished)

    def why_stopped(self, no_data: bool) -> str:
        if no_data:
            return "Too few runs of the model gave a finite margin."
        return f"The budget of {self.evaluator.max_calls:,.0f} calls ran out; raise max_calls."


def design_parts(**parts: Any) -> Parts[Any]:
    """Return these parts, with the sizes that all the loops of a design share."""
    return Parts(growth=GROWTH, recent=deque(maxlen=FITS_IN_A_ROW), **parts)


def reach_of(targets: Array) -> float:
    """How far out in standard space the targets are decided."""
    return max(float(np.abs(targets).max()), 1.5)


@dataclass(frozen=True)
class Reading:
    """One limit state at one design. ``settled`` says that the target is decided either way."""

    beta: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)
    settled: bool = False


@dataclass(frozen=True)
class Outcome:
    """A method's answer. ``stop`` is why it ended early; empty if its search ran to the end.

    ``reachable`` is false if that search found no design to meet the targets. ``bias`` says why
    the method's design may be unsafe.
    """

    d: Array
    readings: list[Reading]
    stop: str = ""
    reachable: bool = True
    active: tuple[bool, ...] = ()
    warnings: tuple[str, ...] = ()
    bias: str = ""


class Method(Protocol):
    """Finds the design for some targets."""

    @property
    def d(self) -> Array:
        """The design that it has got to."""

    def __call__(self, targets: Array) -> Outcome: ...
