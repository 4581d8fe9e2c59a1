"""A local search on the evidence finds how many modes there are, and which runs each governs.

Its moves are the birth, the split and the death of a mode.
"""

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.cluster import vq

from ...checks import Array
from ..failure import AllFormsFailed, attempt
from ..protocol import Features, first_features
from .least import ModeFit
from .terms import Terms

# A changed fit gets so many sweeps before it is judged.
SWEEPS = 8
MOVES_PER_STEP = 6
MAX_FITS = 3
# A change that ends within this log evidence of the fit it came from gets as many sweeps again.
PROMISING = 20.0
# A sweep costs the number of modes times the cube of their terms. Past this no mode is added.
MAX_WORK = 4e7
# A run this many standard deviations below its prediction is of no known mode.
OUTLIER_STDS = 4.0
# A run belongs to each mode that has more than this responsibility for it.
BELONGS = 0.3

Change = tuple[ModeFit, np.ndarray]
"""A change is a new fit, and the runs to assign to each of its modes."""
Move = Callable[[ModeFit, Features, Array, Generator], Change | None]


def _draw(weights: Array, rng: Generator) -> int:
    weights = weights + 1e-9
    return int(rng.choice(len(weights), p=weights / weights.sum()))


def _standardised_residuals(fit: ModeFit, y: Array) -> Array:
    """Return each run's error in standard deviations. That of a deep failure counts for little."""
    least = fit.cavity_mean.argmin(axis=0), np.arange(len(y))
    z = (fit.sign * y - fit.cavity_mean[least]) / fit.cavity_std[least]
    deep = fit.is_deep_failure(fit.sign * y)
    return np.asarray(np.where(deep, np.maximum(z, -OUTLIER_STDS / 2), z))


def _with_new_mode(fit: ModeFit, parent: int) -> Change:
    """Return a copy with one more mode, which starts from ``parent`` and has no runs yet."""
    other = fit.with_modes([*range(len(fit)), parent])
    other.reset_mode(len(fit))
    return other, np.zeros(other.responsibilities.shape, dtype=bool)


def _birth(fit: ModeFit, features: Features, y: Array, rng: Generator) -> Change:
    """Add a mode for a run that lies below all the modes, and for low runs in its direction."""
    z, x = _standardised_residuals(fit, y), features[fit.terms.input_transform]
    run = _draw(np.clip(-z, 0, 2 * OUTLIER_STDS) ** 3, rng)
    parent, value = int(fit.responsibilities[:, run].argmax()), fit.sign * y[run]
    other, assigned = _with_new_mode(fit, parent)
    drop = max(fit.cavity_mean[:, run].min(), 0) - value
    steep_unit = max(fit.unit, drop * rng.choice([0.5, 2]))
    other.units[-1] = steep_unit if value < 0 else fit.unit * rng.choice([1, 3])
    of_parent = fit.responsibilities[parent] > BELONGS
    if of_parent.sum() > 1:
        x = x - x[of_parent].mean(axis=0)
    by_direction = np.argsort(-(x @ x[run]) / (np.linalg.norm(x, axis=1) + 1e-9))
    low_runs = by_direction[z[by_direction] < -0.5]
    assigned[-1, [run, *low_runs[: rng.choice([1, 3, 6])]]] = True
    return other, assigned


def _split(fit: ModeFit, features: Features, y: Array, rng: Generator) -> Change | None:
    """Cut a mode that fits badly in two: across its longest extent, or where its errors bend."""
    misfits = fit.responsibilities @ np.minimum(_standardised_residuals(fit, y) ** 2, 9)
    mode = _draw(np.where(fit.responsibilities.sum(axis=1) > 3, misfits, 0), rng)
    runs = fit.responsibilities[mode] > BELONGS
    if runs.sum() < 4:
        return None
    x = features[fit.terms.input_transform]
    x = x - x[runs].mean(axis=0)
    if rng.random() < 0.5:
        axes = np.linalg.svd(x[runs], full_matrices=False)[2][:2]
        normal = axes[rng.integers(len(axes))]
    else:
        limit = 2 * fit.cavity_std[mode]
        errors = np.clip(fit.sign * y - fit.cavity_mean[mode], -limit, limit)[runs]
        normal = np.linalg.eigh(x[runs].T * errors @ x[runs])[1][:, 0]
        normal = normal + 0.1 * rng.standard_normal(len(normal))
    other, assigned = _with_new_mode(fit, mode)
    other.reset_mode(mode)
    assigned[-1] = runs & (x @ normal > 0)
    assigned[mode] = runs & (x @ normal <= 0)
    return other, assigned


