"""95% intervals of a probability."""

import math

from scipy import special


def binomial_interval(failures: int, samples: int) -> tuple[float, float]:
    """Return Clopper and Pearson's exact interval, which holds when nothing fails too."""
    rest = samples - failures
    lower = special.betaincinv(failures, rest + 1, 0.025) if failures else 0.0
    upper = special.betaincinv(failures + 1, rest, 0.975) if rest else 1.0
    return float(lower), float(upper)


def relative_interval(pf: float, cov: float, effective: float) -> tuple[float, float]:
    """Return a lognormal interval, by Student's t for a ``cov`` that rests on so many terms."""
    spread = special.stdtrit(max(effective - 1, 1), 0.975) * math.sqrt(math.log1p(cov**2))
    return pf * math.exp(-spread), min(pf * math.exp(spread), 1.0)
