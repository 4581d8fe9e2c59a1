"""Design problems: the paper's, and others of kinds that it does not have."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

import surrogel as sg
from surrogel.checks import Array
from surrogel.structures import Truss


@dataclass(frozen=True)
class Case:
    """``optimum`` is the true least cost; the ``paper_`` figures are those that it prints."""

    build: Callable[[], sg.DesignProblem]
    optimum: float | None
    paper_cost: float | None = None
    paper_calls: int | None = None


def suspension(pf: float) -> sg.DesignProblem:
    """The paper gives no bounds; these leave every optimum well inside."""
    M, m, G, A, V, b0 = 3.2633, 0.8158, 980, 1, 1000, 0.27

    def cost(c: Array, ck: Array, k: Array) -> Array:
        return math.pi * A * V / m**2 * (ck * k + (M + m) * c**2 / k)

    def road_holding(c: Array, ck: Array, k: Array) -> Array:
        terms = (ck / (M + m) - c / M) ** 2 + c**2 / (M * m) + ck * k**2 / (m * M**2)
        return math.pi * A * V * m / (b0 * G**2 * k) * terms - 1

    def bumper(c: Array, ck: Array, k: Array) -> Array:
        return 1 - 0.5 * math.sqrt(M * G) / np.sqrt(k**2 * ck / (c * (M + m)) + c)

    bounds = {"c": (350, 450), "ck": (1400, 1500), "k": (20, 70)}
    states = {
        "g1": road_holding,
        "g2": lambda c: 1 - 7.6394 / (4000 * (M * G) ** -1.5 * c - 1),
        "g3": bumper,
        "g4": lambda ck: ck - (G * (M + m)) ** 0.877,
    }
    design = {name: sg.Design(*ends, std=10) for name, ends in bounds.items()}
    return sg.DesignProblem(design, {}, cost, states, target_pf=pf, vectorized=True)


def two_variables(logarithmic: bool) -> sg.DesignProblem:
    def square(d1: Array, d2: Array, X1: Array, X2: Array) -> Array:
        return d1 * d2 * X2**2 / 5 - X1

    def logarithm(d1: Array, d2: Array, X1: Array, X2: Array) -> Array:
        return d1 * d2 * X2 - np.log(np.maximum(X1, 1e-300))

    return sg.DesignProblem(
        {"d1": sg.Design(0, 10), "d2": sg.Design(0, 10)},
        {"X1": sg.Normal(mean=5, std=1.5), "X2": sg.Normal(mean=3, std=0.9)},
        lambda d1, d2: d1**2 + d2**2,
        {"g": logarithm if logarithmic else square},
        target_beta=2.32,
        vectorized=True,
    )


def cantilever(lower: float = 1, upper: float = 5) -> sg.DesignProblem:
    def deflection(w: Array, t: Array, E: Array, Y: Array, Z: Array) -> Array:
        return 2.5 - 4e6 / (E * w * t) * np.hypot(Y / t**2, Z / w**2)

    distributions = {"X": (40e3, 2e3), "Y": (1000, 100), "Z": (500, 100), "E": (29e6, 1.45e6)}
    return sg.DesignProblem(
        {"w": sg.Design(lower, upper), "t": sg.Design(lower, upper)},
        {name: sg.Normal(mean=mean, std=std) for name, (mean, std) in distributions.items()},
        lambda w, t: w * t,
        {
            "stress": lambda w, t, X, Y, Z: X - 600 * Y / (w * t**2) - 600 * Z / (w**2 * t),
            "deflection": deflection,
        },
        target_beta=3,
        vectorized=True,
    )


def ten_bar_truss(beta: float) -> sg.DesignProblem:
    truss = Truss(
        nodes={1: (720, 360), 2: (720, 0), 3: (360, 360), 4: (360, 0), 5: (0, 360), 6: (0, 0)},
        members=[(5, 3), (3, 1), (6, 4), (4, 2), (3, 4), (1, 2), (5, 4), (6, 3), (3, 2), (4, 1)],
        supports={5: "xy", 6: "xy"},
    )
    names = [f"A{k}" for k in range(1, 11)]

    def sag(P: Array, E: Array, **areas: Array) -> Array:
        loads = {2: (0, -P), 4: (0, -P)}
        solution = truss.solve(modulus=E, area=[areas[name] for name in names], loads=loads)
        return 2 + solution.displacement(2, "y")

    return sg.DesignProblem(
        dict.fromkeys(names, sg.Design(0.1, 50, cov=0.05)),
        {"P": sg.Normal(mean=1e5, cov=0.05), "E": sg.Normal(mean=1e7, cov=0.05)},
        lambda **x: 0.1 * truss.lengths @ [x[name] for name in names],
        {"sag": sag},
        target_beta=beta,
        vectorized=True,
    )


def correlated_tie() -> sg.DesignProblem:
    """All lognormal, so the least area has a closed form."""
    return sg.DesignProblem(
        {"A": sg.Design(100, 2000, cov=0.05, distribution=sg.LogNormal)},
        {"R": sg.LogNormal(mean=300, cov=0.1), "F": sg.LogNormal(mean=75e3, cov=0.3)},
        lambda A: A,
        {"yield": lambda A, R, F: A * R - F},
        target_beta=4.2,
        correlation={("A", "R"): -0.3, ("R", "F"): 0.4},
        vectorized=True,
    )


def _tie_optimum() -> float:
    a, r, f = np.log1p(np.square([0.05, 0.1, 0.3]))
    variance = a + r + f + 2 * math.log1p(-0.3 * 0.05 * 0.1) - 2 * math.log1p(0.4 * 0.1 * 0.3)
    return float(250 * math.exp(4.2 * math.sqrt(variance) + (a + r - f) / 2))


def _standard(count: int) -> dict[str, Any]:
    return {f"u{k + 1}": sg.Normal(mean=0, std=1) for k in range(count)}


def bowl() -> sg.DesignProblem:
    """Failure on all sides, by a χ² distribution: first order is far on the unsafe side."""
    states = {"g": lambda a, b, u1, u2, u3: a * b - u1**2 - u2**2 - u3**2}
    design = {"a": sg.Design(1, 12), "b": sg.Design(1, 12)}
    return sg.DesignProblem(
        design, _standard(3), lambda a, b: a + 2 * b, states, target_pf=1e-3, vectorized=True
    )


def hidden_mode() -> sg.DesignProblem:
    """One function hides two independent modes of failure, which the two sizes trade off."""
    states = {"g": lambda a, b, u1, u2: np.minimum(a - u1, 3 * (b + u2))}
    design = {"a": sg.Design(0, 8), "b": sg.Design(0, 8)}
    return sg.DesignProblem(
        design, _standard(2), lambda a, b: a + b, states, target_pf=1e-3, vectorized=True
    )


def two_basins() -> sg.DesignProblem:
    """A resonance to stay away from: a narrow cheap region on one side, a wide one on the other."""
    return sg.DesignProblem(
        {"k": sg.Design(0, 10), "c": sg.Design(0, 10)},
        {"load": sg.Gumbel(mean=1, std=0.2)},
        lambda k, c: 1 + 0.3 * k + c,
        {
            "g": lambda k, c, load: (
                c - load * (1 + 3 * np.exp(-((k - 3) ** 2) / 4) + 4 / (1 + 9 * k))
            )
        },
        target_beta=3,
        vectorized=True,
    )


def _basins_optimum() -> float:
    k, load = np.linspace(0, 10, 100_001), sg.Gumbel(mean=1, std=0.2).from_standard(3)
    return float(
        (1 + 0.3 * k + load * (1 + 3 * np.exp(-((k - 3) ** 2) / 4) + 4 / (1 + 9 * k))).min()
    )


def curved_pair() -> sg.DesignProblem:
    """Two curved active limit states and an idle one (Youn and Choi, 2004), from one function."""

    def margins(x1: Array, x2: Array) -> dict[str, Array]:
        return {
            "g1": x1**2 * x2 / 20 - 1,
            "g2": (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1,
            "g3": 80 / (x1**2 + 8 * x2 + 5) - 1,
        }

    design = dict.fromkeys(["x1", "x2"], sg.Design(0, 10, std=0.3))
    states = dict.fromkeys(["g1", "g2", "g3"], margins)
    return sg.DesignProblem(
        design, {}, lambda x1, x2: x1 + x2, states, target_beta=3, vectorized=True
    )


PAPER = {
    "suspension_0.05": Case(lambda: suspension(0.05), 3.4353e8, 3.432e8, 6000),
    "suspension_0.005": Case(lambda: suspension(0.005), 3.9551e8, 3.957e8, 6000),
    "two_variables_a": Case(lambda: two_variables(False), 61.84, 61.8, 26_000),
    "two_variables_b": Case(lambda: two_variables(True), 3.576, 3.59, 26_000),
    "cantilever": Case(cantilever, 9.5202, 9.5233, 16_000),
    "truss_2.5": Case(lambda: ten_bar_truss(2.5), 5870, 5896, 115_000),
    "truss_3": Case(lambda: ten_bar_truss(3), 6092, 6100, 115_000),
}
OTHERS = {
    "correlated_tie": Case(correlated_tie, _tie_optimum()),
    "bowl": Case(bowl, 2 * math.sqrt(2 * special.chdtri(3, 1e-3))),
    "hidden_mode": Case(hidden_mode, 2 * special.ndtri(math.sqrt(1 - 1e-3))),
    "two_basins": Case(two_basins, _basins_optimum()),
    "curved_pair": Case(curved_pair, None),
    "wide_cantilever": Case(lambda: cantilever(0, 20), 9.5202),
}
