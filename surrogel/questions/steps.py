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

from ..active.acquisition.exploration import MAX_SCORE
from ..active.estimation.design_points import value_and_gradient
from ..active.estimation.estimator import PfEstimate
from ..active.estimation.survey import Survey, survey_of
from ..active.state import Runs
from ..checks import Array
from ..model.joint.distribution import JointDistribution
from ..results.probability import Assessment
from ..results.questions import some_rows
from .design_points import typical_failure
from .scenarios import conditions_of
from .space import MOST_RUN, Space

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
# A step stands out from its neighbours if β differs by this much from the line through them.
MISFIT, UNUSUAL = 0.15, 8.0


def _columns(joint: JointDistribution) -> list[int]:
    """Return the columns of the constants at each of whose values the solver is to be run."""
    return [joint.column(name) for name, sweep in joint.sweeps.items() if sweep.run_each]


def _places(survey: Survey, scenarios: Sequence[int]) -> Array:
    """Return a point x of each of these scenarios, for the values of its constants."""
    joint, all_scenarios = survey.fit.emulator.coordinates.joint, conditions_of(survey)
    origin = np.zeros((1, joint.dim))
    return joint.to_x(np.vstack([all_scenarios[k].place(origin) for k in scenarios]))


def _at_same_values(points: Array, runs: Array, columns: Sequence[int]) -> np.ndarray:
    """Say for each point and run, (points, runs), whether they agree in these columns."""
    same = np.isclose(points[:, None, columns], runs[None, :, columns], rtol=1e-12, atol=0)
    return np.asarray(same.all(axis=2))


def required_scenarios(survey: Survey) -> list[int]:
    """Return the scenarios at which the solver must be run."""
    joint, scenarios = survey.fit.emulator.coordinates.joint, conditions_of(survey)
    varied = [joint.sweeps[name] for name in scenarios[0].at if name in joint.sweeps]
    if not any(sweep.run_each for sweep in varied):
        # Only evidence gives a constant several values, so that all scenarios are at the same step.
        return [0] if _columns(joint) else []
    count = sum(scenario.is_answer for scenario in scenarios)
    return some_rows(count, count if varied[0].separate else MOST_RUN)


def never_run(
    estimate: PfEstimate, scenarios: Sequence[int], columns: Sequence[int] = ()
) -> list[int]:
    """Return those of the scenarios at whose step no run has given a result."""
    if not scenarios:
        return []
    columns = columns or _columns(estimate.emulator.coordinates.joint)
    results = estimate.runs.x[~np.isnan(estimate.g)]
    at_step = _at_same_values(_places(survey_of(estimate), scenarios), results, columns)
    return [k for k, same in zip(scenarios, at_step, strict=True) if not same.any()]


def _failed_samples(estimate: PfEstimate, k: int) -> Array:
    """Return failures of that scenario, or else those of the nearest one, moved to its step.

    If no scenario fails at all, the run with the least margin stands in for them.
    """
    survey = survey_of(estimate)
    if k not in survey.findings:
        survey.look(k, search=False)
    known = {j: found for j, found in survey.estimator.latest.items() if len(found.failures)}
    scenario = conditions_of(survey)[k]
    if known:
        u = scenario.transform(known[min(known, key=lambda j: abs(j - k))].failures)[0]
    else:
        u = scenario.place(estimate.u[[np.nanargmin(estimate.g)]])
    return survey.fit.emulator.coordinates.plausible(u, MAX_SCORE)


