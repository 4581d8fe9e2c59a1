"""What the design methods share, and what each of them returns."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any, Self

from ..active.choices import Choices
from ..active.parts import Parts
from ..checks import Array
from ..evaluation.account import Account
from ..evaluation.evaluator import Evaluator
from ..results.base import Step
from ..results.probability import Assessment
from ..results.wording import budget_spent
from .space import DesignSpace
from .surrogates import Surrogates

# A limit state whose β is this near its target is active.
ACTIVE = 0.05
# Rounds grow slowly, since the design moves on between them.
GROWTH = 0.015
# So many fits in a row must agree. The runs that test the surrogate stand for a third.
FITS_IN_A_ROW = 2


class NoData(Exception):
    """Too few runs gave a number to go on with."""


@dataclass
class Optimization:
    """The things that all the steps of one optimisation share. ``start`` is its first design."""

    space: DesignSpace
    account: Account
    choices: Choices
    start: Array
    max_calls: int
    history: list[Step] = field(default_factory=list)

    def progress(self) -> dict[str, Any]:
        """Return the latest cost and β, as an evaluator reports them."""
        if not self.history:
            return {}
        latest = {"cost": self.history[-1].cost, "beta": self.history[-1].beta}
        return {name: value for name, value in latest.items() if value is not None}

    def report(
        self, evaluator: Evaluator, stage: str, cost: float, beta: float | None = None
    ) -> None:
        """Record a step of a method that runs the model itself, and show it."""
        self.history.append(Step(calls=evaluator.calls + evaluator.reused, cost=cost, beta=beta))
        evaluator.report(stage=stage, **self.progress())

    def surrogates(self, targets: Array) -> Surrogates:
        return Surrogates(self.space, self.account, self.choices, targets)

    def first_batch(self, size: int) -> int:
        """Return 1, unless runs may fail. The batch must then hold one that names the margins."""
        return 1 if self.account.on_error == "raise" else size

    def why_stopped(self, no_data: bool) -> str:
        if no_data:
            return (
                "Too few runs of the model gave a finite margin. Read the field failures to see "
                "why runs gave no result."
            )
        return f"{budget_spent(self.max_calls)}. Raise max_calls to go on."


def design_parts(**parts: Any) -> Parts[Any]:
    """Return these parts, with the sizes that all the loops of a design share."""
    return Parts(growth=GROWTH, recent=deque(maxlen=FITS_IN_A_ROW), **parts)


@dataclass(frozen=True)
class Outcome:
    """The design ``d`` that a method has found for one set of targets.

    The ``assessment`` has the Pf of each limit state there, and has converged if all are known well
    enough to judge. ``stop`` is why the search ended early, if it did. ``reachable`` is false if it
    found no design that meets the targets. ``bias`` says why the method's design may be unsafe.
    """

    d: Array
    assessment: Assessment
    stop: str = ""
    reachable: bool = True
    active: tuple[bool, ...] = ()
    bias: str = ""

    @classmethod
    def unknown(cls, d: Array, targets: Array, stop: str) -> Self:
        return cls(d, Assessment.unknown(len(targets), stop), stop)
