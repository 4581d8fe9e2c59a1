"""The five trusses under other distribution families of equal mean and standard deviation."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

import surrogel as sg

from . import common
from .five_trusses import TRUSSES


def beta(*, mean: float, std: float) -> sg.Distribution:
    return sg.Beta(mean=mean, std=std, lower=mean - 4 * std, upper=mean + 4 * std)


FAMILIES: dict[str, Callable[..., sg.Distribution]] = {
    "normal": sg.Normal,
    "lognormal": sg.LogNormal,
    "gamma": sg.Gamma,
    "beta, ±4 std": beta,
    "Gumbel": sg.Gumbel,
    "GEV, shape 0.1": partial(sg.GEV, shape=0.1),
    "exponential": sg.Exponential,
    "Rayleigh": sg.Rayleigh,
}
SCOPES: dict[str, Callable[[str], bool]] = {
    "loads": lambda name: name.startswith(("P", "q")),
    "all variables": lambda name: True,
}


def refitted(
    problem: sg.Problem, family: Callable[..., sg.Distribution], changes: Callable[[str], bool]
) -> sg.Problem:
    """``problem`` with ``family`` for each random variable whose name ``changes`` accepts."""
    changed = {
        name: family(mean=variable.mean, std=variable.std)
        for name, variable in problem.variables.items()
        if isinstance(variable, sg.Distribution) and changes(name)
    }
    return sg.Problem({**problem.variables, **changed}, problem.limit_state, vectorized=True)


def main(argv: list[str] | None = None) -> None:
    args, tables = common.parser(__doc__).parse_args(argv), []
    figure = Figure(figsize=(13, 5), layout="constrained")
    for (scope, changes), ax in zip(SCOPES.items(), figure.subplots(1, 2), strict=True):
        columns = []
        for (name, problem), marker in zip(TRUSSES.items(), "osD^v", strict=True):
            # Subset simulation needs no design point; with skewed loads there can be several.
            results = [
                sg.subset_simulation(
                    refitted(problem(), family, changes), target_cov=0.05, rng=args.seed
                )
                for family in FAMILIES.values()
            ]
            columns.append([common.flagged(result) for result in results])
            pf = [result.pf if result.converged else float("nan") for result in results]
            ax.semilogx(pf, list(FAMILIES), marker, label=name)
        ax.set(xlabel="Pf", title=f"Family of {scope}")
        ax.invert_yaxis()
        ax.grid(alpha=0.3)
        header = [f"family of {scope}", *TRUSSES]
        tables.append(common.markdown(header, zip(FAMILIES, *columns, strict=True)))
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center", title="truss")
    common.publish(args.out, "families", tables, figure)


if __name__ == "__main__":
    main()
