"""The answer of an analysis, whether to trust it, and the words that say so."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from .cloud import Tally
from .estimate import Figure, surrogate_figure, with_skipped
from .learning import Learner
from .true_sampling import sample_truth

# Fewer true samples than this give no error bar worth having.
FEWEST_SAMPLES = 30
# A surrogate that is cut short understates its doubt by about this factor.
UNSETTLED = 2.0


@dataclass(frozen=True)
class Verdict:
    figure: Figure
    converged: bool
    message: str
    basis: str = "surrogate"
    warnings: tuple[str, ...] = ()


def _known_to(figure: Figure) -> str:
    return f"±{figure.relative:.1%}" if figure.relative < 1 else "its order of magnitude at best"


def from_surrogate(learner: Learner, tally: Tally, outcome: str) -> Verdict:
    belief, g, tolerance = learner.belief, learner.calls.g, learner.tolerance
    figure = surrogate_figure(belief, tally, learner.doubt, tolerance)
    if np.isnan(g).any():
        figure = with_skipped(figure, belief, tally, g)
    varied = len(np.unique(g[~np.isnan(g)])) > 1
    if not varied:  # the surrogate is flat and sure, on no evidence but a count
        figure = figure.widened(figure.value - 3 / len(g), figure.value + 3 / len(g))
    spent = f"Stopped on its budget of {learner.calls.gate.max_calls:,} calls"
    if not figure.value and not (g <= 0).any():
        if outcome == "budget":
            return Verdict(
                figure.widened(high=3 / len(g)), False, f"{spent}; no failure region was found."
            )
        return Verdict(
            figure, False,
            "No failure region was found: failure is impossible, rarer than β = 8, or confined to "
            "a region that no call came near.",
        )  # fmt: skip
    if outcome == "budget":
        looked_settled, figure = figure.relative <= tolerance, figure.stretched(UNSETTLED)
        reason = f"with Pf known to {_known_to(figure)}"
        if looked_settled:
            reason = "before the search for other failure regions and the last checks were done"
        return Verdict(figure, False, f"{spent}, {reason}. Raise max_calls to go on.")
    if figure.value == 1 and not (g > 0).any():
        return Verdict(
            figure, varied, "No safe region was found: every call failed the limit state."
        )
    # Sampling error and the floor come on top of the doubt that the loop stopped on.
    if outcome != "settled" or figure.relative > 1.25 * tolerance:
        cause = "The skipped runs leave" if np.isnan(g).any() else "The surrogate leaves"
        return Verdict(figure, False, f"{cause} Pf known only to {_known_to(figure)}.")
    return _settled(figure, learner)


def _settled(figure: Figure, learner: Learner) -> Verdict:
    """A model often turns singular where a positive quantity passes 0, unseen by any call."""
    coordinates, warnings = learner.belief.coordinates, []
    for k in coordinates.columns[coordinates.positive[coordinates.columns]]:
        chance = float(special.ndtr(coordinates.zero_score[k]))
        if chance > 0.01 * figure.value and learner.fails_at_zero(k):
            figure = figure.widened(low=figure.low - chance)
            warnings.append(
                f"{coordinates.law.names[k]} is negative with probability {chance:.2g}, which "
                "counts as failure here. If it cannot be negative, make it lognormal or "
                "truncate it."
            )
    if learner.leads.jumped:
        warnings.append(
            "The limit state jumps near the failure surface. The surrogate rounds a jump off, so "
            "the interval may be too narrow; verify=N checks Pf with true calls."
        )
    # The tolerance is a promise about what calls can settle; this doubt is about the input.
    converged = figure.relative <= 2 * learner.tolerance
    return Verdict(
        figure, converged, f"Pf is known to {_known_to(figure)}.", warnings=tuple(warnings)
    )


def from_sampling(learner: Learner, before: Verdict, verify: int, fall_back: bool) -> Verdict:
    """Replace the surrogate's verdict by one that rests on true calls."""
    gate = learner.calls.gate
    most = int(gate.remaining if fall_back else min(verify, gate.remaining))
    spent = gate.spent
    figure = sample_truth(learner, min(verify, most), most)
    how = f"importance sampling with {gate.spent - spent:,} true calls"
    agrees = figure.low <= before.figure.high and before.figure.low <= figure.high
    converged = figure.relative <= learner.tolerance or (before.converged and agrees)
    if fall_back:
        message = f"The surrogate did not settle, so Pf comes from {how}: {_known_to(figure)}."
        if not converged:
            message += f" That used up the budget of {gate.max_calls:,} calls; raise max_calls."
    elif not agrees:
        message = f"The surrogate's Pf of {before.figure.value:.4g} was contradicted by {how}."
    elif before.converged:
        message = f"Verified by {how}, to {_known_to(figure)}; the surrogate alone gave "
        message += f"{before.figure.value:.4g}."
    else:
        message = f"{before.message} Pf comes from {how}."
    return Verdict(figure, converged, message, "sampling", before.warnings)


UNKNOWN = Verdict(
    Figure(0.0, math.nan, 1.0),
    False,
    "Too few runs gave a margin to fit a surrogate.",
)
