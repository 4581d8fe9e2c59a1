"""From a method's outcome to the result. Only here is a design called safe."""

import numpy as np

from ..checks import Array
from ..results.base import Inputs
from ..results.design import DesignResult
from .outcome import Outcome, Run
from .solve import broken, cheap_scales

# A design whose β lies further than this below a target is unsafe; a third of it earns a warning.
UNSAFE = 0.03
# Nearer than this to a bound or a constraint, as a share of its range, is on it.
TOUCHING = 1e-4


def _verdict(outcome: Outcome, names: list[str], targets: Array) -> tuple[bool, str, list[str]]:
    """Whether every β is shown to meet its target, what to say, and the warnings."""
    rows = list(zip(names, outcome.readings, targets, strict=True))

    def short(by: float) -> str:
        missed = [(name, r.beta, target) for name, r, target in rows if r.beta < target - by]
        return ", ".join("{} has β = {:.3f} against {:.4g}".format(*row) for row in missed)

    safe = outcome.reachable and all(r.settled and r.beta >= t - UNSAFE for _, r, t in rows)
    if outcome.stop:
        return safe, outcome.stop, []
    if not outcome.reachable:
        nearest = f"In the nearest, {short(0)}." if short(0) else "This is the nearest."
        return False, f"No design within the bounds was found to meet the target. {nearest}", []
    if not safe:
        why = f"is unsafe: by simulation {short(UNSAFE)}" if short(UNSAFE) else "is in doubt"
        return False, f'This design {why}. {outcome.bias}Use method="hybrid".', []
    slightly = short(UNSAFE / 3)
    if slightly:
        return True, f"Every β is within {UNSAFE} of its target or above.", [f"{slightly}."]
    return True, "The design meets every target.", []


def result_of(run: Run, method: str, outcome: Outcome, targets: Array) -> DesignResult:
    space, problem, d = run.space, run.space.problem, outcome.d
    names = list(problem.limit_states)
    safe, message, notes = _verdict(outcome, names, targets)
    if broken(space, d):
        safe, message = False, f"{outcome.stop} The design breaks a constraint.".strip()
    if run.gate.failed and run.gate.on_error == "skip":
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
        calls=run.gate.calls,
        history=tuple(run.history),
        inputs=Inputs.of(space.law, problem.design | problem.variables),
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
