"""Whether a change of the code leaves the points and the answers of seeded analyses as they were.

    OMP_NUM_THREADS=1 python -m experiments.exact_points --out before.json
    OMP_NUM_THREADS=1 python -m experiments.exact_points --against before.json

Each analysis uses only the public interface, and its model notes every point that it receives.
The last digits depend on the machine and its libraries, so compare records of one machine only.
"""

import argparse
import functools
import hashlib
import json
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import surrogel as sg

Record = dict[str, Any]
Analysis = Callable[[], Any]
ANALYSES: dict[str, Analysis] = {}
ANSWER_FIELDS = (
    *("converged", "basis", "pf", "beta", "interval", "intervals", "hazard", "prior_pf"),
    *("performance", "design", "cost", "betas", "feasible", "states"),
)


class Tape:
    """The digest of a sequence of points, however they were split into batches."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.digest, self.count = hashlib.sha256(), 0

    def add(self, model: str, point: Mapping[str, Any]) -> None:
        values = {name: np.asarray(value).tolist() for name, value in point.items()}
        self.digest.update(json.dumps([model, values], sort_keys=True).encode())
        self.count += 1


TAPE = Tape()


def taped(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same model, which takes one point at a time and notes it on the tape."""

    @functools.wraps(function)
    def model(**point: Any) -> Any:
        TAPE.add(function.__name__, point)
        return function(**point)

    return model


def analysis(function: Analysis) -> Analysis:
    """List a function that returns a result, or a mapping of several."""
    ANALYSES[function.__name__] = function
    return function


def normals(count: int) -> dict[str, Any]:
    return {f"u{k}": sg.Normal(mean=0, std=1) for k in range(1, count + 1)}


def rod_variables() -> dict[str, Any]:
    return {
        "fy": sg.LogNormal(mean=300, cov=0.08),
        "F": sg.Gumbel(mean=50e3, cov=0.15),
        "d": sg.Normal(mean=20, cov=0.03),
    }


def rod() -> sg.Problem:
    return sg.Problem(rod_variables(), taped(lambda fy, F, d: fy - F / (0.7854 * d**2)))


@taped
def bars(P: float, H: float, A: float) -> dict[str, Any]:
    forces = np.array([0.6 * P + H, 0.6 * P - H, -0.8 * P])
    return {"stress": forces / A, "sway": 0.05 * H / A}


def bars_problem() -> sg.Problem:
    variables = {
        "P": sg.Gumbel(mean=90e3, cov=0.15),
        "H": sg.Normal(mean=0, std=12e3),
        "A": sg.LogNormal(mean=480, cov=0.05),
        "fy": sg.LogNormal(mean=300, cov=0.08),
        "k": 1.0,
    }
    return sg.Problem(variables, sg.Model(bars, lambda stress, fy, k: k * fy - abs(stress)))


@analysis
def analyze_plain() -> Any:
    return sg.analyze(rod(), rng=1)


@analysis
def analyze_several_margins() -> Any:
    def margins(u1: float, u2: float) -> dict[str, float]:
        return {"a": 3 - u1 + 0.1 * u2**2, "b": 3.2 + u2 + 0.2 * np.sin(u1)}

    return sg.analyze(sg.Problem(normals(2), taped(margins)), rng=2)


@analysis
def analyze_parallel_system() -> Any:
    def first(u1: float, u2: float) -> float:
        return 2 - u1 + 0.1 * u2**2

    def second(u2: float, u3: float) -> float:
        return 1.5 - u2 - 0.3 * u3

    return sg.analyze(sg.Problem(normals(3), sg.parallel(taped(first), taped(second))), rng=3)


@analysis
def analyze_model() -> Any:
    return sg.analyze(bars_problem(), rng=4)


@analysis
def analyze_discrete_and_labels() -> Any:
    factors = {"usual": 1.0, "heavy": 1.3}
    variables = {
        "case": sg.Discrete(list(factors), [0.8, 0.2]),
        "bolts": sg.Discrete([3, 4], [0.1, 0.9]),
        "R": sg.LogNormal(mean=70, cov=0.1),
        "Q": sg.Gumbel(mean=110, cov=0.15),
    }
    model = taped(lambda case, bolts, R, Q: bolts * R - factors[case] * Q)
    return sg.analyze(sg.Problem(variables, model), rng=5)


@analysis
def analyze_field() -> Any:
    field = sg.RandomField(sg.LogNormal(mean=30, cov=0.15), np.linspace(0, 10, 21), length=6)
    return sg.analyze(sg.Problem({"E": field}, taped(lambda E: 1 / 21 - np.mean(1 / E))), rng=6)


