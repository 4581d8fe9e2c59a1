"""One run that tells a noisy model from a rough one.

Smoothing fits both, but on a rough model it explains away the very runs that betray another
failure mode; and a few runs of a noisy model can look smooth by chance. Only true noise
still shows between two points that are all but the same.
"""

import numpy as np

from ...checks import Array
from ..estimation.design_points import slopes
from ..estimation.estimate import SurrogateEstimate
from ..fits.emulator import Emulator
from ..state import Runs
from .initial_design import random_directions

STAGE = "testing for noise"


def replicate(estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator) -> Array:
    """A point beside the run nearest to g = 0, if the fit smooths or is too young to tell."""
    emulator, settings = estimate.emulator, estimate.emulator.settings
    forms = [margin.form for margin in emulator.own if margin.form]
    smoothed = any(form.noisy for form in forms)
    young = len(estimate.u) < settings.young + 2 * len(emulator.coordinates.columns)
    due = smoothed and estimate.relative <= 2 * settings.tolerance
    due |= young and settings.exact <= estimate.relative <= settings.tolerance
    due |= bool(estimate.residuals)
    if not forms or not due or runs.rounds(STAGE) or (not smoothed and estimate.explored):
        return runs.x[:0]
    nearest = estimate.u[np.argmin(np.nan_to_num(np.abs(estimate.g), nan=np.inf))]
    offset = settings.twin_offset * random_directions(1, emulator.coordinates, rng)
    return emulator.coordinates.to_x(nearest + offset)


def settle_smoothing(emulator: Emulator, u: Array, margins: Array, twin: int) -> None:
    """Decide from the run ``twin``, which the fit has not seen, which margins to smooth."""
    settings, apart = emulator.settings, np.linalg.norm(u - u[twin], axis=1)
    pair = [int(np.argmin(np.where(np.arange(len(u)) == twin, np.inf, apart))), twin]
    if apart[pair[0]] < settings.twin_offset / 2:
        return  # the user has rounded it onto the other
    with np.errstate(invalid="ignore"):
        change = np.diff(margins[pair], axis=0)[0]
    expected = np.diff(emulator.values(u[pair]), axis=0)[0]
    gradient_norm = np.linalg.norm(slopes(emulator.columns, u[twin])[1], axis=0)
    for k, (margin, y) in enumerate(zip(emulator.own, margins.T, strict=True)):
        if not (fit := margin.ensemble):
            continue
        stray = min(abs(change[k]), abs(change[k] - expected[k]))
        if stray < settings.quiet * margin.loudest and not margin.is_rounded(y):
            fit.settle_smoothing(False)
        elif settings.loud * apart[pair[0]] * gradient_norm[k] * margin.unit < stray < np.inf:
            fit.settle_smoothing(True)
