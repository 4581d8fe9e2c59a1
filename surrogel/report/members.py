"""The sections on what fails, and on the solver's outputs."""

import numpy as np

from .. import plots
from ..plots.members import worst_first
from ..plots.variables import MOST_BARS
from ..results.base import Result
from ..results.first_order import FormResult
from ..results.hybrid import HybridResult
from ..results.wording import beta_text
from .blocks import ReportSection, ReportTable, height_of_bars, number, picture, share_table


def governing(result: Result) -> ReportSection | None:
    if isinstance(result, FormResult) and result.components:
        parts = sorted(result.components, key=lambda part: -part.pf)
        rows = [(part.name, beta_text(part.beta), number(part.pf, ".4g")) for part in parts]
        text = "The table gives each failure mode by itself, by FORM. The likeliest comes first."
        return ReportSection(
            "What governs",
            [text],
            tables=[ReportTable("", ("mode", "its own β", "its own Pf"), rows)],
        )
    if not isinstance(result, HybridResult) or not result.governing:
        return None
    table = share_table("member or mode", result._governing_by_label(), result.pf)
    text = (
        "Where several members or modes fail at once, the one that is deepest in failure takes "
        "the share, so the shares add up to Pf."
    )
    if any(name.endswith("]") for name, *_ in table.rows):
        text += " A number in square brackets is the place in an array, counted from 0."
    plot = picture(plots.governing, result, "Shares of Pf", height_of_bars(len(table.rows)))
    return ReportSection("What governs", [text], plot, [table])


def outputs(result: Result) -> ReportSection | None:
    if not isinstance(result, HybridResult) or not (names := worst_first(result)):
        return None
    rows = []
    for name in names[:MOST_BARS]:
        errors = np.array(result.output_errors[name])
        worst = f"{np.nanmax(errors):.2%}"
        if len(errors) > 1:
            worst += f" at [{np.nanargmax(errors)}]"
        rows.append((name, f"{len(errors):,}", f"{np.nanmedian(errors):.2%}", worst))
    text = (
        "Each run is left out in turn, and its outputs are predicted from the others. The error is "
        "given as a share of the output's scatter over the runs. The runs go where failure is "
        "decided, so an output that does not govern may be known poorly with no harm to Pf."
    )
    plot = picture(
        plots.output_errors, result, "The error of each output", height_of_bars(len(rows))
    )
    table = ReportTable("", ("output", "values", "median error", "largest"), rows)
    return ReportSection("The solver's outputs", [text], plot, [table])
