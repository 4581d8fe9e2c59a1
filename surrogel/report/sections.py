"""Which sections a report has, and in what order."""

from collections.abc import Callable
from dataclasses import replace

from .. import plots
from ..results.base import Result
from ..results.comparison import Comparison
from ..results.design import DesignResult
from . import design, evidence, members, model, questions, runs, variables
from .blocks import ReportSection, ReportTable, picture
from .record import record

PARTS = (
    variables.factors,
    members.governing,
    variables.shares,
    evidence.points,
    evidence.importance,
    evidence.convergence,
    evidence.leave_one_out,
    members.outputs,
)


def sections(result: Result) -> list[ReportSection]:
    """Those above the signatures. The table of runs follows these."""
    first, each = questions.sections(result), [result]
    found: list[ReportSection | None] = []
    if isinstance(result, Comparison):
        first, each = [_methods(result)], [*result.results.values()]
        for part in PARTS:
            found += _of_methods(result, part, every=part is evidence.convergence)
    else:
        found = [part(result) for part in PARTS]
    if isinstance(result, DesignResult):
        first = [design.chosen(result), design.tradeoff(result)]
    found += variables.fields(next((own for own in each if own.design_values), result))
    given = model.inputs(result), model.model(result)
    limits = model.assumptions(result, _lacking(each)), model.ruled_out(result)
    last = runs.failed_runs(result), record(result)
    return [section for section in (*first, *given, *found, *limits, *last) if section]


def _lacking(results: list[Result]) -> list[str]:
    lacking = []
    if not any(own.design_values for own in results):
        lacking.append("design values or partial factors, which need a design point")
    elif not any(own.partial_factors for own in results):
        lacking.append("partial factors, which need nominal values")
    if not any(getattr(own, key, None) for own in results for key in ("governing", "components")):
        lacking.append("shares of failure modes, which analyze and form give for several margins")
    return lacking


def _methods(result: Comparison) -> ReportSection:
    header, *rows = result.table()
    plot = picture(plots.comparison, result, "Pf by each method", 0.9 + 0.5 * len(rows))
    if result.target_beta is not None:
        header += ("target",)
        rows = [(*row, str(result.results[row[0]].verdict)) for row in rows]
    stops = [(row.method, row.message) for row in result.rows]
    tables = [
        ReportTable("Why each stopped", ("method", "reason"), stops, 2),
        ReportTable("", header, rows),
    ]
    return ReportSection("Methods", (), plot, tables)


def _of_methods(
    result: Comparison, part: Callable[[Result], ReportSection | None], *, every: bool
) -> list[ReportSection]:
    """The section of every method, or of the first that has it, converged ones first."""
    found = []
    for name, each in sorted(result.results.items(), key=lambda item: not item[1].converged):
        if section := part(each):
            found.append(replace(section, title=f"{section.title}: {name}"))
            if not every:
                break
    return found
