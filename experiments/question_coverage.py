"""How often the samplers' 95% intervals hold for lives and updates with closed forms.

python -m experiments.question_coverage [SEEDS]
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats

import surrogel as sg

SAMPLERS = ("monte_carlo", "importance_sampling", "subset_simulation", "weighted_simulation")
GRID = np.linspace(-3, 13, 32_000, endpoint=False) + 0.00025
YEARS = np.arange(1, 13)


def case(
    kind: str,
    scatter: float = 0.8,
    loss: Callable[[Any], Any] = lambda t: 0.05 * t,
    seen: Any = (),
    likelihood: Any = 1,
) -> tuple[Callable[..., Any], np.ndarray]:
    """Return a question about R - Q - loss(t), and its exact Pf by integration over R."""
    variables = {"R": sg.Normal(mean=5, std=1), "Q": sg.Normal(mean=2, std=scatter), "t": 0}
    problem = sg.Problem(variables, lambda R, Q, t: R - Q - loss(t), vectorized=True)
    weights = stats.norm.pdf(GRID, 5, 1) * likelihood
    each = [special.ndtr((GRID - 2 - loss(t)) / scatter) for t in YEARS]
    ask, survives = (
        partial(sg.lifetime, problem, "t", YEARS, evidence=seen),
        np.minimum.accumulate(each),
    )
    if kind == "renewed":
        ask, survives = partial(ask, renewed=["Q"]), np.cumprod(each, axis=0)
    if kind == "update":
        ask, survives = partial(sg.update, problem, seen), special.ndtr((GRID[None] - 2) / scatter)
    return ask, (1 - survives) @ weights / weights.sum()


def measured(quantity: Callable[..., Any], value: float, std: float) -> dict[str, Any]:
    likelihood = stats.norm.pdf(quantity(GRID), value, std)
    return {"seen": [sg.Measured(quantity, value, std)], "likelihood": likelihood}


PROOF = {"seen": [sg.Survived(lambda R: R - 3.5)], "likelihood": GRID > 3.5}
CASES = {
    "life, deteriorating": case("life"),
    "life, with repairs": case("life", loss=lambda t: 0.2 * (t % 4)),
    "life, renewed load": case("renewed"),
    "life, renewed load of little scatter": case("renewed", 0.2, lambda t: 0.5 + 0 * t),
    "life, renewed load, after a proof load": case("renewed", **PROOF),
    "update by a proof load": case("update", **PROOF),
    "update by a measurement": case("update", **measured(lambda R: R, 4, 0.5)),
    "update by a precise measurement": case("update", **measured(lambda R: R, 3.5, 0.02)),
    "update by a measurement with two causes": case(
        "update", **measured(lambda R: (R - 5.3) ** 2, 3, 0.3)
    ),
}


def cell(ask: Callable[..., Any], exact: np.ndarray, method: str, seeds: int) -> str:
    """Return the share of the converged results' intervals that hold the exact Pf."""
    held = []
    for seed in range(seeds):
        result = ask(method=method, rng=seed, target_cov=0.1)
        if result.converged:
            low, high = np.reshape(
                getattr(result, "intervals", None) if exact.size > 1 else result.interval, (-1, 2)
            ).T
            held.append(np.mean((low <= exact) & (exact <= high)))
    share = f"{np.mean(held):.0%}" if held else "none"
    return share if len(held) == seeds else f"{share} of {len(held)}"


def main() -> None:
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 60
    print(f"| question | {' | '.join(f'`{name}`' for name in SAMPLERS)} |\n{'|---' * 5}|")
    for name, (ask, exact) in CASES.items():
        cells = [cell(ask, exact, method, seeds) for method in SAMPLERS]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
