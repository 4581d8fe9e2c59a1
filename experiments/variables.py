"""`analyze` with categories and random fields, against sampling of the same models.

python -m experiments.variables [--variants N] [--first K] [--out FILE] [NAME ...]

A variant has its own records, sizes and spreads. Its limit is put at a quantile of a Monte Carlo
sample. That gives the reference for the frame, and subset simulation gives the others.
"""

import argparse
import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import surrogel as sg
from data.frame import model as frame
from surrogel.structures import synthetic_record


@dataclass(frozen=True)
class Case:
    """``demand`` is vectorised, and fails above the limit that it exceeds with ``pf``."""

    variables: dict[str, Any]
    demand: Callable[..., Any]
    pf: float
    samples: int = 50_000


def records(rng: np.random.Generator) -> Case:
    """The three-storey frame under 20 records."""
    motions = {
        f"record {k + 1}": synthetic_record(
            peak=frame.GRAVITY, rng=int(rng.integers(2**31)), ground_period=rng.uniform(0.3, 0.6)
        )
        for k in range(20)
    }
    variables = {
        "record": sg.Discrete(list(motions)),
        "K1": sg.LogNormal(mean=0.9, cov=0.1),
        "K2": sg.LogNormal(mean=0.9, cov=0.1),
        "W": sg.Normal(mean=2887, cov=0.15),
        "PGA": sg.Normal(mean=0.4, cov=0.08),
        "E": sg.Normal(mean=2.1e6, cov=0.12),
    }

    def drift(record: Any, K1: Any, K2: Any, W: Any, PGA: Any, E: Any) -> Any:
        found = np.empty((3, len(record)))
        for name in np.unique(record):
            own = record == name
            built = frame.frame(K1[own], K2[own], W[own], E[own])
            found[:, own] = built.peak_drifts(motions[name], damping=0.05, scale=PGA[own]).T
        return found

    return Case(variables, drift, float(rng.choice([0.1, 0.03, 0.01])), 200_000)


def load_cases(rng: np.random.Generator) -> Case:
    """Five cases, some rare, each with its own share of three loads."""
    shares = rng.dirichlet([0.3] * 3, 5) * np.array([1, 1, 1.1, 1.3, 1.6])[:, None]
    variables = {
        "case": sg.Discrete(list("ABCDE"), [0.6, 0.3, 0.089, 0.01, 0.001]),
        "R": sg.LogNormal(mean=1, cov=0.1),
        **{name: sg.Gumbel(mean=1, cov=rng.uniform(0.15, 0.3)) for name in ("Q", "S", "W")},
    }

    def ratio(case: Any, R: Any, Q: Any, S: Any, W: Any) -> Any:
        own = shares[np.searchsorted(list("ABCDE"), case)].T
        return np.hypot(own[0] * Q + own[1] * S, own[2] * W) / R

    return Case(variables, ratio, 1e-3)


def _stiffness(rng: np.random.Generator) -> tuple[np.ndarray, sg.RandomField]:
    x = (np.arange(200) + 0.5) / 20
    distribution = sg.LogNormal(mean=1, cov=rng.uniform(0.1, 0.3))
    return x, sg.RandomField(distribution, x, length=rng.uniform(1, 4))


def beam(rng: np.random.Generator) -> Case:
    """The sag of a simply supported beam whose stiffness is a field on 200 points."""
    x, field = _stiffness(rng)
    weights = x * (10 - x) * np.minimum(x, 10 - x)
    variables = {"EI": field, "q": sg.Gumbel(mean=1, cov=rng.uniform(0.03, 0.2))}
    return Case(variables, lambda EI, q: q * (weights @ (1 / EI)), 1e-3)


def propped_beam(rng: np.random.Generator) -> Case:
    """The sag at 21 places of that beam with one end fixed, whose moments follow its stiffness."""
    x, field = _stiffness(rng)
    arms = np.maximum(np.linspace(0, 10, 21)[:, None] - x, 0)[1:-1]

    def sag(EI: Any, q: Any) -> Any:
        free = (10 - x)[:, None]
        prop = (free**3 / 2 / EI).sum(axis=0) / (free**2 / EI).sum(axis=0)
        return q * (arms @ ((free**2 / 2 - prop * free) / EI))

    return Case({"EI": field, "q": sg.Normal(mean=1, cov=0.08)}, sag, 1e-3)


