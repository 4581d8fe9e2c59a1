"""FORM, SORM, Monte Carlo and subset simulation beside OpenTURNS, on the same Python function.

Needs surrogel and experiments/peers/requirements.txt in one environment:
python -m experiments.beside_openturns
"""

import math
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot

import surrogel as sg

from .peers.problems import marginal
from .reference import case, records

TIMED = ("parabola", "two_dof_oscillator", "truss_23_bar", "rp54")
SAMPLES, LEVEL_SAMPLES, REPEATS = 1_000_000, 20_000, 3
# OpenTURNS gets the faster of these.
BLOCK_SIZES = (2_000, 20_000)

MEMORY_RUN = """
import surrogel as sg
from experiments.reference import case
print(sg.monte_carlo(case("parabola").problem, target_cov=None, max_calls=10**8, rng=0))
print(*(line for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def distribution(spec: dict[str, Any]) -> Any:
    """OpenTURNS's own class, so that it is not slowed by a wrapper."""
    mean, std = spec.get("mean"), spec.get("std")
    match spec["distribution"]:
        case "normal":
            return ot.Normal(mean, std)
        case "lognormal":
            return ot.LogNormalMuSigma(mean, std).getDistribution()
        case "gumbel":
            return ot.GumbelMuSigma(mean, std).getDistribution()
        case "exponential":
            return ot.Exponential(1 / spec["std"], spec["mean"] - spec["std"])
        case "uniform":
            return ot.Uniform(spec["lower"], spec["upper"])
    frechet = marginal(spec)
    return ot.Frechet(frechet.kwds["scale"], frechet.args[0])


class Peer:
    """A reference problem in OpenTURNS, with its calls counted."""

    def __init__(self, name: str) -> None:
        self.problem, self.calls = case(name).problem, 0
        self.joint = ot.JointDistribution(
            list(map(distribution, records()[name]["variables"].values()))
        )
        model = ot.PythonFunction(self.joint.getDimension(), 1, func_sample=self.margin)
        # Its default steps are absolute, which fails on a modulus in pascals; these are relative.
        spread, evaluation = self.joint.getStandardDeviation(), model.getEvaluation()
        model.setGradient(ot.CenteredFiniteDifferenceGradient(spread * 1e-5, evaluation))
        model.setHessian(ot.CenteredFiniteDifferenceHessian(spread * 1e-3, evaluation))
        output = ot.CompositeRandomVector(model, ot.RandomVector(self.joint))
        self.event = ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0)

    def margin(self, x: Any) -> Any:
        columns = np.asarray(x).T
        self.calls += columns.shape[1]
        inputs = dict(zip(self.problem.joint.names, columns, strict=True))
        return np.reshape(self.problem.limit_state(**inputs), (-1, 1))

    def first_order(self, method: Any) -> Any:
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(self.joint.getMean())
        algorithm = method(solver, self.event)
        algorithm.run()
        return algorithm.getResult()

    def simulate(self, subset: bool, block: int) -> tuple[float, float, int]:
        if subset:
            algorithm = ot.SubsetSampling(self.event)
            algorithm.setConditionalProbability(0.1)
        else:
            algorithm = ot.ProbabilitySimulationAlgorithm(self.event, ot.MonteCarloExperiment())
            algorithm.setMaximumCoefficientOfVariation(0.0)
        algorithm.setBlockSize(block)
        algorithm.setMaximumOuterSampling((LEVEL_SAMPLES if subset else SAMPLES) // block)
        self.calls = 0
        ot.RandomGenerator.SetSeed(0)
        algorithm.run()
        result = algorithm.getResult()
        return result.getProbabilityEstimate(), result.getStandardDeviation(), self.calls


def first_order() -> None:
    print(
        "| problem | β | OpenTURNS β | calls | without probes | OpenTURNS calls | Breitung ratio |"
    )
    print("|---" * 7 + "|")
    ratios = []
    for name, record in records().items():
        if "design_points" not in record:
            continue
        peer = Peer(name)
        ours, bare = sg.form(peer.problem), sg.form(peer.problem, probe=False)
        try:
            beta = peer.first_order(ot.FORM).getHasoferReliabilityIndex()
        except (RuntimeError, TypeError):
            beta = math.nan
        calls, ratio = peer.calls, math.nan
        if ours.converged and abs(beta - record["design_points"][0]["beta"]) < 0.003:
            ratios.append((ours.calls / calls, bare.calls / calls))
            ratio = breitung_ratio(peer)
        row = [name, f"{ours.beta:.4f}", f"{beta:.4f}", ours.calls, bare.calls, calls]
        print("|", " | ".join(map(str, row)), f"| {ratio:.3f} |")
    probing, bare_ratio = map(statistics.geometric_mean, zip(*ratios, strict=True))
    print(f"\nCalls over OpenTURNS's, geometric mean of the {len(ratios)} that both solve: ")
    print(f"{probing:.2f}, and {bare_ratio:.2f} without probes.\n")


def breitung_ratio(peer: Peer) -> float:
    """Ours over theirs, where there is one design point and both apply the formula."""
    ours = sg.sorm(peer.problem)
    try:
        theirs = peer.first_order(ot.SORM).getEventProbabilityBreitung()
    except (RuntimeError, TypeError):
        return math.nan
    return ours.breitung / theirs if ours.breitung and len(ours.design_points) == 1 else math.nan


def fastest(function: Callable[..., Any], *args: Any, **options: Any) -> tuple[float, Any]:
    seconds = []
    for _ in range(REPEATS):
        began = time.process_time()
        answer = function(*args, **options)
        seconds.append(time.process_time() - began)
    return min(seconds), answer


def samplers() -> None:
    print("| method | problem | CPU s | OpenTURNS CPU s | calls | its calls | Pf gap in std |")
    print("|---" * 7 + "|")
    for method, options in (
        (sg.monte_carlo, {"max_calls": SAMPLES}),
        (sg.subset_simulation, {"samples": LEVEL_SAMPLES}),
    ):
        for name in TIMED:
            peer = Peer(name)
            seconds, ours = fastest(method, peer.problem, target_cov=None, rng=0, **options)
            subset = method is sg.subset_simulation
            theirs, (pf, std, calls) = min(fastest(peer.simulate, subset, b) for b in BLOCK_SIZES)
            gap = (ours.pf - pf) / math.hypot(std, ours.cov * ours.pf)
            print(
                f"| {ours.method} | {name} | {seconds:.3f} | {theirs:.3f} | {ours.calls:,} "
                f"| {calls:,} | {gap:+.1f} |",
                flush=True,
            )


def memory() -> None:
    """Prints the peak resident size (VmHWM, Linux) of a process without OpenTURNS."""
    subprocess.run([sys.executable, "-c", MEMORY_RUN], check=True)


def main() -> None:
    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    memory()
    first_order()
    samplers()


if __name__ == "__main__":
    main()
