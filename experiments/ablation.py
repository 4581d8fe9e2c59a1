"""Each heuristic of the learning loop switched off in turn, on paired problems.

    OMP_NUM_THREADS=1 python -m experiments.ablation 0 300 --out data/benchmark/ablation.jsonl
    python -m experiments.ablation 0 300 --out data/benchmark/ablation.jsonl --read
    python -m experiments.ablation 300 1300 --out more.jsonl --together "spot check" bisecting

Of every twelve problems, six are generated, four hide a failure region, one has a solver that gives
up, and one has categories. They have up to 10 variables, and a budget of 100 runs, so that none
ends in sampling. One that does not converge takes long, so the fit keeps all its parts there.
A restart goes on where the file ends. It needs a system that can fork.
"""

import argparse
import contextlib
import functools
import itertools
import json
import os
import warnings
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy import special

import surrogel as sg
from surrogel.active.settings import Settings
from surrogel.active.stopping import IntervalRule
from surrogel.methods.hybrid import question
from surrogel.surrogate.rbf.ensemble import Ensemble

from .benchmark import Row, covers, error, read_rows
from .generated import generate
from .reference import Case

MOST_VARIABLES, BUDGET = 10, 100
# No other experiment uses the problems from these numbers on.
FIRST_GENERATED, FIRST_HIDDEN = 70_000, 400_000
TOGETHER = "all of those chosen"
Switch = Callable[[], contextlib.AbstractContextManager[Any]]


def _constant(place: str, value: Any) -> Switch:
    return functools.partial(mock.patch, f"surrogel.{place}", value)


def _setting(**changed: float) -> Switch:
    return _constant("methods.hybrid.question.Settings", functools.partial(Settings, **changed))


def _without_kinks(*arguments: Any, kinks: bool, **options: Any) -> Ensemble:
    return Ensemble(*arguments, kinks=False, **options)


OF_STOPPING: dict[str, Switch] = {
    "three fits in a row": _constant("active.stopping.FITS_IN_A_ROW", 1),
    "least runs a variable": _constant("active.stopping.RUNS_PER_VARIABLE", 0),
}
# These act from the first fit on, so each needs an analysis of its own.
OF_FITS: dict[str, Switch] = {
    "calibration by new runs": _setting(max_residual=1.0),
    "forms judged near g = 0": _setting(near_zero=1e9),
    "errors that do not cancel": _constant("active.estimation.estimate.UNCANCELLED", 0.0),
    "error measured at the runs": _constant("active.estimation.survey.NOT_MEASURED_BELOW", np.inf),
    "fit of several modes": _constant("active.choices.Choices.alternative", lambda *_: None),
    "forms with a kink": _constant("active.choices.Ensemble", _without_kinks),
    "moves of the fireflies": _constant("search.firefly.move", lambda x, *_, **__: x),
}
SWITCHES = OF_STOPPING | OF_FITS
PARTS = [*question.EXPLORATIONS, *SWITCHES]


def _small(first: int, place: int) -> Case:
    """Return the first problem with few variables, of those that belong to this place."""
    cases = map(generate, itertools.count(first + place, 1009))
    return next(case for case in cases if case.problem.joint.dim <= MOST_VARIABLES)


def _giving_up(place: int) -> Case:
    """A curved surface whose solver gives up at random, and in every other problem in a region."""
    rng = np.random.default_rng([1, place])
    dim, beta, bend = int(rng.integers(2, 7)), rng.uniform(2.5, 4), rng.uniform(0.1, 0.5)
    edge = rng.uniform(2, 4) if place % 2 else np.inf
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    pf = weights @ special.ndtr(-beta - bend * np.sin(nodes)) / weights.sum()

    def g(**named: float) -> float:
        u = np.array([*named.values()])
        gives_up = zlib.crc32(u.tobytes()) < 0.15 * 2**32 or u[1] > edge
        return np.nan if gives_up else np.expm1(0.3 * (beta + bend * np.sin(u[1]) - u[0]))

    variables = {f"u{k}": sg.Normal(mean=0, std=1) for k in range(dim)}
    return Case(f"giving_up-{place}", sg.Problem(variables, g), float(pf), "giving up")


def _categories(place: int) -> Case:
    """Each label has a plane of its own, and the rarer labels are often the weaker."""
    rng = np.random.default_rng([2, place])
    dim, count = int(rng.integers(2, 6)), int(rng.integers(2, 7))
    shares = rng.dirichlet(np.full(count, 0.7)) + 1e-3
    shares /= shares.sum()
    betas = rng.uniform(3, 4.5, count) + 0.25 * np.log(shares)
    normals = np.eye(dim)[0] + 0.5 * rng.standard_normal((count, dim))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    labels = [f"case {k}" for k in range(count)]

    def g(label: str, **u: float) -> float:
        k = labels.index(label)
        return float(np.expm1(0.3 * (betas[k] - normals[k] @ [*u.values()])))

    variables: dict[str, Any] = {f"u{k}": sg.Normal(mean=0, std=1) for k in range(dim)}
    variables["label"] = sg.Discrete(dict(zip(labels, shares, strict=True)))
    pf = float(shares @ special.ndtr(-betas))
    return Case(f"categories-{place}", sg.Problem(variables, g), pf, "categories")


def problem(number: int) -> Case:
    dozen, place = divmod(number, 12)
    if place < 6:
        return _small(FIRST_GENERATED, 6 * dozen + place)
    if place < 10:
        return _small(FIRST_HIDDEN, 4 * dozen + place - 6)
    return _giving_up(dozen) if place == 10 else _categories(dozen)


