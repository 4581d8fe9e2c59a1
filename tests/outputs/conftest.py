import numpy as np
import pytest
from scipy import special

import surrogel as sg

# Five bars whose stresses are linear in three normal loads, against one normal strength.
SHARES = np.array([[30, 0, 0], [0, -28, 4], [10, 10, 10], [-3, 2, 1], [0, 0, 0.0]])
DEAD = np.array([150, -150, 140, 0, 50.0])


class Bars:
    """Counts its runs in a list, which a fingerprint leaves out."""

    def __init__(self):
        self.runs = []

    def solver(self, a, b, c):
        self.runs.append((a, b, c))
        return {
            "stress": np.transpose(np.dot(np.transpose([a, b, c]), SHARES.T) + DEAD),
            "sag": 5 + a + 0.1 * b,
        }

    def problem(self, margin=lambda stress, fy, k: k * fy - abs(stress), vectorized=False, **more):
        variables = dict.fromkeys("abc", sg.Normal(mean=0, std=1))
        variables |= {"fy": sg.Normal(mean=250, std=15), "k": 1.0} | more
        return sg.Problem(variables, sg.Model(self.solver, margin=margin), vectorized=vectorized)

    @staticmethod
    def pf(k=1.0, mean=250):
        """The strength is integrated in closed form, and the loads on a grid."""
        t, w = np.linspace(-6.5, 6.5, 81), np.exp(-(np.linspace(-6.5, 6.5, 81) ** 2) / 2)
        loads = np.reshape(np.meshgrid(t, t, t), (3, -1))
        weights = np.prod(np.reshape(np.meshgrid(w, w, w), (3, -1)), axis=0) / w.sum() ** 3
        stresses = abs(SHARES @ loads + DEAD[:, None])
        terms = weights * special.ndtr((stresses.max(axis=0) / k - mean) / 15)
        return terms.sum(), np.bincount(stresses.argmax(axis=0), terms, 5) / terms.sum()


@pytest.fixture
def bars():
    return Bars()


@pytest.fixture(scope="module")
def analysed_bars():
    """The bars and their analysis, for tests that change neither."""
    bars = Bars()
    return bars, sg.analyze(bars.problem(), rng=0)
