"""`curve`: Pf over the values of a constant, or of a law's parameter."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..checks import switch
from ..errors import InputError
from ..evaluation.records.calls import RunTable
from ..model.problem import Problem
from ..results.questions import CurveResult, over_values
from .answers import Answers, along
from .case import Case
from .inquiry import Inquiry
from .observation import observed
from .options import Asked, with_options
from .posterior import Posterior
from .reading import Reading
from .space import MOST_RUN, Space, read_values
from .states import damage_states, read_states
from .verdict import common_fields, count_interpolated, judged


@with_options
def curve(
    problem: Problem,
    over: str,
    values: Iterable[float],
    *,
    states: bool | Iterable[str] = False,
    evidence: Any = (),
    interpolate: bool = False,
    **options: Any,
) -> CurveResult:
    """The failure probability at each of several values, from one set of runs.

    Parameters
    ----------
    problem
        As for `analyze`.
    over
        A constant such as ``"pga"``, or a parameter such as ``"R.mean"``. The law's other figures
        stay as they were stated, so a stated ``cov`` is held, and so is a stated ``std``.
    values
        Up to 10,000 numbers. The model is never run outside their range.
    states
        True, or a list of names: each of those margins is a damage state with a curve of its own.
    evidence
        As for `update`.
    interpolate
        If the values of a constant are whole numbers and the solver reads it, the solver is run at
        each of them, up to 100. True says that it is smooth in that constant, and saves those runs.
    **options
        Those of `analyze`. The ``tolerance`` holds at each value whose Pf is above 1e-8.

    Returns
    -------
    CurveResult
        With ``values``, ``pf``, ``beta``, ``intervals`` and ``states``, and the methods ``solve``,
        ``lognormal`` and ``risk``.

    Examples
    --------
    >>> import surrogel as sg
    >>> problem = sg.Problem({"R": sg.Normal(mean=5, std=1), "S": 0.0}, lambda R, S: R - S)
    >>> sg.curve(problem, "S", [1, 2, 3], rng=0).beta.round(1)
    array([4., 3., 2.])
    """
    asked, values = Asked(problem, options), read_values("values", values)
    if not isinstance(over, str):
        raise InputError(f'over must be a name, such as "pga" or "R.mean", got {over!r:.60}.')
    states = read_states(states)
    observations = observed(problem, evidence)
    space, constant = Space(problem, observations, over, np.sort(values)), over in problem.variables
    name, read = over, problem.joint.with_parents(problem.model.used)
    if not constant:  # a law can also act through the evidence
        name, read = over.rpartition(".")[0], read.union(*(each.reads for each in observations))
    if name not in read:
        raise InputError(f"The limit state does not depend on {name}, so its curve would be flat.")
    space.mark_steps(interpolate=switch("interpolate", interpolate))
    posteriors = [Posterior.first(space, observations)]
    for k in range(1, len(values)):
        posteriors.append(posteriors[0] if constant else Posterior(space.prior(k), observations))
    with Inquiry(space, observations, asked, ("curve", over, states, interpolate)) as inquiry:
        few_steps = bool(space.sweep and space.sweep.steps) and len(values) <= MOST_RUN
        names = _learn(inquiry, posteriors, states, interpolated=interpolate or not few_steps)
        whole, *each = (_result(inquiry, k, problem, values) for k in range(len(inquiry.main)))
    unsettled = [name for name, own in zip(names, each, strict=True) if not own.converged]
    if whole.converged and unsettled:
        message = f"State {unsettled[0]}: {each[names.index(unsettled[0])].message}"
        whole = replace(whole, converged=False, message=message)
    warnings = tuple(dict.fromkeys(text for own in (whole, *each) for text in own.warnings))
    each = [replace(own, runs=RunTable(), failures=()) for own in each]
    return replace(whole, states=dict(zip(names, each, strict=True)), warnings=warnings)


def _learn(
    inquiry: Inquiry, posteriors: list[Posterior], states: bool | list[str], interpolated: bool
) -> list[str]:
    """The whole limit state, and then the states, whose names it returns.

    Unless Pf may be ``interpolated`` along a long curve, it is worked out at each value.
    """

    def ask(reading: Reading | None = None) -> None:
        cases = [Case(own, inquiry.space.at(k)) for k, own in enumerate(posteriors)]
        inquiry.ask(cases, reading, interpolated)

    ask()
    readings = dict[str, Reading]()
    if states:
        inquiry.begin()
        readings = damage_states(inquiry.evaluator, inquiry.models[0].stored.runs, states)
    for reading in readings.values():
        ask(reading)
    inquiry.learn()
    return [*readings]


def _result(inquiry: Inquiry, k: int, problem: Problem, values: np.ndarray) -> CurveResult:
    with threadpool_limits(1):
        survey = inquiry.survey(k)
        answers = along(survey, inquiry.space.values) if survey else Answers.unknown(len(values))
    found, order = judged(inquiry, survey, answers), np.argsort(np.argsort(values))
    return CurveResult(
        method="curve",
        interpolated=count_interpolated(inquiry, survey, answers),
        **over_values(inquiry.space.over, values, found.pf[order], found.intervals[order]),
        **common_fields(inquiry, problem, found),
    )
