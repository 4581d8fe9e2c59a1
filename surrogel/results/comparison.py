"""Several methods on one problem."""

import math
from dataclasses import dataclass, field

from .base import Estimate, Result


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
    """``rows`` is the table; ``results`` holds each method's whole result, by name."""

    rows: tuple[Row, ...]
    results: dict[str, Estimate] = field(repr=False)

    def table(self) -> list[tuple[str, ...]]:
        """The header and the rows, as text."""
        header = ("method", "Pf", "β", "95% interval", "calls", "seconds", "converged")
        return [header, *(row.cells() for row in self.rows)]

    def headline(self) -> list[tuple[str, str]]:
        return [
            (name, f"Pf {pf}, β {beta}, {calls} calls" + ", NOT CONVERGED" * (converged != "yes"))
            for name, pf, beta, _, calls, _, converged in self.table()[1:]
        ]

    def __str__(self) -> str:
        table = self.table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [self.title] * bool(self.title) + [self.message]
        for name, *cells in table:
            numbers = map(str.rjust, cells, widths[1:])
            lines.append("  ".join(["", name.ljust(widths[0]), *numbers]))
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])
