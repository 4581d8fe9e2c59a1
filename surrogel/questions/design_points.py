"""The design point of each scenario, with its design values and influence factors.

It is the most probable point of the failure surface in standard space, given any evidence.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import optimize
from scipy.spatial.distance import cdist

from ..active.estimation.survey import Survey
from ..active.fits.emulator import Emulator
from ..checks import Array
from ..model.joint.influence import code_values
from ..results.questions import some_rows
from .posterior import Posterior
from .scenarios import Conditions, conditions_of

# A long curve gets a search at so many of its values, and is interpolated between them.
MOST_SEARCHES = 100
# The difference step, and how near a search must end to the failure surface, in standard space.
STEP, ON_SURFACE = 1e-3, 0.02
# No function value is taken to be larger, so that a collapse leaves the differences finite.
HUGE = 1e100
FIELDS = ("influence", "design_values", "partial_factors")


@dataclass(frozen=True)
class ScenarioDesignPoint:
    """``u`` is the point in the surrogate's standard space, and ``beta`` its scenario's index.

    ``fields`` holds the ``influence``, ``design_values`` and ``partial_factors`` there.
    """

    u: Array
    beta: float
    fields: dict[str, Any]


def typical_failure(failures: Array, spaced: Array, is_discrete: np.ndarray) -> Array:
    """Return the centre of the densest half of the ``failures``, which lie at ``spaced``.

    The columns that ``is_discrete`` marks take the values of the densest point.
    """
    distances = cdist(spaced, spaced)
    neighbours = np.argsort(distances, axis=1)[:, : 1 + len(failures) // 2]
    densest = np.take_along_axis(distances, neighbours, axis=1).sum(axis=1).argmin()
    centre = failures[neighbours[densest]].mean(axis=0)
    return np.asarray(np.where(is_discrete, failures[densest], centre))


class _Search:
    """Sequential quadratic programming for the point of g = 0 with the greatest posterior density.

    Each measurement's error, in its standard deviations, is a further unknown. So the objective is
    a plain sum of squares however precise the measurement is.
    """

    def __init__(self, scenario: Conditions, emulator: Emulator, start: Array) -> None:
        self.scenario, self.emulator, self.start = scenario, emulator, start
        joint, self.known = emulator.coordinates.joint, scenario.posterior.known
        self.free = ~joint.is_discrete & ~np.isin(joint.names, [*joint.sweeps])
        stds = np.array([0, *(each.given.std or 0 for each in self.known)])
        self.is_equality = stds > 0
        self.is_equality[0] = True
        self._errors = np.diag(stds)[:, stds > 0]
        self._scales = np.ones(len(stds))
        self._last: tuple[bytes, Array, Array] | None = None
        self.first = np.append(start[self.free], np.zeros(self._errors.shape[1]))
        self._scales = np.linalg.norm(self.linearised(self.first)[1], axis=1) + 1e-300
        self._last = None

    def point(self, unknowns: Array) -> Array:
        u = self.start.copy()
        u[self.free] = unknowns[: self.free.sum()]
        return u

    def linearised(self, unknowns: Array) -> tuple[Array, Array]:
        """Return g and the value of each piece of evidence, and their gradients."""
        if self._last is None or self._last[0] != unknowns.tobytes():
            steps = STEP * np.eye(len(self.start))[self.free]
            u = self.point(unknowns) + np.vstack([0 * self.start, steps])
            g = self.emulator.g(self.scenario.place(u))
            table = np.vstack([g, self.scenario.posterior.values(u, self.known)]).clip(-HUGE, HUGE)
            values = table[:, 0] - self._errors @ unknowns[self.free.sum() :]
            gradients = np.hstack([(table[:, 1:] - table[:, :1]) / STEP, -self._errors])
            self._last = (
                unknowns.tobytes(),
                values / self._scales,
                gradients / self._scales[:, None],
            )
        return self._last[1:]

    def _constraint(self, kind: str, rows: np.ndarray) -> dict[str, Any]:
        def part(k: int) -> Callable[[Array], Array]:
            return lambda unknowns: self.linearised(unknowns)[k][rows]

        return {"type": kind, "fun": part(0), "jac": part(1)}

    def run(self) -> tuple[Array, Array] | None:
        """Return the point and the gradient of g there, or None if the search has not got there."""
        kinds = ("eq", self.is_equality), ("ineq", ~self.is_equality)
        found = optimize.minimize(
            lambda unknowns: (unknowns @ unknowns / 2, unknowns),
            self.first,
            jac=True,
            method="SLSQP",
            bounds=[(-12, 12)] * len(self.first),
            constraints=[self._constraint(kind, rows) for kind, rows in kinds if rows.any()],
            options={"maxiter": 40, "ftol": 1e-5},
        )
        values, gradients = self.linearised(found.x)
        misses = np.where(self.is_equality, np.abs(values), -values)
        if not (misses <= ON_SURFACE).all() or not gradients[0].any():
            return None
        gradient = np.zeros(len(self.start))
        gradient[self.free] = gradients[0, : self.free.sum()]
        return self.point(found.x), gradient


def _spreads(posterior: Posterior, rng: Generator) -> Array:
    """Return the standard deviation of each variable's normal score, which evidence narrows."""
    joint = posterior.prior.envelope
    if not posterior.known:
        return np.ones(joint.dim)
    u, weights = posterior.sample(4096, rng)
    z = joint.correlate(u)
    variances = np.average((z - np.average(z, axis=0, weights=weights)) ** 2, 0, weights)
    return np.asarray(np.sqrt(variances))