@analysis
def analyze_correlation_and_copula() -> Any:
    variables = {
        "R": sg.LogNormal(mean=330, cov=0.07),
        "G": sg.Normal(mean=110, cov=0.1),
        "Q": sg.Gumbel(mean=60, cov=0.25),
        "W": sg.Gumbel(mean=30, cov=0.3),
    }
    pairs = {("R", "G"): 0.2, ("Q", "W"): sg.Copula("gumbel", tau=0.5)}
    model = taped(lambda R, G, Q, W: R - G - Q - W)
    return sg.analyze(sg.Problem(variables, model, correlation=pairs), rng=7)


@analysis
def analyze_conditional() -> Any:
    variables = {
        "Hs": sg.Weibull(mean=2.5, cov=0.6),
        "T": sg.Conditional(lambda Hs: sg.LogNormal(median=5 + Hs, dispersion=0.15)),
    }
    return sg.analyze(sg.Problem(variables, taped(lambda Hs, T: T - np.sqrt(Hs / 0.16))), rng=8)


@analysis
def analyze_noisy() -> Any:
    def margin(u1: float, u2: float) -> float:
        return 3 - u1 + 0.1 * u2**2 + 0.03 * np.sin(4321 * u1 + 8765 * u2)

    return sg.analyze(sg.Problem(normals(2), taped(margin)), rng=9)


@taped
def breaking(u1: float, u2: float) -> float:
    if u1 - u2 > 3.2:
        raise RuntimeError("no equilibrium")
    return 2.8 - u1 + 0.05 * u2**2


@analysis
def analyze_failed_runs_fail() -> Any:
    return sg.analyze(sg.Problem(normals(2), breaking), on_error="failure", max_calls=60, rng=10)


@analysis
def analyze_failed_runs_skipped() -> Any:
    return sg.analyze(sg.Problem(normals(2), breaking), on_error="skip", max_calls=40, rng=11)


def in_batches(problem: sg.Problem, size: int, **options: Any) -> Any:
    """Each batch is planned for ``size`` workers, and one thread runs it in a fixed order."""
    with ThreadPoolExecutor(1) as executor:
        return sg.analyze(problem, workers=size, executor=executor, asynchronous=False, **options)


@analysis
def analyze_batches() -> Any:
    return in_batches(rod(), 4, rng=12)


@analysis
def analyze_verify() -> Any:
    return sg.analyze(rod(), verify=60, rng=13)


@analysis
def analyze_paper_preset() -> Any:
    model = taped(lambda u1, u2: 2.5 - u1 + 0.1 * u2**2)
    return sg.analyze(sg.Problem(normals(2), model), preset="paper", rng=14)


@analysis
def analyze_hidden_region() -> Any:
    model = taped(lambda u1, u2: min(3.2 - u1, 4 * (3 + 0.6 * u1 + 0.8 * u2)))
    return sg.analyze(sg.Problem(normals(2), model), rng=15)


@analysis
def analyze_switch_to_sampling() -> Any:
    def margin(u1: float, u2: float) -> float:
        return 2 - u1 + 1.5 * np.sin(4321 * u1 + 8765 * u2)

    return in_batches(sg.Problem(normals(2), taped(margin)), 16, max_calls=300, rng=16)


@analysis
def what_if() -> Any:
    result = sg.analyze(bars_problem(), rng=17)
    return {
        "law": result.what_if({"P": sg.Gumbel(mean=92e3, cov=0.15)}),
        "margin": result.what_if(margin=lambda stress, fy: 0.95 * fy - abs(stress)),
    }


@analysis
def ask_and_tell() -> Any:
    model = taped(lambda fy, F, d: fy - F / (0.7854 * d**2))
    learner = sg.ActiveLearner(rod_variables(), rng=18)
    while not learner.done:
        points = learner.ask(3)
        learner.tell(points, [model(**point) for point in points])
    return learner.result()


@analysis
def form() -> Any:
    return sg.form(rod(), rng=19)


@analysis
def sorm() -> Any:
    return sg.sorm(rod(), rng=20)


@analysis
def inverse_form() -> Any:
    return sg.inverse_form(rod(), beta=3, rng=21)


def likely() -> sg.Problem:
    return sg.Problem(normals(2), taped(lambda u1, u2: 2.2 - u1 + 0.1 * u2**2))


@analysis
def monte_carlo() -> Any:
    return sg.monte_carlo(likely(), max_calls=3000, rng=22)


