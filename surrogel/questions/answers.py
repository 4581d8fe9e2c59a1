"""The final sampling of the cases, with the errors that learning has left."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import optimize, special

from ..active.estimation.estimate import Z95
from ..checks import Array
from .survey import Survey

# The final samples of all the values together, unless that leaves each fewer than the least.
ALL_SAMPLES, LEAST_SAMPLES = 1_500_000, 32_768
# In tolerances: a curve bends where a value lies this far from the line through its neighbours.
BEND = 0.4
# Standard errors by which a glance at a value must differ from the interpolation, to refute it.
REFUTED = 4.0


def effort(survey: Survey, count: int) -> tuple[float, int]:
    """The cov to sample each of so many values to, and the most samples that it gets."""
    settings = survey.owner.settings
    most = np.clip(ALL_SAMPLES // count, LEAST_SAMPLES, settings.most_samples)
    return settings.sampling_share * settings.tolerance, int(most)


@dataclass(frozen=True)
class Answers:
    """``pf`` with the ``error`` of its sampling, and how far ``below`` and ``above`` it the
    surrogate may be off, all at 95%. Pf was not worked out at the ``interpolated`` places, but
    taken from their neighbours.
    """

    pf: Array
    error: Array
    below: Array
    above: Array
    interpolated: frozenset[int] = frozenset()

    @classmethod
    def unknown(cls, count: int) -> Self:
        return cls(np.full(count, np.nan), np.ones(count), np.ones(count), np.ones(count))

    @classmethod
    def of(cls, rows: Sequence[Sequence[float]]) -> Self:
        pf, error, below, above = np.transpose(rows)
        return cls(pf, error, below, above)

    def smoothed(self) -> Self:
        """Made monotone, if that moves no value by more than its errors allow."""
        for rising in (True, False):
            pf = optimize.isotonic_regression(self.pf, increasing=rising).x
            if (np.abs(pf - self.pf) <= np.hypot(1.5 * self.error, self.above)).all():
                return replace(self, pf=pf, error=np.hypot(self.error, pf - self.pf))
        return self


def simulated(survey: Survey, k: int) -> tuple[float, ...]:
    """That case's row of `Answers`."""
    if k not in survey.bounds:
        survey.look(k)
    owner, bounds = survey.owner, survey.bounds[k]
    (cov, most), emulator = effort(survey, len(owner.knots)), survey.guide.reported
    value, error = owner.cases[k].simulate(
        emulator, cov, most * owner.counts(k), survey.sobol, survey.rng
    )
    scale = value / bounds.probability if value and bounds.probability else 1.0
    above = scale * bounds.above + (0.0 if value else bounds.probability)
    return min(value * bounds.factor, 1), Z95 * error, scale * bounds.below, above


def _between(at: Array, axis: Array, pf: Array) -> Array:
    """Linear in β."""
    scores = np.interp(at, axis, special.ndtri(np.clip(pf, 1e-300, 1 - 1e-16)))
    return np.where(scores > -12, special.ndtr(scores), 0)


def along(survey: Survey, values: Array) -> Answers:
    """A curve. Between its knots it is interpolated, unless it bends or a glance refutes that."""
    settings, floor = survey.owner.settings, survey.owner.floor
    axis, rows = np.log(values) if values[0] > 0 else values, dict[int, tuple[float, ...]]()
    due, unseen = sorted(survey.bounds), set(range(len(values)))
    while due:
        rows |= {k: simulated(survey, k) for k in due}
        knots = np.array(sorted(rows))
        own, bends = Answers.of([rows[k] for k in knots]), np.zeros(len(knots))
        for j in range(1, len(knots) - 1):
            line = _between(axis[knots[j]], axis[knots[[j - 1, j + 1]]], own.pf[[j - 1, j + 1]])
            bends[j] = abs(line - own.pf[j]) / max(own.pf[j], floor)
        bent = bends > BEND * settings.tolerance + own.error / np.maximum(own.pf, floor)
        gaps = np.flatnonzero((bent[1:] | bent[:-1]) & (np.diff(knots) > 1))
        pf = _between(axis, axis[knots], own.pf)
        if not (due := ((knots[gaps] + knots[gaps + 1]) // 2).tolist()):
            due = [k for k in sorted(unseen - rows.keys()) if _refuted(survey, k, pf[k])]
            unseen.clear()
    sizes = np.maximum(own.pf, settings.rarest)
    parts = np.hypot(own.error, bends * np.maximum(own.pf, floor) / 2), own.below, own.above
    shares = [np.interp(axis, axis[knots], part / sizes) for part in parts]
    table = np.vstack([pf, shares * np.maximum(pf, settings.rarest)]).T
    table[knots] = [rows[k] for k in knots]
    between = frozenset(range(len(values))).difference(rows)
    return replace(Answers.of(table.tolist()).smoothed(), interpolated=between)


def _refuted(survey: Survey, k: int, pf: float) -> bool:
    value, error = survey.ready(k).glance(survey.guide.reported, survey.rng)
    owner = survey.owner
    return abs(value - pf) > REFUTED * error + owner.settings.tolerance * max(pf, owner.floor)
