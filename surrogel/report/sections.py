"""Which sections a report has, and in what order."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from .. import plots
from ..results.base import Result
from ..results.comparison import Comparison
from ..results.design import DesignResult
from . import design, evidence, members, model, questions, runs, variables
from .blocks import ReportSection, ReportTable, picture
from .record import record

FINDINGS = (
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
    """Return the sections above the signatures. The table of runs follows those."""
    results = list(result.results.values()) if isinstance(result, Comparison) else [result]
    with_design_point = next((own for own in results if own.design_values), result)
    every = [
        *_opening(result),
        model.inputs(result),
        model.model(result),
        *_findings(result),
        *variables.fields(with_design_point),
        model.assumptions(result, _lacking(results)),
        model.ruled_out(result),
        runs.failed_runs(result),
        record(result),
    ]
    return [section for section in every if section]


def _opening(result: Result) -> Sequence[ReportSection | None]:
    if isinstance(result, Comparison):
        return [_methods(result), *questions.compared(result)]
    if isinstance(result, DesignResult):
        return [design.chosen(result), design.tradeoff(result)]
    return questions.sections(result)


def _findings(result: Result) -> Sequence[ReportSection | None]:
    if not isinstance(result, Comparison):
        return [part(result) for part in FINDINGS]
    found = []
    for part in FINDINGS:
        found += _of_methods(result, part, every=part is evidence.convergence)
    return found


def _lacking(results: Sequence[Result]) -> list[str]:
    """Return what a checking engineer looks for, and none of these results has."""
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
        ReportTable("Why each stopped", ("method", "reason"), stops, text_columns=2),
        ReportTable("", header, rows),
    ]
    return ReportSection("Methods", (), plot, tables)


def _of_methods(
    result: Comparison, part: Callable[[Result], ReportSection | None], *, every: bool
) -> list[ReportSection]:
    """Return the section of every method, or of the first that has it, converged ones first."""
    found = []
    for name, each in sorted(result.results.items(), key=lambda item: not item[1].converged):
        if section := part(each):
            found.append(replace(section, title=f"{section.title}: {name}"))
            if not every:
                break
    return found
