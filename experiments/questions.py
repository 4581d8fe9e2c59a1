"""Runs, error and coverage of curves, lifetimes and updating, on seeded problems.

    OMP_NUM_THREADS=1 python -m experiments.questions --processes 2
    OMP_NUM_THREADS=1 python -m experiments.questions --scaling

Seeds below 100 are for tuning. Each problem is a few members under one load. The reference
integrates that load by its distribution function, and the rest by widened Sobol points.
"""

import argparse
import functools
import itertools
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, special
from scipy.stats import qmc

import surrogel as sg
from surrogel.checks import Array

from .benchmark import VERSION, Row, grouped, read_rows, run_jobs
from .mechanical.__main__ import problem as mechanical
from .mechanical.references import FACTORS, MODELS, recorded
from .reference import DATA

RECORDED = DATA / "benchmark" / "questions.jsonl"
POINTS, WIDER = 2**19, 1.5
# Below this Pf the reference is too rough to judge by.
JUDGED = 1e-6


class Members:
    """Up to three members whose stresses rise with the load S, the intensity c and the time t."""

    def __init__(self, seed: int) -> None:
        self.rng = rng = np.random.default_rng([18, seed])
        dim, count = int(rng.integers(2, 6)), int(rng.integers(1, 4))
        families = (sg.LogNormal, sg.Normal, sg.Weibull, sg.Gamma)
        self.distributions = {
            f"x{k}": families[rng.integers(4)](mean=1, cov=rng.uniform(0.04, 0.11))
            for k in range(dim)
        }
        self.distributions["rate"] = sg.LogNormal(
            mean=rng.uniform(0.1, 0.4), cov=rng.uniform(0.2, 0.4)
        )
        self.load = (sg.Gumbel, sg.LogNormal)[rng.integers(2)](mean=1, cov=rng.uniform(0.06, 0.3))
        self.powers = rng.uniform(-0.4, 1.3, (2, count, dim))
        self.mixes, self.bend = rng.uniform(0.2, 0.8, (count, 1)), rng.uniform(0, 0.3)
        self.ageing, self.hardening = rng.uniform(0.6, 1.5), rng.uniform(0.8, 1.3)
        self.as_model, self.limit = bool(seed % 2), 1.0
        u = WIDER * special.ndtri(qmc.Sobol(dim + 1, rng=rng).random(POINTS) + 2.0**-31)
        self.u, self.weights = u, special.softmax(np.square(u).sum(axis=1) * (WIDER**-2 - 1) / 2)
        self.x = {
            k: distribution.from_standard(z)
            for (k, distribution), z in zip(self.distributions.items(), u.T, strict=True)
        }

    def stresses(self, x: dict[str, Any], c: Any, t: Any) -> Array:
        """Under a unit load, (members, points)."""
        logs = np.log(
            [np.atleast_1d(x[name]).clip(0.01) for name in self.distributions if name != "rate"]
        )
        first, second = np.exp(self.powers @ logs)
        area = self.mixes * first + (1 - self.mixes) * second
        area = area / (1 + x["rate"] * (t / 50) ** self.ageing) ** 1.5
        return c * (1 + self.bend * np.tanh(2 * c - 2) * np.exp(logs[0])) / area

    def chances(self, c: float = 1.0, t: float = 20.0, **changed: Array) -> Array:
        """Of failure, at each of the points."""
        load = (self.limit / self.stresses(self.x | changed, c, t).max(axis=0)) ** (
            1 / self.hardening
        )
        return special.ndtr(-self.load.to_standard(load))

    def set_limit(self, beta: float, **at: Any) -> None:
        def excess(limit: float) -> float:
            self.limit = limit
            return (
                float(special.ndtri(np.clip(self.weights @ self.chances(**at), 1e-99, 0.99))) + beta
            )

        self.limit = optimize.brentq(excess, 0.3, 100, rtol=1e-2)

    def problem(self, **changed: Any) -> sg.Problem:
        def solver(S: Array, c: Array, t: Array, **x: Array) -> dict[str, Array]:
            return {"stress": self.stresses(x, c, t) * np.abs(S) ** self.hardening}

        def plain(**x: Array) -> Array:
            return self.limit - solver(**x)["stress"].max(axis=0)

        model = sg.Model(solver, lambda stress: self.limit - stress) if self.as_model else plain
        variables = self.distributions | {"S": self.load, "c": 1.0, "t": 20.0} | changed
        return sg.Problem(variables, model, vectorized=True)

    def given(self, likelihood: Array, chances: Array) -> float:
        return float((self.weights * likelihood) @ chances / (self.weights @ likelihood))


Question = tuple[Callable[..., Any], list[float], list[sg.Problem]]
"""The call, the true values, and the problems that a loop over `analyze` would go through."""


