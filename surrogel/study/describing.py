"""What `surrogel check` shows of a study."""

from collections.abc import Mapping
from typing import Any

from ..model.joint.distribution import pair_text
from ..model.problem import Problem
from ..results.target import target_text
from .reader import Study
from .runner import Overrides, chosen_method, journal_path


def _described(variable: Any, spec: Mapping[str, Any]) -> str:
    """A constant is a plain number, so its unit and note are in its ``spec`` alone."""
    notes = [f"nominal {value:.12g}" for value in [getattr(variable, "nominal", None)] if value]
    notes += [
        f"{share:.1%} of the variance kept"
        for share in [getattr(variable, "variance_kept", 0)]
        if share
    ]
    notes += filter(None, (getattr(variable, key, spec.get(key)) for key in ("unit", "note")))
    return "; ".join([repr(variable), *notes])


def describe(study: Study, given: Overrides) -> str:
    """What was read from the study, for the user to compare with what was meant."""
    problem = study.problem
    design = getattr(problem, "design", {})
    law = problem.joint if isinstance(problem, Problem) else problem._joint
    rows = [
        (name, _described(value, study.specs.get(name, {})))
        for name, value in (design | problem.variables).items()
    ]
    rows += [(f"{a}, {b}", pair_text(value)) for (a, b), value in law.correlation.items()]
    width = max(len(name) for name, _ in rows)
    lines = [f"{study.path}: {study.title}".removesuffix(": ")]
    lines += [f"  {name:<{width}}  {text}" for name, text in rows]
    lines += [f"  {line}" for line in study.limit_state.split("\n")]
    lines += [str(study.question)] * bool(study.question)
    if study.target_beta is not None:
        lines.append(f"Target: {target_text(study.target_beta)}")
    journal = journal_path(study, given) or "none"
    return "\n".join([*lines, f"Method: {chosen_method(study, given)}. Journal: {journal}"])
