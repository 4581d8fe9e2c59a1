"""Natural frequencies, resonance and yielding in an earthquake. Units: N, m, kg and s."""

from typing import Any

import numpy as np

from surrogel.checks import Array
from surrogel.structures import synthetic_record

from .common import Mechanical, Outputs, Variant, several, solved, stacked


def _chain(springs: Array) -> Array:
    """The stiffness of a shear building, (points, floors, floors)."""
    drifts = np.eye(len(springs)) - np.eye(len(springs), k=-1)
    return (drifts.T * springs.T[:, None]) @ drifts


def forbidden_bands(v: Variant) -> Mechanical:
    """Five natural frequencies must keep clear of two machines' speeds."""

    def solver(s0: Array, s1: Array, s2: Array, m0: Array, m1: Array) -> Outputs:
        masses = np.sqrt(np.array([m0, m0, m0, m1, m1]).T)
        matrix = _chain(np.array([s0, s1, s1, s2, s2])) / masses[:, None] / masses[..., None]
        return {"frequency": np.sqrt(np.linalg.eigvalsh(matrix)).T / (2 * np.pi)}

    variables = several("s", 3, lambda: v.lognormal(4e7, 0.07))
    variables |= several("m", 2, lambda: v.lognormal(3e4, 0.05))
    usual = solver(
        **{name: np.array([distribution.mean]) for name, distribution in variables.items()}
    )["frequency"]
    speeds = np.sqrt(usual[1:3, 0] * usual[2:4, 0])

    def margin(frequency: Array, slow: Array, fast: Array, k: float) -> Any:
        gaps = [abs(np.log(frequency / (f * s))) for f, s in zip((slow, fast), speeds, strict=True)]
        return np.minimum(gaps[0] / 1.8, gaps[1]).min(axis=0) - 0.03 / k

    variables |= {name: type(variables["s0"])(mean=1, cov=0.01) for name in ("slow", "fast")}
    return Mechanical(variables, solver, margin)


def _harmonic(springs: Array, masses: Array, damping: Array, speed: Array) -> Array:
    stiffness = _chain(springs) * (1 + 2j * damping[:, None, None])
    matrix = stiffness - (speed**2 * masses).T[:, None] * np.eye(len(masses))
    moved = solved(matrix, np.eye(len(masses))[:, -1:] * np.ones(len(speed)))
    return abs(np.diff(moved, axis=0, prepend=0))


def machine_floor(v: Variant) -> Mechanical:
    """Storey forces under a machine that runs well below the first frequency."""

    def solver(
        s0: Array, s1: Array, mass: Array, damping: Array, speed: Array, force: Array
    ) -> Outputs:
        springs = np.array([s0, s1, s1])
        drifts = _harmonic(springs, np.array([mass] * 3), damping, speed)
        return {"shear": force * springs * drifts}

    def margin(shear: Array, k: float, **x: Array) -> Any:
        return k * stacked(x, "R", 3) - shear

    variables = several("s", 2, lambda: v.lognormal(4e7, 0.08))
    variables |= {"mass": v.lognormal(3e4, 0.06), "damping": v.lognormal(0.04, 0.3)}
    variables |= {"speed": v.normal(8.5, 0.05), "force": v.load(2e4, 0.15)}
    variables |= {f"R{i}": v.lognormal(mean, 0.12) for i, mean in enumerate((6e4, 5.6e4, 5e4))}
    return Mechanical(variables, solver, margin)


def resonance(v: Variant) -> Mechanical:
    """The same building, with a machine whose speed may meet the first or second frequency."""

    def solver(stiffness: Array, mass: Array, damping: Array, speed: Array) -> Outputs:
        springs = np.array([stiffness] * 3)
        drifts = _harmonic(springs, np.array([mass] * 3), damping, speed)
        return {"shear": (speed / 27) ** 2 * (springs * drifts).max(axis=0)}

    distribution = v.lognormal(4e7, 0.08)
    variables = {
        "stiffness": distribution,
        "mass": type(distribution)(mean=7.5e-4 * distribution.mean, cov=0.06),
    }
    variables |= {"damping": v.lognormal(0.04, 0.25), "R": v.lognormal(6, 0.12)}
    variables |= {"speed": type(distribution)(mean=v.about(26, 0.04), cov=v.about(0.16))}
    return Mechanical(variables, solver, lambda shear, R, k: k * R - shear)


def yielding_building(v: Variant) -> Mechanical:
    """Peak drifts of two elastic-plastic storeys in a short record, by central differences."""
    record, dt = synthetic_record(peak=1.0, rng=int(v.rng.integers(1000))), 0.02
    strongest = record.times[np.argmax(abs(record.acceleration))]
    ground = np.interp(strongest + np.arange(-2, 3, dt), record.times, record.acceleration)

    def solver(stiffness: Array, strength: Array, damping: Array, pga: Array) -> Outputs:
        moved, speed, plastic, peaks = np.zeros((4, 2, len(pga)))
        limit = strength * np.array([[1.0], [0.65]])
        for shake in ground:
            drift = np.diff(moved, axis=0, prepend=0)
            elastic = np.clip(stiffness * (drift - plastic), -limit, limit)
            plastic, peaks = drift - elastic / stiffness, np.maximum(peaks, abs(drift))
            shear = 0.95 * elastic + 0.05 * stiffness * drift
            speed += dt * (np.diff(shear, axis=0, append=0) - pga * shake - 20 * damping * speed)
            moved += dt * speed
        return {"drift": peaks}

    variables = {"stiffness": v.lognormal(300, 0.12), "strength": v.lognormal(5, 0.1)}
    variables |= {"damping": v.lognormal(0.05, 0.25), "pga": v.lognormal(2.5, 0.3)}
    variables |= {"capacity": v.lognormal(0.06, 0.2)}
    return Mechanical(
        variables, solver, lambda drift, capacity, k: k * capacity - drift, samples=80_000
    )
