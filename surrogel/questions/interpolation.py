"""The final sampling of a curve. A long one is sampled at some values and interpolated between."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import optimize, special

from ..active.estimation.final import FinalSampling
from ..active.estimation.survey import Survey
from ..checks import Array
from ..results.probability import Z95, Probability
from .question import Probabilities

# In tolerances: a curve bends where a value lies this far from the line through its neighbours.
BEND = 0.4
# The standard errors by which a small sample must differ from the interpolation, to refute it.
REFUTING = 4.0
# Making a curve monotone may move a value by so many of its sampling errors.
SMOOTHING = 1.5


class _Columns(NamedTuple):
    """Some values' Pf, the distances to its bounds, and the sampling error's part in those."""

    pf: Array
    below: Array
    above: Array
    sampling_error: Array


def _sampled(sampling: FinalSampling, k: int) -> tuple[float, float, float, float]:
    simulation = sampling.simulate(k)
    pf = sampling.pf(k, simulation)
    standard_error = simulation.probability(sampling.emulator.combine(simulation.margins) <= 0)[1]
    return pf.value, pf.below, pf.above, min(Z95 * standard_error, pf.above)


def _linear_in_beta(at: Array, axis: Array, pf: Array) -> Array:
    scores = np.interp(at, axis, special.ndtri(np.clip(pf, 1e-300, 1 - 1e-16)))
    return np.where(scores > -12, special.ndtr(scores), 0)


def _bends(axis: Array, pf: Array) -> Array:
    """Return how far each Pf lies from the interpolation between its two neighbours."""
    bends = np.zeros(len(pf))
    for j in range(1, len(pf) - 1):
        neighbours = [j - 1, j + 1]
        bends[j] = abs(_linear_in_beta(axis[j], axis[neighbours], pf[neighbours]) - pf[j])
    return bends


def _is_refuted(survey: Survey, k: int, pf: float, rng: Generator) -> bool:
    emulator = survey.estimate.reported
    sample = survey.proposal(k).glance(emulator, rng)
    value, error = sample.probability(emulator.combine(sample.margins) <= 0)
    return abs(value - pf) > REFUTING * error + survey.tolerance * max(pf, survey.estimator.floor)


def _monotone(curve: _Columns) -> _Columns:
    """Return the curve made monotone, if that moves no value by more than its errors allow."""
    allowed = np.hypot(SMOOTHING * curve.sampling_error, curve.above)
    for rising in (True, False):
        pf = optimize.isotonic_regression(curve.pf, increasing=rising).x
        shifts = np.abs(pf - curve.pf)
        if (shifts <= allowed).all():
            below, above = np.hypot([curve.below, curve.above], shifts)
            return _Columns(pf, below, above, curve.sampling_error)
    return curve


def along(survey: Survey, values: Array, rng: Generator) -> Probabilities:
    """Return Pf at each of the rising ``values``, which have one scenario each.

    It is sampled wherever the survey has looked, where the curve bends between those values, and
    where a small sample refutes the interpolation.
    """
    sampling = FinalSampling(survey, len(survey.estimator.knots), rng)
    axis, floor = np.log(values) if values[0] > 0 else values, survey.estimator.floor
    sampled: dict[int, tuple[float, float, float, float]] = {}
    due, unchecked = sorted(survey.findings), set(range(len(values)))
    while due:
        sampled |= {k: _sampled(sampling, k) for k in due}
        knots = np.array(sorted(sampled))
        at_knots = _Columns(*np.transpose([sampled[k] for k in knots]))
        pf, bends = (
            _linear_in_beta(axis, axis[knots], at_knots.pf),
            _bends(axis[knots], at_knots.pf),
        )
        straight = BEND * survey.tolerance * np.maximum(at_knots.pf, floor)
        is_bent = bends > straight + at_knots.sampling_error
        gaps = np.flatnonzero((is_bent[1:] | is_bent[:-1]) & (np.diff(knots) > 1))
        due = ((knots[gaps] + knots[gaps + 1]) // 2).tolist()
        if not due:
            others = sorted(unchecked - sampled.keys())
            due, unchecked = [k for k in others if _is_refuted(survey, k, pf[k], rng)], set()
    # Between the knots the errors are interpolated as shares of Pf, and half the bend is added.
    least = sampling.emulator.settings.rarest
    shares = np.hypot(at_knots[1:], bends / 2) / np.maximum(at_knots.pf, least)
    errors = [np.interp(axis, axis[knots], share) * np.maximum(pf, least) for share in shares]
    table = np.vstack([pf, *errors])
    table[:, knots] = at_knots
    curve = _monotone(_Columns(*table))
    each = [*map(Probability.around, curve.pf, curve.below, curve.above)]
    return Probabilities(each, frozenset(range(len(values))).difference(sampled))
