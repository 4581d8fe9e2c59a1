"""What a mechanical model is, and the distributions that its variants are drawn from.

Solvers take arrays, with the points along the last axis. Every margin rises with the constant
``k``, which scales its strengths or limits and is set so that Pf is of the usual order.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

import surrogel as sg
from surrogel.checks import Array

Outputs: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Mechanical:
    """``program`` makes the solver in another program, which takes one point at a time.

    The reference runs ``solver``, at most ``samples`` times.
    """

    variables: dict[str, Any]
    solver: Callable[..., Outputs]
    margin: Callable[..., Any]
    correlation: dict[tuple[str, str], float] = field(default_factory=dict)
    program: Callable[[], Any] | None = None
    samples: int = 400_000


class Variant:
    """Distributions and sizes that differ from seed to seed."""

    def __init__(self, seed: list[int]) -> None:
        self.rng = np.random.default_rng(seed)

    def about(self, value: float, spread: float = 0.15) -> float:
        return float(value * self.rng.uniform(1 - spread, 1 + spread))

    def lognormal(self, mean: float, cov: float) -> sg.Distribution:
        return sg.LogNormal(mean=self.about(mean), cov=self.about(cov, 0.3))

    def normal(self, mean: float, cov: float) -> sg.Distribution:
        return sg.Normal(mean=self.about(mean), cov=self.about(cov, 0.3))

    def centred(self, std: float) -> sg.Distribution:
        return sg.Normal(mean=0, std=self.about(std, 0.3))

    def load(self, mean: float, cov: float) -> sg.Distribution:
        family = (sg.Gumbel, sg.Gumbel, sg.LogNormal, sg.Gamma)[self.rng.integers(4)]
        return family(mean=self.about(mean), cov=self.about(cov, 0.3))


def several(name: str, count: int, distribution: Callable[[], Any]) -> dict[str, Any]:
    return {f"{name}{k}": distribution() for k in range(count)}


def stacked(x: dict[str, Array], name: str, count: int) -> Array:
    return np.array([x[f"{name}{k}"] for k in range(count)])


def field_modes(places: Array, length: float, terms: int) -> Array:
    """The first terms of the Karhunen-Loève expansion of a normal field, (places, terms)."""
    values, vectors = np.linalg.eigh(np.exp(-np.square((places[:, None] - places) / length)))
    modes = (vectors * np.sqrt(np.abs(values)))[:, ::-1][:, :terms]
    return modes * np.sign(modes[0])


def solved(matrices: Array, loads: Array) -> Array:
    """For matrices (points, n, n) and loads (n, points): the solutions, (n, points)."""
    return np.linalg.solve(matrices, loads.T[..., None])[..., 0].T
