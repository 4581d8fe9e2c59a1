"""These explorations test the interior of the safe region and of the failure region.

The learning function keeps its runs on the failure surface, so it sees neither.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import special

from ...checks import Array
from ...sampling.mixture import resample
from ..estimation.estimator import PfEstimate
from ..state import GIVEN, Runs
from .exploration import EXACT_PF, MAX_SCORE, NEAR_END, is_within, no_points
from .initial_design import random_directions

# Journals hold these names of stages, so they must not change.
INSIDE = "probing inside"
BEYOND = "probing beyond"
SPOTS = "spot check"

# The runs that fill the safe ball number (β - 2) to this power: 14 at β = 5, in three variables.
FILL_EXPONENT = 2.4
# That gives this many at β = 6, and no ball gets more.
MAX_FILL = 28
# This share more goes where failure is least ruled out, which an even fill misses.
TARGETED_SHARE = 0.2
# A run that misses its forecast by this share of g shows that the fit is not to be trusted inside.
FORECAST_ERROR = 0.15
# Beyond this β that share falls with the cube of β, since a missed region would cost more.
STRICTER_FROM_BETA = 3.5
# Misses prolong the search to at most so many times the fill, since a rough fit always misses.
MAX_PROLONGATION = 5
# A forecast that errs by less than this share of g is exact but for rounding.
EXACT_FORECAST = 1e-7
# The runs are chosen from so many random points.
BALL_SAMPLES = 1500
# Those stay this far inside the ball, since the learning function sees to its surface.
SURFACE_CLEARANCE = 0.3
# A targeted run keeps this far from earlier runs, which it would otherwise repeat.
TARGETED_CLEARANCE = 0.05
# Targeted runs of one round count for less if they are nearer than this to one another.
TARGETED_SPACING = 0.7
# This share of g at the medians is added to g, or targeted runs would all go where g is near 0.
TARGETED_FLOOR = 0.2


def safe_radius(estimate: PfEstimate) -> float:
    """Return about the radius of the ball around the medians that the surrogate calls safe."""
    beta = -float(special.ndtri(min(estimate.probability, 0.5)))
    return min(beta, MAX_SCORE)


def stretch(estimate: PfEstimate) -> float:
    """Return the factor by which runs in the ball are moved outward.

    With more variables a run must lie further out, to go as far in the few that a region needs.
    """
    return float(max(len(estimate.emulator.coordinates.columns) / 2, 1) ** 0.4)


@dataclass(frozen=True)
class _InsideRound:
    """A round of `inside` has ``count`` runs, which fill the ball evenly unless ``targeted``.

    ``mispredicted`` says that one of the latest runs inside missed its forecast.
    """

    count: int
    targeted: bool
    mispredicted: bool


def inside(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """Look for a failure region nearer to the medians than the design point.

    To miss one there costs most. This is due once Pf is roughly known. It fills the safe ball, with
    more runs the larger β is, and then targets a few at the places where g = 0 is the fewest
    standard deviations away. It ends there, unless one of the latest runs missed its forecast. Then
    it goes on, up to a limit, with targeted runs and runs where the fit errs most in turn.
    """
    emulator, radius = estimate.emulator, safe_radius(estimate)
    if (
        not estimate.roughly_known
        or estimate.was_searched_before
        or not estimate.probability
        or radius < 1
    ):
        return no_points(runs)
    plan = _plan_inside(estimate, runs, radius)
    if plan.count < 1:
        return no_points(runs)

    u, radii = _safe_samples(estimate, radius - SURFACE_CLEARANCE, rng)
    # The nearer to the medians a missed region starts, the more it would add to Pf.
    priority = np.sqrt(special.log_ndtr(-radii) - special.log_ndtr(-radius))
    gaps = estimate.apart(u).min(axis=1)
    if plan.targeted:
        predicted = emulator.predict(u)
        floor = TARGETED_FLOOR * abs(emulator.g(0 * u[:1])[0])
        spread = (gaps > TARGETED_CLEARANCE) * (predicted.g - predicted.lowest)
        priority = priority * (spread / (predicted.g + floor))
        gaps = np.full(len(u), TARGETED_SPACING)
    elif plan.mispredicted:
        priority = priority * _local_error(estimate, u)

    available = estimate.promising(u)
    picks: list[int] = []
    while available.any() and len(picks) < plan.count:
        pick = int(np.argmax(np.where(available, gaps * priority, -1)))
        picks.append(pick)
        gaps = np.minimum(gaps, np.linalg.norm(u - u[pick], axis=1))
        available[pick] = False
    return emulator.coordinates.to_x(u[picks])


def _plan_inside(estimate: PfEstimate, runs: Runs, radius: float) -> _InsideRound:
    made = estimate.runs.stages == INSIDE
    g, forecast = estimate.returned[made], estimate.forecast[made]
    with np.errstate(all="ignore"):
        errors = np.nan_to_num(np.abs(g - forecast) / np.maximum(np.abs(g), np.abs(forecast)))
    exact = errors.max(initial=0) < EXACT_FORECAST
    fill = _fill_count(radius, len(estimate.emulator.coordinates.columns), exact)

    radii = np.linalg.norm(estimate.seen, axis=1)
    given_inside = (estimate.runs.stages == GIVEN) & (radii > 1) & (radii < radius - 1)
    asked = int((runs.stages == INSIDE).sum())
    missing = fill - int(given_inside.sum()) - asked
    targeted = missing < 1 and not exact
    if targeted:
        missing = min(missing + round(TARGETED_SHARE * fill), 1)

    allowed_error = FORECAST_ERROR * min(STRICTER_FROM_BETA / radius, 1) ** 3
    latest_errors = errors[-max(fill // 2, 2) :]
    mispredicted = latest_errors.max(initial=0) > allowed_error
    if mispredicted:
        most = min(MAX_PROLONGATION * fill, 2 * MAX_FILL)
        missing = min(max(missing, 1 + asked // 8), most - asked)
        targeted = runs.rounds(INSIDE) % 2 == 1

    round_size = max(1 + len(estimate.u) // 15, fill // 4)
    return _InsideRound(min(missing, round_size), targeted, mispredicted)


def _fill_count(radius: float, dim: int, exact: bool) -> int:
    """Return how many runs fill a ball of this radius."""
    factor = min((dim / 3) ** 2, (dim / 3) ** 0.5, 1.5)
    if exact:  # In an exact fit the flank of a hollow shows from much further away.
        factor = min(dim / 3, 1) ** 2 / 3
    return int(np.clip(round(factor * max(radius - 2, 0) ** FILL_EXPONENT), 1, MAX_FILL))


def _safe_samples(estimate: PfEstimate, radius: float, rng: Generator) -> tuple[Array, Array]:
    """Return points in the ball that are predicted safe, and their radii before the `stretch`."""
    coordinates = estimate.emulator.coordinates
    radii = radius * np.sqrt(rng.random((BALL_SAMPLES, 1)))
    u = stretch(estimate) * radii * random_directions(BALL_SAMPLES, coordinates, rng)
    u = coordinates.plausible(coordinates.anywhere(u, rng), radius)
    safe = (estimate.emulator.g(u) > 0) & estimate.matters(u, radii[:, 0])
    return u[safe], radii[safe, 0]


def _local_error(estimate: PfEstimate, u: Array) -> Array:
    """Return the share of g by which leave-one-out misses the runs around each point."""
    g = estimate.returned
    left_out = estimate.emulator.as_returned().left_out(estimate.g)
    with np.errstate(all="ignore"):
        errors = np.nan_to_num(np.abs(left_out - g) / (np.abs(g) + np.abs(g[0])), posinf=0)
    weights = (estimate.apart(u) + 1e-3) ** -4.0
    return np.asarray(weights @ errors / weights.sum(axis=1) + errors.mean() / 2 + 1e-12)


# This share of the failure probability may lie behind the deepest run.
UNTESTED_SHARE = 0.1
# A second round allows for a design point that the first has moved.
MAX_BEYOND_ROUNDS = 2
# A design point nearer than this to the medians gives no direction to go in.
MIN_BETA = 0.3


def beyond(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """Check that the model still fails behind the design point: the region may be a thin band.

    It is due near the end. It ends when a run lies so deep behind the design point that only about
    `UNTESTED_SHARE` of Pf is deeper, or after `MAX_BEYOND_ROUNDS`.
    """
    emulator = estimate.emulator
    if not is_within(estimate, NEAR_END) or runs.rounds(BEYOND) >= MAX_BEYOND_ROUNDS:
        return no_points(runs)
    if estimate.was_searched_before or not len(estimate.design_points):
        return no_points(runs)
    nearest = estimate.design_points[:1]
    point = emulator.coordinates.seen(nearest[0])
    beta = float(np.linalg.norm(point))
    if beta < MIN_BETA or emulator.g(0 * nearest) <= 0:
        return no_points(runs)

    depth = -float(special.ndtri(UNTESTED_SHARE * special.ndtr(-beta))) - beta
    along = estimate.seen @ point / beta
    aside = np.linalg.norm(estimate.seen - np.outer(along, point / beta), axis=1)
    already_behind = (along > beta + 0.8 * depth) & (aside < along)
    if already_behind.any():
        return no_points(runs)
    u = np.where(emulator.coordinates.joint.is_discrete, nearest, nearest * (1 + depth / beta))
    u = emulator.coordinates.plausible(u, MAX_SCORE)
    return emulator.coordinates.to_x(u[(emulator.g(u) <= 0) & estimate.promising(u)])


# One spot check is made for so many runs, since a fit that took long has more to hide.
RUNS_PER_SPOT_CHECK = 25
# A few are enough: one that comes out safe starts the learning again.
MAX_SPOT_CHECKS = 3
# Of so many failed samples, two are likely to lie in any part that holds a tenth of Pf.
SPOT_CHECK_SAMPLES = 20


def spot_checks(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """Look for a safe pocket in the failure region, at the least certain of some failed samples.

    It is due once Pf is within the tolerance, unless the fit is exact. It ends after one run for
    every `RUNS_PER_SPOT_CHECK` of the analysis, or after `MAX_SPOT_CHECKS`.
    """
    emulator, population = estimate.emulator, estimate.population
    wanted = min(len(estimate.u) // RUNS_PER_SPOT_CHECK, MAX_SPOT_CHECKS)
    if runs.rounds(SPOTS) >= wanted or estimate.was_searched_before:
        return no_points(runs)
    if estimate.relative <= EXACT_PF or not is_within(estimate):
        return no_points(runs)
    predicted = population.prediction
    chances = population.weights * (predicted.g <= 0) * estimate.promising(population.u)
    if not chances.any():
        return no_points(runs)
    rows = resample(chances, SPOT_CHECK_SAMPLES, rng)
    least_certain = rows[(predicted.g - predicted.lowest)[rows].argmax()]
    return emulator.coordinates.to_x(population.u[[least_certain]])
