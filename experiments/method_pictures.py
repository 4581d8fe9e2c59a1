"""The pictures of docs/explanation/method.md, drawn from the inside of one real analysis.

python -m experiments.method_pictures [FOLDER]

By default it replaces the pictures in docs/pictures.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import integrate

import surrogel as sg
from surrogel.active.estimation.design_points import BOX, FailureSurface
from surrogel.active.estimation.estimator import PfEstimate
from surrogel.active.stopping import IntervalRule
from surrogel.checks import Array
from surrogel.methods.hybrid import summary
from surrogel.methods.hybrid.question import EXPLORATIONS
from surrogel.plots import canvas
from surrogel.plots.canvas import BLUE, GOLD, GREY, INK, RED
from surrogel.plots.surfaces import FAILED_AREA, MPP, RUN_STYLES
from surrogel.results.hybrid import HybridResult
from surrogel.search import optima

# A round steel bar of 40 mm, in mm², mm³ and MPa.
AREA, TORSION_MODULUS, YIELD_STRESS = 1257, 12566, 355
TORQUE = sg.Normal(mean=0.1, std=0.6, unit="kNm")
TENSION = sg.LogNormal(mean=240, cov=0.12, unit="kN")
GRID = np.meshgrid(np.linspace(-3.2, 3.2, 200), np.linspace(120, 480, 200))
SHOWN_SAMPLES = 1500
FOLDER = Path(__file__).parents[1] / "docs" / "pictures"
# The frame around a run that tests the surrogate.
EXPLORATION: dict[str, Any] = {"marker": "D", "s": 75, "facecolors": "none", "edgecolors": INK}


def margin(T: Any, N: Any) -> Any:
    normal_stress = 1e3 * N / AREA
    shear_stress = 1e6 * T / TORSION_MODULUS
    return YIELD_STRESS - np.sqrt(normal_stress**2 + 3 * shear_stress**2)


PROBLEM = sg.Problem({"T": TORQUE, "N": TENSION}, margin)


def exact_pf() -> float:
    """Integrate, over the tension, the chance that the torque exceeds what the bar has left."""

    def failing_density(N: float) -> float:
        shear_left = np.sqrt((YIELD_STRESS**2 - (1e3 * N / AREA) ** 2) / 3)
        torque_left = shear_left * TORSION_MODULUS / 1e6
        return float(TENSION.pdf(N) * (TORQUE.cdf(-torque_left) + 1 - TORQUE.cdf(torque_left)))

    squash_load = YIELD_STRESS * AREA / 1e3
    return float(integrate.quad(failing_density, 0, squash_load)[0] + 1 - TENSION.cdf(squash_load))


@dataclass
class Fit:
    """The runs so far, which of them are explorations, and the surrogate's g on the grid."""

    runs: Array
    is_exploration: np.ndarray
    g: Array

    @classmethod
    def of(cls, estimate: PfEstimate) -> "Fit":
        """Evaluate the surrogate now, since the next run refits it in place."""
        points = np.column_stack([values.ravel() for values in GRID])
        g = estimate.emulator.g(PROBLEM.joint.to_u(points))
        is_exploration = np.isin(estimate.runs.stages, list(EXPLORATIONS))
        return cls(estimate.runs.x, is_exploration, g.reshape(GRID[0].shape))


@dataclass
class Recording:
    """An analysis, with each of its fits, its last estimate and some of its weighted samples."""

    result: HybridResult
    fits: list[Fit]
    estimate: PfEstimate
    samples: Array
    weights: Array


def record() -> Recording:
    fits, decide = [], IntervalRule.__call__

    def recorded_decision(rule: IntervalRule, recent: list[PfEstimate], runs: Any) -> bool:
        fits.append(Fit.of(recent[-1]))
        return decide(rule, recent, runs)

    with (
        mock.patch.object(IntervalRule, "__call__", recorded_decision),
        mock.patch.object(summary, "findings", wraps=summary.findings) as findings,
    ):
        result = sg.analyze(PROBLEM, rng=0)
    _, estimate, simulation, *_ = findings.call_args.args
    samples = PROBLEM.joint.to_x(simulation.u[:SHOWN_SAMPLES])
    weights = simulation.weights[:SHOWN_SAMPLES]
    return Recording(result, [*fits, Fit.of(estimate)], estimate, samples, weights)


def fireflies(estimate: PfEstimate) -> tuple[Array, Array]:
    """Search for the most probable points. Return the swarm's first and last places."""
    swarms = []

    def recorded_flight(landscape: Any, start: Array, *rest: Any) -> Any:
        end, brightness = fly(landscape, start, *rest)
        swarms.extend([start, end])
        return end, brightness

    fly = optima.fly
    surface = FailureSurface(estimate.emulator, estimate.density.modes)
    with mock.patch.object(optima, "fly", recorded_flight):
        surface.peaks(estimate.density, estimate.population, None, np.random.default_rng(0))
    first, last = (PROBLEM.joint.to_x(BOX * (2 * in_unit_cube - 1)) for in_unit_cube in swarms)
    return first, last


