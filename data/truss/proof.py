"""The 23-bar truss under one load P on each top node."""

from model import solve
from numpy import ndarray


def loaded(E: ndarray, A1: ndarray, A2: ndarray, P: ndarray) -> dict[str, ndarray]:
    return solve(E, E, A1, A2, **{f"P{i}": P for i in range(1, 7)})
