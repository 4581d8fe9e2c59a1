"""How an analysis came to its answer."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..checks import Array, strict_options
from ..results.base import Result
from ..results.design import DesignResult
from ..results.first_order import FormResult, InverseResult
from . import canvas
from .canvas import BLUE, GREY, RED, NothingToDraw

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# First guesses can be decades off. Those beyond this factor of the answer leave the frame.
VIEW_FACTOR = 10.0
# With more steps than this, markers run together.
MOST_MARKERS = 40


@strict_options
def convergence(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot Pf and its 95% interval against the runs of the model.

    Parameters
    ----------
    result
        A result of `analyze` or a sampler.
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
    >>> ax = sg.plots.convergence(sg.monte_carlo(problem, rng=0))
    """
    canvas.expect(result, Result, "convergence", "the result of an analysis")
    steps = [step for step in result.history if step.pf is not None]
    calls, pf = canvas.numbers(s.calls for s in steps), canvas.numbers(s.pf for s in steps)
    low, high = canvas.numbers(s.interval or (None, None) for s in steps).reshape(-1, 2).T
    if not (pf > 0).any() and (high > 0).sum() < 2:
        raise NothingToDraw(
            "This result has no history of a Pf above 0. For FORM, SORM, inverse FORM and design, "
            "use plots.iterations."
        )
    ax = canvas.axes(ax, result)
    bottom, top = _span(pf, low, high)
    floor = bottom / VIEW_FACTOR  # stands for 0, below the frame
    low, high = np.maximum(low, floor), np.maximum(high, floor)
    ax.fill_between(calls, low, high, color=BLUE, alpha=0.18, linewidth=0, label="95% interval")
    ax.plot(calls[[-1, -1]], [low[-1], high[-1]], "-_", color=BLUE, linewidth=1)
    if (pf > 0).any():
        ax.plot(calls, np.maximum(pf, floor), color=BLUE, linewidth=1.6, label="estimate")
    if pf[-1] > 0:
        ax.axhline(pf[-1], color=GREY, linewidth=0.8, linestyle="--", zorder=1)
        ax.plot(calls[-1], pf[-1], "o", color=BLUE, label=f"Pf = {pf[-1]:.4g}")
    else:
        canvas.note(ax, "No failure was found" if pf[-1] == 0 else "Pf is unknown")
    ax.set(yscale="log", ylim=(bottom, top), ylabel="failure probability Pf")
    canvas.log_ticks(ax.yaxis)
    canvas.count_axis(ax, calls, "runs of the model")
    canvas.grid(ax)
    canvas.legend(ax)
    return ax


def _span(pf: Array, low: Array, high: Array) -> tuple[float, float]:
    """Return the range of Pf to show, which always holds the last estimate and its interval."""
    table = np.column_stack([pf, low, high])
    rows = table[(table > 0).any(axis=1)]
    values, last = rows[rows > 0], rows[-1][rows[-1] > 0]
    bottom = max(values.min(), min(last.min(), last[0] / VIEW_FACTOR))
    top = min(values.max(), max(last.max(), last[0] * VIEW_FACTOR))
    if not rows[-1, 1] > 0:  # the interval reaches down to 0
        bottom = min(bottom, last[0] / VIEW_FACTOR)
    return max(bottom / 1.2, 1e-300), min(top * 1.2, 1.02)


@strict_options
def iterations(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot β at each iteration; for inverse FORM the performance g, and for a design its cost.

    Parameters
    ----------
    result
        A result of any single method, or of `optimize_design`.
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
    >>> ax = sg.plots.iterations(sg.form(problem))
    """
    canvas.expect(result, Result, "iterations", "the result of an analysis")
    field, label = "beta", "reliability index β"
    if isinstance(result, FormResult):
        label = "distance β of the trial point"
    elif isinstance(result, InverseResult):
        field, label = "g", "performance g"
    elif isinstance(result, DesignResult):
        field, label = "cost", "cost"
    values = canvas.numbers(getattr(step, field) for step in result.history)
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        raise NothingToDraw(f"This result has no history of a finite {label}.")
    ax = canvas.axes(ax, result)
    steps = np.arange(len(values), dtype=float)
    last = known[-1]
    marker = "o" if len(values) <= MOST_MARKERS else ""
    ax.plot(steps, values, color=BLUE, marker=marker, markersize=4, linewidth=1.4)
    ax.plot(
        last,
        values[last],
        "o",
        color=BLUE if result.converged else RED,
        markersize=8,
        label=f"last: {values[last]:.5g}, after {result.history[last].calls:,} runs",
    )
    ax.set_ylabel(label)
    ax.ticklabel_format(axis="y", useOffset=False)
    canvas.count_axis(ax, steps, "iteration")
    canvas.grid(ax)
    canvas.legend(ax)
    return ax
