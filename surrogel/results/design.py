"""This module holds the result of a reliability-based design optimisation."""

from dataclasses import dataclass, field
from typing import NoReturn

from ..errors import InputError
from ..phrases import listed
from . import wording
from .base import Result
from .summary import Figure, Table
from .target import MET, NOT_MET, UNDECIDED, Judgement, by_beta_interval, of_all

MOST_IN_A_SENTENCE = 4
GOVERNS = "A limit state or a constraint governs if it is what prevents a lower cost."
SEPARATE_TARGETS = (
    "Each target applies to its own limit state. The chance that at least one of them fails is "
    "larger."
)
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

    def _answer(self) -> str:
        if not self.feasible:
            return "No design was shown to be safe enough. The nearest one is given below."
        if not self.converged:
            return f"The best design so far {self._described()}. A cheaper design may exist."
        return f"The cheapest design found {self._described()}."

    def _value_text(self, name: str) -> str:
        return wording.quantity(self.design[name], self.inputs.units.get(name, ""), digits=5)

    def _described(self) -> str:
        """Return the end of a sentence, such as "has b = 200 mm, and costs 5"."""
        costs = f"costs {wording.quantity(self.cost, digits=6)}"
        if len(self.design) > MOST_IN_A_SENTENCE:
            return costs
        values = [f"{name} = {self._value_text(name)}" for name in self.design]
        return f"has {listed(values)}, and {costs}"

    def _lead(self) -> list[str]:
        judgement = self._judgement()
        lead = [f"Target {judgement.verdict}. {self._answer()}"]
        return lead if judgement.verdict == MET else [*lead, judgement.reason]

    def _assumptions(self) -> list[str]:
        if len(self.targets) < 2:
            return super()._assumptions()
        return [SEPARATE_TARGETS, *super()._assumptions()]

    def _notes(self) -> list[str]:
        return [self._scope_of_target(), *super()._notes()]

    def _figures(self) -> list[Figure]:
        remark = (
            "in the units of your cost function"
            if self.feasible
            else "of a design that is not shown to be safe"
        )
        return [Figure("Cost", wording.quantity(self.cost, digits=6), remark)]

    def _answer_tables(self, most: int) -> list[Table]:
        tables = [self._design_table(), self._limit_state_table()]
        if self.constraints:
            rows = [
                (name, wording.quantity(value), self._governs(name))
                for name, value in self.constraints.items()
            ]
            tables.append(Table(("constraint", "value (at least 0 is required)", "governs"), rows))
        if self.trace:
            rows = [
                (f"{p.target_beta:g}", wording.quantity(p.cost, digits=6), trace_outcome(p))
                for p in self.trace
            ]
            caption = "The least cost at other targets:"
            tables.append(Table(("target β", "cost", "search"), rows, caption))
        return tables

    def _design_table(self) -> Table:
        rows = []
        for name in self.design:
            text = self._value_text(name)
            if name in self.at_bounds:
                text += f", on its {self.at_bounds[name]} bound"
            rows.append((name, text))
        return Table(("design variable", "design"), rows)

    def _limit_state_table(self) -> Table:
        verdicts = self._verdicts()
        rows = [
            (
                name,
                wording.beta_text(beta),
                wording.beta_range(*self.intervals[name]),
                f"{self.targets[name]:.4g}",
                verdicts[name],
                self._governs(name),
            )
            for name, beta in self.betas.items()
        ]
        header = ("limit state", "β", "95% interval", "target", "target is", "governs")
        return Table(header, rows, legend=[GOVERNS])

    def _governs(self, name: str) -> str:
        return "yes" if name in self.active else "no"


def trace_outcome(point: TracePoint) -> str:
    """Return in words how the optimisation for one target of the trace ended."""
    if not point.feasible:
        return "not shown to be safe"
    return "converged" if point.converged else "not converged"
