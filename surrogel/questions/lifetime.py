"""`lifetime`: failure up to each time."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..active.estimation.estimate import Z95
from ..checks import Array, suggest, switch
from ..errors import InputError
from ..model.problem import Problem
from ..results.questions import LifetimeResult, assumption_warnings, over_values
from .answers import Answers, effort
from .case import Case
from .inquiry import Inquiry
from .observation import Observation, observed
from .options import Asked, with_options
from .passage import Passage, WholeLife
from .posterior import Posterior
from .space import Space, read_values
from .survey import Survey
from .verdict import common_fields, count_interpolated, judged


@with_options
def lifetime(
    problem: Problem,
    time: str,
    times: Iterable[float],
    *,
    renewed: Iterable[str] = (),
    evidence: Any = (),
    interpolate: bool = False,
    **options: Any,
) -> LifetimeResult:
    """The probability of failure up to each time, from one set of runs.

    Parameters
    ----------
    problem
        As for `analyze`.
    time
        The constant of the problem that is the time.
    times
        Up to 10,000 rising values. The limit state is checked once at each.
    renewed
        The variables that are drawn anew at each step, such as a yearly greatest load. Their laws
        must be those of one step. All others keep their values for life.
    evidence
        As for `update`.
    interpolate
        If the solver reads the time, it is run at each step, up to 100. True says that it is smooth
        in time, and saves those runs.
    **options
        Those of `analyze`.

    Returns
    -------
    LifetimeResult
        With ``values``, ``pf``, ``beta``, ``intervals`` and ``hazard``, and the method ``solve``.

    Examples
    --------
    >>> import surrogel as sg
    >>> problem = sg.Problem({"Q": sg.Normal(mean=0, std=1), "t": 0}, lambda Q: 2.326 - Q)
    >>> sg.lifetime(problem, "t", [1, 2, 3], renewed=["Q"], rng=0).pf.round(2)
    array([0.01, 0.02, 0.03])
    """
    asked, times = Asked(problem, options), read_values("times", times)
    if not isinstance(time, str) or time not in problem.joint.constants:
        constants = problem.joint.constants
        hint = suggest(time, constants) if constants else 'Add one, such as "t": 0.'
        raise InputError(
            f"The time must be a constant of the problem, and {time!r} is none. {hint}"
        )
    if (np.diff(times) < 0).any():
        raise InputError(f"times must rise, but {times[1:][np.diff(times) < 0][0]:g} does not.")
    names, observations = _renewed(problem, renewed), observed(problem, evidence)
    if not names and time not in problem.joint.with_parents(problem.model.used):
        raise InputError(
            f"Nothing changes with time: the limit state does not take {time}, and no variable is "
            "renewed."
        )
    space = Space(problem, observations, time, times, names)
    space.mark_steps(over_time=True, interpolate=switch("interpolate", interpolate))
    columns = _columns(space, names, observations)
    posterior = Posterior.first(space, observations)
    cases = [Case(posterior, space.at(k)) for k in range(len(times))]
    if names and len(times) > 1:
        cases += [WholeLife(posterior, answer=False, time=time, times=times, renewed=columns)]
    with Inquiry(space, observations, asked, ("lifetime", time, names, interpolate)) as inquiry:
        inquiry.ask(cases)
        inquiry.learn()
        with threadpool_limits(1):
            survey = inquiry.survey()
            answers = (
                _simulated(survey, len(times), columns) if survey else Answers.unknown(len(times))
            )
        found = judged(inquiry, survey, answers, cumulative=True)
        found = replace(found, warnings=found.warnings + assumption_warnings(times, names))
        return LifetimeResult(
            method="lifetime", hazard=_hazard(found.pf), renewed=tuple(names),
            interpolated=count_interpolated(inquiry, survey, answers),
            **over_values(time, times, found.pf, found.intervals),
            **common_fields(inquiry, problem, found),
        )  # fmt: skip


def _hazard(pf: Array) -> Array:
    left = 1 - np.append(0, pf[:-1])
    return np.where(left <= 0, 1.0, np.minimum(np.diff(pf, prepend=0) / (left + 1e-300), 1))


def _renewed(problem: Problem, given: Any) -> list[str]:
    joint = problem.joint
    names = [given] if isinstance(given, str) or not hasattr(given, "__iter__") else [*given]
    for name in names if given is not None else ():
        if not isinstance(name, str) or name not in joint.places:
            raise InputError(
                f"renewed names {name!r}, which is no random variable. "
                f"{suggest(name, joint.places)}"
            )
        if name not in joint.with_parents(problem.model.used):
            raise InputError(f"renewed names {name}, on which the limit state does not depend.")
    return [name for name in joint.places if name in names]


def _columns(space: Space, names: Sequence[str], observations: Sequence[Observation]) -> np.ndarray:
    """The coordinates that are drawn anew, which nothing that lasts may depend on."""
    joint = space.joint
    columns = np.isin(joint.names, names)
    for name in joint.places:
        if name not in names and (tied := joint.sources(joint.places[name]) & columns).any():
            raise InputError(
                f"{name} keeps its value, but its law depends on {joint.names[tied.argmax()]}, "
                "which is renewed. Renew both, or make the renewed one Conditional on the other."
            )
    for observation in observations:
        for name in sorted(observation.random & {*names}):
            raise InputError(
                f"{observation.name} depends on {name}, which is drawn anew at each step. Say what "
                f'it was, with at={{"{name}": ...}}.'
            )
    return columns


def _simulated(survey: Survey, steps: int, renewed: np.ndarray) -> Answers:
    # A life serves all its steps, so that it gets more than a value of a curve.
    owner, (cov, most) = survey.owner, effort(survey, 1 + steps // 2)
    each = [survey.bounds[k] for k in range(len(owner.cases))]
    failures = [b.failures[: None if b.probability >= owner.floor / 100 else 0] for b in each]
    passage = Passage(survey.guide.reported, owner.cases[:steps], failures, renewed, survey.rng)
    pf, error = passage.simulate(cov, most, owner.floor)
    # The failures of each step carry the errors of its own case.
    own, factors, *sides = np.transpose([(b.probability, b.factor, b.below, b.above) for b in each])
    first = np.diff(pf, prepend=0)
    shares = np.where(own[:steps] > 0, np.minimum(first / (own[:steps] + 1e-300), 1), 1)
    widths = [np.cumsum(shares * side[:steps]) for side in sides]
    if len(each) > steps and own[-1] and pf[-1]:  # and later ones those of the whole life
        whole = [pf**2 / pf[-1] * side[-1] / own[-1] for side in sides]
        widths = [*np.maximum(widths, whole)]
    pf = np.minimum(np.cumsum(first * (1 + (factors[:steps] - 1) * (1 - pf))), 1)
    return Answers(pf, Z95 * error, widths[0], widths[1])
