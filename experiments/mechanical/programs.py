"""Models that run in CalculiX and in OpenSees. Units: N and mm."""

from typing import Any

import numpy as np

import surrogel as sg
from surrogel.checks import Array

from ..reference import DATA
from .common import Mechanical, Outputs, Variant, solved

COMPONENTS = ("sxx", "syy", "szz", "sxy")


def _bracket_mesh() -> tuple[Array, Array, Array]:
    """The nodes and elements of the deck, and which of the elements are its flanges."""
    lines = (DATA / "calculix" / "bracket.inp").read_text(encoding="utf-8").splitlines()
    blocks = {}
    for line in lines:
        if line.startswith("*"):
            rows = blocks.setdefault(line, [])
        else:
            rows.append(line.split(","))
    nodes = np.array(blocks["*NODE, NSET=NALL"], dtype=float)[:, 1:]
    parts = [np.array(blocks[f"*ELEMENT, TYPE=CPE4, ELSET={s}"], int) for s in ("WEB", "FLANGES")]
    elements = np.vstack(parts)
    order = np.argsort(elements[:, 0])
    return nodes, elements[order, 1:] - 1, order >= len(parts[0])


def _bracket_in_numpy() -> tuple[Any, Array]:
    """Bilinear plane-strain elements in numpy, which make a reference affordable."""
    nodes, elements, flange = _bracket_mesh()
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    hooke = np.array([[0.7, 0.3, 0], [0.3, 0.7, 0], [0.3, 0.3, 0], [0, 0, 0.2]]) / 0.52
    stiffness, stresses = np.zeros((2, nodes.size, nodes.size)), []
    for element, kind in zip(elements, flange.astype(int), strict=True):
        for point in corners[[0, 1, 3, 2]] / np.sqrt(3):
            local = corners.T * (1 + corners.T[::-1] * point[::-1, None]) / 4
            dx, dy = np.linalg.solve(jacobian := local @ nodes[element], local)
            strain = np.zeros((3, nodes.size))
            strain[0, 2 * element], strain[1, 2 * element + 1] = dx, dy
            strain[2, 2 * element], strain[2, 2 * element + 1] = dy, dx
            stiffness[kind] += 20 * np.linalg.det(jacobian) * strain.T @ hooke[[0, 1, 3]] @ strain
            stresses.append(hooke @ strain)
    free = np.repeat(nodes[:, 0] > 0, 2)
    stiffness, stresses = stiffness[:, free][:, :, free], np.array(stresses)[..., free]

    def solver(Ew: Array, Ef: Array, P: Array, Q: Array, H: Array) -> Outputs:
        loads = np.zeros((nodes.size, len(P)))
        loads[2 * 34 + 1], loads[2 * 19 + 1], loads[2 * 32] = -P, -Q, H
        moved = solved(np.tensordot(np.array([Ew, Ef]).T, stiffness, 1), loads[free])
        moduli = np.where(np.repeat(flange, 4)[:, None], Ef, Ew)
        return {name: moduli * (stresses[:, k] @ moved) for k, name in enumerate(COMPONENTS)}

    return solver, flange.astype(int)


def calculix_bracket(v: Variant) -> Mechanical:
    """Von Mises stress at every integration point of a tapered bracket of two metals."""
    solver, kinds = _bracket_in_numpy()

    def margin(
        sxx: Array, syy: Array, szz: Array, sxy: Array, fw: Array, ff: Array, k: float
    ) -> Any:
        mises = np.sqrt(((sxx - syy) ** 2 + (syy - szz) ** 2 + (szz - sxx) ** 2) / 2 + 3 * sxy**2)
        # CalculiX has two layers of points in an element, and the numpy model one.
        return k * np.array([fw, ff])[np.repeat(kinds, len(sxx) // len(kinds))] - mises

    def program() -> sg.Command:
        read = {"file": "bracket.dat", "calculix": "stresses", "set": "EALL"}
        return sg.Command(
            ["ccx", "-i", "bracket"], templates=["bracket.inp"], base=DATA / "calculix",
            derived={"down_P": lambda P: -P, "down_Q": lambda Q: -Q},
            outputs={name: read | {"component": name} for name in COMPONENTS},
        )  # fmt: skip

    variables = {"Ew": v.lognormal(1.1e5, 0.12), "Ef": v.lognormal(2.1e5, 0.05)}
    variables |= {"P": v.load(4e4, 0.2), "Q": v.load(6e4, 0.25), "H": v.centred(8e4)}
    variables |= {"fw": v.lognormal(150, 0.1), "ff": v.lognormal(330, 0.07)}
    return Mechanical(variables, solver, margin, program=program, samples=60_000)


def opensees_portal(v: Variant) -> Mechanical:
    """The sway of a yielding portal frame, and the rotation at each end of its members."""

    def one(E: float, fy: float, H: float, V: float) -> Outputs:
        from data.opensees.frame import solve

        return solve(E, fy, H, V)

    def collapsing(*point: float) -> Outputs:
        try:
            return one(*point)
        except RuntimeError:  # no equilibrium
            return {"sway": np.inf, "rotation": [np.inf] * 6}

    def solver(E: Array, fy: Array, H: Array, V: Array) -> Outputs:
        runs = [collapsing(*point) for point in zip(E, fy, H, V, strict=True)]
        return {name: np.array([run[name] for run in runs]).T for name in runs[0]}

    def margin(sway: Array, rotation: Array, joint: Array, base: Array, k: float) -> Any:
        capacity = np.array([base, joint, base, joint, joint, joint])
        return {"sway": 100 * k - sway, "rotation": k * capacity - abs(rotation)}

    variables = {"E": v.lognormal(2.1e5, 0.05), "fy": v.lognormal(300, 0.08)}
    variables |= {"H": v.load(8e4, 0.18), "V": v.normal(2e5, 0.1)}
    variables |= {"joint": v.lognormal(0.019, 0.2), "base": v.lognormal(0.028, 0.15)}
    return Mechanical(variables, solver, margin, program=lambda: one, samples=6000)
