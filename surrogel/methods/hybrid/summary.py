"""From the last estimate of an analysis to its result."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...active.estimation.estimator import PfEstimate
from ...active.estimation.sampling import Simulation
from ...active.fits.emulator import Emulator
from ...active.fits.outputs import OutputMargin
from ...active.state import Runs
from ...checks import Array
from ...evaluation.account import Account
from ...evaluation.records.calls import Call, MadeRuns
from ...results.base import Point, at_design_point, run_fields
from ...results.hybrid import HybridResult, ranking_fields
from ...results.probability import Assessment
from ...sampling.ranking import Ranking, rank, shares_of
from .governing import member_labels, named_failures, shares_of_pf
from .sensitivity import sensitivities
from .slices import Slicer


def calls(account: Account, runs: Runs, left_out: Array | None = None) -> list[Call]:
    if not len(runs):
        return []
    made = MadeRuns(runs.x, runs.margins, account.solved.at(runs.x), account.reasons(runs.x))
    names = account.margin_names or account.problem.model.labels
    return made.calls(account.problem.joint, names, account.structure, left_out)


def left_out(runs: Runs, estimate: PfEstimate) -> Array:
    """Return what the fit without each run predicts there, or NaN if it does not hold the run."""
    guesses = estimate.reported.as_returned().left_out(estimate.g)
    fitted = dict(zip(estimate.runs.ids.tolist(), guesses.tolist(), strict=True))
    return np.array([fitted.get(k, np.nan) for k in runs.ids.tolist()])


def findings(
    account: Account,
    estimate: PfEstimate,
    simulation: Simulation,
    pf: float,
    outputs: Emulator | None,
) -> dict[str, Any]:
    """Return what the surrogate tells beside Pf. ``outputs`` is the fit of a solver's outputs."""
    emulator, joint = estimate.reported, account.problem.joint
    origin, used = np.zeros((1, joint.dim)), account.problem.model.used

    def point(u: Array) -> Point:
        safe = emulator.side * emulator.g(u[None] * joint.is_discrete)[0] > 0
        return Point.at(joint, u, 1.0 if safe else -1.0)

    mpps = nearest = origin[:0]
    if 0 < pf < 1:
        mpps, nearest = estimate.mpps, estimate.design_points
    u, weights = simulation.u, simulation.weights[: len(simulation.u)]
    fails = emulator.side * emulator.combine(simulation.margins[: len(u)]) <= 0
    if len(mpps):
        ranking = rank(estimate.density, mpps[0], used, u, weights, fails)
    else:
        ranking = Ranking({}, (), tuple(joint.places), shares_of(joint, u[fails], weights[fails]))
    modes, design_points = tuple(map(point, mpps)), tuple(map(point, nearest))
    forms = list(map(str, emulator.own))
    names = account.margin_names if len(forms) == len(account.margin_names) else ("g",)
    fitted = outputs and outputs.own[0]
    slicer = Slicer(emulator.as_returned(), mpps[0] if len(mpps) else origin[0])
    failures = named_failures(emulator, simulation, names, outputs)
    return {
        "mpps": modes,
        "mpp": modes[0] if modes else None,
        "design_points": design_points,
        **at_design_point(account.problem, design_points[0] if design_points else None),
        **ranking_fields(joint, ranking),
        "sensitivities": sensitivities(emulator, simulation),
        "surrogate": dict(zip(names, forms, strict=True)),
        "surface": slicer.along_first([name for name in ranking.order if name in used]),
        "_slicer": slicer,
        "governing": shares_of_pf(failures),
        "labels": member_labels(failures, outputs, account.remarks.labels),
        "output_errors": fitted.outputs.errors() if isinstance(fitted, OutputMargin) else {},
    }


def result(
    account: Account,
    assessment: Assessment,
    seed: int | None,
    found: dict[str, Any],
    notes: tuple[str, ...],
) -> HybridResult:
    """Return the result, with the fields that were ``found`` and with ``notes`` as warnings."""
    found = dict(found)
    warnings = (*assessment.warnings, *found.pop("warnings", ()), *notes)
    nothing: dict[str, Any] = {
        "method": "hybrid", "mpps": (), "mpp": None, "design_points": (), "importance": {},
        "sensitivities": {}, "surrogate": {}, "surface": None,
    }  # fmt: skip
    fields = run_fields(account, seed, warnings)
    fields["record"] = replace(fields["record"], labels=found.pop("labels", {}))
    return HybridResult(basis=assessment.basis, **assessment.fields(), **(fields | nothing | found))
