"""This exploration tells a noisy model from a rough one, by one run.

Smoothing fits both, but on a rough model it explains away the very runs that betray another
failure mode; and a few runs of a noisy model can look smooth by chance. Only true noise
still shows between two points that are all but the same.
"""

import numpy as np

from ...checks import Array
from ..estimation.design_points import value_and_gradient
from ..estimation.estimate import SurrogateEstimate
from ..fits.emulator import Emulator
from ..state import Runs
from .initial_design import random_directions

# Journals hold this name of a stage, so it must not change.
STAGE = "testing for noise"

# With fewer runs than these, plus two for each variable, leave-one-out can overlook noise.
FEW_RUNS = 14
# A fit of few runs whose Pf has a smaller relative error than this leaves no room for noise.
NOISELESS_PF_ERROR = 1e-3
# Only noise changes g over this distance.
REPLICATE_OFFSET = 0.001
# Noise leaves less than this share of its size between two runs only one time in thirty.
NO_NOISE_SHARE = 0.04
# A change of so many times what the gradient gives is noise.
NOISE_FACTOR = 1.5


def replicate(estimate: SurrogateEstimate, runs: Runs, rng: np.random.Generator) -> Array:
    """Look for noise in the model, by a run right beside the one that is nearest to g = 0.

    It is due near the end if the fit smooths or has too few runs to tell, and as soon as the error
    of Pf is measured from residuals. It ends after one run, which `settle_smoothing` then reads.
    """
    emulator, error = estimate.emulator, estimate.relative
    tolerance = emulator.settings.tolerance
    forms = [margin.form for margin in emulator.own if margin.form]
    smoothed = any(form.noisy for form in forms)
    few_runs = len(estimate.u) < FEW_RUNS + 2 * len(emulator.coordinates.columns)
    due = (
        (smoothed and error <= 2 * tolerance)
        or (few_runs and NOISELESS_PF_ERROR <= error <= tolerance)
        or estimate.residuals is not None
    )
    if (
        not forms
        or not due
        or runs.rounds(STAGE)
        or (not smoothed and estimate.was_searched_before)
    ):
        return runs.x[:0]
    nearest = estimate.u[np.argmin(np.nan_to_num(np.abs(estimate.g), nan=np.inf))]
    offset = REPLICATE_OFFSET * random_directions(1, emulator.coordinates, rng)
    return emulator.coordinates.to_x(nearest + offset)


def settle_smoothing(emulator: Emulator, u: Array, margins: Array, row: int) -> None:
    """Decide which margins to smooth, from the replicate ``u[row]``, which is not yet fitted."""
    distances = np.linalg.norm(u - u[row], axis=1)
    distances[row] = np.inf
    original = int(np.argmin(distances))
    distance, pair = distances[original], [original, row]
    if distance < REPLICATE_OFFSET / 2:
        return  # The user has rounded it onto the original.
    with np.errstate(invalid="ignore"):
        change = np.diff(margins[pair], axis=0)[0]
    expected = np.diff(emulator.values(u[pair]), axis=0)[0]
    gradient_norms = np.linalg.norm(value_and_gradient(emulator.columns, u[row])[1], axis=0)
    for k, (margin, y) in enumerate(zip(emulator.own, margins.T, strict=True)):
        if not margin.ensemble:
            continue
        unexplained = min(abs(change[k]), abs(change[k] - expected[k]))
        if unexplained < NO_NOISE_SHARE * margin.max_noise and not margin.is_rounded(y):
            margin.ensemble.settle_smoothing(False)
        elif NOISE_FACTOR * distance * gradient_norms[k] * margin.unit < unexplained < np.inf:
            margin.ensemble.settle_smoothing(True)
