"""Runs that look for what the surrogate cannot foresee, such as a region that it has not met."""

import numpy as np
from numpy.random import Generator
from scipy import special

from ...checks import Array
from ...sampling.mixture import resample
from ...search import climb, distinct, maximize
from ..estimation.design_points import slopes
from ..estimation.estimate import SurrogateEstimate
from ..estimation.estimator import PfEstimate
from ..fits.emulator import Emulator
from ..settings import Settings
from ..state import GIVEN, Runs
from .initial_design import least_covered, random_directions

MODES, BORDER, VALUES = "probing for modes", "bounding the skipped runs", "trying each value"


def reach(probability: float, settings: Settings) -> float:
    """The distance beyond which a flat failure surface would add little to ``probability``."""
    share = settings.negligible * min(probability, 0.5)
    return min(-float(special.ndtri(share)), settings.farthest)


def rim(emulator: Emulator, distance: float, rng: Generator) -> Array:
    """Points in all directions, far enough out to meet a flat surface at ``distance``."""
    coordinates, distance = emulator.coordinates, distance + emulator.settings.overshoot
    # With more variables a probe rarely faces a hidden region, so it has to go further to enter it.
    radius = distance * max(len(coordinates.columns) / 2, 1) ** 0.3
    far = coordinates.anywhere(radius * random_directions(400, coordinates, rng), rng)
    return coordinates.plausible(far, min(distance, emulator.settings.farthest))


def unguarded(emulator: Emulator, far: Array, taken: Array, count: int) -> Array:
    """Those of the points ``far`` that are predicted safe, in directions that no run guards."""
    u = least_covered(far[emulator.g(far) > 0], taken, count, emulator.settings.guarded)
    return emulator.coordinates.to_x(u)


def _nearly_done(estimate: SurrogateEstimate, tolerances: float = 1.0) -> bool:
    return estimate.relative <= tolerances * estimate.emulator.settings.tolerance


