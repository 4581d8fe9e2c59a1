"""A simply supported Warren truss of 23 bars, spanning 24 m. Units: N and m."""

from numpy import ndarray

from surrogel.structures import Truss

BOTTOM = {f"b{i}": (4.0 * i, 0.0) for i in range(7)}
TOP = {f"t{i}": (4.0 * i - 2.0, 2.0) for i in range(1, 7)}
TRUSS = Truss(
    nodes=BOTTOM | TOP,
    members={
        "chords": [(f"b{i}", f"b{i + 1}") for i in range(6)]
        + [(f"t{i}", f"t{i + 1}") for i in range(1, 6)],
        "diagonals": [(f"t{i}", f"b{j}") for i in range(1, 7) for j in (i - 1, i)],
    },
    supports={"b0": "xy", "b6": "y"},
)


def solve(
    E1: ndarray, E2: ndarray, A1: ndarray, A2: ndarray, **loads: ndarray
) -> dict[str, ndarray]:
    """The deflection at mid-span and the stress in each bar, under P1 to P6 on the top nodes."""
    solution = TRUSS.solve(
        modulus={"chords": E1, "diagonals": E2},
        area={"chords": A1, "diagonals": A2},
        loads={f"t{i}": (0.0, -loads[f"P{i}"]) for i in range(1, 7)},
    )
    return {"sag": -solution.displacement("b3", "y"), "stress": solution.stresses.T}
