"""Trusses, frames, beams and fields. Units: N, m and Pa."""

from typing import Any

import numpy as np

import surrogel as sg
from surrogel.checks import Array
from surrogel.structures import Frame, Section, Truss

from ..studies.five_trusses import LIGHTEST, TOWER, TOWER_LOADS, solve_tower
from .common import Mechanical, Outputs, Variant, field_modes, several, solved, stacked


def girder(v: Variant) -> Mechanical:
    """41 bar stresses of a cross-braced girder against the strength of three kinds of bar."""
    panel, depth = v.about(3.0), v.about(2.6)
    nodes = {(i, j): (panel * i, depth * j) for i in range(9) for j in (0, 1)}
    members = {
        "chords": [((i, j), (i + 1, j)) for i in range(8) for j in (0, 1)],
        "posts": [((i, 0), (i, 1)) for i in range(9)],
        "braces": [((i, j), (i + 1, 1 - j)) for i in range(8) for j in (0, 1)],
    }
    truss = Truss(nodes, members, {(0, 0): "xy", (8, 0): "y"})
    kinds = np.repeat([0, 1, 2], [16, 9, 16])

    def solver(
        A0: Array, A1: Array, A2: Array, P0: Array, P1: Array, P2: Array, P3: Array
    ) -> Outputs:
        loads = {(2 * i + 1, 1): (0.0, -P) for i, P in enumerate([P0, P1, P2, P3])}
        areas = dict(zip(members, [A0, A1, A2], strict=True))
        return {"stress": truss.solve(modulus=2.1e11, area=areas, loads=loads).stresses.T}

    def margin(stress: Array, fy0: Array, fy1: Array, fy2: Array, k: float) -> Any:
        return k * np.array([fy0, fy1, fy2])[kinds] - abs(stress)

    areas = {f"A{i}": v.lognormal(a, 0.07) for i, a in enumerate([30e-4, 7e-4, 10e-4])}
    loads = several("P", 4, lambda: v.load(1e5, 0.25))
    return Mechanical(
        areas | loads | several("fy", 3, lambda: v.lognormal(3e8, 0.08)), solver, margin
    )


def ten_bar(v: Variant) -> Mechanical:
    """A cantilever truss whose ten bars each have a strength of their own."""
    places = {1: (2, 1), 2: (2, 0), 3: (1, 1), 4: (1, 0), 5: (0, 1), 6: (0, 0)}
    bars = [(5, 3), (3, 1), (6, 4), (4, 2), (3, 4), (1, 2), (5, 4), (6, 3), (3, 2), (4, 1)]
    truss = Truss({n: (9 * x, 9 * y) for n, (x, y) in places.items()}, bars, {5: "xy", 6: "xy"})
    sizes = [v.about(s) for s in (5, 1, 5, 1.6, 1, 1, 3.6, 3.4, 2.2, 1.4)]

    def solver(chords: Array, webs: Array, P2: Array, P4: Array, H: Array) -> Outputs:
        areas = [1e-3 * s * (chords if i < 4 else webs) for i, s in enumerate(sizes)]
        loads = {2: (H, -P2), 4: (0.0, -P4)}
        return {"stress": truss.solve(modulus=2e11, area=areas, loads=loads).stresses.T}

    def margin(stress: Array, k: float, **x: Array) -> Any:
        return k * stacked(x, "fy", 10) - abs(stress)

    variables = {"chords": v.lognormal(1, 0.06), "webs": v.lognormal(1, 0.06)}
    variables |= {"P2": v.load(4e5, 0.18), "P4": v.load(4e5, 0.18), "H": v.centred(1e5)}
    return Mechanical(variables | several("fy", 10, lambda: v.lognormal(3e8, 0.1)), solver, margin)