def _design_point(
    survey: Survey, k: int, spreads: Array, used: Sequence[str]
) -> ScenarioDesignPoint | None:
    scenario, emulator = conditions_of(survey)[k], survey.estimate.reported
    joint, found = emulator.coordinates.joint, survey.findings[k]
    failures = scenario.posterior(found.failures)[0]
    spaced = emulator.coordinates.spaced(scenario.place(failures))
    search = _Search(scenario, emulator, typical_failure(failures, spaced, joint.is_discrete))
    if not search.free.any() or (ended := search.run()) is None:
        return None
    (u, gradient), own = ended, ~np.isin(joint.names, [*joint.sweeps])
    stated = scenario.posterior.prior.stated_at(scenario.at)
    fields = code_values(stated, u[own], emulator.side * gradient[own], used, spreads[own])
    return ScenarioDesignPoint(scenario.place(u[None])[0], found.pf.beta, fields)


def design_points(
    survey: Survey, used: Sequence[str], rng: Generator
) -> dict[int, ScenarioDesignPoint]:
    """Return the design points of the answers that the survey has found failures of."""
    scenarios, points = conditions_of(survey), {}
    failing = [k for k in survey.estimator.answers if k in survey.findings]
    failing = [k for k in failing if len(survey.findings[k].failures)]
    spreads: dict[Posterior, Array] = {}
    for row in some_rows(len(failing), min(len(failing), MOST_SEARCHES)):
        posterior = scenarios[k := failing[row]].posterior
        if posterior not in spreads:
            spreads[posterior] = _spreads(posterior, rng)
        if point := _design_point(survey, k, spreads[posterior], used):
            points[k] = point
    return points


def over_scenarios(
    points: Mapping[int, ScenarioDesignPoint], axis: Array, has_point: np.ndarray
) -> dict[str, dict[str, Array]]:
    """Return the design points' fields with an array for each variable, along the rising ``axis``.

    They are interpolated between the ``points``, and NaN beyond those or where ``has_point`` is
    False. A variable with labels takes that of the nearest point. Random fields are left out.
    """
    known, tables = sorted(points), {field: dict[str, Array]() for field in FIELDS}
    if not known:
        return tables
    has_point = has_point & (axis >= axis[known[0]]) & (axis <= axis[known[-1]])
    nearest = np.rint(np.interp(axis, axis[known], range(len(known)))).astype(int)
    for field, table in tables.items():
        each = [points[k].fields[field] for k in known]
        for name in dict.fromkeys(name for own in each for name in own):
            column = np.array([own.get(name, np.nan) for own in each])
            if column.dtype.kind == "U":
                table[name] = np.where(has_point, column[nearest], "")
            elif column.ndim == 1:
                is_discrete = field == "design_values" and name not in tables["influence"]
                values = column[nearest] if is_discrete else np.interp(axis, axis[known], column)
                table[name] = np.where(has_point, values, np.nan)
    return tables
