"""Which members fail, and how well the surrogate fits each output of the solver."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..checks import strict_options
from ..results.hybrid import HybridResult
from . import canvas
from .canvas import BLUE, NothingToDraw
from .variables import MOST_BARS, label_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A smaller error is rounding, and would stretch the axis for nothing.
SMALLEST_ERROR = 1e-6
# Of a long array so many errors are drawn, evenly by size.
MOST_DOTS = 200
# This is room for "flanges (element 2120, point 3, von Mises)".
LONGEST_LABEL = 44


def _finish_rows(ax: Axes, names: list[str], count: int, which: str) -> None:
    label_rows(ax, names, LONGEST_LABEL)
    if len(names) < count:
        canvas.note(ax, f"The {which} {len(names)} of {count}")
    canvas.grid(ax, "x")


@strict_options
def governing(result: HybridResult, *, ax: Axes | None = None) -> Axes:
    """Plot each member's or mode's share of Pf, largest first; of many, the largest fifteen.

    Parameters
    ----------
    result
        A result of `analyze`, with several members or modes.
    ax
        The matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import surrogel as sg
    >>> model = sg.Model(lambda F: {"stress": [F, -F / 2]}, lambda stress: 8 - abs(stress))
    >>> problem = sg.Problem({"F": sg.Normal(mean=5, std=1)}, model)
    >>> ax = sg.plots.governing(sg.analyze(problem, rng=0))
    """
    canvas.expect(result, HybridResult, "governing", "the result of sg.analyze")
    if not result.governing:
        raise NothingToDraw("This result has one margin only, or no failure to share out.")
    ax = canvas.axes(ax, result)
    by_label = result._governing_by_label()
    shown = list(by_label)[:MOST_BARS]
    shares = [100 * by_label[name] for name in shown]
    bars = ax.barh(range(len(shown)), shares, height=0.62, color=BLUE)
    ax.bar_label(bars, fmt="%.1f", padding=3, size="small")
    canvas.few_ticks(ax.xaxis)
    ax.margins(x=0.14)
    ax.set_xlabel("share of Pf, %")
    _finish_rows(ax, shown, len(result.governing), "largest")
    return ax


def worst_first(result: HybridResult) -> list[str]:
    """Return the names of the outputs whose error is known, the largest error first."""
    errors = {name: canvas.numbers(values) for name, values in result.output_errors.items()}
    known = [name for name, values in errors.items() if not np.isnan(values).all()]
    return sorted(known, key=lambda name: -np.nanmax(errors[name]))


@strict_options
def output_errors(result: HybridResult, *, ax: Axes | None = None) -> Axes:
    """Plot each output's leave-one-out error over its scatter, with a dot for each value.

    Parameters
    ----------
    result
        A result of `analyze`, on a `Model`.
    ax
        The matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import surrogel as sg
    >>> model = sg.Model(lambda F: {"stress": [F, -F / 2]}, lambda stress: 8 - abs(stress))
    >>> problem = sg.Problem({"F": sg.Normal(mean=5, std=1)}, model)
    >>> ax = sg.plots.output_errors(sg.analyze(problem, rng=0))
    """
    canvas.expect(result, HybridResult, "output_errors", "the result of sg.analyze")
    if not (names := worst_first(result)):
        raise NothingToDraw("This result holds no errors of outputs; they need an sg.Model.")
    ax = canvas.axes(ax, result)
    low = high = 1.0
    for row, name in enumerate(names[:MOST_BARS]):
        errors = np.sort(np.maximum(canvas.numbers(result.output_errors[name]), SMALLEST_ERROR))
        errors = errors[~np.isnan(errors)]
        errors = errors[np.linspace(0, len(errors) - 1, min(len(errors), MOST_DOTS)).astype(int)]
        ax.scatter(100 * errors, [row] * len(errors), s=26, color=BLUE, alpha=0.6, linewidths=0)
        low, high = min(low, 100 * errors[0]), max(high, 100 * errors[-1])
    ax.set_xlim(low / 3, high * 3)
    ax.set(xscale="log", xlabel="leave-one-out error, % of the scatter")
    canvas.log_ticks(ax.xaxis)
    _finish_rows(ax, names[:MOST_BARS], len(names), "worst")
    return ax
