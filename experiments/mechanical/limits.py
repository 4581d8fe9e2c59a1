"""Buckling, plastic collapse, slopes and walls. Units: N, m and Pa."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from surrogel.checks import Array

from .common import Mechanical, Outputs, Variant, several, stacked


def beam_column(v: Variant) -> Mechanical:
    """Second-order stresses on both faces of a column with a bow in its first three modes."""
    length, orders = v.about(5), np.arange(1, 4)[:, None]
    shapes = np.sin(np.pi * np.linspace(0.05, 0.95, 19)[:, None] * orders.T)

    def solver(E: Array, side: Array, P: Array, w1: Array, w2: Array, w3: Array) -> Outputs:
        euler = orders**2 * np.pi**2 * E * side**4 / 12 / length**2
        bow = shapes @ (np.array([w1, w2, w3]) / np.maximum(1 - P / euler, 0.01))
        bending = 6 * P * bow / side**3
        return {"stress": P / side**2 + np.concatenate([bending, -bending])}

    variables = {"E": v.lognormal(2.1e11, 0.04), "side": v.normal(0.15, 0.02)}
    variables |= {"P": v.load(8e5, 0.15), "w1": v.centred(0.006), "w2": v.centred(0.004)}
    variables |= {"w3": v.centred(0.002), "fy": v.lognormal(1.2e8, 0.07)}
    return Mechanical(variables, solver, lambda stress, fy, k: k * fy - stress.max(axis=0))


def stiffened_panel(v: Variant) -> Mechanical:
    """The buckling stress of a panel in each of its local and overall modes."""
    waves, length = np.arange(1, 7)[:, None], v.about(2.4)

    def solver(E: Array, t: Array, b: Array, web: Array, lateral: Array) -> Outputs:
        rigidity = E * t**3 / 10.92
        plate = np.pi**2 * rigidity / (b**2 * t) * (waves * b / length + length / waves / b) ** 2
        plate = plate - lateral * (length / waves / b) ** 2
        area = b * t + 0.008 * web
        inertia = 0.008 * web**3 / 3 - (0.004 * web**2) ** 2 / area
        return {
            "plate": plate,
            "column": np.pi**2 * E * inertia / area * waves[:2] ** 2 / length**2,
        }

    def margin(
        plate: Array, column: Array, load: Array, local: Array, overall: Array, k: float
    ) -> Any:
        return {"plate": k * local * plate - load, "column": k * overall * column - load}

    variables = {"E": v.lognormal(2.1e11, 0.04), "t": v.normal(0.01, 0.04)}
    variables |= {"b": v.normal(0.6, 0.02), "web": v.normal(0.11, 0.04)}
    variables |= {"lateral": v.load(5e6, 0.3), "load": v.load(1e8, 0.15)}
    variables |= {"local": v.lognormal(0.95, 0.08), "overall": v.lognormal(0.8, 0.12)}
    return Mechanical(variables, solver, margin)


def mechanisms(v: Variant) -> Mechanical:
    """The load factor of each collapse mechanism of a portal frame with two bays."""
    h, half = v.about(4), v.about(3.5)
    # The turns of the outer columns, the inner column and each beam; the work of H, V0 and V1.
    table = np.array(
        [
            [1, 0, 3, 0, 0, half, 0], [1, 0, 0, 3, 0, 0, half], [4, 2, 0, 0, h, 0, 0],
            [3, 2, 4, 0, h, half, 0], [5, 1, 1, 2, h, 0, half], [4, 1, 4, 2, h, half, half],
        ]
    )  # fmt: skip

    def solver(
        outer: Array, inner: Array, left: Array, right: Array, H: Array, V0: Array, V1: Array
    ) -> Outputs:
        resisted = table[:, :4] @ np.array([outer, inner, left, right])
        return {"factor": resisted / (table[:, 4:] @ np.array([H, V0, V1]))}

    variables = {name: v.lognormal(1.5e5, 0.1) for name in ("outer", "inner", "left", "right")}
    variables |= {"H": v.load(9e4, 0.3), "V0": v.load(8e4, 0.2), "V1": v.load(8e4, 0.2)}
    variables |= {"model": v.lognormal(1, 0.05)}
    return Mechanical(variables, solver, lambda factor, model, k: k * model * factor - 1)


def _least(whole: Mechanical, name: str) -> Mechanical:
    """The model with a solver that returns only the least of that output."""
    inner = whole.solver

    def solver(**x: Array) -> Outputs:
        return {name: inner(**x)[name].min(axis=0)}

    solver.__wrapped__ = inner  # which gives it the same signature
    return replace(whole, solver=solver)


def collapse_load(v: Variant) -> Mechanical:
    """The same frame by limit analysis, which gives only the least factor."""
    return _least(mechanisms(v), "factor")


def slip_circles(v: Variant) -> Mechanical:
    """Fellenius's safety factor on each of 48 circles through a fill on soft clay."""
    height, width, circles = 6.0, v.about(12), []
    for centre, above, depth in itertools.product((0.3, 0.5, 0.7), (8, 11), np.linspace(-4, 3, 8)):
        radius = above - depth
        x = centre * width + radius * np.linspace(-0.99, 0.99, 200)
        base = above - np.sqrt(radius**2 - (x - centre * width) ** 2)
        top = np.clip(x / width, 0, 1) * height
        sine, thick = (x - centre * width) / radius, np.maximum(top - base, 0)
        cosine, fill, inside = np.sqrt(1 - sine**2), base > 0, thick > 0
        sums = (
            *(fill / cosine, ~fill * (base > -2) / cosine, (base <= -2) / cosine),
            *(fill * thick * cosine, thick * sine, (x > width) * sine),
        )
        if (thick * sine).sum() > 0:
            circles.append([(inside * part).sum() for part in sums])
    in_fill, upper, lower, normal, driving, crest = np.array(circles).T[..., None]

    def solver(
        c: Array, phi: Array, su1: Array, su2: Array, weight: Array, traffic: Array
    ) -> Outputs:
        resisting = c * in_fill + su1 * upper + su2 * lower + weight * normal * np.tan(phi)
        return {"safety": resisting / (weight * driving + traffic * crest)}

    variables = {"c": v.lognormal(6e3, 0.3), "phi": v.lognormal(0.5, 0.1)}
    variables |= {"su1": v.lognormal(3e4, 0.25), "su2": v.lognormal(3.6e4, 0.25)}
    variables |= {"weight": v.normal(1.9e4, 0.04), "traffic": v.load(1e4, 0.3)}
    variables |= {"model": v.normal(1, 0.04)}
    correlation = {("c", "phi"): -0.3, ("su1", "su2"): 0.3}
    return Mechanical(
        variables, solver, lambda safety, model, k: k * model * safety - 1, correlation
    )


