"""The variants of the mechanical models, and their reference Pf by Monte Carlo on the true model.

    OMP_NUM_THREADS=1 python -m experiments.mechanical.references --variants 0 8

The variables are drawn from mixtures that hold their own distribution, and weighted. Each run of
the solver is paired with several draws of the variables that only the margin reads.
"""

import argparse
import functools
import inspect
import itertools
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import optimize

from surrogel.checks import Array
from surrogel.model.joint.distribution import JointDistribution
from surrogel.sampling.mixture import NormalMixture, defensive, resample

from ..benchmark import VERSION, Row, read_rows, run_jobs
from ..reference import DATA
from . import dynamics, limits, programs, statics
from .common import Mechanical, Variant

SMOOTH = (
    *(statics.girder, statics.ten_bar, statics.space_tower, statics.section_forces),
    *(statics.storey_drifts, statics.continuous_beam, statics.corroding_tie, statics.field_beam),
    *(statics.footing, limits.beam_column, limits.stiffened_panel, limits.mechanisms),
    *(limits.slip_circles, limits.retaining_wall, limits.bolt_group, dynamics.forbidden_bands),
    *(dynamics.machine_floor, programs.calculix_bracket, programs.opensees_portal),
)
ROUGH = (
    *(statics.noisy_mesh, statics.floating_mesh, limits.collapse_load, limits.least_safety_factor),
    *(limits.fibre_bundle, dynamics.resonance, dynamics.yielding_building),
)
MODELS = {build.__name__: build for build in (*SMOOTH, *ROUGH)}
RECORDED = DATA / "benchmark" / "mechanical_references.jsonl"
# A reference stops at this cov, or at its model's number of samples.
COV = 0.005
# Of the limit k: the variant itself, and with the limit lowered and raised.
FACTORS = (1.0, 0.9, 1.1)


def variant(name: str, number: int) -> Mechanical:
    return MODELS[name](Variant([zlib.crc32(name.encode()), number]))


@functools.cache
def recorded() -> dict[tuple[str, int], Row]:
    return {(row["problem"], row["variant"]): row for row in read_rows(RECORDED)}


def least(margins: object) -> Array:
    """The series system of what a margin returns for several points."""
    parts = margins.values() if isinstance(margins, dict) else [margins]
    return np.min([np.atleast_2d(part).min(axis=0) for part in parts], axis=0)


def named(function: object, values: dict[str, object]) -> dict[str, object]:
    parameters = inspect.signature(function).parameters.values()
    if any(p.kind is p.VAR_KEYWORD for p in parameters):
        return values
    return {p.name: values[p.name] for p in parameters}


def as_one(model: Mechanical) -> Callable[..., Array]:
    """The solver and the margin as one function, which returns the least margin."""

    def margin(**x: object) -> Array:
        outputs = model.solver(**named(model.solver, x))
        return least(model.margin(**named(model.margin, x | outputs)))

    return margin


def least_margin(model: Mechanical, k: float) -> tuple[JointDistribution, Callable[[Array], Array]]:
    """The joint distribution, and that function of its points as rows."""
    joint = JointDistribution(model.variables, model.correlation)
    return joint, lambda x: as_one(model)(k=k, **joint.columns(x))


class _Sample:
    """Runs of the solver, each with ``repeats`` draws of the other variables."""

    def __init__(
        self,
        model: Mechanical,
        proposals: list[NormalMixture],
        size: int,
        repeats: int,
        rng: np.random.Generator,
    ) -> None:
        read = named(model.solver, model.variables)
        joint = JointDistribution(read, model.correlation)
        others = JointDistribution({k: v for k, v in model.variables.items() if k not in read})
        self.u, weights = proposals[0].draw(size, rng)
        self.v, inner = proposals[1].draw(size * repeats, rng)
        self.weights = weights * inner.reshape(repeats, size)
        inputs = dict(zip(joint.names, joint.to_x(self.u).T, strict=True))
        self.margin, self.known = model.margin, inputs | model.solver(**inputs)
        self.draws = [
            dict(zip(others.names, x.T, strict=True))
            for x in np.split(others.to_x(self.v), repeats)
        ]

    def failed(self, k: float) -> Array:
        """The weight of each pair that fails, (repeats, runs)."""
        values = (named(self.margin, self.known | draw | {"k": k}) for draw in self.draws)
        return self.weights * [least(self.margin(**v)) <= 0 for v in values]

    def terms(self, k: float) -> Array:
        return self.failed(k).mean(axis=0)

    def limit(self, pf: float) -> float:
        def excess(log: float) -> float:
            return self.terms(np.exp(log)).mean() - pf

        return float(np.exp(optimize.bisect(excess, -5, 5, xtol=5e-3)))


def reference(name: str, number: int) -> Row:
    model, rng = variant(name, number), np.random.default_rng([number, zlib.crc32(name.encode())])
    aim, dim = 10 ** rng.uniform(-4, -2.2), len(named(model.solver, model.variables))
    size, wide = min(model.samples // 10, 4000), (dim, len(model.variables) - dim)
    repeats, proposal = 8 if size == 4000 else 100, [defensive(dim, aim) for dim in wide]
    for _ in range(4):
        sample = _Sample(model, proposal, size, repeats, rng)
        k = float(f"{sample.limit(aim):.3g}")
        rows = resample(sample.failed(k).ravel(), 2000, rng)
        proposal = [
            NormalMixture.around(u, 10, rng).scaled(0.7) + defensive(u.shape[1], aim).scaled(0.3)
            for u in (sample.u[rows % size], sample.v[rows])
        ]
    terms = np.empty((len(FACTORS), 0))
    while terms.shape[1] < model.samples:
        sample = _Sample(model, proposal, size, repeats, rng)
        terms = np.hstack([terms, [sample.terms(k * factor) for factor in FACTORS]])
        covs = terms.std(axis=1) / terms.mean(axis=1) / np.sqrt(terms.shape[1])
        if covs[0] <= COV:
            break
    return {
        **{"version": VERSION, "problem": name, "variant": number, "k": k, "runs": terms.shape[1]},
        "pf": [float(f"{pf:.5g}") for pf in terms.mean(axis=1)],
        "cov": covs.round(4).tolist(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--variants", nargs=2, type=int, default=(0, 8), metavar=("FIRST", "END"))
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--out", type=Path, default=RECORDED)
    options = parser.parse_args()
    run_jobs(reference, list(itertools.product(options.models, range(*options.variants))), options)


if __name__ == "__main__":
    main()
