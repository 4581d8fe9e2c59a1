"""One problem whose variables span all the cases of a question, and each case's place in it."""

import contextlib
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..active.coordinates import REMOTE
from ..checks import Array, number, suggest
from ..errors import InputError
from ..io.labels import in_order
from ..model.distribution import Distribution
from ..model.law import JointLaw
from ..model.problem import Problem
from ..model.restating import restated
from ..model.splined import quick
from ..model.sweep import Envelope, Sweep
from ..results.questions import MOST_VALUES
from .observation import Observation


def read_values(what: str, given: Any) -> Array:
    if isinstance(given, str | bytes | Mapping | set) or not hasattr(given, "__iter__"):
        raise InputError(f"{what} must be a list of numbers, got {given!r:.60}.")
    first = itertools.islice(in_order(given), MOST_VALUES + 1)
    found = [number(f"Each of {what}", value) for value in first]
    if not 0 < len(found) <= MOST_VALUES:
        count = f"more than the limit of {MOST_VALUES:,}" if found else "no"
        raise InputError(f"{what} has {count} numbers.")
    distinct, counts = np.unique(found, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"{what} has {distinct[counts.argmax()]:g} twice.")
    return np.array(found)


@dataclass(frozen=True)
class Prior:
    """From the standard space of a case's ``own`` law to that of the ``envelope``.

    The two differ in the marginals of the ``changed`` columns. ``rest`` has the sweeps' values.
    """

    envelope: JointLaw
    own: JointLaw
    changed: Sequence[int]
    rest: Mapping[str, float]

    def __call__(self, u: Array, at: Mapping[str, float]) -> Array:
        law, u = self.envelope, u.copy()
        scores = {
            law.column(name): law.marginals[law.column(name)].to_standard(value)
            for name, value in {**self.rest, **at}.items()
            if name in law.places
        }
        for k in [k for k in scores if law.stepped[k]]:  # conditional laws follow these
            u[:, k] = scores.pop(k)
        if not (scores or self.changed):
            return u
        z = self.own.correlate(u)
        for k in self.changed:
            z[:, k] = law.marginals[k].to_standard(self.own.marginals[k].from_standard(z[:, k]))
        z[:, [*scores]] = [*scores.values()]
        return law.decorrelate(z)


def _laws(problem: Problem, over: str, values: Array) -> tuple[str, list[Distribution]]:
    name, _, key = over.rpartition(".")
    if over in problem.variables:
        raise InputError(
            f"{over} is random. State it as a constant to go through its values, or vary a "
            f'parameter of its law, such as "{over}.mean".'
        )
    if name not in problem.law.places:
        valid = [*problem.law.constants, *(f"{each}.mean" for each in problem.law.places)]
        raise InputError(f"There is no constant or parameter {over!r}. {suggest(over, valid)}")
    laws = []
    for value in values.tolist():
        try:
            laws.append(restated(problem.variables[name], key, value))
        except InputError as error:
            raise InputError(f"With {over} = {value:g}: {error}") from None
    return name, laws


def _check_at(observation: Observation, law: JointLaw) -> None:
    for name, value in observation.given.at.items():
        if name in law.constants or name in law.sweeps:
            continue
        single = name not in law.fields and name not in law.labelled
        marginal = law.marginals[law.column(name)]
        possible = single and law.possible(name, np.array([value]))[0]
        if not possible or abs(marginal.to_standard(value)) > REMOTE:
            raise InputError(
                f"{observation.name} sets {name} to a value that its law cannot reach. Give the "
                "test its own sg.Model, with that value built in."
            )


class Space:
    """``problem`` spans the ``values`` of ``over``, and those that evidence was seen at.

    The variables named ``last`` come last, so that the others do not depend on their coordinates.
    """

    def __init__(
        self, given: Problem, observations: Sequence[Observation], over: str = "",
        values: Array | None = None, last: Sequence[str] = (),
    ) -> None:  # fmt: skip
        self.over, constants = over, given.law.constants
        self.values = np.empty(0) if values is None else values
        order = sorted(given.variables, key=last.__contains__)
        variables = {name: quick(given.variables[name]) for name in order}
        self._name, self._laws = "", list[Distribution]()
        if over and over not in constants:
            self._name, self._laws = _laws(given, over, self.values)
            variables[self._name] = Envelope(self._laws)
        self._rest = {}
        for name, stated in constants.items():
            taken = {*self.values.tolist()} if name == over else {stated}
            taken |= {o.given.at.get(name, stated) for o in observations if name in o.reads}
            whole = isinstance(stated, int) and all(value == math.floor(value) for value in taken)
            first = int(min(taken)) if whole else float(min(taken))
            variables[name] = Sweep(taken, whole) if len(taken) > 1 else first
            self._rest[name] = stated
        self.problem = self.problem_of(given.limit_state, variables, given)
        self.law = law = self.problem.law
        self._shared = Prior(law, law, (), self._rest)
        for observation in observations:
            _check_at(observation, law)

    @staticmethod
    def problem_of(limit_state: Any, variables: Mapping[str, Any], like: Problem) -> Problem:
        """Another limit state gets arrays only if the user has asked for them, and it is no
        `Command`. A study's formulas take arrays in any case.
        """
        arrays, pairs = like.vectorized, like.law.correlation
        if limit_state is not like.limit_state:
            arrays &= not any(hasattr(f, "_on_points") for f in like.model.functions)
            with contextlib.suppress(InputError):
                return Problem(variables, limit_state, correlation=pairs, vectorized=arrays)
            arrays = False
        return Problem(variables, limit_state, correlation=pairs, vectorized=arrays)

    def prior(self, k: int = 0) -> Prior:
        """Of the value ``k``. All the values of a constant have the same."""
        if not self._laws:
            return self._shared
        own = JointLaw(
            self.law.variables | {self._name: quick(self._laws[k])}, self.law.correlation
        )
        changed = [own.column(name) for name in (self._name, *own.given)]
        return Prior(self.law, own, changed, self._rest)

    def at(self, k: int) -> dict[str, float]:
        return {} if self._laws or not self.over else {self.over: float(self.values[k])}
