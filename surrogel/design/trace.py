"""The further targets of a trace, and the result that holds the designs for all the targets."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..checks import Array
from ..errors import InputError
from ..results.base import run_fields
from ..results.design import DesignResult, TracePoint
from .outcome import Optimization, Outcome
from .problem import DesignProblem, checked_beta
from .verdict import result_of


def read_trace(trace: Iterable[float] | None) -> list[float]:
    if trace is None:
        return []
    if isinstance(trace, str) or not isinstance(trace, Iterable):
        raise InputError(f"trace must be a list of target β, such as [2, 2.5, 3], got {trace!r}.")
    return sorted({checked_beta("A target β in trace", beta) for beta in trace})


def sets_of_targets(problem: DesignProblem, traced: list[float]) -> list[Array]:
    """Return the problem's own targets, then the higher ones going up, then the rest going down."""
    own = np.array(list(problem.targets.values()))
    ordered = sorted(traced, key=lambda beta: (beta < own.mean(), abs(beta - own.mean())))
    return [own, *(np.full(len(own), beta) for beta in ordered if not np.allclose(beta, own))]


def traced_result(
    run: Optimization,
    method: str,
    traced: list[float],
    outcomes: Sequence[Outcome],
    added_calls: Sequence[int],
    seed: int | None,
) -> DesignResult:
    """Return the whole result, from the outcome and the runs of each of the `sets_of_targets`."""
    problem = run.space.problem
    targets = sets_of_targets(problem, traced)
    results = [result_of(run, method, *pair) for pair in zip(outcomes, targets, strict=True)]
    main = results[0]
    further = {float(targets[k][0]): (results[k], added_calls[k]) for k in range(1, len(targets))}
    points = tuple(_trace_point(beta, *further.get(beta, (main, 0))) for beta in traced)

    warnings = run.choices.warnings + main.warnings
    if unsure := ", ".join(f"{point.target_beta:g}" for point in points if not point.converged):
        warnings += (
            "In the trace of cost against target, the optimisation did not converge at β = "
            f"{unsure}.",
        )
    fields = run_fields(run.account, seed, warnings)
    functions = {"cost": problem.cost} | problem.constraints | problem.limit_states
    fields |= {"inputs": main.inputs, "record": fields["record"].defining(functions)}
    return replace(main, trace=points, parts=run.choices.names, **fields)


def _trace_point(beta: float, result: DesignResult, calls: int) -> TracePoint:
    return TracePoint(
        target_beta=beta,
        cost=result.cost,
        design=result.design,
        betas=result.betas,
        feasible=result.feasible,
        converged=result.converged,
        calls=calls,
    )
