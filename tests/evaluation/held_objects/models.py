"""Models that hold surrogel's own objects. `journals.zip` has their journals from two releases.

Each takes a number that changes the held object, and so the model. To write the journals, with
Python 3.11, put the release on the path and run this file:

    git archive dbce257 surrogel | tar -x -C /tmp/dbce257
    PYTHONPATH=/tmp/dbce257 python models.py dbce257
"""

import functools
import sys
import tempfile
import zipfile
from pathlib import Path

from scipy import stats

import surrogel as sg

RUNS = 8


def normal(k):
    load = sg.Normal(mean=2 * k, std=0.5)
    return lambda R: R - load.mean


def method(k):
    quantile = sg.Gumbel(mean=2 * k, std=0.5).ppf
    return lambda R: R - quantile(0.9)


def families(k):
    kinds = sg.LogNormal, sg.Weibull, sg.Frechet, sg.Gamma, sg.Exponential, sg.Rayleigh
    loads = {kind.__name__: kind(mean=k, std=0.2) for kind in kinds}
    loads["uniform"] = sg.Uniform(lower=0, upper=2)
    loads["beta"] = sg.Beta(mean=1, std=0.2, lower=0, upper=2)
    loads["gev"] = sg.GEV(mean=1, std=0.2, shape=0.1)
    return lambda R: R - sum(load.mean for load in loads.values()) / 4


def truncated(k):
    load = sg.Truncated(sg.Normal(mean=2, std=0.5), lower=k)
    return lambda R: R - load.lower


def of_scipy(k):
    load = sg.Distribution(stats.norm(2 * k, 0.5))
    return lambda R: R - load.mean


def design(k):
    depth = sg.Design(1, 3 * k, cov=0.1, distribution=sg.LogNormal)
    return lambda R: R - depth.upper


def _inner(a, c):
    return a - c


def problem(k):
    variables = {"a": sg.Normal(mean=2 * k, std=1), "b": sg.Normal(mean=1, std=1), "c": 2}
    held = sg.Problem(variables, _inner, correlation={("a", "b"): 0.5})
    return lambda R: R - held.variables["a"].mean


def problem_of_a_system(k):
    variables = {"a": sg.Normal(mean=2, std=1), "c": 2.0 * k}
    held = sg.Problem(variables, sg.parallel(_inner, lambda a: a))
    return lambda R: R - held.variables["c"]


def design_problem(k):
    variables = {"a": sg.Normal(mean=2, std=0.1), "n": 2}
    held = sg.DesignProblem(
        {"c": sg.Design(0.5, k)}, variables, lambda c: c, {"g": _inner}, target_beta=2
    )
    return lambda R: R - held.design["c"].upper


def truss(k):
    nodes = {"A": (0, 0), "B": (4, 0), "C": (2, 2 * k)}
    held = sg.structures.Truss(nodes, [("A", "C"), ("B", "C")], {"A": "xy", "B": "xy"})
    return lambda R: R - held.lengths[0]


def own_attribute(k):
    load = sg.Normal(mean=2, std=0.5)
    load.factor = k
    return lambda R: R - load.factor * load.mean


def command(k):
    """Its derived value holds a distribution, and its margin a Problem."""
    load = sg.Normal(mean=2 * k, std=0.5)
    held = sg.Problem({"a": sg.Normal(mean=1, std=1), "c": 0.5}, _inner)
    return sg.Command(
        ["echo", "{{net}}"],
        outputs={"y": {"regex": "(.+)"}},
        derived={"net": lambda R: R - load.mean},
        margin=lambda y: y - held.variables["c"],
    )


def newer_variables(k):
    base = sg.Normal(mean=k, std=0.2, nominal=1.2, unit="kN", note="wind")
    loads = [sg.Maximum(base, 5), sg.Minimum(base, 5), sg.Mixture([base, base], [0.3, 0.7])]
    loads += [sg.Discrete([1, 2], [0.5, 0.5]), sg.RandomField(base, [0.0, 1.0], 1.0)]
    return lambda R: R - loads[0].base.mean


def _given(a):
    return stats.norm(a, 1)


def newer_problem(k):
    variables = {name: sg.Normal(mean=2, std=1) for name in "ab"}
    variables |= {"c": sg.Conditional(_given), "n": sg.Discrete([1, 2], [0.5, 0.5])}
    copula = sg.Copula("clayton", 0.3 * k)
    model = sg.Model(lambda a: {"u": a}, lambda u, c: u - c)
    held = sg.Problem(variables, model, correlation={("a", "b"): copula})
    return lambda R: R - copula.tau - len(held.variables)


def _solver(held, R):
    return {"u": R - held.variables["a"].mean}


def solver(k):
    held = sg.Problem({"a": sg.Normal(mean=2 * k, std=1), "c": 1.0}, _inner)
    return sg.Model(functools.partial(_solver, held), lambda u: u)


OF_BOTH = [normal, method, families, truncated, of_scipy, design, problem, problem_of_a_system]
OF_BOTH += [design_problem, truss, own_attribute, command]
MODELS = {"dbce257": OF_BOTH, "1ea6a2e": [*OF_BOTH, newer_variables, newer_problem, solver]}


def problem_of(model, k=1):
    return sg.Problem({"R": sg.Normal(mean=4, std=1)}, model(k))


def analyse(model, journal, k=1):
    return sg.monte_carlo(problem_of(model, k), max_calls=RUNS, rng=0, journal=journal)


def update(journal):
    """The evidence has a solver of its own, whose journal is named after its fingerprint."""
    evidence = [sg.Survived(solver(1))]
    return sg.update(problem_of(normal), evidence, rng=0, journal=journal, max_calls=30)


if __name__ == "__main__":
    release = sys.argv[1]
    archive = zipfile.ZipFile(Path(__file__).with_name("journals.zip"), "a", zipfile.ZIP_DEFLATED)
    with archive, tempfile.TemporaryDirectory() as folder:
        for each in MODELS[release]:
            analyse(each, Path(folder, f"{each.__name__}.journal"))
        if hasattr(sg, "update"):
            update(Path(folder, "update.journal"))
        for file in sorted(Path(folder).glob("*.journal")):
            archive.write(file, f"{release}/{file.name}")
