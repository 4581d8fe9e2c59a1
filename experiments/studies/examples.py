"""The three numerical examples of the hybrid paper, beside the figures that it prints."""

from collections.abc import Iterable

from matplotlib.figure import Figure

import surrogel as sg
from surrogel import plots

from ..reference import case
from . import common

# Tables 1, 2 and 4 of the paper: most probable point, importance factors, β and Pf.
PRINTED = {
    "parabola": ((-2.7415, 0.9634), (0.9347, 0.355), 2.9056, "0.00183"),
    "exponential": ((-2.5478, 0.9236), (0.938, 0.345), 2.71, "0.003364"),
    "cantilever": ((0.001112514, 165.7882), (0.162, 0.986), 2.331, "0.009876"),
}


def cells(x: Iterable[float], importance: Iterable[float], beta: float) -> list[str]:
    point, factors = ", ".join(f"{v:.4g}" for v in x), ", ".join(f"{v:.3f}" for v in importance)
    return [point, factors, f"{beta:.3f}"]


def main(argv: list[str] | None = None) -> None:
    args, rows = common.parser(__doc__).parse_args(argv), []
    figure = Figure(figsize=(16, 5), layout="constrained")
    for place, (name, (*printed, pf)) in enumerate(PRINTED.items(), 1):
        example = case(name)
        mpp, beta = example.record["mpp"], example.record["design_points"][0]["beta"]
        true = cells(mpp["x"].values(), mpp["importance"], beta)
        rows.append([name, "true", *true, f"{example.pf:.3g}", ""])
        rows.append(["", "printed", *cells(*printed), pf, "over 60"])
        for label, preset in (("paper's preset", "paper"), ("hybrid", "default")):
            result = sg.analyze(example.problem, preset=preset, rng=args.seed)
            found = ["none", "", ""]
            if result.mpp:
                found = cells(result.mpp.x.values(), result.importance.values(), result.mpp.beta)
            rows.append(["", label, *found, common.flagged(result), result.calls])
        plots.surface(result, ax=figure.add_subplot(1, len(PRINTED), place)).set_title(name)
    header = ["example", "source", "most probable point", "importance", "its β", "Pf", "calls"]
    common.publish(args.out, "examples", [common.markdown(header, rows)], figure)


if __name__ == "__main__":
    main()