def fragility(m: Members) -> Question:
    m.set_limit(m.rng.uniform(3, 4.3), c=0.6)
    values = np.linspace(0.6, m.rng.uniform(1.2, 2.2), 15)
    truth = [m.weights @ m.chances(c=c) for c in values]
    each = [m.problem(c=c) for c in values]
    return lambda **options: sg.curve(m.problem(), "c", values, **options), truth, each


def parameter(m: Members) -> Question:
    m.set_limit(m.rng.uniform(2.5, 3.5))
    distribution, key = m.distributions["x0"], ("mean", "cov")[m.rng.integers(2)]
    values = np.linspace(0.75, 1.25, 15) if key == "mean" else np.linspace(0.03, 0.15, 15)
    distributions = [
        type(distribution)(**{"mean": 1, "cov": distribution.std} | {key: value})
        for value in values
    ]
    truth = [m.weights @ m.chances(x0=each.from_standard(m.u[:, 0])) for each in distributions]
    each = [m.problem(x0=each) for each in distributions]
    return lambda **options: sg.curve(m.problem(), f"x0.{key}", values, **options), truth, each


def _life(m: Members, proof: bool) -> Question:
    m.set_limit(m.rng.uniform(3.3, 4.3), t=1)
    bound, years = float(m.distributions["x1"].ppf(m.rng.uniform(0.05, 0.6))), range(1, 51)
    evidence = [sg.Survived(lambda x1: x1 - bound)] * proof
    survival = itertools.accumulate(np.log1p(-m.chances(t=t).clip(None, 1 - 1e-16)) for t in years)
    truth = [m.given(m.x["x1"] > bound * proof, -np.expm1(logs)) for logs in survival]

    def call(**options: Any) -> Any:
        return sg.lifetime(m.problem(), "t", years, renewed=["S"], evidence=evidence, **options)

    return call, truth, [m.problem(t=float(t)) for t in years]


def life(m: Members) -> Question:
    return _life(m, False)


def interpolated_life(m: Members) -> Question:
    call, truth, each = _life(m, False)
    return functools.partial(call, interpolate=True), truth, each


def proved_life(m: Members) -> Question:
    return _life(m, True)


def _updated(m: Members, evidence: list[Any], likelihood: Array) -> Question:
    truth = [m.given(likelihood, m.chances())]
    return lambda **options: sg.update(m.problem(), evidence, **options), truth, [m.problem()]


def _reading(m: Members, quantity: Array) -> tuple[float, float, Array]:
    """A value and a std, and their likelihood."""
    mean = m.weights @ quantity
    scatter = float(np.sqrt(m.weights @ (quantity - mean) ** 2))
    value, std = mean + scatter * m.rng.uniform(-2, 2), scatter * 10 ** m.rng.uniform(-1.3, 0)
    return value, std, np.exp(-np.square((quantity - value) / std) / 2)


def cheap_evidence(m: Members) -> Question:
    m.set_limit(m.rng.uniform(2.3, 3.5))
    value, std, likelihood = _reading(m, m.x["x0"] + m.x["x1"] ** 2)
    bound = float(m.distributions["rate"].ppf(m.rng.uniform(0.3, 0.9)))
    evidence = [
        sg.Measured(lambda x0, x1: x0 + x1**2, value, std),
        sg.Survived(lambda rate: bound - rate),
    ]
    if kind := m.rng.integers(3):
        return _updated(m, [evidence[kind - 1]], (likelihood, m.x["rate"] < bound)[kind - 1])
    return _updated(m, evidence, likelihood * (m.x["rate"] < bound))


def learnt_evidence(m: Members) -> Question:
    """A proof load on the same model, or a stress that was measured under one."""
    m.set_limit(m.rng.uniform(2.3, 3.2))
    m.as_model, load = True, float(m.load.ppf(m.rng.uniform(0.9, 0.99)))
    stresses = m.stresses(m.x, 1.0, 20.0) * load**m.hardening
    if m.rng.integers(2):
        value, std, likelihood = _reading(m, stresses[0])
        evidence = sg.Measured(lambda stress: stress[0], value, std, at={"S": load})
        return _updated(m, [evidence], likelihood)
    evidence = sg.Survived(lambda stress: m.limit - stress, at={"S": load})
    return _updated(m, [evidence], stresses.max(axis=0) < m.limit)


KINDS = {
    f.__name__: f
    for f in (
        fragility,
        parameter,
        life,
        interpolated_life,
        proved_life,
        cheap_evidence,
        learnt_evidence,
    )
}


