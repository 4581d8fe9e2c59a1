"""A fragility, a remaining life and a proof load, each against plain Monte Carlo on its model."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from data.corrosion.model import section
from data.frame import model as frame
from data.truss.model import solve
from surrogel import plots
from surrogel.checks import Array
from surrogel.study.reader import read_study

from ..reference import DATA
from . import common

LIMITS = {"slight": 0.005, "moderate": 0.01, "extensive": 0.02}
PROOF, SAG, GAUGE = 60e3, 0.098, 0.002


def asked(path: str, seed: int) -> tuple[Any, dict[str, Any]]:
    """The result of a study in data/, and its variables."""
    study = read_study(DATA / path)
    return study.question(study.problem, rng=seed), study.problem.variables


def drawn(
    distributions: dict[str, Any], names: str, size: int, rng: np.random.Generator
) -> list[Array]:
    return [distributions[name].from_standard(rng.standard_normal(size)) for name in names.split()]


def against(name: str, own: str, value: float, samples: Array) -> tuple[str, ...]:
    """A row for ``value`` beside the mean of the ``samples``."""
    mean, error = samples.mean(), 1.96 * stats.sem(samples)
    return name, own, f"{mean:.4g} ± {error / mean:.1%}", f"{value / mean - 1:+.1%}"


def with_interval(pf: float, interval: Any) -> str:
    return "{:.4g} ({:.4g} to {:.4g})".format(pf, *interval)


def fragility(seed: int, scale: float, rng: np.random.Generator) -> tuple[Any, list[Any]]:
    """The frame is linear, so one run at 1 g gives the acceleration at which each state begins."""
    result, distributions = asked("frame/fragility.toml", seed)
    K1, K2, W, E = drawn(distributions, "K1 K2 W E", int(40_000 * scale), rng)
    drift = np.tile(frame.solve(K1, K2, W, np.ones(len(W)), E)["drift"].max(axis=0), 10)
    (capacity,), rows = drawn(distributions, "capacity", len(drift), rng), []
    for name, state in result.states.items():
        begins = LIMITS[name] * capacity / drift
        k = int(np.abs(state.beta - 2).argmin())
        text = with_interval(state.pf[k], state.intervals[k])
        rows.append(
            against(
                f"{name}: Pf at {state.values[k]:.3f} g",
                text,
                state.pf[k],
                begins <= state.values[k],
            )
        )
        (median, dispersion), logs = state.fragility, np.log(begins)
        true = f"{np.exp(logs.mean()):.3f} g, {logs.std():.3f}"
        rows.append((f"{name}: median, dispersion", f"{median:.3f} g, {dispersion:.3f}", true, ""))
        rate, each = state.failure_rate, 0.002 * (begins / 0.3) ** -2.5
        rows.append(
            against(f"{name}: yearly rate", f"{rate:.4g}", rate, each.reshape(10, -1).mean(axis=0))
        )
    return result, rows


def remaining_life(seed: int, scale: float, rng: np.random.Generator) -> tuple[Any, list[Any]]:
    result, distributions = asked("corrosion/life.toml", seed)
    A, B, fy, G = drawn(distributions, "A B fy G", int(4_000_000 * scale), rng)
    failed, rows, shares = np.zeros(len(A), dtype=bool), [], []
    for k, t in enumerate(result.values):
        failed |= (
            fy * section(A, B, t)["resistance"].min(axis=0)
            <= G + drawn(distributions, "Q", len(A), rng)[0]
        )
        shares.append(failed.mean())
        if t in (20, 40, 60):
            text = with_interval(result.pf[k], result.intervals[k])
            rows.append(against(f"Pf by year {t:g}", text, result.pf[k], failed))
    years = np.interp(stats.norm.sf(result.target_beta), shares, result.values)
    rows.append(
        (f"years to β = {result.target_beta:g}", f"{result.solution:.1f}", f"{years:.1f}", "")
    )
    return result, rows


def proof_load(seed: int, scale: float, rng: np.random.Generator) -> tuple[Any, list[Any]]:
    """Trusses are drawn, tested and measured, and those that match the test go into service."""
    result, distributions = asked("truss/proof.toml", seed)
    E, A1, A2, fy = drawn(distributions, "E A1 A2 fy", int(500_000 * scale), rng)
    unit = solve(E, E, A1, A2, **{f"P{i}": np.ones(len(E)) for i in range(1, 7)})
    strength = fy / np.abs(unit["stress"]).max(axis=0)
    reading = rng.random(len(E)) < np.exp(-np.square((PROOF * unit["sag"] - SAG) / GAUGE) / 2)
    kept = (strength > PROOF) & reading
    fails = np.mean(
        [strength <= drawn(distributions, "P", len(E), rng)[0] for _ in range(40)], axis=0
    )
    mean = result.moments["A1"][0]
    return result, [
        against(
            "prior Pf",
            with_interval(result.prior_pf, result.prior_interval),
            result.prior_pf,
            fails,
        ),
        against("updated Pf", with_interval(result.pf, result.interval), result.pf, fails[kept]),
        against("updated mean of A1", f"{mean:.4g}", mean, A1[kept]),
    ]


STUDIES: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "fragility": (fragility, plots.curve),
    "life": (remaining_life, plots.lifetime),
    "proof": (proof_load, plots.update),
}


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on Monte Carlo's size")
    args = parser.parse_args(argv)
    for name in args.studies:
        study, plot = STUDIES[name]
        result, rows = study(args.seed, args.scale, np.random.default_rng(args.seed))
        figure = Figure(figsize=(7, 5), layout="constrained")
        plot(result, ax=figure.subplots())
        heading = f"{name}: {result.calls} runs. {result.message} {' '.join(result.warnings)}"
        table = common.markdown(["", "surrogel", "Monte Carlo", "error"], rows)
        common.publish(args.out, name, [heading.strip(), table], figure)


if __name__ == "__main__":
    main()