def second_tries(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    return estimate.skips.again(estimate.emulator.coordinates, estimate.emulator.settings, rng)


def lost_border(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """Failed samples that may lie where runs are skipped. Pf's lower bound depends on how many."""
    emulator, population = estimate.emulator, estimate.population
    if not (emulator.broken and estimate.skips.lasting.any() and _nearly_done(estimate, 3)):
        return runs.x[:0]
    settings, found = emulator.settings, emulator.broken.predict(emulator.views(population.u))
    doubt = population.weights * (emulator.system.combine(population.prediction.margins) <= 0)
    doubt *= special.ndtr(-np.abs(found.mean) / found.std)
    wanted = doubt.sum() > settings.tolerance * estimate.probability
    if not wanted or runs.rounds(BORDER) >= settings.border_rounds:
        return runs.x[:0]
    return emulator.coordinates.to_x(population.u[resample(doubt, 1, rng)])


def probes(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """Far runs, until enough were foreseen without them: one more is wanted for each that was not.

    With no failure in sight they go further and further out, and more so if g has never varied.
    """
    emulator, settings, u = estimate.emulator, estimate.emulator.settings, estimate.seen
    if not estimate.roughly_known:
        return runs.x[:0]
    dim, g = len(emulator.coordinates.columns), emulator.side * estimate.g
    # Discrete values end, so that no run may ever count as far.
    discrete = emulator.coordinates.joint.stepped[emulator.coordinates.columns].any()
    if discrete and runs.rounds("probing") > dim:
        return runs.x[:0]
    few = min(dim, settings.few_variables)
    wanted = int(np.clip(settings.probe_share * len(u), settings.probes, settings.probes + few))
    distances = [reach(estimate.probability, settings)]
    if not estimate.probability:
        distances = [3.0, 4.5, 6.0, settings.farthest - 0.5]
        wanted = 10 + 4 * dim if len(np.unique(g)) < 3 else settings.probes
    safe = (g > 0) & (g > 0.05 * np.median(np.abs(g[: dim + 2])))
    missed = np.abs(emulator.side * emulator.left_out(estimate.g) - g) > settings.foreseen * g
    later = np.isin(estimate.runs.stages, ("probing", GIVEN))
    for distance in distances:
        far = rim(emulator, distance, rng)
        inner = 0.9 * np.quantile(np.linalg.norm(far, axis=1), 0.1)
        made = safe & (np.linalg.norm(u, axis=1) > inner)
        due = min(wanted + 2 * (made & missed).sum(), wanted + settings.most_probes + few)
        missing = max(due - made.sum(), settings.fresh_probes - (made & later).sum())
        if len(x := unguarded(emulator, far, u, min(missing, max(settings.probes, len(u) // 20)))):
            break
    return x


def _unexplained_modes(estimate: PfEstimate) -> bool:
    emulator, settings = estimate.emulator, estimate.emulator.settings
    if len(emulator.own) >= settings.most_points or len(u := estimate.design_points) < 2:
        return False
    u = u[(u == u[0])[:, emulator.coordinates.joint.stepped].all(axis=1)]
    modes = sum(margin.modes(emulator.views(u)) for margin in emulator.own)
    return len(distinct(emulator.coordinates.seen(u), settings.separation)) > modes


def further_modes(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """Far runs in every direction, once one margin has shown several modes of failure."""
    emulator, settings = estimate.emulator, estimate.emulator.settings
    made, probed = int(np.isin(runs.stages, (MODES, VALUES)).sum()), estimate.runs.stages == MODES
    g, foreseen = (emulator.side * part[probed] for part in (estimate.returned, estimate.foreseen))
    news = np.flatnonzero(
        g < (1 - settings.foreseen) * foreseen - settings.foreseen * np.abs(estimate.returned[0])
    )
    room = settings.mode_probes + news.max(initial=-1) + 1 - made
    room = min(room, max(int(settings.mode_share * len(estimate.u)), settings.mode_probes) - made)
    if not _nearly_done(estimate, 3) or room < 1 or estimate.explored:
        return runs.x[:0]
    kinked = any(margin.kink * emulator.side > 0 for margin in emulator.own)
    if not (kinked or (estimate.relative >= settings.exact and _unexplained_modes(estimate))):
        return runs.x[:0]
    far = rim(emulator, reach(estimate.probability, settings), rng)
    return unguarded(emulator, far, estimate.seen, min(room, 5 + len(estimate.u) // 20))


def valleys(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """Low points of the surrogate that it calls safe, with no run near. Fireflies find them.

    A failure region that no run has entered still shows as a dip in the runs around it.
    """
    emulator, settings = estimate.emulator, estimate.emulator.settings
    rounds = settings.outlier_rounds if estimate.rough else settings.valley_rounds
    if not _nearly_done(estimate) or runs.rounds("probing valleys") >= rounds:
        return runs.x[:0]
    if estimate.explored:
        return runs.x[:0]
    distance, usual = reach(estimate.probability, settings), emulator.g(0 * estimate.u[:1])[0]

    def inside(u: Array) -> Array:
        return np.asarray(u / np.maximum(np.linalg.norm(u, axis=1, keepdims=True) / distance, 1))

    def depth(u: Array) -> Array:
        return -np.maximum(emulator.g(inside(u)), 0)

    box = np.full(emulator.dim, distance)
    safe = estimate.u[emulator.side * estimate.g > 0]
    start = safe[np.argsort(-np.linalg.norm(safe, axis=1), kind="stable")[: settings.swarm // 2]]
    found = maximize(
        depth, -box, box, rng=rng, start=inside(start), onto=inside, size=settings.swarm,
        epochs=emulator.epochs, separation=settings.lonely, most=settings.swarm, polish=False,
    )  # fmt: skip
    u = found.x[found.values < 0][: 2 * settings.most_valleys]
    if not len(u):
        return runs.x[:0]
    u = inside(np.array([climb(depth, point, -box, box) for point in u]))
    g = emulator.g(u := emulator.coordinates.plausible(u, distance))
    u = u[(g > 0) & (g < settings.deep * usual)]
    # A smooth fit misplaces the bottom of a valley, and its inner slope is what carries weight.
    u = np.vstack([u, u * (1 - 1 / np.maximum(np.linalg.norm(u, axis=1, keepdims=True), 1))])
    u = u[(estimate.apart(u).min(axis=1) > settings.lonely) & estimate.promising(u)]
    return emulator.coordinates.to_x(
        u[distinct(emulator.coordinates.seen(u), 2 * settings.lonely)][: settings.most_valleys]
    )


def failure_points(estimate: PfEstimate, runs: Runs, rng: Generator) -> Array:
    """The failure points that no run vouches for. Near the end those runs also settle Pf."""
    emulator, settings = estimate.emulator, estimate.emulator.settings
    rounds = runs.rounds("checking")
    if rounds >= settings.check_rounds or not _nearly_done(estimate, 1 if rounds else 3):
        return runs.x[:0]
    if estimate.rough and rounds >= settings.outlier_rounds:
        return runs.x[:0]
    mpps = estimate.mpps
    if not len(u := np.vstack([mpps, estimate.design_points])):
        return runs.x[:0]
    if estimate.rough:  # its errors are measured all over the surface
        mpps = u = u[:1]
    found = emulator.predict(u, np.zeros((len(u), len(emulator.margins))))
    gradient_norm = np.array([np.linalg.norm(slopes(emulator.g, point)[1]) for point in u])
    allowed, vouched = settings.beta_error * gradient_norm, mpps
    if emulator.has_members or estimate.explored:  # a run at one tells of all the others
        rarer = np.exp((np.square(u).sum(axis=1) - np.square(u).sum(axis=1).min()) / 2)
        allowed, vouched = allowed * np.minimum(rarer * len(mpps), settings.lesser), mpps[:1]
    needed = (found.g - found.lowest) * 2 / settings.band > allowed
    needed[: len(vouched)] |= estimate.apart(vouched).min(axis=1) > settings.checked
    u = u[needed & estimate.promising(u)]
    return emulator.coordinates.to_x(u[distinct(emulator.coordinates.spaced(u), settings.checked)])
