"""This module holds the result of running several methods on one problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from .base import Result, format_pf
from .questions import SHOWN, OverValues, some_rows
from .target import MET, UNDECIDED, Judgement, target_text


@dataclass(frozen=True, kw_only=True)
class Row:
    """A row holds one method's answer. ``calls`` counts the runs it needed, reused ones too."""

    method: str
    pf: float
    beta: float
    interval: tuple[float, float] | None
    calls: int
    seconds: float
    converged: bool
    message: str

    def cells(self) -> tuple[str, ...]:
        """Return the row as text, in the order of the header of `Comparison.table`."""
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
    """A comparison has a table in ``rows``, and each method's whole result in ``results``.

    If the study asks for a curve or a lifetime, the rows belong to the value with the greatest Pf,
    which ``at`` names.
    """

    rows: tuple[Row, ...]
    results: dict[str, Result] = field(repr=False)
    at: str = ""

    def _against(self, beta: float) -> Judgement:
        """Return the verdict on which all methods with an interval agree, or else "undecided"."""
        verdicts = {
            name: result._against(beta).verdict
            for name, result in self.results.items()
            if result._has_interval
        }
        if not verdicts:
            return Judgement(UNDECIDED, "None of these methods gives an interval.")
        distinct = set(verdicts.values())
        verdict = distinct.pop() if len(distinct) == 1 else UNDECIDED
        if verdict == MET and not self.converged:
            return Judgement(UNDECIDED, "Not every method has converged.")
        listed = "; ".join(f"{name}, {own}" for name, own in verdicts.items())
        return Judgement(verdict, f"By each 95% interval: {listed}.")

    def _with_target(self, beta: float) -> Self:
        results = {name: own._with_target(beta) for name, own in self.results.items()}
        return replace(self, target_beta=beta, results=results)

    def _along(self, axes: Sequence[str]) -> Self:
        if "hybrid" not in self.results:
            return super()._along(axes)
        return replace(self, results=self.results | {"hybrid": self.results["hybrid"]._along(axes)})

    def table(self) -> list[tuple[str, ...]]:
        """Return the header and the rows, as text."""
        pf = f"Pf at {self.at}" if self.at else "Pf"
        header = ("method", pf, "β", "95% interval", "calls", "seconds", "converged")
        return [header, *(row.cells() for row in self.rows)]

    def _table_of_values(self, most: int, with_intervals: bool) -> list[tuple[str, ...]]:
        """Return a table of Pf by each method, at up to ``most`` values of a curve or a lifetime.

        Each damage state has its own rows. The table is empty for any other question.
        """
        first, *_ = self.results.values()
        if not isinstance(first, OverValues):
            return []
        shown = set(some_rows(len(first.values), most))
        table = [("Pf at", *self.results)]
        columns = [own._stated_pfs() for own in self.results.values()]
        for k, row in enumerate(zip(*columns, strict=False)):
            if k % len(first.values) in shown:  # The values repeat for each damage state.
                cells = (format_pf(own.pf, own.interval if with_intervals else None) for own in row)
                table.append((row[0].label, *cells))
        return table

    def headline(self) -> list[tuple[str, str]]:
        rows = []
        for name, pf, beta, _, calls, _, converged in self.table()[1:]:
            caution = "" if converged == "yes" else ", NOT CONVERGED"
            rows.append((name, f"Pf {pf}, β {beta}, {calls} calls{caution}"))
        return rows

    def __str__(self) -> str:
        lines = [self.title] if self.title else []
        lines += [self.message, *_aligned(self.table())]
        if of_values := self._table_of_values(SHOWN, with_intervals=False):
            lines += ["", *_aligned(of_values)]
        if self.target_beta is not None:
            lines.append(f"Verdict: {self.verdict} for {target_text(self.target_beta)}")
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])


def _aligned(table: Sequence[tuple[str, ...]]) -> list[str]:
    """Return indented lines, with the first column aligned left and the others right."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join(["", name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in table
    ]
