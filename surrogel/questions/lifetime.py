"""`lifetime`: the probability of failure up to each time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from ..active.estimation.survey import Survey
from ..checks import Array, suggest, switch
from ..errors import InputError
from ..model.problem import Problem, check_problem
from ..results.questions import LifetimeResult, assumption_warnings, over_values
from .design_points import ScenarioDesignPoint, over_scenarios
from .evidence import read_evidence
from .moments import moments_at_least_value
from .passage import WholeLife, failure_up_to_each_step
from .posterior import Posterior
from .question import Answer, Probabilities, Question
from .running import answer, with_options
from .scenarios import Conditions
from .space import Space, read_values


@with_options
def lifetime(
    problem: Problem,
    time: str,
    times: Iterable[float],
    *,
    renewed: Iterable[str] = (),
    evidence: Any = (),
    interpolate: bool = False,
    method: str = "hybrid",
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
        The variables that are drawn anew at each step, such as a yearly greatest load. Their
        distributions must be those of one step. All others keep their values for life.
    evidence
        As for `update`.
    interpolate
        If the solver reads the time, it is run at each step, up to 100. True says that it is smooth
        in time, and saves those runs.
    method
        As for `curve`. A classical method finds the Pf of each step, and then follows a sample of
        the failures through the later steps.
    **options
        Those of the method.

    Returns
    -------
    LifetimeResult
        With ``values``, ``pf``, ``beta``, ``intervals`` and ``hazard``, and the methods ``solve``
        and ``what_if``.

    Examples
    --------
    >>> import surrogel as sg
    >>> problem = sg.Problem({"Q": sg.Normal(mean=0, std=1), "t": 0}, lambda Q: 2.326 - Q)
    >>> sg.lifetime(problem, "t", [1, 2, 3], renewed=["Q"], rng=0).pf.round(2)
    array([0.01, 0.02, 0.03])
    """
    question = Lifetime.read(problem, time, times, renewed, evidence, interpolate)
    return answer(question, options, method)


@dataclass(frozen=True, kw_only=True)
class Lifetime(Question[LifetimeResult]):
    """A scenario for each of the ``times``, and one of the whole life if loads are renewed."""

    time: str
    times: Array
    renewed: list[str]
    interpolate: bool

    is_cumulative = True

    @classmethod
    def read(
        cls,
        problem: Problem,
        time: Any,
        times: Any,
        renewed: Any = (),
        evidence: Any = (),
        interpolate: Any = False,
    ) -> Self:
        check_problem(problem)
        times, constants = read_values("times", times), problem.joint.constants
        if not isinstance(time, str) or time not in constants:
            hint = suggest(time, constants) if constants else 'Add one, such as "t": 0.'
            raise InputError(
                f"The time must be a constant of the problem, and {time!r} is not one. {hint}"
            )
        if (falling := np.diff(times) < 0).any():
            raise InputError(
                f"times must rise, but {times[1:][falling][0]:g} comes after "
                f"{times[:-1][falling][0]:g}. Put them in order."
            )
        renewed = _read_renewed(problem, renewed)
        if not renewed and time not in problem.joint.with_parents(problem.model.used):
            raise InputError(
                f"Nothing changes with time: the limit state does not take {time}, and no variable "
                f"is renewed. Let the model use {time}, or list under renewed the loads that take "
                "a new value in each step."
            )
        return cls(
            problem=problem,
            time=time,
            times=times,
            renewed=renewed,
            evidence=read_evidence(evidence),
            interpolate=switch("interpolate", interpolate),
        )

    @property
    def drawn_anew(self) -> Sequence[str]:
        return self.renewed

    @property
    def key(self) -> object:
        return "lifetime", self.time, self.renewed, self.interpolate

    def space(self, separate: bool = False) -> Space:
        space = Space(
            self.problem,
            self.evidence,
            self.time,
            self.times,
            last=self.renewed,
            are_times=True,
            interpolate=self.interpolate,
            separate=separate,
        )
        _check_nothing_else_is_renewed(space, self.renewed)
        return space

    def renewed_columns(self, space: Space) -> np.ndarray:
        return np.isin(space.joint.names, self.renewed)

    def scenarios(self, space: Space) -> list[Conditions]:
        posterior = Posterior.first(space)
        steps = [Conditions(posterior, space.at(k)) for k in range(len(self.times))]
        if not self.renewed or len(steps) == 1:
            return steps
        return [*steps, WholeLife(posterior, self.time, self.times, self.renewed_columns(space))]

    def reported(self, scenarios: Sequence[Conditions]) -> int:
        return len(self.times)

    def probabilities(self, survey: Survey, space: Space, rng: Generator) -> Probabilities:
        renewed = self.renewed_columns(space)
        return Probabilities(failure_up_to_each_step(survey, len(self.times), renewed, rng))

    def result(self, answer: Answer) -> LifetimeResult:
        (pf, intervals), fields = answer.columns(), answer.common_fields(self)
        fields["warnings"] += assumption_warnings(self.times, self.renewed)
        points = _worst_so_far(answer.design_points, len(self.times))
        fields |= over_scenarios(points, self.times, pf > 0)
        return LifetimeResult(
            method="lifetime",
            hazard=_hazard(pf),
            renewed=tuple(self.renewed),
            interpolated=answer.interpolated,
            **over_values(self.time, self.times, pf, intervals),
            **fields,
            **moments_at_least_value(answer),
        )


def _worst_so_far(
    points: dict[int, ScenarioDesignPoint], steps: int
) -> dict[int, ScenarioDesignPoint]:
    """Return the design point of failure up to each step, which is that of the worst step."""
    found: dict[int, ScenarioDesignPoint] = {}
    worst = None
    for k in range(steps):
        if k in points and (worst is None or points[k].beta <= worst.beta):
            worst = points[k]
        if worst and (k in points or k == steps - 1):
            found[k] = worst
    return found


def _hazard(pf: Array) -> Array:
    surviving = 1 - np.append(0, pf[:-1])
    hazard = np.minimum(np.diff(pf, prepend=0) / (surviving + 1e-300), 1)
    return np.where(surviving <= 0, 1.0, hazard)


def _read_renewed(problem: Problem, given: Any) -> list[str]:
    if given is None:
        return []
    joint = problem.joint
    names = [given] if isinstance(given, str) or not hasattr(given, "__iter__") else [*given]
    for name in names:
        if not isinstance(name, str) or name not in joint.places:
            raise InputError(
                f"renewed names {name!r}, which is not a random variable. "
                f"{suggest(name, joint.places)}"
            )
        if name not in joint.with_parents(problem.model.used):
            raise InputError(
                f"renewed names {name}, on which the limit state does not depend. Take it out of "
                "renewed, or use it in the model."
            )
    return [name for name in joint.places if name in names]


def _check_nothing_else_is_renewed(space: Space, renewed: Sequence[str]) -> None:
    """Refuse a time-invariant variable, or evidence, that depends on one that is drawn anew."""
    joint = space.joint
    columns = np.isin(joint.names, renewed)
    for name in joint.places:
        tied = joint.sources(joint.places[name]) & columns
        if name not in renewed and tied.any():
            raise InputError(
                f"{name} keeps its value for the whole life, but its distribution depends on "
                f"{joint.names[tied.argmax()]}, which takes a new value in each step. List both "
                f"under renewed, or state the renewed variable as Conditional on {name}."
            )
    for observation in space.observations:
        if names := sorted(observation.random.intersection(renewed)):
            raise InputError(
                f"{observation.name} depends on {names[0]}, which takes a new value in each step. "
                f'Give the value that it had at the time, as at={{"{names[0]}": ...}}.'
            )
