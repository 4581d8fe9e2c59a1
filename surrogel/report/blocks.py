"""The parts that a page is made of. All their strings are plain text; the template escapes them."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.joint.points import Value
from ..plots.canvas import INK, NothingToDraw
from ..plots.variables import MOST_BARS
from ..results.base import Result

# Half the page on a desk and the whole of it on a phone, so that its text is legible on both.
WIDTH, HEIGHT = 4.7, 3.7
# The characters of a table's row that fit beside a plot on a printed page.
BESIDE = 50
STYLE = {
    "svg.fonttype": "none",  # the browser sets the text, in whatever script
    "svg.hashsalt": "surrogel",  # the same result gives the same bytes
    "font.size": 9.5,
    "axes.edgecolor": "#8a939c",
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}


@dataclass(frozen=True)
class ReportTable:
    """The first ``words`` columns hold text, the others numbers."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int = 1

    @property
    def wide(self) -> bool:
        """Whether it needs the page's whole width. Words can wrap, numbers cannot."""
        columns = zip(*self.rows, *[self.header] * bool(self.header), strict=True)
        widths = [
            max(
                len(part)
                for cell in column
                for part in (cell.split() if k < self.words else [cell]) or [""]
            )
            for k, column in enumerate(columns)
        ]
        return sum(widths) + 2 * len(widths) > BESIDE


@dataclass(frozen=True)
class Picture:
    source: str
    description: str


@dataclass(frozen=True)
class Listing:
    """Text that keeps its lines and spaces."""

    caption: str
    text: str


@dataclass(frozen=True)
class Download:
    name: str
    label: str
    source: str


@dataclass(frozen=True)
class ReportSection:
    """``tables`` stand beside the picture if they fit; what is ``below`` has the whole width."""

    title: str
    text: Sequence[str] = ()
    picture: Picture | None = None
    tables: Sequence[ReportTable] = ()
    items: Sequence[str] = ()
    below: Sequence[ReportTable | Listing] = ()
    download: Download | None = None


def number(value: float | None, form: str = ".5g") -> str:
    if value is None or math.isnan(value):
        return "unknown"
    text = format(value + 0.0, form)
    # 210000 reads better than 2.1e+05, and is no longer.
    return (
        f"{float(text):.0f}"
        if text.endswith(("e+04", "e+05", "e+06"))
        else text.replace("inf", "∞")
    )


def cell(value: Value | tuple[float, ...]) -> str:
    """Of a number, a label or an array."""
    if isinstance(value, np.ndarray | tuple):
        return f"{number(np.min(value), '.4g')} to {number(np.max(value), '.4g')}"
    return value if isinstance(value, str) else number(value)


def is_constant(result: Result, name: str) -> bool:
    return "(" not in result.inputs.variables.get(name, "(")


def share_table(heading: str, shares: Mapping[str, float], pf: float) -> ReportTable:
    """The first of these shares of ``pf``, and the rest in one row."""
    listed = list(shares.items())
    if rest := listed[MOST_BARS:]:
        listed[MOST_BARS:] = [(f"{len(rest):,} others", sum(share for _, share in rest))]
    rows = [(name, f"{share:.1%}", number(share * pf, ".3g")) for name, share in listed]
    return ReportTable("", (heading, "share", "of Pf"), rows)


def picture(
    plot: Callable[..., Any], result: Any, description: str, height: float = HEIGHT
) -> Picture | None:
    """The plot as an embedded image, or ``None`` if the result has nothing for it."""
    from matplotlib import style
    from matplotlib.figure import Figure

    svg = io.BytesIO()
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(WIDTH, height), layout="constrained")
        try:
            plot(result, ax=figure.add_subplot())
        except NothingToDraw:
            return None
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return Picture(
        f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}", description
    )
