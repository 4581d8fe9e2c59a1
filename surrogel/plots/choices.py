"""Alternatives side by side: methods on one problem, and designs for several targets."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..checks import strict_options
from ..results.comparison import Comparison, Row
from ..results.design import DesignResult
from . import canvas
from .canvas import BLUE, GREY, RED, VERBATIM, NothingToDraw

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# An interval that reaches further than this factor below every estimate leaves the frame.
REACH = 30.0


@strict_options
def comparison(result: Comparison, *, ax: Axes | None = None) -> Axes:
    """Each method's Pf with its 95% interval, and the calls that it took."""
    canvas.expect(result, Comparison, "comparison", "the result of sg.compare")
    ax = canvas.axes(ax)
    left, right = _span(result.rows)
    for place, row in enumerate(result.rows):
        colour = BLUE if row.converged else RED
        if row.interval and row.interval[1] > 0:
            ends = [max(end, left / REACH) for end in row.interval]
            ax.plot(ends, [place] * 2, "-|", color=colour, linewidth=1.6)
        if row.pf > 0:
            ax.plot(
                row.pf, place, "o", color=colour, markerfacecolor=colour if row.converged else "w"
            )
        value = f"{row.pf:.3g}" if row.pf > 0 else "no failure found" if row.pf == 0 else "unknown"
        ax.annotate(
            value + ", not converged" * (not row.converged),
            (row.pf, place) if row.pf > 0 and row.converged else (0.02, place),
            xycoords="data" if row.pf > 0 and row.converged else ax.get_yaxis_transform(),
            ha="center" if row.pf > 0 and row.converged else "left",
            xytext=(0, 6), textcoords="offset points", size="small", color=colour,
        )  # fmt: skip
    labels = [f"{canvas.name(row.method)}\n{row.calls:,} calls" for row in result.rows]
    ax.set_yticks(range(len(labels)), labels, size="small", **VERBATIM)
    ax.tick_params(axis="y", length=0)
    ax.set(xscale="log", xlim=(left, right), ylim=(len(labels) - 0.5, -0.7))
    ax.set_xlabel("failure probability Pf, with 95% interval")
    canvas.log_ticks(ax.xaxis)
    canvas.grid(ax)
    return ax


def _span(rows: tuple[Row, ...]) -> tuple[float, float]:
    estimates = [row.pf for row in rows if row.pf > 0]
    values = estimates + [end for row in rows for end in row.interval or () if end > 0]
    if not values:
        return 1e-6, 1.0
    low, high = max(min(values), min(estimates or values) / REACH, 1e-250), max(values)
    margin = max((high / low) ** 0.12, 1.05 if estimates else 3.0)
    return low / margin, high * margin


@strict_options
def tradeoff(result: DesignResult, *, ax: Axes | None = None) -> Axes:
    """The least cost against the target β, from ``optimize_design(..., trace=[...])``."""
    canvas.expect(result, DesignResult, "tradeoff", "the result of sg.optimize_design")
    if not result.trace:
        raise NothingToDraw(
            "This result has one target only. Ask for more, as in "
            "optimize_design(problem, trace=[2, 2.5, 3.5])."
        )
    ax = canvas.axes(ax)
    settled = [p for p in result.trace if p.converged]
    unsettled = [p for p in result.trace if p.feasible and not p.converged]
    unmet = [p for p in result.trace if not p.feasible and not p.converged]
    for points, label, style, colour in (
        (settled, "cheapest design", "-o", BLUE),
        (unsettled, "not converged", "s", GREY),
        (unmet, "target not met", "X", RED),
    ):
        if points:
            betas, costs = zip(*((p.target_beta, p.cost) for p in points), strict=True)
            ax.plot(betas, costs, style, color=colour, label=label)
    ax.set(xlabel="target reliability index β", ylabel="cost")
    ax.ticklabel_format(useOffset=False)
    canvas.grid(ax)
    canvas.legend(ax)
    return ax
