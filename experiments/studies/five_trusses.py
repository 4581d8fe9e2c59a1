"""The five trusses of Abbasi, Yazdannejad and Minavand.

docs/explanation/papers.md lists what we chose.
"""

from collections.abc import Callable

import numpy as np

import surrogel as sg
from surrogel.checks import Array
from surrogel.structures import Truss, TrussSolution

from ..reference import case
from .common import study_problem

# In N and m.
TWO_BAR = Truss(
    nodes={1: (0, 0), 2: (4, 3), 3: (8, 0)}, members=[(1, 2), (2, 3)], supports={1: "xy", 3: "xy"}
)


def two_bar() -> sg.Problem:
    def solve(P: Array, E1: Array, E2: Array) -> dict[str, Array]:
        solution = TWO_BAR.solve(modulus=[E1, E2], area=250e-6, loads={2: (0, -P)})
        return {"sag": -solution.displacement(2, "y")}

    modulus = sg.Normal(mean=200e9, std=10e9)
    variables = {"P": sg.Normal(mean=18e3, std=10e3), "E1": modulus, "E2": modulus}
    return sg.Problem(variables, sg.Model(solve, margin=lambda sag: 5.2e-3 - sag), vectorized=True)


# In N and m. Four square panels; nodes 1, 3, 5, 7 and 8 are on the bottom chord.
PANEL = 4.8
FIFTEEN_BAR = Truss(
    nodes={node: (i * PANEL, 0) for i, node in enumerate([1, 3, 5, 7, 8])}
    | {node: (node / 2 * PANEL, PANEL) for node in (2, 4, 6)},
    members={
        "chords": [(1, 3), (3, 5), (5, 7), (7, 8), (2, 4), (4, 6)],
        "web": [(2, 3), (4, 5), (6, 7), (1, 2), (2, 5), (3, 4), (4, 7), (5, 6), (6, 8)],
    },
    supports={1: "xy", 8: "y"},
)


def fifteen_bar() -> sg.Problem:
    def solve(P1: Array, P2: Array, P3: Array, **areas: Array) -> dict[str, Array]:
        solution = FIFTEEN_BAR.solve(
            modulus=200e9,
            area=[areas[f"A{i}"] for i in range(1, 16)],
            loads={3: (0, -P1), 5: (0, -P2), 7: (0, -P3)},
        )
        return {"sag": -solution.displacement(5, "y")}

    areas = {
        f"A{i}": sg.Normal(mean=10.32e-4 if i <= 6 else 6.45e-4, cov=0.05) for i in range(1, 16)
    }
    means = {"P1": 88.94e3, "P2": 266.4e3, "P3": 88.94e3}
    loads = {name: sg.LogNormal(mean=mean, cov=0.1) for name, mean in means.items()}
    return sg.Problem(
        areas | loads, sg.Model(solve, margin=lambda sag: 0.075 - sag), vectorized=True
    )


# In kips and inches.
CORNERS = (-1, 1), (1, 1), (1, -1), (-1, -1)
TOWER = Truss(
    nodes={1: (-37.5, 0, 200), 2: (37.5, 0, 200)}
    | {3 + i: (37.5 * x, 37.5 * y, 100) for i, (x, y) in enumerate(CORNERS)}
    | {7 + i: (100 * x, 100 * y, 0) for i, (x, y) in enumerate(CORNERS)},
    members={
        "A1": [(1, 2)],
        "A2": [(1, 4), (2, 3), (1, 5), (2, 6)],
        "A3": [(2, 4), (2, 5), (1, 3), (1, 6)],
        "A4": [(3, 6), (4, 5)],
        "A5": [(3, 4), (5, 6)],
        "A6": [(3, 10), (6, 7), (4, 9), (5, 8)],
        "A7": [(4, 7), (3, 8), (5, 10), (6, 9)],
        "A8": [(6, 10), (3, 7), (4, 8), (5, 9)],
    },
    supports=dict.fromkeys((7, 8, 9, 10), "xyz"),
)
# The known lightest design, which just meets the limit under the mean loads.
LIGHTEST = {"A1": 0.1, "A2": 0.3, "A3": 3.4, "A4": 0.1, "A5": 2.1, "A6": 1.0, "A7": 0.5, "A8": 3.4}
TOWER_LOADS = {"P1x": 1, "P1y": 10, "P1z": 10, "P2y": 10, "P2z": 10, "P3x": 0.5, "P6x": 0.6}


def solve_tower(E: Array, **x: Array) -> TrussSolution:
    loads = {
        1: (x["P1x"], -x["P1y"], -x["P1z"]),
        2: (0, -x["P2y"], -x["P2z"]),
        3: (x["P3x"], 0, 0),
        6: (x["P6x"], 0, 0),
    }
    return TOWER.solve(modulus=E, area={group: x[group] for group in LIGHTEST}, loads=loads)


def tower() -> sg.Problem:
    def solve(**x: Array) -> dict[str, Array]:
        solution = solve_tower(**x)
        return {
            "move": np.array([solution.displacement(n, axis) for n in (1, 2) for axis in "xyz"])
        }

    means = {"E": 1e4} | TOWER_LOADS
    areas = {group: 1.3 * area for group, area in LIGHTEST.items()}
    variables = {name: sg.Normal(mean=mean, cov=0.05) for name, mean in means.items()}
    return sg.Problem(
        variables | areas, sg.Model(solve, margin=lambda move: 0.35 - abs(move)), vectorized=True
    )


TRUSSES: dict[str, Callable[[], sg.Problem]] = {
    "2-bar": two_bar,
    "15-bar": fifteen_bar,
    "roof": lambda: case("roof_truss").problem,
    "23-bar": lambda: study_problem("truss/truss_23_bar.toml"),
    "25-bar": tower,
}
