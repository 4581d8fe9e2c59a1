"""The section that only the report of a design has."""

from .. import plots
from ..plots.choices import traced_designs
from ..results.design import DesignResult, trace_outcome
from .blocks import ReportSection, ReportTable, number, picture


def tradeoff(result: DesignResult) -> ReportSection | None:
    plot = picture(plots.tradeoff, result, "Cost against the target β")
    rows = [
        (
            f"{point.target_beta:g}",
            number(point.cost, ".6g"),
            f"{point.calls:,}",
            trace_outcome(point),
        )
        for point in traced_designs(result)
    ]
    table = ReportTable("", ("target β", "cost", "runs", "outcome"), rows)
    text = "The least cost found when every limit state has the same target."
    return ReportSection("Cost against target", [text], plot, [table]) if plot else None
