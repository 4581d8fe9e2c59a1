"""Several methods on one problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from .base import Result, format_pf
from .questions import SHOWN, OverValues, some_rows
from .target import MET, UNDECIDED, Judgement, target_text


@dataclass(frozen=True, kw_only=True)
class Row:
    """One method's answer. ``calls`` is what it needed, reused runs included."""

    method: str
    pf: float
    beta: float
    interval: tuple[float, float] | None
    calls: int
    seconds: float
    converged: bool
    message: str

    def cells(self) -> tuple[str, ...]:
        return (
            self.method,
            "unknown" if math.isnan(self.pf) else f"{self.pf:.4g}",
            f"{self.beta:.4f}" if math.isfinite(self.beta) else "none",
            f"{self.interval[0]:.4g} to {self.interval[1]:.4g}" if self.interval else "none",
            f"{self.calls:,}",
            f"{self.seconds:.2f}",
            "yes" if self.converged else "NO",
        )


@dataclass(frozen=True, kw_only=True)
class Comparison(Result):
    """``rows`` is the table; ``results`` holds each method's whole result, by name.

    Of a study with a curve or a life, the rows are those ``at`` the value with the greatest Pf.
    """

    rows: tuple[Row, ...]
    results: dict[str, Result] = field(repr=False)
    at: str = ""

    def _against(self, beta: float) -> Judgement:
        """The methods with an interval must agree."""
        with_interval = {name: own for name, own in self.results.items() if own._has_interval}
        each = {name: own._against(beta).verdict for name, own in with_interval.items()}
        if not each:
            return Judgement(UNDECIDED, "None of these methods gives an interval.")
        verdict, *others = set(each.values())
        said = "; ".join(f"{name}, {own}" for name, own in each.items())
        if verdict == MET and not others and not self.converged:
            return Judgement(UNDECIDED, "Not every method has converged.")
        return Judgement(UNDECIDED if others else verdict, f"By each 95% interval: {said}.")

    def _with_target(self, beta: float) -> Self:
        results = {name: own._with_target(beta) for name, own in self.results.items()}
        return replace(self, target_beta=beta, results=results)

    def _along(self, axes: Sequence[str]) -> Self:
        if "hybrid" not in self.results:
            return super()._along(axes)
        return replace(self, results=self.results | {"hybrid": self.results["hybrid"]._along(axes)})

    def table(self) -> list[tuple[str, ...]]:
        """The header and the rows, as text."""
        pf = f"Pf at {self.at}" if self.at else "Pf"
        header = ("method", pf, "β", "95% interval", "calls", "seconds", "converged")
        return [header, *(row.cells() for row in self.rows)]

    def _table_of_values(self, most: int, with_intervals: bool) -> list[tuple[str, ...]]:
        """Pf by each method at up to ``most`` values of a curve or a life, and of each state."""
        first, *_ = self.results.values()
        if not isinstance(first, OverValues):
            return []
        shown = set(some_rows(len(first.values), most))
        table = [("Pf at", *self.results)]
        columns = [own._stated_pfs() for own in self.results.values()]
        for k, row in enumerate(zip(*columns, strict=False)):
            if k % len(first.values) in shown:
                cells = (format_pf(own.pf, own.interval if with_intervals else None) for own in row)
                table.append((row[0].label, *cells))
        return table

    def headline(self) -> list[tuple[str, str]]:
        return [
            (name, f"Pf {pf}, β {beta}, {calls} calls" + ", NOT CONVERGED" * (converged != "yes"))
            for name, pf, beta, _, calls, _, converged in self.table()[1:]
        ]

    def __str__(self) -> str:
        lines = [self.title] if self.title else []
        lines += [self.message, *_aligned(self.table())]
        if of_values := self._table_of_values(SHOWN, with_intervals=False):
            lines += ["", *_aligned(of_values)]
        if self.target_beta is not None:
            lines.append(f"Verdict: {self.verdict} for {target_text(self.target_beta)}")
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])


def _aligned(table: Sequence[tuple[str, ...]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join(["", name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in table
    ]
