"""The sections that say what was analysed: the variables, the model, and what is assumed."""

import re

from ..results.base import Result
from ..results.comparison import Comparison
from ..results.design import DesignResult
from ..results.hybrid import HybridResult
from ..results.questions import LifetimeResult
from .blocks import Listing, ReportSection, ReportTable

ON_ERROR = {
    "raise": "A run without a result would have stopped the analysis.",
    "failure": "A run without a result is taken as a failure of the structure.",
    "skip": "A run without a result is left out.",
}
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
    caption = "The margin, which fails at 0 and below"
    if isinstance(result, DesignResult):
        caption = "The cost, the constraints, and the margins, which fail at 0 and below"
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
    return ReportSection("Model", below=parts) if parts else None


def _dependence(result: Result) -> str:
    inputs = result.inputs
    kinds = {text.partition("(")[0] for text in inputs.variables.values()}
    exceptions = []
    if inputs.correlation or inputs.copulas:
        exceptions.append("the pairs in the table")
    if "Conditional" in kinds:
        exceptions.append("the conditional distributions")
    if inputs.fields:
        exceptions.append("the points within a field")
    if not exceptions:
        return "The variables are independent."
    text = f"The variables are independent, but for {' and '.join(exceptions)}."
    if inputs.correlation:
        text += " A correlation is Pearson's, with a normal copula."
    return text


def _ruled_out(result: Result) -> str:
    each = result.results.values() if isinstance(result, Comparison) else [result]
    for own in each:
        if isinstance(own, HybridResult) and own.ruled_out:
            return str(own.ruled_out)
    if result.method == "monte_carlo":
        return "Each failure region is sampled by its probability, so the interval covers them all."
    return "This analysis sets no bound on a failure region that none of its runs came near."


def assumptions(result: Result, lacking: list[str]) -> ReportSection:
    """List the assumptions. ``lacking`` is what a checker looks for and the result lacks."""
    period = "Pf holds for the period that the distributions of the loads stand for."
    if isinstance(result, LifetimeResult):
        period = "The limit state is checked once in each step, and renewed variables start afresh."
    items = [
        "The model is taken as exact. Its error counts only as far as a variable stands for it.",
        "The distributions are taken as exact, far into their tails. The interval has none of "
        "their error.",
        _dependence(result),
        period,
        "Units are labels. None was converted or checked.",
    ]
    if result.record.on_error in ON_ERROR:
        items.append(ON_ERROR[result.record.on_error])
    if lacking:
        items.append(f"This result has no {' and no '.join(lacking)}.")
    return ReportSection("Assumptions", items=items)


def ruled_out(result: Result) -> ReportSection:
    return ReportSection("What could have been missed", [_ruled_out(result)])
