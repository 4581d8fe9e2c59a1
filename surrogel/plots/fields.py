"""A random field as it is at the design point."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks import Array, choice, strict_options
from ..results.base import Result
from . import canvas
from .canvas import BLUE, GREY, RED, VERBATIM, NothingToDraw

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More points than this are drawn as one image, which keeps a report small.
MOST_VECTOR_POINTS = 500


@strict_options
def field(result: Result, *, name: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot a random field at the design point.

    Along a line it stands beside its usual range, and in a plane it is a map. In three dimensions
    the map looks along the shortest side, at the value farthest from the median.

    Parameters
    ----------
    result
        A result with a random field and a design point.
    name
        The name of the field; by default the first.
    ax
        The matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import surrogel as sg
    >>> soil = sg.RandomField(sg.Normal(mean=5, std=1), [0, 1, 2], length=2)
    >>> ax = sg.plots.field(sg.form(sg.Problem({"c": soil}, lambda c: c.mean() - 3)))
    """
    canvas.expect(result, Result, "field", "the result of an analysis")
    fields = result.inputs.fields
    mpp = getattr(result, "mpp", None)
    point = result.design_values or (mpp.x if mpp else {})
    if not fields or not fields.keys() <= point.keys():
        raise NothingToDraw("This result has no random field, or no design point.")
    name = next(iter(fields)) if name is None else choice("field", name, fields)
    ax = canvas.axes(ax, result)
    values = np.asarray(point[name])
    points, band = np.array(fields[name].points), fields[name].band
    label = canvas.with_unit(name, result.inputs.units.get(name))
    extents = np.ptp(points, axis=0)
    dimensions = 2 if np.count_nonzero(extents) > 1 else 1
    axes = sorted(np.argsort(-extents, kind="stable")[:dimensions])
    if len(axes) == 1:
        _draw_profile(ax, points[:, axes[0]], values, band, label)
    else:
        _draw_map(ax, points[:, axes], values, band[1], label)
        ax.set_ylabel("xyz"[axes[1]])
    ax.set_xlabel("xyz"[axes[0]] if len(extents) > 1 else "position")
    canvas.note(ax, f"At the {'design point' if result.design_values else 'MPP'}")
    return ax


def _draw_profile(
    ax: Axes, places: Array, values: Array, band: tuple[float, ...], label: str
) -> None:
    order = np.argsort(places)
    ax.axhspan(band[0], band[2], color=BLUE, alpha=0.12, linewidth=0, label="5% to 95%")
    ax.axhline(band[1], color=GREY, linewidth=0.9, linestyle="--", label="median")
    ax.plot(places[order], values[order], color=RED, linewidth=1.6, label="at failure")
    ax.set_ylabel(label, **VERBATIM)
    canvas.few_ticks(ax.yaxis)
    canvas.legend(ax)


def _draw_map(ax: Axes, places: Array, values: Array, median: float, label: str) -> None:
    deviations = np.abs(values - median)
    order = np.argsort(deviations)  # The most extreme points are drawn last, on top.
    largest = deviations.max() or 1.0
    style: dict[str, Any] = {"cmap": "RdBu", "vmin": median - largest, "vmax": median + largest}
    size = np.clip(45_000 / len(np.unique(places, axis=0)), 3, 160)
    dots = ax.scatter(
        places[order, 0],
        places[order, 1],
        c=values[order],
        s=size,
        marker="s",
        linewidths=0,
        rasterized=len(values) > MOST_VECTOR_POINTS,
        **style,
    )
    ax.figure.colorbar(dots, ax=ax).set_label(label, **VERBATIM)
