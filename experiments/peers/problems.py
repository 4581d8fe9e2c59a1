"""The problems as functions of independent standard normals.

Every peer gets this form, so none is helped or hurt by its own distribution classes.
"""

import functools
import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special, stats

DATA = Path(__file__).resolve().parents[2] / "data"
Array = NDArray[np.float64]
Margin = Callable[[Array], Array]

MOST_ADDED = 400  # calls after the first design; the CPU cap is nearly always reached first

FUNCTIONS = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "sin", "cos", "pi", "abs")},
    "min": lambda *terms: np.min(terms, axis=0),
    "max": lambda *terms: np.max(terms, axis=0),
}


@dataclass(frozen=True)
class Answer:
    """What a peer says at the end of a run. ``interval`` is its own 95% interval, if any."""

    pf: float
    converged: bool
    interval: tuple[float, float] | None = None


@dataclass(frozen=True)
class Entry:
    name: str
    dim: int
    pf: float
    margin: Callable[[], Margin]


def initial_size(dim: int) -> int:
    """The size of every peer's first Latin hypercube: pystra's default for Kriging."""
    return max(12, 2 * dim)


def reference() -> list[Entry]:
    """Those of reliability.json, built on scipy alone."""
    text = (DATA / "reference" / "reliability.json").read_text(encoding="utf-8")
    return [
        Entry(e["name"], len(e["variables"]), e["pf"], functools.partial(standard_margin, e))
        for e in json.loads(text)
    ]


def mechanical(variant: int) -> list[Entry]:
    """Each model as one margin, in units of its value at the medians."""
    from ..mechanical.references import MODELS, least_margin, recorded
    from ..mechanical.references import variant as model_of

    def entry(name: str) -> Entry:
        joint, g = least_margin(model := model_of(name, variant), recorded()[name, variant]["k"])

        def margin() -> Margin:
            unit = g(joint.to_x(np.zeros((1, joint.dim))))[0]
            # A peer cannot take a run that collapsed, so it gets a finite value there.
            return lambda u: np.nan_to_num(g(joint.to_x(u)) / unit, nan=-1.0, neginf=-1.0)

        return Entry(name, len(model.variables), recorded()[name, variant]["pf"][0], margin)

    return list(map(entry, MODELS))


def marginal(spec: dict[str, Any]) -> Any:
    """The frozen scipy distribution of one variable."""
    if spec["distribution"] == "uniform":
        return stats.uniform(spec["lower"], spec["upper"] - spec["lower"])
    mean, std = spec["mean"], spec["std"]
    match spec["distribution"]:
        case "normal":
            return stats.norm(mean, std)
        case "exponential":
            return stats.expon(mean - std, std)
        case "gumbel":
            scale = std * math.sqrt(6) / math.pi
            return stats.gumbel_r(mean - np.euler_gamma * scale, scale)
        case "lognormal":
            ratio = 1 + (std / mean) ** 2
            return stats.lognorm(math.sqrt(math.log(ratio)), scale=mean / math.sqrt(ratio))
        case "frechet":
            unit = stats.invweibull
            shape = optimize.brentq(lambda k: unit.std(k) / unit.mean(k) - std / mean, 2.01, 200)
            return unit(shape, scale=mean / unit.mean(shape))
    raise ValueError(f"The peers have no {spec['distribution']} distribution.")


def standard_margin(entry: dict[str, Any]) -> Margin:
    """g of rows of standard normal values. The formulas are the repository's own data."""
    distributions = {name: marginal(spec) for name, spec in entry["variables"].items()}
    terms = {**entry.get("let", {}), "margin": entry["limit_state"]}

    def margin(u: Array) -> Array:
        tails = special.ndtr(-np.abs(u))
        values = {
            name: np.where(
                u[:, k] < 0, distribution.ppf(tails[:, k]), distribution.isf(tails[:, k])
            )
            for k, (name, distribution) in enumerate(distributions.items())
        }
        for name, formula in terms.items():
            values[name] = eval(formula, dict(FUNCTIONS), values)
        return values["margin"]

    return margin
