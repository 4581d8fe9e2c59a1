"""From a method's outcome to the result. Only here is a design called safe."""

import math

import numpy as np

from ..checks import Array
from ..results.base import Inputs
from ..results.design import DesignResult
from ..results.target import NOT_MET, UNDECIDED, by_beta_interval
from .outcome import Optimization, Outcome
from .solve import broken, cheap_scales

# However wide its interval, a β this far below its target is not feasible. A third of it earns a
# warning.
UNSAFE = 0.03
# Nearer than this to a bound or a constraint, as a share of its range, is on it.
TOUCHING = 1e-4


def _verdict(
    method: str, outcome: Outcome, names: list[str], targets: Array
) -> tuple[bool, str, list[str]]:
    """Whether the design is feasible, what to say, and the warnings.

    Each limit state is judged by the rule that gives the result its ``verdict``.
    """
    readings = dict(zip(names, outcome.readings, strict=True))
    wanted = dict(zip(names, targets.tolist(), strict=True))
    verdicts = {
        name: by_beta_interval(readings[name].interval, wanted[name], True) for name in names
    }
    not_met = [name for name in names if verdicts[name] == NOT_MET]

    def short_by(gap: float) -> list[str]:
        return [name for name in names if readings[name].beta < wanted[name] - gap]

    def listed(chosen: list[str]) -> str:
        return ", ".join(
            f"{name} has β = {readings[name].beta:.3f} against {wanted[name]:.4g}"
            for name in chosen
        )

    known = all(each.settled and not math.isnan(each.beta) for each in outcome.readings)
    feasible = outcome.reachable and known and not not_met and not short_by(UNSAFE)
    if outcome.stop:
        return feasible, outcome.stop, []
    if not outcome.reachable:
        nearest = (
            f"In the nearest, {listed(short_by(0))}." if short_by(0) else "This is the nearest."
        )
        return False, f"No design within the bounds was found to meet the target. {nearest}", []
    if not feasible:
        why = f"is unsafe: by simulation {listed(not_met)}" if not_met else "is in doubt"
        advice = 'Use method="hybrid".'
        if method == "hybrid":
            advice = "Optimise again on the same journal, with another seed."
        return False, f"This design {why}. {outcome.bias}{advice}", []
    undecided = [name for name in names if verdicts[name] == UNDECIDED]
    if not undecided:
        return True, "The design meets every target.", []
    message = (
        f"The optimum lies on the target for {', '.join(undecided)}, as closely as simulation can "
        "tell."
    )
    slightly_short = short_by(UNSAFE / 3)
    return True, message, [f"{listed(slightly_short)}."] if slightly_short else []


def result_of(run: Optimization, method: str, outcome: Outcome, targets: Array) -> DesignResult:
    space, problem, d = run.space, run.space.problem, outcome.d
    names = list(problem.limit_states)
    safe, message, notes = _verdict(method, outcome, names, targets)
    if broken(space, d):
        safe, message = False, f"{outcome.stop} The design breaks a constraint.".strip()
    if run.evaluator.failed and run.evaluator.on_error == "skip":
        notes.append("Each β assumes that the model is no less safe where its runs were skipped.")
    cost, *values = space.cheap(d[None])[0].tolist()
    touching = np.array(values) <= TOUCHING * cheap_scales(space, d)[1:]
    active = [name for name, on in zip(names, outcome.active, strict=False) if on]
    active += [name for name, on in zip(problem.constraints, touching, strict=True) if on]
    return DesignResult(
        method=method,
        converged=safe and not outcome.stop,
        message=message,
        warnings=(*problem._warnings, *outcome.warnings, *notes),
        calls=run.evaluator.calls,
        history=tuple(run.history),
        inputs=Inputs.of(space.joint, problem.design | problem.variables),
        design=dict(zip(problem.design, space.design(d).tolist(), strict=True)),
        cost=cost,
        feasible=safe,
        betas={name: r.beta for name, r in zip(names, outcome.readings, strict=True)},
        intervals={name: r.interval for name, r in zip(names, outcome.readings, strict=True)},
        targets=dict(zip(names, targets.tolist(), strict=True)),
        constraints=dict(zip(problem.constraints, values, strict=True)),
        active=tuple(active),
        at_bounds={
            name: "lower" if share < 0.5 else "upper"
            for name, share in zip(problem.design, d, strict=True)
            if min(share, 1 - share) < TOUCHING
        },
    )
