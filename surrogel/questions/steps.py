"""Runs at each step of a life, and at each value of a constant that counts something.

A solver may do something of its own at one step, such as a stage of construction, of which the
runs at other steps give no sign. So each step is run once near failure.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from ..active.estimation.design_points import value_and_gradient
from ..active.state import Runs
from ..checks import Array
from ..model.joint.distribution import JointDistribution
from ..results.questions import some_rows
from .space import MOST_RUN
from .survey import Joint, Survey

STAGE, ODD = "running each step", "running a step that differs"
# Up to so many values are all run, once the solver has proved not to be smooth between them.
MOST_SEPARATE = 400
# A step is tried this many times, in case its run is skipped.
TRIES = 2
# In standard deviations: a run stands for a point this near, and is near failure this near g = 0.
SAME, NEAR = 0.5, 1.0
# A step is predicted if its runs are missed by less than would move β so much, which is about a
# tenth of Pf; or by less than so many times the error within the steps that have several runs.
PREDICTED, ROUGHNESS = 0.03, 3.0
# Runs that show how well a step is predicted from its own.
OWN_RUNS = 3
# A run misfits if it would move β by this much, and if that is so many times the usual error.
MISFIT, UNUSUAL = 0.15, 8.0


def _columns(joint: JointDistribution) -> list[int]:
    """Those of the constants at each of whose values the solver is to be run."""
    return [joint.column(name) for name, sweep in joint.sweeps.items() if sweep.run_each]


def _places(survey: Survey, cases: Sequence[int]) -> Array:
    """A point x of each of these cases, for the values of its constants."""
    joint, all_cases = survey.emulator.coordinates.joint, survey.owner.cases
    origin = np.zeros((1, joint.dim))
    return joint.to_x(
        np.vstack([all_cases[k].posterior.prior(origin, all_cases[k].at) for k in cases])
    )


def _at_same_values(points: Array, runs: Array, columns: Sequence[int]) -> np.ndarray:
    """(points, runs): whether the two have the same values in these columns."""
    same = np.isclose(points[:, None, columns], runs[None, :, columns], rtol=1e-12, atol=0)
    return np.asarray(same.all(axis=2))


def required_cases(survey: Survey) -> list[int]:
    """The cases at which the solver must be run."""
    joint, cases = survey.emulator.coordinates.joint, survey.owner.cases
    varied = [joint.sweeps[name] for name in cases[0].at if name in joint.sweeps]
    if not any(sweep.run_each for sweep in varied):
        # Only evidence gives a constant several values, so that all cases are at the same step.
        return [0] if _columns(joint) else []
    count = sum(case.answer for case in cases)
    return some_rows(count, count if varied[0].separate else MOST_RUN)


def never_run(estimate: Joint, cases: Sequence[int], columns: Sequence[int] = ()) -> list[int]:
    """Those of the cases at whose step no run has given a result."""
    if not cases:
        return []
    columns = columns or _columns(estimate.emulator.coordinates.joint)
    results = estimate.runs.x[~np.isnan(estimate.g)]
    at_step = _at_same_values(_places(estimate.survey, cases), results, columns)
    return [k for k, same in zip(cases, at_step, strict=True) if not same.any()]


def _failed_samples(estimate: Joint, k: int) -> Array:
    """Of that case; or where it has none, those of the nearest case that has, moved to its step.

    If no case fails at all, the run with the least margin stands in for them.
    """
    survey: Survey = estimate.survey
    if k not in survey.bounds:
        survey.look(k, seek=False)
    known = {j: bounds for j, bounds in survey.owner.latest.items() if len(bounds.failures)}
    case = survey.owner.cases[k]
    if known:
        u = case.place(known[min(known, key=lambda j: abs(j - k))].failures)[0]
    else:
        u = case.posterior.prior(estimate.u[[np.nanargmin(estimate.g)]], case.at)
    return survey.emulator.coordinates.plausible(u, survey.owner.settings.farthest)


def _near_surface(estimate: Joint, k: int) -> Array:
    """The third of those samples that is nearest to g = 0."""
    u = _failed_samples(estimate, k)
    return u[np.argsort(np.abs(estimate.emulator.g(u)))[: 1 + len(u) // 3]]


def _gradient_norm(estimate: Joint, u: Array) -> float:
    """The change of the surrogate's g over one standard deviation of the random variables."""
    emulator = estimate.emulator
    gradient = value_and_gradient(emulator.g, u)[1] * ~emulator.coordinates.joint.stepped
    return float(np.linalg.norm(gradient)) + 1e-300


