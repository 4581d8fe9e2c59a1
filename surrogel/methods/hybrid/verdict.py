"""The answer of an analysis, whether to trust it, and the words that say so."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...active.acquisition.outliers import jumps
from ...active.estimation.estimate import Probability
from ...active.estimation.estimator import PfEstimate
from ...active.estimation.sampling import Simulation
from ...active.fits.coordinates import JointCoordinates
from ...results.base import Step
from ...surrogate.failure import explanation
from .true_sampling import TrueSampling

GOING_ON = "The analysis has not ended"
# The powers of the calls by which an interval narrows: a mean of errors gives 1/2, learning more.
RATES, RATES_MEASURED = (2.0, 4.0), (0.7, 2.0)
ANEW = (
    " They met a failure region that it had missed. Analyse again with another seed on the same "
    "journal, which learns from them."
)
NO_FAILURE = (
    "No failure region was found: failure is impossible, rarer than β = 8, or confined to a region "
    "that no call came near."
)
OVERLOOKED = (
    "A run failed where the surrogate is sure of safety, so Pf may be far too low. Check that run; "
    "if it is right, verify=N samples with true calls."
)
# The searches at the end add about this share to the calls.
LAST_CHECKS = 0.3
# An interval so many times wider than its Pf tells nothing of the calls that are needed.
NO_FORECAST = 1000.0
# With fewer than so many times the first runs, hardly any is left over to judge the fit by.
UNTESTED = 1.25


@dataclass(frozen=True)
class Verdict:
    pf: Probability
    converged: bool
    message: str
    basis: str = "surrogate"
    warnings: tuple[str, ...] = ()
    extremes: tuple[float, float] | None = None


UNKNOWN = Verdict(
    Probability(0.0, math.nan, 1.0), False, "Too few runs gave a margin to fit a surrogate."
)


def after_failure(error: BaseException, history: list[Step]) -> Verdict:
    """When a numerical failure has ended the analysis: the last Pf, which nothing then bounds."""
    estimates = [step.pf for step in history if step.pf is not None and math.isfinite(step.pf)]
    pf = Probability(0.0, estimates[-1] if estimates else math.nan, 1.0)
    return Verdict(pf, False, explanation(error))


def known_to(relative: float) -> str:
    return f"±{relative:.1%}" if relative < 1 else "its order of magnitude at best"


def _outlook(calls: float) -> str:
    if not math.isfinite(calls):
        return "it is too early to tell how many more calls the tolerance needs"
    return f"the tolerance needs about {float(f'{max(calls, 5):.1g}'):,.0f} more calls"


def _more_calls(calls: int, relative: float, tolerance: float, rate: float) -> float:
    """If the ``relative`` error falls as the calls to the power ``-rate``."""
    if relative > NO_FORECAST:
        return math.inf
    return float(calls * (max(relative / tolerance, 1) ** (1 / rate) - 1))


def _still_needed(estimate: PfEstimate, history: list[Step]) -> float:
    """If the interval goes on narrowing as a power of the calls, as in their later half."""
    settings, calls = estimate.emulator.settings, history[-1].calls
    later = [step for step in history if step.calls >= calls / 2 and step.pf and step.interval]
    if not later or not math.isfinite(estimate.relative):
        return math.inf
    sizes = np.log([step.calls for step in later])
    widths = np.log([np.ptp(step.interval or 0) / 2 / step.pf + 1e-9 for step in later])
    slope = np.polyfit(sizes, widths, 1)[0] if np.ptp(sizes) > 0.2 else -math.inf
    rate = np.clip(-slope, *(RATES_MEASURED if estimate.residuals else RATES))
    width = min(estimate.relative, float(np.exp(np.median(widths[-3:]))))
    return float(_more_calls(calls, width, settings.tolerance, rate) + min(LAST_CHECKS * calls, 30))


def settled(estimate: PfEstimate, finished: bool) -> bool:
    """Whether the surrogate has learnt all that it can, and that is enough."""
    within = estimate.relative <= estimate.emulator.settings.tolerance
    return finished and (within or not len(estimate.uncertain))


def from_surrogate(
    estimate: PfEstimate, simulation: Simulation, finished: bool, stop: str, history: list[Step]
) -> Verdict:
    """``stop`` says why no more calls are made; it is empty while they are."""
    pf, g, settings = estimate.pf(simulation), estimate.g, estimate.emulator.settings
    varied = len(np.unique(g[~np.isnan(g)])) > 1
    if not varied:  # the surrogate is flat and sure, on no evidence but a count
        pf = pf.widened(pf.value - 3 / len(g), pf.value + 3 / len(g))
    if not pf.value and not (g <= 0).any():
        if not finished:
            message = f"{stop or GOING_ON}; no failure region was found."
            return Verdict(pf.widened(high=3 / len(g)), False, message)
        return Verdict(pf, False, NO_FAILURE)
    if not finished:
        looked_settled, pf = pf.relative <= settings.tolerance, pf.stretched(settings.unsettled)
        if len(g) < UNTESTED * (len(estimate.emulator.coordinates.columns) + 2):
            pf = pf.widened(0, 1)
        reason = f"with Pf known to {known_to(pf.relative)}"
        if looked_settled:
            reason = "before the search for other failure regions and the last checks were done"
        advice = "Raise max_calls to go on" if stop else "Ask for more points"
        advice += f": {_outlook(_still_needed(estimate, history))}."
        return Verdict(pf, False, f"{stop or 'This is the answer so far'}, {reason}. {advice}")
    if pf.value == 1 and not (g > 0).any():
        return Verdict(pf, varied, "No safe region was found: every call failed the limit state.")
    # Sampling error and the floor come on top of the error that the loop stopped on.
    if not settled(estimate, finished) or pf.relative > 1.25 * settings.tolerance:
        cause = "The skipped runs leave" if np.isnan(g).any() else "The surrogate leaves"
        return Verdict(pf, False, f"{cause} Pf known only to {known_to(pf.relative)}.")
    if overlooks_a_failure(estimate):
        return Verdict(pf.widened(high=max(10 * pf.high, 3 / len(g))), False, OVERLOOKED)
    return with_cautions(pf, estimate)


def overlooks_a_failure(estimate: PfEstimate) -> bool:
    """A fit that smooths can take the only run in a region for noise."""
    emulator, failed = estimate.emulator, np.isfinite(estimate.g) & (estimate.g < 0)
    if emulator.side < 0 or not failed.any():
        return False
    found, usual = emulator.predict(estimate.u[failed]), emulator.g(0 * estimate.u[:1])[0]
    return bool(((found.lowest > 0) & (found.g > emulator.settings.foreseen * usual)).any())


def with_cautions(pf: Probability, estimate: PfEstimate) -> Verdict:
    """A model often turns singular where a positive quantity passes 0, unseen by any call."""
    emulator, coordinates, warnings = estimate.emulator, estimate.emulator.coordinates, []
    assert isinstance(coordinates, JointCoordinates)
    for k in estimate.used[(coordinates.positive & ~coordinates.joint.stepped)[estimate.used]]:
        chance = float(special.ndtr(coordinates.zero_score[k]))
        z = np.where(np.arange(emulator.dim) == k, coordinates.zero_score, 0)
        u = coordinates.joint.decorrelate(z[None]) if chance > 0.01 * pf.value else None
        if u is not None and emulator.side * emulator.g(u)[0] <= 0:
            pf = pf.widened(low=pf.low - chance)
            warnings.append(
                f"{coordinates.joint.names[k]} is negative with probability {chance:.2g}, which "
                "counts as failure here. If it cannot be negative, make it lognormal or "
                "truncate it."
            )
    if jumps(estimate):
        warnings.append(
            "The limit state jumps near the failure surface. The surrogate rounds a jump off, so "
            "the interval may be too narrow; verify=N checks Pf with true calls."
        )
    # The tolerance is a promise about what calls can settle; this doubt is about the input.
    converged = pf.relative <= 2 * emulator.settings.tolerance
    return Verdict(
        pf, converged, f"Pf is known to {known_to(pf.relative)}.", warnings=tuple(warnings)
    )


def with_undefined(verdict: Verdict, share: float, tolerance: float) -> Verdict:
    """Given the share of Pf at which the margin has no value for the predicted outputs."""
    if not share:
        return verdict
    pf = verdict.pf
    warning = (
        f"The margin is undefined for the predicted outputs in {share:.1%} of Pf, which "
        "counts as failure here. Make it return a number there."
    )
    return replace(
        verdict, pf=pf.widened(low=pf.low - share * pf.value),
        warnings=(*verdict.warnings, warning), converged=verdict.converged and share <= tolerance,
    )  # fmt: skip


def from_sampling(sampling: TrueSampling, before: Verdict, stop: str) -> Verdict:
    """Replace the surrogate's verdict by one that rests on true calls."""
    pf = sampling.latest
    assert pf is not None
    how = f"importance sampling with {sampling.calls:,} true calls"
    # One failed draw of great weight widens the interval so much that it would overlap any other.
    agrees = pf.low <= before.pf.high and before.pf.low <= pf.high and not sampling.refutes
    settings = sampling.emulator.settings
    precise = pf.relative <= (tolerance := settings.tolerance)
    more = _outlook(_more_calls(sampling.calls, pf.relative, tolerance, 0.5))
    converged = bool(stop) and (precise or (before.converged and agrees))
    if sampling.falls_back and not precise:
        # A poor guide leaves rare draws of great weight, which the sample's variance has not met.
        pf = pf.widened(before.pf.value, before.pf.value).stretched(settings.unsettled)
    if not stop:
        message = (
            f"This is the answer so far, from {how}: {known_to(pf.relative)}. Ask for more points."
        )
    elif sampling.falls_back:
        message = f"The surrogate did not settle, so Pf comes from {how}: {known_to(pf.relative)}."
        message += "" if converged else f" {stop}; raise max_calls: {more}."
    elif not agrees:
        message = f"The surrogate's Pf of {before.pf.value:.4g} was contradicted by {how}."
        message += ANEW * sampling.refutes
    elif before.converged:
        message = f"Verified by {how}, to {known_to(pf.relative)}; the surrogate alone gave "
        message += f"{before.pf.value:.4g}."
    else:
        message = f"{before.message} Pf comes from {how}."
    return Verdict(pf, converged, message, "sampling", before.warnings)