def space_tower(v: Variant) -> Mechanical:
    """The 25-bar tower: each bar yields or buckles, or the top sways too far. Kips and inches."""
    groups = np.repeat(list(LIGHTEST), [1, 4, 4, 2, 2, 4, 4, 4])
    areas = {group: v.about(area + 1) for group, area in LIGHTEST.items()}
    euler = np.array([[12 * areas[g]] for g in groups]) / TOWER.lengths[:, None] ** 2

    def solver(E: Array, legs: Array, braces: Array, Px: Array, Py: Array, Pz: Array) -> Outputs:
        sized = {g: a * (legs if g in ("A3", "A8") else braces) for g, a in areas.items()}
        loads = TOWER_LOADS | {"P1x": Px, "P1y": Py, "P2y": Py, "P1z": Pz, "P2z": Pz}
        solution = solve_tower(E, **sized, **loads)
        sway = [solution.displacement(node, axis) for node in (1, 2) for axis in "xy"]
        return {"stress": solution.stresses.T, "sway": np.array(sway)}

    def margin(stress: Array, sway: Array, E: Array, fy: Array, bow: Array, k: float) -> Any:
        buckling = k * bow * E * euler + stress
        return {"yield": k * fy - abs(stress), "buckling": buckling, "sway": 0.45 * k - abs(sway)}

    variables = {"E": v.lognormal(1e4, 0.06), "legs": v.lognormal(1, 0.06)}
    variables |= {"braces": v.lognormal(1, 0.08), "Px": v.centred(4), "Py": v.load(8, 0.2)}
    variables |= {"Pz": v.load(10, 0.2), "fy": v.lognormal(8, 0.1), "bow": v.lognormal(1.3, 0.15)}
    return Mechanical(variables, solver, margin)


def _frame(
    storeys: int, bays: list[float], E: float, column: Array, beam: Array, joints: Array
) -> Frame:
    return Frame(
        bays=bays,
        storeys=[3.5] * storeys,
        modulus=E,
        columns=Section(area=0.012, inertia=1.5e-4 * column),
        beams=Section(area=0.008, inertia=2.3e-4 * beam),
        connections=6e7 * joints,
    )


def section_forces(v: Variant) -> Mechanical:
    """A frame's column forces against an interaction curve, and its beam moments."""
    bays = [v.about(6), v.about(7)]

    def solver(
        column: Array, beam: Array, joints: Array, wind: Array, dead: Array, live: Array
    ) -> Outputs:
        frame = _frame(3, bays, 2.1e11, column, beam, joints)
        found = frame.solve(lateral=[wind, wind, wind / 2], beam_loads=dead + live)
        axial = np.repeat(found.column_forces.reshape(-1, 9), 2, axis=1)
        moments = found.column_moments.reshape(-1, 18)
        return {"N": axial.T, "M": moments.T, "Mb": found.beam_moments.reshape(-1, 12).T}

    def margin(N: Array, M: Array, Mb: Array, fc: Array, fb: Array, k: float) -> Any:
        columns = 1 - abs(M) / (k * fc * 7e-4) - (abs(N) / (k * fc * 0.007)) ** 1.5
        return {"column": columns, "beam": 1 - abs(Mb) / (k * fb * 9e-4)}

    variables = {name: v.lognormal(1, 0.08) for name in ("column", "beam")}
    variables |= {"joints": v.lognormal(1, 0.25), "wind": v.centred(4e4)}
    variables |= {"dead": v.normal(2e4, 0.08), "live": v.load(1.2e4, 0.35)}
    variables |= {"fc": v.lognormal(3e8, 0.08), "fb": v.lognormal(3e8, 0.08)}
    return Mechanical(variables, solver, margin, samples=60_000)


def storey_drifts(v: Variant) -> Mechanical:
    """Six storeys in a wind, each with partitions that crack at a drift of their own."""
    bays = [v.about(7)]

    def solver(
        E: Array,
        lower: Array,
        upper: Array,
        beam: Array,
        joints: Array,
        speed: Array,
        profile: Array,
    ) -> Outputs:
        frame = Frame(
            bays=bays,
            storeys=[3.5] * 6,
            modulus=E,
            connections=9e7 * joints,
            columns=[Section(area=0.015, inertia=3e-4 * lower)] * 3
            + [Section(area=0.01, inertia=0.9e-4 * upper)] * 3,
            beams=Section(area=0.008, inertia=4e-4 * beam),
        )
        pushes = [20 * speed**2 * ((i + 1) / 3) ** (2 * profile) for i in range(6)]
        return {"drift": frame.solve(lateral=pushes).drifts.T}

    def margin(drift: Array, k: float, **x: Array) -> Any:
        return k * stacked(x, "crack", 6) - drift

    variables = {name: v.lognormal(1, 0.1) for name in ("lower", "upper", "beam")}
    variables |= {"E": v.lognormal(2.1e11, 0.04), "joints": v.lognormal(1, 0.3)}
    variables |= {"speed": v.load(25, 0.12), "profile": v.lognormal(0.2, 0.2)}
    variables |= several("crack", 6, lambda: v.lognormal(0.008, 0.2))
    return Mechanical(variables, solver, margin, samples=60_000)


