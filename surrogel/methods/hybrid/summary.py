"""From the state of a finished analysis to its result."""

import math
from typing import Any

import numpy as np

from ...checks import Array
from ...results.base import Point, run_fields
from ...results.hybrid import Call, HybridResult, Slice, ranking_fields
from ...sampling.ranking import Ranking, rank
from .belief import Belief
from .calls import Calls
from .cloud import Tally
from .learning import Learner
from .sensitivity import sensitivities
from .verdict import Verdict
from .what_if import Reweigher

SLICE_POINTS = 41


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def runs(calls: Calls, left_out: Array | None = None) -> tuple[Call, ...]:
    if not len(calls.u):
        return ()
    law = calls.coordinates.law
    guesses = np.full(len(calls.u), np.nan) if left_out is None else left_out
    return tuple(
        Call(law.named(x), _finite(g), None if np.isnan(g) else bool(g <= 0), _finite(guess))
        for x, g, guess in zip(law.to_x(calls.u), calls.g, guesses, strict=True)
    )


def _slice(belief: Belief, through: Array, order: tuple[str, ...]) -> Slice:
    law = belief.coordinates.law
    ranked = sorted(belief.coordinates.columns, key=lambda k: order.index(law.names[k]))
    axes = sorted(ranked[:2])
    grid = np.linspace(-1, 1, SLICE_POINTS) * max(float(np.linalg.norm(through)) + 1.5, 4)
    z = np.tile(law.correlate(through), (SLICE_POINTS ** len(axes), 1))
    z[:, axes] = np.reshape(np.meshgrid(*[grid] * len(axes)), (len(axes), -1)).T
    views = belief.coordinates(law.decorrelate(z))
    g = belief.structure.combine(
        np.column_stack([m.committee.predict(views)[0] for m in belief.margins])
    )
    rows = tuple(tuple(float(f"{v:.4g}") for v in row) for row in g.reshape(-1, SLICE_POINTS))
    first, *second = (tuple(law.marginals[k].from_standard(grid).tolist()) for k in axes)
    return Slice(tuple(law.names[k] for k in axes), first, second[0] if second else (), rows)


def findings(learner: Learner, tally: Tally, surrogate: Verdict) -> dict[str, Any]:
    """All that the surrogate tells beside Pf."""
    belief, calls, pf = learner.reported, learner.calls, surrogate.figure.value
    law, origin = calls.coordinates.law, np.zeros(calls.coordinates.law.dim)
    sign = 1.0 if belief.side * belief.g(origin[None])[0] > 0 else -1.0
    peaks = learner.peaks()
    mpps, nearest = (peaks.mpps, peaks.design_points) if 0 < pf < 1 else (origin[:0],) * 2
    ranking = Ranking({}, (), law.names)
    if len(mpps):
        kept, used = len(tally.u), calls.gate.problem.model.used
        rare = belief.side * belief.structure.combine(tally.margins[:kept]) <= 0
        ranking = rank(learner.density, mpps[0], used, tally.u, tally.weights[:kept], rare)
    forms = (str(margin.committee.members[0].form) for margin in belief.own)
    seed = int(learner.rng.integers(2**32))
    return {
        "mpps": tuple(Point.at(law, u, sign) for u in mpps),
        "mpp": Point.at(law, mpps[0], sign) if len(mpps) else None,
        "design_points": tuple(Point.at(law, u, sign) for u in nearest),
        **ranking_fields(law, ranking),
        "sensitivities": sensitivities(belief, tally),
        "surrogate": dict(zip(calls.gate.margin_names, forms, strict=True)),
        "runs": runs(calls, belief.left_out(calls.g)),
        "surface": _slice(belief, mpps[0] if len(mpps) else origin, ranking.order),
        "_reweigh": Reweigher(
            learner.belief, calls.u, calls.g, pf, surrogate.converged, learner.tolerance, seed
        ),
    }


def result(
    calls: Calls, verdict: Verdict, seed: int | None, found: dict[str, Any], notes: tuple[str, ...]
) -> HybridResult:
    """``found`` holds the fields that there was something to find for; ``notes`` are warnings."""
    found = dict(found)
    warnings = (*verdict.warnings, *found.pop("warnings", ()), *notes)
    nothing: dict[str, Any] = {
        "method": "hybrid", "mpps": (), "mpp": None, "design_points": (), "importance": {},
        "sensitivities": {}, "surrogate": {}, "surface": None,
        "runs": () if "runs" in found else runs(calls),
    }  # fmt: skip
    return HybridResult(
        converged=verdict.converged,
        message=verdict.message,
        basis=verdict.basis,
        **verdict.figure.fields(),
        **run_fields(calls.gate, seed, warnings),
        **(nothing | found),
    )
