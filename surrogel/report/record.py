"""The sections that say what was run: the inputs, the failed runs, the seed and the versions."""

import re

import numpy as np

from ..model.points import Value
from ..results.base import Estimate, Result, format_point
from ..results.design import DesignResult
from ..results.first_order import FormResult, InverseResult
from ..results.hybrid import HybridResult
from .answer import method_name
from .blocks import Section, Table, number

# A label, which stays as it is, or a number.
_NUMBER = re.compile(r"""'[^']*'|"[^"]*"|(?<![\w.])\d+\.?\d*(?:e[-+]?\d+)?""")
# The parameters of a law with thousands of values are cut to this many characters.
LONGEST = 1500


def is_constant(result: Result, name: str) -> bool:
    return "(" not in result.inputs.variables.get(name, "(")


def _tidy(match: re.Match[str]) -> str:
    """2.1e+11 for 210000000000, and eight digits of a spread that came from a cov."""
    return match[0] if match[0][0] in "'\"" else f"{float(match[0]):.8g}"


def _variable(name: str, text: str) -> tuple[str, str, str]:
    kind, bracket, values = _NUMBER.sub(_tidy, text).partition("(")
    if not bracket:
        return name, "constant", kind
    if not kind.isidentifier() or not values.endswith(")"):  # such as 2*Gamma(a=3) + 1
        return name, "transformed", f"{kind}({values}".replace("=", "\N{NO-BREAK SPACE}")
    values = values.removesuffix(")").replace("=", "\N{NO-BREAK SPACE}")
    if kind == "Design":
        return name, "design variable", values.replace(", ", " to ", 1)
    return name, kind, values[:LONGEST] + "…" * (len(values) > LONGEST)


def _copula(text: str) -> tuple[str, str]:
    _, family, values = text.split("'")
    return family, values.strip(", )").replace("=", "\N{NO-BREAK SPACE}")


def cell(value: Value) -> str:
    """Of a number, a label or a field."""
    if isinstance(value, np.ndarray):
        return f"{number(value.min())} to {number(value.max())}"
    return value if isinstance(value, str) else number(value)


def inputs(result: Result) -> Section:
    rows = [_variable(name, text) for name, text in result.inputs.variables.items()]
    nominals = {name: f"{value:.8g}" for name, value in result.inputs.nominals.items()}
    more = {"nominal": nominals, "unit": result.inputs.units, "note": result.inputs.notes}
    more = {heading: cells for heading, cells in more.items() if cells}
    whole = [(*row, *(cells.get(row[0], "") for cells in more.values())) for row in rows]
    tables = [Table("", ("variable", "kind", "parameters", *more), whole, 3 + len(more))]
    if pairs := [(a, b, f"{value:g}") for a, b, value in result.inputs.correlation]:
        tables.append(Table("", ("variable", "with", "correlation"), pairs, 2))
    if copulas := [(a, b, *_copula(text)) for a, b, text in result.inputs.copulas]:
        tables.append(Table("", ("variable", "with", "copula", "parameters"), copulas, 4))
    formula = result.inputs.limit_state
    text = ["The limit state, which fails at 0 and below:"] * bool(formula)
    return Section("Inputs", text, tables=tables, code=formula)


def _isolated(name: str) -> str:
    """Keeps a right-to-left name from pulling the number beside it to its other side."""
    return name if name.isascii() else f"\N{FIRST STRONG ISOLATE}{name}\N{POP DIRECTIONAL ISOLATE}"


def failed_runs(result: Result) -> Section:
    if not result.failed_runs:
        return Section("Failed runs", ["None."])
    text = f"The model gave no result in {result.failed_runs:,} of its runs."
    if 0 < len(result.failures) < result.failed_runs:
        text += f" {len(result.failures)} of them are listed."
    if isinstance(result, Estimate) and result.pf_extremes:
        text += (
            " Pf rests on the sound runs. It would be {:.4g} if all the skipped ones were safe, "
            "and {:.4g} if all collapsed."
        ).format(*result.pf_extremes)
    rows = []
    for run in result.failures:
        x = {_isolated(name): v for name, v in run.x.items() if not is_constant(result, name)}
        rows.append((format_point(x).replace(" = ", "\xa0=\xa0"), run.reason))
    table = Table("", ("inputs", "reason"), rows, 2)
    return Section("Failed runs", [text], tables=[table] if rows else [])


def versions(result: Result) -> Section:
    rows = [("method", method_name(result))]
    if isinstance(result, FormResult | InverseResult):
        rows.append(("algorithm", f"{result.algorithm}, {result.iterations} iteration(s)"))
    if isinstance(result, HybridResult | DesignResult):
        rows += result.parts.items()
    rows.append(("seed", "none recorded" if result.seed is None else str(result.seed)))
    rows.append(("versions", ", ".join(f"{name} {v}" for name, v in result.versions.items())))
    return Section("Seed and versions", tables=[Table("", (), rows, 2)])
