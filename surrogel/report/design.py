"""The sections that only the report of a design has."""

from .. import plots
from ..plots.choices import traced_designs
from ..results.design import DesignResult, trace_outcome
from ..results.wording import beta_text
from .blocks import ReportSection, ReportTable, number, picture


def chosen(result: DesignResult) -> ReportSection:
    def active(name: str) -> str:
        return "yes" if name in result.active else "no"

    values = [
        (name, number(value, ".6g"), result.at_bounds.get(name, "no"))
        for name, value in result.design.items()
    ]
    verdicts = result._verdicts()
    limits = [
        (
            name,
            beta_text(beta),
            " to ".join(number(end, ".3f") for end in result.intervals[name]),
            number(result.targets[name], ".4g"),
            verdicts[name],
            active(name),
        )
        for name, beta in result.betas.items()
    ]
    constraints = [(name, number(v, ".4g"), active(name)) for name, v in result.constraints.items()]
    tables = [
        ReportTable("", ("design variable", "value", "on a bound"), values),
        ReportTable(
            "", ("limit state", "β", "95% interval", "target", "verdict", "governs"), limits
        ),
        ReportTable("", ("constraint", "value (met at 0 and above)", "governs"), constraints),
    ]
    return ReportSection(
        "Design" if result.feasible else "Nearest design, not shown to be safe",
        ["A limit state or constraint governs if it is what prevents a lower cost."],
        tables=[table for table in tables if table.rows],
    )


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