def measure(kind: str, seed: int) -> Row:
    call, truth, each = KINDS[kind](members := Members(seed))
    with tempfile.TemporaryDirectory() as folder:
        # Only cheap evidence follows an analysis, on its journal.
        journal = Path(folder, "runs.sqlite") if kind == "cheap_evidence" else None
        places = sorted({0, len(each) // 2, len(each) - 1})
        single = [sg.analyze(each[k], rng=seed, journal=journal).calls for k in places]
        start = time.process_time()
        result = call(rng=seed, journal=journal)
    intervals = getattr(result, "intervals", None)
    low, high = np.transpose([result.interval] if intervals is None else intervals)
    truth, judged = np.minimum(truth, 1), np.array(truth) > JUDGED
    errors = (result.pf / truth - 1)[judged]
    return {
        **{"version": VERSION, "problem": kind, "seed": seed, "model": members.as_model},
        **{"calls": result.calls, "single": single, "values": len(each)},
        **{"converged": result.converged, "judged": int(judged.sum())},
        "covered": int(((low <= truth) & (truth <= high))[judged].sum()),
        "worst": round(float(max(errors, key=abs, default=0)), 4),
        "cpu": round(time.process_time() - start, 1),
    }


def of_mechanical(name: str, number: int) -> Row:
    """A curve over the limit of a mechanical model, of which three values have a reference."""
    problem, record = mechanical(name, number), recorded()[name, number]
    values = record["k"] * np.linspace(0.8, 1.15, 15)
    places = [int(np.abs(values - record["k"] * factor).argmin()) for factor in FACTORS]
    single = sg.analyze(problem, rng=number, on_error="failure").calls
    start = time.process_time()
    result = sg.curve(problem, "k", values, rng=number, on_error="failure")
    truth, blur = np.array(record["pf"]), 1.96 * np.array(record["cov"])
    low, high = result.intervals[places].T
    return {
        **{"version": VERSION, "problem": "mechanical", "model": name, "seed": number},
        **{"calls": result.calls, "single": [single], "values": len(values)},
        **{"converged": result.converged, "judged": len(places)},
        "covered": int(((low <= truth * (1 + blur)) & (truth * (1 - blur) <= high)).sum()),
        "worst": round(float(max(result.pf[places] / truth - 1, key=abs)), 4),
        "cpu": round(time.process_time() - start, 1),
    }


def _label(row: Row) -> str:
    form = {True: ", `Model`", False: ", one margin"}.get(row["model"], "")
    return row["problem"].replace("_", " ") + form * (row["values"] > 1)


def table(rows: list[Row]) -> str:
    lines = [
        "| question | runs | over one `analyze` | over a loop | converged | intervals hold "
        "| worst error | CPU s |",
        "|---" * 8 + "|",
    ]

    def spread(values: list[float], form: str) -> str:
        return f"{np.median(values):{form}} (to {max(values):{form}})"

    for kind, own in grouped(rows, _label).items():
        ratios = [row["calls"] / np.mean(row["single"]) for row in own]
        loops = [ratio / row["values"] for ratio, row in zip(ratios, own, strict=True)]
        held, judged = (sum(row[key] for row in own) for key in ("covered", "judged"))
        cells = [
            kind,
            spread([row["calls"] for row in own], ".0f"),
            spread(ratios, ".1f"),
            spread(loops, ".2f") if own[0]["values"] > 1 else "",
            f"{sum(row['converged'] for row in own)}/{len(own)}",
            f"{held}/{judged}",
            f"{max((row['worst'] for row in own if row['converged']), key=abs):+.1%}",
            spread([row["cpu"] for row in own], ".0f"),
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def scaling() -> None:
    """CPU, and then in a second run the peak of the memory that is allocated."""
    members = Members(100)
    members.set_limit(4.0, t=1)
    problem = members.problem()
    questions = {
        "curve": lambda n: sg.curve(problem, "c", np.linspace(1, 2.5, n), rng=0),
        "parameter": lambda n: sg.curve(problem, "S.mean", np.linspace(1, 2.5, n), rng=0),
        "lifetime": lambda n: sg.lifetime(
            problem, "t", np.linspace(1, 50, n), renewed=["S"], rng=0
        ),
    }
    for (name, call), count in itertools.product(questions.items(), (100, 1000)):
        start, calls = time.process_time(), call(count).calls
        seconds = time.process_time() - start
        tracemalloc.start()
        call(count)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"| {name} | {count:,} | {calls} | {seconds:.0f} | {peak:.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--seeds", nargs=2, type=int, default=(100, 112), metavar=("FIRST", "END"))
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--out", type=Path, default=RECORDED)
    parser.add_argument("--scaling", action="store_true", help="time 100 and 1,000 values instead")
    parser.add_argument("--mechanical", nargs="+", choices=MODELS, help="these models instead")
    parser.add_argument("--read", action="store_true", help="only report on the file --out")
    options = parser.parse_args()
    if options.scaling:
        return scaling()
    if not options.read:
        jobs = itertools.product(options.mechanical or options.kinds, range(*options.seeds))
        run_jobs(of_mechanical if options.mechanical else measure, list(jobs), options)
    return print(table(read_rows(options.out)))


if __name__ == "__main__":
    main()