@analysis
def importance_sampling() -> Any:
    return sg.importance_sampling(rod(), max_calls=2000, rng=23)


@analysis
def subset_simulation() -> Any:
    return sg.subset_simulation(likely(), max_calls=6000, rng=24)


@analysis
def weighted_simulation() -> Any:
    return sg.weighted_simulation(likely(), max_calls=3000, rng=25)


def pier_variables() -> dict[str, Any]:
    return {
        "C": sg.LogNormal(median=1.2, dispersion=0.3),
        "e": sg.LogNormal(median=1, dispersion=0.35),
        "pga": 0.5,
    }


@analysis
def curve_constant_in_margin() -> Any:
    return sg.curve(bars_problem(), "k", [0.8, 0.9, 1.0], rng=26)


@analysis
def curve_constant_in_solver() -> Any:
    problem = sg.Problem(pier_variables(), taped(lambda C, e, pga: C - pga * e))
    return sg.curve(problem, "pga", [0.3, 0.5, 0.8, 1.2], rng=27)


@analysis
def curve_parameter_of_law() -> Any:
    return sg.curve(rod(), "F.mean", [48e3, 54e3, 60e3], rng=28)


@analysis
def curve_damage_states() -> Any:
    def states(demand: float, C: float) -> dict[str, float]:
        return {"slight": 0.5 * C - demand, "collapse": C - demand}

    model = sg.Model(taped(lambda pga, e: {"demand": pga * e}), states)
    return sg.curve(sg.Problem(pier_variables(), model), "pga", [0.3, 0.9], states=True, rng=29)


def member_variables() -> dict[str, Any]:
    return {"R": sg.LogNormal(mean=100, cov=0.12), "Q": sg.Gumbel(mean=40, cov=0.2), "t": 0}


@analysis
def lifetime_renewed_load() -> Any:
    model = sg.Model(taped(lambda Q: {"effect": Q**1.02}), lambda effect, R, t: R - t - effect)
    return sg.lifetime(sg.Problem(member_variables(), model), "t", [1, 2, 3], renewed=["Q"], rng=30)


@analysis
def lifetime_ageing() -> Any:
    problem = sg.Problem(member_variables(), taped(lambda R, Q, t: R * (1 - 0.02 * t) - Q))
    return sg.lifetime(problem, "t", range(1, 5), renewed=["Q"], rng=31)


@analysis
def update_measured() -> Any:
    return sg.update(rod(), [sg.Measured(lambda fy: fy, value=285, std=10)], rng=32)


@analysis
def update_survived() -> Any:
    problem = rod()
    return sg.update(problem, [sg.Survived(problem.limit_state, at={"F": 80e3})], rng=33)


@analysis
def update_second_solver() -> Any:
    def gauge(d: float) -> dict[str, float]:
        return {"stretch": 400 / d**2}

    reading = sg.Measured(sg.Model(taped(gauge), lambda stretch: stretch), value=1.04, std=0.03)
    return sg.update(rod(), [reading], rng=34)


def beam(limit_state: Any = None) -> sg.DesignProblem:
    return sg.DesignProblem(
        {"b": sg.Design(10, 60), "h": sg.Design(10, 90, cov=0.02)},
        {"R": sg.LogNormal(mean=300, cov=0.1), "M": sg.Normal(mean=2e6, cov=0.15)},
        cost=lambda b, h: b * h,
        limit_states={"bending": limit_state or taped(lambda b, h, R, M: R - 6 * M / (b * h**2))},
        constraints={"slender": lambda b, h: 3 * b - h},
        target_beta=3,
    )


@analysis
def design_hybrid() -> Any:
    return sg.optimize_design(beam(), rng=35)


@analysis
def design_hybrid_model() -> Any:
    solver = taped(lambda b, h, M: {"stress": 6 * M / (b * h**2)})
    return sg.optimize_design(beam(sg.Model(solver, lambda stress, R: R - stress)), rng=36)


@analysis
def design_pma() -> Any:
    return sg.optimize_design(beam(), method="pma", rng=37)


@analysis
def design_weighted() -> Any:
    problem = sg.DesignProblem(
        {"R": sg.Design(2, 8, std=0.5)},
        {"Q": sg.Normal(mean=3, std=0.6)},
        cost=lambda R: R,
        limit_states={"g": taped(lambda R, Q: R - Q)},
        target_beta=2.5,
    )
    return sg.optimize_design(problem, method="weighted", samples=3000, rng=38)


