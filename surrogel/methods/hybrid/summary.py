"""From the last estimate of an analysis to its result."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...active.emulator import Emulator
from ...active.estimator import PfEstimate
from ...active.outputs import OutputMargin
from ...active.sampling import Simulation
from ...active.state import Runs
from ...checks import Array
from ...evaluation.gate import Account
from ...evaluation.solved import plain_outputs
from ...results.base import Point, at_design_point, run_fields
from ...results.hybrid import Call, HybridResult, Slice, ranking_fields
from ...sampling.ranking import Ranking, rank, shares_of
from .governing import governing
from .sensitivity import sensitivities
from .verdict import Verdict

SLICE_POINTS = 41


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def calls(account: Account, runs: Runs, left_out: Array | None = None) -> tuple[Call, ...]:
    if not len(runs):
        return ()
    law, values = account.problem.law, account.structure.combine(runs.margins)
    guesses = np.full(len(runs), np.nan) if left_out is None else left_out
    fails = [None if np.isnan(g) else bool(g <= 0) for g in values]
    outputs = map(plain_outputs, account.solved.at(runs.x))
    columns = map(law.named, runs.x), map(_finite, values), fails, map(_finite, guesses), outputs
    return tuple(map(Call, *columns))


def _fitted_or_skipped(account: Account, estimate: PfEstimate) -> tuple[Call, ...]:
    runs, skips = estimate.runs, estimate.skips
    others = skips.runs[skips.skipped & ~skips.lasting]
    left_out = estimate.reported.as_returned().left_out(estimate.g)
    order = np.argsort((runs := runs + others).ids)
    return calls(account, runs[order], np.append(left_out, np.full(len(others), np.nan))[order])


def _slice(
    emulator: Emulator, through: Array, order: Sequence[str], used: Sequence[str]
) -> Slice | None:
    law = emulator.coordinates.law
    names = [name for name in order if name in used and name not in law.discrete | law.fields]
    if not (axes := sorted(map(law.column, names[:2]))):
        return None
    grid = np.linspace(-1, 1, SLICE_POINTS) * max(float(np.linalg.norm(through)) + 1.5, 4)
    z = np.tile(law.correlate(through), (SLICE_POINTS ** len(axes), 1))
    z[:, axes] = np.reshape(np.meshgrid(*[grid] * len(axes)), (len(axes), -1)).T
    g = emulator.structure.combine(emulator.values(law.decorrelate(z)))
    rows = tuple(tuple(float(f"{v:.4g}") for v in row) for row in g.reshape(-1, SLICE_POINTS))
    first, *second = (tuple(law.marginals[k].from_standard(grid).tolist()) for k in axes)
    return Slice(tuple(law.names[k] for k in axes), first, second[0] if second else (), rows)


def findings(
    account: Account,
    estimate: PfEstimate,
    simulation: Simulation,
    pf: float,
    outputs: Emulator | None,
) -> dict[str, Any]:
    """All that the surrogate tells beside Pf. ``outputs`` is the fit of a solver's outputs."""
    emulator, law = estimate.reported, account.problem.law
    origin, used = np.zeros((1, law.dim)), account.problem.model.used

    def point(u: Array) -> Point:
        safe = emulator.side * emulator.g(u[None] * law.stepped)[0] > 0
        return Point.at(law, u, 1.0 if safe else -1.0)

    mpps = nearest = origin[:0]
    if 0 < pf < 1:
        mpps, nearest = estimate.mpps, estimate.design_points
    u, weights = simulation.u, simulation.weights[: len(simulation.u)]
    fails = emulator.side * emulator.combine(simulation.margins[: len(u)]) <= 0
    if len(mpps):
        ranking = rank(estimate.density, mpps[0], used, u, weights, fails)
    else:
        ranking = Ranking({}, (), tuple(law.places), shares_of(law, u[fails], weights[fails]))
    modes, design_points = tuple(map(point, mpps)), tuple(map(point, nearest))
    forms = list(map(str, emulator.own))
    names = account.margin_names if len(forms) == len(account.margin_names) else ("g",)
    fitted = outputs and outputs.own[0]
    return {
        "mpps": modes,
        "mpp": modes[0] if modes else None,
        "design_points": design_points,
        **at_design_point(account.problem, design_points[0] if design_points else None),
        **ranking_fields(law, ranking),
        "sensitivities": sensitivities(emulator, simulation),
        "surrogate": dict(zip(names, forms, strict=True)),
        "runs": _fitted_or_skipped(account, estimate),
        "surface": _slice(
            emulator.as_returned(), mpps[0] if len(mpps) else origin[0], ranking.order, used
        ),
        "governing": governing(emulator, simulation, names, outputs),
        "output_errors": fitted.outputs.errors() if isinstance(fitted, OutputMargin) else {},
    }


def result(
    account: Account,
    verdict: Verdict,
    seed: int | None,
    found: dict[str, Any],
    notes: tuple[str, ...],
) -> HybridResult:
    """``found`` holds the fields that there was something to find for; ``notes`` are warnings."""
    found = dict(found)
    warnings = (*verdict.warnings, *found.pop("warnings", ()), *notes)
    nothing: dict[str, Any] = {
        "method": "hybrid", "mpps": (), "mpp": None, "design_points": (), "importance": {},
        "sensitivities": {}, "surrogate": {}, "surface": None,
    }  # fmt: skip
    return HybridResult(
        converged=verdict.converged,
        message=verdict.message,
        basis=verdict.basis,
        pf_extremes=verdict.extremes,
        **verdict.pf.fields(),
        **run_fields(account, seed, warnings),
        **(nothing | found),
    )
