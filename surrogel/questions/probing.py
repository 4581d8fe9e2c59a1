"""Runs around a case that evidence or a parameter has moved away from the usual explorations."""

import numpy as np
from numpy.random import Generator

from ..active.exploration import reach
from ..active.state import Runs
from ..checks import Array
from .survey import Joint

STAGE = "probing around the evidence"
CANDIDATES = 400


def moved_case(estimate: Joint, runs: Runs, rng: Generator) -> Array:
    """Safe points as far out as could matter, until enough were foreseen or none lacks a run."""
    emulator, owner, found = estimate.emulator, estimate.survey.owner, estimate.survey.bounds
    settings, made = emulator.settings, estimate.runs.stages == STAGE
    g, foreseen = estimate.returned[made], estimate.foreseen[made]
    missed = (np.abs(foreseen - g) > settings.foreseen * np.abs(g)).sum()
    due = (
        min(settings.fresh_probes + 2 * missed, settings.most_probes) - (runs.stages == STAGE).sum()
    )
    answers = [k for k in found if owner.cases[k].answer]
    if due < 1 or estimate.relative > settings.roughly or not answers:
        return runs.x[:0]
    case = owner.cases[k := min(answers, key=lambda k: owner.rank(k, found[k]))]
    centre, coordinates = case.posterior.centre, emulator.coordinates
    if np.linalg.norm(coordinates.seen(case.place(centre[None])[0])) < settings.remote:
        return runs.x[:0]
    distance = reach(max(found[k].probability, settings.floor), settings)
    directions = rng.standard_normal((CANDIDATES, emulator.dim))
    v = centre + distance * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    u, logs = case.place(v)
    depth = logs - np.square(v).sum(axis=1) / 2
    likely = (
        depth
        >= (
            case.place(v := case.posterior.base.draw(50, rng)[0])[1] - np.square(v).sum(axis=1) / 2
        ).max()
        - distance**2
    )
    u = coordinates.plausible(u[likely], settings.farthest)
    if not len(u):
        return runs.x[:0]
    gaps = estimate.apart(u).min(axis=1) * (emulator.g(u) > 0) * estimate.promising(u)
    return coordinates.to_x(u[[gaps.argmax()]][: int(gaps.max() > settings.remote)])