def continuous_beam(v: Variant) -> Mechanical:
    """Moments along three spans, with live loads that differ and supports that settle."""
    spans, s = np.array([v.about(8), v.about(10), v.about(8)]), np.linspace(0, 1, 11)[:, None]
    flexibility = np.array([[2 * spans[:2].sum(), spans[1]], [spans[1], 2 * spans[1:].sum()]])

    def solver(
        EI: Array, dead: Array, q0: Array, q1: Array, q2: Array, s1: Array, s2: Array
    ) -> Outputs:
        q, sunk = dead + np.array([q0, q1, q2]), np.array([0 * s1, s1, s2, 0 * s1])
        turns = q * spans[:, None] ** 3 / 4
        kinks = np.diff(np.diff(sunk, axis=0) / spans[:, None], axis=0)
        inner = np.linalg.solve(flexibility, -turns[:2] - turns[1:] - 6 * EI * kinks)
        ends = [0, *inner, 0]
        parts = [
            q[i] * spans[i] ** 2 * s * (1 - s) / 2 + (1 - s) * ends[i] + s * ends[i + 1]
            for i in range(3)
        ]
        return {"moment": np.concatenate(parts)}

    def margin(moment: Array, sagging: Array, hogging: Array, k: float) -> Any:
        return np.minimum(k * sagging - moment.max(axis=0), k * hogging + moment.min(axis=0))

    variables = {"EI": v.lognormal(1.2e8, 0.15), "dead": v.normal(2e4, 0.08)}
    variables |= several("q", 3, lambda: v.load(1e4, 0.4))
    variables |= {"s1": v.centred(0.006), "s2": v.centred(0.006)}
    variables |= {"sagging": v.lognormal(3.6e5, 0.08), "hogging": v.lognormal(4.8e5, 0.08)}
    return Mechanical(variables, solver, margin)


def corroding_tie(v: Variant) -> Mechanical:
    """The capacity in each of 20 years against that year's greatest load."""
    years = np.arange(1, 21)[:, None]

    def solver(fy: Array, diameter: Array, rate: Array, power: Array) -> Outputs:
        lost = 2 * rate * years**power
        return {"capacity": fy * np.pi / 4 * np.maximum(diameter - lost, 0) ** 2}

    def margin(capacity: Array, k: float, **x: Array) -> Any:
        return (k * capacity - stacked(x, "Q", 20)).min(axis=0)

    variables = {"fy": v.lognormal(3e8, 0.08), "diameter": v.normal(0.03, 0.02)}
    variables |= {"rate": v.lognormal(1.2e-4, 0.3), "power": v.normal(0.7, 0.1)}
    peak = v.load(7e4, 0.2)
    return Mechanical(variables | several("Q", 20, lambda: peak), solver, margin)


def field_beam(v: Variant) -> Mechanical:
    """A propped cantilever whose stiffness is a lognormal field: its moments and its sag."""
    x = (np.arange(40) + 0.5) / 40
    modes, spread = field_modes(x, v.about(0.3), 6), v.about(0.25)
    lever, at = (1 - x)[:, None], np.linspace(0.1, 0.9, 9)[:, None]

    def solver(
        q: Array, P: Array, z0: Array, z1: Array, z2: Array, z3: Array, z4: Array, z5: Array
    ) -> Outputs:
        flexible = np.exp(-spread * modes @ np.array([z0, z1, z2, z3, z4, z5])) / 40
        free = -q * lever**2 / 2 - P * np.maximum(0.6 - x, 0)[:, None]
        moment = free - lever * (free * lever * flexible).sum(0) / (lever**2 * flexible).sum(0)
        return {"moment": moment, "sag": -np.maximum(at - x, 0) @ (moment * flexible)}

    def margin(moment: Array, sag: Array, top: Array, bottom: Array, k: float) -> Any:
        return {"hog": k * top + moment, "span": k * bottom - moment, "sag": 0.02 * k - sag}

    variables = {"q": v.load(1, 0.15), "P": v.load(0.4, 0.25)}
    variables |= several("z", 6, lambda: sg.Normal(mean=0, std=1))
    variables |= {"top": v.lognormal(0.36, 0.08), "bottom": v.lognormal(0.24, 0.08)}
    return Mechanical(variables, solver, margin)


