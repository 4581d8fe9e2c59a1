"""How numbers and the methods' names are written in summaries and reports."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from ..model.joint.points import Value
from ..phrases import listed

# A smaller share of Pf is left out of a summary.
MIN_LISTED_SHARE = 0.01
# One over a smaller probability overflows.
SMALLEST = 1e-300
PLURAL_UNITS = ("years", "months", "weeks", "days", "hours", "cycles")
METHOD_NAMES = {
    "hybrid_paper": "paper's hybrid",
    "form": "FORM",
    "sorm": "SORM",
    "inverse_form": "inverse FORM",
    "monte_carlo": "Monte Carlo",
    "what_if": "what-if",
    "pma": "PMA",
}


def method_name(method: str) -> str:
    return METHOD_NAMES.get(method, method.replace("_", " "))


def _with_short_exponent(text: str) -> str:
    mantissa, _, exponent = text.partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else text


def pf_text(pf: float) -> str:
    """Return a probability to three digits, such as 0.0316 or 3.16e-3."""
    if math.isnan(pf):
        return "unknown"
    if pf in (0, 1):
        return f"{pf:g}"
    if pf > 0.999:
        return "over 0.999"
    return f"{pf:#.3g}" if pf >= 0.01 else _with_short_exponent(f"{pf:.2e}")


def pf_range(interval: Sequence[float]) -> str:
    """Return an interval of Pf. Its ends are not rounded to the same text if they differ."""
    low, high = interval
    if low != high and pf_text(low) == pf_text(high):
        return " to ".join(_with_short_exponent(f"{end:.6g}") for end in interval)
    return f"{pf_text(low)} to {pf_text(high)}"


def pf_with_interval(pf: float, interval: Sequence[float] | None) -> str:
    return f"{pf_text(pf)} (95% interval {pf_range(interval)})" if interval else pf_text(pf)


def beta_text(beta: float) -> str:
    if math.isnan(beta):
        return "unknown"
    if math.isinf(beta):
        return "no failure found" if beta > 0 else "always fails"
    return f"{beta:z.3f}"


def beta_range(low: float, high: float) -> str:
    """Return an interval of β, either end of which may be infinite."""
    if math.isfinite(low) and math.isfinite(high):
        return f"{low:z.3f} to {high:z.3f}"
    if math.isfinite(low):
        return f"{low:z.3f} or more"
    return f"{high:z.3f} or less" if math.isfinite(high) else "unbounded"


def beta_range_of(pf_interval: Sequence[float]) -> str:
    """Return the interval of β that belongs to this interval of Pf."""
    high, low = -special.ndtri(pf_interval)
    return beta_range(low, high)


def beta_beside(beta: float, target: float) -> str:
    """Return β to two decimals, or to more if it would otherwise look equal to the target."""
    for decimals in (2, 3):
        if abs(beta - target) >= 10**-decimals:
            return f"{beta:z.{decimals}f}"
    return f"{beta:z.4f}"


def odds(probability: float) -> str:
    """Return "1 in n" to two digits, since an interval of a few percent supports no more."""
    count = float(f"{1 / probability:.2g}")
    if count >= 1e15:
        return f"1 in {count:.2g}"
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if count >= size:
            return f"1 in {count / size:g} {word}"
    return f"1 in {count:,g}"


def chance(pf: float) -> str:
    """Return a probability in everyday words, such as "about 1 in 320"."""
    if pf < SMALLEST:
        return "too small to write as a number"
    if pf < 0.1:
        return f"about {odds(pf)}"
    return "over 99%" if pf > 0.99 else f"about {pf:.0%}"


def quantity(value: Value, unit: str = "", digits: int = 4) -> str:
    """Return the value of a variable with its unit. Of a random field it gives the range."""
    if isinstance(value, str):
        return value
    if np.size(value) > 1:
        least, greatest = np.min(value), np.max(value)
        return f"{quantity(least, digits=digits)} to {quantity(greatest, unit, digits)}"
    rounded = float(f"{np.asarray(value).item():.{digits}g}")
    if 1000 <= abs(rounded) < 1e7:
        text = f"{rounded:,.{max(digits, 7)}g}"
    else:
        text = _with_short_exponent(f"{rounded:z.{digits}g}")
    if text == "1" and unit in PLURAL_UNITS:
        unit = unit.removesuffix("s")
    return f"{text} {unit}".rstrip()


def shares_text(shares: Mapping[str, float], prefix: str = "") -> str:
    """Return the larger shares, such as "80% from bending and 20% from shear"."""
    large = {name: share for name, share in shares.items() if share >= MIN_LISTED_SHARE}
    return listed([f"{share:.0%} from {prefix}{name}" for name, share in large.items()])


def share_notes(shares: Mapping[str, Mapping[str, float]]) -> list[str]:
    """Return a sentence for each discrete variable, with its values' shares of Pf."""
    texts = (shares_text(own, f"{name} = ") for name, own in shares.items())
    return [f"The failures come {text}." for text in texts if text]


def what_if_message(converged: bool) -> str:
    if converged:
        return "Pf was worked out from the runs of the earlier analysis, with no new run."
    return "The runs of the earlier analysis are not enough for this change; a warning says why."


def budget_spent(runs: float) -> str:
    """Return the words with which every method says that it has reached ``max_calls``."""
    return f"The budget of {runs:,.0f} runs is spent"
