"""Runs between the medians and the design point, where a missed region costs most, and behind."""

import numpy as np
from numpy.random import Generator
from scipy import special

from ...checks import Array
from ...sampling.mixture import resample
from ..estimation.estimator import PfEstimate
from ..state import GIVEN, Runs
from .initial_design import random_directions

INSIDE, BEYOND, SPOTS = "probing inside", "probing beyond", "spot check"


def safe_radius(estimate: PfEstimate) -> float:
    """That of the ball which the surrogate calls safe, about."""
    settings = estimate.emulator.settings
    beta = -float(special.ndtri(min(estimate.probability, 0.5)))
    return min(beta, settings.farthest)


def stretch(estimate: PfEstimate) -> float:
    """With more variables a run lies further out, to go as far in the few that a region needs."""
    return float(max(len(estimate.emulator.coordinates.columns) / 2, 1) ** 0.4)


def in_ball(estimate: PfEstimate, radius: float, rng: Generator) -> tuple[Array, Array]:
    """Points that the surrogate calls safe, and how far out each is, up to ``radius``."""
    coordinates, count = estimate.emulator.coordinates, estimate.emulator.settings.inner_samples
    radii = radius * np.sqrt(rng.random((count, 1)))
    u = stretch(estimate) * radii * random_directions(count, coordinates, rng)
    u = coordinates.plausible(coordinates.anywhere(u, rng), radius)
    safe = (estimate.emulator.g(u) > 0) & estimate.matters(u, radii[:, 0])
    return u[safe], radii[safe, 0]


def _local_error(estimate: PfEstimate, u: Array) -> Array:
    """The share of g by which leave-one-out misses the runs around each point."""
    g, left_out = estimate.returned, estimate.emulator.as_returned().left_out(estimate.g)
    with np.errstate(all="ignore"):
        errors = np.nan_to_num(np.abs(left_out - g) / (np.abs(g) + np.abs(g[0])), posinf=0)
    weights = (estimate.apart(u) + 1e-3) ** -4.0
    return np.asarray(weights @ errors / weights.sum(axis=1) + errors.mean() / 2 + 1e-12)


def inside(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """Cover the ball, with more runs the rarer the failure that is claimed.

    The last few seek the places where g = 0 is the fewest standard deviations away. So does every
    other run while one of the latest is far from its prediction, which prolongs it; the others
    then lean to where the fit errs most.
    """
    emulator, settings = estimate.emulator, estimate.emulator.settings
    radius = safe_radius(estimate)
    if not estimate.roughly_known:
        return runs.x[:0]
    if estimate.explored or not estimate.probability or radius < 1:
        return runs.x[:0]
    made, radii = estimate.runs.stages == INSIDE, np.linalg.norm(estimate.seen, axis=1)
    given = (estimate.runs.stages == GIVEN) & (radii > 1) & (radii < radius - 1)
    g, foreseen = estimate.returned[made], estimate.foreseen[made]
    with np.errstate(all="ignore"):
        errors = np.nan_to_num(np.abs(g - foreseen) / np.maximum(np.abs(g), np.abs(foreseen)))
    # In an exact fit the flank of a hollow shows from much further away.
    exact, dim = errors.max(initial=0) < settings.rounding, len(emulator.coordinates.columns)
    share = min(dim / 3, 1) ** 2 / 3 if exact else min((dim / 3) ** 2, (dim / 3) ** 0.5, 1.5)
    cover = int(
        np.clip(round(share * max(radius - 2, 0) ** settings.cover), 1, settings.most_cover)
    )
    asked = int((runs.stages == INSIDE).sum())
    due = cover - given.sum() - asked
    if seeking := due < 1 and not exact:
        due = min(due + round(settings.sought * cover), 1)
    allowed = settings.dip * min(settings.strict / radius, 1) ** 3
    if unsure := errors[-max(cover // 2, 2) :].max(initial=0) > allowed:
        most = min(settings.most_inside * cover, 2 * settings.most_cover)
        due, seeking = min(max(due, 1 + asked // 8), most - asked), runs.rounds(INSIDE) % 2
    if due < 1:
        return runs.x[:0]
    u, out = in_ball(estimate, radius - settings.overshoot, rng)
    cost = np.sqrt(special.log_ndtr(-out) - special.log_ndtr(-radius))
    gaps, open_ = estimate.apart(u).min(axis=1), estimate.promising(u)
    if seeking:
        found, least = emulator.predict(u), settings.foreseen * abs(emulator.g(0 * u[:1])[0])
        gaps = (gaps > settings.twins) * (found.g - found.lowest) / (found.g + least)
        cost, gaps = cost * gaps, np.full(len(u), settings.lonely)
    elif unsure:
        cost = cost * _local_error(estimate, u)
    picks = list[int]()
    while open_.any() and len(picks) < min(due, max(1 + len(estimate.u) // 15, cover // 4)):
        picks.append(int(np.argmax(np.where(open_, gaps * cost, -1))))
        gaps = np.minimum(gaps, np.linalg.norm(u - u[picks[-1]], axis=1))
        open_[picks[-1]] = False
    return emulator.coordinates.to_x(u[picks])


def beyond(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """A run behind the design point, unless there is one: the region may be only a thin band."""
    emulator, settings = estimate.emulator, estimate.emulator.settings
    near_end = estimate.relative <= settings.in_sight * settings.tolerance
    if not near_end or runs.rounds(BEYOND) >= settings.outlier_rounds:
        return runs.x[:0]
    if estimate.explored or not len(points := estimate.design_points):
        return runs.x[:0]
    point = emulator.coordinates.seen(points[0])
    if (beta := float(np.linalg.norm(point))) < settings.checked or emulator.g(0 * points[:1]) <= 0:
        return runs.x[:0]
    depth = -float(special.ndtri(settings.behind * special.ndtr(-beta))) - beta
    along = estimate.seen @ point / beta
    aside = np.linalg.norm(estimate.seen - np.outer(along, point / beta), axis=1)
    if ((along > beta + 0.8 * depth) & (aside < along)).any():
        return runs.x[:0]
    u = points[:1] * (1 + depth / beta * ~emulator.coordinates.joint.stepped)
    u = emulator.coordinates.plausible(u, settings.farthest)
    return emulator.coordinates.to_x(u[(emulator.g(u) <= 0) & estimate.promising(u)])


def spot_checks(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """The least known of some failed samples: learning stays on the surface that it believes in."""
    emulator, population = estimate.emulator, estimate.population
    settings = emulator.settings
    due = min(len(estimate.u) // settings.spot_every, settings.most_spots) > runs.rounds(SPOTS)
    if not due or estimate.explored or not settings.exact < estimate.relative <= settings.tolerance:
        return runs.x[:0]
    found = population.prediction
    chances = population.weights * (found.g <= 0) * estimate.promising(population.u)
    if not chances.any():
        return runs.x[:0]
    rows = resample(chances, round(2 / settings.behind), rng)
    doubt = (found.g - found.lowest)[rows]
    return emulator.coordinates.to_x(population.u[[rows[doubt.argmax()]]])
