"""These explorations follow up outliers: runs that the other runs predict badly.

A flexible fit can pass through a few outliers and draw no conclusion from them.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist, pdist

from ...checks import Array
from ..estimation.design_points import value_and_gradient
from ..estimation.estimator import PfEstimate
from ..state import Runs
from .exploration import MAX_SCORE, NEAR_END, is_within, no_points, search_radius
from .initial_design import random_directions
from .interior import INSIDE, safe_radius, stretch

# Journals hold these names of stages, so they must not change.
DIPS = "following a dip"
SIDES = "probing sideways"
BISECTING = "bisecting"

# An error of so many times the median error is an outlier.
OUTLIER_FACTOR = 8.0


def _within_search_radius(estimate: PfEstimate, u: Array) -> Array:
    largest_score = min(search_radius(estimate.probability) + 1, MAX_SCORE)
    return estimate.emulator.coordinates.plausible(u, largest_score)


# So many steps are enough to get to a bottom that is four standard deviations away.
MAX_DIP_ROUNDS = 7
# No more separate dips than these are followed, since a rough fit has them everywhere.
MAX_DIPS = 2
# The step in each variable from a run in a dip. The flank of a dip changes tenfold over it.
DIP_STEP = 0.6
# The next four are shares of g at the medians. A run above the first is clearly safe.
CLEARLY_SAFE = 0.1
# A smaller leave-one-out error than this is only rounding.
MIN_DROP = 1e-7
# A smaller error of a forecast than this shows nothing.
MIN_FORECAST_DROP = 1e-3
# A drop of this size is deep, if g is also below `DEEP_RATIO` of its prediction.
DEEP_DROP = 0.2
DEEP_RATIO = 0.7
# A run is isolated if it has fewer others than there are variables within this distance.
ISOLATION_RADIUS = 1.4


@dataclass(frozen=True)
class _Drops:
    """These arrays tell, for each run, how far g came out below its prediction.

    ``sizes`` is 0 unless the run is clearly ``safe``. A run may be an ``outlier`` among the drops,
    however small those are, or ``deep`` compared with g itself.
    """

    g: Array
    forecast: Array
    sizes: Array
    safe: np.ndarray
    outlier: np.ndarray
    deep: np.ndarray


def dips(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """Look for a failure region beside a safe run that came out much lower than predicted.

    However shallow, such a dip may be the flank of a resonance or a hollow. Runs are made on
    opposite sides of it, and one that drops further still is followed in its turn. This is due near
    the end. It ends when no run drops further, after `MAX_DIPS`, or after `MAX_DIP_ROUNDS`.
    """
    if not is_within(estimate, NEAR_END) or estimate.was_searched_before:
        return no_points(runs)
    if runs.rounds(DIPS) >= MAX_DIP_ROUNDS:
        return no_points(runs)
    drops = _find_drops(estimate)
    if drops is None:
        return no_points(runs)
    candidates = _still_to_follow(estimate, drops)
    if not candidates.any():
        return no_points(runs)

    coordinates = estimate.emulator.coordinates
    dim = len(coordinates.columns)
    run = np.argmax(np.where(candidates, drops.sizes, 0))
    # The deeper the dip already is, the nearer its bottom.
    step = DIP_STEP * np.sqrt(dim * drops.g[run] / (drops.g[run] + drops.sizes[run]))
    convincing = drops.deep[run] or estimate.runs.stages[run] == DIPS
    pairs = min(dim, 2 if convincing else 1)
    axes = np.linalg.svd(random_directions(pairs, coordinates, rng), full_matrices=False)[2]
    u = estimate.u[run] + step * np.vstack([axes, -axes])
    return coordinates.to_x(_within_search_radius(estimate, u))


def _find_drops(estimate: PfEstimate) -> _Drops | None:
    """Return the drop at each run, or None if too few runs are safe to tell an outlier."""
    emulator, u = estimate.emulator, estimate.u
    g = emulator.side * estimate.returned
    forecast = emulator.side * estimate.forecast
    left_out = emulator.side * emulator.as_returned().left_out(estimate.g)
    at_medians = abs(emulator.as_returned().value(0 * u[:1])[0])
    safe = g > CLEARLY_SAFE * at_medians
    if safe.sum() < 4:
        return None
    # The runs around a dip predict one another, so each is held against its forecast instead.
    follow_up = estimate.runs.stages == DIPS
    sizes = np.nan_to_num(np.where(safe, np.where(follow_up, forecast, left_out) - g, 0))

    typical = np.median(np.abs(sizes[safe & ~follow_up]))
    outlier = sizes > OUTLIER_FACTOR * typical + MIN_DROP * at_medians
    in_ball = np.linalg.norm(estimate.seen, axis=1) < stretch(estimate) * safe_radius(estimate)
    # Runs on a surface that bends are outliers too, but were well predicted when they were made.
    well_forecast = forecast - g < sizes / 2
    outlier &= (in_ball & ~well_forecast) | follow_up

    dim = len(emulator.coordinates.columns)
    deep = np.zeros(len(g), dtype=bool)
    if dim > 2:  # With two variables the probes and valleys find as much, for fewer runs.
        isolated = (estimate.apart(u) < ISOLATION_RADIUS).sum(axis=1) <= dim
        deep = sizes > np.maximum(DEEP_DROP * at_medians, (1 / DEEP_RATIO - 1) * g)
        deep &= follow_up | isolated

    # A fit that bends to a few runs in one dip predicts each from the others, but did not at first.
    has_forecast = safe & ~follow_up & np.isfinite(forecast)
    if has_forecast.any():
        misses = np.where(has_forecast, forecast - g, 0)
        typical = np.median(np.abs(misses[has_forecast]))
        absorbed = misses > OUTLIER_FACTOR * typical + MIN_FORECAST_DROP * at_medians
        absorbed &= estimate.runs.stages == INSIDE
        outlier |= absorbed
        sizes = np.where(absorbed, np.maximum(misses, sizes), sizes)
    return _Drops(g, forecast, sizes, safe, outlier, deep)


def _still_to_follow(estimate: PfEstimate, drops: _Drops) -> np.ndarray:
    """Mark the runs in a dip that have had no runs around them, and do not lead back uphill."""
    follow_up, planned = estimate.runs.stages == DIPS, estimate.runs.planned
    candidates = drops.outlier | drops.deep
    dips_begun = 0
    for round_ in np.unique(planned[follow_up]):
        around = follow_up & (planned == round_)
        middle = estimate.u[around].mean(axis=0)
        centre = np.argmin(estimate.apart(middle[None])[0] + 1e9 * around)
        candidates[centre] = False
        if not follow_up[centre]:
            dips_begun += 1
        drop_at_centre = np.nanmax([drops.sizes[centre], (drops.forecast - drops.g)[centre], 0])
        # Once one of them is near failure, the learning function takes over.
        candidates[around] &= (drops.sizes[around] > drop_at_centre) & drops.safe[around].all()
    if dips_begun >= MAX_DIPS:
        candidates &= follow_up
    return np.asarray(candidates)


# There is one round for each side of the design point.
MAX_SIDE_ROUNDS = 2
# A change of g matters if it would move β by this much.
BETA_SHIFT = 0.15
# If the fit may have rounded off a jump, an error that would move β by this much is followed up.
BETA_SHIFT_IF_BENT = 1e-3
# A direction within this cosine of an earlier one has been tried.
SAME_DIRECTION = 0.88
# A jump beside the design point may tilt the gradient up to this distance from it.
TILTED_RADIUS = 1.4


def sides(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """Look for a jump of g, or another failure mode, beside the design point.

    The design point is moved along the failure surface, as far sideways as the run whose offset
    changes g most. A second run, halfway, shows how sudden the change is. This is due once Pf is
    within the tolerance, if a smooth fit has an outlier. It ends when no untried direction would
    move β by `BETA_SHIFT`, or after `MAX_SIDE_ROUNDS`.
    """
    if not is_within(estimate) or runs.rounds(SIDES) >= MAX_SIDE_ROUNDS:
        return no_points(runs)
    if estimate.was_searched_before or estimate.rough or not len(estimate.design_points):
        return no_points(runs)
    emulator, point = estimate.emulator, estimate.design_points[0]
    gradient_norm = _gradient_norm(estimate, point)
    tried = estimate.runs.stages == SIDES
    if _explained_by_margin(estimate, np.flatnonzero(tried), gradient_norm):
        return no_points(runs)
    if not _has_outlier(estimate, gradient_norm):
        return no_points(runs)

    offsets = (estimate.u - point) * ~emulator.coordinates.joint.is_discrete
    normal = _typical_normal(estimate, point)
    offsets -= np.outer(offsets @ normal, normal)
    lengths = np.linalg.norm(offsets, axis=1)
    ends = _within_search_radius(estimate, point + offsets)
    change = np.abs(estimate.g - emulator.value(estimate.u - offsets))
    repeats = offsets @ offsets[tried].T >= SAME_DIRECTION * np.outer(lengths, lengths[tried])
    matters = np.isfinite(change) & (change > BETA_SHIFT * gradient_norm)
    candidates = matters & ~repeats.any(axis=1) & estimate.promising(ends)
    if not candidates.any():
        return no_points(runs)
    end = ends[np.argmax(np.where(candidates, change / (1 + lengths), 0))]
    return emulator.coordinates.to_x(np.array([end, (end + point) / 2]))


def _gradient_norm(estimate: PfEstimate, point: Array) -> float:
    return math.hypot(
        *value_and_gradient(estimate.emulator.value, point)[1]
    )  # its squares may overflow


def _leave_one_out_errors(estimate: PfEstimate) -> Array:
    return np.asarray(np.abs(estimate.emulator.left_out(estimate.g) - estimate.g))


def _explained_by_margin(estimate: PfEstimate, rows: np.ndarray, gradient_norm: float) -> bool:
    """Return whether the exact margin of fitted outputs predicts these runs, however g changes."""
    if not estimate.emulator.has_many_outputs or not rows.size:
        return False
    return bool(_leave_one_out_errors(estimate)[rows].max() < BETA_SHIFT * gradient_norm)


def _has_outlier(estimate: PfEstimate, gradient_norm: float) -> bool:
    """Return whether some leave-one-out error is large enough to hint at a jump."""
    emulator, errors = estimate.emulator, _leave_one_out_errors(estimate)
    errors = errors[np.isfinite(errors)]
    if not len(errors):
        return False
    # A free ridge in the fit is often a jump that it has rounded off.
    bent = any(margin.form and margin.form.ridges for margin in emulator.own)
    if bent and not emulator.has_many_outputs:
        limit = BETA_SHIFT_IF_BENT * gradient_norm
    else:
        limit = max(OUTLIER_FACTOR * np.median(errors), BETA_SHIFT * gradient_norm)
    return not errors.max() <= limit


def _typical_normal(estimate: PfEstimate, point: Array) -> Array:
    """Return the normal of the failure surface at ``point``, as it would be without a jump.

    It is the most central of the gradients at distant runs that resemble the one at ``point``.
    """
    distant = estimate.u[cdist(estimate.u, point[None])[:, 0] > TILTED_RADIUS]
    normals = np.array(
        [value_and_gradient(estimate.emulator.g, at)[1] for at in [point, *distant[:30]]]
    )
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    similar = normals[np.append(True, normals[1:] @ normals[0] > 0.8)]
    return np.asarray(similar[cdist(similar, similar).sum(axis=1).argmin()])


# One step that holds this share of the whole change along a line is no smooth curve.
SUDDEN_SHARE = 0.85
# Such a step is a jump once it is this short.
JUMP_WIDTH = 0.2


def bisection(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """Close in on a sudden change of g along a line that `sides` has begun.

    It is due while one step between the runs on the line holds most of the change. It ends when the
    change turns out to be gradual, or when that step is shorter than `JUMP_WIDTH`.
    """
    steps = _sudden_steps(estimate)
    if not steps or pdist(steps[-1]) <= JUMP_WIDTH:
        return no_points(runs)
    middle = steps[-1].mean(axis=0)[None]
    return estimate.emulator.coordinates.to_x(middle[estimate.promising(middle)])


def jumps(estimate: PfEstimate) -> bool:
    """Return whether a bisection has ended at a jump of g.

    It is no jump if a margin of another size takes over there.
    """
    emulator = estimate.emulator

    def governing(point: Array) -> int:
        margins = emulator.values(point[None])[0]
        return int(np.argmax(margins == emulator.structure.combine(margins)))

    short = (ends for ends in _sudden_steps(estimate) if pdist(ends) <= JUMP_WIDTH)
    return any(governing(a) == governing(b) for a, b in short)


def _sudden_steps(estimate: PfEstimate) -> list[Array]:
    """Return the two ends of the sudden step on each line of `sides` that has one."""
    runs = estimate.runs
    sideways = runs.stages == SIDES
    on_a_line = sideways | (runs.stages == BISECTING)
    starts_a_line = sideways & (np.diff(runs.planned * sideways, prepend=0) != 0)
    lines = np.cumsum(starts_a_line)
    found = []
    for line in np.unique(lines[sideways]):
        rows = np.flatnonzero((lines == line) & on_a_line)
        if sideways[rows].sum() < 2:
            continue
        # The first two runs are the end and the middle of a line from a design point, where g is 0.
        design_point = 2 * estimate.u[rows[1]] - estimate.u[rows[0]]
        u = np.vstack([design_point, estimate.u[rows]])
        order = np.argsort(np.linalg.norm(u - design_point, axis=1))
        g = np.append(0, estimate.g[rows])[order]
        steps = np.abs(np.diff(np.where(np.isfinite(g), g, np.nan)))
        sudden = steps.max() > SUDDEN_SHARE * steps.sum()
        if not sudden:
            continue
        gradient_norm = _gradient_norm(estimate, design_point)
        matters = steps.max() > BETA_SHIFT * gradient_norm
        if matters and not _explained_by_margin(estimate, rows, gradient_norm):
            largest = steps.argmax()
            found.append(u[order[largest : largest + 2]])
    return found
