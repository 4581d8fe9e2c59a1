"""The top of the report: the answer and whether to trust it, in plain words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..methods.registry import WITHOUT_INTERVAL
from ..results.base import Estimate, Result, reliability_index
from ..results.comparison import Comparison
from ..results.design import DesignResult
from ..results.first_order import FormResult, InverseResult
from ..results.hybrid import HybridResult
from ..results.questions import LifetimeResult, OverValues, UpdateResult
from ..results.sampled import SamplingResult
from ..results.target import MET, NOT_MET, UNDECIDED, target_text
from ..results.wording import beta_text
from .blocks import number

ON_SURROGATE = (
    "Pf rests on a surrogate fitted to the calls, which can miss a small failure region that no "
    "call came near. The option verify checks it with further true calls."
)
CHECK_IT = "Check an important result with the hybrid method or a sampler."
METHODS = {
    "hybrid": "Hybrid method",
    "form": "First-order method (FORM)",
    "sorm": "Second-order method (SORM)",
    "inverse_form": "Inverse FORM",
    "monte_carlo": "Monte Carlo",
    "what_if": "What-if estimate",
    "curve": "Curve of Pf",
    "update": "Bayesian updating",
    "compare": "Comparison of methods",
}


@dataclass(frozen=True)
class Tile:
    """A tile shows one number at the top of the page."""

    label: str
    value: str
    note: str = ""


@dataclass(frozen=True)
class Statement:
    """A statement stands in a coloured box. ``level`` is "good", "caution" or "bad"."""

    level: str
    heading: str
    text: str


@dataclass(frozen=True)
class Headline:
    """This is the top of the page.

    ``level`` and ``trust`` say whether the result converged, and ``basis`` what it rests on.
    """

    sentence: str
    tiles: Sequence[Tile]
    level: str
    trust: str
    basis: str
    verdict: Statement | None


def method_name(result: Result) -> str:
    if isinstance(result, DesignResult):
        return f"Design optimisation ({result.method})"
    name = _title(result.method)
    estimator = getattr(result, "estimator", "hybrid")
    return name if estimator == "hybrid" else f"{name}: {_title(estimator)}"


def _title(method: str) -> str:
    return METHODS.get(method, method.replace("_", " ").capitalize())


def answer(result: Result) -> Headline:
    sentence = ""
    tiles: list[Tile] = []
    if isinstance(result, Estimate):
        sentence, tiles = _estimate(result)
    elif isinstance(result, OverValues):
        sentence, tiles = _over_values(result)
    elif isinstance(result, InverseResult):
        sentence, tiles = _inverse(result)
    elif isinstance(result, DesignResult):
        sentence, tiles = _design(result)
    elif isinstance(result, Comparison):
        sentence, tiles = _comparison(result)
    count, _, note = result.call_count().partition(" ")
    tiles.append(Tile("Calls of the model", count, note.strip("()")))
    return Headline(sentence, tiles, *_trust(result), _basis(result), _verdict(result))


def _verdict(result: Result) -> Statement | None:
    if not (judgement := result._judgement()):
        return None
    level = {MET: "good", NOT_MET: "bad", UNDECIDED: "caution"}[judgement.verdict]
    aim = "" if result.target_beta is None else f"The target is {target_text(result.target_beta)}. "
    return Statement(level, f"Verdict: {judgement.verdict}", aim + judgement.reason)


def _trust(result: Result) -> tuple[str, str]:
    """Return the level and the sentence that say how far to rely on the result."""
    if not result.converged:
        if isinstance(result, Comparison) and any(row.converged for row in result.rows):
            return "caution", "Not every method converged: read the warnings."
        return "bad", "Not converged: do not rely on this result."
    if result.warnings:
        return "caution", "Converged, but read the warnings before you rely on it."
    is_approximate = getattr(result, "estimator", None) in WITHOUT_INTERVAL
    if is_approximate or isinstance(result, FormResult | InverseResult):
        return "caution", "Converged, but this method is an approximation of unknown error."
    return "good", "Converged, with no warnings."


def _basis(result: Result) -> str:
    is_question = isinstance(result, OverValues | UpdateResult)
    method = getattr(result, "estimator", result.method)
    if method == "sorm":
        text = "SORM takes the failure surface as a paraboloid at each design point that it found."
        return f"{text} {CHECK_IT}"
    if method in ("form", "inverse_form"):
        return f"This method takes the failure surface as flat in standard normal space. {CHECK_IT}"
    is_hybrid_on_surrogate = isinstance(result, HybridResult) and result.basis == "surrogate"
    if is_hybrid_on_surrogate or (is_question and method == "hybrid"):
        return ON_SURROGATE
    if isinstance(result, DesignResult):
        return "Each β is an estimate, and the search cannot prove that no cheaper design exists."
    if isinstance(result, Comparison):
        return "FORM and SORM are approximations and have no interval."
    if result.method == "what_if":
        return "Pf rests on the calls of an earlier analysis, reweighted for these distributions."
    if method == "monte_carlo":
        return "Pf rests on true calls alone. The interval covers the error of sampling."
    return (
        "Pf rests on true calls. The interval covers the error of sampling, but not a failure "
        "region that the samples never reached."
    )


def _estimate(result: Estimate) -> tuple[str, list[Tile]]:
    span = "this method gives no interval"
    if result.interval:
        span = "95% interval {} to {}".format(*(number(end, ".4g") for end in result.interval))
    beta = f"{result.beta:.3f}" if math.isfinite(result.beta) else "none"
    beta_note = "β = −Φ⁻¹(Pf)"
    if result.interval and 0 < result.interval[0] <= result.interval[1] < 1:
        low, high = map(reliability_index, result.interval[::-1])
        beta_note = f"95% interval {low:.3f} to {high:.3f}"
    tiles = [
        Tile("Failure probability Pf", number(result.pf, ".4g"), span),
        Tile("Reliability index β", beta, beta_note),
    ]
    if isinstance(result, SamplingResult) and math.isfinite(result.cov):
        tiles.append(Tile("Coefficient of variation", f"{result.cov:.1%}", "of the estimate"))
    if isinstance(result, UpdateResult):
        tiles.append(Tile("Prior Pf", number(result.prior_pf, ".4g"), "without the evidence"))
    return result._answer(), tiles


def _over_values(result: OverValues) -> tuple[str, list[Tile]]:
    ends = dict.fromkeys([result.values.argmin(), result.values.argmax()])
    word = "by" if isinstance(result, LifetimeResult) else "at"
    tiles = []
    for k in ends:
        place = f"{word} {result.over} = {result.values[k]:.6g}"
        span = "95% interval {:.4g} to {:.4g}".format(*result.intervals[k])
        if not result._has_interval:
            span = "this method gives no interval"
        tiles.append(Tile(f"Pf {place}", number(result.pf[k], ".4g"), span))
    if result.solution is not None:
        note = f"where β = {result.target_beta:.4g}"
        tiles.append(Tile(result.over, number(result.solution, ".4g"), note))
    return result._answer(), tiles


def _inverse(result: InverseResult) -> tuple[str, list[Tile]]:
    target = f"the target β = {result.target_beta:g}"
    sentence = f"It is not settled whether {target} is met."
    if result.converged:
        sentence = f"To first order, {target} is {'met' if result.performance > 0 else 'not met'}."
    return sentence, [
        Tile("Performance", number(result.performance), "the least g at the target; safe above 0"),
        Tile("Target β", f"{result.target_beta:g}"),
    ]


def _design(result: DesignResult) -> tuple[str, list[Tile]]:
    tiles = [Tile("Cost", number(result.cost, ".6g"))]
    surplus = {name: beta - result.targets[name] for name, beta in result.betas.items()}
    if surplus:
        # An unknown β governs.
        name = min(
            surplus, key=lambda name: -math.inf if math.isnan(surplus[name]) else surplus[name]
        )
        note = f"target {result.targets[name]:.4g}, for {name}"
        tiles.append(Tile("Governing β", beta_text(result.betas[name]), note))
    return result._answer(), tiles


def _comparison(result: Comparison) -> tuple[str, list[Tile]]:
    found = [row.pf for row in result.rows if row.converged and not math.isnan(row.pf)]
    tiles = [Tile("Methods that converged", f"{len(found)} of {len(result.rows)}")]
    return result._answer(), tiles