def footing(v: Variant) -> Mechanical:
    """A strip footing under three columns, on soil whose stiffness is a lognormal field."""
    count, step = 25, 0.5
    modes = field_modes(np.arange(count) * step, v.about(5), 5)
    curvature, spread = np.diff(np.eye(count), 2, axis=0) / step**2, v.about(0.3)
    columns = np.eye(count)[:, [2, 12, 22]]

    def solver(
        EI: Array,
        P0: Array,
        P1: Array,
        P2: Array,
        z0: Array,
        z1: Array,
        z2: Array,
        z3: Array,
        z4: Array,
    ) -> Outputs:
        soil = 2e7 * np.exp(spread * modes @ np.array([z0, z1, z2, z3, z4]))
        stiffness = EI[:, None, None] * (curvature.T @ curvature) + soil.T[:, None] * np.eye(count)
        sunk = solved(step * stiffness, columns @ np.array([P0, P1, P2]))
        return {"settlement": columns.T @ sunk, "moment": -EI * (curvature @ sunk)}

    def margin(settlement: Array, moment: Array, strength: Array, k: float) -> Any:
        tilt = abs(np.diff(settlement, axis=0)).max(axis=0)
        return {"tilt": 0.014 * k - tilt, "bending": k * strength - abs(moment).max(axis=0)}

    variables = {"EI": v.lognormal(4e8, 0.15)} | several("P", 3, lambda: v.load(7e5, 0.15))
    variables |= several("z", 5, lambda: sg.Normal(mean=0, std=1))
    variables |= {"strength": v.lognormal(9e5, 0.1)}
    return Mechanical(variables, solver, margin, {("P0", "P1"): 0.4, ("P1", "P2"): 0.4})


def noisy_mesh(v: Variant) -> Mechanical:
    """Stresses at three notches, from a mesh that is made anew for each geometry."""
    size, phases = v.about(0.02, 0.5), v.rng.uniform(1e3, 1e4, (3, 1))

    def solver(radius: Array, width: Array, N: Array, M: Array) -> Outputs:
        nominal = N / width + np.array([[1.0], [0.4], [-0.9]]) * 6 * M / width**2
        concentration = 1 + np.array([[0.5], [0.62], [0.55]]) * np.sqrt(width / radius / 10)
        jitter = 1 + size * np.sin(phases * (radius + 0.37 * width) * 1e3)
        return {"stress": nominal * concentration * jitter}

    variables = {"radius": v.lognormal(0.01, 0.15), "width": v.normal(0.1, 0.04)}
    variables |= {"N": v.load(8e6, 0.2), "M": v.centred(2.5e4), "fy": v.lognormal(3.5e8, 0.08)}
    return Mechanical(variables, solver, lambda stress, fy, k: k * fy - abs(stress))


def floating_mesh(v: Variant) -> Mechanical:
    """Displacements with an arbitrary rigid movement in them, which the elongation cancels."""
    phase = v.about(1e4)

    def solver(E: Array, area: Array, N: Array, heat: Array) -> Outputs:
        stretch = N / (E * area) + 1.2e-5 * heat
        rigid = 0.02 * np.sin(phase * area * 1e3) * np.cos(heat)
        return {"u": rigid + np.linspace(0, 4, 5)[:, None] * stretch}

    variables = {"E": v.lognormal(2e11, 0.05), "area": v.lognormal(1e-3, 0.06)}
    variables |= {"N": v.load(1e5, 0.2), "heat": v.normal(20, 0.3), "gap": v.normal(0.005, 0.06)}
    return Mechanical(variables, solver, lambda u, gap, k: k * gap - (u[-1] - u[0]))
