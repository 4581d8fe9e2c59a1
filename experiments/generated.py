"""A seeded generator of problems with exactly known Pf, so that nothing is tuned to a fixed set.

The kind cycles with the seed; the size, the Pf and every coefficient are drawn from it.
``capacity``, ``gamma_sum`` and ``product`` are simple in the user's variables. The other kinds
are surfaces in standard normal space, turned at random and given variables in arbitrary units,
some of them non-normal or correlated. ``python -m experiments.generated`` lists the first ones.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special, stats

import surrogel as sg
from surrogel.checks import Array
from surrogel.model.joint.distribution import JointDistribution

from . import hidden, surfaces
from .reference import Case
from .surfaces import Surface, normal_grid, solve_level

Maker = Callable[[int, float, Generator], sg.Problem]
Response = Callable[[Array], Array]

SMALLEST_PF, LARGEST_PF = 1e-8, 0.5
LARGEST_ISLAND_PF = 0.01  # above it the regions would touch
MOST_BINARY_VARIABLES = 6  # no method finds a boundary in many variables from yes and no alone
MOST_HIDDEN_VARIABLES = 10  # with more, a hollow takes a thousand calls to fit
MOST_CORRELATED = 8
SIZES = {(1, 1): 0.06, (2, 4): 0.39, (5, 10): 0.35, (11, 20): 0.10, (21, 100): 0.10}
ONE_VARIABLE_KINDS = {
    *("linear", "gamma_sum", "product", "sphere", "flat", "snap"),
    *("binary", "noise", "rounded", "distorted"),
}


def _unit(rng: Generator) -> float:
    return float(10 ** rng.uniform(-6, 9)) if rng.random() < 0.6 else 1.0


def _named(distributions: list[Any]) -> dict[str, Any]:
    return {f"x{k + 1}": distribution for k, distribution in enumerate(distributions)}


def _rows(x: dict[str, Array]) -> Array:
    return np.array([x[f"x{k + 1}"] for k in range(len(x))], dtype=float)


def _correlation(dim: int, rng: Generator) -> Array:
    """The identity or, one time in three, a common factor among the first variables."""
    loading = rng.uniform(-0.4, 0.8, dim) * (np.arange(dim) < MOST_CORRELATED)
    loading *= rng.random() < 1 / 3
    return np.outer(loading, loading) + np.diag(1 - loading**2)


def _black_box(
    distributions: list[Any], g: Response, rng: Generator, correlation: Any = None
) -> sg.Problem:
    unit = _unit(rng)
    return sg.Problem(
        _named(distributions),
        lambda **x: unit * g(_rows(x)),
        correlation=correlation,
        vectorized=True,
    )


def _capacity(dim: int, pf: float, rng: Generator) -> sg.Problem:
    """A resistance less an extreme load and correlated normal loads: linear, but not normal."""
    spread = rng.uniform(0.4, 1)
    resistance = [
        sg.LogNormal(mean=8, std=spread),
        sg.Weibull(mean=8, std=spread),
        sg.Uniform(lower=8 - 2 * spread, upper=8 + 2 * spread),
        sg.Beta(mean=8, std=spread, lower=4, upper=10),
    ][rng.integers(4)]
    family = [sg.Gumbel, sg.LogNormal, sg.Frechet, sg.Weibull][rng.integers(4)]
    load = family(mean=rng.uniform(3, 7), std=1)
    stds = rng.uniform(0.1, 1, dim - 2) / np.sqrt(max(dim - 2, 1))
    correlation = np.eye(dim)
    correlation[2:, 2:] = _correlation(dim - 2, rng)
    t, w = normal_grid()
    rest = resistance.from_standard(t)[:, None] - np.sqrt(stds @ correlation[2:, 2:] @ stds) * t
    level = solve_level(lambda level: w @ (1 - load.cdf(level + rest)) @ w, pf)
    distributions = [resistance, load, *(sg.Normal(mean=5 * std, std=std) for std in stds)]
    level += 5 * stds.sum()
    return _black_box(distributions, lambda x: level + x[0] - x[1:].sum(axis=0), rng, correlation)


def _gamma_sum(dim: int, pf: float, rng: Generator) -> sg.Problem:
    """A weighted sum of gamma variables is too large (damage) or too small (a bundle)."""
    shapes = rng.uniform(1, 12, dim)
    scales = np.array([_unit(rng) for _ in shapes])
    distributions = [sg.Gamma(mean=a * s, cov=a**-0.5) for a, s in zip(shapes, scales, strict=True)]
    total = stats.gamma(shapes.sum())
    sign, limit = (1, total.isf(pf)) if rng.random() < 0.6 else (-1, total.ppf(pf))
    return _black_box(distributions, lambda x: sign * (limit - (1 / scales) @ x), rng)


def _product(dim: int, pf: float, rng: Generator) -> sg.Problem:
    """Powers of lognormals, as a limit less a response or as a capacity less a demand."""
    powers = rng.choice([-3, -2, -1, -1, -1, -0.5, 0.5, 1, 1, 1, 2], dim)
    sigmas = rng.uniform(0.04, 0.35, dim) / np.maximum(np.abs(powers), 1) * min(1, 3 / dim**0.5)
    medians = np.array([_unit(rng) for _ in powers])
    covariance = _correlation(dim, rng) * np.outer(sigmas, sigmas)
    covs = np.sqrt(np.expm1(sigmas**2))
    distributions = [
        sg.LogNormal(mean=median * np.sqrt(1 + cov**2), cov=cov)
        for median, cov in zip(medians, covs, strict=True)
    ]
    limit = np.exp(-special.ndtri(pf) * np.sqrt(powers @ covariance @ powers))
    resists = (powers < 0) & (rng.random() < 0.5)

    def g(x: Array) -> Array:
        factors = (x / medians[:, None]) ** powers[:, None]
        return limit / factors[resists].prod(axis=0) - factors[~resists].prod(axis=0)

    return _black_box(distributions, g, rng, np.expm1(covariance) / np.outer(covs, covs))


def _variables(dim: int, rng: Generator) -> tuple[list[Any], Array]:
    families = [sg.Normal]
    if rng.random() < 0.4:
        families += [sg.Normal, sg.LogNormal, sg.LogNormal, sg.Gumbel, sg.Weibull]
    distributions = [
        families[k](mean=_unit(rng) * rng.uniform(1, 10), cov=rng.uniform(0.03, 0.3))
        for k in rng.integers(len(families), size=dim)
    ]
    return distributions, _correlation(dim, rng)


def _rotation(dim: int, rng: Generator) -> Array:
    """Orthonormal rows. The first ones lean on a few variables, as real responses do."""
    importance = np.exp(rng.uniform(0, 1.5) * rng.standard_normal((dim, 1)))
    return np.linalg.qr(importance * rng.standard_normal((dim, dim)))[0].T


def _embed(dim: int, rank: int, rng: Generator) -> tuple[Callable[..., Array], Callable[..., Any]]:
    """The map from drawn variables to ``rank`` turned normals, and a maker of their problem."""
    distributions, correlation = _variables(dim, rng)
    joint, rotation = (
        JointDistribution(_named(distributions), correlation),
        _rotation(dim, rng)[:rank],
    )

    def coordinates(x: dict[str, Array]) -> Array:
        # The edge of a support has an infinite normal score.
        return rotation @ joint.decorrelate(np.clip(joint.to_z(_rows(x).T), -40, 40)).T

    return coordinates, functools.partial(
        sg.Problem, _named(distributions), correlation=correlation, vectorized=True
    )


def _place(dim: int, rank: int, g: Response, rng: Generator) -> sg.Problem:
    coordinates, problem = _embed(dim, rank, rng)
    unit = _unit(rng)
    return problem(lambda **x: unit * g(coordinates(x)))


def _smooth(dim: int, rng: Generator) -> Surface:
    return (surfaces.plane if rng.random() < 0.3 else surfaces.quadratic)(dim, rng)


def _single(
    shape: Callable[[int, Generator], Surface],
    response: Callable[[Generator], Response] = lambda rng: np.asarray,
) -> Maker:
    """One margin of this shape, seen through a response that keeps the set where g <= 0."""

    def make(dim: int, pf: float, rng: Generator) -> sg.Problem:
        surface, seen = shape(dim, rng), response(rng)
        level = solve_level(surface.pf, pf)
        return _place(dim, surface.rank, lambda v: seen(level + surface.offsets(v)[0]), rng)

    return make


def _flat(rng: Generator) -> Response:
    """A plateau on the safe side, on the failed side, or a dead band on the way."""
    top, floor, start, width = rng.uniform([1, 0.05, 0.3, 0.5], [3, 0.5, 1.5, 1.5])
    return [
        lambda g: np.minimum(g, top),
        lambda g: np.maximum(g, -floor),
        lambda g: g - np.clip(g - start, 0, width),
    ][rng.integers(3)]


def _snap(rng: Generator) -> Response:
    """The response jumps at failure or shortly before it, as in snap-through."""
    jump, place = rng.uniform(0.5, 5), rng.choice([0, rng.uniform(0.2, 1)])
    return lambda g: g + jump * ((g > place) - float(place == 0))


def _binary(rng: Generator) -> Response:
    failed = rng.choice([0.0, -1.0])
    return lambda g: np.where(g > 0, 1.0, failed)


def _rounded(rng: Generator) -> Response:
    """A solver that prints few digits."""
    last_digit = 10 ** rng.uniform(-3, -1)
    return lambda g: np.ceil(g / last_digit) * last_digit


def _distorted(rng: Generator) -> Response:
    rate = rng.uniform(0.3, 1.2)
    return [
        lambda g: np.expm1(np.minimum(rate * g, 200)),
        lambda g: -np.expm1(np.minimum(-rate * g, 200)),
        lambda g: np.arctan(rate * g),
        lambda g: g + rate * g**3,
        lambda g: np.sign(g) * np.abs(g) ** (0.4 + rate),
        lambda g: np.where(g > 0, g, 10 * rate * g),
    ][rng.integers(6)]


def _noise(dim: int, pf: float, rng: Generator) -> sg.Problem:
    """Uniform noise of up to 15% of the spread of g, the same whenever a point is run again.

    It is a triangular wave so short that its phase is independent of the smooth part to 1e-6.
    """
    surface, size = _smooth(dim, rng), 10 ** rng.uniform(-2.3, np.log10(0.15))
    nodes, weights = np.polynomial.legendre.leggauss(5)
    level = solve_level(lambda c: weights @ [surface.pf(c + size * e) for e in nodes] / 2, pf)
    frequencies = 1e6 * rng.uniform(1, 2, dim)

    def g(v: Array) -> Array:
        wave = 4 * np.abs(frequencies @ v % 1 - 0.5) - 1
        return level + surface.offsets(v[: surface.rank])[0] + size * wave

    return _place(dim, dim, g, rng)


def _system(dim: int, pf: float, rng: Generator, *, parallel: bool, given: bool) -> sg.Problem:
    """Margins given apart keep units of their own; in one black box they are of like size."""
    surface = surfaces.system(dim, rng, parallel=parallel)
    level = solve_level(surface.pf, pf)
    count = len(surface.offsets(np.zeros((surface.rank, 1))))
    scales = np.array([[_unit(rng) if given else rng.uniform(0.5, 2)] for _ in range(count)])
    rates = rng.uniform(-0.25, 0.25, (count, 1))

    def margins(v: Array) -> Array:
        plain = level + np.array(surface.offsets(v))
        return scales * plain * special.exprel(np.minimum(rates * plain, 200))

    if not given:
        worst = np.max if parallel else np.min
        return _place(dim, surface.rank, lambda v: worst(margins(v), axis=0), rng)
    coordinates, problem = _embed(dim, surface.rank, rng)

    def member(k: int) -> Callable[..., Array]:
        return lambda **x: margins(coordinates(x))[k]

    if parallel:
        return problem(sg.parallel(*map(member, range(count))))
    return problem(lambda **x: list(margins(coordinates(x))))


def _islands(dim: int, pf: float, rng: Generator) -> sg.Problem:
    rank, margins = surfaces.islands(dim, rng, pf)
    if rng.random() < 0.5:
        return _place(dim, rank, lambda v: np.min(margins(v), axis=0), rng)
    # At most one margin is negative, so the product has the sign of the least, with no ridge.
    return _place(dim, rank, lambda v: np.tanh(np.array(margins(v)) / 3).prod(axis=0), rng)


MAKERS: dict[str, Maker] = {
    "linear": _single(surfaces.plane),
    "capacity": _capacity,
    "gamma_sum": _gamma_sum,
    "product": _product,
    "quadratic": _single(surfaces.quadratic),
    "sphere": _single(surfaces.sphere),
    "wavy": _single(surfaces.wavy),
    "series": functools.partial(_system, parallel=False, given=False),
    "parallel": functools.partial(_system, parallel=True, given=False),
    "series_margins": functools.partial(_system, parallel=False, given=True),
    "parallel_margins": functools.partial(_system, parallel=True, given=True),
    "islands": _islands,
    "flat": _single(_smooth, _flat),
    "kink": _single(surfaces.kink),
    "step": _single(surfaces.step),
    "snap": _single(_smooth, _snap),
    "binary": _single(_smooth, _binary),
    "noise": _noise,
    "rounded": _single(_smooth, _rounded),
    "distorted": _single(_smooth, _distorted),
}
KINDS = tuple(MAKERS)
# From this seed on, the kinds are those of `hidden`.
HIDDEN = 100_000


def generate(seed: int) -> Case:
    """The problem of this seed."""
    rng = np.random.default_rng(seed)
    kinds = KINDS if seed < HIDDEN else tuple(hidden.MAKERS)
    kind = kinds[seed % len(kinds)]
    fewest, most = list(SIZES)[rng.choice(len(SIZES), p=list(SIZES.values()))]
    dim = max(int(rng.integers(fewest, most + 1)), 1 if kind in ONE_VARIABLE_KINDS else 2)
    if kind == "binary" and dim > MOST_BINARY_VARIABLES:
        dim = int(rng.integers(2, MOST_BINARY_VARIABLES + 1))
    if seed >= HIDDEN:
        dim = int(rng.integers(2, MOST_HIDDEN_VARIABLES + 1))
        pf = float(np.exp(rng.uniform(*np.log(hidden.PF))))
        return Case(
            f"{kind}-{seed}", _place(dim, *hidden.MAKERS[kind](dim, pf, rng), rng), pf, kind
        )
    largest = LARGEST_ISLAND_PF if kind == "islands" else LARGEST_PF
    pf = float(np.exp(rng.uniform(np.log(SMALLEST_PF), np.log(largest))))
    return Case(f"{kind}-{seed}", MAKERS[kind](dim, pf, rng), pf, kind)


if __name__ == "__main__":
    for case in map(generate, range(2 * len(KINDS))):
        print(f"{case.name:20} {case.problem.joint.dim:3} variables  Pf {case.pf:.2e}")
