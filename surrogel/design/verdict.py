"""From a method's outcome to the result. Only here is a design called safe."""

import math

import numpy as np

from ..checks import Array
from ..phrases import listed
from ..results.base import Inputs
from ..results.design import DesignResult
from ..results.probability import Assessment, Probability
from ..results.target import MET, NOT_MET, UNDECIDED, by_beta_interval, of_all
from .outcome import Optimization, Outcome
from .solve import breaks_constraint, cheap_scales

# A design that is nearer than this to a bound or a constraint, as a share of its range, is on it.
TOUCHING = 1e-4
ANOTHER_SEED = (
    "Optimise again with another seed, on the same journal so that the runs are used again."
)


def _beta_interval(pf: Probability) -> tuple[float, float]:
    return (math.nan, math.nan) if math.isnan(pf.value) else pf.beta_interval


def _verdicts(assessment: Assessment, targets: Array) -> list[str]:
    """Judge each limit state by the rule that gives a result its ``verdict``."""
    pairs = zip(assessment.probabilities, targets.tolist(), strict=True)
    return [by_beta_interval(_beta_interval(pf), beta, assessment.converged) for pf, beta in pairs]


def meets(assessment: Assessment, targets: Array) -> bool:
    return of_all(_verdicts(assessment, targets)) == MET


def is_feasible(outcome: Outcome, targets: Array) -> bool:
    """Say whether each β is known well enough to judge, and none is shown to miss its target."""
    is_known = outcome.assessment.converged
    return outcome.reachable and is_known and NOT_MET not in _verdicts(outcome.assessment, targets)


def judged(method: str, outcome: Outcome, names: list[str], targets: Array) -> Assessment:
    """Return the outcome's assessment, with whether the whole optimisation has converged."""
    assessment = outcome.assessment
    verdicts = _verdicts(assessment, targets)
    betas = [pf.beta for pf in assessment.probabilities]

    def shortfalls(places: list[int]) -> str:
        return listed(
            [
                f"{names[k]} has β = {betas[k]:.3f} against a target of {targets[k]:.4g}"
                for k in places
            ]
        )

    if outcome.stop:
        return assessment.not_converged(outcome.stop)
    if not outcome.reachable:
        short = [k for k, beta in enumerate(betas) if beta < targets[k]]
        nearest = "The result is the design that comes nearest"
        if short:
            nearest += f", in which {shortfalls(short)}"
        return assessment.not_converged(
            f"No design within the bounds was found to meet the target. {nearest}. Widen the "
            "bounds of the design variables, or lower the target."
        )
    if not is_feasible(outcome, targets):
        unsafe = [k for k, verdict in enumerate(verdicts) if verdict == NOT_MET]
        why = "is not shown to be safe, because simulation could not give each β precisely enough"
        if unsafe:
            why = f"is unsafe: a check by simulation shows that {shortfalls(unsafe)}"
        advice = ANOTHER_SEED if method == "hybrid" else 'Use method="hybrid".'
        return assessment.not_converged(f"This design {why}. {outcome.bias}{advice}")
    undecided = listed([names[k] for k, verdict in enumerate(verdicts) if verdict == UNDECIDED])
    if undecided and method == "hybrid":
        return assessment.not_converged(
            f"The 95% interval of β still reaches below the target for {undecided}. {ANOTHER_SEED}"
        )
    message = "The design meets every target: the whole 95% interval of each β is on the safe side."
    if undecided:
        message = (
            f"The optimum lies on the target for {undecided}, as closely as simulation can tell: "
            "the target is inside the 95% interval of β."
        )
    return Assessment(assessment.probabilities, True, message, assessment.warnings)


def result_of(run: Optimization, method: str, outcome: Outcome, targets: Array) -> DesignResult:
    space, problem, d = run.space, run.space.problem, outcome.d
    names = list(problem.limit_states)
    assessment, feasible = judged(method, outcome, names, targets), is_feasible(outcome, targets)
    if breaks_constraint(space, d):
        feasible = False
        message = f"{outcome.stop} The design breaks a constraint."
        assessment = assessment.not_converged(message.strip())
    if run.account.failed and run.account.on_error == "skip":
        assessment = assessment.with_warnings(
            "Some runs were skipped. Each β assumes that the structure is no less safe in those "
            "runs than the successful runs suggest."
        )
    cost, *values = space.cheap(d[None])[0].tolist()
    touching = np.array(values) <= TOUCHING * cheap_scales(space, d)[1:]
    active = [name for name, on in zip(names, outcome.active, strict=False) if on]
    active += [name for name, on in zip(problem.constraints, touching, strict=True) if on]
    probabilities = dict(zip(names, assessment.probabilities, strict=True))
    return DesignResult(
        method=method,
        converged=assessment.converged,
        message=assessment.message,
        warnings=(*problem._warnings, *assessment.warnings),
        calls=run.account.calls,
        history=tuple(run.history),
        inputs=Inputs.of(space.joint, problem.design | problem.variables),
        design=dict(zip(problem.design, space.design(d).tolist(), strict=True)),
        cost=cost,
        feasible=feasible,
        betas={name: pf.beta for name, pf in probabilities.items()},
        intervals={name: _beta_interval(pf) for name, pf in probabilities.items()},
        targets=dict(zip(names, targets.tolist(), strict=True)),
        constraints=dict(zip(problem.constraints, values, strict=True)),
        active=tuple(active),
        at_bounds={
            name: "lower" if share < 0.5 else "upper"
            for name, share in zip(problem.design, d, strict=True)
            if min(share, 1 - share) < TOUCHING
        },
    )
