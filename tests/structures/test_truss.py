import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surrogel import InputError
from surrogel.structures import Truss, batch

NODES = {"a": (0, 0), "b": (8, 0), "top": (4, 3)}
PINS = {"a": "xy", "b": "XY"}
TWO_BARS = Truss(NODES, {"left": [("a", "top")], "right": [("b", "top")]}, PINS)
FAN = Truss(
    {1: (-3, 4), 2: (0, 4), 3: (3, 4), 4: (0, 0)},
    [(1, 4), (2, 4), (3, 4)],
    dict.fromkeys((1, 2, 3), "xy"),
)


@given(st.floats(-9, 12), st.floats(-8, 3), st.floats(-3, 3))
def test_two_bars_match_virtual_work_in_any_units(modulus, area, contrast):
    E, A, ratio = 10.0**modulus, 10.0**area, 10.0**contrast
    solution = TWO_BARS.solve(
        modulus={"right": E * ratio, "left": E}, area=A, loads={"top": (0, -6.0)}
    )
    sag = 6 * (5 / 6) ** 2 * 5 / (E * A) * (1 + 1 / ratio)
    assert solution.displacement("top", "y") == pytest.approx(-sag, rel=1e-9, abs=0)
    assert solution.stresses == pytest.approx([-5 / A] * 2)


def test_redundant_bars_share_the_load_by_stiffness():
    solution = FAN.solve(modulus=7.0, area=[2.0, 1.0, 2.0], loads={4: (0, -10)})
    middle = 10 / (1 + 4 * 0.8**3)
    assert solution.forces == pytest.approx([2 * 0.64 * middle, middle, 2 * 0.64 * middle])


def test_reactions_include_a_load_on_the_support():
    solution = TWO_BARS.solve(modulus=1, area=1, loads={"top": (0, -6), "a": (1, -2)})
    reactions = [solution.reaction(node, axis) for node in NODES for axis in "xy"]
    assert reactions == pytest.approx([3, 5, -4, 3, 0, 0])


def test_tripod():
    feet = {i: (3 * np.cos(i * 2 * np.pi / 3), 3 * np.sin(i * 2 * np.pi / 3), 0) for i in range(3)}
    truss = Truss(feet | {"top": (0, 0, 4)}, [(i, "top") for i in feet], dict.fromkeys(feet, "xyz"))
    solution = truss.solve(modulus=10, area=2, loads={"top": (0, 0, -12)})
    assert solution.forces == pytest.approx([-5] * 3)
    assert solution.displacement("top", "z") == pytest.approx(-5 * 5 / 20 / 0.8)


@pytest.mark.parametrize("size", [0, 1, 3, 11])
def test_a_batch_equals_its_trusses_one_by_one(size, monkeypatch):
    monkeypatch.setattr(batch, "CHUNK_ENTRIES", 25)
    E, A, P = np.random.default_rng(0).uniform(1, 2, (3, size))
    together = FAN.solve(modulus=E, area=[A, 1.0, 2.0], loads={4: (P, -1)})
    assert together.forces.shape == (size, 3)
    for i in range(size):
        alone = FAN.solve(modulus=E[i], area=[A[i], 1.0, 2.0], loads={4: (P[i], -1)})
        assert together.forces[i] == pytest.approx(alone.forces)
        assert together.displacement(4, "x")[i] == pytest.approx(alone.displacement(4, "x"))
        assert isinstance(alone.displacement(4, "x"), float)


@pytest.mark.parametrize(
    ("nodes", "supports", "message"),
    [
        (NODES, {"a": "xy", "b": "y"}, "mechanism: node 'b' can move along x"),
        (NODES | {"top": (4, 0)}, PINS, "mechanism: node 'top' can move along y"),
        (NODES | {"spare": (1, 1)}, PINS, r"mechanism: node 'spare'.*at least 2"),
        (NODES, {}, "mechanism"),
        (NODES | {"top": (0, 0)}, PINS, "no length"),
        (NODES | {"top": (4, 3, 0)}, PINS, "two coordinates or all three"),
        (NODES | {"top": (4, np.nan)}, PINS, "coordinate of node 'top'"),
        (NODES, {"a": "xyz"}, "held axes"),
        (NODES, {"c": "xy"}, "no node 'c'"),
    ],
)
def test_bad_geometry_is_refused(nodes, supports, message):
    with pytest.raises(InputError, match=message):
        Truss(nodes, [("a", "top"), ("b", "top")], supports)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"area": np.array([1.0, -2.0])}, "above 0, got -2 at index 1"),
        ({"area": [1, 2, 3]}, r"each member \(2\), got 3"),
        ({"area": {"left": 1, "rigth": 1}}, "Did you mean 'right'"),
        ({"area": {"left": 1}}, "no value for the group 'right'"),
        ({"area": np.ones(2), "modulus": np.ones(3)}, "one length, got 2 and 3"),
        ({"area": np.ones((2, 2))}, "shape"),
        ({"modulus": "steel"}, "must be a number"),
        ({"loads": {"top": 5.0}}, r"tuple of its components \(x, y\)"),
        ({"loads": {"top": (0, np.nan)}}, "finite"),
        ({"areas": 1}, "Did you mean 'area'"),
    ],
)
def test_bad_properties_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        TWO_BARS.solve(**{"modulus": 1, "area": 1, "loads": {}} | change)
