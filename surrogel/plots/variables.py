"""Which variables matter, and how well the surrogate predicts their effect."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..checks import Array, strict_options
from ..results.base import Result
from ..results.first_order import FormResult
from ..results.hybrid import HybridResult
from . import canvas
from .canvas import BLUE, GREY, RED, VERBATIM, NothingToDraw

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More bars than this cannot be labelled in a figure of the usual height.
MOST_BARS = 15
# Margins this many times the typical one would press the rest into a dot on linear axes.
OUTLIER_FACTOR = 30.0
UNRANKED = "not ranked"


def by_size(factors: Mapping[str, float], unranked: Sequence[str]) -> list[str]:
    """Return the ranked names, the largest factor first and any that is not a number last."""
    ranked = [name for name in factors if name not in unranked]
    return sorted(ranked, key=lambda name: -np.nan_to_num(abs(factors[name]), nan=-1))


def label_rows(ax: Axes, names: Sequence[str], longest: int = canvas.LONGEST_NAME) -> None:
    """Name the rows 0, 1, ... from the top."""
    ax.set_yticks(range(len(names)), [canvas.name(name, longest) for name in names], **VERBATIM)
    ax.tick_params(axis="y", length=0)
    spare = 0.6 + max(3 - len(names), 0) / 2  # or one row would fill the frame
    ax.set_ylim(len(names) - 1 + spare, -spare)


@strict_options
def importance(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot the importance factors, largest first; of many variables, the largest fifteen.

    Variables that the density ratio cannot rank come first, with those words for a bar.

    Parameters
    ----------
    result
        A result of `analyze`, `weighted_simulation`, `form` or `sorm`.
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
    >>> ax = sg.plots.importance(sg.form(problem))
    """
    canvas.expect(result, Result, "importance", "the result of an analysis")
    factors: dict[str, float] = getattr(result, "importance", {})
    unranked: Sequence[str] = getattr(result, "unranked", ())
    known = [name for name in by_size(factors, unranked) if np.isfinite(factors[name])]
    if not known and not unranked:
        raise NothingToDraw(
            "This result has no importance factors. They come from analyze, weighted_simulation, "
            "form and sorm, where a failure point is found."
        )
    ax = canvas.axes(ax, result)
    without_bar = unranked[: max(MOST_BARS - len(known), MOST_BARS // 3)]
    shown = [*without_bar, *known][:MOST_BARS]
    sizes = [factors[name] for name in shown[len(without_bar) :]]
    bars = ax.barh(range(len(without_bar), len(shown)), sizes, height=0.62, color=BLUE)
    ax.bar_label(bars, fmt="%.3f", padding=3, size="small")
    for row in range(len(without_bar)):
        words = f" {UNRANKED}: it may matter most"
        ax.text(0, row, words, va="center", size="small", style="italic", color=RED)
    label_rows(ax, shown)
    canvas.few_ticks(ax.xaxis)
    ax.margins(x=0.14)
    if not any(sizes):
        ax.set_xlim(0, 1)
    shares = isinstance(result, FormResult)
    ax.set_xlabel("share of the uncertainty" if shares else "importance (density ratio)")
    if len(shown) < len(factors):
        more = f"; {len(unranked)} {UNRANKED}" if unranked else ""
        canvas.note(ax, f"The largest {len(sizes)} of {len(factors)}{more}")
    canvas.grid(ax, "x")
    return ax


def left_out_pairs(result: HybridResult) -> tuple[Array, Array]:
    """Return the true margins, and the surrogate's prediction of each when fitted without it."""
    pairs = canvas.numbers((run.g, run.left_out) for run in result.runs).reshape(-1, 2)
    true, predicted = pairs[np.isfinite(pairs).all(axis=1)].T
    return true, predicted


@strict_options
def leave_one_out(result: HybridResult, *, ax: Axes | None = None) -> Axes:
    """Plot each run's true margin against that of the surrogate fitted without the run.

    Parameters
    ----------
    result
        A result of `analyze`.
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
    >>> ax = sg.plots.leave_one_out(sg.analyze(problem, rng=0))
    """
    canvas.expect(result, HybridResult, "leave_one_out", "the result of sg.analyze")
    true, predicted = left_out_pairs(result)
    if not len(true):
        raise NothingToDraw("This result holds no leave-one-out predictions.")
    ax = canvas.axes(ax, result)
    both = np.concatenate([true, predicted])
    ends = both.min(), both.max()
    ax.plot(ends, ends, color=GREY, linewidth=0.9, linestyle="--", label="exact")
    if ends[0] <= 0 <= ends[1]:
        ax.axhline(0, color=GREY, linewidth=0.6)
        ax.axvline(0, color=GREY, linewidth=0.6)
    wrong = (true <= 0) != (predicted <= 0)
    for rows, label, colour, marker in ((~wrong, "right", BLUE, "o"), (wrong, "wrong", RED, "X")):
        if rows.any():
            ax.scatter(
                true[rows],
                predicted[rows],
                s=26,
                color=colour,
                marker=marker,
                alpha=0.8,
                linewidths=0,
                zorder=3,
                label=f"{label} sign ({rows.sum()})",
            )
    canvas.few_ticks(ax.xaxis)
    canvas.few_ticks(ax.yaxis)
    typical = np.quantile(np.abs(true), 0.75)
    if np.abs(both).max() > OUTLIER_FACTOR * typical > 0:
        _compress(ax, 10 ** np.floor(np.log10(typical)))
    ax.set(xlabel="true margin g", ylabel="g predicted without that run")
    canvas.legend(ax)
    return ax


def _compress(ax: Axes, linear: float) -> None:
    """Make both axes logarithmic beyond ±``linear``."""
    ax.set_xscale("symlog", linthresh=linear)
    ax.set_yscale("symlog", linthresh=linear)
    ax.autoscale_view()
    for axis in (ax.xaxis, ax.yaxis):
        low, high = axis.get_view_interval()
        decades = int(np.log10(max(-low, high) / linear))
        powers = linear * 10.0 ** np.arange(decades, 0, -(decades // 3 + 1))
        axis.set_ticks([tick for tick in (*-powers, 0, *powers) if low <= tick <= high])
        axis.set_major_formatter(canvas.short)
    canvas.note(ax, f"Logarithmic beyond ±{canvas.short(linear)}")
