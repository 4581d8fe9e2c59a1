"""Measured values against the distributions fitted to them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from ..checks import strict_options
from ..model.data.fitting import Fits
from ..model.data.survival import ranks
from . import canvas
from .canvas import BLUE, GREEN, INK, RED, VERBATIM

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CURVES = ((BLUE, "-"), (RED, "--"), (GREEN, ":"))
# Values closer than this in normal score overlap on the page, so one stands for them all.
RESOLUTION = 0.004
# The curves run this far past the data in normal score: failure is decided out there.
EXTRAPOLATION = 0.6
TICKS = (1e-6, 1e-4, 1e-3, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999, 0.9999, 0.999999)


@strict_options
def probability(fits: Fits, *, ax: Axes | None = None) -> Axes:
    """Plot the values and the three best fits on normal probability paper, to show the tails.

    A censored value has no probability of its own. It is an arrow on the lower edge, and moves the
    exact values above it to their mean ranks.

    Parameters
    ----------
    fits
        The result of `fit_distribution`.
    ax
        The matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import surrogel as sg
    >>> ax = sg.plots.probability(sg.fit_distribution([362, 348, 371, 355, 389, 341, 366]))
    """
    canvas.expect(fits, Fits, "probability", "the result of sg.fit_distribution")
    ax = canvas.axes(ax)
    count, exact = len(fits.values), fits.values[~fits.censored]
    scores = special.ndtri((ranks(fits.censored) - 0.375) / (count + 0.25))  # Blom's positions
    kept = np.unique(np.round(scores / RESOLUTION), return_index=True)[1]
    ax.plot(
        exact[kept],
        scores[kept],
        "o",
        color=INK,
        markersize=3.5,
        markeredgewidth=0,
        alpha=0.6,
        zorder=3,
        label=f"{len(exact):,} values",
    )
    edge = special.ndtri((count - 0.375) / (count + 0.25)) + EXTRAPOLATION
    low, high = fits.values[0], fits.values[-1]
    censored = fits.values[fits.censored]
    if len(censored):
        kept = np.unique(np.round((censored - low) / (high - low), 3), return_index=True)[1]
        ax.plot(
            censored[kept],
            np.full(len(kept), -0.95 * edge),
            ">",
            color=INK,
            markersize=5,
            markerfacecolor="none",
            zorder=3,
            label=f"{len(censored):,} censored: larger than this",
        )
    grid = np.linspace(-edge, edge, 200)
    for fit, (colour, style) in zip(fits, CURVES, strict=False):
        label = f"{fit.name}, AIC {fit.aic:.1f}"
        ax.plot(fit.distribution.from_standard(grid), grid, style, color=colour, label=label)
    ticks = [p for p in TICKS if abs(special.ndtri(p)) <= edge]
    ax.set_yticks(special.ndtri(ticks), [f"{100 * p:g}%" for p in ticks], **VERBATIM)
    ax.set(xlim=(low - (high - low) / 8, high + (high - low) / 8), ylim=(-edge, edge))
    canvas.few_ticks(ax.xaxis)
    ax.set_xlabel(canvas.name(fits.name), **VERBATIM)
    ax.set_ylabel("probability of a lower value")
    canvas.grid(ax)
    canvas.legend(ax, columns=2)
    return ax
