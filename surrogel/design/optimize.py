"""`optimize_design`: the options, the choice of method, and the verdict."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from ..checks import Array, Seed, choice, count, generator, strict_options
from ..errors import InputError
from ..evaluation.gate import Gate, JournalPath, OnError, Progress
from ..results.base import Inputs, run_fields
from ..results.design import DesignResult, TracePoint
from ..search import check_optimizer
from .check import Outcome, Run
from .hybrid import Hybrid
from .pma import Pma
from .problem import DesignProblem, checked_beta
from .scout import first_design
from .solve import broken, cheap_scales
from .space import Space
from .weighted import SAMPLES_PER_VARIABLE, Weighted

METHODS = ("hybrid", "weighted", "pma")
# The default budget for each target and each variable: several times what is usually needed.
CALLS_PER_VARIABLE = {"hybrid": 150, "weighted": 100, "pma": 1500}
# A design whose β lies further than this below a target is unsafe.
UNSAFE = 0.03
# Nearer than this to a bound or a constraint, as a share of its range, is on it.
TOUCHING = 1e-4


@strict_options
def optimize_design(
    problem: DesignProblem,
    *,
    method: str = "hybrid",
    trace: Iterable[float] | None = None,
    samples: int | None = None,
    optimizer: Any = None,
    rng: Seed = None,
    max_calls: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    journal: JournalPath = None,
    on_error: OnError = "raise",
    progress: Progress = False,
) -> DesignResult:
    """The cheapest design that meets every target, or the nearest if there is none.

    ``"hybrid"`` simulates on surrogates, in few calls; ``optimizer`` is a mealpy optimiser to run
    in the place of its fireflies. ``"weighted"`` reweights one uniform sample of ``samples``
    calls. ``"pma"`` is first-order. Each checks its design by simulation before it says
    ``converged``. ``trace`` lists further target β, each for all limit states at once, whose
    designs go into the result's ``trace``; they share the calls, and ``max_calls``.

    >>> import surrogel as sg
    >>> problem = DesignProblem({"A": sg.Design(1, 9)}, {"F": sg.Normal(mean=3, std=1)},
    ...                         lambda A: A, {"yield": lambda A, F: A - F}, target_beta=3)
    >>> round(optimize_design(problem, rng=0).design["A"], 1)
    6.0
    """
    if not isinstance(problem, DesignProblem):
        raise InputError(f"problem must be an sg.DesignProblem, got {problem!r}.")
    choice("method", method, METHODS)
    space, traced = Space(problem), _traced(trace)
    targets = np.array(list(problem.targets.values()))
    _check_options(method, samples, optimizer, min([*targets, *traced]))
    samples, max_calls = _sizes(method, space.dim, 1 + len(traced), samples, max_calls)
    random, seed = generator(rng)
    start = first_design(space, random)
    options: dict[str, Any] = {"workers": workers, "executor": executor, "journal": journal}
    with Gate(
        problem._problem, max_calls=max_calls, on_error=on_error, progress=progress, **options
    ) as gate:
        run = Run(space, gate, random, start)
        solver: Callable[[Array], Outcome]
        if method == "hybrid":
            solver = hybrid = Hybrid(run, optimizer)
            key = f"design {problem!r} {problem._law!r} {traced} {seed} {type(optimizer)}"
            hybrid.emulator.add(*gate.earlier(None if seed is None else key))
        else:
            solver = (
                Pma(run) if method == "pma" else Weighted(run, samples, max([*targets, *traced]))
            )
        main = _result(run, method, solver(targets), targets, seed)
        points = []
        for beta in sorted(traced, key=lambda beta: abs(beta - targets.mean())):
            same, before = np.full(len(targets), beta), gate.calls
            found = (
                main
                if np.allclose(same, targets)
                else _result(run, method, solver(same), same, seed)
            )
            fields = ("cost", "design", "betas", "feasible", "converged")
            shared = {name: getattr(found, name) for name in fields}
            points.append(TracePoint(target_beta=beta, calls=gate.calls - before, **shared))
        points.sort(key=lambda point: point.target_beta)
        open_ = ", ".join(f"{point.target_beta:g}" for point in points if not point.converged)
        notes = main.warnings + (f"The trace did not converge at β = {open_}.",) * bool(open_)
        fields_ = run_fields(gate, seed, notes) | {"inputs": main.inputs}
        return replace(main, trace=tuple(points), **fields_)


def _traced(trace: Iterable[float] | None) -> list[float]:
    if trace is None:
        return []
    if isinstance(trace, str) or not isinstance(trace, Iterable):
        raise InputError(f"trace must be a list of target β, such as [2, 2.5, 3], got {trace!r}.")
    return sorted({checked_beta("A target β in trace", beta) for beta in trace})


def _check_options(method: str, samples: int | None, optimizer: Any, lowest: float) -> None:
    for name, value, owner in (
        ("samples", samples, "weighted"),
        ("optimizer", optimizer, "hybrid"),
    ):
        if value is not None and method != owner:
            raise InputError(f'{name} is an option of method="{owner}", not of "{method}".')
    check_optimizer(optimizer)
    if method == "pma" and lowest <= 0:
        raise InputError(f'method="pma" needs every target β above 0, got {lowest:g}.')


def _sizes(
    method: str, dim: int, solves: int, samples: int | None, max_calls: int | None
) -> tuple[int, int]:
    """The size of the uniform sample, if the method has one, and the budget."""
    budget = None if max_calls is None else count("max_calls", max_calls)
    others = CALLS_PER_VARIABLE[method] * (dim + 1) * solves
    if method != "weighted":
        return 0, budget or others
    if samples is None:
        samples = SAMPLES_PER_VARIABLE * dim
        if budget:
            samples = max(min(samples, budget - min(others, budget // 20)), 2)
    samples = count("samples", samples, least=2)
    if budget and samples > budget:
        raise InputError(f"samples ({samples:,}) must fit within max_calls ({budget:,}).")
    return samples, budget or samples + others


def _verdict(outcome: Outcome, names: list[str], targets: Array) -> tuple[bool, str, list[str]]:
    """Whether every β is shown to meet its target, what to say, and the warnings."""
    pairs = list(zip(names, outcome.readings, targets, strict=True))

    def short(by: float) -> str:
        return ", ".join(
            f"{n} has β = {r.beta:.3f} against {t:.4g}" for n, r, t in pairs if r.beta < t - by
        )

    safe = outcome.reachable and all(r.settled and r.beta >= t - UNSAFE for _, r, t in pairs)
    if outcome.stop:
        return safe, outcome.stop, []
    if not outcome.reachable:
        nearest = f"In the nearest, {short(0)}." if short(0) else "This is the nearest."
        return False, f"No design within the bounds was found to meet the target. {nearest}", []
    if not safe:
        return (
            False,
            f'This design is unsafe: by simulation {short(UNSAFE)}. Use method="hybrid".',
            [],
        )
    slightly = [f"By simulation {short(UNSAFE / 3)}."] if short(UNSAFE / 3) else []
    return True, "The design meets every target.", slightly


def _result(
    run: Run, method: str, outcome: Outcome, targets: Array, seed: int | None
) -> DesignResult:
    space, problem, d = run.space, run.space.problem, outcome.d
    names = list(problem.limit_states)
    safe, message, notes = _verdict(outcome, names, targets)
    cost, *values = space.cheap(d[None])[0].tolist()
    if broken(space, d):
        safe, message = False, f"{outcome.stop} The design breaks a constraint.".strip()
    touching = np.array(values) <= TOUCHING * cheap_scales(space, d)[1:]
    active = [name for name, on in zip(names, outcome.active, strict=False) if on]
    active += [name for name, on in zip(problem.constraints, touching, strict=True) if on]
    variables = {name: repr(v) for name, v in (problem.design | problem.variables).items()}
    return DesignResult(
        method=method,
        converged=safe and not outcome.stop,
        message=message,
        warnings=(*problem._warnings, *outcome.warnings, *notes),
        calls=run.gate.calls,
        history=tuple(run.history),
        inputs=replace(Inputs.of(space.law), variables=variables),
        seed=seed,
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