def _death(fit: ModeFit, features: Features, y: Array, rng: Generator) -> Change | None:
    """Remove a mode that governs few runs, but not the only one that reads one of a group."""
    own = fit.terms.own
    removable = (
        np.array([own.count(k) > 1 for k in own]) if own else np.full(len(fit), len(fit) > 1)
    )
    if not removable.any():
        return None
    mode = _draw(removable / (fit.responsibilities.sum(axis=1) + 1) ** 2, rng)
    other = fit.with_modes([k for k in range(len(fit)) if k != mode or not removable[k]])
    return other, np.zeros(other.responsibilities.shape, dtype=bool)


MOVES: list[Move] = [_birth, _birth, _split, _split, _death]


def _from_labels(terms: Terms, sign: float, y: Array, labels: np.ndarray, count: int) -> ModeFit:
    return ModeFit(terms, sign, y, labels == np.arange(count)[:, None])


def _clustered(features: Features, y: Array, input_transform: str, rng: Generator) -> ModeFit:
    """Start with a mode for each cluster of directions, since modes fail in different ones."""
    z = first_features(features)
    count = int(rng.integers(2, np.clip(len(y) // 12, 3, 7)))
    with warnings.catch_warnings(action="ignore"):
        directions = z / (np.linalg.norm(z, axis=1, keepdims=True) + 1e-9)
        labels = vq.kmeans2(directions, count, minit="points", rng=rng)[1]
    terms = Terms(input_transform, z.shape[1])
    # Failures far deeper than the safe runs are high may come from a mode of other units.
    deep = y < -np.quantile(np.maximum(y, 0), 0.9)
    separate_deep = rng.random() < 0.5 and 0 < deep.sum() < len(y) / 2
    if not separate_deep:
        return _from_labels(terms, 1, y, labels, count)
    fit = _from_labels(terms, 1, y, np.where(deep, count, labels), count + 1)
    fit.units[-1] = -np.median(y[deep])
    fit.assign(y, fit.responsibilities > 0)
    return fit


class ModeSearch:
    """A search keeps its best ``fits``, the best first. ``groups`` are of like variables."""

    def __init__(self, groups: Sequence[tuple[int, ...]]) -> None:
        self.groups = groups
        self.fits: list[ModeFit] = []
        self._steps = 0

    def step(self, features: Features, y: Array, searching: bool = True) -> None:
        """Refit. If ``searching``, also try fresh starts, another input transform and a few moves.

        A fit that fails numerically is dropped.
        """
        rng = np.random.default_rng([len(y), self._steps])
        fits = _usable(attempt(_updated, fit, features, y, rng) for fit in self.fits)
        self.fits = _best(fits)
        if fits and not searching:
            return
        self._steps += 1
        if fits:
            fits = _best(fits + _refined(self._restarts(features, y, rng), features, y))
        else:
            fits = self._first_fits(features, y)
        fits[0] = self._with_better_transform(fits[0], features, y)
        for number in range(MOVES_PER_STEP):
            # Two moves in three change the best fit.
            place = 0 if number % 3 < 2 else int(rng.integers(len(fits)))
            fit = fits[place]
            move = _death if _is_full(fit) else MOVES[rng.integers(len(MOVES))]
            if change := attempt(move, fit, features, y, rng):
                changed, assigned = change
                changed.assign(y, assigned)
                fits[place] = attempt(_better_of, fit, changed, features, y, assigned) or fit
        self.fits = _best(fits)

    def _starts(self, features: Features, y: Array, input_transform: str) -> Iterator[ModeFit]:
        """Yield a single mode of each sign, and each way in which a group can enter."""
        z = features[input_transform]
        plain, all_in_one = Terms(input_transform, z.shape[1]), np.zeros(len(y))
        for group, sign in itertools.product([(), *self.groups], (1.0, -1.0)):
            yield _from_labels(replace(plain, group=group), sign, y, all_in_one, 1)
            if group:
                extreme = (sign * z[:, group]).argmax(axis=1)
                one_each = replace(plain, group=group, own=group)
                yield _from_labels(one_each, 1, y, extreme, len(group))

    def _first_fits(self, features: Features, y: Array) -> list[ModeFit]:
        """Fit every start, with the second transform (the physical one, if any) unless all fail."""
        names = list(features)
        for input_transform in [*names[1:2], names[0], *names[2:]]:
            if fits := _refined(list(self._starts(features, y, input_transform)), features, y):
                return _best(fits)
        raise AllFormsFailed

    def _restarts(self, features: Features, y: Array, rng: Generator) -> list[ModeFit]:
        """Return the next start in turn, and a clustered one.

        Every other time, the clustered one has the next input transform.
        """
        input_transform = self.fits[0].terms.input_transform
        starts = list(self._starts(features, y, input_transform))
        if self._steps % 2 == 1:
            input_transform = list(features)[self._steps // 2 % len(features)]
        return [starts[self._steps % len(starts)], _clustered(features, y, input_transform, rng)]

    def _with_better_transform(self, fit: ModeFit, features: Features, y: Array) -> ModeFit:
        """Try the same modes with the next input transform, and return the better fit."""
        others = [name for name in features if name != fit.terms.input_transform]
        if not others:
            return fit
        moved = fit.copy()
        moved.terms = replace(moved.terms, input_transform=others[self._steps % len(others)])
        moved.misfit = moved.misfit + np.array([0.05**2, 0, 0])
        return attempt(_better_of, fit, moved, features, y) or fit


def _updated(fit: ModeFit, features: Features, y: Array, rng: Generator) -> ModeFit:
    """Refit with the new runs. One far below all the modes would spoil them, so it may get one."""
    candidates = [fit.refine(features, y, 0)]
    for _ in range(2):
        has_outlier = _standardised_residuals(candidates[-1], y).min() < -OUTLIER_STDS
        if not has_outlier or _is_full(fit):
            break
        born, assigned = _birth(candidates[-1], features, y, rng)
        born.assign(y, assigned)
        if not attempt(born.refine, features, y, SWEEPS, assigned):
            break
        candidates.append(born)
    fit.refine(features, y, 2)
    # Sweeps do not always raise the evidence, so further ones are made on a copy.
    candidates.append(fit.copy().refine(features, y, SWEEPS // 2))
    return max(candidates, key=lambda candidate: candidate.score)


def _usable(fits: Iterable[ModeFit | None]) -> list[ModeFit]:
    return [fit for fit in fits if fit is not None and fit.score > -np.inf]


def _refined(starts: list[ModeFit], features: Features, y: Array) -> list[ModeFit]:
    return _usable(attempt(start.refine, features, y, 2 * SWEEPS) for start in starts)


def _is_full(fit: ModeFit) -> bool:
    return len(fit) * len(fit.terms.kinds) ** 3 > MAX_WORK


def _better_of(
    fit: ModeFit, changed: ModeFit, features: Features, y: Array, assigned: np.ndarray | None = None
) -> ModeFit:
    changed.refine(features, y, SWEEPS, assigned)
    if fit.score - PROMISING < changed.score < fit.score:
        changed.refine(features, y, SWEEPS)
    return changed if changed.score > fit.score else fit


def _best(fits: list[ModeFit]) -> list[ModeFit]:
    """Return the best fit of each layout, since a second would soon be a copy of the first."""
    by_layout: dict[object, ModeFit] = {}
    for fit in sorted(fits, key=lambda fit: -fit.score):
        by_layout.setdefault((fit.sign, bool(fit.terms.group), bool(fit.terms.own)), fit)
    return list(by_layout.values())[:MAX_FITS]
