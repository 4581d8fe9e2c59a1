"""Small models with the vices of real ones: resonance, modes, noise, many variables, lost runs.

    OMP_NUM_THREADS=1 python -m experiments.awkward --seeds 20

Each margin is one number, as a solver would print it. The references of the first two groups are
Monte Carlo or quadrature on the formula, good to 2% or better.
"""

import argparse
import functools
import itertools
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special, stats

import surrogel as sg
from surrogel.checks import Array

from .benchmark import VERSION, Row, run_jobs, summary, table
from .mechanical.common import several, stacked
from .surfaces import normal_grid

Known = tuple[dict[str, Any], Callable[..., Array], float]
NORMAL, STRENGTH = sg.Normal(mean=0, std=1), sg.LogNormal(mean=100, cov=0.12)
MANY = 100


def _like(name: str, count: int, distribution: Any) -> dict[str, Any]:
    return several(name, count, lambda: distribution)


def _load(mean: float, cov: float = 0.2) -> sg.Distribution:
    return sg.Gumbel(mean=mean, cov=cov)


def waves() -> Known:
    """The wave period can meet the structure's own, far nearer than a wave of extreme height."""

    def g(h: Array, u: Array) -> Array:
        r = 5 / np.exp(0.1 + 1.489 * h**0.1901 + (0.04 + 0.1748 * np.exp(-0.2243 * h)) * u)
        return 25 - h / np.hypot(1 - r**2, 0.1 * r)

    return {"h": stats.weibull_min(1.471, loc=0.8888, scale=2.776), "u": NORMAL}, g, 2.32e-3


def thin_band() -> Known:
    pf = float(special.ndtr(-3) - special.ndtr(-3.1))
    return {"a": NORMAL, "b": NORMAL}, lambda a, b: abs((a + b) / np.sqrt(2) - 3.05) - 0.05, pf


def weakest_link() -> Known:
    variables = _like("R", 8, STRENGTH) | {"S": _load(42)}
    return variables, lambda S, **x: stacked(x, "R", 8).min(axis=0) - S, 1.446e-3


def yearly_peaks() -> Known:
    variables = {"R": STRENGTH} | _like("Q", 30, _load(35))
    return variables, lambda R, **x: R - stacked(x, "Q", 30).max(axis=0), 7.826e-4


def hinges() -> Known:
    def g(S: Array, **x: Array) -> Array:
        return stacked(x, "R", 6).reshape(3, 2, -1).min(axis=1).sum(axis=0) - S

    return _like("R", 6, STRENGTH) | {"S": _load(150, 0.15)}, g, 5.2e-4


def mesh_noise() -> Known:
    variables = {"R": STRENGTH, "S": _load(50), "k": sg.Normal(mean=1, std=0.05)}
    return variables, lambda R, S, k: R - k * S * (1 + 0.03 * np.sin(1e4 * k)), 2.87e-3


def imperfection() -> Known:
    variables = {"R": STRENGTH, "S": _load(35), "a": NORMAL, "b": NORMAL}
    return variables, lambda R, S, a, b: R / (1 + 0.3 * (a**2 + b**2) ** 0.25) - S, 1.35e-3


def giving_up() -> Known:
    """A product of lognormals, whose solver gives no result at a quarter of all points."""
    variables = {"R": STRENGTH} | _like("s", 4, sg.LogNormal(mean=1, cov=0.15))
    own, each = np.log1p([0.12**2, 0.15**2])
    pf = special.ndtr((np.log(0.4) + own / 2 - 2 * each) / np.sqrt(own + 4 * each))

    def g(R: Array, **x: Array) -> Array:
        lost = [zlib.crc32(value.tobytes()) < 2**30 for value in R]
        return np.where(lost, np.nan, R - 40 * stacked(x, "s", 4).prod(axis=0))

    return variables, g, float(pf)


def long_sum() -> Known:
    """Of lognormals. Pf is by convolution."""
    distribution, step = sg.LogNormal(mean=1, cov=0.2), 1e-3
    masses = np.diff(distribution.cdf(step * (np.arange(2**17 + 1) - 0.5)))
    total = np.fft.irfft(np.fft.rfft(masses) ** MANY)
    pf = float(total[round(106 / step) :].sum())
    return _like("x", MANY, distribution), lambda **x: 106 - stacked(x, "x", MANY).sum(axis=0), pf


def narrow_ridge() -> Known:
    """A plane that is sharply curved in one of its directions."""

    def g(**x: Array) -> Array:
        return 4 + 1.25 * (x["z0"] - x["z1"]) ** 2 - stacked(x, "z", MANY).sum(axis=0) / 10

    t, w = normal_grid(2001)
    return _like("z", MANY, NORMAL), g, float(w @ special.ndtr(-4 - 2.5 * t**2))


def rough_field() -> Known:
    """A cantilever's sag under a lognormal field of flexibility. Pf is by importance sampling."""
    x, rng = (np.arange(200) + 0.5) / 200, np.random.default_rng(0)
    values, vectors = np.linalg.eigh(np.exp(-abs(x[:, None] - x) / 0.3))
    modes = 0.3 * (vectors * np.sign(vectors[0]) * np.sqrt(values))[:, ::-1][:, :MANY]
    lever = 3 * (1 - x) ** 2 / 200

    def margin(u: Array) -> Array:
        return 2 - lever @ np.exp(modes @ u)

    shift = 2.8 * lever @ modes / np.linalg.norm(lever @ modes)
    u = shift[:, None] + rng.standard_normal((MANY, 100_000))
    pf = float(np.mean((margin(u) <= 0) * np.exp(shift @ shift / 2 - shift @ u)))
    return _like("z", MANY, NORMAL), lambda **x: margin(stacked(x, "z", MANY)), pf


HIDDEN = (waves, thin_band)
ROUGH = (weakest_link, yearly_peaks, hinges, mesh_noise, imperfection, giving_up)
MODELS = {make.__name__: make for make in (*HIDDEN, *ROUGH, long_sum, narrow_ridge, rough_field)}


@functools.cache
def case(name: str) -> tuple[sg.Problem, float]:
    variables, g, pf = MODELS[name]()
    return sg.Problem(variables, g, vectorized=True), pf


def measure(name: str, seed: int) -> Row:
    (problem, pf), analyze = case(name), sg.analyze
    start = time.process_time()
    result = analyze(problem, rng=seed, on_error="skip")
    return {
        **{"version": VERSION, "problem": name, "kind": name, "seed": seed, "truth": pf},
        **{"pf": result.pf, "interval": result.interval, "converged": result.converged},
        **{"calls": result.calls, "cpu": round(time.process_time() - start, 2)},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--out", type=Path, help="write one JSON line a run")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    rows = run_jobs(measure, list(itertools.product(options.models, seeds)), options)
    print(table(rows), summary(rows), sep="\n\n")


if __name__ == "__main__":
    main()