def _typical(estimate: Joint, failures: Array) -> Array:
    """The centre of the densest part of these samples.

    How far the model differs there is, to first order, how far β does.
    """
    coordinates = estimate.emulator.coordinates
    seen = coordinates.spaced(failures)
    distances = cdist(seen, seen)
    neighbours = np.argsort(distances, axis=1)[:, : 1 + len(failures) // 2]
    densest = np.take_along_axis(distances, neighbours, axis=1).sum(axis=1).argmin()
    centre = failures[neighbours[densest]].mean(axis=0)
    return np.array([np.where(coordinates.joint.stepped, failures[densest], centre)])


def each_step(estimate: Joint, runs: Runs, rng: Generator) -> Array:
    """A run at the typical failure of each step that has none near it. They also serve the fit."""
    survey: Survey = estimate.survey
    coordinates, done = survey.emulator.coordinates, survey.owner.steps_run
    due = [k for k in required_cases(survey) if k not in done]
    if not due or not estimate.roughly_known:
        return runs.x[:0]
    columns, places, chosen = _columns(coordinates.joint), _places(survey, due), [estimate.u[:0]]
    fitted = _at_same_values(places, estimate.runs.x, columns) & ~np.isnan(estimate.g)
    tried = _at_same_values(places, runs.x, columns) & (runs.stages == STAGE)
    has_result = ~np.isnan(estimate.combine(runs.margins))
    for k, fitted_here, tried_here in zip(due, fitted, tried, strict=True):
        if (tried_here & has_result).any() or tried_here.sum() >= TRIES:
            done.add(k)
        else:
            point = _typical(estimate, _near_surface(estimate, k))
            if (estimate.apart(point)[0, fitted_here] < SAME).any():
                done.add(k)
            else:
                chosen.append(point)
    return coordinates.to_x(np.vstack(chosen))


@dataclass(frozen=True)
class _Errors:
    """Of the runs ``x`` near failure, the ``sizes`` by which a fit without each one misses it.

    They are in standard deviations, so that each is about the error of β at that run.
    """

    x: Array
    sizes: Array
    usual: float
    """The median over all the runs."""

    @classmethod
    def of(cls, estimate: Joint) -> Self | None:
        population = estimate.population
        if not len(failures := population.u[population.prediction.g <= 0][:20]):
            return None
        unit = np.median([_gradient_norm(estimate, point) for point in failures])
        true, left_out = estimate.emulator.judged() / unit
        sizes = np.nan_to_num(np.abs(true - left_out))
        near = (np.minimum(np.abs(true), np.abs(left_out)) < NEAR) | (true * left_out < 0)
        x = estimate.runs.x[estimate.g > -np.inf]
        return cls(x[near], sizes[near], float(np.median(sizes)))


def odd_steps(estimate: Joint, runs: Runs, rng: Generator) -> Array:
    """Further runs at each step that the other steps do not predict, until its own runs do.

    One run shows how far such a step differs there, but not how that changes along the surface.
    """
    survey: Survey = estimate.survey
    owner, coordinates = survey.owner, survey.emulator.coordinates
    cases = required_cases(survey)
    nearly_done = estimate.relative <= owner.settings.tolerance or not len(estimate.uncertain)
    if not cases or not nearly_done or not (errors := _Errors.of(estimate)):
        return runs.x[:0]
    columns, places = _columns(coordinates.joint), _places(survey, cases)
    at_step = _at_same_values(places, errors.x, columns)
    # Steps with several runs show how well a rough or noisy model can be predicted at all.
    within_steps = errors.sizes[at_step[at_step.sum(axis=1) >= OWN_RUNS].any(axis=0)]
    roughness = np.median(within_steps) if len(within_steps) > OWN_RUNS else 0.0
    allowed = max(PREDICTED, ROUGHNESS * roughness)
    added = (_at_same_values(places, runs.x, columns) & (runs.stages == ODD)).sum(axis=1)
    chosen = [estimate.u[:0]]
    for k, rows, count in zip(cases, at_step, added, strict=True):
        sizes = errors.sizes[rows]
        if count:  # it was odd, and is judged by its latest runs
            is_predicted = count >= OWN_RUNS - 1 and sizes[-2:].max(initial=0) <= allowed
        else:
            is_predicted = sizes.max(initial=0) <= allowed
        if is_predicted or count >= len(coordinates.columns) + OWN_RUNS:
            continue
        failures = _near_surface(estimate, k)  # this also brings its Pf up to date
        if owner.counts(k):
            typical = _typical(estimate, failures)
            chosen.append(_furthest(estimate, np.vstack([typical, failures]), errors.x[rows]))
    return coordinates.to_x(np.vstack(chosen))


def _furthest(estimate: Joint, candidates: Array, x: Array) -> Array:
    """The first of the ``candidates`` if no run ``x`` is near it; else the furthest from them."""
    coordinates = estimate.emulator.coordinates
    gaps = cdist(coordinates.seen(candidates), coordinates.seen(coordinates.to_u(x)))
    gaps = gaps.min(axis=1, initial=np.inf)
    return candidates[[0 if gaps[0] > SAME else int(gaps.argmax())]]


def misfit(estimate: Joint) -> Array | None:
    """The point x of a run near failure that the other runs predict badly, if there is one.

    A fit that smooths, or bends only a little, would draw no conclusion from it.
    """
    errors = _Errors.of(estimate)
    if errors is None or errors.sizes.max(initial=0) <= max(MISFIT, UNUSUAL * errors.usual):
        return None
    return np.asarray(errors.x[errors.sizes.argmax()])
