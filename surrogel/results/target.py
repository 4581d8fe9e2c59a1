"""Whether a target β is met. Only an interval can say so."""

from collections.abc import Collection
from typing import NamedTuple

from scipy import special

from ..checks import number
from ..model.distributions.base import FARTHEST

MET, NOT_MET, UNDECIDED = "met", "not met", "undecided"


class Judgement(NamedTuple):
    verdict: str
    reason: str


def read_target(target_beta: object) -> float | None:
    if target_beta is None:
        return None
    return number("target_beta", target_beta, above=-FARTHEST, below=FARTHEST)


def target_pf(beta: float) -> float:
    return float(special.ndtr(-beta))


def target_text(beta: float) -> str:
    return f"β ≥ {beta:.4g} (Pf ≤ {target_pf(beta):.3g})"


def by_interval(interval: tuple[float, ...] | None, beta: float, converged: bool) -> Judgement:
    """``interval`` is of Pf. One with NaN in it decides nothing."""
    if interval is None:
        return Judgement(UNDECIDED, "This method gives no interval, so its error is unknown.")
    (low, high), most = interval, target_pf(beta)
    if low > most:
        return Judgement(NOT_MET, "The whole 95% interval of Pf lies above the target.")
    if not converged:
        return Judgement(UNDECIDED, "The analysis has not converged.")
    if high <= most:
        return Judgement(MET, "The whole 95% interval of Pf lies below the target.")
    return Judgement(UNDECIDED, "The 95% interval of Pf reaches to both sides of the target.")


def by_beta_interval(interval: tuple[float, float], beta: float, converged: bool) -> str:
    """The verdict, where ``interval`` is of β."""
    low, high = interval
    return by_interval((target_pf(high), target_pf(low)), beta, converged).verdict


def of_all(verdicts: Collection[str]) -> str:
    """Of several demands, each of which must hold."""
    return NOT_MET if NOT_MET in verdicts else MET if set(verdicts) == {MET} else UNDECIDED
