"""This module holds the result of a reliability-based design optimisation."""

import math
from dataclasses import dataclass, field
from typing import NoReturn

from ..errors import InputError
from .base import Result, format_point
from .target import MET, NOT_MET, UNDECIDED, Judgement, by_beta_interval, of_all

CORRECTED = (
    "This design does not meet its target: the whole 95% interval of a β lies below it. It was "
    "stored as feasible and converged by an earlier version, and is neither. Optimise it again."
)


@dataclass(frozen=True, kw_only=True)
class TracePoint:
    """This is the design found when every limit state has the target ``target_beta``.

    ``calls`` counts the model runs that this target added to those before it.
    """

    target_beta: float
    cost: float
    design: dict[str, float]
    betas: dict[str, float]
    feasible: bool
    converged: bool
    calls: int


@dataclass(frozen=True, kw_only=True)
class DesignResult(Result):
    """This holds the cheapest ``design`` that was found to meet the ``targets``.

    If none is ``feasible``, it holds the design that comes nearest to them. A design whose
    ``verdict`` is "not met" is never ``feasible``, nor ``converged``. A converged design of the
    hybrid method is "met".

    ``betas`` and their 95% ``intervals`` are by limit state: infinite where no failure was
    found, NaN where unknown. ``constraints`` holds the deterministic constraints' values.
    ``active`` names the limit states and constraints that prevent a lower cost, and ``at_bounds``
    the design variables that lie on their "lower" or "upper" bound. ``parts`` names the surrogate,
    the learning function and the optimiser.
    """

    design: dict[str, float]
    cost: float
    feasible: bool
    betas: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    targets: dict[str, float]
    constraints: dict[str, float]
    active: tuple[str, ...]
    at_bounds: dict[str, str]
    trace: tuple[TracePoint, ...] = field(default=(), repr=False)
    parts: dict[str, str] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        # A file from an earlier release may call a design feasible that misses its target.
        if self.feasible and NOT_MET in self._verdicts().values():
            object.__setattr__(self, "feasible", False)
            object.__setattr__(self, "converged", False)
            object.__setattr__(self, "message", CORRECTED)
        super().__post_init__()

    def _verdicts(self) -> dict[str, str]:
        """Return the verdict on each limit state."""
        return {
            name: by_beta_interval(interval, self.targets[name], self.converged)
            for name, interval in self.intervals.items()
        }

    def _judgement(self) -> Judgement:
        verdicts = self._verdicts()
        verdict = of_all(verdicts.values())
        names = ", ".join(name for name in verdicts if verdicts[name] == verdict)
        if verdict == UNDECIDED and not self.converged:
            return Judgement(verdict, "The optimisation has not converged.")
        reasons = {
            MET: "The whole 95% interval of each β lies above its target.",
            NOT_MET: f"The whole 95% interval of β lies below the target for {names}.",
            UNDECIDED: "An optimum lies on its target, so the 95% interval of β reaches below it "
            f"for {names}. Round the design to the safe side, and analyse that.",
        }
        return Judgement(verdict, reasons[verdict])

    def _with_target(self, beta: float) -> NoReturn:
        raise InputError("A design has the targets of its problem; leave out target_beta.")

    def headline(self) -> list[tuple[str, str]]:
        label = "design" if self.feasible else "design (not shown to be safe)"
        rows = [(label, format_point(self.design, len(self.design))), ("cost", f"{self.cost:.6g}")]
        rows += [(f"β of {name}", self._beta_text(name)) for name in self.betas]
        for name, value in self.constraints.items():
            rows.append((name, self._mark_if_active(name, f"{value:.4g}")))
        if self.at_bounds:
            bounds = ", ".join(f"{name} ({side})" for name, side in self.at_bounds.items())
            rows.append(("on a bound", bounds))
        return rows + [(f"cost at β {p.target_beta:g}", _trace_text(p)) for p in self.trace]

    def _beta_text(self, name: str) -> str:
        beta = self.betas[name]
        low, high = self.intervals[name]
        if math.isnan(beta):
            text = "unknown"
        elif math.isinf(beta):
            text = "no failure found" if beta > 0 else "always fails"
        elif math.isinf(high):
            text = f"{beta:.3f}  (at least {low:.3f})"
        else:
            text = f"{beta:.3f}  (95% interval {low:.3f} to {high:.3f})"
        return self._mark_if_active(name, f"{text}, target {self.targets[name]:.4g}")

    def _mark_if_active(self, name: str, text: str) -> str:
        return f"{text}, active" if name in self.active else text


def trace_outcome(point: TracePoint) -> str:
    """Return in words how the optimisation for one target of the trace ended."""
    if not point.feasible:
        return "not shown to be safe"
    return "converged" if point.converged else "not converged"


def _trace_text(point: TracePoint) -> str:
    outcome = trace_outcome(point)
    return f"{point.cost:.6g}" if point.converged else f"{point.cost:.6g} ({outcome})"
