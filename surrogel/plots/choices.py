"""Alternatives side by side: methods on one problem, and designs for several targets."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..checks import strict_options
from ..results.comparison import Comparison, Row
from ..results.design import DesignResult, TracePoint
from . import canvas
from .canvas import BLUE, GREY, RED, VERBATIM, NothingToDraw

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# An interval that reaches further than this factor below every estimate leaves the frame.
VIEW_FACTOR = 30.0


@strict_options
def comparison(result: Comparison, *, ax: Axes | None = None) -> Axes:
    """Plot each method's Pf with its 95% interval, and the runs that it took.

    Parameters
    ----------
    result
        A result of `compare`.
    ax
        The matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import surrogel as sg
    >>> problem = sg.Problem({"R": sg.Normal(mean=5, std=1)}, lambda R: R - 2, vectorized=True)
    >>> ax = sg.plots.comparison(sg.compare(problem, methods=["form", "monte_carlo"], rng=0))
    """
    canvas.expect(result, Comparison, "comparison", "the result of sg.compare")
    ax = canvas.axes(ax)
    left, right = _span(result.rows)
    for place, row in enumerate(result.rows):
        _draw_row(ax, row, place, left / VIEW_FACTOR)
    labels = [f"{canvas.name(row.method)}\n{row.calls:,} runs" for row in result.rows]
    ax.set_yticks(range(len(labels)), labels, size="small", **VERBATIM)
    ax.tick_params(axis="y", length=0)
    ax.set(xscale="log", xlim=(left, right), ylim=(len(labels) - 0.5, -0.7))
    where = f" at {result.at}" if result.at else ""
    ax.set_xlabel(f"failure probability Pf{where}, with 95% interval", **VERBATIM)
    canvas.log_ticks(ax.xaxis)
    canvas.grid(ax)
    return ax


def _draw_row(ax: Axes, row: Row, place: int, floor: float) -> None:
    """Draw one method's row. ``floor`` lies outside the frame and stands for 0."""
    colour = BLUE if row.converged else RED
    if row.interval and row.interval[1] > 0:
        ends = [max(end, floor) for end in row.interval]
        ax.plot(ends, [place] * 2, "-|", color=colour, linewidth=1.6)
    if row.pf > 0:
        ax.plot(row.pf, place, "o", color=colour, fillstyle="full" if row.converged else "none")
        text = f"{row.pf:.3g}"
    else:
        text = "no failure found" if row.pf == 0 else "unknown"
    where: dict[str, Any] = {"xy": (0.02, place), "xycoords": ax.get_yaxis_transform()}
    if row.pf > 0 and row.converged:
        where = {"xy": (row.pf, place), "ha": "center"}
    if not row.converged:
        text += ", not converged"
    ax.annotate(
        text, xytext=(0, 6), textcoords="offset points", size="small", color=colour, **where
    )


def _span(rows: tuple[Row, ...]) -> tuple[float, float]:
    """Return the range of Pf to show."""
    estimates = [row.pf for row in rows if row.pf > 0]
    values = estimates + [end for row in rows for end in row.interval or () if end > 0]
    if not values:
        return 1e-6, 1.0
    low, high = max(min(values), min(estimates or values) / VIEW_FACTOR, 1e-250), max(values)
    margin = max((high / low) ** 0.12, 1.05 if estimates else 3.0)
    return low / margin, high * margin


def traced_designs(result: DesignResult) -> list[TracePoint]:
    """Return the trace, and the result's own design if one target holds for every limit state."""
    points = list(result.trace)
    target, *others = set(result.targets.values())
    if not others and all(point.target_beta != target for point in points):
        own = TracePoint(
            target_beta=target,
            cost=result.cost,
            design=result.design,
            betas=result.betas,
            feasible=result.feasible,
            converged=result.converged,
            calls=result.calls - sum(point.calls for point in points),
        )
        points.append(own)
    return sorted(points, key=lambda point: point.target_beta)


@strict_options
def tradeoff(result: DesignResult, *, ax: Axes | None = None) -> Axes:
    """Plot the least cost against the target β, from ``optimize_design(..., trace=[...])``.

    Parameters
    ----------
    result
        A result of `optimize_design`, with a ``trace``.
    ax
        The matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import surrogel as sg
    >>> problem = sg.DesignProblem({"A": sg.Design(1, 9)}, {"F": sg.Normal(mean=3, std=1)},
    ...                            lambda A: A, {"yield": lambda A, F: A - F}, target_beta=3)
    >>> ax = sg.plots.tradeoff(sg.optimize_design(problem, method="pma", trace=[2], rng=0))
    """
    canvas.expect(result, DesignResult, "tradeoff", "the result of sg.optimize_design")
    if not result.trace:
        raise NothingToDraw(
            "This result has one target only. Ask for more, as in "
            "optimize_design(problem, trace=[2, 2.5, 3.5])."
        )
    ax = canvas.axes(ax)
    traced = traced_designs(result)
    settled = [p for p in traced if p.converged]
    unsettled = [p for p in traced if p.feasible and not p.converged]
    unmet = [p for p in traced if not p.feasible and not p.converged]
    for points, label, style, colour in (
        (settled, "cheapest design", "-o", BLUE),
        (unsettled, "not converged", "s", GREY),
        (unmet, "not shown to be safe", "X", RED),
    ):
        if points:
            betas, costs = zip(*((p.target_beta, p.cost) for p in points), strict=True)
            ax.plot(betas, costs, style, color=colour, label=label)
    ax.set(xlabel="target reliability index β", ylabel="cost")
    ax.ticklabel_format(useOffset=False)
    canvas.few_ticks(ax.xaxis)
    canvas.grid(ax)
    canvas.legend(ax)
    return ax
