"""Runs where the cases are, which explorations around one of them would leave out."""

import numpy as np
from numpy.random import Generator

from ..active.acquisition.exploration import search_radius
from ..active.state import Runs
from ..checks import Array
from .case import Case
from .survey import Joint

BETWEEN, MOVED = "probing between the values", "probing around a moved case"
CANDIDATES = 400


def between_values(estimate: Joint, runs: Runs, rng: Generator) -> Array:
    """A typical failure of the case that is furthest from any run near its surface.

    Learning leans to the two ends, and a kernel that has met only those is too sure between them.
    """
    emulator, owner = estimate.emulator, estimate.survey.owner
    settings, coordinates, latest = emulator.settings, emulator.coordinates, owner.latest
    counted = [k for k in sorted(latest) if owner.cases[k].answer and owner.counts(k)]
    counted = [k for k in counted if latest[k].probability < settings.rare_side]
    due = settings.exact <= estimate.relative <= settings.roughly and len(counted) > 1
    if not due or runs.rounds(BETWEEN) >= settings.stretches:
        return runs.x[:0]
    u = np.vstack([owner.cases[k].place(_central(latest[k].failures))[0] for k in counted])
    g = np.abs(emulator.g(estimate.u))
    usual = abs(emulator.g(0 * u[:1])[0] - np.median(emulator.g(u)))
    near = estimate.u[g < settings.foreseen * usual + np.quantile(g, 0.3)]
    # Only the distance along the line of the cases counts.
    places, made = coordinates.spaced(u), coordinates.spaced(near)
    along = (places[-1] - places[0]) / (np.linalg.norm(places[-1] - places[0]) + 1e-9)
    gaps = np.abs(np.subtract.outer(places @ along, made @ along)).min(axis=1, initial=1e9)
    gaps *= estimate.promising(u)
    return coordinates.to_x(u[[gaps.argmax()]][: int(gaps.max() > settings.separation)])


def _central(v: Array) -> Array:
    return v[[np.square(v - v.mean(axis=0)).sum(axis=1).argmin()]]


def _density(case: Case, v: Array) -> tuple[Array, Array]:
    u, logs = case.place(v)
    return u, logs - np.square(v).sum(axis=1) / 2


def moved_case(estimate: Joint, runs: Runs, rng: Generator) -> Array:
    """Safe points as far out as could matter, if evidence or a parameter has moved the rarest case.

    They go on until enough were foreseen, or none lacks a run.
    """
    emulator, owner, found = estimate.emulator, estimate.survey.owner, estimate.survey.bounds
    settings, made = emulator.settings, estimate.runs.stages == MOVED
    g, foreseen = estimate.returned[made], estimate.foreseen[made]
    missed = (np.abs(foreseen - g) > settings.foreseen * np.abs(g)).sum()
    due = min(settings.fresh_probes + 2 * missed, settings.most_probes) > runs.rounds(MOVED)
    answers = [k for k in found if owner.cases[k].answer]
    if not due or estimate.relative > settings.roughly or not answers:
        return runs.x[:0]
    case = owner.cases[k := min(answers, key=lambda k: owner.rank(k, found[k]))]
    centre, coordinates = case.posterior.centre, emulator.coordinates
    if np.linalg.norm(coordinates.seen(case.place(centre[None])[0])) < settings.remote:
        return runs.x[:0]
    distance = search_radius(max(found[k].probability, settings.floor))
    directions = rng.standard_normal((CANDIDATES, emulator.dim))
    u, depth = _density(
        case, centre + distance * directions / np.linalg.norm(directions, axis=1)[:, None]
    )
    peak = _density(case, case.posterior.base.draw(CANDIDATES, rng)[0])[1].max()
    if not len(u := coordinates.plausible(u[depth >= peak - distance**2], settings.farthest)):
        return runs.x[:0]
    gaps = estimate.apart(u).min(axis=1) * (emulator.g(u) > 0) * estimate.promising(u)
    return coordinates.to_x(u[[gaps.argmax()]][: int(gaps.max() > settings.remote)])
