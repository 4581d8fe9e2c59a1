"""A seeded generator of problems that mislead a search for the design point.

Poles, switches and resonances are built into a member whose plain margin, resistance less load,
has a β from 3 to 9. Symmetric systems have many design points. The kind cycles with the seed, and
everything else is drawn from it. The true Pf comes from a wide weighted sample.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

import surrogel as sg
from surrogel.checks import Array

from .reference import Case

Values = dict[str, Array]
Term = Callable[[Values], Array]

SMALLEST_PF, LARGEST_PF = 1e-6, 0.2
SAMPLES, SPREAD, LARGEST_COV = 300_000, 1.5, 0.2


class Member:
    """Hands out variables until ``dim`` are in use; after that, they are constants."""

    def __init__(self, dim: int, rng: Generator) -> None:
        self.dim, self.rng = dim, rng
        self.distributions: dict[str, Any] = {}

    def add(self, distribution: Any) -> Term:
        median = float(distribution.ppf(0.5))
        if len(self.distributions) == self.dim:
            return lambda x: np.asarray(median)
        name = f"x{len(self.distributions) + 1}"
        self.distributions[name] = distribution
        return lambda x: x[name] / (median or 1)

    def factor(self, low: float = 0.04, high: float = 0.15) -> Term:
        """A material or geometric quantity over its median."""
        family = [sg.LogNormal, sg.LogNormal, sg.Normal, sg.Weibull][self.rng.integers(4)]
        return self._relative(family, self.rng.uniform(low, high))

    def load(self, low: float = 0.1, high: float = 0.3) -> Term:
        family = [sg.Gumbel, sg.Gumbel, sg.LogNormal, sg.Normal][self.rng.integers(4)]
        return self._relative(family, self.rng.uniform(low, high))

    def _relative(self, family: Any, cov: float) -> Term:
        distribution = family(mean=10 ** self.rng.uniform(-2, 5), cov=cov)
        return (
            self.add(distribution)
            if len(self.distributions) < self.dim
            else lambda x: np.asarray(1.0)
        )

    def chance(self) -> Term:
        """Uniform on (0, 1)."""
        term = self.add(sg.Uniform(lower=0, upper=1))
        return lambda x: term(x) / 2

    def at(self, u: Array) -> Values:
        return {
            name: distribution.from_standard(u[..., k])
            for k, (name, distribution) in enumerate(self.distributions.items())
        }

    def reached(self, term: Term, distance: float) -> float:
        """``term`` at ``distance`` along the direction in which it grows."""
        dim = len(self.distributions)
        slopes = term(self.at(1e-3 * np.eye(dim))) - term(self.at(np.zeros(dim)))
        return float(term(self.at(distance * slopes / np.linalg.norm(slopes))))

    def problem(self, margin: Callable[[Values, Array, Array], Array], load: Term) -> sg.Problem:
        """``margin(x, resistance, load)``, once the spare variables have joined those two."""
        rng, factors, loads = self.rng, [self.factor()], [(1.0, load)]
        while len(self.distributions) < self.dim:
            if (draw := rng.random()) < 0.4:
                factors.append(self.factor(0.02, 0.08))
            else:  # Some have no effect.
                loads.append((rng.uniform(0.05, 0.5) * (draw < 0.85), self.load(0.05, 0.2)))

        def strength(x: Values) -> Array:
            return math.prod(f(x) for f in factors)

        def demand(x: Values) -> Array:
            return sum(share * f(x) for share, f in loads) / sum(share for share, _ in loads)

        size = self.reached(lambda x: demand(x) / strength(x), rng.uniform(3, 9))
        unit, names = 10 ** rng.uniform(-3, 8), rng.permutation(list(self.distributions)).tolist()

        def g(**x: Array) -> Array:
            with np.errstate(divide="ignore"):
                return unit * margin(x, size * strength(x), demand(x))

        return sg.Problem({name: self.distributions[name] for name in names}, g, vectorized=True)


def pole(dim: int, rng: Generator) -> sg.Problem:
    """Second-order amplification, which changes sign beyond the buckling load."""
    member = Member(dim, rng)
    load, modulus = member.load(), member.factor()
    axial = load if dim < 4 or rng.random() < 0.5 else member.load()
    length = member.factor(0.01, 0.05) if dim > 4 and rng.random() < 0.5 else lambda x: 1.0

    def force(x: Values) -> Array:
        return axial(x) * length(x) ** 2 / modulus(x)

    critical, bow = member.reached(force, rng.uniform(1.5, 4.5)), 10 ** rng.uniform(-2, -0.7)
    gain = [
        lambda r: 1 / (1 - r),
        lambda r: 1 / np.cos(np.pi / 2 * np.sqrt(np.abs(r))),
        lambda r: np.abs(1 / (1 - r)),
    ][rng.integers(3)]
    return member.problem(lambda x, R, S: R - S * (1 + bow * gain(force(x) / critical)), load)


def switch(dim: int, rng: Generator) -> sg.Problem:
    """An event that adds a load or takes strength away, and leaves no slope at the medians."""
    member, form = Member(dim, rng), rng.integers(5 if dim > 2 else 4)
    load, chance = member.load(), float(special.ndtr(-rng.uniform(0.8, 3.3)))
    if form == 0:  # by a draw
        draw, side = member.chance(), rng.integers(2)
        event = lambda x: np.abs(side - draw(x)) < chance  # noqa: E731
    elif form == 1:  # within a range, such as a season
        draw, width = member.chance(), rng.uniform(0.05, 0.2)
        centre = 0.5 + rng.choice([-1, 1]) * rng.uniform(0.15, 0.35)
        event = lambda x: np.abs(draw(x) - centre) < width / 2  # noqa: E731
    elif form in (2, 3):  # past a threshold: at once, or as a gap closes
        cause, clearance = member.factor(), member.factor() if dim > 4 else lambda x: 1.0
        sign, distance = rng.choice([-1, 1]), -special.ndtri(chance)

        def travel(x: Values) -> Array:
            return sign * cause(x) / clearance(x)

        low, high = (member.reached(travel, distance + more) for more in (0, 0.5))
        ramp = lambda x: np.maximum(travel(x) - low, 0) / (high - low)  # noqa: E731
        event = ramp if form == 3 else lambda x: ramp(x) > 0
    else:  # when two things coincide
        first, second, each = member.chance(), member.chance(), math.sqrt(chance)
        event = lambda x: (first(x) < each) & (second(x) > 1 - each)  # noqa: E731
    if rng.random() < 0.5:
        loss = rng.uniform(0.2, 0.7)
        return member.problem(lambda x, R, S: R * (1 - loss * event(x)) - S, load)
    extra = member.load(0.2, 0.6) if dim > len(member.distributions) + 1 else load
    size = rng.uniform(0.4, 2)
    return member.problem(lambda x, R, S: R - S - size * extra(x) * event(x), load)


def resonance(dim: int, rng: Generator) -> sg.Problem:
    """A share of the load is harmonic, at a frequency above or below the natural one."""
    member = Member(dim, rng)
    load, frequency = member.load(), member.factor(0.05, 0.3)
    stiffness, mass = (member.factor() if dim > k else lambda x: 1.0 for k in (3, 5))
    # Waves: the greater the load, the lower its frequency.
    coupling, sign = rng.uniform(-0.5, 0) * (rng.random() < 0.3), rng.choice([-1, 1])

    def tuning(x: Values) -> Array:
        return (
            np.abs(frequency(x))
            * np.abs(load(x)) ** coupling
            * np.abs(mass(x) / stiffness(x)) ** 0.5
        )

    tuned = abs(member.reached(lambda x: sign * tuning(x), rng.uniform(1.5, 4.5)))
    damping, share = 10 ** rng.uniform(-2.3, -1.1), 10 ** rng.uniform(-1.7, -0.3)

    def gain(r: Array) -> Array:
        return 1 - share + share / np.hypot(1 - r**2, 2 * damping * r)

    return member.problem(lambda x, R, S: R - S * gain(tuning(x) / tuned) / gain(1 / tuned), load)


def symmetric(dim: int, rng: Generator) -> sg.Problem:
    """Effects that harm in either direction: in parallel, added, or the worst of them."""
    distributions = {
        f"x{k + 1}": sg.Normal(mean=0, std=10 ** rng.uniform(-3, 3)) for k in range(dim)
    }
    form = rng.integers(6)
    count = rng.integers(2, min(dim, 4 if form < 3 else dim) + 1)
    rows = np.eye(dim)[:count] + rng.integers(2) * rng.normal(0, 0.4, (count, dim))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    offsets = rng.integers(2) * rng.normal(0, 0.3, (count, 1))
    power, rho = rng.integers(1, 3), rng.integers(2) * rng.uniform(0, 0.5)
    levels = rng.uniform(1.5, 4.5) / math.sqrt(count) * rng.uniform(0.8, 1.5, (count, 1))

    def effects(x: Values) -> Array:
        z = np.array([x[name] / distribution.std for name, distribution in distributions.items()])
        return np.abs(rows @ z + offsets) / levels

    members = [lambda k=k, **x: 1 - effects(x)[k] ** power for k in range(count)]
    limit_state = [
        sg.parallel(*members),
        sg.parallel(*members),
        lambda **x: 1 - effects(x).min(axis=0) ** power,
        lambda **x: 1.3 - effects(x).mean(axis=0),
        lambda **x: 1.3**2 - (effects(x) ** 2).mean(axis=0),
        lambda **x: 1.2 * math.sqrt(count) - effects(x).max(axis=0),
    ][form]
    return sg.Problem(distributions, limit_state, correlation={("x1", "x2"): rho}, vectorized=True)


KINDS = {maker.__name__: maker for maker in (pole, switch, resonance, symmetric)}


def margin(problem: sg.Problem, x: Array) -> Array:
    """The system's g at the rows of ``x``, with none of the methods' code."""
    margins = problem.model.run(dict(zip(problem.joint.names, x.T, strict=True)))
    return problem.model.structure(list(margins)).combine(np.column_stack([*margins.values()]))


def sampled_pf(problem: sg.Problem, rng: Generator) -> tuple[float, float]:
    """Pf and its cov."""
    u = SPREAD * rng.standard_normal((SAMPLES, problem.joint.dim))
    weights = SPREAD**problem.joint.dim * np.exp((u**2).sum(axis=1) * (SPREAD**-2 - 1) / 2)
    weights *= margin(problem, problem.joint.to_x(u)) <= 0
    pf = float(weights.mean())
    return pf, float(weights.std()) / math.sqrt(SAMPLES) / pf if pf else math.inf


def drawn(seed: int, attempt: int) -> sg.Problem:
    rng = np.random.default_rng([seed, attempt])
    return [*KINDS.values()][seed % len(KINDS)](int(rng.integers(2, 11)), rng)


@functools.cache
def trap(seed: int) -> Case:
    """The first problem drawn from ``seed`` whose Pf is in range and known well enough."""
    kind, attempt = [*KINDS][seed % len(KINDS)], 0
    while True:
        problem = drawn(seed, attempt)
        pf, cov = sampled_pf(problem, np.random.default_rng(seed))
        if SMALLEST_PF < pf < LARGEST_PF and cov < LARGEST_COV:
            return Case(f"{kind}-{seed}", problem, pf, kind, cov, {"attempt": attempt})
        attempt += 1
