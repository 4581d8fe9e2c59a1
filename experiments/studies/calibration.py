"""Partial factors for a steel member under its weight, an imposed load and wind, for β = 3.8."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import interpolate, optimize, special

import surrogel as sg

from . import common

TARGET = 3.8  # over 50 years
# Every nominal value is 1. The imposed load is drawn anew every 5 years, and the wind every year.
PERIODS = 10
R = sg.LogNormal(nominal=1, fractile=0.05, cov=0.1, note="resistance, with its model error")
G = sg.Normal(nominal=1, bias=1, cov=0.1, note="permanent load")
Q50 = sg.Gumbel(nominal=1, bias=0.7, cov=0.25, note="imposed load, largest in 50 years")
W1 = sg.Gumbel(nominal=1, fractile=0.98, cov=0.25, note="wind, largest in a year")
Q5, W5, W50 = sg.Maximum(Q50, 1 / PERIODS), sg.Maximum(W1, 5), sg.Maximum(W1, 50, nominal=1)
# Turkstra's rule: one load at its largest, and the other as it is during that time.
COMBINATIONS = {"Q leads": {"Q": Q50, "W": W5}, "W leads": {"Q": Q5, "W": W50}}
# Only ratios of factors matter, so one is fixed; these are the others, and where they start.
GAMMA_G = 1.35
START = {"γM": 1.0, "γQ": 1.5, "γW": 1.5, "ψQ": 0.7, "ψW": 0.6}


@dataclass(frozen=True)
class Situation:
    """``ratio`` is the variable loads' share of the nominal load, ``wind`` the wind's of those."""

    ratio: float
    wind: float

    @property
    def shares(self) -> tuple[float, float, float]:
        return 1 - self.ratio, self.ratio * (1 - self.wind), self.ratio * self.wind

    def problem(self, size: float, combination: str) -> sg.Problem:
        g, q, w = self.shares
        variables = {"R": R, "G": G, **COMBINATIONS[combination]}
        return sg.Problem(variables, lambda R, G, Q, W: size * R - g * G - q * Q - w * W)

    def size(self, factors: Any) -> float:
        """The nominal resistance that the code asks for."""
        (g, q, w), (material, imposed, wind, psi_q, psi_w) = self.shares, factors
        q, w = imposed * q, wind * w
        return material * (GAMMA_G * g + max(q + psi_w * w, psi_q * q + w))

    def governing(self, size: float) -> tuple[str, Any]:
        found = {name: sg.form(self.problem(size, name), probe=False) for name in COMBINATIONS}
        return min(found.items(), key=lambda item: item[1].beta)

    @cached_property
    def beta(self) -> Any:
        """By FORM, against the size."""
        sizes = np.linspace(1, 2.2, 7)
        return interpolate.CubicSpline(sizes, [self.governing(size)[1].beta for size in sizes])

    def exact_beta(self, size: float) -> float:
        """Of the load process itself, by quadrature, with no rule of combination."""
        (g, q, w), (u, weights) = self.shares, special.roots_hermitenorm(60)
        weights = weights / weights.sum()
        left = size * R.from_standard(u)[:, None] - g * G.from_standard(u)
        wind = (left[..., None] - q * Q5.from_standard(u)) / w
        fails = special.ndtr(-W5.to_standard(wind)) @ weights
        return float(-special.ndtri(weights @ (1 - (1 - fails) ** PERIODS) @ weights))


SITUATIONS = [Situation(*both) for both in itertools.product((0.2, 0.4, 0.6, 0.8), (0.2, 0.5, 0.8))]


def calibrate(situations: list[Situation]) -> dict[str, float]:
    """The factors that bring β nearest to the target, by least squares."""

    def misses(factors: Any) -> list[float]:
        return [float(each.beta(each.size(factors))) - TARGET for each in situations]

    found = optimize.least_squares(misses, list(START.values()), bounds=(0, [3, 3, 3, 1, 1]))
    return dict(zip(START, found.x.tolist(), strict=True))


def own_factors(situation: Situation) -> tuple[object, ...]:
    """Those of the design point, where the member just meets the target."""
    size = optimize.brentq(lambda size: situation.beta(size) - TARGET, 1, 2.2)
    name, result = situation.governing(size)
    factors, leading = result.partial_factors, name[0]
    cells = (f"{value:.2f}" for value in (factors["R"], factors["G"], factors[leading]))
    return situation.ratio, situation.wind, name, *cells, f"{result.influence[leading]:+.2f}"


def main(argv: list[str] | None = None) -> None:
    args, factors = common.parser(__doc__).parse_args(argv), calibrate(SITUATIONS)
    sets = {"start": list(START.values()), "calibrated": list(factors.values())}
    rows, figure = [], Figure(figsize=(6.5, 4.5), layout="constrained")
    ax = figure.subplots()
    for name, own in sets.items():
        betas = [float(each.beta(each.size(own))) for each in SITUATIONS]
        exact = [each.exact_beta(each.size(own)) for each in SITUATIONS]
        spans = (f"{min(found):.2f} to {max(found):.2f}" for found in (betas, exact))
        rows.append((name, GAMMA_G, *(f"{value:.2f}" for value in own), *spans))
        ax.plot([each.ratio for each in SITUATIONS], betas, "o", label=name)
    ax.axhline(TARGET, color="grey", linewidth=0.8)
    ax.set(xlabel="the variable loads' share", ylabel="β by Turkstra's rule and FORM")
    ax.legend()
    header = ["load ratio", "wind's share", "governs", "R", "G", "leading load", "its α"]
    tables = [
        common.markdown(["factors", "γG", *START, "β, Turkstra and FORM", "β, exact"], rows),
        common.markdown(header, [own_factors(each) for each in SITUATIONS if each.wind != 0.5]),
    ]
    common.publish(args.out, "calibration", tables, figure)


if __name__ == "__main__":
    main()
