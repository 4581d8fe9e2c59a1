"""Describe a study for `surrogel check`."""

from collections.abc import Mapping
from typing import Any

from ..model.joint.distribution import pair_text
from ..model.problem import Problem
from ..results.target import target_text
from .reader import Study
from .runner import Overrides, chosen_method, journal_path


def _describe_variable(variable: Any, spec: Mapping[str, Any]) -> str:
    parts: list[Any] = [repr(variable)]
    if getattr(variable, "nominal", None):
        parts.append(f"nominal {variable.nominal:.12g}")
    if getattr(variable, "variance_kept", None):
        parts.append(f"{variable.variance_kept:.1%} of the variance kept")
    # A constant is a plain number, so its unit and note are in its spec alone.
    parts += [getattr(variable, key, spec.get(key)) for key in ("unit", "note")]
    return "; ".join(filter(None, parts))


def describe(study: Study, overrides: Overrides) -> str:
    """Return what was read from the study, for the user to compare with what was meant."""
    problem = study.problem
    design = getattr(problem, "design", {})
    joint = problem.joint if isinstance(problem, Problem) else problem._joint
    rows = [
        (name, _describe_variable(value, study.specs.get(name, {})))
        for name, value in (design | problem.variables).items()
    ]
    rows += [(f"{a}, {b}", pair_text(value)) for (a, b), value in joint.correlation.items()]
    width = max(len(name) for name, _ in rows)
    lines = [f"{study.path}: {study.title}".removesuffix(": ")]
    lines += [f"  {name:<{width}}  {text}" for name, text in rows]
    lines += [f"  {line}" for line in study.limit_state.split("\n")]
    if study.question:
        lines.append(str(study.question))
    if study.target_beta is not None:
        lines.append(f"Target: {target_text(study.target_beta)}")
    journal = journal_path(study, overrides) or "none"
    return "\n".join([*lines, f"Method: {chosen_method(study, overrides)}. Journal: {journal}"])
