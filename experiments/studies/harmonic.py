"""A one-storey steel frame under a harmonic force: does a plastic hinge form in a column?"""

import numpy as np
from matplotlib.figure import Figure

import surrogel as sg
from surrogel import plots
from surrogel.checks import Array

from . import common

# In kgf, cm and s.
GRAVITY, HEIGHT = 981.0, 400.0
OMEGA = 3.9  # rad/s; our choice, since the paper gives none


def moment(W: Array, E: Array, P: Array, I: Array, xi: Array) -> Array:
    """The steady amplitude of the end moments of two fixed columns under a rigid beam."""
    tuning = OMEGA**2 * (W / GRAVITY) / (24 * E * I / HEIGHT**3)
    return P * HEIGHT / 4 / np.sqrt((1 - tuning) ** 2 + 4 * xi**2 * tuning)


def problem() -> sg.Problem:
    variables = {
        "W": sg.Normal(mean=50_000, cov=0.2),
        "E": sg.LogNormal(mean=2.1e6, cov=0.05),
        "P": sg.LogNormal(mean=1000, cov=0.2),
        "I": sg.LogNormal(mean=2140, cov=0.1),
        "xi": sg.LogNormal(mean=0.05, cov=0.1),
        "Z": sg.LogNormal(mean=249, cov=0.1),
        "Fy": sg.LogNormal(mean=2400, cov=0.05),
    }
    hinge = sg.Model(
        lambda W, E, P, I, xi: {"M": moment(W, E, P, I, xi)}, margin=lambda M, Z, Fy: Z * Fy - M
    )
    return sg.Problem(variables, hinge, vectorized=True)


def main(argv: list[str] | None = None) -> None:
    args, frame = common.parser(__doc__).parse_args(argv), problem()
    hybrid, form = sg.analyze(frame, rng=args.seed), sg.form(frame, rng=args.seed)
    results = {
        "Monte Carlo": sg.monte_carlo(frame, target_cov=0.01, rng=args.seed),
        "hybrid": hybrid,
        "paper's preset": sg.analyze(frame, preset="paper", rng=args.seed),
        "FORM": form,
    }
    figure = Figure(figsize=(12, 4.5), layout="constrained")
    for plot, ax in zip([plots.surface, plots.importance], figure.subplots(1, 2), strict=True):
        plot(hybrid, ax=ax)
    tables = [common.methods_table(results), common.ranking_table(hybrid, form)]
    common.publish(args.out, "harmonic", tables, figure)


if __name__ == "__main__":
    main()