def least_safety_factor(v: Variant) -> Mechanical:
    """The same slope, from a program that searches the circles itself."""
    return _least(slip_circles(v), "safety")


def retaining_wall(v: Variant) -> Mechanical:
    """The forces on the base of a gravity wall, against sliding, overturning and bearing."""
    height, base = v.about(5, 0.05), v.about(3, 0.05)

    def solver(phi: Array, soil: Array, concrete: Array, surcharge: Array, water: Array) -> Outputs:
        active = np.tan(np.pi / 4 - phi / 2) ** 2
        pushes = active * soil * height**2 / 2, active * surcharge * height, 5e3 * water**2
        lift, H = 5e3 * water * base, sum(pushes)
        moment = pushes[0] * height / 3 + pushes[1] * height / 2 + pushes[2] * water / 3
        V = concrete * height * base - lift
        return {"H": H, "V": V, "eccentricity": (moment + lift * base / 6) / V}

    def margin(
        H: Array, V: Array, eccentricity: Array, friction: Array, bearing: Array, k: float
    ) -> Any:
        return {
            "sliding": k * friction * V - H,
            "overturning": k * base / 3 - eccentricity,
            "bearing": k * bearing * (base - 2 * eccentricity) - V,
        }

    variables = {"phi": v.lognormal(0.56, 0.08), "soil": v.normal(1.8e4, 0.05)}
    variables |= {"concrete": v.normal(2.3e4, 0.03), "surcharge": v.load(1e4, 0.35)}
    variables |= {"water": v.load(1.2, 0.3), "friction": v.lognormal(0.55, 0.1)}
    return Mechanical(variables | {"bearing": v.lognormal(4e5, 0.25)}, solver, margin)


def fibre_bundle(v: Variant) -> Mechanical:
    """The strength of five brittle wires that share a load, which passes on as each breaks."""

    def solver(R0: Array, R1: Array, R2: Array, R3: Array, R4: Array) -> Outputs:
        strengths = np.sort([R0, R1, R2, R3, R4], axis=0)
        return {"strength": (np.arange(5, 0, -1)[:, None] * strengths).max(axis=0)}

    wire = v.lognormal(100, 0.15)
    variables = several("R", 5, lambda: wire) | {"load": v.load(220, 0.15)}
    return Mechanical(variables, solver, lambda strength, load, k: k * strength - load)


def bolt_group(v: Variant) -> Mechanical:
    """The shear in each bolt of a bracket, as two components, against each bolt's strength."""
    places = np.array([(x, y) for x in (-0.05, 0.05) for y in (-0.12, -0.04, 0.04, 0.12)])
    x, y = (v.about(1) * places).T[..., None]

    def solver(P: Array, angle: Array, arm: Array, slip: Array) -> Outputs:
        shares = 1 + slip * y / 0.12
        turn = P * np.cos(angle) * arm * shares / (shares * (x**2 + y**2)).sum(axis=0)
        direct = P * shares / 8
        return {"Fx": direct * np.sin(angle) + turn * y, "Fy": direct * np.cos(angle) + turn * x}

    def margin(Fx: Array, Fy: Array, k: float, **strengths: Array) -> Any:
        return k * stacked(strengths, "R", 8) - np.hypot(Fx, Fy)

    variables = {"P": v.load(1e5, 0.15), "angle": v.centred(0.25), "arm": v.normal(0.2, 0.08)}
    bolt = v.lognormal(6e4, 0.1)
    variables |= {"slip": v.centred(0.08)} | several("R", 8, lambda: bolt)
    return Mechanical(variables, solver, margin)
