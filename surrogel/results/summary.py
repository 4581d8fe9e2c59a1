"""A summary is what `print` shows of a result. This module holds its parts, and lays them out."""

from collections.abc import Sequence
from dataclasses import dataclass, field

Cells = tuple[str, ...]
GAP = "   "
# `Result.summary` lists these under short labels, which programs look up.
SHORT_LABELS = {
    "Reliability index β": "β",
    "Failure probability": "Pf",
    "Runs of the model": "calls",
    "importance ratio": "importance",
}


@dataclass(frozen=True)
class Figure:
    """A figure is one labelled value, with a remark such as its interval."""

    label: str
    value: str
    remark: str = ""

    @property
    def text(self) -> str:
        return f"{self.value} ({self.remark})" if self.remark else self.value


@dataclass(frozen=True)
class Table:
    """The ``caption`` stands above a table, and the ``legend`` below it."""

    header: Cells
    rows: Sequence[Cells]
    caption: str = ""
    legend: Sequence[str] = ()


@dataclass(frozen=True)
class Summary:
    """The ``lead`` holds the sentences that answer the question. The rest supports them."""

    title: str
    lead: Sequence[str]
    figures: Sequence[Figure]
    tables: Sequence[Table] = field(default_factory=tuple)
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def __str__(self) -> str:
        figures = [(figure.label, figure.value, figure.remark) for figure in self.figures]
        paragraphs = [
            [*filter(None, [self.title]), *self.lead],
            _aligned(figures),
            *map(_table_lines, self.tables),
            [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)],
        ]
        return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)

    def rows(self) -> list[tuple[str, str]]:
        """Return the figures, the tables' columns and the notes as (label, text) rows."""
        rows = [(SHORT_LABELS.get(each.label, each.label), each.text) for each in self.figures]
        for table in self.tables:
            for column, heading in enumerate(table.header[1:], start=1):
                cells = [f"{row[0]}: {row[column]}" for row in table.rows if row[column]]
                rows.append((SHORT_LABELS.get(heading, heading), "; ".join(cells)))
        return rows + [("note", note) for note in self.notes]


def _aligned(rows: Sequence[Cells]) -> list[str]:
    """Return indented lines in which the columns are aligned to the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [f"  {GAP.join(map(str.ljust, row, widths))}".rstrip() for row in rows]


def _table_lines(table: Table) -> list[str]:
    caption = [f"  {table.caption}"] if table.caption else []
    legend = [f"  {sentence}" for sentence in table.legend]
    return [*caption, *_aligned([table.header, *table.rows]), *legend]
