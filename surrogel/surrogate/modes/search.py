"""How many modes there are and which runs each rules: a local search on the evidence."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.cluster import vq

from ...checks import Array
from ..failure import AllFormsFailed, attempt
from ..protocol import Views
from .least import Least
from .terms import Terms

SWEEPS = 8
MOVES = 6
KEPT = 3
# A change that ends within this log evidence of the fit it came from gets as many sweeps again.
PROMISING = 20.0
# A sweep costs modes times the cube of their terms; past this no mode is added.
MOST_WORK = 4e7
# A run this many standard deviations below its prediction is of no known mode.
SHOCK = 4.0

Move = Callable[[Least, Views, Array, Generator], tuple[Least, np.ndarray] | None]


def _drawn(chances: Array, rng: Generator) -> int:
    return int(rng.choice(len(chances), p=(chances + 1e-9) / (chances + 1e-9).sum()))


def _surprises(fit: Least, y: Array) -> Array:
    lowest = fit.unseen.argmin(axis=0), np.arange(len(y))
    z = (fit.sign * y - fit.unseen[lowest]) / fit.doubt[lowest]
    return np.asarray(np.where(fit.harmless(fit.sign * y), np.maximum(z, -SHOCK / 2), z))


def _beside(fit: Least, parent: int) -> tuple[Least, np.ndarray]:
    (other := fit.of_modes([*range(len(fit)), parent])).loosen(len(fit))
    return other, np.zeros(other.owners.shape, dtype=bool)


def _birth(fit: Least, views: Views, y: Array, rng: Generator) -> tuple[Least, np.ndarray]:
    """A new mode for a run that lies below all the others, and for some like it."""
    z, x = _surprises(fit, y), views[fit.terms.view]
    run = _drawn(np.clip(-z, 0, 2 * SHOCK) ** 3, rng)
    parent, value = int(fit.owners[:, run].argmax()), fit.sign * y[run]
    other, given = _beside(fit, parent)
    drop = max(fit.unseen[:, run].min(), 0) - value
    steep = max(fit.unit, drop * rng.choice([0.5, 2]))
    other.units[-1] = steep if value < 0 else fit.unit * rng.choice([1, 3])
    if (family := fit.owners[parent] > 0.3).sum() > 1:
        x = x - x[family].mean(axis=0)
    alike = np.argsort(-(x @ x[run]) / (np.linalg.norm(x, axis=1) + 1e-9))
    given[-1, [run, *alike[z[alike] < -0.5][: rng.choice([1, 3, 6])]]] = True
    return other, given


def _split(fit: Least, views: Views, y: Array, rng: Generator) -> tuple[Least, np.ndarray] | None:
    """A mode that fits badly, cut across its longest extent or where its errors bend most."""
    misfit = fit.owners @ np.minimum(_surprises(fit, y) ** 2, 9) * (fit.owners.sum(axis=1) > 3)
    mode, x = _drawn(misfit, rng), views[fit.terms.view]
    if (family := fit.owners[mode] > 0.3).sum() < 4:
        return None
    x, limit = x - x[family].mean(axis=0), 2 * fit.doubt[mode]
    errors = np.clip(fit.sign * y - fit.unseen[mode], -limit, limit)[family]
    if rng.random() < 0.5:
        axes = np.linalg.svd(x[family], full_matrices=False)[2][:2]
        across = axes[rng.integers(len(axes))]
    else:
        across = np.linalg.eigh(x[family].T * errors @ x[family])[1][:, 0]
        across = across + 0.1 * rng.standard_normal(len(across))
    other, given = _beside(fit, mode)
    other.loosen(mode)
    given[-1], given[mode] = family & (x @ across > 0), family & (x @ across <= 0)
    return other, given


def _death(fit: Least, views: Views, y: Array, rng: Generator) -> tuple[Least, np.ndarray] | None:
    """Without one of the modes that rule the fewest runs, unless it is a group's only one there."""
    own = fit.terms.own
    spare = np.array([own.count(k) > 1 for k in own] if own else [len(fit) > 1] * len(fit))
    if not spare.any():
        return None
    mode = _drawn(spare / (fit.owners.sum(axis=1) + 1) ** 2, rng)
    other = fit.of_modes([k for k in range(len(fit)) if k != mode or not spare[k]])
    return other, np.zeros(other.owners.shape, dtype=bool)


def _of_labels(terms: Terms, sign: float, y: Array, labels: np.ndarray, count: int) -> Least:
    return Least(terms, sign, y, labels == np.arange(count)[:, None])


