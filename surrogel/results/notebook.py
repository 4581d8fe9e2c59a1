"""This module renders the summary of a result as HTML, for a notebook."""

import html

from .summary import Cells, Summary, Table

RED, AMBER, GREEN = "#d1403a", "#d9930d", "#2e9668"
TABLE_STYLE = "margin:.5em 0;table-layout:auto"


def _tag(name: str, content: str, style: str = "") -> str:
    return f'<{name} style="text-align:left;{style}">{content}</{name}>'


def _text(text: str) -> str:
    """Return escaped text, isolated so that a right-to-left name does not reorder its line."""
    return f"<bdi>{html.escape(text)}</bdi>"


def _line(text: str, style: str = "") -> str:
    return _tag("div", _text(text), style) if text else ""


def _row(cells: Cells, cell_tag: str = "td") -> str:
    """Return a table row whose first cell is a heading, and whose others have the ``cell_tag``."""
    tags = (_tag(cell_tag if k else "th", _text(cell)) for k, cell in enumerate(cells))
    return f"<tr>{''.join(tags)}</tr>"


def _table(table: Table) -> str:
    rows = _row(table.header, "th") + "".join(map(_row, table.rows))
    legend = "".join(_line(sentence, "font-size:.9em") for sentence in table.legend)
    return _line(table.caption) + _tag("table", rows, TABLE_STYLE) + legend


def html_summary(summary: Summary, converged: bool) -> str:
    """Return the summary as a card in the notebook's own colours and fonts, light or dark."""
    colour = AMBER if summary.warnings else GREEN
    if not converged:
        colour = RED
    figures = (_row((figure.label, figure.value, figure.remark)) for figure in summary.figures)
    parts = [
        _line(summary.title, "font-size:1.15em;font-weight:bold"),
        *(_line(sentence, "font-weight:bold") for sentence in summary.lead),
        _tag("table", "".join(figures), TABLE_STYLE),
        *map(_table, summary.tables),
        *map(_line, summary.notes),
        *(_tag("div", f"<b>Warning:</b> {_text(warning)}") for warning in summary.warnings),
    ]
    # The classes keep MathJax from reading text between two dollar signs as a formula.
    return (
        '<div class="tex2jax_ignore mathjax_ignore" '
        f'style="border-left:4px solid {colour};padding:.2em .9em">{"".join(parts)}</div>'
    )