def _near_surface(estimate: PfEstimate, k: int) -> Array:
    """Return the third of those samples that is nearest to g = 0."""
    u = _failed_samples(estimate, k)
    return u[np.argsort(np.abs(estimate.emulator.g(u)))[: 1 + len(u) // 3]]


def _gradient_norm(estimate: PfEstimate, u: Array) -> float:
    """Return the change of the surrogate's g over one standard deviation of the variables."""
    emulator = estimate.emulator
    gradient = value_and_gradient(emulator.g, u)[1] * ~emulator.coordinates.joint.is_discrete
    return float(np.linalg.norm(gradient)) + 1e-300


def _typical(estimate: PfEstimate, failures: Array) -> Array:
    """Return their centre. How far the model differs there is, to first order, how far β does."""
    coordinates = estimate.emulator.coordinates
    return typical_failure(failures, coordinates.spaced(failures), coordinates.joint.is_discrete)[
        None
    ]


def typical_point(estimate: PfEstimate, k: int) -> Array:
    """Return a typical point of that scenario's failure surface, as a table of one row."""
    return _typical(estimate, _near_surface(estimate, k))


def each_step(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """Return the typical failure of each step that has no run near it."""
    survey = survey_of(estimate)
    coordinates, done = survey.fit.emulator.coordinates, survey.estimator.explored
    due = [k for k in required_scenarios(survey) if k not in done]
    if not due or not estimate.roughly_known:
        return runs.x[:0]
    columns, places, chosen = _columns(coordinates.joint), _places(survey, due), [estimate.u[:0]]
    fitted = _at_same_values(places, estimate.runs.x, columns) & ~np.isnan(estimate.g)
    tried = _at_same_values(places, runs.x, columns) & (runs.stages == STAGE)
    has_result = ~np.isnan(estimate.fit.combine(runs.margins))
    for k, fitted_here, tried_here in zip(due, fitted, tried, strict=True):
        if (tried_here & has_result).any() or tried_here.sum() >= TRIES:
            done.add(k)
        else:
            point = typical_point(estimate, k)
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
    def of(cls, estimate: PfEstimate) -> Self | None:
        population = estimate.population
        if not len(failures := population.u[population.prediction.g <= 0][:20]):
            return None
        unit = np.median([_gradient_norm(estimate, point) for point in failures])
        true, left_out = estimate.emulator.judged() / unit
        sizes = np.nan_to_num(np.abs(true - left_out))
        near = (np.minimum(np.abs(true), np.abs(left_out)) < NEAR) | (true * left_out < 0)
        x = estimate.runs.x[estimate.g > -np.inf]
        return cls(x[near], sizes[near], float(np.median(sizes)))


def odd_steps(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """Return further runs at each step that the others do not predict, until its own runs do.

    One run shows how far such a step differs there, but not how that changes along the surface.
    """
    survey = survey_of(estimate)
    coordinates = survey.fit.emulator.coordinates
    scenarios = required_scenarios(survey)
    nearly_done = estimate.relative <= survey.tolerance or not len(estimate.uncertain)
    if not scenarios or not nearly_done or not (errors := _Errors.of(estimate)):
        return runs.x[:0]
    columns, places = _columns(coordinates.joint), _places(survey, scenarios)
    at_step = _at_same_values(places, errors.x, columns)
    # Steps with several runs show how well a rough or noisy model can be predicted at all.
    within_steps = errors.sizes[at_step[at_step.sum(axis=1) >= OWN_RUNS].any(axis=0)]
    roughness = np.median(within_steps) if len(within_steps) > OWN_RUNS else 0.0
    allowed = max(PREDICTED, ROUGHNESS * roughness)
    added = (_at_same_values(places, runs.x, columns) & (runs.stages == ODD)).sum(axis=1)
    chosen = [estimate.u[:0]]
    for k, place, rows, count in zip(scenarios, places, at_step, added, strict=True):
        sizes = errors.sizes[rows]
        if count:  # it was odd, and is judged by its latest runs
            is_predicted = count >= OWN_RUNS - 1 and sizes[-2:].max(initial=0) <= allowed
        else:
            is_predicted = sizes.max(initial=0) <= allowed
            if is_predicted and len(sizes) > 1:
                # Runs that lie close together predict each other, however much their step differs.
                is_predicted = not _stands_out(estimate, errors.x[rows], place, places)
        if is_predicted or count >= len(coordinates.columns) + OWN_RUNS:
            continue
        failures = _near_surface(estimate, k)  # this also brings its Pf up to date
        if survey.estimator.counts(k):
            typical = _typical(estimate, failures)
            chosen.append(_furthest(estimate, np.vstack([typical, failures]), errors.x[rows]))
    return coordinates.to_x(np.vstack(chosen))


def _neighbours(values: Array, own: float) -> dict[int, float]:
    """Return the two other values nearest to ``own``, by their index, with a weight for each.

    The weights give the straight line through both, at ``own``. A single other value has weight 1.
    """
    offsets = values - own
    nearest = [int(k) for k in np.argsort(np.abs(offsets), kind="stable") if offsets[k] != 0][:2]
    if len(nearest) < 2:
        return dict.fromkeys(nearest, 1.0)
    first, second = nearest
    share = float(offsets[first] / (offsets[first] - offsets[second]))
    return {first: 1 - share, second: share}


def _stands_out(estimate: PfEstimate, x: Array, place: Array, places: Array) -> bool:
    """Say whether g at the runs ``x`` of one step is far from the line through its neighbours.

    ``places`` has a point x for each step, for the values of its constants. ``place`` is that of
    this step.
    """
    emulator = estimate.emulator
    columns = _columns(emulator.coordinates.joint)
    varied = columns[np.ptp(places[:, columns], axis=0).argmax()]
    neighbours = _neighbours(places[:, varied], place[varied])
    if not neighbours:
        return False
    u, steps = emulator.coordinates.to_u(x), emulator.coordinates.to_u(places)[:, varied]
    expected = np.zeros(len(u))
    for k, weight in neighbours.items():
        at_neighbour = u.copy()
        at_neighbour[:, varied] = steps[k]
        expected += weight * emulator.g(at_neighbour)
    difference = np.median(np.abs(emulator.g(u) - expected))
    return bool(difference > MISFIT * _gradient_norm(estimate, u[0]))


def _furthest(estimate: PfEstimate, candidates: Array, x: Array) -> Array:
    """Return the first candidate if no run ``x`` is near it, and else the furthest from them."""
    coordinates = estimate.emulator.coordinates
    gaps = cdist(coordinates.seen(candidates), coordinates.seen(coordinates.to_u(x)))
    gaps = gaps.min(axis=1, initial=np.inf)
    return candidates[[0 if gaps[0] > SAME else int(gaps.argmax())]]


def misfit(estimate: PfEstimate) -> Array | None:
    """Return the point x of a run near failure that the others predict badly, if there is one.

    A fit that smooths, or bends only a little, would draw no conclusion from it.
    """
    errors = _Errors.of(estimate)
    if errors is None or errors.sizes.max(initial=0) <= max(MISFIT, UNUSUAL * errors.usual):
        return None
    return np.asarray(errors.x[errors.sizes.argmax()])


def not_run(survey: Survey, space: Space) -> list[int]:
    """Return the values at which the surrogate stands in for a model that was never run there."""
    is_used = space.over in space.joint.underlying(space.problem.model.used)
    is_fitted = is_used and (space.solver_reads_values or not survey.fit.of_outputs)
    if not space.sweep or not is_fitted:
        return []
    return never_run(survey.estimate, range(len(space.values)), [space.joint.column(space.over)])


def with_missing_steps(
    found: Assessment, survey: Survey, space: Space, cumulative: bool, misfit_value: float | None
) -> Assessment:
    """Take away the bounds of each step that had to be run and was not.

    If the probabilities are ``cumulative``, all later steps lose theirs too. ``misfit_value`` is
    one at which the solver has proved not to be smooth.
    """
    runs_each = bool(space.sweep and space.sweep.run_each)
    missing = never_run(survey.estimate, required_scenarios(survey))
    if misfit_value is None and not missing:
        return _with_unseen_values(found, survey, space) if runs_each else found
    if misfit_value is not None:
        missing = not_run(survey, space)
        message = (
            f"The run at {space.over} = {misfit_value:.6g} does not fit the others, so the "
            f"solver may not be smooth in {space.over}, and Pf is unknown where it was not run. "
            f"Use at most {MOST_SEPARATE} values, so that each can be run."
        )
    elif found.converged:
        message = (
            f"No run gave a result at {len(missing):,} of the steps at which the solver had to be "
            "run, so Pf is unknown there. Find out why those runs fail."
        )
    else:
        message = f"{found.message} The solver has no result yet at {len(missing):,} of the steps."
    # If the values were not run one by one, none of them can be trusted.
    unknown = np.isin(range(len(found.probabilities)), missing) | (not runs_each)
    if cumulative:
        unknown = np.maximum.accumulate(unknown)
    pairs = zip(found.probabilities, unknown, strict=True)
    unbounded = (pf.widened(0, 1) if is_unknown else pf for pf, is_unknown in pairs)
    return found.with_probabilities(unbounded).not_converged(message)


def _with_unseen_values(found: Assessment, survey: Survey, space: Space) -> Assessment:
    count = len(not_run(survey, space))
    if not count:
        return found
    return found.with_warnings(
        f"The solver was not run at {count:,} of the {len(space.values):,} values of "
        f"{space.over}, since at most {MOST_RUN} are run one by one. Anything that happens "
        f"only at those values was missed. If the solver is smooth in {space.over}, give "
        "interpolate=True; if not, use fewer values."
    )