class ModeSearch:
    """Keeps its best ``fits``, the best first. ``groups`` are of like variables."""

    def __init__(self, groups: Sequence[tuple[int, ...]]) -> None:
        self.groups, self.fits, self._turn = groups, list[Least](), 0

    def _starts(self, views: Views, y: Array, view: str) -> Iterator[Least]:
        z = views[view]
        plain, all_in_one = Terms(view, z.shape[1]), np.zeros(len(y))
        for group, sign in itertools.product([(), *self.groups], (1.0, -1.0)):
            yield _of_labels(replace(plain, group=group), sign, y, all_in_one, 1)
            if group:
                extreme = (sign * z[:, group]).argmax(axis=1)
                yield _of_labels(replace(plain, group=group, own=group), 1, y, extreme, len(group))

    def _clustered(self, views: Views, y: Array, view: str, rng: Generator) -> Least:
        """Modes fail in different directions, so runs in one direction tend to share a mode."""
        z, count = next(iter(views.values())), int(rng.integers(2, np.clip(len(y) // 12, 3, 7)))
        with warnings.catch_warnings(action="ignore"):
            directions = z / (np.linalg.norm(z, axis=1, keepdims=True) + 1e-9)
            labels = vq.kmeans2(directions, count, minit="points", rng=rng)[1]
        # Failures far deeper than the safe runs are high come from a mode of other units.
        deep = y < -np.quantile(np.maximum(y, 0), 0.9)
        if apart := rng.random() < 0.5 and 0 < deep.sum() < len(y) / 2:
            labels, count = np.where(deep, count, labels), count + 1
        fit = _of_labels(Terms(view, z.shape[1]), 1, y, labels, count)
        if apart:
            fit.units[-1] = -np.median(y[deep])
            fit.give(y, fit.owners > 0)
        return fit

    def step(self, views: Views, y: Array, searching: bool = True) -> None:
        """Refit; and try fresh starts, other coordinates and a few changes of the modes.

        A fit that fails numerically is dropped.
        """
        rng = np.random.default_rng([len(y), self._turn])
        fits = _usable(attempt(_updated, fit, views, y, rng) for fit in self.fits)
        self.fits = _best(fits)
        if fits and not searching:
            return
        self._turn += 1
        names = list(views)
        view = self.fits[0].terms.view if fits else names[min(1, len(names) - 1)]
        starts = list(self._starts(views, y, view))
        if fits:
            another = names[self._turn // 2 % len(names)] if self._turn % 2 else view
            starts = [starts[self._turn % len(starts)], self._clustered(views, y, another, rng)]
        fits = _best(fits + _usable(attempt(fit.refine, views, y, 2 * SWEEPS) for fit in starts))
        for other in [name for name in names if name != view]:
            if not fits:
                starts = list(self._starts(views, y, other))
                fits = _best(_usable(attempt(fit.refine, views, y, 2 * SWEEPS) for fit in starts))
        if not fits:
            raise AllFormsFailed
        if others := [name for name in names if name != fits[0].terms.view]:
            moved = fits[0].of_modes(list(range(len(fits[0]))))
            moved.terms = replace(moved.terms, view=others[self._turn % len(others)])
            moved.misfit = moved.misfit + np.array([0.05**2, 0, 0])
            fits[0] = attempt(_winner, fits[0], moved, views, y) or fits[0]
        for turn in range(MOVES):
            fit = fits[place := 0 if turn % 3 < 2 else int(rng.integers(len(fits)))]
            moves: list[Move] = [_birth, _birth, _split, _split, _death]
            move = moves[-1 if _full(fit) else rng.integers(len(moves))]
            if changed := attempt(move, fit, views, y, rng):
                changed[0].give(y, changed[1])
                fits[place] = attempt(_winner, fit, changed[0], views, y, changed[1]) or fit
        self.fits = _best(fits)


def _updated(fit: Least, views: Views, y: Array, rng: Generator) -> Least:
    """With the new runs. One far below all the modes would wreck them, so it may found another."""
    rivals = [fit.refine(views, y, 0)]
    while len(rivals) < 3 and _surprises(rivals[-1], y).min() < -SHOCK and not _full(fit):
        born, given = _birth(rivals[-1], views, y, rng)
        born.give(y, given)
        if not attempt(born.refine, views, y, SWEEPS, given):
            break
        rivals.append(born)
    fit.refine(views, y, 2)
    # Sweeps do not always raise the evidence.
    rivals.append(fit.of_modes(list(range(len(fit)))).refine(views, y, SWEEPS // 2))
    return max(rivals, key=lambda rival: rival.score)


def _usable(fits: Iterable[Least | None]) -> list[Least]:
    return [fit for fit in fits if fit is not None and fit.score > -np.inf]


def _full(fit: Least) -> bool:
    return len(fit) * len(fit.terms.kinds) ** 3 > MOST_WORK


def _winner(
    fit: Least, rival: Least, views: Views, y: Array, given: np.ndarray | None = None
) -> Least:
    if fit.score > rival.refine(views, y, SWEEPS, given).score > fit.score - PROMISING:
        rival.refine(views, y, SWEEPS)
    return rival if rival.score > fit.score else fit


def _best(fits: list[Least]) -> list[Least]:
    """One of each layout, since a second of the same would soon be a copy of the first."""
    found: dict[object, Least] = {}
    for fit in sorted(fits, key=lambda fit: -fit.score):
        found.setdefault((fit.sign, bool(fit.terms.group), bool(fit.terms.own)), fit)
    return list(found.values())[:KEPT]
