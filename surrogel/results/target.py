"""This module decides whether a target β is met, from the 95% interval of the estimate."""

from collections.abc import Collection
from typing import NamedTuple

from scipy import special

from ..checks import number
from ..model.distributions.base import FARTHEST

MET, NOT_MET, UNDECIDED = "met", "not met", "undecided"


class Judgement(NamedTuple):
    """A judgement is one of the three verdicts, with a sentence that gives its reason.

    It ``needs_precision`` if only the width of an interval keeps it undecided.
    """

    verdict: str
    reason: str
    needs_precision: bool = False


def read_target(target_beta: object) -> float | None:
    """Return the user's ``target_beta`` as a checked number, or None if there is none."""
    if target_beta is None:
        return None
    return number("target_beta", target_beta, above=-FARTHEST, below=FARTHEST)


def target_pf(beta: float) -> float:
    return float(special.ndtr(-beta))


def target_text(beta: float) -> str:
    return f"β ≥ {beta:.4g} (Pf ≤ {target_pf(beta):.3g})"


def by_interval(interval: tuple[float, ...] | None, beta: float, converged: bool) -> Judgement:
    """Return the verdict on the target ``beta``, from the 95% ``interval`` of Pf.

    A bound that is NaN decides nothing. Only a converged analysis can meet its target.
    """
    if interval is None:
        return Judgement(UNDECIDED, "This method gives no interval, so its error is unknown.")
    low, high = interval
    allowed = target_pf(beta)
    if low > allowed:
        return Judgement(NOT_MET, "The whole 95% interval of Pf lies above the target.")
    if not converged:
        return Judgement(UNDECIDED, "The analysis has not converged.")
    if high <= allowed:
        return Judgement(MET, "The whole 95% interval of Pf lies below the target.")
    reason = "The 95% interval of Pf reaches to both sides of the target."
    return Judgement(UNDECIDED, reason, needs_precision=True)


def by_beta_interval(interval: tuple[float, float], beta: float, converged: bool) -> str:
    """Return the verdict on the target ``beta``, from the 95% ``interval`` of β."""
    low, high = interval
    return by_interval((target_pf(high), target_pf(low)), beta, converged).verdict


def of_all(verdicts: Collection[str]) -> str:
    """Return the verdict on several requirements, each of which must hold."""
    if NOT_MET in verdicts:
        return NOT_MET
    return MET if set(verdicts) == {MET} else UNDECIDED
