"""The option ``verify``: true runs at samples of all the cases, pooled into one check."""

import math

import numpy as np

from ..active.estimation.estimate import Z95
from ..methods.hybrid.true_sampling import REFUTING, UNSEEN, call_chances
from .survey import Survey


def verified(survey: Survey, count: int) -> tuple[float, float, bool]:
    """The share by which ``count`` true runs correct Pf on average over the cases, the half-width
    of that, and whether runs that the surrogate ruled out refute it.
    """
    owner, emulator, rng = survey.owner, survey.emulator, survey.rng
    evaluator = owner.reading.evaluator
    counted = [k for k in owner.scouts if owner.cases[k].answer and owner.counts(k)]
    counted, drawn = counted or [0], []
    for k, share in zip(counted, np.array_split(range(count), len(counted)), strict=True):
        population = owner.cases[k].population(emulator, False, rng)[1]
        possible = population.weights > 0
        weights, found = population.weights[possible], population.prediction
        fails, wrong = found.g[possible] <= 0, found.misclassification[possible]
        chances = call_chances(weights, fails, wrong, weights)
        rows = rng.choice(len(chances), len(share), p=chances)
        ratios = weights / chances / max(population.probability, owner.floor)
        drawn.append((population.u[possible][rows], ratios[rows], fails[rows], wrong[rows]))
    u, ratios, fails, wrong = map(np.concatenate, zip(*drawn, strict=True))
    evaluator.report(stage="verifying with true calls")
    g = evaluator.g(emulator.coordinates.to_x(u))
    terms = ratios * (np.where(np.isnan(g), fails, g <= 0) - 1.0 * fails)
    typical = float(ratios[fails].mean()) if fails.any() else 1.0
    error = Z95 * math.sqrt(terms.var() / count + UNSEEN * (typical / count) ** 2)
    return float(terms.mean()), error, bool(terms[wrong == 0].sum() / count > REFUTING)