def footing(rng: np.random.Generator) -> Case:
    """The tilt of a stiff footing on springs whose modulus is a field on 15 by 15 points."""
    points = np.stack(np.meshgrid(*[np.linspace(-3, 3, 15)] * 2), -1).reshape(-1, 2)
    field = sg.RandomField(sg.Weibull(mean=1, cov=0.25), points, rng.uniform(2, 4), "matern32")
    shapes = np.column_stack([np.ones(225), points])

    def corners(k: Any, P: Any) -> Any:
        stiffness = np.einsum("pi,pj,pn->nij", shapes, shapes, k, optimize=True)
        return P * (shapes[[0, 14, 210, 224]] @ np.linalg.inv(stiffness)[:, 0].T)

    return Case({"k": field, "P": sg.LogNormal(mean=1, cov=0.1)}, corners, 3e-3)


def weakest_point(rng: np.random.Generator) -> Case:
    """A tie that breaks wherever its strength, a field on 60 points, is least."""
    field = sg.RandomField(sg.LogNormal(mean=1, cov=0.1), np.linspace(0, 6, 60), rng.uniform(2, 5))
    variables = {"f": field, "S": sg.Gumbel(mean=1, cov=0.1)}
    return Case(variables, lambda f, S: S / f.min(axis=0), 1e-3)


CASES = {f.__name__: f for f in (records, load_cases, beam, propped_beam, footing, weakest_point)}


def problem_of(case: Case, limit: float, *, outputs: bool = False) -> sg.Problem:
    def margin(**x: Any) -> Any:
        return limit - np.atleast_2d(case.demand(**x)).max(axis=0)

    model = sg.Model(lambda **x: {"demand": case.demand(**x)}, lambda demand: limit - demand)
    return sg.Problem(case.variables, model if outputs else margin, vectorized=True)


def reference(case: Case, rng: np.random.Generator) -> tuple[float, float, float]:
    """The limit, its Pf, and the relative half-width of that at 95%."""
    joint, found = sg.Problem(case.variables, case.demand, vectorized=True).joint, []
    for _ in range(case.samples // 10_000):
        inputs = joint.columns(joint.to_x(rng.standard_normal((10_000, joint.dim))))
        found.append(np.atleast_2d(case.demand(**inputs)).max(axis=0))
    limit = float(np.quantile(np.concatenate(found), 1 - case.pf))
    if case.pf * case.samples > 1000:
        return limit, case.pf, 1.96 * ((1 - case.pf) / (case.pf * case.samples)) ** 0.5
    sampled = sg.subset_simulation(problem_of(case, limit), target_cov=0.01, max_calls=5e6, rng=rng)
    return limit, sampled.pf, 1.96 * sampled.cov


def analysed(case: Case, truth: tuple[float, ...], seed: int, *, outputs: bool) -> dict[str, Any]:
    (limit, pf, slack), start = truth, time.process_time()
    result = sg.analyze(problem_of(case, limit, outputs=outputs), rng=seed)
    low, high = np.array(result.interval) / pf - 1
    return {
        "outputs": outputs,
        "calls": result.calls,
        "converged": result.converged,
        "error": round(result.pf / pf - 1, 4),
        "covered": bool(low - slack <= 0 <= high + slack),
        "reference_error": round(slack, 4),
        "cpu_seconds": round(time.process_time() - start, 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--variants", type=int, default=4)
    parser.add_argument("--first", type=int, default=100)
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    for variant in range(arguments.first, arguments.first + arguments.variants):
        for name in arguments.names:
            case = CASES[name](rng := np.random.default_rng(variant))
            truth = reference(case, rng)
            for outputs in (True, False):
                row = {"model": name, "variant": variant, "pf": float(f"{truth[1]:.4g}")}
                line = json.dumps(row | analysed(case, truth, variant, outputs=outputs))
                print(line, flush=True)
                if arguments.out:
                    with arguments.out.open("a") as file:
                        print(line, file=file)


if __name__ == "__main__":
    main()
