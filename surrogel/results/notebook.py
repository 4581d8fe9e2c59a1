"""This module renders a result as HTML, for a notebook."""

import html
from typing import Any

RED, AMBER, GREEN = "#d1403a", "#d9930d", "#2e9668"


def _tag(name: str, content: str, style: str = "") -> str:
    return f'<{name} style="text-align:left;{style}">{content}</{name}>'


def _text(text: str) -> str:
    """Return escaped text, isolated so that a right-to-left name does not reorder its line."""
    return f"<bdi>{html.escape(text)}</bdi>"


def _row(cells: tuple[str, ...], cell_tag: str = "td") -> str:
    """Return a table row whose first cell is a heading, and whose others have the ``cell_tag``."""
    tags = (_tag(cell_tag if k else "th", _text(cell)) for k, cell in enumerate(cells))
    return f"<tr>{''.join(tags)}</tr>"


def _border_colour(result: Any) -> str:
    if not result.converged:
        return RED
    return AMBER if result.warnings else GREEN


def html_summary(result: Any) -> str:
    """Return the summary as a card in the notebook's own colours and fonts, light or dark."""
    if hasattr(result, "table"):
        header, *body = result.table()
        rows = [_row(header, "th"), *map(_row, body)]
    else:
        rows = [*map(_row, result.summary())]
    state = "converged" if result.converged else "NOT CONVERGED"
    colour = _border_colour(result)
    parts = []
    if result.title:
        parts.append(_tag("div", _text(result.title), "font-size:1.15em;font-weight:bold"))
    parts += [
        _tag("div", f"<b>{_text(result.method)}: {state}.</b> {_text(result.message)}"),
        _tag("table", "".join(rows), "margin:.5em 0;table-layout:auto"),
        *(_tag("div", f"<b>Warning:</b> {_text(warning)}") for warning in result.warnings),
    ]
    # The classes keep MathJax from reading text between two dollar signs as a formula.
    return (
        '<div class="tex2jax_ignore mathjax_ignore" '
        f'style="border-left:4px solid {colour};padding:.2em .9em">{"".join(parts)}</div>'
    )
