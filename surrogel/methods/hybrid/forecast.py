"""How many more runs the tolerance will need, judged by how the interval has narrowed so far."""

import math

import numpy as np

from ...active.estimation.estimator import PfEstimate
from ...results.base import Step

# The interval narrows as a power of the runs, which is held within these limits. An error that is
# measured at the runs narrows more slowly than the surrogate's variance does.
LEARNING_RATES, MEASURED_RATES = (2.0, 4.0), (0.7, 2.0)
# The searches at the end add about this share to the runs, up to the second number.
LAST_CHECKS, MOST_LAST_CHECKS = 0.3, 30
# An interval so many times wider than its Pf tells nothing of the runs that are needed.
NO_FORECAST = 1000.0


def outlook(more_runs: float) -> str:
    if not math.isfinite(more_runs):
        return "It is too early to tell how many more runs are needed."
    rounded = float(f"{max(more_runs, 5):.1g}")
    return f"The analysis needs about {rounded:,.0f} more runs to reach the tolerance."


def more_runs(runs: int, relative: float, tolerance: float, rate: float) -> float:
    """Return the further runs, if the ``relative`` error falls as the runs to the power -rate."""
    if relative > NO_FORECAST:
        return math.inf
    return float(runs * (max(relative / tolerance, 1) ** (1 / rate) - 1))


def runs_still_needed(estimate: PfEstimate, history: list[Step]) -> float:
    """Return the further runs, if the interval goes on narrowing as in the later half so far."""
    runs = history[-1].calls
    later = [step for step in history if step.calls >= runs / 2 and step.pf and step.interval]
    if not later or not math.isfinite(estimate.relative):
        return math.inf
    log_runs = np.log([step.calls for step in later])
    log_widths = np.log([np.ptp(step.interval or 0) / 2 / step.pf + 1e-9 for step in later])
    rate = -np.polyfit(log_runs, log_widths, 1)[0] if np.ptp(log_runs) > 0.2 else math.inf
    rate = np.clip(rate, *(MEASURED_RATES if estimate.residuals else LEARNING_RATES))
    width = min(estimate.relative, float(np.exp(np.median(log_widths[-3:]))))
    learning = more_runs(runs, width, estimate.emulator.settings.tolerance, rate)
    return learning + min(LAST_CHECKS * runs, MOST_LAST_CHECKS)