def panels(count: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(max(3.7 * count, 7.4), 3.9), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def draw_fit(ax: Axes, fit: Fit, title: str) -> None:
    """Shade where the surrogate fails, in the plane of the two loads."""
    ax.contourf(*GRID, fit.g, levels=[-np.inf, 0], colors=[RED], alpha=0.13)
    ax.contour(*GRID, fit.g, levels=[0], colors=[RED], linewidths=1.4)
    ax.fill([], [], label="failure, by the surrogate", **FAILED_AREA)
    ax.set(xlim=(GRID[0].min(), GRID[0].max()), ylim=(GRID[1].min(), GRID[1].max()))
    ax.set(xlabel="torque T (kNm)", ylabel="tension N (kN)", title=title)


def draw_density(ax: Axes) -> None:
    density = TORQUE.pdf(GRID[0]) * TENSION.pdf(GRID[1])
    levels = density.max() * np.array([1e-3, 1e-2, 1e-1, 0.5])
    ax.contour(*GRID, density, levels=levels, colors=[GREY], linewidths=0.7)
    ax.plot([], [], color=GREY, linewidth=0.7, label="equal probability density")


def with_legend(figure: Figure, ax: Axes) -> Figure:
    entries = ax.get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=5, frameon=False, fontsize="small")
    return figure


def surrogate_picture(recording: Recording) -> Figure:
    figure, axes = panels(3)
    first, last = recording.fits[0], recording.fits[-1]
    early = recording.fits[len(recording.fits) // 2]
    for ax, fit in zip(axes, (first, early, last), strict=True):
        draw_fit(ax, fit, f"After {len(fit.runs)} runs")
        ax.contour(*GRID, margin(*GRID), levels=[0], colors=[INK], linestyles="--", linewidths=1)
        ax.plot([], [], "--", color=INK, linewidth=1, label="true failure surface")
        fails = margin(*fit.runs.T) <= 0
        ax.scatter(*fit.runs[~fails].T, label="safe run", zorder=3, **RUN_STYLES[False][1])
        ax.scatter(*fit.runs[fails].T, label="failing run", zorder=3, **RUN_STYLES[True][1])
        tests = fit.runs[fit.is_exploration]
        ax.scatter(*tests.T, label="exploration (test) run", linewidths=0.7, **EXPLORATION)
    return with_legend(figure, axes[-1])


def firefly_picture(recording: Recording) -> Figure:
    figure, axes = panels(2)
    swarms = fireflies(recording.estimate)
    for ax, swarm, title in zip(axes, swarms, ("At the start", "At the end"), strict=True):
        draw_fit(ax, recording.fits[-1], title)
        draw_density(ax)
        ax.scatter(*swarm.T, s=16, color=BLUE, linewidths=0, label="firefly", zorder=3)
    points = np.array([[point.x["T"], point.x["N"]] for point in recording.result.mpps])
    axes[-1].scatter(*points.T, label="most probable point", zorder=4, **MPP)
    return with_legend(figure, axes[-1])


def sample_picture(recording: Recording) -> Figure:
    figure, (left, right) = panels(2)
    fit = recording.fits[-1]
    plain = PROBLEM.joint.to_x(np.random.default_rng(0).standard_normal((SHOWN_SAMPLES, 2)))
    # The area of a dot is in proportion to its weight, on one scale for both panels.
    weighted_areas = 7 * recording.weights / recording.weights.mean()
    for ax, samples, areas, name in (
        (left, plain, np.full(SHOWN_SAMPLES, 7.0), "Monte Carlo"),
        (right, recording.samples, weighted_areas, "Weighted samples"),
    ):
        fails = recording.estimate.emulator.g(PROBLEM.joint.to_u(samples)) <= 0
        draw_fit(ax, fit, f"{name}: {fails.sum()} of {SHOWN_SAMPLES:,} fail")
        for chosen, colour, label in ((~fails, BLUE, "safe"), (fails, RED, "failing")):
            visible_areas = np.maximum(areas[chosen], 2.5)
            ax.scatter(*samples[chosen].T, s=visible_areas, color=colour, linewidths=0, alpha=0.6)
            ax.scatter([], [], s=12, color=colour, linewidths=0, label=f"{label} sample")
    return with_legend(figure, right)


def importance_picture(recording: Recording) -> Figure:
    figure, axes = panels(2)
    for ax, name, variable, values, label in (
        (axes[0], "T", TORQUE, GRID[0][0], "torque T (kNm)"),
        (axes[1], "N", TENSION, GRID[1][:, 0], "tension N (kN)"),
    ):
        highest = variable.pdf(values).max()
        at_failure = recording.result.mpps[0].x[name]
        ratio = float(variable.pdf(at_failure) / highest)
        ax.plot(values, variable.pdf(values) / highest, color=BLUE, label="probability density")
        ax.axhline(1, color=GREY, linewidth=0.7)
        ax.vlines(at_failure, ratio, 1, color=GOLD, linewidth=3, label="drop in density")
        ax.scatter(at_failure, ratio, label="value at the most probable point", zorder=4, **MPP)
        ax.set(xlabel=label, ylabel="share of the highest density")
        ax.set_title(f"The density of {name} drops by {1 - ratio:.2f}")
        canvas.grid(ax)
    return with_legend(figure, axes[-1])


PICTURES = {
    "surrogate": surrogate_picture,
    "samples": sample_picture,
    "fireflies": firefly_picture,
    "importance": importance_picture,
}


def draw(folder: Path) -> Recording:
    recording = record()
    folder.mkdir(parents=True, exist_ok=True)
    for name, picture in PICTURES.items():
        picture(recording).savefig(folder / f"method-{name}.png", dpi=110)
    return recording


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=FOLDER)
    print(draw(parser.parse_args().folder).result)
    print(f"By quadrature, Pf is {exact_pf():.4g}.")
