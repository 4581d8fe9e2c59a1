"""The sections on the variables at failure: partial factors, fields and discrete values."""

import functools

from .. import plots
from ..phrases import plural
from ..results.base import Result
from ..results.first_order import FormResult
from ..results.hybrid import WeightedResult
from ..results.questions import OverValues
from ..results.sampled import ImportanceResult
from .blocks import ReportSection, ReportTable, cell, number, picture, share_table


def factors(result: Result) -> ReportSection | None:
    if not result.design_values or isinstance(result, OverValues):
        return None
    inputs = result.inputs
    columns = {
        "unit": inputs.units,
        "influence α": {name: f"{alpha:+z.3f}" for name, alpha in result.influence.items()},
        "design value": {name: cell(value) for name, value in result.design_values.items()},
        "nominal": {name: number(value) for name, value in inputs.nominals.items()},
        "partial factor": {n: number(v, ".3f") for n, v in result.partial_factors.items()},
    }
    columns = {heading: cells for heading, cells in columns.items() if cells}
    rows = [(n, *(cells.get(n, "") for cells in columns.values())) for n in result.design_values]
    text = [
        "The variables at the first design point. As in EN 1990, the influence α is positive for a "
        "resistance and negative for a load."
    ]
    if result.partial_factors:
        text.append(
            "A partial factor is nominal / design for a resistance, and design / nominal for a "
            "load. The factors belong to the β of that point, and not to any other target."
        )
    text_columns = 2 if "unit" in columns else 1
    table = ReportTable("", ("variable", *columns), rows, text_columns)
    return ReportSection("Design values", text, tables=[table])


def fields(result: Result) -> list[ReportSection]:
    found = []
    for name, own in result.inputs.fields.items():
        text = (
            f"The field has {len(own.points):,} points. Its expansion in "
            f"{plural(own.terms, 'term')} keeps {own.variance_kept:.1%} of the variance."
        )
        plot = functools.partial(plots.field, name=name)
        drawn = picture(plot, result, "The field at the design point")
        found.append(ReportSection(f"The field {name}", [text], drawn))
    return found


def shares(result: Result) -> ReportSection | None:
    if not isinstance(result, WeightedResult | FormResult | ImportanceResult) or not result.shares:
        return None
    tables = [share_table(name, own, result.pf) for name, own in result.shares.items()]
    text = "How the failures are spread over the values of each discrete variable."
    return ReportSection("Discrete variables", [text], tables=tables)
