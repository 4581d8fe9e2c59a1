"""Five trusses under six methods."""

from matplotlib.figure import Figure

import surrogel as sg
from surrogel import plots

from . import common
from .five_trusses import TRUSSES

# The first is the reference. It stops at its cov, so a rarer failure takes more runs.
METHODS = {
    "monte_carlo": {"target_cov": 0.015},
    "form": {},
    "sorm": {},
    "subset_simulation": {},
    "importance_sampling": {},
    "hybrid": {},
}


def cell(result: sg.Estimate, reference: sg.Estimate) -> str:
    error = "" if result is reference else f" ({result.pf / reference.pf - 1:+.1%})"
    return f"{common.flagged(result)}{error}, {result.calls:,}"


def main(argv: list[str] | None = None) -> None:
    args = common.parser(__doc__).parse_args(argv)
    figure = Figure(figsize=(9, 14), layout="constrained")
    columns = []
    for (name, problem), ax in zip(TRUSSES.items(), figure.subplots(len(TRUSSES)), strict=True):
        comparison = sg.compare(problem(), methods=METHODS, rng=args.seed)
        reference = comparison.results["monte_carlo"]
        columns.append([cell(result, reference) for result in comparison.results.values()])
        plots.comparison(comparison, ax=ax).set_title(f"{name} truss")
    table = common.markdown(["Pf (error), calls", *TRUSSES], zip(METHODS, *columns, strict=True))
    common.publish(args.out, "trusses", [table], figure)


if __name__ == "__main__":
    main()
