"""The three-storey frame of data/frame: the hybrid against Monte Carlo, FORM and the paper."""

import json
import time

import numpy as np
from matplotlib.figure import Figure

import surrogel as sg
from data.frame import model
from surrogel import plots
from surrogel.results.base import Inputs, reliability_index
from surrogel.results.hybrid import HybridResult

from ..reference import DATA
from . import common

RUNS = 200_000
RECORDED = DATA / "frame" / "monte_carlo.json"


def problem() -> sg.Problem:
    return common.study_problem("frame/frame.toml")


def fingerprint(frame: sg.Problem) -> list[float]:
    """Margins at fixed quantiles, which move if the model, the record or a distribution does."""
    u = 2 * np.sin(np.arange(4 * frame.joint.dim)).reshape(4, -1)
    margins = frame.limit_state(**dict(zip(frame.joint.names, frame.joint.to_x(u).T, strict=True)))
    return margins.tolist()


def record_monte_carlo(frame: sg.Problem, seed: int) -> None:
    began = time.process_time()
    result = sg.monte_carlo(frame, target_cov=None, max_calls=RUNS, rng=seed)
    record = {
        "format_version": 1,
        "command": f"python -m experiments.studies.frame --monte-carlo --seed {seed}",
        "seed": seed,
        "runs": result.calls,
        "pf": result.pf,
        "interval": result.interval,
        "cpu_seconds": round(time.process_time() - began, 1),
        "fingerprint": fingerprint(frame),
    }
    RECORDED.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")


def recorded_monte_carlo(frame: sg.Problem) -> sg.Estimate:
    record = json.loads(RECORDED.read_text(encoding="utf-8"))
    if not np.allclose(fingerprint(frame), record["fingerprint"], rtol=0, atol=1e-7):
        raise SystemExit(f"The frame has changed since {RECORDED.name}. Run with --monte-carlo.")
    return sg.Estimate(
        method="monte_carlo",
        converged=True,
        message=f"Recorded by: {record['command']}",
        calls=record["runs"],
        inputs=Inputs.of(frame.joint),
        pf=record["pf"],
        beta=reliability_index(record["pf"]),
        interval=tuple(record["interval"]),
    )


def draw(frame: sg.Problem, hybrid: HybridResult, true_pf: float) -> Figure:
    figure = Figure(figsize=(12, 8), layout="constrained")
    (ground, drift), (progress, ranking) = figure.subplots(2, 2)
    x = {name: variable.mean for name, variable in frame.variables.items()}
    peak = x.pop("PGA")
    ground.plot(model.RECORD.times, peak * model.RECORD.acceleration / model.GRAVITY, lw=0.7)
    ground.set(xlabel="time (s)", ylabel="ground acceleration (g)", title="The record")
    weights = frame.variables["W"].from_standard(np.linspace(-4, 4, 300))
    drifts = model.frame(**x | {"W": weights}).peak_drifts(
        model.RECORD, damping=model.DAMPING, scale=peak
    )
    drift.plot(weights, 100 * drifts, label=[f"storey {n}" for n in (1, 2, 3)])
    drift.axhline(100 * model.ALLOWED_DRIFT, color="black", ls="--", label="allowed")
    drift.set(xlabel="W (kgf/m)", ylabel="peak drift (%)", title="Other variables at their means")
    drift.legend()
    plots.convergence(hybrid, ax=progress).axhline(true_pf, c="black", ls="--", label="Monte Carlo")
    progress.legend()
    plots.importance(hybrid, ax=ranking)
    return figure


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="runs of the hybrid (default 3)")
    parser.add_argument(
        "--monte-carlo", action="store_true", help=f"run it afresh and rewrite {RECORDED.name}"
    )
    args, frame = parser.parse_args(argv), problem()
    if args.monte_carlo:
        record_monte_carlo(frame, args.seed)
    reference = recorded_monte_carlo(frame)
    seeds = range(args.seed, args.seed + max(args.seeds, 1))
    hybrids = {f"hybrid, seed {seed}": sg.analyze(frame, rng=seed) for seed in seeds}
    first, form = next(iter(hybrids.values())), sg.form(frame, rng=args.seed)
    results = {
        "Monte Carlo": reference,
        **hybrids,
        "paper's preset": sg.analyze(frame, preset="paper", rng=args.seed),
        "FORM": form,
        "FORM by HL-RF": sg.form(frame, algorithm="hlrf", rng=args.seed),
    }
    tables = [common.methods_table(results), common.ranking_table(first, form)]
    common.publish(args.out, "frame", tables, draw(frame, first, reference.pf))


if __name__ == "__main__":
    main()