def _analysed(case: Case, seed: int) -> Row:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.SurrogelWarning)
        result = sg.analyze(case.problem, rng=seed, max_calls=BUDGET, on_error="skip")
    row = {key: getattr(result, key) for key in ("pf", "converged", "calls")}
    return row | {"interval": [*result.interval]}


def _no_points(estimate: Any, runs: Any, rng: Any) -> np.ndarray:
    return np.asarray(runs.x[:0])


class _Forks:
    """An analysis that forks where a part first acts, since up to there both ways are the same.

    The child goes on without that part, and its row is kept in ``off``.
    """

    def __init__(self) -> None:
        self.off: dict[str, Row] = {}
        self._lacks, self._pipe = "", 0

    def _goes_without(self, part: str) -> bool:
        if self._lacks or part in self.off:
            return self._lacks == part
        reading, writing = os.pipe()
        if not (child := os.fork()):
            self._lacks, self._pipe = part, writing
            return True
        os.close(writing)
        with os.fdopen(reading) as pipe:
            self.off[part] = json.load(pipe)
        os.waitpid(child, 0)
        return False

    def _at_explorations(self) -> contextlib.AbstractContextManager[Any]:
        def explore(stage: str, exploration: Any, estimate: Any, runs: Any, rng: Any) -> Any:
            x = exploration(estimate, runs, rng)
            return x[:0] if len(runs.unasked(x)) and self._goes_without(stage) else x

        each = {k: functools.partial(explore, k, own) for k, own in question.EXPLORATIONS.items()}
        return mock.patch.dict(question.EXPLORATIONS, each)

    def _at_stopping(self) -> contextlib.AbstractContextManager[Any]:
        whole_rule = IntervalRule.__call__

        def stops(*arguments: Any) -> bool:
            if whole_rule(*arguments):
                return True
            for part, switch in OF_STOPPING.items():
                with switch():
                    would_stop = whole_rule(*arguments)
                if would_stop and self._goes_without(part):
                    return True
            return False

        return mock.patch.object(IntervalRule, "__call__", stops)

    def analysed(self, case: Case, seed: int) -> Row:
        try:
            with self._at_explorations(), self._at_stopping():
                row = _analysed(case, seed)
            if self._lacks:
                os.write(self._pipe, json.dumps(row).encode())
        finally:
            if self._lacks:
                os._exit(0)
        return row


@contextlib.contextmanager
def switched_off(names: list[str]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for name in names:
            if name in SWITCHES:
                stack.enter_context(SWITCHES[name]())
            else:
                stack.enter_context(mock.patch.dict(question.EXPLORATIONS, {name: _no_points}))
        yield


def measure(number: int, together: list[str]) -> Row:
    """Return the whole analysis of one problem, with those that lack a part under "off"."""
    case, forks = problem(number), _Forks()
    if together:
        row, choices = _analysed(case, number), {TOGETHER: together}
    else:
        row = forks.analysed(case, number)
        choices = {name: [name] for name in OF_FITS} if row["converged"] else {}
    off = forks.off
    for label, names in choices.items():
        with switched_off(names):
            off[label] = _analysed(case, number)
    off = {name: own for name, own in off.items() if own != row or together}
    return {"number": number, "kind": case.kind, "truth": case.pf, **row, "off": off}


def _counts(rows: list[Row]) -> list[int]:
    converged = [row for row in rows if row["converged"]]
    missed = sum(not covers(row) for row in converged)
    return [len(converged), missed, sum(abs(error(row)) > 0.1 for row in converged)]


def table(rows: list[Row]) -> str:
    """Return a line for each part. The counts are of the problems where it changed anything."""
    header = "switched off", "problems changed", "runs", "converged", "missed", "over 10% off"
    lines = ["| " + " | ".join(header) + " |", "|---" * len(header) + "|"]
    for name in (*PARTS, TOGETHER):
        on = [row for row in rows if name in row["off"]]
        if not on:
            continue
        off = [row | row["off"][name] for row in on]
        logs = [np.log(b["calls"] / a["calls"]) for a, b in zip(on, off, strict=True)]
        changes = (f"{a} → {b}" for a, b in zip(_counts(on), _counts(off), strict=True))
        cells = name, len(on), f"{np.expm1(sum(logs) / len(rows)):+.1%}", *changes
        lines.append("| " + " | ".join(map(str, cells)) + " |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("range", nargs=2, type=int, metavar="FIRST END")
    parser.add_argument("--out", type=Path, required=True, help="one JSON line a problem")
    parser.add_argument("--read", action="store_true", help="print the table, and run nothing")
    parser.add_argument("--together", nargs="+", choices=PARTS, default=[], metavar="PART")
    parser.add_argument("--processes", type=int, default=1)
    options = parser.parse_args()
    options.out.touch()
    numbers = range(*options.range)
    done = {row["number"] for row in read_rows(options.out)}
    due = [] if options.read else [number for number in numbers if number not in done]
    with ProcessPoolExecutor(options.processes) as pool:
        for row in pool.map(measure, due, itertools.repeat(options.together)):
            with options.out.open("a", encoding="utf-8") as file:
                file.write(json.dumps(row) + "\n")
    print(table([row for row in read_rows(options.out) if row["number"] in numbers]))


if __name__ == "__main__":
    main()
