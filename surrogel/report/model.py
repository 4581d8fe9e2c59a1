"""The sections that say what was analysed: the variables and the model."""

import re

from ..phrases import listed
from ..results.base import Result
from ..results.design import DesignResult
from .blocks import Listing, ReportSection, ReportTable

# A label, which stays as it is; the sign after a parameter's name; or a number.
_PIECE = re.compile(r"""'[^']*'|"[^"]*"|=|(?<![\w.])\d+\.?\d*(?:e[-+]?\d+)?""")
# The parameters of a distribution with thousands of values are cut to this many characters.
LONGEST = 1500


def _tidy(match: re.Match[str]) -> str:
    """Write a number to eight digits at most, and a parameter's "=" as a space."""
    if match[0] == "=":
        return "\N{NO-BREAK SPACE}"
    return match[0] if match[0][0] in "'\"" else f"{float(match[0]):.8g}"


def _variable(name: str, text: str) -> tuple[str, str, str]:
    """Return a variable's name, kind and parameters, from its repr."""
    kind, bracket, values = _PIECE.sub(_tidy, text).partition("(")
    if not bracket:
        return name, "constant", kind
    if not kind.isidentifier() or not values.endswith(")"):  # such as 2*Gamma(a=3) + 1
        return name, "transformed", f"{kind}({values}"
    values = values.removesuffix(")")
    if kind == "Design":
        return name, "design variable", values.replace(", ", " to ", 1)
    if len(values) > LONGEST:
        values = f"{values[:LONGEST]}…"
    return name, kind, values


def _copula(text: str) -> tuple[str, str]:
    _, family, values = text.split("'")
    return family, values.strip(", )").replace("=", "\N{NO-BREAK SPACE}")


def inputs(result: Result) -> ReportSection:
    rows = [_variable(name, text) for name, text in result.inputs.variables.items()]
    nominals = {name: f"{value:.8g}" for name, value in result.inputs.nominals.items()}
    more = {"nominal": nominals, "unit": result.inputs.units, "note": result.inputs.notes}
    more = {heading: cells for heading, cells in more.items() if cells}
    whole = [(*row, *(cells.get(row[0], "") for cells in more.values())) for row in rows]
    tables = [
        ReportTable(
            "", ("variable", "kind", "parameters", *more), whole, text_columns=3 + len(more)
        )
    ]
    if pairs := [(a, b, f"{value:g}") for a, b, value in result.inputs.correlation]:
        tables.append(ReportTable("", ("variable", "with", "correlation"), pairs, text_columns=2))
    if copulas := [(a, b, *_copula(text)) for a, b, text in result.inputs.copulas]:
        tables.append(
            ReportTable("", ("variable", "with", "copula", "parameters"), copulas, text_columns=4)
        )
    return ReportSection("Inputs", tables=tables)


def model(result: Result) -> ReportSection | None:
    record, given = result.record, result.inputs.limit_state
    recorded_lines = set(f"{record.solver}\n{record.margin}".split("\n"))
    study_says_more = record.margin and not recorded_lines.issuperset(given.split("\n"))
    caption = "The margin g; failure is g ≤ 0"
    if isinstance(result, DesignResult):
        caption = "The cost, the constraints and the margins; failure is a margin ≤ 0"
    listings = [
        Listing("Each run of the solver", record.solver),
        Listing(caption, record.margin or given),
        Listing("As the study gives it", given if study_says_more else ""),
        Listing("The Python functions that these name", record.code),
    ]
    parts: list[ReportTable | Listing] = [listing for listing in listings if listing.text]
    if outputs := [*record.outputs.items()]:
        parts.insert(
            1,
            ReportTable("How each output is read", ("output", "is read"), outputs, text_columns=2),
        )
    if not parts:
        return None
    text = []
    if versions := [f'"{version}"' for version in record.solver_versions]:
        text.append(f"The solver printed its version as {listed(versions)}.")
    return ReportSection("Model", text, below=parts)


def templates(result: Result) -> ReportSection | None:
    listings = [Listing(name, text) for name, text in result.record.templates.items()]
    text = "In each run, every name in double braces is replaced by its value for that run."
    return ReportSection("The solver's input files", [text], below=listings) if listings else None