STUDY = """
[variables]
span = 8
R = { distribution = "lognormal", nominal = 150, fractile = "5%", cov = 0.07 }
G = { distribution = "normal", mean = "5 * span", cov = 0.1 }
W = { distribution = "gumbel", mean = 40, cov = 0.2, maximum_of = 50 }

[limit_state]
python = "model.py:margin"

[analysis]
seed = 39
"""
STUDY_MODEL = """
import json


def margin(R, G, W):
    with open({log!r}, "a") as log:
        print(json.dumps(dict(R=float(R), G=float(G), W=float(W))), file=log)
    return R - G - W**1.02
"""


@analysis
def study_file() -> Any:
    """The study's model is a file of its own, so its points reach the tape through a log."""
    with tempfile.TemporaryDirectory() as name:
        study, log = Path(name, "study.toml"), Path(name, "points.log")
        study.write_text(STUDY, encoding="utf-8")
        Path(name, "model.py").write_text(STUDY_MODEL.format(log=str(log)), encoding="utf-8")
        result = sg.load_study(study).run()
        for line in log.read_text(encoding="utf-8").splitlines():
            TAPE.add("margin", json.loads(line))
    return result


def flattened(value: Any, path: str = "") -> dict[str, Any]:
    """Each number of an answer under its path, such as ``intervals.2.0``."""
    if isinstance(value, sg.Result):
        value = {name: getattr(value, name) for name in ANSWER_FIELDS if hasattr(value, name)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        value = dict(enumerate(value))
    if not isinstance(value, Mapping):
        return {path.lstrip("."): value}
    numbers: dict[str, Any] = {}
    for key, part in value.items():
        numbers |= flattened(part, f"{path}.{key}")
    return numbers


def record(function: Analysis) -> Record:
    """Run one analysis. An exception is recorded, so that the other analyses still run."""
    TAPE.clear()
    start = time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sg.SurrogelWarning)
            outcome: Record = {"answer": flattened(function())}
    except Exception as error:
        outcome = {"error": f"{type(error).__name__}: {error}"}
    cpu = round(time.process_time() - start, 2)
    return {"points": TAPE.digest.hexdigest(), "runs": TAPE.count, "cpu": cpu} | outcome


def _relative_change(old: Any, new: Any) -> float:
    """It is infinite unless both are finite floats and the old one is not 0."""
    if all(isinstance(value, float) and np.isfinite(value) for value in (old, new)) and old:
        return float(abs(new / old - 1))
    return np.inf


def _greatest_change(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    """Of the fields that the old answer has. They are compared as text, so NaN equals NaN."""
    changed = [key for key in old if repr(old[key]) != repr(new.get(key))]
    if not changed:
        return None
    key = max(changed, key=lambda key: _relative_change(old[key], new.get(key)))
    size = _relative_change(old[key], new.get(key))
    text = f"{key} {old[key]!r} -> {new.get(key)!r}"
    return f"{text}, a relative change of {size:.1e}" if np.isfinite(size) else text


def difference(old: Record | None, new: Record) -> str | None:
    """What has changed, in one line, or None if nothing has."""
    if "error" in new:
        return f"raises {new['error']}"
    if old is None or "error" in old:
        return "the earlier record has no answer"
    change = _greatest_change(old["answer"], new["answer"])
    if old["points"] != new["points"]:
        return f"points differ ({old['runs']} -> {new['runs']} runs); {change or 'same answer'}"
    return f"only the answer differs: {change}" if change else None


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, help="write the record as JSON")
    parser.add_argument("--against", type=Path, help="compare, and exit with 1 if any differs")
    parser.add_argument("--only", nargs="+", default=[""], metavar="WORD", help="part of a name")
    parser.add_argument("--list", action="store_true", help="only print the names")
    options = parser.parse_args(arguments)
    names = [name for name in ANALYSES if any(word in name for word in options.only)]
    if not names:
        parser.error("no analysis has such a word in its name")
    if options.list:
        print("\n".join(names))
        return 0
    earlier = json.loads(options.against.read_text(encoding="utf-8")) if options.against else None
    records, faults = {}, 0
    for name in names:
        records[name] = new = record(ANALYSES[name])
        if earlier is None:
            faults += "error" in new
            line = f"{name:32}{new['runs']:6} runs{new['cpu']:6.1f} s {new.get('error', '')}"
            print(line.rstrip(), flush=True)
        elif change := difference(earlier.get(name), new):
            faults += 1
            print(f"{name}: {change}", flush=True)
    if options.out:
        options.out.write_text(json.dumps(records, indent=1) + "\n", encoding="utf-8")
    if earlier is not None:
        print(f"{len(names) - faults} of {len(names)} analyses are unchanged.")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
