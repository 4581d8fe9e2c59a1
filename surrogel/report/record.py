"""The section that identifies an analysis, and says how to repeat it."""

from ..phrases import plural
from ..results.base import Result
from ..results.design import DesignResult
from ..results.first_order import FormResult, InverseResult
from ..results.hybrid import HybridResult
from .blocks import Listing, ReportSection, ReportTable
from .first_page import method_name

UNKNOWN = "not recorded"


def record(result: Result) -> ReportSection:
    own = result.record
    rows = [("date", own.date or UNKNOWN), ("method", method_name(result))]
    if isinstance(result, FormResult | InverseResult):
        rows.append(("algorithm", f"{result.algorithm}, {plural(result.iterations, 'iteration')}"))
    if isinstance(result, HybridResult | DesignResult):
        rows += result.parts.items()
    rows.append(("seed", "none recorded" if result.seed is None else str(result.seed)))
    rows.append(("versions", ", ".join(f"{name} {v}" for name, v in result.versions.items())))
    if own.solver_versions:
        rows.append(("solver's version", "; ".join(own.solver_versions)))
    rows.append(("model's fingerprint", own.fingerprint or UNKNOWN))
    if own.solver_fingerprint:
        rows.append(("solver's fingerprint", own.solver_fingerprint))
    parts: list[ReportTable | Listing] = [ReportTable("", (), rows, text_columns=2)]
    if own.command:
        parts.append(Listing("The command that repeats it", own.command))
    text = ["A fingerprint is a checksum of the model's code and input files."]
    if result.reused:
        text.append(
            f"{plural(result.reused, 'run was', 'runs were')} made earlier and used again. To "
            "repeat the analysis exactly, keep the journal that holds them."
        )
    return ReportSection("Record", text, below=parts)
