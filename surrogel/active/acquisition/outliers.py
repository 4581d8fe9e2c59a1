"""Following up the runs that leave-one-out finds odd.

A flexible fit can pass through a few odd runs and draw no conclusion from them.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist, pdist

from ...checks import Array
from ..estimation.design_points import slopes
from ..estimation.estimator import PfEstimate
from ..state import Runs
from .exploration import reach
from .initial_design import random_directions
from .interior import INSIDE, safe_radius, stretch

DIPS, SIDES, BISECTING = "following a dip", "probing sideways", "bisecting"


def _due(estimate: PfEstimate, runs: Runs, stage: str) -> bool:
    settings = estimate.emulator.settings
    due = estimate.relative <= settings.tolerance and runs.rounds(stage) < settings.outlier_rounds
    return due and not (estimate.explored or estimate.rough)


def _foreseen(estimate: PfEstimate, rows: np.ndarray, gradient_norm: float) -> bool:
    """Whether an exact margin accounts for these runs, however g changes between them."""
    emulator = estimate.emulator
    if not emulator.has_members or not rows.size:
        return False
    errors = np.abs(emulator.left_out(estimate.g) - estimate.g)[rows]
    return bool(errors.max() < emulator.settings.shift * gradient_norm)


def _gradient_norm(estimate: PfEstimate, point: Array) -> float:
    return math.hypot(*slopes(estimate.emulator.value, point)[1])  # its squares may overflow


def _trend(estimate: PfEstimate, point: Array) -> Array:
    """The commonest direction of slope that is like the one at ``point``, which a jump tilts."""
    u = estimate.u[cdist(estimate.u, point[None])[:, 0] > 2 * estimate.emulator.settings.lonely]
    found = np.array([slopes(estimate.emulator.g, at)[1] for at in [point, *u[:30]]])
    found /= np.linalg.norm(found, axis=1, keepdims=True) + 1e-300
    found = found[np.append(True, found[1:] @ found[0] > 0.8)]
    return np.asarray(found[cdist(found, found).sum(axis=1).argmin()])


def _placed(estimate: PfEstimate, u: Array) -> Array:
    settings = estimate.emulator.settings
    farthest = min(reach(estimate.probability, settings) + 1, settings.farthest)
    return estimate.emulator.coordinates.plausible(u, farthest)


def dips(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """Runs on opposite sides of a safe one that lies oddly far below its prediction.

    However shallow, it may be the flank of a resonance or a hollow. One of the pair then lies
    further below still, and is followed in its turn.
    """
    emulator, settings, u = estimate.emulator, estimate.emulator.settings, estimate.u
    own, rounds = estimate.runs.stages == DIPS, runs.rounds(DIPS)
    if estimate.relative > settings.in_sight * settings.tolerance or estimate.explored:
        return runs.x[:0]
    g, foreseen = emulator.side * estimate.returned, emulator.side * estimate.foreseen
    left_out = emulator.side * emulator.as_returned().left_out(estimate.g)
    usual = abs(emulator.as_returned().value(0 * u[:1])[0])
    if rounds >= settings.dip_rounds or (safe := g > settings.near_zero * usual).sum() < 4:
        return runs.x[:0]
    drops = np.nan_to_num(np.where(safe, np.where(own, foreseen, left_out) - g, 0))
    odd = drops > settings.odd * np.median(np.abs(drops[safe & ~own])) + settings.rounding * usual
    within = np.linalg.norm(estimate.seen, axis=1) < stretch(estimate) * safe_radius(estimate)
    deep = drops > np.maximum(settings.foreseen * usual, (1 / settings.deep - 1) * g)
    # With two variables the probes and valleys find as much, for fewer runs.
    dim = len(emulator.coordinates.columns)
    deep &= (own | ((estimate.apart(u) < 2 * settings.lonely).sum(axis=1) <= dim)) & (dim > 2)
    # Runs on a surface that bends are odd too, but were no surprise when they were made.
    odd &= (within & ~(foreseen - g < drops / 2)) | own
    # A fit that bends to a few runs in one dip foresees each from the others, but did not at first.
    if (known := safe & ~own & np.isfinite(foreseen)).any():
        misses = np.where(known, foreseen - g, 0)
        usually = settings.odd * np.median(np.abs(misses[known])) + settings.exact * usual
        sunken = (misses > usually) & (estimate.runs.stages == INSIDE)
        odd, drops = odd | sunken, np.where(sunken, np.maximum(misses, drops), drops)
    open_, planned, starts = odd | deep, estimate.runs.planned, 0
    for round_ in np.unique(planned[own]):
        pair = own & (planned == round_)
        parent = np.argmin(estimate.apart(u[pair].mean(axis=0)[None])[0] + 1e9 * pair)
        open_[parent], starts = False, starts + (not own[parent])
        deeper = drops[pair] > np.nanmax([drops[parent], (foreseen - g)[parent], 0])
        open_[pair] &= deeper & safe[pair].all()
    open_ &= own | (starts < settings.outlier_rounds)
    if not open_.any():
        return runs.x[:0]
    best = np.argmax(np.where(open_, drops, 0))
    step = settings.step * np.sqrt(dim * g[best] / (g[best] + drops[best]))
    pairs = min(dim, 2 if deep[best] or own[best] else 1)
    axes = np.linalg.svd(random_directions(pairs, emulator.coordinates, rng), False)[2]
    return emulator.coordinates.to_x(_placed(estimate, u[best] + step * np.vstack([axes, -axes])))


def sides(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """The design point, moved sideways as far as the run whose sideways offset changes g most.

    That shows a jump or another mode beside it. The point halfway shows how sudden the change is.
    """
    emulator, settings, u, g = estimate.emulator, estimate.emulator.settings, estimate.u, estimate.g
    if not _due(estimate, runs, SIDES) or not len(points := estimate.design_points):
        return runs.x[:0]
    errors, gradient_norm = np.abs(emulator.left_out(g) - g), _gradient_norm(estimate, points[0])
    if _foreseen(estimate, np.flatnonzero(estimate.runs.stages == SIDES), gradient_norm):
        return runs.x[:0]
    errors, shift = errors[np.isfinite(errors)], settings.shift * gradient_norm
    # A free ridge in the fit is often a jump that it has rounded off.
    bent = any(margin.form and margin.form.turns for margin in emulator.own)
    bent &= not emulator.has_members
    usual = settings.odd * np.median(errors) if len(errors) else np.inf
    if errors.max(initial=0) <= (settings.exact * gradient_norm if bent else max(usual, shift)):
        return runs.x[:0]
    offsets = (u - points[0]) * ~emulator.coordinates.joint.stepped
    normal = _trend(estimate, points[0])
    offsets -= np.outer(offsets @ normal, normal)
    ends, lengths = _placed(estimate, points[0] + offsets), np.linalg.norm(offsets, axis=1)
    change, done = np.abs(g - emulator.value(u - offsets)), estimate.runs.stages == SIDES
    alike = offsets @ offsets[done].T >= settings.guarded * np.outer(lengths, lengths[done])
    open_ = np.isfinite(change) & (change > shift) & ~alike.any(axis=1) & estimate.promising(ends)
    if not open_.any():
        return runs.x[:0]
    best = ends[np.argmax(np.where(open_, change / (1 + lengths), 0))]
    return emulator.coordinates.to_x(np.array([best, (best + points[0]) / 2]))


def _sudden(estimate: PfEstimate) -> list[Array]:
    """On each line that `sides` has begun, the two runs between which most of the change lies."""
    runs, settings, found = estimate.runs, estimate.emulator.settings, []
    begun = runs.stages == SIDES
    lines = np.cumsum(begun & (np.diff(runs.planned * begun, prepend=0) != 0))
    for line in np.unique(lines[begun]):
        rows = np.flatnonzero((lines == line) & (begun | (runs.stages == BISECTING)))
        if begun[rows].sum() < 2:
            continue
        # The line starts at a design point, where g is 0.
        u = np.vstack([2 * estimate.u[rows[1]] - estimate.u[rows[0]], estimate.u[rows]])
        order = np.argsort(np.linalg.norm(u - u[0], axis=1))
        g = np.append(0, estimate.g[rows])[order]
        steps = np.abs(np.diff(np.where(np.isfinite(g), g, np.nan)))
        sudden = steps.max() > settings.sudden * steps.sum()
        gradient_norm = _gradient_norm(estimate, u[0]) if sudden else np.inf
        if steps.max() > settings.shift * gradient_norm and not _foreseen(
            estimate, rows, gradient_norm
        ):
            found.append(u[order[steps.argmax() :][:2]])
    return found


def bisection(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """Close in on a change of g along such a line, for as long as it looks sudden."""
    jump, dim = estimate.emulator.settings.jump, estimate.emulator.dim
    u = np.reshape([e.mean(axis=0) for e in _sudden(estimate)[-1:] if pdist(e) > jump], (-1, dim))
    return estimate.emulator.coordinates.to_x(u[estimate.promising(u)])


def jumps(estimate: PfEstimate) -> bool:
    """Whether a bisection has ended at a jump, and not where a margin of other size takes over."""
    emulator = estimate.emulator

    def governing(point: Array) -> int:
        margins = emulator.values(point[None])[0]
        return int(np.argmax(margins == emulator.structure.combine(margins)))

    short = (ends for ends in _sudden(estimate) if pdist(ends) <= emulator.settings.jump)
    return any(governing(a) == governing(b) for a, b in short)
