"""Runs near those scenarios that the explorations around the rarest one would leave out."""

import numpy as np
from numpy.random import Generator

from ..active.acquisition import exploration
from ..active.estimation.estimator import PfEstimate
from ..active.estimation.proposal import MOSTLY_FAILS
from ..active.estimation.survey import survey_of
from ..active.state import Runs
from ..checks import Array
from ..results.probability import NEGLIGIBLE_PF
from .scenarios import Conditions, conditions_of

BETWEEN, MOVED = "probing between the values", "probing around a moved case"
# At most so many runs are made between the ends of a curve, each this far from any other.
MOST_BETWEEN, LEAST_GAP = 4, 0.5
# A run is near the failure surface if its g is within this share of the usual g.
NEAR_SURFACE = 0.2
# A place that matters, and is this far from the origin and from every run, gets a probe.
FAR = 2.0
CANDIDATES = 400


def between_values(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """Return a typical failure of the scenario that is furthest from any run near its surface.

    Learning leans to the two ends, and a kernel that has met only those is too sure between them.
    """
    survey, emulator = survey_of(estimate), estimate.emulator
    latest, scenarios = survey.estimator.latest, survey.scenarios
    counted = [
        k
        for k in survey.estimator.counted_answers()
        if latest[k].pf.value < MOSTLY_FAILS and len(latest[k].failures)
    ]
    is_due = estimate.relative >= exploration.EXACT_PF and estimate.roughly_known
    if not is_due or len(counted) < 2 or runs.rounds(BETWEEN) >= MOST_BETWEEN:
        return runs.x[:0]
    u = np.vstack([scenarios[k].transform(_most_central(latest[k].failures))[0] for k in counted])
    g = np.abs(emulator.g(estimate.u))
    usual = abs(emulator.g(0 * u[:1])[0] - np.median(emulator.g(u)))
    near_surface = estimate.u[g < NEAR_SURFACE * usual + np.quantile(g, 0.3)]
    # Only the distance along the line of the scenarios counts.
    places, made = emulator.coordinates.spaced(u), emulator.coordinates.spaced(near_surface)
    along = (places[-1] - places[0]) / (np.linalg.norm(places[-1] - places[0]) + 1e-9)
    gaps = np.abs(np.subtract.outer(places @ along, made @ along)).min(axis=1, initial=1e9)
    return _furthest(estimate, u, gaps, LEAST_GAP)


def _most_central(v: Array) -> Array:
    return v[[np.square(v - v.mean(axis=0)).sum(axis=1).argmin()]]


def _furthest(estimate: PfEstimate, u: Array, gaps: Array, least_gap: float) -> Array:
    """Return the inputs at the promising point with the widest gap, if that is wide enough."""
    gaps = np.where(estimate.promising(u), gaps, 0)
    chosen = u[[gaps.argmax()]] if gaps.max() > least_gap else u[:0]
    return estimate.emulator.coordinates.to_x(chosen)


def _with_log_density(scenario: Conditions, v: Array) -> tuple[Array, Array]:
    u, logs = scenario.transform(v)
    return u, logs - np.square(v).sum(axis=1) / 2


def _wants_probe(estimate: PfEstimate, runs: Runs) -> bool:
    """Say whether the probes are fewer than the least, and two more for each that was missed."""
    probes = estimate.runs.stages == MOVED
    g, forecast = estimate.returned[probes], estimate.forecast[probes]
    missed = (np.abs(forecast - g) > exploration.PROBE_ERROR * np.abs(g)).sum()
    wanted = min(exploration.MIN_PROBES + 2 * missed, exploration.MAX_EXTRA_PROBES)
    return bool(runs.rounds(MOVED) < wanted)


def moved_scenario(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """Return a safe point as far out as could matter for the rarest answer.

    This is needed where evidence or a parameter has moved that answer away from the medians.
    """
    survey, emulator = survey_of(estimate), estimate.emulator
    estimator, coordinates, floor = survey.estimator, emulator.coordinates, survey.estimator.floor
    answers = [k for k in survey.findings if k in estimator.answers]
    if not answers or not estimate.roughly_known or not _wants_probe(estimate, runs):
        return runs.x[:0]
    rarest = min(answers, key=lambda k: estimator.rank(k, survey.findings[k], floor))
    scenario = conditions_of(survey)[rarest]
    centre = scenario.posterior.centre
    if np.linalg.norm(coordinates.seen(scenario.transform(centre[None])[0])) < FAR:
        return runs.x[:0]
    radius = exploration.search_radius(max(survey.findings[rarest].pf.value, NEGLIGIBLE_PF))
    directions = rng.standard_normal((CANDIDATES, emulator.dim))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    u, log_density = _with_log_density(scenario, centre + radius * directions)
    peak = _with_log_density(scenario, scenario.posterior.base.draw(CANDIDATES, rng)[0])[1].max()
    u = coordinates.plausible(u[log_density >= peak - radius**2], exploration.MAX_SCORE)
    if not len(u):
        return runs.x[:0]
    gaps = np.where(emulator.g(u) > 0, estimate.apart(u).min(axis=1), 0)
    return _furthest(estimate, u, gaps, FAR)
